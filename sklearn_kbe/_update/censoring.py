"""Runs that are only known to lie beyond their values, by expectation propagation.

A *censored* run is an inequality. It is replaced by a *site*: a noisy observation that gives the
process the same mean and variance there as the inequality would, given all the other runs and
sites. See Rasmussen and Williams (2006), section 3.6.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas
from scipy.special import erfcx, log_ndtr

from .._base.typing import Array
from . import cholesky

# A site with this many times the process's variance says nothing. With more, digits would be lost.
_SILENT = 1e6
# An inequality that holds by so many deviations has a silent site.
_SURE = 5.0
# One that fails by more than this is all but an exact run, and the formulas lose their digits.
_HOPELESS = 1e3
_MOST_SWEEPS = 30
# Sweeps end when no run's mean moves by more than this share of its deviation.
_SETTLED = 1e-3


class Sites(NamedTuple):
    """What stands for one output's censored runs. The arrays, (n,), are zero for the others."""

    shifts: Array  # from each run's value to its site's
    variances: Array  # each site's noise
    dof: float  # the best factor on the covariance is the square Mahalanobis distance over this
    log_ratio: float  # the log likelihood with the inequalities, less that with the sites

    @classmethod
    def of(
        cls, matrix: Array, errors: Array, terms: Array, sides: Array, most_variance: float | None
    ) -> "Sites":
        """Find them, given Var_K[D] in its upper half, ``D - E_K[D]`` (n,) and a trend (n, p).

        ``sides`` (n,) is 1 where the process is above a run's value, -1 below, and 0 at it. The
        trend's coefficients take their best values. With ``most_variance``, so does a factor on
        the covariance and the sites' noise.
        """
        n = len(sides)
        censored = np.flatnonzero(sides)
        state = _Sweeping(matrix, errors, terms, sides, most_variance)
        for _ in range(_MOST_SWEEPS):
            moved = state.sweep()
            state.refresh()
            if moved < _SETTLED:
                break
        shifts, variances = np.zeros((2, n))
        shifts[censored] = state.shifts
        variances[censored] = state.variances
        return cls(shifts, variances, state.dof, state.log_ratio())


class _Sweeping:
    """The c censored runs given the others, and their sites so far."""

    def __init__(
        self, matrix: Array, errors: Array, terms: Array, sides: Array, most_variance: float | None
    ) -> None:
        order = np.argsort(sides != 0, kind="stable")
        first = self.n_exact = np.count_nonzero(sides == 0)
        whole = np.triu(matrix) + np.triu(matrix, 1).T
        factor, _ = cholesky.factorise(whole[np.ix_(order, order)], rescue=True)
        # The first column has the errors, and the others the trend's terms.
        columns = np.column_stack([errors, terms])[order]
        self.whitened = cholesky.solve_lower(factor[:first, :first], columns[:first])
        self.left = columns[first:] - factor[first:, :first] @ self.whitened  # (c, 1 + p)
        self.covariance = factor[first:, first:] @ factor[first:, first:].T  # (c, c)
        self.sides = sides[order[first:]]
        self.most_variance = most_variance

        self.shifts = -self.left[:, 0]
        self.variances = _SILENT * self.covariance.diagonal()
        self.refresh()

    def refresh(self) -> None:
        """Factorise again, and estimate the trend and the factor for the sites as they stand."""
        factor, _ = cholesky.factorise(self.covariance + np.diag(self.variances), rescue=True)
        inverse = cholesky.invert_lower(factor)
        self.precision = np.asfortranarray(inverse.T @ inverse)
        columns = self.left.copy()
        columns[:, 0] += self.shifts
        whitened = np.vstack([self.whitened, inverse @ columns])
        coefficients = np.linalg.lstsq(whitened[:, 1:], whitened[:, 0], rcond=None)[0]
        # Each site's value less its mean given the exact runs.
        self.errors = columns[:, 0] - columns[:, 1:] @ coefficients
        residuals = whitened[:, 0] - whitened[:, 1:] @ coefficients
        # The sites' noise takes up some of the squares, and some of the degrees of freedom.
        of_noise = self.variances @ (self.precision @ self.errors) ** 2
        of_process = max(residuals @ residuals - of_noise, 0)
        dof = self.n_exact + (1 - self.variances * self.precision.diagonal()).sum()
        self.factor = 1.0
        if self.most_variance is not None:
            self.factor = min(of_process / dof + 1e-20, self.most_variance)
        self.dof = dof + of_noise / self.factor

    def sweep(self) -> float:
        """Update each site in turn, and return the furthest that a mean has moved."""
        moved = 0.0
        for i, side in enumerate(self.sides.tolist()):
            mean, variance = self._cavity(i)
            std = math.sqrt(self.factor * variance)
            depth = max(side * mean / std, -_HOPELESS)
            old_shift = self.shifts[i]
            old_variance = self.variances[i]
            if depth > _SURE and old_variance > _SILENT / 100 * variance:
                continue
            rise = hazard(depth)
            lost = rise * (rise + depth)  # the share of the variance that the inequality removes
            self.shifts[i] = side * std * (depth + 1 / (rise + depth))
            self.variances[i] = variance * (1 / max(lost, 1 / _SILENT) - 1)

            old_rise = (old_shift - mean) * variance / (variance + old_variance) / std
            new_rise = (self.shifts[i] - mean) * variance / (variance + self.variances[i]) / std
            moved = max(moved, abs(new_rise - old_rise) / (1 + abs(new_rise)))
            self.errors[i] += self.shifts[i] - old_shift
            # Sherman and Morrison's update, for the change on the diagonal.
            column = self.precision[:, i].copy()
            size = (old_variance - self.variances[i]) / (column[i] * (variance + self.variances[i]))
            blas.dger(size, column, column, a=self.precision, overwrite_a=True)
        return moved

    def log_ratio(self) -> float:
        means, variances = np.transpose([self._cavity(i) for i in range(len(self.sides))])
        chances = log_ndtr(self.sides * means / np.sqrt(self.factor * variances))
        totals = self.factor * (variances + self.variances)
        densities = -((self.shifts - means) ** 2 / totals + np.log(2 * np.pi * totals)) / 2
        return float((chances - densities).sum())

    def _cavity(self, i: int) -> tuple[float, float]:
        """Return the mean, from the run's value, and the variance at a run without its own site."""
        total = 1 / float(self.precision[i, i])
        mean = self.shifts[i] - total * (self.precision[:, i] @ self.errors)
        return float(mean), max(total - float(self.variances[i]), 1e-12 * total)


def hazard(depth: Array | float) -> Array:
    """Return the mean of a standard normal, given that it is above ``-depth``."""
    return math.sqrt(2 / math.pi) / erfcx(-depth / math.sqrt(2))
