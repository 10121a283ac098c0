"""The mean variance that a design leaves."""

from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from .._base.arguments import check_count, check_limit
from .._base.blocks import row_blocks
from .._base.exceptions import warn
from .._base.typing import Array
from .._data.bounds import BoxBounds, checked_box
from .._known.placed import off_boundaries
from .._model.emulator import Emulator
from .._update import cholesky
from .._update.given_runs import GivenRuns
from .._update.knots import row_kron
from ._pieces import split
from ._quadrature import FINE
from ._sampled import variances_left
from ._space import Space, product_of

_PRECISION = 1e-8
_EPSILON = np.finfo(float).eps


def v_criterion(
    emulator: Any, X: ArrayLike, bounds: BoxBounds, *, grid: int | None = None
) -> float:
    """Return the mean variance that is left after running a design.

    The hyperparameters are taken as known, and no boundary function is needed. With
    several outputs, the result is the mean over them. A transformed output's variance is brought
    back to the units of y by the transform's mean square slope at the runs.

    For a fitted default it is the whole committee's variance, as ``predict`` gives it. That, and
    the variance of a fitted kernel that is no product, is averaged over at most 1,024 fixed points,
    at which the boundaries' functions are called. So it is an estimate unless the grid is that
    small.

    Parameters
    ----------
    emulator : KnownBoundaryGPRegressor
        Supplies the kernel and the boundaries. Once it is fitted, its runs count too.
    X : array-like of shape (n_points, n_features)
        The design. It may have no rows.
    bounds : array-like of shape (n_features, 2) or mapping
        The (low, high) of each input, or a mapping from names to them. A ``scipy.stats``
        distribution may stand for a pair: a discrete one, such as ``randint``, gives whole numbers.
        If it lacks an end, its tails are spread evenly out to four standard deviations, or the same
        quantiles. ``(v, v)`` holds an input fixed, and a list of texts is a category.
        :class:`Correlated` inputs, or a ``multivariate_normal``, may stand for the whole.
    grid : int, default=None
        Average over a grid with this many evenly spaced levels of each input, ends
        included. None averages over the whole box, uniformly in raw units or by the
        distributions in ``bounds``.

    Returns
    -------
    variance : float
        In the units of y squared. The paper's trace is this times the grid's size.

    See Also
    --------
    VOptimalDesign : The design that leaves the least variance.

    References
    ----------
    Vernon, Jackson and Cumming, "Known Boundary Emulation of Complex Computer Models",
    arXiv:1801.03184, section 4.

    Examples
    --------
    A run far from a boundary leaves less variance than one beside it:

    >>> from sklearn_kbe import Boundary, KnownBoundaryGPRegressor
    >>> from sklearn_kbe.design import v_criterion
    >>> from sklearn_kbe.kernels import GaussianCorrelation
    >>> boundaries = [Boundary({0: 0.0}, 0.0)]
    >>> emulator = KnownBoundaryGPRegressor(GaussianCorrelation(0.4), boundaries=boundaries)
    >>> v_criterion(emulator, [[0.7]], [(0, 1)]) < v_criterion(emulator, [[0.1]], [(0, 1)])
    True
    """
    box = checked_box(bounds).for_design()
    space = Space(emulator, box)
    grid = check_grid(grid)
    rows = space.rows(X)
    check_limit("max_runs", space.max_runs, len(space.runs) + len(rows), "runs")
    if space.is_sampled:
        return float(variances_left(space, rows, grid).mean())
    variances = [
        _mean_variance(space, emulator, rows, grid) * _units(emulator)
        for emulator in space.emulators
    ]
    return float(np.concatenate(variances).mean())


def check_grid(grid: Any) -> int | None:
    return None if grid is None else check_count("grid", grid, 2)


def _units(emulator: Emulator) -> Array:
    """Return the kernel's unit of variance in those of y, on average over the runs, (k,)."""
    training = emulator.training
    if not len(training):
        return training.scale.unit**2
    return (training.per_unit**-2).mean(axis=0)


def _mean_variance(space: Space, emulator: Emulator, X: Array, grid: int | None) -> float:
    prior = product_of(emulator)
    training = emulator.training
    off = off_boundaries(space.problem.placed, X, space.problem.n_outputs)[:, emulator.outputs[0]]
    X = np.vstack([training.X, X[off]])
    space.problem.trend.check_estimable(X)
    Z = space.inputs.transform(X)
    pieces = split(space, emulator, grid, FINE)
    if not all(piece.resolved for piece in pieces):
        warn(
            "v_criterion is only an estimate here: the boundaries tie too many inputs together, "
            "or the correlation is too short, for its quadrature to be exact."
        )
    left = prior.variance * prod(piece.mean_variance for piece in pieces)
    left += prior.nugget * prod(piece.off_boundary for piece in pieces)
    n = len(Z)
    if not n:
        return left

    given = emulator.given_boundaries
    points = given.prepare(Z)
    noise = np.append(emulator.given_runs.noise, np.full(n - len(training), space.alpha))
    basis = space.problem.basis_table(training.projections, X)
    runs = GivenRuns(given, points, basis[:, :, :0], basis[..., None], noise, rescue=True)
    (trend,) = runs.trends
    # The rows of `whiten` turn covariances and basis values into resolved and trend errors.
    inverse = cholesky.invert_lower(runs.factor)
    whiten = block_diag(inverse, np.linalg.pinv(trend.factor))
    whiten[n:, :n] = -trend.directions.T @ inverse
    whiten[:, :n] *= prior.variance
    signs = np.where(np.arange(len(whiten)) < n, -1.0, 1.0)

    features = [_root(np.vstack([p.features(p.prepare(Z)), p.basis])) for p in pieces]
    products = np.prod([each @ each.T for each in features], axis=0)
    terms = (whiten.T * signs) @ whiten * products
    if _EPSILON * np.linalg.norm(terms) <= _PRECISION * (left + terms.sum()):
        return float(left + terms.sum())
    # Forming the products squared the condition number, so work with their root.
    root = features[0]
    for each in features[1:]:
        root = _product_root(root, each)
    return max(float(left + signs @ ((whiten @ root) ** 2).sum(axis=1)), 0.0)


def _triangle(features: Array) -> Array:
    return np.transpose(np.linalg.qr(features.T, mode="r"))


def _root(features: Array) -> Array:
    """Return as few columns as have the same inner products between rows."""
    triangle = _triangle(features)
    sizes = np.linalg.norm(triangle, axis=1, keepdims=True)
    left, values, _ = np.linalg.svd(triangle / np.where(sizes > 0, sizes, 1), full_matrices=False)
    return (sizes * left * values)[:, values >= _EPSILON * values[0]]


def _product_root(first: Array, second: Array) -> Array:
    root = first[:, :0]
    for columns in row_blocks(second.shape[1], first.size, 2**22):
        root = _triangle(np.hstack([root, row_kron(first, second[:, columns])]))
    return root
