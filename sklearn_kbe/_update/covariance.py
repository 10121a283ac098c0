"""What the posterior and the likelihood ask of a kernel."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from .._typing import Array
from .factors import State


def _take(state: State, rows: slice | Array) -> State:
    if isinstance(state, list):
        return [_take(part, rows) for part in state]
    return None if state is None else state[rows]


@dataclass
class Points:
    """Points in the kernel's coordinates, with what a covariance precomputes for them."""

    Z: Array
    scale: Array  # the prior standard deviation, set to zero on a boundary
    log_amplitudes: Array | None = None
    states: State = None
    # Where this is a list, ``upper`` may leave in it what ``pull_theta`` would compute again.
    kept: list[list[Array]] | None = None

    def __len__(self) -> int:
        return len(self.scale)

    def __getitem__(self, rows: slice | Array) -> "Points":
        return Points(*_take([self.Z, self.scale, self.log_amplitudes, self.states], rows))


@dataclass
class Seeds:
    """Derivatives of a likelihood with respect to what a covariance gave it."""

    matrix: Array  # symmetric, but with zeros in place of its lower half
    adjusted: Array
    log_scale: Array | float


class Covariance(ABC):
    """A prior covariance, given whatever boundaries there are.

    A *table* has shape (points, projections, functions). It holds some functions at
    each projection of each point, starting with the point itself.
    """

    singular = False

    @abstractmethod
    def prepare(self, Z: Array, on_boundary: Array | None = None) -> Points:
        """Precompute what the other methods need of some points."""

    @abstractmethod
    def unscaled(self, a: Points, b: Points) -> Array:
        """Return the cross-covariance, divided by the points' scales."""

    @abstractmethod
    def diag(self, a: Points) -> Array:
        """Return the variances, nugget included."""

    @abstractmethod
    def upper(self, a: Points) -> Array:
        """Return the covariance matrix, nugget included; only its upper half is set."""

    @abstractmethod
    def adjust(self, a: Points, table: Array) -> Array:
        """Return what the boundaries leave unexplained of each function in a table."""

    @abstractmethod
    def pull_theta(self, a: Points, table: Array, seeds: Seeds) -> Array:
        """Differentiate the likelihood of some runs with respect to ``theta``."""

    @abstractmethod
    def mean_slopes(self, a: Points, b: Points, weights: Array, table: Array | None) -> Array:
        """Differentiate ``cross(a, b) @ weights - adjust(a, table)`` in ``a.Z``.

        The table holds one function, or none, and is taken as constant. A product kernel
        also takes a row of weights for each point.
        """

    def cross(self, a: Points, b: Points) -> Array:
        """Return the cross-covariance, which has no nugget."""
        result = self.unscaled(a, b)
        result *= a.scale[:, None]
        result *= b.scale
        return result
