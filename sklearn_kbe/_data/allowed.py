"""A user's function that says which inputs can be run."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy.stats import qmc

from .._base.arguments import require
from .._base.typing import Array
from .inputs import InputSpace
from .small_regions import Accepts, points_of_small_part, share_of_small_part
from .tables import by_index

Allowed: TypeAlias = Callable[[Any], Any] | None
_BLOCK = 2**12
_MOST_TRIED = 2**22
_MOST_IN_VAIN = 2**21


def check_allowed(allowed: Any) -> Allowed:
    expected = "None, or a function from rows of inputs to a boolean for each"
    require(allowed is None or callable(allowed), "allowed", expected, allowed)
    return allowed


def is_allowed(allowed: Allowed, box: InputSpace, X: Array) -> Array:
    """Return which of some raw rows can be run, (m,)."""
    m = len(X)
    if allowed is None or not m:
        return np.ones(m, dtype=bool)
    # On a square batch, a function written for one point could pass by accident.
    rows = np.vstack([X, X[:1]]) if m == len(box) else X.copy()
    advice = "It gets a batch of rows, as the simulator does, and returns a boolean for each."
    try:
        found = np.asarray(by_index(allowed(box.present(rows))))
    except Exception as error:
        raise ValueError(f"allowed raised {type(error).__name__}: {error}. {advice}") from error
    if found.shape != (len(rows),) or found.dtype != bool:
        raise ValueError(
            f"allowed returned {found.dtype} of shape {found.shape} for {len(rows)} rows. {advice}"
        )
    return found[:m]


def allowed_points(
    accepts: Accepts, d: int, count: int, seed: int, least: int | None = None
) -> Array:
    """Return uniform points of the unit cube that pass a test.

    There are ``count`` of them or, in a small part of the cube, at ``least`` so many.
    """
    return _points_and_share(accepts, d, count, seed, least or count)[0]


def allowed_points_and_share(
    accepts: Accepts, d: int, count: int, seed: int, least: int
) -> tuple[Array, float]:
    """Return those, and the share of the cube that passes."""
    points, share = _points_and_share(accepts, d, count, seed, least)
    return points, share or share_of_small_part(accepts, points, seed)


def _points_and_share(
    accepts: Accepts, d: int, count: int, seed: int, least: int
) -> tuple[Array, float | None]:
    """Return the points, with their share if quasi-random points have hit enough to show it."""
    sobol = qmc.Sobol(d, seed=seed)
    found = np.empty((0, d))
    tried = 0
    while len(found) < count and tried < (_MOST_TRIED if len(found) else _MOST_IN_VAIN):
        # Each block doubles the points, which keeps them balanced.
        unit = sobol.random(max(tried, _BLOCK))
        for part in np.array_split(unit, max(len(unit) // 2**16, 1)):
            found = np.vstack([found, part[accepts(part)]])
        tried += len(unit)
    if len(found) >= least:
        return found[:count], len(found) / tried
    points = points_of_small_part(accepts, d, count, seed)
    if points is None:
        raise ValueError(
            f"Only {len(found)} of {tried:,} points in the bounds are allowed, which is too few. "
            "Check the function, or narrow the bounds. For a constraint that is an equation, leave "
            "an input out and work it out in the simulator."
        )
    return points, None
