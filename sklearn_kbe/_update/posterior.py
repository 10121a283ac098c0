"""The update by the runs, after the boundaries (paper, sequential Bayes linear update)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array
from . import cholesky
from .blocks import BLOCK_ENTRIES, row_blocks
from .covariance import Covariance, Points
from .products import symmetrised

# Below this many queries, inverting the factor would cost more than it saves.
_MANY_QUERIES = 256
_PANELS = 5


@dataclass
class Solution:
    """Generalised least squares for the trend, and weights for what is left.

    With the whitened basis ``L^-1 H = directions @ trend_factor.T``.
    """

    weights: Array
    coefficients: Array
    errors: Array
    directions: Array
    trend_factor: Array


def solve_runs(factor: Array, adjusted: Array, n_outputs: int) -> Solution:
    """Solve for runs whose adjusted outputs are followed by their adjusted basis."""
    whitened = cholesky.solve_lower(factor, adjusted)
    errors, basis = whitened[:, :n_outputs], whitened[:, n_outputs:]
    coefficients = np.zeros((basis.shape[1], n_outputs))
    directions, upper = basis[:, :0], np.empty((0, 0))
    if basis.size:
        directions, upper = np.linalg.qr(basis)
        # At very long lengths the boundaries explain a basis function to the last digit.
        upper[np.diag_indices_from(upper)] += upper.diagonal() == 0
        explained = directions.T @ errors
        coefficients = cholesky.solve_lower(upper.T, explained, transposed=True)
        errors = errors - directions @ explained
    weights = cholesky.solve_lower(factor, errors, transposed=True)
    return Solution(weights, coefficients, errors, directions, upper.T)


class Posterior:
    """The process given boundaries and runs, for outputs that share a factorisation.

    Queries come with their own ``adjusted`` rows, in which the unknown output counts
    as zero, so that the output columns hold ``-E_K[f]``.
    """

    def __init__(
        self, covariance: Covariance, runs: Points, factor: Array, adjusted: Array, n_outputs: int
    ) -> None:
        self.covariance, self.runs, self.factor = covariance, runs, factor
        self.adjusted, self.n_outputs = adjusted, n_outputs
        self.solution = solve_runs(factor, adjusted, n_outputs)
        self._weights = runs.scale[:, None] * self.solution.weights

    def moments(
        self, points: Points, adjusted: Array, with_variance: bool
    ) -> tuple[Array, Array | None]:
        """Return the means and, if asked, the variance, which may be just below zero."""
        mean = np.empty((len(points), self.n_outputs))
        variance = self.covariance.diag(points) if with_variance else None
        # Matrix products need some height to run at full speed, and to outweigh their set-up.
        entries = max(3 * BLOCK_ENTRIES, 192 * len(self.runs))
        for rows in row_blocks(len(points), len(self.runs), entries):
            block = points[rows]
            unscaled = self.covariance.unscaled(block, self.runs)
            mean[rows] = np.dot(unscaled, self._weights)
            if variance is not None:
                whitened = self._whiten(unscaled, many=len(points) >= _MANY_QUERIES)
                trend = self._trend_errors(whitened, block, adjusted[rows])
                variance[rows] += np.einsum("ij,ij->j", trend, trend)
                variance[rows] -= block.scale**2 * np.einsum("ij,ij->j", whitened, whitened)
        mean *= points.scale[:, None]
        return mean + self.prior_mean(adjusted), variance

    def prior_mean(self, adjusted: Array) -> Array:
        """Return E_K[f], with the trend at its estimate."""
        k = self.n_outputs
        return adjusted[:, k:] @ self.solution.coefficients - adjusted[:, :k]

    def joint_covariance(self, points: Points, adjusted: Array) -> Array:
        """Return the covariance matrix of some points."""
        whitened = self._whiten(self.covariance.unscaled(points, self.runs), many=False)
        trend = self._trend_errors(whitened, points, adjusted)
        whitened *= points.scale
        matrix = symmetrised(self.covariance.upper(points))
        matrix -= whitened.T @ whitened
        if len(trend):
            matrix += trend.T @ trend
        return matrix

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return each run's error when it is left out, and that error's variance."""
        inverse = cholesky.invert_lower(self.factor)
        directions = self.solution.directions
        inverse = inverse - directions @ (directions.T @ inverse)
        precision = np.einsum("ij,ij->j", inverse, inverse)
        return self.solution.weights / precision[:, None], 1 / precision

    @cached_property
    def _inverse(self) -> Array:
        return np.ascontiguousarray(cholesky.invert_lower(self.factor) * self.runs.scale)

    def _whiten(self, unscaled: Array, *, many: bool) -> Array:
        if not many:
            return cholesky.solve_lower(self.factor, (unscaled * self.runs.scale).T)
        # numpy's product frees the GIL, as scipy's solver does not. Panels skip the zeros.
        n_runs = len(self.runs)
        whitened = np.empty((n_runs, len(unscaled)))
        for rows in row_blocks(n_runs, 1, max(64, -(-n_runs // _PANELS))):
            used = slice(rows.stop)
            np.matmul(self._inverse[rows, used], unscaled[:, used].T, out=whitened[rows])
        return whitened

    def _trend_errors(self, whitened: Array, points: Points, adjusted: Array) -> Array:
        """Return a root of the covariance that the uncertain coefficients add."""
        solution = self.solution
        if not len(solution.trend_factor):
            return np.empty((0, len(points)))
        basis = cholesky.solve_lower(solution.trend_factor, adjusted[:, self.n_outputs :].T)
        errors = basis - (solution.directions.T @ whitened) * points.scale
        return errors * (points.scale > 0)
