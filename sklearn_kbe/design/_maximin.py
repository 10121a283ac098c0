"""Latin hypercubes whose closest points are far apart."""

import numpy as np
from scipy.spatial.distance import cdist

from .._base.blocks import row_blocks
from .._base.typing import Array, Seed
from .._data.allowed import Allowed
from .._data.bounds import BoxBounds
from .._data.inputs import InputSpace
from .._parallel.progress import tracked
from ._base import Design

_STEPS_PER_ENTRY = 36
_MOST_STEPS = 20_000
_ENTRIES_PER_STEP = 4096
_FAR = 1e30


class MaximinLatinHypercube(Design):
    """A Latin hypercube whose smallest distance is large, with the box scaled to a cube.

    ``transform`` exchanges values within columns, so a Latin design stays Latin and its
    smallest distance never falls. A column that is not Latin is first made so, by ranks.

    A category's levels get equal numbers of runs. In a new design, each level's runs are a Latin
    hypercube of their own too.

    Parameters
    ----------
    bounds : array-like of shape (n_features, 2) or mapping
        The (low, high) of each input, or a mapping from names to them. A ``scipy.stats``
        distribution may stand for a pair: a discrete one, such as ``randint``, gives whole numbers.
        If it lacks an end, its tails are spread evenly out to four standard deviations, or the same
        quantiles. ``(v, v)`` holds an input fixed, and a list of texts is a category.
        :class:`Correlated` inputs, or a ``multivariate_normal``, may stand for the whole.
    allowed : callable, default=None
        Gets a batch of rows, as the simulator does, and returns True for each that can be run.
        Unless all of a design can, it gives way to points that fill what is allowed evenly.
    random_state : int, Generator, RandomState or None, default=None
        The source of randomness.

    See Also
    --------
    BoundaryWarp : Move a design away from the boundaries, input by input.
    VOptimalDesign : The design that leaves the least variance.

    Examples
    --------
    >>> from sklearn_kbe.design import MaximinLatinHypercube
    >>> MaximinLatinHypercube([(0, 1), (10, 20)], random_state=0).sample(5).shape
    (5, 2)
    """

    def __init__(
        self, bounds: BoxBounds, *, allowed: Allowed = None, random_state: Seed = None
    ) -> None:
        self.bounds = bounds
        self.allowed = allowed
        self.random_state = random_state

    def _improve(self, box: InputSpace, X: Array, rng: np.random.RandomState) -> Array:
        unit = box.to_unit(X)
        n = len(X)
        ranks = np.lexsort([rng.random_sample(X.shape), unit], axis=0).argsort(axis=0)
        latin = (np.abs(unit * n - ranks - 0.5) <= 0.5 + 1e-9).all(axis=0)
        latin[[*box.stepped, *box.dependent]] = False
        start = np.where(latin, X, box.from_unit((ranks + 0.5) / n))
        unit = box.to_unit(start)
        unit[:, box.stepped] = (ranks[:, box.stepped] + 0.5) / n
        order = _best_order(box, unit, rng)
        # Inputs that depend on each other exchange their places in the cube, and not their values.
        design = np.take_along_axis(start, order, axis=0)
        moved = box.from_unit(np.take_along_axis(unit, order, axis=0))
        design[:, box.dependent] = moved[:, box.dependent]
        return design

    def _sample(self, box: InputSpace, n: int, rng: np.random.RandomState) -> Array:
        return box.from_unit(maximin_in_cube(box, n, rng))


def maximin_in_cube(box: InputSpace, n: int, rng: np.random.RandomState) -> Array:
    """Return a maximin Latin hypercube on the centres of its cells."""
    unit = (rng.random_sample((n, len(box))).argsort(axis=0) + 0.5) / n
    if box.categories:
        unit = _sliced(box, n, rng)
    return np.take_along_axis(unit, _best_order(box, unit, rng), axis=0)


def _sliced(box: InputSpace, n: int, rng: np.random.RandomState) -> Array:
    """Return a Latin hypercube in which each level's own runs are a coarser one (Qian, 2012).

    With several categories, that holds for each combination of their levels.
    """
    unit = np.zeros((n, len(box)))
    for i in box.categories:
        # Dealing the levels out along the combinations so far crosses the categories evenly.
        count = len(box.categories[i])
        places = np.lexsort([rng.random_sample(n), *unit.T]).argsort()
        unit[:, i] = (rng.permutation(count)[places % count] + 0.5) / count
    slices = _slices(box, unit)
    sizes = np.bincount(slices)[slices]
    for i in box.numeric:
        places = np.lexsort([rng.random_sample(n), slices]).argsort()
        within = places - np.searchsorted(np.sort(slices), slices)
        unit[:, i] = (((within + rng.random_sample(n)) / sizes).argsort().argsort() + 0.5) / n
    return unit


def _slices(box: InputSpace, unit: Array) -> Array:
    """Return a number for each point, which is the same where all their levels are, (n,)."""
    if not box.categories:
        return np.zeros(len(unit), dtype=int)
    codes = box.from_unit(unit)[:, list(box.categories)]
    return np.unique(codes, axis=0, return_inverse=True)[1].ravel()


