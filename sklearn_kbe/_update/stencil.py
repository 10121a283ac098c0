"""Slopes as observations of the process.

A run's slope along one input is taken as that of the parabola through the run and two *steps*
beside it. That is a linear combination of values, so the paper's update holds for it as it stands,
whatever the kernel and the boundaries. Its error falls as the square of the step.

There are n runs and s slopes. The M = n + 2 s *points* are the runs, and then each slope's two
steps. The N = n + s *observations* are the runs, and then the slopes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from .._base.typing import Array
from .given_boundaries import GivenBoundaries, Points, symmetrised

# Differences magnify a covariance's round-off. So each point's variance grows by this share.
_GUARD = 1e-13


@dataclass(frozen=True)
class Stencil:
    """The linear map from values at the points to the observations."""

    n_runs: int
    run: Array  # (s,): which run each slope is at
    offsets: Array  # (s, 2): from it to its steps, in shares of the input's range

    @classmethod
    def without_slopes(cls, n_runs: int) -> "Stencil":
        return cls(n_runs, np.empty(0, dtype=int), np.empty((0, 2)))

    @property
    def n_slopes(self) -> int:
        return len(self.run)

    @cached_property
    def weights(self) -> Array:
        """Those on each step's rise from its run, (s, 2)."""
        a, b = self.offsets.T
        return np.column_stack([b / a, -a / b]) / (b - a)[:, None]

    def observe(self, values: Array) -> Array:
        """Return the observations, (N, ...), of some values at the points, (M, ...)."""
        return _times(self._matrix, values) if self.n_slopes else values

    def at_points(self, weights: Array) -> Array:
        """Return weights on the observations, (N, ...), as weights on the points, (M, ...)."""
        return _times(self._transposed, weights) if self.n_slopes else weights

    def upper(self, given: GivenBoundaries, points: Points) -> Array:
        """Return the observations' covariance, (N, N); only its upper half need be set."""
        matrix = given.upper(points)
        if not self.n_slopes:
            return matrix
        # A kernel's nugget is noise in the runs' values, and has no slope.
        nugget = given.nugget(points)
        np.fill_diagonal(matrix, (matrix.diagonal() - nugget) * (1 + _GUARD))
        matrix = self.observe(self.observe(symmetrised(matrix)).T)
        runs = np.arange(self.n_runs)
        matrix[runs, runs] += nugget[runs]
        return matrix

    def vjp(
        self,
        given: GivenBoundaries,
        points: Points,
        d_upper: Array,
        d_log_sigma: Array,
        d_weights: Array,
    ) -> tuple[Array, Array | float]:
        """Do as ``given.vjp`` does, but with ``d_upper`` as the cotangent of this ``upper``."""
        if not self.n_slopes:
            return given.vjp(points, d_upper, d_log_sigma, d_weights)
        d_points = np.triu(self.at_points(self.at_points(symmetrised(d_upper.copy())).T))
        np.fill_diagonal(d_points, d_points.diagonal() * (1 + _GUARD))
        d_nugget = -d_points.diagonal()
        d_nugget[: self.n_runs] += d_upper.diagonal()[: self.n_runs]
        d_theta, d_covariates = given.vjp(points, d_points, d_log_sigma, d_weights)
        return d_theta + given.nugget_vjp(points, d_nugget), d_covariates

    def of_each_run(self) -> list[Array]:
        """Return each run's observations: its value first, and then its slopes."""
        runs = np.append(np.arange(self.n_runs), self.run)
        return np.split(runs.argsort(kind="stable"), np.bincount(runs).cumsum()[:-1])

    @cached_property
    def _matrix(self) -> csr_array:
        n, s = self.n_runs, self.n_slopes
        slopes = n + np.arange(s)
        rows = np.concatenate([np.arange(n), slopes, slopes.repeat(2)])
        columns = np.concatenate([np.arange(n), self.run, n + np.arange(2 * s)])
        entries = np.concatenate([np.ones(n), -self.weights.sum(axis=1), self.weights.ravel()])
        return csr_array((entries, (rows, columns)), shape=(n + s, n + 2 * s))

    @cached_property
    def _transposed(self) -> csr_array:
        return self._matrix.T.tocsr()


def _times(matrix: csr_array, array: Array) -> Array:
    flat = array.reshape(len(array), array[0].size)
    return np.asarray(matrix @ flat).reshape(matrix.shape[0], *array.shape[1:])
