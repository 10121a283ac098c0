"""Latin hypercubes whose closest points are far apart."""

import numpy as np
from scipy.spatial.distance import pdist, squareform

from .._data.inputs import BoxBounds, InputSpace
from .._typing import Array, Seed
from ._base import Design

_STEPS_PER_ENTRY = 36
_MOST_STEPS = 20_000
_ENTRIES_PER_STEP = 4096
_FAR = np.float32(1e30)


class MaximinLatinHypercube(Design):
    """A Latin hypercube whose smallest distance is large, with the box scaled to a cube.

    ``transform`` exchanges values within columns, so a Latin design stays Latin and its
    smallest distance never falls. A column that is not Latin is first made so, by ranks.

    Parameters
    ----------
    bounds : array-like of shape (n_features, 2) or mapping
        The (low, high) of each input, or a mapping from names to them. A frozen distribution
        with finite support, such as ``scipy.stats.loguniform(1e-4, 10)``, may stand for a pair.
    random_state : int, Generator, RandomState or None, default=None
        The source of randomness.

    Examples
    --------
    >>> from sklearn_kbe.design import MaximinLatinHypercube
    >>> MaximinLatinHypercube([(0, 1), (10, 20)], random_state=0).sample(5).shape
    (5, 2)
    """

    def __init__(self, bounds: BoxBounds, *, random_state: Seed = None) -> None:
        self.bounds = bounds
        self.random_state = random_state

    def _improve(self, box: InputSpace, X: Array, rng: np.random.RandomState) -> Array:
        unit = box.to_unit(X)
        n = len(X)
        ranks = np.lexsort([rng.random_sample(X.shape), unit], axis=0).argsort(axis=0)
        latin = (np.abs(unit * n - ranks - 0.5) <= 0.5 + 1e-9).all(axis=0)
        start = np.where(latin, X, box.from_unit((ranks + 0.5) / n))
        return np.take_along_axis(start, _anneal(box.to_unit(start), rng), axis=0)

    def _sample(self, box: InputSpace, n: int, rng: np.random.RandomState) -> Array:
        return maximin(box, n, rng)


def maximin(box: InputSpace, n: int, rng: np.random.RandomState) -> Array:
    """Return a maximin Latin hypercube on the centres of its cells."""
    unit = (rng.random_sample((n, len(box))).argsort(axis=0) + 0.5) / n
    return box.from_unit(np.take_along_axis(unit, _anneal(unit, rng), axis=0))


def _anneal(unit: Array, rng: np.random.RandomState) -> Array:
    """Return the best permutation of each column that simulated annealing meets.

    Each step weighs all the exchanges of one entry at once, on an energy that is a
    steep power of the distances, and picks among them by their Boltzmann weights.
    """
    n, d = unit.shape
    order = np.tile(np.arange(n), (d, 1))
    if n < 3 or d < 2:
        return order.T
    columns = unit.T.copy()
    squares = squareform(pdist(unit, "sqeuclidean"))
    np.fill_diagonal(squares, _FAR)
    best = order.copy()
    widest = squares.min()
    steps = min(_STEPS_PER_ENTRY * n * d, _MOST_STEPS)
    partners = np.arange(n)
    count = max(8, _ENTRIES_PER_STEP // n)
    for step, heat in enumerate(np.geomspace(0.6, 0.01, steps)):
        if step % 50 == 0:
            reference = np.median(squares.min(axis=1))
            energies = _energy(squares, reference)
        # Rows with close neighbours are moved more often.
        totals = energies.sum(axis=1)
        cumulative = totals.cumsum()
        i = min(int(cumulative.searchsorted(rng.random_sample() * cumulative[-1])), n - 1)
        k = step % d
        if n > count:
            # In a large design, only near values are worth exchanging.
            distance = np.abs(columns[k] - columns[k, i]) * rng.random_sample(n)
            partners = distance.argpartition(count)[:count]
        x = columns[k]
        each = np.arange(len(partners))
        change = (x[partners, None] - x) ** 2 - (x[i] - x) ** 2
        change[each, partners] = change[:, i] = 0
        after = _energy(squares[i] + change, reference) + _energy(
            squares[partners] - change, reference
        )
        cost = after.sum(axis=1) - totals[partners]
        choice = (cost - heat * rng.gumbel(size=len(cost))).argmin()
        j = partners[choice]
        if j == i:
            continue
        for row, sign in ((i, 1), (j, -1)):
            squares[row] += sign * change[choice]
            squares[:, row] = squares[row]
            energies[row] = energies[:, row] = _energy(squares[row], reference)
        x[i], x[j] = x[j], x[i]
        order[k, i], order[k, j] = order[k, j], order[k, i]
        if (closest := squares.min()) > widest * (1 + 1e-9):
            best = order.copy()
            widest = closest
    return best.T


def _energy(squares: Array, reference: float) -> Array:
    """Return ``(reference / squares) ** 8``, by squaring, which is far faster."""
    ratio = reference / np.maximum(squares, 1e-6 * reference)
    for _ in range(3):
        ratio *= ratio
    return ratio
