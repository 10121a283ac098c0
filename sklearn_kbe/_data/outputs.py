"""The scales on which outputs are modelled, there and back.

A user's ``OutputTransformer`` comes first, and holds for the whole model. Each emulator then has
an ``OutputScale`` of its own, which may include a learned ``Power``. Arrays have the outputs along
their last axis.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import boxcox, inv_boxcox
from sklearn.base import clone

from .._typing import Array


def moments_through(
    inverse: Callable[[Array], Array], mean: Array, variance: Array | None
) -> tuple[Array, Array | None]:
    """Map a normal back: return its median, and its mean square distance from that."""
    median = inverse(mean)
    if variance is None:
        return median, None
    # The three-point Gauss-Hermite rule, whose middle node adds nothing.
    step = np.sqrt(3 * variance)
    return median, ((inverse(mean + step) - median) ** 2 + (inverse(mean - step) - median) ** 2) / 6


def rounded(values: Array, grain: float) -> Array:
    """Round values to a share of their own size; a grain of zero keeps them."""
    if not grain:
        return values
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.rint(mantissas / grain) * grain, exponents)


@dataclass(frozen=True)
class Power:
    """The Box-Cox transform of ``y / size + shift``.

    Outside ``0 <= y / size <= top`` it goes on in a straight line, at a slope of at least one.
    So it takes a boundary that changes sign at a query, and its inverse cannot explode.
    """

    exponent: float
    shift: float
    size: Array  # (k,): a typical value, with the sign that all the values have
    top: Array  # (k,)
    grain: float = 0.0

    def forward(self, y: Array) -> Array:
        base, beyond = self._split(y)
        return boxcox(base, self.exponent) + beyond * np.maximum(base ** (self.exponent - 1), 1)

    def inverse(self, z: Array) -> Array:
        low = boxcox(self.shift, self.exponent)
        high = boxcox(self.shift + self.top, self.exponent)
        inside = np.minimum(np.maximum(z, low), high)
        base = inv_boxcox(inside, self.exponent)
        return (
            base - self.shift + (z - inside) / np.maximum(base ** (self.exponent - 1), 1)
        ) * self.size

    def slope(self, y: Array) -> Array:
        base, beyond = self._split(y)
        return np.maximum(base ** (self.exponent - 1), beyond != 0) / self.size

    def derivatives(self, y: Array) -> Array:
        """Return those of ``forward`` in the exponent and the log shift, along a first axis."""
        base, _ = self._split(y)  # the runs and their projections set the range, so none is beyond
        power = self.exponent
        logs = np.log(base)
        slope = base ** (power - 1)
        on_power = logs**2 / 2
        if power > 1e-6:
            on_power = (logs * base * slope - boxcox(base, power)) / power
        return np.array([on_power, slope * self.shift])

    def slope_derivatives(self, y: Array) -> Array:
        """Return the same for the logarithm of ``slope``."""
        base, _ = self._split(y)
        return np.array([np.log(base), (self.exponent - 1) * self.shift / base])

    def log_jacobian(self, y: Array) -> tuple[float, Array]:
        """Return the sum of the log slopes in ``y / size``, and its two derivatives."""
        base = self._split(y)[0]
        # A run at exactly zero would reward a vanishing shift without limit.
        least = np.where(base > self.shift, base, self.shift + self.top).min(axis=0, initial=np.inf)
        base = np.maximum(base, least)
        logs = np.log(base).sum()
        on_shift = (self.exponent - 1) * (self.shift / base).sum()
        return (self.exponent - 1) * logs, np.array([logs, on_shift])

    def _split(self, y: Array) -> tuple[Array, Array]:
        t = rounded(y / self.size, self.grain)
        inside = np.minimum(np.maximum(t, 0), self.top)
        return inside + self.shift, t - inside


@dataclass(frozen=True)
class OutputScale:
    """How one emulator sees its outputs.

    After any power, and less ``centre``, they are over ``unit`` for the kernel, and over
    ``spread`` as the *levels* that a blend compares. The likelihood is a density for the outputs
    over ``reference``. Where ``grain`` is not zero, the levels are rounded to it.
    """

    centre: Array  # (k,), as are the next three
    unit: Array
    spread: Array
    reference: Array
    power: Power | None = None
    grain: float = 0.0

    def levels(self, y: Array) -> Array:
        levels = ((y if self.power is None else self.power.forward(y)) - self.centre) / self.spread
        if self.grain and self.power is None:
            return np.rint(levels / self.grain) * self.grain
        return levels

    def restore(self, z: Array) -> Array:
        """Return outputs from the kernel's units."""
        y = self.centre + z * self.unit
        return y if self.power is None else self.power.inverse(y)

    def moments(self, mean: Array, variance: Array | None) -> tuple[Array, Array | None]:
        """Return the prediction and its variance, (m, k), from the kernel's (m, k) and (m, 1)."""
        if self.power is not None:
            return moments_through(self.restore, mean, variance)
        return self.restore(mean), None if variance is None else variance * self.unit**2

    def slope(self, y: Array) -> Array:
        """Return the kernel's units for each of the outputs' own."""
        return (np.ones(y.shape) if self.power is None else self.power.slope(y)) / self.unit

    def select(self, columns: Sequence[int]) -> "OutputScale":
        """Return the scale of some of the outputs."""
        power = self.power
        if power is not None:
            power = replace(power, size=power.size[columns], top=power.top[columns])
        arrays = (self.centre, self.unit, self.spread, self.reference)
        centre, unit, spread, reference = (each[columns] for each in arrays)
        return OutputScale(centre, unit, spread, reference, power, self.grain)


