"""Comparing the boundaries' functions with the simulator itself."""

from collections.abc import Callable

import numpy as np
from scipy import stats
from scipy.stats import qmc

from .._base.exceptions import BoundaryConflictError, warn
from .._base.typing import Array
from .._data.allowed import Allowed, is_allowed
from .._data.inputs import InputSpace
from .._data.labels import Labels
from .._known.boundaries import AnyBoundary
from .._known.functions import DEVIATIONS, solver_tolerance
from .._known.placed import PlacedBoundary
from .._model.mixture import RUN_TOLERANCE

_REPEATS = 5
# Of so many times as many points, the first that can be run are taken.
_CHOICE = 1000
# How often a stochastic simulator's runs may miss a correct boundary by more than is allowed.
_FALSE_ALARMS = 2e-3


def spot_check(
    run: Callable[[Array], tuple[Array, Labels]],
    box: InputSpace,
    boundary: AnyBoundary,
    X: Array,
    count: int,
    allowed: Allowed,
) -> None:
    """Run ``count`` points on a boundary, and raise if it is wrong. X shows its range."""
    placed = PlacedBoundary(boundary, box)
    anywhere = box.from_unit(qmc.Halton(len(box), seed=0).random(_CHOICE * count))
    # Where very little is allowed, only the design's own points may lead to any.
    points = placed.nearest(np.vstack([anywhere, X]))
    points = points[box.is_whole(points) & is_allowed(allowed, box, points)][:count]
    if not len(points):
        warn(f"{boundary!r} is not checked: no point was found on it that can be run.")
        return
    found, labels = run(points)
    placed = PlacedBoundary(boundary, box, labels)
    found = found[:, placed.outputs]
    known = placed.evaluate(points)
    everywhere = np.vstack([placed.evaluate(placed.nearest(X)), known])
    tolerance = solver_tolerance(everywhere, RUN_TOLERANCE) + DEVIATIONS * placed.std(points)
    misses = np.nan_to_num(np.abs(found - known) / (tolerance + np.finfo(float).tiny))
    row = misses.max(axis=1).argmax()
    if misses[row].max() <= 1:
        return
    again = run(np.tile(points[row], (_REPEATS, 1)))[0][:, placed.outputs]
    again = np.where(np.isnan(again), found[row], again)
    multiple = stats.t.isf(_FALSE_ALARMS / 2 / again.shape[1], _REPEATS - 1)
    margin = tolerance[row] + multiple * stats.sem(again)
    if (np.abs(again.mean(axis=0) - known[row]) > margin).any():
        raise BoundaryConflictError(
            f"{boundary!r} disagrees with the simulator: at {box.labelled(points[row]).tolist()} "
            f"it gives {known[row].tolist()}, and the simulator {again.mean(axis=0).tolist()}."
        )
