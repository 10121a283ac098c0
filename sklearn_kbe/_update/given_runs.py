"""The update by the runs D, after the boundaries K: section 3.3 of the paper."""

import math
from abc import ABC, abstractmethod
from contextlib import nullcontext, suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from .._base.blas import blas_for
from .._base.blocks import BLOCK_ENTRIES, row_blocks
from .._base.typing import Array
from . import cholesky
from .censoring import Sites
from .given_boundaries import AtPoints, GivenBoundaries, Points, symmetrised
from .member_axis import each_times, side_by_side
from .prior_stack import PriorStack

# Below this many queries, inverting the factor would cost more than it saves.
_MANY_QUERIES = 256
_LEAST_HEIGHT = 256


class WhitenedTrend(NamedTuple):
    """A trend's terms at the runs, given K and times L⁻¹, as ``directions @ factor.T``."""

    directions: Array  # (n, p), orthonormal
    factor: Array  # (p, p), lower triangular

    @classmethod
    def of(cls, terms: Array) -> "WhitenedTrend":
        if not terms.size:
            return cls(terms[:, :0], np.empty((0, 0)))
        # numpy's QR would take ten times as long as the work.
        packed, reflectors, _, _ = lapack.dgeqrf(terms)
        count = len(reflectors)
        directions = lapack.dorgqr(packed[:, :count], reflectors)[0]
        upper = packed[:count]
        for column in range(count - 1):
            upper[column + 1 :, column] = 0
        # At very long lengths the boundaries explain a basis function to the last digit.
        upper.flat[:: len(upper) + 1] += upper.diagonal() == 0
        return cls(directions, upper.T)


