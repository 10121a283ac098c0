"""Single runs that contradict a boundary, or each other."""

import numpy as np

from .._exceptions import BoundaryConflictWarning, listed, warn
from .._typing import Array
from .._update.form import ProductForm
from .emulator import Emulator
from .repeats import first_of_repeats

# Fractions of the output's range. A run comes from a solver, so it is allowed some error.
_BOUNDARY_TOLERANCE = 1e-3
_REPEAT_TOLERANCE = 1e-6
_DEVIATIONS = 6
_ROUND_OFF = 1e-9


def check_boundary_runs(emulator: Emulator, first: int) -> None:
    """Warn where a run from ``first`` on lies on a boundary and disagrees with it."""
    problem = emulator.problem
    runs, scales = problem.runs, problem.scales.total
    for part in problem.parts:
        rows = np.setdiff1d(np.arange(first, len(runs)), part.support)
        if not len(rows):
            continue
        assert isinstance(emulator.form, ProductForm)
        X, geometry = runs.X[rows], part.geometry
        unit = scales[part.outputs] ** 2
        # The default's prior variance can dwarf that of y, and its alpha with it.
        alpha_unit = (
            runs.y[:, part.outputs].var(axis=0) if problem.settings.kernel is None else unit
        )
        noise = np.outer(runs.alpha[rows], alpha_unit) + emulator.form.nugget * unit
        allowed = _DEVIATIONS * np.sqrt(noise + runs.noise[rows, None])
        for b, surface in enumerate(geometry.surfaces):
            near = surface.is_near(X, problem.inputs.transform(X))
            known = geometry.evaluate(X[near], [geometry.own(b)])[:, 0]
            y = runs.y[:, part.outputs]
            tolerance = allowed[near] + boundary_tolerance(np.vstack([y, known]))
            at, column = np.nonzero(np.abs(y[rows[near]] - known) > tolerance)
            if len(at):
                wrong = rows[near][at]
                warn(
                    f"The runs in rows {listed(np.unique(wrong))} lie on {surface.boundary!r} but "
                    f"disagree with it: row {wrong[0]} has {y[wrong[0], column[0]]:.6g} where the "
                    f"boundary gives {known[at[0], column[0]]:.6g}. The boundary is believed. "
                    "Check its function and its units: a scaler belongs in input_transformer, and "
                    "a transformed y needs the same transform on the boundary's values.",
                    BoundaryConflictWarning,
                )


def check_repeats(emulator: Emulator, first: int) -> None:
    """Warn where runs at the same inputs differ by more than the model's noise."""
    problem, clashing = emulator.problem, set()
    for part, data, posterior in zip(
        problem.parts, problem.observations, emulator.posteriors, strict=True
    ):
        leaders = first_of_repeats(data.Z, problem.inputs, emulator.form.active)
        later = np.flatnonzero((leaders != np.arange(len(leaders))) & (part.support >= first))
        if not len(later):
            continue
        # The factor's rows give the model's variance of each difference, noise included.
        deviations = np.linalg.norm(
            posterior.factor[later] - posterior.factor[leaders[later]], axis=1
        )
        y = problem.runs.y[part.support][:, part.outputs]
        allowed = _DEVIATIONS * np.outer(deviations, problem.scales.total[part.outputs])
        gaps = np.abs(y[later] - y[leaders[later]])
        wrong = later[(gaps > allowed + _tolerance(y, _REPEAT_TOLERANCE)).any(axis=1)]
        clashing.update(part.support[np.append(wrong, leaders[wrong])].tolist())
    if clashing:
        warn(
            f"Rows {listed(sorted(clashing))} repeat the same inputs with different outputs, but "
            "the model allows too little noise for that, so its error bars will be too narrow. "
            "Add a WhiteKernel to the kernel, or pass noise_variance to fit."
        )


def boundary_tolerance(values: Array) -> Array:
    """Return by how much a run may miss a boundary, for outputs of these values."""
    return _tolerance(values, _BOUNDARY_TOLERANCE)


def _tolerance(values: Array, fraction: float) -> Array:
    return fraction * np.ptp(values, axis=0) + _ROUND_OFF * np.abs(values).max(axis=0)
