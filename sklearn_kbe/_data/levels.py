"""Finding the levels of a grid: the few values of an input that most runs share."""

from dataclasses import dataclass

import numpy as np

from .._base.typing import Array

_LEAST_RUNS = 3  # on one level
_ROUND_OFF = 1e-6  # as a share of the input's range


@dataclass(frozen=True)
class Levels:
    """Two or more levels of one input. With jitter, each is a short interval."""

    column: int
    low: Array  # (levels,), ascending
    high: Array  # (levels,)

    def span(self, Z: Array, nearest: Array) -> Array:
        """Return the product of each row's distances from the two levels around it, (m,).

        A straight line between those levels errs by half the curvature times this. Beyond the last
        level, they are the last two. The smaller distance is at most ``nearest``, (m,).
        """
        values = Z[:, self.column, None]
        above = np.searchsorted(self.low, values[:, 0]).clip(1, len(self.low) - 1)
        pair = np.column_stack([above - 1, above])
        distances = np.abs(values - values.clip(self.low[pair], self.high[pair]))
        return np.minimum(distances.min(axis=1), nearest) * distances.max(axis=1)


def levels_of(Z: Array, columns: list[int]) -> list[Levels]:
    """Return the levels of those of some inputs that have any, given the runs, (n, D)."""
    # Replicates of a run do not make a level.
    sites = np.unique(Z, axis=0)
    found = (_levels(column, np.sort(sites[:, column])) for column in columns)
    return [levels for levels in found if levels is not None]


def _levels(column: int, values: Array) -> Levels | None:
    """Look for exact levels among some sorted values, and then for levels with jitter."""
    gaps = np.diff(values)
    if not gaps.any():
        return None
    # This is the size of the gap into which a random point falls, on average.
    typical_gap = gaps @ gaps / gaps.sum()
    for least_gap in (_ROUND_OFF * gaps.sum(), typical_gap / 8):
        clusters = np.split(values, np.flatnonzero(gaps > least_gap) + 1)
        clusters = [each for each in clusters if len(each) >= _LEAST_RUNS]
        if len(clusters) < 2 or sum(map(len, clusters)) <= len(values) / 2:
            continue
        low = np.array([each[0] for each in clusters])
        high = np.array([each[-1] for each in clusters])
        if (high - low).max() < (low[1:] - high[:-1]).min() / 2:
            return Levels(column, low, high)
    return None
