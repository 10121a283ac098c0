"""Uniform points in a part of the unit cube that is too small to be hit by chance.

Nineteen fractions whose sum is at most one fill 1e-17 of their cube. A few points of such a part
are found beside a corner or the centre, and then spread over it by slice sampling (Neal, 2003).
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._base.typing import Array

# Says which points of the unit cube, (m, d), are in the part.
Accepts: TypeAlias = Callable[[Array], Array]

_TRIED = 2**15
# A part with fewer finds than this is all but flat, as that of an equation is.
_LEAST_FOUND = 32
_WALKERS = 512
_STEPS_PER_INPUT = 20
_TRIES_PER_STEP = 4
# A step's first range, in standard deviations of the points.
_RANGE = 5.0


def points_of_small_part(accepts: Accepts, d: int, count: int, seed: int) -> Array | None:
    """Return so many uniform points, (count, d), or None if the part cannot be found."""
    rng = np.random.default_rng(seed)
    starts = []
    for anchor in (0.0, 1.0, 0.5):
        shrinking = (8.0 * d) ** -rng.random((_TRIED, 1))
        tried = anchor + shrinking * (rng.random((_TRIED, d)) - anchor)
        starts.append(tried[accepts(tried)])
    found = np.vstack(starts)
    if len(found) < _LEAST_FOUND:
        return None
    # A few points forget where they began, and then their copies need only part from each other.
    walkers = _walked(accepts, rng.choice(found, _WALKERS), 2 * _STEPS_PER_INPUT, rng)
    return _walked(accepts, np.resize(walkers, (count, d)), _STEPS_PER_INPUT // 2, rng)


def share_of_small_part(accepts: Accepts, points: Array, seed: int) -> float:
    """Return the share of the cube that the part fills, given uniform points of it.

    A box closes in on their mean, and keeps a known share of the part at each step, until the part
    fills enough of the box to be counted.
    """
    rng = np.random.default_rng(seed)
    centre, std = points.mean(axis=0), points.std(axis=0)
    kept = 1.0
    while True:
        radii = (np.abs(points - centre) / std).max(axis=1)
        radius = np.quantile(radii, 0.2)
        kept *= 0.2
        low, high = np.clip([centre - radius * std, centre + radius * std], 0, 1)
        filled = accepts(rng.uniform(low, high, (_TRIED, len(centre)))).mean()
        if filled * _TRIED >= _WALKERS or kept < 1e-30:
            return float(filled * np.prod(high - low) / kept)
        copies = np.resize(points[radii <= radius], points.shape)
        points = _walked(accepts, copies, _STEPS_PER_INPUT // 2, rng, low, high)


def _walked(
    accepts: Accepts,
    points: Array,
    steps_per_input: int,
    rng: np.random.Generator,
    low: Array | float = 0.0,
    high: Array | float = 1.0,
) -> Array:
    """Move points (m, d) in a way that leaves them uniform over the part, within a box."""
    m, d = points.shape
    points = points.copy()
    for step in range(steps_per_input * d):
        # Steps along one input suit a simplex, and those along a difference suit a thin slab.
        if step % 2:
            directions = (points[rng.permutation(m)] - points[rng.permutation(m)]) / np.sqrt(2 * d)
        else:
            directions = np.eye(d)[rng.integers(d, size=m)] * points.std(axis=0)
        before = np.asarray(rng.uniform(-_RANGE, 0, m))
        after = before + _RANGE
        rows = np.arange(m)
        for _ in range(_TRIES_PER_STEP):
            distances = rng.uniform(before[rows], after[rows])
            tried = points[rows] + distances[:, None] * directions[rows]
            is_inside = ((tried > low) & (tried < high)).all(axis=1)
            is_inside[is_inside] = accepts(tried[is_inside])
            points[rows[is_inside]] = tried[is_inside]
            # A miss shortens the range on its own side.
            before[rows] = np.where(distances < 0, distances, before[rows])
            after[rows] = np.where(distances < 0, after[rows], distances)
            rows = rows[~is_inside]
    return points
