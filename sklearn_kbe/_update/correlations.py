"""Stationary correlation functions of unit length."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .._base.typing import Array

MATERN_ORDERS = (0.5, 1.5, 2.5)
# |a - b|^2 by a matrix product is wrong by eps * |a|^2, so far points use differences.
_PRODUCT_LIMIT = 32.0
_SAFE_EXPONENT = 300.0
# Below this many differences, setting up the product takes longer than taking them.
_FEW_DIFFERENCES = 2**15
# A series is faster than expm1 with at least so many rows on each side, and at most so many terms.
_SERIES_SIZE = 48
_SERIES = np.cumprod(2 / np.arange(1, _SERIES_SIZE + 1))  # 2^k / k!
# The largest |ab| at which each term from the second on is lost in the round-off of the first.
_NEGLIGIBLE = (np.finfo(float).eps * _SERIES[0] / _SERIES[1:]) ** (1 / np.arange(1, _SERIES_SIZE))


class Offsets(NamedTuple):
    """Some points, measured from a knot."""

    values: Array  # (m, d)
    log_correlation: Array  # (m,): with the knot


class Stationary(ABC):
    """A correlation that depends only on the difference of two points.

    A has shape (m, d) and B has shape (n, d); matrices and their cotangents have shape (m, n).
    """

    @abstractmethod
    def matrix(self, A: Array, B: Array) -> Array:
        """Return the correlation of each row of A with each row of B."""

    @abstractmethod
    def vjp(self, A: Array, B: Array, cotangent: Array) -> Array:
        """Differentiate ``sum(cotangent * log(matrix(A, B)))`` with respect to A."""


class Correlation(Stationary):
    """A correlation ``r(h)`` along one input, multiplied over the columns of a point.

    Only such a product can be conditioned on a boundary in closed form.
    """

    @abstractmethod
    def log(self, h: Array) -> Array:
        """Return ``log r(h)``."""

    @abstractmethod
    def slope(self, h: Array) -> Array:
        """Return the derivative of ``log r(h)``, taken as zero at a kink."""

    def log_matrix(self, A: Array, B: Array) -> Array:
        """Return the log correlation of each row of A with each row of B."""
        total = np.zeros((len(A), len(B)))
        for a, b in zip(A.T, B.T, strict=True):
            total += self.log(a[:, None] - b)
        return total

    def matrix(self, A: Array, B: Array) -> Array:
        logs = self.log_matrix(A, B)
        return np.exp(logs, out=logs)

    def vjp(self, A: Array, B: Array, cotangent: Array) -> Array:
        gradient = np.empty(A.shape)
        for i, (a, b) in enumerate(zip(A.T, B.T, strict=True)):
            gradient[:, i] = np.einsum("ij,ij->i", cotangent, self.slope(a[:, None] - b))
        return gradient

    def from_knot(self, offsets: Array) -> Offsets:
        return Offsets(offsets, self.log(offsets).sum(axis=1))

    def conditioned(self, a: Offsets, b: Offsets) -> Array:
        """Return ``R(a, b) = r(a - b) - r(a) r(b)``, eq. (3.12): what the knot leaves."""
        # Written in r - 1, which keeps its digits near the knot and at long lengths.
        gap_a = np.expm1(a.log_correlation)
        gap_b = np.expm1(b.log_correlation)
        left = np.expm1(self.log_matrix(a.values, b.values))
        left -= np.multiply.outer(gap_a, 1 + gap_b)
        left -= gap_b
        return left


def _squares(A: Array) -> Array:
    """Return each row's squared norm."""
    return np.einsum("...j,...j->...", A, A)


def _square_distances(A: Array, B: Array, factor: float) -> Array:
    """Return ``factor * |a - b|^2``, by a matrix product where that is faster and as accurate.

    Its round-off may then have either sign. A and B may have a first axis of members.
    """
    *members, m, d = A.shape
    n = B.shape[-2]
    if A.size * n > _FEW_DIFFERENCES:
        a = _squares(A)
        b = _squares(B)
        if max(a.max(), b.max()) <= _PRODUCT_LIMIT:
            left = np.empty((*members, d + 2, m))
            right = np.empty((*members, d + 2, n))
            left[..., :d, :] = A.swapaxes(-1, -2)
            left[..., d, :] = a
            left[..., d + 1, :] = 1
            right[..., :d, :] = -2 * factor * B.swapaxes(-1, -2)
            right[..., d, :] = factor
            right[..., d + 1, :] = factor * b
            return left.swapaxes(-1, -2) @ right
    if members:
        squares = np.empty((*members, m, n))
        for i in range(len(A)):
            cdist(A[i], B[i], "sqeuclidean", out=squares[i])
    else:
        squares = cdist(A, B, "sqeuclidean")
    squares *= factor
    return squares


def _powers(a: Array, count: int) -> Array:
    """Return ``exp(-a^2) a^k``, with a row for each k from 1 to count."""
    powers = np.empty((count, len(a)))
    powers[0] = a * np.exp(-a * a)
    done = 1
    while done < count:
        more = min(done, count - done)
        np.multiply(powers[:more], a, out=powers[done : done + more])
        done += more
        a = a * a
    return powers


