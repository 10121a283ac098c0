"""Building a problem: placing the boundaries, and evaluating them once for the runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._geometry.geometry import Geometry
from .._geometry.inputs import Columns, Inputs
from .._geometry.surface import Surface, anchors_of, group_outputs
from .._geometry.transformer import check_transformer, fit_transformer
from .._typing import Array
from .._update.form import ProductForm
from .agreement import checked_values
from .prior_mean import PriorMean
from .problem import Form, Part, Problem, Scales
from .runs import Runs
from .settings import Settings


def place(settings: Settings, inputs: Inputs, n_outputs: int) -> list[Surface]:
    """Place the boundaries in an input space."""
    surfaces = [Surface(boundary, inputs, n_outputs) for boundary in settings.boundaries]
    check_transformer(inputs, anchors_of(surfaces, inputs))
    return surfaces


def informative(surfaces: Sequence[Surface], runs: Runs) -> Array:
    """Return, for each run and output, whether the boundaries leave it unknown."""
    unknown = np.ones(runs.y.shape, dtype=bool)
    if surfaces:
        Z = surfaces[0].inputs.transform(runs.X)
        for surface in surfaces:
            unknown[:, surface.outputs] &= ~surface.is_near(runs.X, Z)[:, None]
    return unknown


def span_inputs(settings: Settings, runs: Runs, columns: Columns) -> Inputs:
    """Fit the input space to the runs, leaving out those that lie on a boundary."""

    def span(rows: Array | slice) -> Inputs:
        X = runs.X[rows]
        return Inputs.spanning(X, columns, fit_transformer(settings.input_transformer, X, columns))

    inputs = span(slice(None))
    kept: Array = informative(place(settings, inputs, runs.y.shape[1]), runs).sum(axis=1) > 0
    return span(kept) if kept.any() and not kept.all() else inputs


def pose(settings: Settings, runs: Runs, inputs: Inputs, form: Form) -> Problem:
    """Return the problem for some runs, of which there may be none."""
    k = runs.y.shape[1]
    surfaces = place(settings, inputs, k)
    unknown = informative(surfaces, runs)
    centre, spread = np.zeros(k), np.ones(k)
    for j in np.flatnonzero(unknown.any(axis=0)):
        y = runs.y[unknown[:, j], j]
        centre[j], spread[j] = y.mean(), (y.std() if np.ptp(y) else 0.0) or 1.0
    mean = PriorMean.of(settings, inputs, form.active, centre)
    if not settings.normalize_y:
        centre, spread = np.zeros(k), np.ones(k)

    scales = Scales(centre, spread, np.ones(k))
    problem = Problem(settings, runs, inputs, mean, scales, ())
    groups = group_outputs(surfaces, k, separate=_noise_differs(problem))
    parts = [_part(problem, geometry, 0) for geometry in geometries(problem, form, groups)]
    return _with_parts(problem, parts)


def extend(problem: Problem, form: Form, more: Runs) -> Problem:
    """Add runs to a problem, keeping its units."""
    grown = replace(problem, runs=problem.runs + more)
    k = grown.runs.y.shape[1]
    if _noise_differs(grown) and len(problem.parts) < k:
        singles = geometries(grown, form, [(output,) for output in range(k)])
        return _with_parts(grown, [_part(grown, geometry, 0) for geometry in singles])
    parts = []
    for old in problem.parts:
        new = _part(grown, old.geometry, len(problem.runs))
        support, table = np.append(old.support, new.support), np.vstack([old.table, new.table])
        parts.append(Part(old.geometry, support, table))
    return _with_parts(grown, parts)


def geometries(problem: Problem, form: Form, groups: Sequence[tuple[int, ...]]) -> list[Geometry]:
    """Return the geometry of each group of outputs."""
    settings, inputs = problem.settings, problem.inputs
    surfaces = [Surface(b, inputs, problem.runs.y.shape[1]) for b in settings.boundaries]
    product = form if isinstance(form, ProductForm) else None
    # Without runs, the box is only that of the queries, which must not affect each other.
    extent = inputs.extent if len(problem.runs) or product is None else product.lengths
    limit = settings.max_projections
    return [Geometry(surfaces, group, inputs, extent, product, limit) for group in groups]


def _noise_differs(problem: Problem) -> bool:
    """Return whether one noise variance means something else for each scaled output."""
    settings = problem.settings
    return bool(problem.runs.noise.any()) and (settings.normalize_y or settings.kernel is None)


def _part(problem: Problem, geometry: Geometry, first: int) -> Part:
    """Evaluate the boundaries for the runs from ``first`` on."""
    runs, outputs = problem.runs, list(geometry.outputs)
    rows = np.flatnonzero(informative(geometry.surfaces, runs)[first:, outputs[0]])
    values = checked_values(
        geometry, runs.X[first:], runs.y, warns=problem.settings.check_conflicts
    )
    support = first + rows
    table = problem.mean.table(geometry, runs.X[support], values[rows], runs.y[support][:, outputs])
    return Part(geometry, support, table)


def _with_parts(problem: Problem, parts: Sequence[Part]) -> Problem:
    for part in parts:
        problem.mean.check_estimable(problem.runs.X[part.support])
    return replace(problem, parts=tuple(parts))
