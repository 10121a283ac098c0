"""Points that fill a region of any shape evenly."""

from collections.abc import Callable

import numpy as np
from scipy.cluster.vq import vq

from .._base.typing import Array


def spread(points: Array, n: int, taken: Array) -> Array:
    """Choose n of some points that, with others already taken, lie close to all the rest.

    This is k-means in which the taken centres stay put, from a start where all are far apart.
    It returns their rows.
    """
    gaps = vq(points, taken)[1] if len(taken) else np.full(len(points), np.inf)
    picks = np.empty(n, dtype=int)
    for i in range(n):
        picks[i] = gaps.argmax()
        gaps = np.minimum(gaps, np.linalg.norm(points - points[picks[i]], axis=1))
    centres = points[picks]
    for _ in range(50):
        cells = vq(points, np.vstack([centres, taken]))[0]
        for i in np.unique(cells[cells < n]):
            centres[i] = points[cells == i].mean(axis=0)
    # A cell's centre need not be in the region.
    free = np.ones(len(points), dtype=bool)
    for i, centre in enumerate(centres):
        picks[i] = np.where(free, np.linalg.norm(points - centre, axis=1), np.inf).argmin()
        free[picks[i]] = False
    return picks


def are_new(points: Array, taken: Array) -> Array:
    """Return which points are neither among those taken nor a repeat of an earlier one, (m,)."""
    _, firsts = np.unique(np.vstack([taken, points]), axis=0, return_index=True)
    return np.isin(len(taken) + np.arange(len(points)), firsts)


def stretched(design: Array, region: Array, is_inside: Callable[[Array], Array]) -> Array:
    """Give each input of a design the distribution that it has over some points of a region.

    Centres of cells keep away from the edges, and in many inputs they keep far away. So each point
    goes to the quantile of its rank, as in a Latin hypercube, unless it would leave the region.
    """
    design = design.copy()
    shares = (design.argsort(axis=0).argsort(axis=0) + 0.5) / len(design)
    for i in range(design.shape[1]):
        moved = design.copy()
        moved[:, i] = np.quantile(region[:, i], shares[:, i])
        stays_inside = is_inside(moved)
        design[stays_inside] = moved[stays_inside]
    return design
