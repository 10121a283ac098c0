"""The error to expect over the box where there are no test runs, and what the runs cannot tell.

Left-out errors are few, and lie where the runs do: on a grid's lines, or where batches found the
output hardest. The default's recalibrated variance, averaged over the box, is a better guide.
"""

from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import qmc

from .._base.typing import Array
from .._data.allowed import Allowed, allowed_points, check_allowed, is_allowed
from .._data.failures import Failures
from .._data.inputs import InputSpace
from .._data.levels import Levels, levels_of
from .._data.outputs import root_mean_square
from .._fit.default.members import has_enough_runs
from .._model.model import Model

_POINTS = 512
# Runs fill their box unless its points are this many times as far from them as they are apart.
_EMPTY = 3.0


def points_in(box: InputSpace, allowed: Allowed) -> Array:
    """Return raw rows that are spread over the part of a box that is allowed."""
    if check_allowed(allowed) is None:
        return box.from_unit(_unit_points(len(box)))

    def accepts(unit: Array) -> Array:
        return is_allowed(allowed, box, box.from_unit(unit))

    return box.from_unit(allowed_points(accepts, len(box), _POINTS, 0, least=_POINTS // 16))


def box_errors(model: Model, failures: Failures | None, points: Array | None) -> Array:
    """Return each output's expected RMSE, (k,), or NaN where only left-out errors can serve.

    Without ``points`` (m, d) that stand for the box, the box is the runs' own.
    """
    unknown = np.full(model.n_outputs, np.nan)
    if not model.recalibrates:
        return unknown
    X = points
    if X is None:
        sites = _sites(model)
        X = _like_the_runs(model, sites)
        if not _fills(sites, model.problem.inputs.scaled(X)):
            return unknown
    else:
        model.warn_if_far(X)
    if failures is not None:
        X = X[~failures.is_inside(model.problem.inputs.labelled(X))]
        if not len(X):
            return unknown
    try:
        mean, std = model.moments(X)
    except ValueError:
        if points is not None:
            raise
        # The users' functions need not hold between the runs.
        return unknown
    # Noise that was given and not learned is expected to go on at its usual size.
    noise = model.noise_at(X, mean).mean(axis=0)
    noise = np.where(noise > 0, noise, model.runs.noise.mean(axis=0))
    return np.hypot(root_mean_square(std), np.sqrt(noise))


def blind_spots(model: Model) -> list[str]:
    """Say why the runs cannot tell the error, if their design is one of those that hide it."""
    if not model.settings.on_vectors:
        return []
    sites = _sites(model)
    bars = "are wide there" if model.recalibrates else "may be far too narrow there"
    numeric = model.problem.inputs.numeric
    if _varies_one_at_a_time(np.unique(model.runs.X, axis=0)):
        return [
            "The runs vary one input at a time, so they say nothing of how the inputs interact. "
            f"They cannot tell the error off those lines, and the error bars {bars}. Add runs that "
            "vary several inputs at once, as a Latin hypercube does."
        ]
    if _is_grid(sites[:, numeric], levels_of(sites, numeric)):
        return [
            "The runs lie on a grid, so they cannot tell how large the error is between its "
            f"levels, and the error bars {bars}. Add a few runs off the grid."
        ]
    d = int(np.count_nonzero(np.ptp(model.runs.X, axis=0)))
    if model.recalibrates and not has_enough_runs(len(sites) + model.worth - len(model.runs), d):
        return [
            f"So few runs cannot tell the error to better than a factor of three or so. With {d} "
            f"input(s), that takes at least {3 * d + 2}."
        ]
    return []


def _unit_points(d: int) -> Array:
    return np.asarray(qmc.Sobol(d, seed=0).random(_POINTS))


def _sites(model: Model) -> Array:
    """Return the distinct runs, scaled, (sites, d)."""
    return np.unique(model.problem.inputs.scaled(model.runs.X), axis=0)


def _varies_one_at_a_time(sites: Array) -> bool:
    """Return whether no run differs from a baseline in two inputs, though several inputs vary."""
    is_varied = np.zeros(sites.shape, dtype=bool)
    for i, column in enumerate(sites.T):
        values, counts = np.unique(column, return_counts=True)
        is_varied[:, i] = column != values[counts.argmax()]
    return len(sites) >= 5 and is_varied.any(axis=0).sum() > 1 and is_varied.sum(axis=1).max() == 1


def _is_grid(sites: Array, levels: list[Levels]) -> bool:
    """Return whether every input that varies has levels."""
    return 0 < len(levels) == np.count_nonzero(np.ptp(sites, axis=0))


def _like_the_runs(model: Model, sites: Array) -> Array:
    """Return points whose inputs are independent, each spread as its distinct values are."""
    X = model.runs.X
    inputs = model.problem.inputs
    levels = levels_of(sites, inputs.numeric)
    # Beside inputs that vary freely, one with levels is likely to take no other values.
    discrete = list(inputs.categories)
    if not _is_grid(sites[:, inputs.numeric], levels):
        discrete += [each.column for each in levels]
    points = _unit_points(X.shape[1])
    for i, shares in enumerate(points.T):
        method: Any = "inverted_cdf" if i in discrete else "linear"
        points[:, i] = np.quantile(np.unique(X[:, i]), shares, method=method)
    return points


def _fills(sites: Array, points: Array) -> bool:
    """Return whether scaled points lie among the runs, as they do not if the inputs are related."""
    if len(sites) < 2:
        return False
    tree = KDTree(sites)
    between_runs = tree.query(sites, k=2)[0][:, 1]
    to_runs = tree.query(points)[0]
    return bool(np.median(to_runs) <= _EMPTY * np.median(between_runs))