class Update(ABC):
    """The prediction at new points, by one process or by a stack of them.

    A trend has p terms. Either all k outputs have the same ones, or each has its own, so the number
    t of trends is 1 or k.
    """

    given: AtPoints
    runs: Points
    coefficients: Array  # ([M], p, k): the trend's

    def mean(self, points: Points, known: Array, basis: Array) -> Array:
        """Return E_{D∪K}, (m, [M], k).

        E_{D∪K}[f(x)] = E_K[f(x)] + Cov_K[f(x), D] Var_K[D]⁻¹ (D - E_K[D])           eq. (3.18)

        A trend adds its estimate. ``known`` (m, P - 1, [M], k) has the outputs at the points'
        projections, and ``basis`` (m, P, [M], p, t) the trend's terms.
        """
        mean, _ = self._mean_before_runs(points, known, basis)
        for rows in self._blocks(points):
            block = points[rows]
            mean[rows] += self._moved_by_runs(block, self.given.correlation(block, self.runs))
        return mean

    def moments(self, points: Points, known: Array, basis: Array) -> tuple[Array, Array]:
        """Return that mean, and Var_{D∪K}, (m, [M], t).

        Var_{D∪K}[f(x)] = Var_K[f(x)] - Cov_K[f(x), D] Var_K[D]⁻¹ Cov_K[D, f(x)]     eq. (3.19)

        A trend adds the uncertainty of its coefficients.
        """
        mean, trend = self._mean_before_runs(points, known, basis)
        left = self.given.variance(points)  # (m, [M])
        variance = np.empty((*left.shape, basis.shape[-1]), order="F")
        for rows in self._blocks(points):
            block = points[rows]
            correlation = self.given.correlation(block, self.runs)  # (rows, [M], n)
            mean[rows] += self._moved_by_runs(block, correlation)
            whitened = self._whiten(correlation, len(points))  # (rows, [M], n)
            left[rows] -= block.sigma**2 * np.einsum("...n,...n->...", whitened, whitened)
            root = self._trend_root(whitened, block, trend[rows])
            np.einsum("...pt,...pt->...t", root, root, out=variance[rows])
        variance += left[..., None]
        return mean, variance

    @property
    @abstractmethod
    def _scaled_weights(self) -> Array:
        """Each run's σ times its ``Var_K[D]⁻¹ (D - E_K[D])``, ([M], k, n)."""

    @property
    @abstractmethod
    def _scaled_inverse(self) -> Array:
        """L⁻¹, with each run's column times its σ, ([M], n, n)."""

    @property
    @abstractmethod
    def _trend_matrices(self) -> tuple[Array, Array]:
        """The trends' directions, ([M], p, t, n), and their factors' inverses, ([M], p, p, t)."""

    def _mean_before_runs(self, points: Points, known: Array, basis: Array) -> tuple[Array, Array]:
        """Return E_K with the fitted trend, and what K leaves of its basis, (m, [M], p, t)."""
        trend = unexplained_terms(self.given, points, basis)
        mean = self.given.expectation(points, known)
        mean += np.einsum("m...pk,...pk->m...k", trend, self.coefficients)
        return mean, trend

    def _moved_by_runs(self, points: Points, correlation: Array) -> Array:
        # σ is applied to the small arrays, and not to the large one between them.
        return points.sigma[..., None] * each_times(self._scaled_weights, correlation)

    def _blocks(self, points: Points) -> list[slice]:
        """Cut queries into even blocks, tall enough for matrix products to run at full speed."""
        height = max(4 * BLOCK_ENTRIES // max(self.runs.sigma.size, 1), _LEAST_HEIGHT)
        count = max(round(len(points) / height), 1)
        return row_blocks(len(points), 1, math.ceil(len(points) / count))

    def _whiten(self, correlation: Array, n_queries: int) -> Array:
        """Return ``L⁻¹ Cov_K[D, f(x)] / σ(x)`` from the correlations, for some of the queries."""
        if n_queries < _MANY_QUERIES:
            return each_times(self._scaled_inverse, correlation)
        # Five panels skip most of the triangle's zeros.
        n = len(self.runs)
        columns = correlation.T.swapaxes(0, -2)  # ([M], n, m)
        whitened = np.empty(columns.shape)
        for rows in row_blocks(n, 1, max(32, math.ceil(n / 5))):
            panel = self._scaled_inverse[..., rows, : rows.stop]
            np.matmul(panel, columns[..., : rows.stop, :], out=whitened[..., rows, :])
        return whitened.swapaxes(0, -2).T

    def _trend_root(self, whitened: Array, points: Points, trend: Array) -> Array:
        """Return a root of the covariance that the uncertain coefficients add, (m, [M], p, t)."""
        directions, inverses = self._trend_matrices
        if not inverses.size:
            return trend[..., :0, :]
        root = np.einsum("...qpt,m...pt->m...qt", inverses, trend)
        along = each_times(directions.reshape(*directions.shape[:-3], -1, len(self.runs)), whitened)
        sigma = points.sigma[..., None, None]
        root -= sigma * along.reshape(root.shape)
        root *= sigma > 0
        return root


class GivenRuns(Update):
    """The process given boundaries and runs, for outputs that share a Cholesky factor.

    ``table`` (n, P, k) holds the outputs less their known prior mean, and ``basis`` (n, P, p, t)
    the functions of a trend, whose coefficients come from generalised least squares. ``noise``
    (n,) is added to Var_K[D]. ``rescue`` allows jitter where that is singular. ``known`` may hold
    the factor and the jitter of the first runs, which is then extended. Any ``sites`` stand for the
    runs that are inequalities.

    ``factor`` (n, n) is L, the Cholesky factor of Var_K[D], and ``weights`` (n, k) are
    ``Var_K[D]⁻¹ (D - E_K[D])``.
    """

    given: GivenBoundaries

    def __init__(
        self,
        given: GivenBoundaries,
        runs: Points,
        table: Array,
        basis: Array,
        noise: Array,
        rescue: bool,
        known: tuple[Array, float] | None = None,
        sites: Sites | None = None,
    ) -> None:
        self.given = given
        self.runs = runs
        self.noise = noise
        self.sites = sites
        unexplained = given.unexplained(runs, table)
        if sites is not None:
            noise = noise + sites.variances
            unexplained = unexplained + sites.shifts[:, None]
        self.factor, self.jitter = self._factorise(noise, rescue, known)
        n, _, p, t = basis.shape
        k = table.shape[2]
        # L⁻¹ (D - E_K[D]), and the same for the trends.
        errors = cholesky.solve_lower(self.factor, unexplained)  # (n, k)
        left = unexplained_terms(given, runs, basis).reshape(n, p * t)
        terms = cholesky.solve_lower(self.factor, left).reshape(n, p, t)
        self.trends = [WhitenedTrend.of(terms[:, :, j]) for j in range(t)]
        self.coefficients = np.zeros((p, k))
        if terms.size:
            for j, (directions, factor) in enumerate(self.trends):
                own = self._outputs_of(j)
                explained = directions.T @ errors[:, own]
                self.coefficients[:, own] = cholesky.solve_lower(factor, explained, transposed=True)
                errors[:, own] -= directions @ explained
        self.squares = np.einsum("nk,nk->k", errors, errors)  # (k,): Mahalanobis distances, squared
        self.weights = cholesky.solve_lower(self.factor, errors, transposed=True)  # (n, k)

    def trend_at(self, basis: Array) -> Array:
        """Return the fitted trend, (m, P, k), from its terms at some projections, (m, P, p, t)."""
        if len(self.trends) == 1:
            return basis[..., 0] @ self.coefficients
        return np.einsum("...pk,pk->...k", basis, self.coefficients)

    def joint(self, points: Points, known: Array, basis: Array) -> tuple[Array, Array, Array]:
        """Return E_{D∪K}, (m, k), the Cov_{D∪K} that all outputs have, (m, m), and roots of more.

        Cov_{D∪K}[f(x), f(x')] = Cov_K[f(x), f(x')]
                                 - Cov_K[f(x), D] Var_K[D]⁻¹ Cov_K[D, f(x')]         eq. (3.20)

        The roots, (m, p, k), are those of the outputs' own trends, and none if they share one.
        """
        m = len(points)
        mean, trend = self._mean_before_runs(points, known, basis)
        correlation = self.given.correlation(points, self.runs)  # (m, n)
        mean += self._moved_by_runs(points, correlation)
        whitened = self._whiten(correlation, m)  # (m, n)
        roots = self._trend_root(whitened, points, trend)  # (m, p, t)
        shared = roots[:, :0, 0]
        if len(self.trends) == 1:
            shared, roots = roots[:, :, 0], roots[:, :0]
        whitened *= points.sigma[:, None]
        covariance = self.given.upper(points)
        left = np.hstack([-whitened, shared])
        right = np.hstack([whitened, shared]).T
        for rows in row_blocks(m, m):
            covariance[rows, rows.start :] += left[rows] @ right[:, rows.start :]
        return mean, symmetrised(covariance), roots

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return each run less its prediction from the others, (n, k), and its variance, (n, t)."""
        errors = self.weights / self._precisions
        variance = 1 / self._precisions
        if self.sites is not None:
            errors -= self.sites.shifts[:, None]
            variance = np.maximum(variance - self.sites.variances[:, None], 1e-12 * variance)
        return errors, variance

    def log_likelihood(self, variances: Array) -> float:
        """Return the log density of D given K, with a factor on each output's covariance, (k,)."""
        fit = self.squares / variances + len(self.runs) * np.log(2 * np.pi * variances)
        total = -0.5 * fit.sum() - len(variances) * np.log(self.factor.diagonal()).sum()
        return float(total if self.sites is None else total + self.sites.log_ratio)

    @property
    def dof(self) -> float:
        """How many runs there are to estimate a variance from."""
        return len(self.runs) if self.sites is None else self.sites.dof

    def log_likelihood_gradient(self, variances: Array) -> tuple[Array, Array]:
        """Return its derivatives in the upper half of Var_K[D], and in ``D - E_K[D]``.

        This is Rasmussen and Williams (2006), eq. 5.9. To save memory it uses up the factor.
        """
        inverse, _ = lapack.dpotri(self.factor, lower=True, overwrite_c=True)
        del self.factor
        roots = self.weights / np.sqrt(variances)
        lower = blas.dsyrk(0.5, roots, -0.5 * len(variances), inverse, lower=True, overwrite_c=True)
        return lower.T, -self.weights / variances

    def _matrix(self, points: Points, noise: Array) -> Array:
        matrix = self.given.upper(points)
        matrix.flat[:: len(points) + 1] += noise
        return matrix

    def _factorise(
        self, noise: Array, rescue: bool, known: tuple[Array, float] | None
    ) -> tuple[Array, float]:
        """Return the Cholesky factor of Var_K[D], and the fraction added to its diagonal."""
        if known is not None:
            factor, jitter = known
            first = len(factor)
            if first == len(self.runs):
                return known
            corner = self._matrix(self.runs[first:], noise[first:])
            corner.flat[:: len(corner) + 1] *= 1 + jitter
            cross = self.given.covariance(self.runs[:first], self.runs[first:])
            with suppress(np.linalg.LinAlgError):
                return cholesky.extend(factor, cross, corner), jitter
        return cholesky.factorise(self._matrix(self.runs, noise), rescue=rescue)

    def _outputs_of(self, trend: int) -> slice:
        return slice(None) if len(self.trends) == 1 else slice(trend, trend + 1)

    @cached_property
    def _precisions(self) -> Array:
        """The diagonal of Var_K[D]⁻¹, with each trend's directions taken out, (n, t)."""
        inverse = cholesky.invert_lower(self.factor)
        roots = (inverse - each.directions @ (each.directions.T @ inverse) for each in self.trends)
        return np.array([np.einsum("ij,ij->j", root, root) for root in roots]).T

    @cached_property
    def _scaled_weights(self) -> Array:
        return self.weights.T * self.runs.sigma

    @cached_property
    def _scaled_inverse(self) -> Array:
        return np.ascontiguousarray(_scaled_inverse_of(self))

    @cached_property
    def _trend_matrices(self) -> tuple[Array, Array]:
        directions = np.stack([each.directions.T for each in self.trends], axis=1)
        inverses = np.stack([cholesky.invert_lower(each.factor) for each in self.trends], axis=2)
        return np.ascontiguousarray(directions), inverses

    def _whiten(self, correlation: Array, n_queries: int) -> Array:
        # numpy's product frees the GIL, as scipy's solver does not, but the inverse costs n³.
        if n_queries >= _MANY_QUERIES:
            return super()._whiten(correlation, n_queries)
        # scipy's threads would fight numpy's, which go on spinning. One query wakes none.
        with blas_for(len(self.runs)) if n_queries > 1 else nullcontext():
            return cholesky.solve_lower(self.factor, (correlation * self.runs.sigma).T).T


class RunsStack(Update):
    """Several processes given the same runs. Any that has fewer outputs repeats its last."""

    def __init__(self, members: list[GivenRuns]) -> None:
        self._members = members
        self.given = given = PriorStack([each.given for each in members])
        self.runs = given.stacked([each.runs for each in members])
        self.coefficients = side_by_side([each.coefficients for each in members])

    @cached_property
    def _scaled_weights(self) -> Array:
        return side_by_side([each.weights.T * each.runs.sigma for each in self._members], axis=0)

    @cached_property
    def _scaled_inverse(self) -> Array:
        return np.array(list(map(_scaled_inverse_of, self._members)))

    @cached_property
    def _trend_matrices(self) -> tuple[Array, Array]:
        directions, inverses = zip(*(each._trend_matrices for each in self._members), strict=True)
        return side_by_side(directions, axis=1), side_by_side(inverses)


def _scaled_inverse_of(given_runs: GivenRuns) -> Array:
    return cholesky.invert_lower(given_runs.factor) * given_runs.runs.sigma


def unexplained_terms(given: AtPoints, points: Points, basis: Array) -> Array:
    """Return what K leaves of each term of each trend, (m, [M], p, t)."""
    *others, p, t = basis.shape
    left = given.unexplained(points, basis.reshape(*others, p * t))
    return left.reshape(*left.shape[:-1], p, t)
