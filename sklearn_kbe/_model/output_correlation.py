"""How the errors of a model's outputs are correlated, in memory that is linear in their number.

The left-out errors show it, but n of them span only n directions, and a new error has others. So
their correlation is shrunk towards a prior one that is smooth wherever the runs are. Two outputs
whose runs have the correlation ρ get ``5ρ / (6 - ρ²)``. That is a sum of odd powers of ρ, so it
is a valid correlation. It is zero for unlike outputs, and turns with an output's sign.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.typing import Array
from .._data.outputs import directions_of, order_of

# The entries to be estimated grow as the square of the outputs, and so does the number of runs that
# the prior counts as. With less, a curve's draws are rougher than its errors.
_ENTRIES_PER_PRIOR_RUN = 12
_MOST_PRIOR_RUNS = 200
_MOST_RANK = 250
_MOST_NEAR = 80
# So much of each variance is independent, which keeps the matrix invertible.
_LEAST_INDEPENDENT = 1e-8


@dataclass(frozen=True)
class OutputCorrelation:
    """The matrix ``factor @ factor.T + diag(independent)``, whose diagonal is one."""

    factor: Array  # (k, r)
    independent: Array  # (k,)

    @classmethod
    def identity(cls, k: int) -> "OutputCorrelation":
        return cls(np.empty((k, 0)), np.ones(k))

    @classmethod
    def of(cls, errors: Array, y: Array) -> "OutputCorrelation":
        """Estimate it from the runs' standardised left-out errors and outputs, each (n, k)."""
        n, k = y.shape
        prior_runs = min(k**2 / _ENTRIES_PER_PRIOR_RUN, _MOST_PRIOR_RUNS)
        shrinkage = prior_runs / (prior_runs + n)
        norms = np.linalg.norm(errors, axis=0)
        sample = (errors / np.where(norms > 0, norms, 1)).T  # (k, n)
        root = np.hstack([np.sqrt(1 - shrinkage) * sample, np.sqrt(shrinkage) * _prior_root(y)])

        variances, axes = np.linalg.eigh(root.T @ root)
        kept = axes[:, variances > _LEAST_INDEPENDENT][:, -_MOST_RANK:]
        factor = root @ (kept * np.sqrt(1 - _LEAST_INDEPENDENT))
        # What the factor leaves of an output's variance is independent of the others.
        return cls(factor, 1 - np.einsum("kr,kr->k", factor, factor))

    @classmethod
    def near(cls, matrix: Array) -> "OutputCorrelation":
        """Return a correlation matrix's leading axes, with what they leave as independent."""
        if len(matrix) < 2:
            return cls.identity(len(matrix))
        variances, axes = np.linalg.eigh(matrix)
        kept = np.flatnonzero(variances > _LEAST_INDEPENDENT)[-_MOST_NEAR:]
        factor = axes[:, kept] * np.sqrt(variances[kept] * (1 - _LEAST_INDEPENDENT))
        return cls(factor, 1 - np.einsum("kr,kr->k", factor, factor))

    @property
    def rank(self) -> int:
        return self.factor.shape[1]

    @cached_property
    def effective_rank(self) -> float:
        """The number of outputs over the mean sum of one's square correlations: from 1 to k."""
        shared = 1 - self.independent
        squares = ((self.factor.T @ self.factor) ** 2).sum() + (1 - shared**2).sum()
        return float(len(shared) ** 2 / squares)

    def select(self, outputs: list[int]) -> "OutputCorrelation":
        if outputs == list(range(len(self.factor))):
            return self
        return OutputCorrelation(self.factor[outputs], self.independent[outputs])

    def matrix(self) -> Array:
        matrix = self.factor @ self.factor.T
        np.fill_diagonal(matrix, 1)
        return matrix

    def leading(self, share: float) -> Array | None:
        """Return unit rows, (k, axes), whose products are nearly the correlation.

        They have the leading axes that hold a share of the variance, and one more on which the rest
        is gathered. There are none if too much of it is independent.
        """
        axes = self.factor[:, ::-1]
        held = np.einsum("kr,kr->r", axes, axes).cumsum() / len(axes)
        count = np.searchsorted(held, share) + 1
        if count > self.rank:
            return None
        axes = axes[:, :count]
        left = np.maximum(1 - np.einsum("kr,kr->k", axes, axes), 0)
        return np.column_stack([axes, np.sqrt(left)])

    def normals(self, shape: tuple[int, ...], rng: np.random.RandomState) -> Array:
        """Return standard normals (..., k) with this correlation."""
        normals = rng.standard_normal(shape)
        if not self.rank:
            return normals
        normals *= np.sqrt(self.independent)
        # The factor's columns are orthogonal, but their signs differ between machines. This is
        # its symmetric root, which does not.
        lengths = np.sqrt(np.einsum("kr,kr->r", self.factor, self.factor))
        normals += rng.standard_normal(shape) @ self.factor / lengths @ self.factor.T
        return normals


def _prior_root(y: Array) -> Array:
    """Return a root of the prior correlation, (k, r), by Cholesky's method with pivots."""
    directions = directions_of(y)  # (k, n)
    order = order_of(y)
    left = np.einsum("kn,kn->k", directions, directions).round()  # zero for a constant output
    root = np.zeros((min(len(left), _MOST_RANK), len(left)))
    for step, column in enumerate(root):
        pivot = order[left[order].round(12).argmax()]
        if left[pivot] < _LEAST_INDEPENDENT:
            return root[:step].T
        likeness = directions @ directions[pivot]
        column[:] = 5 * likeness / (6 - likeness**2) - root[:step, pivot] @ root[:step]
        column /= np.sqrt(left[pivot])
        left -= column**2
    return root.T
