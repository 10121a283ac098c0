"""Finding where outputs stop: an extreme value that several runs share, for no other reason."""

import numpy as np

from ..._base.typing import Array
from ..._data.limits import Limits
from ..._known.functions import solver_tolerance
from ..._model.training import TrainingSet

_LEAST_RUNS = 3
# Rounding is sought among so many of the values nearest to the extreme, with steps down to the
# smallest gap between them over the second number.
_NEAREST = 8
_MOST_STEPS = 20


def limits_in(sets: list[TrainingSet]) -> Limits:
    """Return the limits that some runs show, and that no boundary beside them passes."""
    limits = Limits.none(sets[0].problem.n_outputs)
    for training in sets:
        runs = training.runs
        sites = training.rows[np.unique(training.X, axis=0, return_index=True)[1]]
        known = None
        for j in training.outputs:
            rows = sites[runs.present[sites, j]]
            y = runs.y[rows, j]
            for sign, ends in ((1, limits.low), (-1, limits.high)):
                if not _stops_at_its_least(runs.categories.as_indicators(runs.X[rows]), sign * y):
                    continue
                if known is None:
                    known = training.projections.evaluate(training.X)  # (n, P - 1, k)
                others = np.append(runs.filled[:, j], known[:, :, training.outputs.index(j)])
                least = (sign * y).min()
                if (sign * others).min() >= least - solver_tolerance(y, 1e-6):
                    ends[j] = sign * least
    return limits


def _stops_at_its_least(X: Array, y: Array) -> bool:
    """Judge one output at distinct runs, (n, d) and (n,)."""
    is_least = y == y.min(initial=np.inf)
    if not _LEAST_RUNS <= np.count_nonzero(is_least) < len(y) or (y == np.rint(y)).all():
        return False
    values, counts = np.unique(y, return_counts=True)
    # On a grid, a symmetry or an inert input makes all the values recur.
    usual_count = np.median(counts[1:])
    unexplained = np.count_nonzero(is_least & ~_is_on_a_flat_face(X, is_least))
    return bool(unexplained >= _LEAST_RUNS * usual_count) and not _is_rounded(values[:_NEAREST])


def _is_on_a_flat_face(X: Array, is_least: Array) -> Array:
    """Return which runs are on a face of their box that has only that value."""
    on_faces = np.hstack([X.min(axis=0) == X, X.max(axis=0) == X])  # (n, 2 d)
    is_flat = (on_faces.sum(axis=0) > 1) & ~on_faces[~is_least].any(axis=0)
    return np.asarray(on_faces[:, is_flat].any(axis=1))


def _is_rounded(values: Array) -> bool:
    """Return whether some ascending values are all a whole number of steps apart."""
    if len(values) < 3:
        return False
    # Values that lie decades apart are no whole numbers of steps, whatever a float says.
    with np.errstate(over="ignore"):
        gaps = np.diff(values) / np.diff(values).min()
    if gaps.max() > 1e4:
        return False
    steps = np.outer(np.arange(1, _MOST_STEPS + 1), gaps)
    return bool((np.abs(steps - np.rint(steps)) < 1e-3).all(axis=1).any())
