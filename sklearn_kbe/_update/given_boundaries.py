"""A prior given the boundaries: the interface in the middle of the package.

For some points it gives the weights on their projections, and the covariance that is left.
``product`` implements it as the paper does, and ``blend`` for any kernel. The likelihood, the
update by the runs, the draws and the diagnostics know nothing else of either.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._base.blocks import row_blocks
from .._base.typing import Array

# What an implementation precomputes: arrays with a row for each point, or lists, dicts or named
# tuples of them.
State: TypeAlias = Any


@dataclass
class Points:
    """Points in the kernel's coordinates, prepared for one ``GivenBoundaries``."""

    Z: Array  # (m, d)
    sigma: Array  # (m, [M]): σ(x), a factor of the standard deviation that is zero on a boundary
    weights: Array  # (m, [M], P - 1): on the projections, in E_K
    state: State = None
    # Where this is a list, ``upper`` may leave in it what ``vjp`` would compute again.
    kept: list[Any] | None = None

    def __len__(self) -> int:
        return len(self.sigma)

    def __getitem__(self, rows: slice | Array) -> "Points":
        if isinstance(rows, slice) and rows.indices(len(self)) == (0, len(self), 1):
            return self
        return Points(self.Z[rows], self.sigma[rows], self.weights[rows], _take(self.state, rows))


def _take(state: State, rows: slice | Array) -> State:
    if isinstance(state, list):
        return [_take(part, rows) for part in state]
    if isinstance(state, tuple):
        return type(state)(*(_take(part, rows) for part in state))
    if isinstance(state, dict):
        return {name: _take(part, rows) for name, part in state.items()}
    return None if state is None else state[rows]


class AtPoints(ABC):
    """What a prediction needs of a prior given the boundaries, or of a stack of such priors.

    A *table* has shape (m, P, functions), and holds some functions at each projection of each
    point. A blend's kernel may depend on a point's ``covariates``, (m, P + a). They are the mean of
    the standardised outputs at each projection, and then each approximation at the point itself.
    """

    @abstractmethod
    def prepare(self, Z: Array, covariates: Array | None = None) -> Points:
        """Precompute what the other methods need of some points."""

    def expectation(self, a: Points, known: Array) -> Array:
        """Return E_K of some functions, less their prior mean, with shape (m, functions).

        ``known`` (m, P - 1, functions) is their table without the points themselves.

        ``E_K[f(x)] - E[f(x)] = Σ weight × Δf(projection)``. This is eq. (3.8) for one boundary,
        eq. (3.25) for two perpendicular ones, and eq. (3.31) for two parallel ones.
        """
        return np.einsum("m...p,mp...f->m...f", a.weights, known)

    def unexplained(self, a: Points, table: Array) -> Array:
        """Return ``f - E_K[f]`` for each function in a table."""
        return table[:, 0] - self.expectation(a, table[:, 1:])

    @abstractmethod
    def correlation(self, a: Points, b: Points) -> Array:
        """Return R: the covariance over σ(x) σ(x'), with shape (m, n)."""

    @abstractmethod
    def variance(self, a: Points) -> Array:
        """Return Var_K, nugget included, with shape (m,)."""


class GivenBoundaries(AtPoints):
    """A prior adjusted by whatever boundaries K there are, which may be none."""

    singular = False  # whether parallel boundaries are too close to be told apart

    def covariance(self, a: Points, b: Points) -> Array:
        """Return Cov_K between two sets of points, with shape (m, n) and no nugget.

        ``Cov_K[f(x), f(x')] = σ(x) σ(x') R(x, x')``. This is eq. (3.11) for one boundary,
        eq. (3.27) for two perpendicular ones, and eq. (3.32) for two parallel ones.
        """
        matrix = self.correlation(a, b)
        matrix *= a.sigma[:, None]
        matrix *= b.sigma
        return matrix

    @abstractmethod
    def upper(self, a: Points) -> Array:
        """Return the covariance matrix, nugget included; only its upper half need be set."""

    def nugget(self, a: Points) -> Array:
        """Return what ``upper(a)`` has on its diagonal beyond ``covariance(a, a)``, (m,)."""
        return np.zeros(len(a))

    def nugget_vjp(self, a: Points, cotangent: Array) -> Array | float:
        """Return the derivative of ``cotangent @ nugget(a)`` in ``theta``."""
        return 0.0

    @abstractmethod
    def vjp(
        self, a: Points, d_upper: Array, d_log_sigma: Array, d_weights: Array
    ) -> tuple[Array, Array | float]:
        """Return the derivatives in ``theta``, and in the ``covariates``.

        The cotangents are those of ``upper(a)`` (m, m), ``log(a.sigma)`` (m,) and ``a.weights``
        (m, P - 1). ``d_upper`` is symmetric, but with zeros in place of its lower half.
        """

    @abstractmethod
    def slopes(
        self, a: Points, b: Points, coefficients: Array, d_weights: Array | None = None
    ) -> tuple[Array, Array | float]:
        """Differentiate ``covariance(a, b) @ coefficients + sum(d_weights * a.weights)``.

        The results are in ``a.Z``, (m, d), and in the ``covariates``. The
        coefficients have shape (n,); a product kernel also takes (m, n), a row for each point.
        """


def symmetrised(upper: Array) -> Array:
    """Overwrite a matrix's lower triangle with its upper one."""
    # A narrow panel stays in the cache while it is transposed.
    for rows in row_blocks(len(upper), 1, 64):
        upper[rows, : rows.start] = upper[: rows.start, rows].T
        corner = upper[rows, rows]
        np.copyto(corner, corner.T, where=np.tri(len(corner), dtype=bool))
    return upper
