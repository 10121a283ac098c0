"""Stationary correlation functions of unit length."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from .._typing import Array
from .exponential import exp_in_place

# |a - b|^2 by a matrix product is wrong by eps * |a|^2, so far points use differences.
_PRODUCT_REACH = 32.0
_SAFE_EXPONENT = 300.0
# Below this many differences, setting up the product takes longer than taking them.
_FEW_DIFFERENCES = 2**15
# A power series summed by a matrix product is several times as fast as expm1, within these.
_SERIES_ROWS, _SERIES_TERMS = 61, 96
_ROUND_OFF = 2e-17


class Family(ABC):
    """A correlation ``r(h)`` along one input, multiplied over the columns of a point."""

    @abstractmethod
    def log(self, h: Array) -> Array:
        """Return ``log r(h)``."""

    @abstractmethod
    def slope(self, h: Array) -> Array:
        """Return the derivative of ``log r(h)``, taken as zero at a kink."""

    def over_free_inputs(self) -> "Family":
        """Return the family for the inputs that no boundary fixes, which need no product."""
        return self

    def log_matrix(self, A: Array, B: Array) -> Array:
        """Return the log correlation of each row of A with each row of B."""
        total = np.zeros((len(A), len(B)))
        for a, b in zip(A.T, B.T, strict=True):
            total += self.log(a[:, None] - b)
        return total

    def matrix(self, A: Array, B: Array) -> Array:
        """Return the correlation of each row of A with each row of B."""
        logs = self.log_matrix(A, B)
        return np.exp(logs, out=logs)

    def pull(self, A: Array, B: Array, seed: Array) -> Array:
        """Differentiate ``sum(seed * log_matrix(A, B))`` with respect to A."""
        gradient = np.empty(A.shape)
        for i, (a, b) in enumerate(zip(A.T, B.T, strict=True)):
            gradient[:, i] = np.einsum("ij,ij->i", seed, self.slope(a[:, None] - b))
        return gradient

    def conditioned(self, A: Array, B: Array) -> Array:
        """Return ``r(a - b) - r(a) r(b)``: what a knot at the origin leaves."""
        # Written in r - 1, which keeps its digits near the knot and at long lengths.
        gap_a = np.expm1(self.log(A).sum(axis=1))
        gap_b = np.expm1(self.log(B).sum(axis=1))
        left = np.expm1(self.log_matrix(A, B))
        left -= np.multiply.outer(gap_a, 1 + gap_b)
        left -= gap_b
        return left


def _squares(A: Array) -> Array:
    return np.einsum("ij,ij->i", A, A)


def _series_length(reach: float) -> int:
    """Return how many terms of ``exp(x) - 1`` give every digit, for ``|x| <= reach``."""
    count, term, total = 1, reach, reach
    while term > _ROUND_OFF * total and count <= _SERIES_TERMS:
        count += 1
        term *= reach / count
        total += term
    return count


def _series(a: Array, count: int) -> Array:
    """Return ``exp(-a^2) (2^(1/2) a)^k / k!^(1/2)``, with a row for each k from 1 to count."""
    terms = np.sqrt(2 / np.arange(1, count + 1))[:, None] * a
    terms[0] *= np.exp(-a * a)
    return np.multiply.accumulate(terms, out=terms)


@dataclass(frozen=True)
class Gaussian(Family):
    """``exp(-h^2)``."""

    def log(self, h: Array) -> Array:
        return -h * h

    def slope(self, h: Array) -> Array:
        return -2 * h

    def matrix(self, A: Array, B: Array) -> Array:
        logs = self._by_product(A, B)
        return super().matrix(A, B) if logs is None else exp_in_place(logs)

    def log_matrix(self, A: Array, B: Array) -> Array:
        distances = cdist(A, B, "sqeuclidean")
        return np.negative(distances, out=distances)

    def _by_product(self, A: Array, B: Array) -> Array | None:
        """Return ``log_matrix`` by a matrix product, where that is faster and as accurate."""
        if A.size * len(B) > _FEW_DIFFERENCES:
            a, b = _squares(A), _squares(B)
            if max(a.max(), b.max()) <= _PRODUCT_REACH:
                width = A.shape[1] + 2
                left, right = np.empty((width, len(A))), np.empty((width, len(B)))
                left[:-2], left[-2], left[-1] = 2 * A.T, a, -1
                right[:-2], right[-2], right[-1] = B.T, -1, b
                return left.T @ right
        return None

    def pull(self, A: Array, B: Array, seed: Array) -> Array:
        if np.abs(A).max(initial=0) > _PRODUCT_REACH:
            return super().pull(A, B, seed)
        return 2 * (seed @ B - A * seed.sum(axis=1)[:, None])

    def conditioned(self, A: Array, B: Array) -> Array:
        a, b = _squares(A), _squares(B)
        if max(a.max(initial=0), b.max(initial=0)) > _SAFE_EXPONENT:
            return super().conditioned(A, B)
        # r(a) r(b) (exp(2ab) - 1) is accurate on both sides of the knot.
        if A.shape[1] == 1 and min(len(A), len(B)) >= _SERIES_ROWS:
            count = _series_length(2 * np.sqrt(a.max() * b.max()))
            if count <= min(len(A), len(B), _SERIES_TERMS):
                return _series(A[:, 0], count).T @ _series(B[:, 0], count)
        left = np.dot(2 * A, B.T)
        np.expm1(left, out=left)
        left *= np.exp(-a)[:, None]
        left *= np.exp(-b)
        return left


@dataclass(frozen=True)
class Matern(Family):
    """The Matérn correlation with ``nu`` of 0.5, 1.5 or 2.5."""

    nu: float

    def log(self, h: Array) -> Array:
        s = np.abs(h)
        s *= (2 * self.nu) ** 0.5
        if self.nu == 0.5:
            return -s
        return np.log1p(s if self.nu == 1.5 else s * (1 + s / 3)) - s

    def matrix(self, A: Array, B: Array) -> Array:
        rate = (2 * self.nu) ** 0.5
        A, B = rate * A, rate * B
        exponent = cdist(A, B, "cityblock")
        if exponent.max(initial=0) > _SAFE_EXPONENT:
            return super().matrix(A / rate, B / rate)
        # One exponential and no logarithm, while the polynomials cannot overflow.
        result = np.exp(np.negative(exponent, out=exponent), out=exponent)
        for a, b in zip(A.T, B.T, strict=True) if self.nu > 0.5 else ():
            s = np.abs(a[:, None] - b)
            if self.nu == 2.5:
                s *= s * (1 / 3) + 1
            s += 1
            result *= s
        return result

    def slope(self, h: Array) -> Array:
        if self.nu == 0.5:
            return -np.sign(h)
        s = np.abs(h)
        s *= (2 * self.nu) ** 0.5
        if self.nu == 1.5:
            return -3 * h / (1 + s)
        return -5 * h / (3 + s * s / (1 + s))


class RadialMatern(Matern):
    """A Matérn 5/2 correlation that is radial over the free inputs."""

    def over_free_inputs(self) -> Family:
        return _Radial(self.nu)


class _Radial(Matern):
    def matrix(self, A: Array, B: Array) -> Array:
        s = cdist(5**0.5 * A, 5**0.5 * B)
        return (1 + s * (1 + s / 3)) * np.exp(-s)

    def pull(self, A: Array, B: Array, seed: Array) -> Array:
        s = cdist(5**0.5 * A, 5**0.5 * B)
        return Gaussian().pull(A, B, 2.5 * seed / (3 + s * s / (1 + s)))


@dataclass(frozen=True)
class PowerExponential(Family):
    """``exp(-|h|^power)``."""

    power: float

    def log(self, h: Array) -> Array:
        return -(np.abs(h) ** self.power)

    def slope(self, h: Array) -> Array:
        return np.divide(self.power * self.log(h), h, out=np.zeros(h.shape), where=h != 0)
