"""The variance that a batch of further runs resolves, and its gradient."""

from functools import reduce
from math import prod

import numpy as np

from .._base.typing import Array
from .._model.emulator import Emulator
from .._update import cholesky
from .._update.knots import all_but_one
from ._pieces import split
from ._quadrature import COARSE
from ._space import Space, product_of

# Noise that the search assumes, relative to the mean variance, to keep its digits.
_STEADYING = 1e-7
# The prior precision of a trend's coefficients: once the runs determine them, and before.
_RIDGES = 1e-12, 1e-4
_STEP = 1e-6


class Resolved:
    """For one group of outputs: ``trace(A^-1 M)``, less the share of the runs so far.

    A is the covariance of the runs, bordered by the trend's basis. M holds the averages
    over the box of products of their covariances with a point. Points are in the unit
    cube of ``Space``, and the result is in units of the prior variance.
    """

    def __init__(self, space: Space, emulator: Emulator, grid: int | None) -> None:
        prior = product_of(emulator)
        self.space = space
        self.projections = emulator.training.projections
        self.given = emulator.given_boundaries
        self.variance = prior.variance
        self.nugget = prior.nugget
        self.pieces = split(space, emulator, grid, COARSE)
        alpha = space.alpha / self.variance
        steadying = _STEADYING * prod(piece.mean_variance for piece in self.pieces)
        self.noise = self.nugget / self.variance + alpha + steadying
        self.points = self.given.prepare(np.empty((0, len(space.box))))
        self.matrix: Array = np.empty((0, 0))
        self.factor: Array = np.empty((0, 0))
        self.products: Array = np.empty((0, 0))
        self.basis: Array = np.empty((0, space.problem.trend.n_terms))
        self.features: list[Array] = [np.empty((0, len(piece.nodes))) for piece in self.pieces]

    def settle(self, X: Array, extra_noise: Array) -> None:
        """Take some raw points as run. ``extra_noise`` is in the kernel's units."""
        Z = self.space.inputs.transform(X)
        points = self.given.prepare(Z)
        corner = self.given.covariance(points, points) / self.variance
        corner.flat[:: len(Z) + 1] += extra_noise / self.variance + self.noise
        cross = self.given.covariance(self.points, points) / self.variance
        self.matrix = np.block([[self.matrix, cross], [cross.T, corner]])
        try:
            self.factor = cholesky.extend(self.factor, cross, corner)
        except np.linalg.LinAlgError:
            self.factor, _ = cholesky.factorise(self.matrix, rescue=True)
        self.basis = np.vstack([self.basis, self.given.unexplained(points, self._table(X))])
        n = len(self.points)
        pairs = zip(self.features, self.pieces, strict=True)
        self.features = [np.vstack([old, piece.features(piece.prepare(Z))]) for old, piece in pairs]
        rows = reduce(np.multiply, [each[n:] @ each.T for each in self.features])
        self.products = np.block([[self.products, rows[:, :n].T], [rows]])
        self.points = self.given.prepare(np.vstack([self.points.Z, Z]))

    def singly(self, unit: Array) -> Array:
        """Return what each point would resolve alone, the trend aside."""
        Z = self._coordinates(unit)
        points = self.given.prepare(Z)
        features = [p.features(p.prepare(Z)) for p in self.pieces]
        cross = self.given.covariance(self.points, points) / self.variance
        weights = cholesky.solve(self.factor, cross)
        pairs = zip(self.features, features, strict=True)
        mixed = reduce(np.multiply, [old @ new.T for old, new in pairs])
        gain = reduce(np.multiply, [(each**2).sum(axis=1) for each in features])
        gain += (weights * (self.products @ weights - 2 * mixed)).sum(axis=0)
        left = self.given.variance(points) - self.nugget
        return gain / (left / self.variance + self.noise - (weights * cross).sum(axis=0))

    def __call__(self, unit: Array) -> tuple[float, Array]:
        """Return what some points resolve together, and its gradient."""
        Z = self._coordinates(unit)
        table = self._table(self.space.from_unit(unit))
        given = self.given
        points = given.prepare(Z)
        n, p = self.basis.shape
        m = len(unit)
        # The moving block holds the new points and then the basis functions.
        basis = given.unexplained(points, table)
        own = given.covariance(points, points) / self.variance + self.noise * np.eye(m)
        corner = np.block([[own, basis], [basis.T, -_RIDGES[n + m < p] * np.eye(p)]])
        cross = np.hstack([given.covariance(self.points, points) / self.variance, self.basis])
        weights = cholesky.solve(self.factor, cross)
        residual = np.vstack([-weights, np.eye(m + p)])
        inverse_rows = np.linalg.solve(corner - cross.T @ weights, residual.T)

        states = [piece.prepare(Z) for piece in self.pieces]
        features = [
            np.vstack([old, piece.features(state), piece.basis])
            for piece, state, old in zip(self.pieces, states, self.features, strict=True)
        ]
        grams = [each[n:] @ each.T for each in features]
        rows = reduce(np.multiply, grams)
        weighted = inverse_rows[:, n:] @ rows
        weighted[:, :n] += inverse_rows[:, :n] @ self.products
        weighted[:, n:] += inverse_rows[:, :n] @ rows[:, :n].T
        resolved = weighted @ residual

        d_matrix = -2 * resolved[:m] @ inverse_rows
        d_matrix[:, :n] -= 2 * cholesky.solve(self.factor, weighted[:m, :n].T).T
        d_old, d_new, d_basis = np.split(d_matrix, [n, n + m], axis=1)
        d_weights = -np.einsum("mnp,mp->mn", table[:, 1:], d_basis) if p else None
        slopes, _ = given.slopes(points, points, d_new / self.variance, d_weights)
        if n:
            slopes += given.slopes(points, self.points, d_old / self.variance)[0]
        others = all_but_one([gram[:m] for gram in grams], 2 * inverse_rows[:m])
        for piece, state, each, cotangent in zip(
            self.pieces, states, features, others, strict=True
        ):
            slopes[:, piece.columns] += piece.vjp(state, cotangent @ each)
        gradient = slopes * self.space.width
        for i, step in enumerate(_STEP * np.eye(unit.shape[1]) if p > 1 else ()):
            after = np.minimum(unit + step, 1)
            before = np.maximum(unit - step, 0)
            tables = [self._table(self.space.from_unit(each)) for each in (after, before)]
            change = given.unexplained(points, tables[0] - tables[1])
            gradient[:, i] += (change * d_basis).sum(axis=1) / (after - before)[:, i]
        return float(np.trace(resolved)), gradient

    def _coordinates(self, unit: Array) -> Array:
        return self.space.Z[0] + unit * self.space.width

    def _table(self, X: Array) -> Array:
        return self.space.problem.basis_table(self.projections, X)


class Objective:
    """The resolved variance over all outputs, each counted on its own scale."""

    def __init__(self, space: Space, grid: int | None, pending: Array) -> None:
        self.parts = [Resolved(space, emulator, grid) for emulator in space.emulators]
        self.counts = [len(emulator.outputs) for emulator in space.emulators]
        for resolved, emulator in zip(self.parts, space.emulators, strict=True):
            X = np.vstack([emulator.training.X, pending])
            resolved.settle(X, np.append(emulator.given_runs.noise, np.zeros(len(pending))))

    def __len__(self) -> int:
        """Return how many points count as run."""
        return len(self.parts[0].points)

    def settle(self, unit: Array) -> None:
        for part in self.parts:
            part.settle(part.space.from_unit(unit), np.zeros(len(unit)))

    def singly(self, unit: Array) -> Array:
        return np.dot(self.counts, [part.singly(unit) for part in self.parts])

    def __call__(self, unit: Array) -> tuple[float, Array]:
        values, gradients = zip(*(part(unit) for part in self.parts), strict=True)
        return float(np.dot(self.counts, values)), np.tensordot(self.counts, gradients, axes=1)
