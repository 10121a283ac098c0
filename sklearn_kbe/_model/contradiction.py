"""Checking the boundaries against the runs as a whole.

The user's kernel is no judge of that: it may be wrong itself, or bend to a false boundary.
So the runs near a boundary are extrapolated to it by a plain process that knows none.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import WhiteKernel

from .._exceptions import BoundaryConflictWarning, warn
from .._geometry.inputs import Columns, Inputs
from .._geometry.surface import Surface
from .._typing import Array
from .candidates import RadialKernel, domain_of, stationary
from .default import default_mixture, find_modes
from .posing import pose
from .prediction import Batch, moments
from .problem import Part, Problem, read_kernel
from .runs import Runs

_FEWEST_RUNS, _MOST_RUNS, _MOST_OUTPUTS = 6, 80, 3
# In widths of the runs' box. Nothing is extrapolated further than this.
_FAR = 0.75
# A miss counts if it is over this many standard deviations of the extrapolation, and of y.
_STRICT, _LENIENT = (1.0, 0.075), (4.0, 0.3)
# With few runs the extrapolation overrates itself; at this many its deviation is doubled.
_DOUBTFUL_RUNS = 10
_ROUND_OFF = 1e-6


def check_runs_as_a_whole(problem: Problem) -> None:
    """Warn of the first boundary that the runs near it contradict."""
    for part in problem.parts:
        for b in part.geometry.layout.essential if len(part.support) >= _FEWEST_RUNS else ():
            if finding := _examine(problem, part, int(b)):
                warn(
                    f"The runs contradict {part.geometry.surfaces[b].boundary!r}: {finding}. The "
                    f"boundary is believed. {_advice(problem.runs)} If it is right, and the "
                    "simulator changes abruptly next to it, pass check_conflicts=False.",
                    BoundaryConflictWarning,
                )
                return


def _examine(problem: Problem, part: Part, b: int) -> str | None:
    geometry, inputs, X = part.geometry, problem.inputs, problem.runs.X[part.support]
    node = geometry.homes[b]
    points = np.stack([X, geometry.project(X, geometry.layout.nodes[node])])
    here, there = ((inputs.transform(each) - inputs.origin) / inputs.extent for each in points)
    distances = np.linalg.norm(here - there, axis=1)
    left_behind = _standardised(problem.runs.X) and _is_round(geometry.surfaces[b])
    if distances.min() > _FAR:
        far = f"they look standardised, and it is {distances.min():.3g} times their range away"
        return far if left_behind else None

    rows = np.argsort(distances, kind="stable")[:_MOST_RUNS]
    near = rows[: max(len(rows) // 6, 3)]
    y, known = (part.table[:, i, : len(part.outputs)] for i in (0, node))
    # Data that a scaler has clearly been through get less benefit of the doubt.
    deviations, share = _STRICT if left_behind or _standardised(problem.runs.y) else _LENIENT
    floors = share * y.std(axis=0) + _ROUND_OFF * np.abs(known).max(axis=0) + np.finfo(float).tiny
    gaps = np.median(np.abs(y - known)[near], axis=0) / floors
    for j in np.argsort(-gaps)[:_MOST_OUTPUTS]:
        if gaps[j] <= 1 or not np.ptp(y[rows, j]):
            continue
        mean, std = _extrapolate(problem, here[rows], y[rows, j], there[near])
        std *= 1 + _DOUBTFUL_RUNS / len(rows)
        misses = np.abs(mean - known[near, j])
        if np.median(misses / np.maximum(deviations * std, floors[j])) > 1:
            output = f" in output {part.outputs[j]}" * (problem.runs.y.shape[1] > 1)
            return (
                f"those nearest to it head for values{output} that are typically "
                f"{np.median(misses):.3g} off its own, give or take {np.median(std):.2g}"
            )
    return None


def _extrapolate(problem: Problem, U: Array, y: Array, queries: Array) -> tuple[Array, Array]:
    """Return the mean and standard deviation of a stationary process with a nugget."""
    n, d = U.shape
    plain: dict[str, Any] = {
        "kernel": None,
        "boundaries": (),
        "mean": "constant",
        "optimizer": "fmin_l_bfgs_b",
    }
    settings = replace(problem.settings, **plain, alpha=np.array([1e-10]), n_restarts_optimizer=0)
    runs = Runs(U, y[:, None], np.zeros(n), np.full(n, 1e-10), flat=True)
    inputs = Inputs.spanning(U, Columns(d))
    kernel = stationary(RadialKernel, domain_of(inputs, [], n)) + WhiteKernel(1e-4, (1e-9, 1e2))
    posed = pose(settings, runs, inputs, read_kernel(kernel, settings, inputs))
    emulator = default_mixture(find_modes(posed, [kernel])).lead
    mean, variance = moments(emulator, Batch(posed, queries), True, 1)
    assert variance is not None
    return mean[:, 0], np.sqrt(variance[:, 0])


def _standardised(table: Array) -> bool:
    varying = table[:, np.ptp(table, axis=0) > 0]
    errors = np.append(varying.mean(axis=0), varying.std(axis=0) - 1)
    return bool(varying.size) and bool(np.abs(errors).max() < _ROUND_OFF)


def _is_round(surface: Surface) -> bool:
    """Return whether a boundary's place looks typed in, and not worked out from a scaler."""
    place = surface.anchor[surface.columns] if surface.normal is None else [surface.offset]
    return all(float(f"{value:.6g}") == value for value in place)


def _advice(runs: Runs) -> str:
    on_X = (
        "a scaler in front of this estimator, which moves the runs and leaves the boundary "
        "behind (pass it as input_transformer instead)"
    )
    on_y = (
        "a transformed target, as in TransformedTargetRegressor (transform the boundary's "
        "values too, or use normalize_y)"
    )
    if _standardised(runs.X):
        return f"X is standardised, so the likely cause is {on_X}."
    if _standardised(runs.y):
        return f"y is standardised, so the likely cause is {on_y}. Scale X in input_transformer."
    return f"The likely causes are {on_X}; {on_y}; or a mistake in its function."