def _best_order(box: InputSpace, unit: Array, rng: np.random.RandomState) -> Array:
    """Return a permutation of each input's values that spreads the points. Levels stay put."""
    # The points are as far apart as their runs will be. A trace of the cells settles ties.
    snapped = box.snapped(unit)
    points = box.spaced(snapped + 0.01 * (unit - snapped))
    slices = _slices(box, unit)
    # Runs at two levels count as nearly as far apart as those of one level can be.
    points[:, box.is_indicator] *= 0.5 * np.bincount(slices).mean() ** (-1 / len(box))
    return _anneal(points, box.numeric, slices, rng)[:, : len(box)]


def _anneal(unit: Array, columns: list[int], slices: Array, rng: np.random.RandomState) -> Array:
    """Return the best permutation of each of some columns that simulated annealing meets.

    Each step weighs some exchanges of one entry at once, on an energy that is a steep power of
    the distances, and picks among them by their Boltzmann weights. Caches find runs by their
    inputs, so a seed must go on giving the same design.
    """
    n = len(unit)
    d = len(columns)
    order = np.tile(np.arange(n)[:, None], unit.shape[1])
    if n < 3 or d < 2:
        return order
    sizes = np.bincount(slices)[slices]
    crowd = _Crowd(unit)
    best = order.copy()
    widest = crowd.nearest.min()
    steps = min(_STEPS_PER_ENTRY * n * d, _MOST_STEPS)
    partners = np.arange(n)
    count = max(8, _ENTRIES_PER_STEP // n)
    for step, heat in enumerate(tracked("Spreading points", np.geomspace(0.6, 0.01, steps))):
        if step % 50 == 0:
            crowd.rescale()
        # Rows with close neighbours are moved more often.
        cumulative = crowd.totals.cumsum()
        i = min(int(cumulative.searchsorted(rng.random_sample() * cumulative[-1])), n - 1)
        k = columns[step % d]
        x = crowd.unit[:, k].copy()
        if n > count:
            # In a large design, only near values are worth exchanging.
            distance = np.abs(x - x[i]) * rng.random_sample(n)
            partners = np.argpartition(distance, count)[:count]
        before = crowd.squares(np.concatenate([[i], partners]))  # (1 + partners, n)
        change = (x[partners, None] - x) ** 2 - (x[i] - x) ** 2
        change[np.arange(len(partners)), partners] = change[:, i] = 0
        after = _energy(before[0] + change, crowd.reference)
        after += _energy(before[1:] - change, crowd.reference)
        cost = after.sum(axis=1) - crowd.totals[partners]
        if slices.any():
            # Each slice must keep a run in each of its own strata.
            stays = (sizes[i] * x[i]).astype(int) == (sizes[i] * x[partners]).astype(int)
            stays &= (sizes[partners] * x[i]).astype(int) == (sizes * x)[partners].astype(int)
            cost[~stays & (slices[partners] != slices[i])] = np.inf
        choice = (cost - heat * rng.gumbel(size=len(cost))).argmin()
        j = partners[choice]
        if j == i:
            continue
        crowd.unit[i, k], crowd.unit[j, k] = x[j], x[i]
        order[i, k], order[j, k] = order[j, k], order[i, k]
        crowd.moved([i, j], before[[0, 1 + choice]], after[choice])
        if (closest := crowd.nearest.min()) > widest * (1 + 1e-9):
            best = order.copy()
            widest = closest
    return best


class _Crowd:
    """Each row's squared distance to its ``nearest`` neighbour, and the ``totals`` of its energies.

    With these and no n × n array, a step's time and memory are in proportion to the rows.
    """

    def __init__(self, unit: Array) -> None:
        n = len(unit)
        self.unit = unit.copy()
        self.nearest, self.totals, self._peaks = np.empty((3, n))
        blocks = [np.arange(rows.start, rows.stop) for rows in row_blocks(n, n)]
        self.reference = np.median(np.concatenate([self.squares(b).min(axis=1) for b in blocks]))
        for rows in blocks:
            self._measure(rows)

    def squares(self, rows: Array) -> Array:
        """Return the squared distances from some rows to all the others, (rows, n)."""
        squares = cdist(self.unit[rows], self.unit, "sqeuclidean")
        squares[np.arange(len(rows)), rows] = _FAR
        return squares

    def rescale(self) -> None:
        """Give the typical nearest neighbour an energy of one."""
        reference = np.median(self.nearest)
        self.totals *= (reference / self.reference) ** 8
        self._peaks *= (reference / self.reference) ** 8
        self.reference = reference

    def moved(self, pair: list[int], squares: Array, energies: Array) -> None:
        """Allow for two rows' move, given their old squares, (2, n), and new energies, (n,)."""
        self.totals += energies - _energy(squares, self.reference).sum(axis=0)
        np.maximum(self._peaks, self.totals, out=self._peaks)
        # Measure again those that have lost their nearest neighbour, or digits of their total.
        stale = squares.min(axis=0) <= self.nearest * (1 + 1e-9)
        stale |= self.totals < 1e-3 * self._peaks
        stale[pair] = True
        np.minimum(self.nearest, self._measure(np.flatnonzero(stale)).min(axis=0), out=self.nearest)

    def _measure(self, rows: Array) -> Array:
        squares = self.squares(rows)
        self.nearest[rows] = squares.min(axis=1)
        self.totals[rows] = self._peaks[rows] = _energy(squares, self.reference).sum(axis=1)
        return squares


def _energy(squares: Array, reference: float) -> Array:
    """Return ``(reference / squares) ** 8``, by squaring, which is far faster."""
    ratio = np.maximum(squares, 1e-6 * reference)
    np.divide(reference, ratio, out=ratio)
    for _ in range(3):
        ratio *= ratio
    return ratio
