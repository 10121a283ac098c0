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
from .stencil import Stencil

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
    points: Points  # the runs, and any steps that stand for their slopes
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
            mean[rows] += self._moved_by_runs(block, self.given.correlation(block, self.points))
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
            correlation = self.given.correlation(block, self.points)  # (rows, [M], n)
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
        height = max(4 * BLOCK_ENTRIES // max(self.points.sigma.size, 1), _LEAST_HEIGHT)
        count = max(round(len(points) / height), 1)
        return row_blocks(len(points), 1, math.ceil(len(points) / count))

    def _whiten(self, correlation: Array, n_queries: int) -> Array:
        """Return ``L⁻¹ Cov_K[D, f(x)] / σ(x)`` from the correlations, for some of the queries."""
        *_, n, n_points = self._scaled_inverse.shape
        if n_queries < _MANY_QUERIES or n < n_points:
            return each_times(self._scaled_inverse, correlation)
        # Five panels skip most of the triangle's zeros.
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
        flat = directions.reshape(*directions.shape[:-3], -1, directions.shape[-1])
        along = each_times(flat, whitened)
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

    With a ``stencil``, D has the runs' slopes too. The table and the basis then have a row for each
    of its points, and the noise, the factor and the weights one for each of its observations.
    """

    given: GivenBoundaries

    def __init__(
        self,
        given: GivenBoundaries,
        points: Points,
        table: Array,
        basis: Array,
        noise: Array,
        rescue: bool,
        known: tuple[Array, float] | None = None,
        sites: Sites | None = None,
        stencil: Stencil | None = None,
    ) -> None:
        self.given = given
        self.points = points
        self.stencil = stencil = stencil or Stencil.without_slopes(len(points))
        self.runs = points[: stencil.n_runs]
        self.noise = noise[: stencil.n_runs]
        self.sites = sites
        unexplained = stencil.observe(given.unexplained(points, table))
        if sites is not None:
            noise = noise + sites.variances
            unexplained = unexplained + sites.shifts[:, None]
        self.factor, self.jitter = self._factorise(noise, rescue, known)
        n, k = unexplained.shape
        *_, p, t = basis.shape
        # L⁻¹ (D - E_K[D]), and the same for the trends.
        errors = cholesky.solve_lower(self.factor, unexplained)  # (n, k)
        left = stencil.observe(unexplained_terms(given, points, basis)).reshape(n, p * t)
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
        correlation = self.given.correlation(points, self.points)  # (m, n)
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
        errors, variance = self._left_out
        if self.sites is not None:
            errors = errors - self.sites.shifts[: len(errors), None]
            noise = self.sites.variances[: len(errors), None]
            variance = np.maximum(variance - noise, 1e-12 * variance)
        return errors, variance

    def log_likelihood(self, variances: Array) -> float:
        """Return the log density of D given K, with a factor on each output's covariance, (k,)."""
        fit = self.squares / variances + len(self.weights) * np.log(2 * np.pi * variances)
        total = -0.5 * fit.sum() - len(variances) * np.log(self.factor.diagonal()).sum()
        return float(total if self.sites is None else total + self.sites.log_ratio)

    @property
    def dof(self) -> float:
        """How many observations there are to estimate a variance from."""
        return len(self.weights) if self.sites is None else self.sites.dof

    def log_likelihood_gradient(self, variances: Array) -> tuple[Array, Array]:
        """Return its derivatives in the upper half of Var_K[D], and in ``D - E_K[D]``.

        This is Rasmussen and Williams (2006), eq. 5.9. To save memory it uses up the factor.
        """
        inverse, _ = lapack.dpotri(self.factor, lower=True, overwrite_c=True)
        del self.factor
        roots = self.weights / np.sqrt(variances)
        lower = blas.dsyrk(0.5, roots, -0.5 * len(variances), inverse, lower=True, overwrite_c=True)
        return lower.T, -self.weights / variances

    def _factorise(
        self, noise: Array, rescue: bool, known: tuple[Array, float] | None
    ) -> tuple[Array, float]:
        """Return the Cholesky factor of Var_K[D], and the fraction added to its diagonal."""
        if known is not None:
            factor, jitter = known
            first = len(factor)
            if first == len(noise):
                return known
            corner = _with_noise(self.given.upper(self.runs[first:]), noise[first:])
            corner.flat[:: len(corner) + 1] *= 1 + jitter
            cross = self.given.covariance(self.runs[:first], self.runs[first:])
            with suppress(np.linalg.LinAlgError):
                return cholesky.extend(factor, cross, corner), jitter
        matrix = _with_noise(self.stencil.upper(self.given, self.points), noise)
        return cholesky.factorise(matrix, rescue=rescue)

    def _outputs_of(self, trend: int) -> slice:
        return slice(None) if len(self.trends) == 1 else slice(trend, trend + 1)

    @cached_property
    def _left_out(self) -> tuple[Array, Array]:
        """The errors, (n, k), and variances, (n, t), of runs left out with their slopes."""
        inverse = cholesky.invert_lower(self.factor)
        errors = np.empty((len(self.runs), self.weights.shape[1]))
        variances = np.empty((len(self.runs), len(self.trends)))
        for j, (directions, _) in enumerate(self.trends):
            own = self._outputs_of(j)
            # A root of Var_K[D]⁻¹, with the trend's directions taken out.
            root = inverse - directions @ (directions.T @ inverse)
            if not self.stencil.n_slopes:
                precisions = np.einsum("ij,ij->j", root, root)
                errors[:, own] = self.weights[:, own] / precisions[:, None]
                variances[:, j] = 1 / precisions
                continue
            for run, block in enumerate(self.stencil.of_each_run()):
                # The inverse of a block of that is the block's covariance given all the rest.
                factor, _ = cholesky.factorise(root[:, block].T @ root[:, block], rescue=True)
                first = cholesky.solve(factor, np.eye(len(block), 1))[:, 0]
                errors[run, own] = first @ self.weights[block, own]
                variances[run, j] = first[0]
        return errors, variances

    @cached_property
    def _scaled_weights(self) -> Array:
        return _scaled_weights_of(self)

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
            covariances = self.stencil.observe((correlation * self.points.sigma).T)
            return cholesky.solve_lower(self.factor, covariances).T


class RunsStack(Update):
    """Several processes given the same runs. Any that has fewer outputs repeats its last."""

    def __init__(self, members: list[GivenRuns]) -> None:
        self._members = members
        self.given = given = PriorStack([each.given for each in members])
        self.points = given.stacked([each.points for each in members])
        self.coefficients = side_by_side([each.coefficients for each in members])

    @cached_property
    def _scaled_weights(self) -> Array:
        return side_by_side(list(map(_scaled_weights_of, self._members)), axis=0)

    @cached_property
    def _scaled_inverse(self) -> Array:
        return np.array(list(map(_scaled_inverse_of, self._members)))

    @cached_property
    def _trend_matrices(self) -> tuple[Array, Array]:
        directions, inverses = zip(*(each._trend_matrices for each in self._members), strict=True)
        return side_by_side(directions, axis=1), side_by_side(inverses)


def _with_noise(matrix: Array, noise: Array) -> Array:
    matrix.flat[:: len(matrix) + 1] += noise
    return matrix


def _scaled_weights_of(given_runs: GivenRuns) -> Array:
    return given_runs.stencil.at_points(given_runs.weights).T * given_runs.points.sigma


def _scaled_inverse_of(given_runs: GivenRuns) -> Array:
    inverse = cholesky.invert_lower(given_runs.factor)
    return given_runs.stencil.at_points(inverse.T).T * given_runs.points.sigma


def unexplained_terms(given: AtPoints, points: Points, basis: Array) -> Array:
    """Return what K leaves of each term of each trend, (m, [M], p, t)."""
    *others, p, t = basis.shape
    left = given.unexplained(points, basis.reshape(*others, p * t))
    return left.reshape(*left.shape[:-1], p, t)
