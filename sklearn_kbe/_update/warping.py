"""The embedding of the adaptive kernel: a warp and an amplitude along each input.

Both are built from one curve over ``t`` in [-1/2, 1/2], ``log(1 + k t) / c`` with
``k = 2 tanh(c / 2)``. It rises by one, and its slope falls by a factor of ``exp(c)``.
Rates and sizes tend to act through logarithms and powers, and this is their shape.
"""

from dataclasses import dataclass

import numpy as np

from .._typing import Array

# Below this, the derivative in c would cancel, and its limit is as accurate.
_FLAT = 1e-7


class _Curve:
    """The curve and its slope in t, with their derivatives in c."""

    def __init__(self, c: Array, t: Array) -> None:
        self.c, self.t = np.where(np.abs(c) < 1e-100, 1e-100, c), t
        self.k = 2 * np.tanh(self.c / 2)
        self.base = 1 + self.k * t
        self.value = np.log1p(self.k * t) / self.c
        self.slope = self.k / self.c / self.base

    def derivatives(self) -> tuple[Array, Array]:
        c, change = self.c, (1 - self.k**2 / 4) * self.t / self.base
        value = np.where(np.abs(c) < _FLAT, -0.5 * self.t**2, (change - self.value) / c)
        return value, self.slope * (1 / np.sinh(c) - 1 / c - change)


@dataclass(frozen=True)
class Warping:
    """Its parameters are the logs of the length, the warp and the amplitude.

    The amplitude is a linear function raised to ``power``. Outside the domain the warp
    goes on in a straight line, and the amplitude levels off within a factor of e. Where
    ``grain`` is not zero, positions are rounded to that fraction of the width.
    """

    origin: Array
    width: Array
    power: float
    grain: float = 0.0

    def apply(self, parameters: Array, Z: Array) -> tuple[Array, Array]:
        warp, size, beyond = self._curves(parameters, Z)
        U = (warp.value + warp.slope * beyond) * np.exp(-parameters[0])
        return U, parameters[2] * size.value + np.tanh(parameters[2] * size.slope * beyond)

    def slopes(self, parameters: Array, Z: Array) -> tuple[Array, Array]:
        warp, size, beyond = self._curves(parameters, Z)
        growth = parameters[2] * size.slope
        growth *= 1 - np.tanh(growth * beyond) ** 2
        return warp.slope * np.exp(-parameters[0]) / self.width, growth / self.width

    def jacobian(self, parameters: Array, Z: Array) -> tuple[Array, Array]:
        warp, size, beyond = self._curves(parameters, Z)
        moves, grows = np.zeros((2, 3, *Z.shape))
        on_value, on_slope = warp.derivatives()
        moves[0], moves[1] = -warp.value - warp.slope * beyond, on_value + on_slope * beyond
        moves *= np.exp(-parameters[0])
        on_value, on_slope = size.derivatives()
        levelling = (1 - np.tanh(parameters[2] * size.slope * beyond) ** 2) * beyond
        grows[2] = size.value + size.c * on_value + levelling * (size.slope + size.c * on_slope)
        return moves, grows

    def select(self, columns: Array) -> "Warping":
        return Warping(self.origin[columns], self.width[columns], self.power, self.grain)

    def _curves(self, parameters: Array, Z: Array) -> tuple[_Curve, _Curve, Array]:
        t = (Z - self.origin) / self.width
        if self.grain:
            t = np.rint(t / self.grain) * self.grain
        inside = t.clip(-0.5, 0.5)
        return _Curve(parameters[1], inside), _Curve(parameters[2] / self.power, inside), t - inside
