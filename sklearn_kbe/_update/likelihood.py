"""The likelihood of the runs given the boundaries, and its gradient."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas, lapack

from .._typing import Array
from . import cholesky
from .covariance import Covariance, Points, Seeds
from .posterior import solve_runs

# Keeps the estimated variance of an exactly explained output above zero.
_VARIANCE_FLOOR = 1e-20


@dataclass(frozen=True)
class Observations:
    """Runs of the outputs that share one factorisation, in the kernel's units."""

    Z: Array
    table: Array
    n_outputs: int
    noise: Array
    relative_noise: Array  # as a fraction of the prior variance

    def __getitem__(self, rows: Array | slice) -> "Observations":
        return replace(
            self,
            Z=self.Z[rows],
            table=self.table[rows],
            noise=self.noise[rows],
            relative_noise=self.relative_noise[rows],
        )

    def matrix(self, covariance: Covariance, points: Points) -> Array:
        """Return the upper half of Var_K[D], noise included."""
        matrix = covariance.upper(points)
        matrix.flat[:: len(points) + 1] += self.noise + self.relative_noise * points.scale**2
        return matrix


@dataclass
class Evidence:
    """A log likelihood, its gradient, and the factor on each output's variance."""

    value: float
    gradient: Array
    variances: Array


def log_likelihood(
    covariance: Covariance, data: Observations, *, gradient: bool, profile: bool, rescue: bool
) -> Evidence:
    """Evaluate the likelihood with the trend's coefficients at their best values.

    With ``profile``, so is a factor on each output's variance.
    """
    n, k = len(data.Z), data.n_outputs
    variances = np.ones(k)
    points = covariance.prepare(data.Z)
    points.kept = [] if gradient else None
    factor = cholesky.factorise_in_place(data.matrix(covariance, points))
    if factor is None:
        points.kept = None
        factor, _ = cholesky.factorise(data.matrix(covariance, points), rescue=rescue)
    solution = solve_runs(factor, covariance.adjust(points, data.table), k)

    squares = np.einsum("ik,ik->k", solution.errors, solution.errors)
    if profile and n > len(solution.coefficients):
        squares = squares + n * _VARIANCE_FLOOR
        variances = squares / n
    value = -0.5 * (squares / variances + n * np.log(2 * np.pi * variances)).sum()
    value -= k * np.log(factor.diagonal()).sum()
    if not gradient:
        return Evidence(float(value), np.empty(0), variances)

    # Rasmussen and Williams (2006), eq. 5.9, pulled back through the kernel in blocks.
    weights = solution.weights / variances
    inverse, _ = lapack.dpotri(factor, lower=True, overwrite_c=True)
    roots = solution.weights / np.sqrt(variances)
    on_matrix = blas.dsyrk(0.5, roots, -0.5 * k, inverse, lower=True, overwrite_c=True).T
    seeds = Seeds(
        matrix=on_matrix,
        adjusted=np.hstack([-weights, weights @ solution.coefficients.T]),
        log_scale=2 * on_matrix.diagonal() * data.relative_noise * points.scale**2,
    )
    return Evidence(float(value), covariance.pull_theta(points, data.table, seeds), variances)
