"""Moving a design away from the boundaries, one input at a time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid, trapezoid

from .._data.inputs import BoxBounds, InputSpace
from .._emulator import Emulator
from .._typing import Array, Seed
from .._update.product import ProductPrior
from ._base import Design
from ._maximin import maximin
from ._pieces import factor_over
from ._space import Space


class BoundaryWarp(Design):
    """Give each input a density proportional to the variance that the boundaries leave.

    Each coordinate goes through the inverse of that variance's normalised integral, in
    raw units or over its distribution. Rows are mapped one by one, so a Latin hypercube keeps its
    strata. Only hyperplanes across one input have such a marginal.

    Parameters
    ----------
    emulator : KnownBoundaryGPRegressor
        Supplies the kernel and the boundaries. Once it is fitted, the fitted kernel is
        used. Its runs do not enter the warp; :class:`VOptimalDesign` allows for them.
    bounds : array-like of shape (n_features, 2) or mapping
        The (low, high) of each input, or a mapping from names to them. A continuous
        ``scipy.stats`` distribution may stand for a pair. If it lacks an end, its tails are spread
        evenly out to four standard deviations, or the same quantiles.
    random_state : int, Generator, RandomState or None, default=None
        The source of the maximin Latin hypercube that ``sample`` warps.

    See Also
    --------
    MaximinLatinHypercube : A design that knows no boundary.
    VOptimalDesign : The design that leaves the least variance.
    sklearn_kbe.plotting.DesignDisplay : A picture of a design.

    References
    ----------
    Vernon, Jackson and Cumming, "Known Boundary Emulation of Complex Computer Models",
    arXiv:1801.03184, section 4.

    Examples
    --------
    Points move away from a boundary at zero:

    >>> from sklearn_kbe import Boundary, KnownBoundaryGPRegressor
    >>> from sklearn_kbe.design import BoundaryWarp
    >>> emulator = KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0.0}, 0.0)])
    >>> BoundaryWarp(emulator, [(0, 1), (0, 1)]).transform([[0.1, 0.1]]).round(1)
    array([[0.3, 0.1]])
    """

    def __init__(self, emulator: Any, bounds: BoxBounds, *, random_state: Seed = None) -> None:
        self.emulator = emulator
        self.bounds = bounds
        self.random_state = random_state

    def inverse_transform(self, X: ArrayLike) -> Any:
        """Return the design that ``transform`` maps to X.

        Parameters
        ----------
        X : array-like of shape (n_points, n_features)
            A warped design.

        Returns
        -------
        design : ndarray or data frame of shape (n_points, n_features)
            The design before the warp.
        """
        box = InputSpace.for_design(self.bounds)
        rows = box.rows(X)
        levels, shares = self._marginals(box)
        return self._present(box, box.from_unit(_interpolate(rows, levels, shares)), X)

    def _improve(self, box: InputSpace, X: Array, rng: np.random.RandomState) -> Array:
        levels, shares = self._marginals(box)
        return _interpolate(box.to_unit(X), shares, levels)

    def _sample(self, box: InputSpace, n: int, rng: np.random.RandomState) -> Array:
        return self._improve(box, maximin(box, n, rng), rng)

    def _marginals(self, box: InputSpace) -> tuple[Array, Array]:
        """Return levels of each input, and the share of the variance below each."""
        space = Space(self.emulator, box)
        levels = space.raw
        emulator = space.emulators[0]
        unbounded = not space.problem.placed and not isinstance(emulator.prior, ProductPrior)
        if unbounded and emulator.kernel is not None and emulator.kernel.is_stationary():
            return levels, box.to_unit(levels)
        levels = np.sort(np.vstack([levels, *_around_knots(space)]), axis=0)
        Z = space.inputs.transform(levels)
        unit = box.to_unit(levels)
        density = np.zeros(levels.shape)
        for emulator in space.emulators:
            _check_marginal(emulator)
            factors = [factor_over(emulator, np.array([i])) for i in range(len(box))]
            variances = [f.variance(f.prepare(Z[:, [i]])) for i, f in enumerate(factors)]
            # The layout sets the order of the sums, and caches find runs by their last digits.
            along = np.column_stack(variances)
            means = trapezoid(along, unit, axis=0)
            density += along / means * means.prod() * len(emulator.outputs)
        shares = cumulative_trapezoid(density, unit, axis=0, initial=0)
        return levels, shares / shares[-1]


def _interpolate(points: Array, xs: Array, ys: Array) -> Array:
    return np.column_stack(list(map(np.interp, points.T, xs.T, ys.T)))


def _around_knots(space: Space) -> list[Array]:
    """Return levels that close in on each boundary, where the variance changes fastest."""
    box = space.box
    offsets = np.geomspace(1e-7, 1e-2, 300)
    steps = np.concatenate([-offsets, [0], offsets])[:, None]
    anchors = np.vstack([emulator.training.projections.raw_anchors for emulator in space.emulators])
    return [box.from_unit(box.to_unit(anchor) + steps) for anchor in anchors]


def _check_marginal(emulator: Emulator) -> None:
    projections = emulator.training.projections
    for b in projections.layout.essential:
        placed = projections.placed[b]
        if len(placed.columns) > 1:
            raise ValueError(
                f"{placed.boundary!r} involves several inputs, so it has no marginal along one "
                "input to warp by. Use VOptimalDesign, which takes any boundary."
            )
