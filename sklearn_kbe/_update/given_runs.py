"""The update by the runs D, after the boundaries K: section 3.3 of the paper."""

import math
from collections.abc import Iterator, Sequence
from contextlib import nullcontext, suppress
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from .._base.blas import blas_for
from .._base.blocks import BLOCK_ENTRIES, row_blocks
from .._base.typing import Array
from . import cholesky
from .given_boundaries import GivenBoundaries, Points, symmetrised

# Below this many queries, inverting the factor would cost more than it saves.
_MANY_QUERIES = 256


class GivenRuns:
    """The process given boundaries and runs, for outputs that share a Cholesky factor.

    ``table`` (n, P, k) holds the outputs less their known prior mean, and ``basis`` (n, P, p)
    the functions of a trend, whose coefficients come from generalised least squares. ``noise``
    (n,) is added to Var_K[D]. ``rescue`` allows jitter where that is singular. ``known`` may hold
    the factor and the jitter of the first runs, which is then extended.

    ``factor`` (n, n) is L, the Cholesky factor of Var_K[D], and ``weights`` (n, k) are
    ``Var_K[D]⁻¹ (D - E_K[D])``.
    """

    def __init__(
        self,
        given: GivenBoundaries,
        runs: Points,
        table: Array,
        basis: Array,
        noise: Array,
        rescue: bool,
        known: tuple[Array, float] | None = None,
    ) -> None:
        self.given = given
        self.runs = runs
        self.noise = noise
        self.factor, self.jitter = self._factorise(rescue, known)
        # L⁻¹ (D - E_K[D]), and the same for the trend.
        errors = cholesky.solve_lower(self.factor, given.unexplained(runs, table))  # (n, k)
        trend = cholesky.solve_lower(self.factor, given.unexplained(runs, basis))  # (n, p)
        self.coefficients = np.zeros((basis.shape[2], table.shape[2]))  # (p, k)
        self.directions = trend[:, :0]  # (n, p), orthonormal
        self.trend_factor = np.empty((0, 0))  # (p, p): trend = directions @ trend_factor.T
        if trend.size:
            self.directions, self.trend_factor = _orthonormalise(trend)
            explained = self.directions.T @ errors
            self.coefficients = cholesky.solve_lower(self.trend_factor, explained, transposed=True)
            errors = errors - self.directions @ explained
        self.squares = np.einsum("nk,nk->k", errors, errors)  # (k,): Mahalanobis distances, squared
        self.weights = cholesky.solve_lower(self.factor, errors, transposed=True)  # (n, k)

    def moments(
        self, points: Points, known: Array, basis: Array, with_variance: bool
    ) -> tuple[Array, Array]:
        """Return E_{D∪K}, (m, k), and Var_{D∪K}, (m,), which is empty unless it is asked for.

        E_{D∪K}[f(x)]   = E_K[f(x)]   + Cov_K[f(x), D] Var_K[D]⁻¹ (D - E_K[D])       eq. (3.18)
        Var_{D∪K}[f(x)] = Var_K[f(x)] - Cov_K[f(x), D] Var_K[D]⁻¹ Cov_K[D, f(x)]     eq. (3.19)

        A trend adds its estimate to the mean, and the uncertainty of its coefficients to the
        variance. ``known`` (m, P - 1, k) has the outputs at the points' projections.
        """
        m = len(points)
        mean, trend = self._mean_before_runs(points, known, basis)
        variance = self.given.variance(points) if with_variance else np.empty(0)
        for rows in self._blocks(m):
            # σ is applied to the small arrays, and not to the large one between them.
            block = points[rows]
            correlation = self.given.correlation(block, self.runs)  # (rows, n)
            mean[rows] += block.sigma[:, None] * np.dot(correlation, self._scaled_weights)
            if with_variance:
                whitened = self._whiten(correlation, many=m >= _MANY_QUERIES)  # (n, rows)
                trend_root = self._trend_root(whitened, block, trend[rows])  # (p, rows)
                variance[rows] += np.einsum("pm,pm->m", trend_root, trend_root)
                variance[rows] -= block.sigma**2 * np.einsum("nm,nm->m", whitened, whitened)
        return mean, variance

    def joint(self, points: Points, known: Array, basis: Array) -> tuple[Array, Array]:
        """Return E_{D∪K}, (m, k), and Cov_{D∪K}, (m, m).

        Cov_{D∪K}[f(x), f(x')] = Cov_K[f(x), f(x')]
                                 - Cov_K[f(x), D] Var_K[D]⁻¹ Cov_K[D, f(x')]         eq. (3.20)
        """
        mean, trend = self._mean_before_runs(points, known, basis)
        correlation = self.given.correlation(points, self.runs)  # (m, n)
        mean += points.sigma[:, None] * np.dot(correlation, self._scaled_weights)
        whitened = self._whiten(correlation, many=len(points) >= _MANY_QUERIES)  # (n, m)
        trend_root = self._trend_root(whitened, points, trend)  # (p, m)
        whitened *= points.sigma
        covariance = self.given.upper(points)
        left = np.vstack([-whitened, trend_root]).T
        right = np.vstack([whitened, trend_root])
        for rows in row_blocks(len(points), len(points)):
            covariance[rows, rows.start :] += left[rows] @ right[:, rows.start :]
        return mean, symmetrised(covariance)

    def leave_one_out(self, folds: Sequence[Array] = ()) -> tuple[Array, Array]:
        """Return each run less its prediction from the others, (n, k), and its variance, (n,).

        The runs in each of any ``folds`` are left out together. With P the inverse of Var_K[D], a
        fold F has the errors ``P[F, F]⁻¹ weights[F]`` and the covariance ``P[F, F]⁻¹``.
        """
        errors = self.weights / self._precisions[:, None]
        variance = 1 / self._precisions
        if not folds:
            return errors, variance
        inverse = self._precision_root()
        for fold in folds:
            # The cut-off drops any term of the trend that only the fold can estimate.
            root = np.linalg.pinv(inverse[:, fold], rcond=1e-12)
            errors[fold] = root @ (root.T @ self.weights[fold])
            variance[fold] = np.einsum("ij,ij->i", root, root)
        return errors, variance

    def log_likelihood(self, variances: Array) -> float:
        """Return the log density of D given K, with a factor on each output's covariance, (k,)."""
        fit = self.squares / variances + len(self.runs) * np.log(2 * np.pi * variances)
        return float(-0.5 * fit.sum() - len(variances) * np.log(self.factor.diagonal()).sum())

    def log_likelihood_gradient(self, variances: Array) -> tuple[Array, Array]:
        """Return its derivatives in the upper half of Var_K[D], and in ``D - E_K[D]``.

        This is Rasmussen and Williams (2006), eq. 5.9. To save memory it uses up the factor.
        """
        inverse, _ = lapack.dpotri(self.factor, lower=True, overwrite_c=True)
        del self.factor
        roots = self.weights / np.sqrt(variances)
        lower = blas.dsyrk(0.5, roots, -0.5 * len(variances), inverse, lower=True, overwrite_c=True)
        return lower.T, -self.weights / variances

    def _mean_before_runs(self, points: Points, known: Array, basis: Array) -> tuple[Array, Array]:
        """Return E_K with the fitted trend, (m, k), and what K leaves of its basis, (m, p)."""
        trend = self.given.unexplained(points, basis)
        mean = self.given.expectation(points, known)
        mean += np.dot(trend, self.coefficients)
        return mean, trend

    def _blocks(self, m: int) -> Iterator[slice]:
        """Cut queries into even blocks, tall enough for matrix products to run at full speed."""
        height = max(4 * BLOCK_ENTRIES // max(len(self.runs), 1), 512)
        count = max(round(m / height), 1)
        return row_blocks(m, 1, math.ceil(m / count))

    def _matrix(self, points: Points, noise: Array) -> Array:
        matrix = self.given.upper(points)
        matrix.flat[:: len(points) + 1] += noise
        return matrix

    def _factorise(self, rescue: bool, known: tuple[Array, float] | None) -> tuple[Array, float]:
        """Return the Cholesky factor of Var_K[D], and the fraction added to its diagonal."""
        if known is not None:
            factor, jitter = known
            first = len(factor)
            if first == len(self.runs):
                return known
            corner = self._matrix(self.runs[first:], self.noise[first:])
            corner.flat[:: len(corner) + 1] *= 1 + jitter
            cross = self.given.covariance(self.runs[:first], self.runs[first:])
            with suppress(np.linalg.LinAlgError):
                return cholesky.extend(factor, cross, corner), jitter
        return cholesky.factorise(self._matrix(self.runs, self.noise), rescue=rescue)

    def _precision_root(self) -> Array:
        """Return a root of the inverse of Var_K[D], with the trend's directions taken out."""
        inverse = cholesky.invert_lower(self.factor)
        return inverse - self.directions @ (self.directions.T @ inverse)

    @cached_property
    def _precisions(self) -> Array:
        """The diagonal of that inverse, (n,). Several steps need it, and it costs n³."""
        root = self._precision_root()
        return np.einsum("ij,ij->j", root, root)

    @cached_property
    def _scaled_weights(self) -> Array:
        return self.runs.sigma[:, None] * self.weights

    @cached_property
    def _scaled_inverse(self) -> Array:
        return np.ascontiguousarray(cholesky.invert_lower(self.factor) * self.runs.sigma)

    @cached_property
    def _trend_inverse(self) -> Array:
        return cholesky.invert_lower(self.trend_factor)

    def _whiten(self, correlation: Array, *, many: bool) -> Array:
        """Return ``L⁻¹ Cov_K[D, f(x)] / σ(x)``, (n, m), from the correlations (m, n)."""
        n = len(self.runs)
        if not many:
            # scipy's threads would fight numpy's, which go on spinning. One query wakes none.
            with blas_for(n) if len(correlation) > 1 else nullcontext():
                return cholesky.solve_lower(self.factor, (correlation * self.runs.sigma).T)
        # numpy's product frees the GIL, as scipy's solver does not. Five panels skip the zeros.
        whitened = np.empty((n, len(correlation)))
        for rows in row_blocks(n, 1, max(32, math.ceil(n / 5))):
            used = slice(rows.stop)
            np.matmul(self._scaled_inverse[rows, used], correlation[:, used].T, out=whitened[rows])
        return whitened

    def _trend_root(self, whitened: Array, points: Points, trend: Array) -> Array:
        """Return a root of the covariance that the uncertain coefficients add, (p, m)."""
        if not len(self.trend_factor):
            return np.empty((0, len(points)))
        errors = np.dot(self._trend_inverse, trend.T)
        errors -= np.dot(self.directions.T, whitened) * points.sigma
        return errors * (points.sigma > 0)


def _orthonormalise(trend: Array) -> tuple[Array, Array]:
    """Return Q (n, p) and the transpose of R (p, p), where ``trend = Q R``."""
    # numpy's wrapper would take ten times as long as the work.
    packed, reflectors, _, _ = lapack.dgeqrf(trend)
    count = len(reflectors)
    directions = lapack.dorgqr(packed[:, :count], reflectors)[0]
    upper = packed[:count]
    for column in range(count - 1):
        upper[column + 1 :, column] = 0
    # At very long lengths the boundaries explain a basis function to the last digit.
    upper.flat[:: len(upper) + 1] += upper.diagonal() == 0
    return directions, upper.T