@dataclass(frozen=True)
class Gaussian(Correlation):
    """``exp(-h^2)``, eq. (2.3)."""

    def log(self, h: Array) -> Array:
        return -h * h

    def slope(self, h: Array) -> Array:
        return -2 * h

    def matrix(self, A: Array, B: Array) -> Array:
        logs = _square_distances(A, B, -1.0)
        return np.exp(logs, out=logs)

    def log_matrix(self, A: Array, B: Array) -> Array:
        distances = cdist(A, B, "sqeuclidean")
        return np.negative(distances, out=distances)

    def vjp(self, A: Array, B: Array, cotangent: Array) -> Array:
        if np.abs(A).max(initial=0) > _PRODUCT_LIMIT:
            return super().vjp(A, B, cotangent)
        return 2 * (cotangent @ B - A * cotangent.sum(axis=1)[:, None])

    def conditioned(self, a: Offsets, b: Offsets) -> Array:
        A, B = a.values, b.values
        largest_a = -a.log_correlation.min(initial=0)
        largest_b = -b.log_correlation.min(initial=0)
        if max(largest_a, largest_b) > _SAFE_EXPONENT:
            return super().conditioned(a, b)
        # r(a) r(b) (exp(2ab) - 1) is accurate on both sides of the knot.
        if A.shape[1] == 1 and min(len(A), len(B)) >= _SERIES_SIZE:
            # Its power series is a matrix product, which halves the time of a large prediction.
            count = 1 + _NEGLIGIBLE.searchsorted((largest_a * largest_b) ** 0.5)
            if count < _SERIES_SIZE:
                powers = _powers(np.concatenate([A[:, 0], B[:, 0]]), count)
                return powers[:, : len(A)].T @ (_SERIES[:count, None] * powers[:, len(A) :])
        left = np.dot(2 * A, B.T)
        np.expm1(left, out=left)
        left *= np.exp(a.log_correlation)[:, None]
        left *= np.exp(b.log_correlation)
        return left


@dataclass(frozen=True)
class Matern(Correlation):
    """The Matérn correlation with ``nu`` of 0.5, 1.5 or 2.5."""

    nu: float

    def __post_init__(self) -> None:
        if self.nu not in MATERN_ORDERS:
            raise ValueError(f"nu must be one of {MATERN_ORDERS}; got {self.nu!r}.")

    def log(self, h: Array) -> Array:
        s = np.abs(h)
        s *= (2 * self.nu) ** 0.5
        if self.nu == 0.5:
            return -s
        return np.log1p(s if self.nu == 1.5 else s * (1 + s / 3)) - s

    def matrix(self, A: Array, B: Array) -> Array:
        rate = (2 * self.nu) ** 0.5
        # Each input's a - b is the product [a, 1] [1, -b], which is quicker than broadcasting.
        lefts = np.ones((A.shape[1], len(A), 2))
        lefts[:, :, 0] = rate * A.T
        rights = np.ones((B.shape[1], 2, len(B)))
        rights[:, 1] = -rate * B.T
        exponent = np.zeros((len(A), len(B)))
        polynomial = np.ones(exponent.shape)
        s = np.empty(exponent.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            for left, right in zip(lefts, rights, strict=True):
                np.abs(np.dot(left, right, out=s), out=s)
                exponent -= s
                if self.nu == 2.5:
                    s *= s * (1 / 3) + 1
                if self.nu > 0.5:
                    s += 1
                    polynomial *= s
        # One exponential and no logarithm, unless the polynomial may have overflowed.
        if exponent.min(initial=0) < -_SAFE_EXPONENT:
            return super().matrix(A, B)
        polynomial *= np.exp(exponent, out=exponent)
        return polynomial

    def slope(self, h: Array) -> Array:
        if self.nu == 0.5:
            return -np.sign(h)
        s = np.abs(h)
        s *= (2 * self.nu) ** 0.5
        if self.nu == 1.5:
            return -3 * h / (1 + s)
        return -5 * h / (3 + s * s / (1 + s))


@dataclass(frozen=True)
class RadialMatern52(Stationary):
    """Matérn 5/2 in the joint distance."""

    def matrix(self, A: Array, B: Array) -> Array:
        # (1 + s + s²/3) exp(-s), with no third array.
        result = _square_distances(A, B, 5.0)
        s = np.sqrt(np.abs(result, out=result))
        result *= 1 / 3
        result += s
        result += 1
        result *= np.exp(np.negative(s, out=s), out=s)
        return result

    def vjp(self, A: Array, B: Array, cotangent: Array) -> Array:
        squares = np.abs(_square_distances(A, B, 5.0))
        return 2.5 * Gaussian().vjp(A, B, cotangent / (3 + squares / (1 + np.sqrt(squares))))


@dataclass(frozen=True)
class RadialCauchy(Stationary):
    """``1 / (1 + |h|^2 / 2)`` in the joint distance: a mixture of Gaussians of all lengths."""

    def matrix(self, A: Array, B: Array) -> Array:
        squares = _square_distances(A, B, 0.5)
        squares += 1
        return np.divide(1, squares, out=squares)

    def vjp(self, A: Array, B: Array, cotangent: Array) -> Array:
        return 0.5 * Gaussian().vjp(A, B, cotangent * self.matrix(A, B))


@dataclass(frozen=True)
class PowerExponential(Correlation):
    """``exp(-|h|^power)``."""

    power: float

    def log(self, h: Array) -> Array:
        return -(np.abs(h) ** self.power)

    def slope(self, h: Array) -> Array:
        return np.divide(self.power * self.log(h), h, out=np.zeros(h.shape), where=h != 0)
