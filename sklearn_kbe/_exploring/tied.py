"""Inputs that never moved alone in the runs, such as fractions that sum to one."""

import numpy as np
from scipy.stats import rankdata

from .._base.typing import Array

# Runs are flat along a direction if they spread so little along it, in their inputs' deviations.
_FLAT = 0.03
_ROUND_OFF = 1e-5
# Queries leave the runs if they spread so many times as far.
_FURTHER = 10
_LEAST_RANKED = 10


def tied_inputs(runs: Array, queries: Array) -> list[int]:
    """Return some inputs that are tied together in the runs, (n, d), but not in the queries."""
    columns = np.flatnonzero(np.ptp(runs, axis=0) > 0)
    runs = np.unique(runs[:, columns], axis=0)
    queries = queries[:, columns]
    n, d = runs.shape
    if d < 2 or n < d + 2:
        return []
    is_tied = _along_flat_directions(runs, queries)
    if not is_tied.any() and n >= _LEAST_RANKED:
        # A radius and its area are the same quantity too, though they lie on no line.
        are_parted = _have_same_order(runs) & ~_have_same_order(queries) & ~np.eye(d, dtype=bool)
        is_tied = np.asarray(are_parted.any(axis=0))
    return columns[is_tied].tolist()


def _along_flat_directions(runs: Array, queries: Array) -> Array:
    n, d = runs.shape
    runs, queries = ((each - runs.mean(axis=0)) / runs.std(axis=0) for each in (runs, queries))
    _, lengths, directions = np.linalg.svd(runs / np.sqrt(n), full_matrices=False)
    # Few runs lie nearly in a plane by chance.
    flat = _FLAT if n >= 2 * d + 4 else _ROUND_OFF
    spreads = np.sqrt(np.mean((queries @ directions.T) ** 2, axis=0))
    is_left = (lengths < flat) & (spreads > _FURTHER * np.maximum(lengths, flat / 3))
    parts = np.abs(directions[is_left])
    return np.asarray((parts > 0.1 * parts.max(initial=0)).any(axis=0))


def _have_same_order(rows: Array) -> Array:
    """Return which pairs of varying inputs always rise together or always oppose, (d, d)."""
    ranks = rankdata(rows, axis=0) - (len(rows) + 1) / 2
    products = ranks.T @ ranks
    squares = products.diagonal()
    return np.asarray((products**2 >= (1 - 1e-9) * np.outer(squares, squares)) & (products != 0))