@dataclass(frozen=True)
class OutputTransformer:
    """A user's fitted ``output_transformer``."""

    transformer: Any
    typical: Array  # (k,): stands in for the outputs that a boundary does not give
    limits: Array  # (2, k): the transformed values between which the inverse holds

    @classmethod
    def fit(cls, transformer: Any, y: Array) -> "OutputTransformer":
        """Fit a clone to the runs' outputs, and refuse it unless it is monotone in each alone."""
        with np.errstate(all="ignore"):
            fitted = clone(transformer).fit(y.copy())
        k = y.shape[1]
        whole = cls(fitted, y[0].copy(), np.outer([-np.inf, np.inf], np.ones(k)))
        ordered = np.sort(y, axis=0)
        z = whole.forward(ordered)
        steps = np.diff(z, axis=0) * np.sign(z[-1] - z[0])
        order = np.random.default_rng(0).random(y.shape).argsort(axis=0)
        shuffled = whole.forward(np.take_along_axis(ordered, order, axis=0))
        tolerance = 1e-9 * np.abs(z).max(axis=0)
        mixes = np.abs(shuffled - np.take_along_axis(z, order, axis=0)) > tolerance
        if mixes.any() or (steps < -tolerance).any():
            raise ValueError(
                f"output_transformer must be monotone, and treat each output on its own, but "
                f"{transformer!r} does not."
            )
        return replace(whole, limits=whole._find_limits(z.min(axis=0), z.max(axis=0)))

    @classmethod
    def without_runs(cls, transformer: Any, k: int) -> "OutputTransformer | None":
        """Take a transformer as it is, which must then need no fitting."""
        if transformer is None:
            return None
        whole = cls(transformer, np.ones(k), np.outer([-np.inf, np.inf], np.ones(k)))
        z = whole.forward(np.ones((1, k)))[0]
        return replace(whole, limits=whole._find_limits(z, z))

    def forward(self, y: Array, outputs: Sequence[int] | None = None) -> Array:
        """Transform some of the outputs, or all, and check that they can be transformed back."""
        if not y.size:
            return y
        columns = slice(None) if outputs is None else list(outputs)
        rows = np.tile(self.typical, (y.size // y.shape[-1], 1))
        rows[:, columns] = y.reshape(len(rows), -1)
        z = self._apply("transform", rows)
        slack = 1e-6 * (np.abs(rows) + np.abs(self.typical)) + 1e-12 * np.abs(rows).max(axis=0)
        lost = ~(np.abs(self._apply("inverse_transform", z) - rows) <= slack) | ~np.isfinite(z)
        if lost.any():
            raise ValueError(
                f"output_transformer {self.transformer!r} cannot take the value {rows[lost][0]} "
                "there and back. It must be finite, and undone by its inverse_transform, at every "
                "run and every value of a boundary. If a logarithm meets a zero, shift it, as "
                "np.log1p does."
            )
        return z[:, columns].reshape(y.shape)

    def inverse(self, z: Array) -> Array:
        """Transform all the outputs back. Beyond the transformer's range they stay at its end."""
        rows = np.clip(z.reshape(-1, z.shape[-1]), *self.limits)
        return self._apply("inverse_transform", rows).reshape(z.shape)

    def inverse_slope(self, z: Array, scale: Array) -> Array:
        """Return the slope of ``inverse``, by a difference that is small beside ``scale``, (k,)."""
        step = 1e-5 * scale
        return (self.inverse(z + step) - self.inverse(z - step)) / (2 * step)

    def _apply(self, method: str, rows: Array) -> Array:
        # scikit-learn refuses NaN and inf, which are to be reported here.
        finite = np.isfinite(rows)
        with np.errstate(all="ignore"):
            result = getattr(self.transformer, method)(np.where(finite, rows, self.typical))
        if np.shape(result) != rows.shape:
            raise ValueError(
                f"output_transformer must map each column to one column, but "
                f"{self.transformer!r} turned shape {rows.shape} into {np.shape(result)}."
            )
        return np.where(finite, np.asarray(result, dtype=np.float64), np.nan)

    def _find_limits(self, low: Array, high: Array) -> Array:
        """Bisect for where the inverse stops holding, as a square does below zero."""
        good = np.array([low, high])
        width = np.where(high > low, high - low, 1.0)
        bad = good + 1e3 * np.outer([-1, 1], width)
        for _ in range(60):
            trial = (good + bad) / 2
            try:
                with warnings.catch_warnings(action="ignore"):
                    y = self._apply("inverse_transform", trial)
                    back = self._apply("transform", np.where(np.abs(y) < 1e150, y, np.nan))
            except ValueError:
                back = np.full(trial.shape, np.nan)
            holds = np.abs(back - trial) <= 1e-7 * width
            good = np.where(holds, trial, good)
            bad = np.where(holds, bad, trial)
        return good
