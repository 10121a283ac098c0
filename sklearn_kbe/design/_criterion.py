"""The mean variance that a design leaves."""

from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from .._box import Box, BoxBounds
from .._exceptions import warn
from .._limits import check_limit
from .._parameters import check_count
from .._typing import Array
from .._update import cholesky
from .._update.blocks import row_blocks
from .._update.likelihood import Observations
from .._update.products import row_kron
from ._pieces import basis_table, split
from ._quadrature import FINE
from ._space import Space

_PRECISION = 1e-8
_EPSILON = np.finfo(float).eps


def v_criterion(
    emulator: Any, X: ArrayLike, bounds: BoxBounds, *, grid: int | None = None
) -> float:
    """Return the mean variance that is left after running a design.

    The hyperparameters are taken as known, and no boundary function is needed. With
    several outputs, the result is the mean over them.

    Parameters
    ----------
    emulator : KnownBoundaryGPRegressor
        Supplies the kernel and the boundaries. Once it is fitted, its runs count too.
    X : array-like of shape (n_points, n_features)
        The design. It may have no rows.
    bounds : array-like of shape (n_features, 2) or mapping
        The (low, high) of each input, or a mapping from names to them.
    grid : int, default=None
        Average over a grid with this many evenly spaced levels of each input, ends
        included. None averages over the whole box, uniformly in raw units.

    Returns
    -------
    variance : float
        In the units of y squared. The paper's trace is this times the grid's size.
    """
    box = Box.of(bounds)
    space, grid = Space(emulator, box), check_grid(grid)
    rows = np.empty((0, len(box))) if np.shape(X)[:1] == (0,) else box.rows(X)
    problem = space.problem
    check_limit("max_runs", problem.settings.max_runs, len(problem.runs) + len(rows), "runs")
    variances = problem.scales.total**2
    for i, part in enumerate(problem.parts):
        variances[part.outputs] *= _mean_variance(space, i, rows, grid)
    return float(variances.mean())


def check_grid(grid: Any) -> int | None:
    return None if grid is None else check_count("grid", grid, 2)


def _with_design(space: Space, i: int, X: Array) -> Observations:
    """Return one part's runs and the design's, with the trend's basis as their table."""
    problem = space.problem
    part, old, Z = problem.parts[i], problem.observations[i], problem.inputs.transform(X)
    for surface in part.geometry.surfaces:
        off = ~surface.is_near(X, Z)
        X, Z = X[off], Z[off]
    both = np.vstack([problem.runs.X[part.support], X])
    problem.mean.check_estimable(both)
    alpha, none = np.full(len(X), np.median(problem.settings.alpha)), np.zeros(len(X))
    noise, relative = (none, alpha) if problem.settings.kernel is None else (alpha, none)
    noise, relative = np.append(old.noise, noise), np.append(old.relative_noise, relative)
    table = basis_table(space, part.geometry, both)
    return Observations(np.vstack([old.Z, Z]), table, 0, noise, relative)


def _mean_variance(space: Space, i: int, X: Array, grid: int | None) -> float:
    form, geometry = space.form, space.problem.parts[i].geometry
    pieces, data = split(space, geometry, grid, FINE), _with_design(space, i, X)
    if not all(piece.resolved for piece in pieces):
        warn(
            "v_criterion is only an estimate here: the boundaries tie too many inputs together, "
            "or the correlation is too short, for its quadrature to be exact."
        )
    prior = form.variance * prod(piece.mean_variance for piece in pieces)
    prior += form.nugget * prod(piece.off_boundary for piece in pieces)
    n = len(data.Z)
    if not n:
        return prior

    covariance = geometry.covariance(form)
    points = covariance.prepare(data.Z)
    factor, _ = cholesky.factorise(data.matrix(covariance, points), rescue=True)
    # The rows of `whiten` turn covariances and basis values into resolved and trend errors.
    inverse = cholesky.invert_lower(factor)
    directions, upper = np.linalg.qr(inverse @ covariance.adjust(points, data.table))
    whiten = block_diag(inverse, np.linalg.pinv(upper.T))
    whiten[n:, :n] = -directions.T @ inverse
    whiten[:, :n] *= form.variance
    signs = np.where(np.arange(len(whiten)) < n, -1.0, 1.0)

    features = [_root(np.vstack([p.features(p.prepare(data.Z)), p.basis])) for p in pieces]
    products = np.prod([each @ each.T for each in features], axis=0)
    terms = (whiten.T * signs) @ whiten * products
    if _EPSILON * np.linalg.norm(terms) <= _PRECISION * (prior + terms.sum()):
        return float(prior + terms.sum())
    # Forming the products squared the condition number, so work with their root.
    root = features[0]
    for each in features[1:]:
        root = _product_root(root, each)
    return max(float(prior + signs @ ((whiten @ root) ** 2).sum(axis=1)), 0.0)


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
