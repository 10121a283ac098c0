"""Moving a design away from the boundaries, one input at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid, trapezoid

from .._base.typing import Array, Seed
from .._data.allowed import Allowed
from .._data.bounds import BoxBounds, checked_box
from .._data.inputs import InputSpace
from .._model.emulator import Emulator
from .._update.product import ProductPrior
from ._base import Design
from ._maximin import maximin_in_cube
from ._pieces import factor_over
from ._space import Space, clear_of_failures


class BoundaryWarp(Design):
    """Give each input a density proportional to the variance that the boundaries leave.

    Each coordinate goes through the inverse of that variance's normalised integral, in
    raw units or over its distribution. Rows are mapped one by one, so a Latin hypercube keeps its
    strata. Only hyperplanes across one input have such a marginal. A discrete input is not warped,
    but skips any value that is on a boundary. Nor is a category, or an input that depends on
    another.

    Parameters
    ----------
    emulator : KnownBoundaryGPRegressor
        Supplies the kernel and the boundaries. Once it is fitted, the fitted kernel is
        used. Its runs do not enter the warp; :class:`VOptimalDesign` allows for them.
    bounds : array-like of shape (n_features, 2) or mapping
        The (low, high) of each input, or a mapping from names to them. A ``scipy.stats``
        distribution may stand for a pair: a discrete one, such as ``randint``, gives whole numbers.
        If it lacks an end, its tails are spread evenly out to four standard deviations, or the same
        quantiles. ``(v, v)`` holds an input fixed, and a list of texts is a category.
        :class:`Correlated` inputs, or a ``multivariate_normal``, may stand for the whole.
    allowed : callable, default=None
        Gets a batch of rows, as the simulator does, and returns True for each that can be run.
        Unless all of a design can, it gives way to points that fill what is allowed, warped.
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

    def __init__(
        self,
        emulator: Any,
        bounds: BoxBounds,
        *,
        allowed: Allowed = None,
        random_state: Seed = None,
    ) -> None:
        self.emulator = emulator
        self.bounds = bounds
        self.allowed = allowed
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
        box = checked_box(self.bounds).for_design()
        rows = box.rows(X)
        levels, shares = self._marginals(Space(self.emulator, box.relaxed()))
        design = box.marginals.from_unit(_interpolate(rows, levels, shares))
        design[:, _unwarped(box)] = rows[:, _unwarped(box)]
        return self._present(box, design, X)

    def _improve(self, box: InputSpace, X: Array, rng: np.random.RandomState) -> Array:
        unit = box.to_unit(X)
        if not box.is_whole(X).all():
            # A design that was made without regard to them has its range shared among the values.
            unit[:, box.stepped] = box.relaxed().to_unit(X)[:, box.stepped]
        return self._placing(box)(unit)

    def _sample(self, box: InputSpace, n: int, rng: np.random.RandomState) -> Array:
        unit = maximin_in_cube(box, n, rng)
        # Caches find runs by their last digits, which this round trip has always had.
        rounded = box.to_unit(box.from_unit(unit))
        rounded[:, _unwarped(box)] = unit[:, _unwarped(box)]
        return self._placing(box)(rounded)

    def _worth_running(self, box: InputSpace) -> Allowed:
        return clear_of_failures(self.emulator, box, self.allowed)

    def _placing(self, box: InputSpace) -> Callable[[Array], Array]:
        space = Space(self.emulator, box.relaxed())
        levels, shares = self._marginals(space)

        def place(unit: Array) -> Array:
            X = _interpolate(unit, shares, levels)
            if kept := _unwarped(box):
                X[:, kept] = box.from_unit(_past_boundaries(box, space, unit))[:, kept]
            return X

        return place

    def _marginals(self, space: Space) -> tuple[Array, Array]:
        """Return levels of each input, and the share of the variance below each."""
        box = space.box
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


def _unwarped(box: InputSpace) -> list[int]:
    """Return the inputs that a warp would move to where they cannot be."""
    return [*box.stepped, *box.dependent]


def _interpolate(points: Array, xs: Array, ys: Array) -> Array:
    return np.column_stack(list(map(np.interp, points.T, xs.T, ys.T)))


def _past_boundaries(box: InputSpace, space: Space, unit: Array) -> Array:
    """Stretch points of the unit cube over the discrete values at which something is unknown."""
    unit = unit.copy()
    placed = [each for each in space.problem.placed if len(each.outputs) == space.problem.n_outputs]
    for i, distribution in box.distributions.items():
        known = sorted({each.anchor[i] for each in placed if each.columns.tolist() == [i]})
        masses = distribution.given.pmf(known) if distribution.is_discrete else np.zeros(0)
        if masses.any() and masses.sum() < 1 - 1e-9 and i not in box.dependent:
            shares = distribution.share_below(unit[:, i]) * (1 - masses.sum())
            for value, mass in zip(known, masses, strict=True):
                shares += mass * (shares >= distribution.given.cdf(value) - mass) * (1 + 1e-9)
            unit[:, i] = distribution.unit_of_share(shares)
    return unit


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
