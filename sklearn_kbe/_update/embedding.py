"""Maps of each input on its own to a coordinate of unit correlation length, and a log amplitude.

``parameters`` has a column for each input, and its first row is the log correlation length.
``apply`` returns the coordinates and log amplitudes of some points, each of shape (m, d).
``slopes`` returns their derivatives in Z, and ``jacobian`` those in each row of the parameters,
of shape (rows, m, d). A log amplitude of None is zero everywhere. Coordinates are stored by
columns, since numpy is several times as fast along long columns as along short rows.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._base.typing import Array


@dataclass(frozen=True)
class Scaling:
    """Centre each input and divide it by its correlation length."""

    origin: Array

    def apply(self, parameters: Array, Z: Array) -> tuple[Array, None]:
        return np.subtract(Z, self.origin, order="F") * np.exp(-parameters[0]), None

    def slopes(self, parameters: Array, Z: Array) -> tuple[Array, None]:
        return np.broadcast_to(np.exp(-parameters[0]), Z.shape), None

    def jacobian(self, parameters: Array, Z: Array) -> tuple[Array, None]:
        return -self.apply(parameters, Z)[0][None], None

    def select(self, columns: Array) -> "Scaling":
        return Scaling(self.origin[columns])


@dataclass(frozen=True)
class Warping:
    """Its parameters are the logs of the length, the warp and any amplitude.

    The warp and the log amplitude are both built from one curve over ``t`` in [-1/2, 1/2],
    ``log(1 + k t) / c`` with ``k = 2 tanh(c / 2)``. It rises by one, and its slope falls by a
    factor of ``exp(c)``. Rates and sizes tend to act through logarithms and powers, and this
    is their shape.

    The amplitude is a linear function raised to ``power``. Outside the domain the warp
    goes on in a straight line, and the amplitude flattens within a factor of e. Where
    ``rounding`` is not zero, positions are rounded to that fraction of the width.
    """

    origin: Array
    width: Array
    power: float = np.inf
    rounding: float = 0.0

    @classmethod
    def over(cls, domain: Array, power: float = np.inf) -> "Warping":
        """Return the embedding for a domain of shape (d, 2)."""
        return cls(domain.mean(axis=1), domain[:, 1] - domain[:, 0], power)

    def apply(self, parameters: Array, Z: Array) -> tuple[Array, Array | None]:
        t, beyond = self._positions(Z)
        is_beyond = np.count_nonzero(beyond) > 0
        U = _curve(parameters[1], t)
        if is_beyond:
            U = U + _curve_slope(parameters[1], t) * beyond
        U = U * np.exp(-parameters[0])
        if len(parameters) == 2:
            return U, None
        amplitude = parameters[2]
        c = amplitude / self.power
        logs = amplitude * _curve(c, t)
        if is_beyond:
            logs += np.tanh(amplitude * _curve_slope(c, t) * beyond)
        return U, logs

    def slopes(self, parameters: Array, Z: Array) -> tuple[Array, Array | None]:
        t, beyond = self._positions(Z)
        U_slopes = _curve_slope(parameters[1], t) * np.exp(-parameters[0]) / self.width
        if len(parameters) == 2:
            return U_slopes, None
        amplitude = parameters[2]
        growth = amplitude * _curve_slope(amplitude / self.power, t)
        return U_slopes, growth * (1 - np.tanh(growth * beyond) ** 2) / self.width

    def jacobian(self, parameters: Array, Z: Array) -> tuple[Array, Array | None]:
        t, beyond = self._positions(Z)
        U_slopes = np.zeros((len(parameters), *Z.shape))
        value, slope, d_value, d_slope = _curve_with_derivatives(parameters[1], t)
        U_slopes[0] = -value - slope * beyond
        U_slopes[1] = d_value + d_slope * beyond
        U_slopes *= np.exp(-parameters[0])
        if len(parameters) == 2:
            return U_slopes, None
        amplitude = parameters[2]
        c = amplitude / self.power
        value, slope, d_value, d_slope = _curve_with_derivatives(c, t)
        flattening = (1 - np.tanh(amplitude * slope * beyond) ** 2) * beyond
        log_slopes = np.zeros(U_slopes.shape)
        log_slopes[2] = value + c * d_value + flattening * (slope + c * d_slope)
        return U_slopes, log_slopes

    def select(self, columns: Array) -> "Warping":
        return replace(self, origin=self.origin[columns], width=self.width[columns])

    def _positions(self, Z: Array) -> tuple[Array, Array]:
        """Return t within the domain, and how far beyond it each point lies."""
        t = np.subtract(Z, self.origin, order="F")
        t /= self.width
        if self.rounding:
            t = np.rint(t / self.rounding) * self.rounding
        inside = np.maximum(t, -0.5)
        np.minimum(inside, 0.5, out=inside)
        t -= inside
        return inside, t


def _curve(c: Array, t: Array) -> Array:
    if not np.count_nonzero(c):
        return t
    c, k = _bend(c)
    return np.log1p(k * t) / c


def _curve_slope(c: Array, t: Array) -> Array:
    if not np.count_nonzero(c):
        return np.ones(c.shape)
    c, k = _bend(c)
    return k / c / (1 + k * t)


def _curve_with_derivatives(c: Array, t: Array) -> tuple[Array, Array, Array, Array]:
    """Return the curve and its slope in t, and then their derivatives in c."""
    if not np.count_nonzero(c):
        return t, np.ones(c.shape), -0.5 * t * t, -t
    c, k = _bend(c)
    rise = k * t
    base = 1 + rise
    value = np.log1p(rise) / c
    slope = k / c / base
    change = (1 - k**2 / 4) * t / base
    # For a nearly straight curve the difference would cancel, and its limit is as accurate.
    d_value = np.where(np.abs(c) < 1e-7, -0.5 * t * t, (change - value) / c)
    return value, slope, d_value, slope * (1 / np.sinh(c) - 1 / c - change)


def _bend(c: Array) -> tuple[Array, Array]:
    """Return c and k. The first is nudged, so that a straight input divides by no zero."""
    c = c + 1e-100
    return c, 2 * np.tanh(c / 2)
