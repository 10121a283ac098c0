"""The scales on which outputs are modelled, there and back.

A user's ``OutputTransformer`` comes first, and holds for the whole model. Each emulator then has
an ``OutputScale`` of its own, which may include a learned ``Power``. Arrays have the outputs along
their last axis.
"""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.stats import rankdata
from sklearn.base import clone
from sklearn.preprocessing import MaxAbsScaler

from .._base.typing import Array

# An output that stays this many times its range away from zero takes no notice of zero.
_FAR = 2.0
# Beyond two to this power, either way, an output is modelled in another unit. It is about 1e100.
_LARGEST_EXPONENT = 333
# At this exponent a power is the logarithm to the last digit, and divides by no zero.
_LEAST_EXPONENT = 2.0**-64
# Above this, undoing a power with no care for small values loses two digits at most.
_SMALL_EXPONENT = 0.01


def moments_through(
    inverse: Callable[[Array], Array], mean: Array, variance: Array
) -> tuple[Array, Array]:
    """Map a normal back: return its median, and its mean square distance from that."""
    median = inverse(mean)
    above, below = _steps_through(inverse, mean, variance, median)
    return median, (above**2 + below**2) / 6


def std_through(
    inverse: Callable[[Array], Array], mean: Array, variance: Array, median: Array
) -> Array:
    """Return the root of that mean square, which holds where the square itself would overflow."""
    return np.hypot(*_steps_through(inverse, mean, variance, median)) / np.sqrt(6)


def _steps_through(
    inverse: Callable[[Array], Array], mean: Array, variance: Array, median: Array
) -> tuple[Array, Array]:
    """Return the outer nodes of the three-point Gauss-Hermite rule, less the middle one."""
    step = np.sqrt(3 * variance)
    return inverse(mean + step) - median, inverse(mean - step) - median


def root_mean_square(values: Array) -> Array:
    """Return that of each column, with no overflow or underflow in the squares."""
    _, exponents = np.frexp(np.abs(values).max(axis=0))
    return np.ldexp(np.sqrt(np.mean(np.ldexp(values, -exponents) ** 2, axis=0)), exponents)


def mean_and_std(y: Array, present: Array | None = None) -> tuple[Array, Array]:
    """Return those of each column of y (n, k), where it is ``present``. A constant's std is one."""
    k = y.shape[1]
    mean = np.zeros(k)
    std = np.zeros(k)
    if present is not None and not present.all():
        for j in range(k):
            (mean[j],), (std[j],) = mean_and_std(y[present[:, j], j, None])
    elif len(y):
        mean = y.mean(axis=0)
        std = np.where(np.ptp(y, axis=0) > 0, root_mean_square(y - mean), 0)
    return mean, np.where(std > 0, std, 1.0)


def directions_of(y: Array) -> Array:
    """Return a unit vector for each output of y (n, k), or zeros for a constant one, (k, n).

    The product of two is the outputs' correlation over the runs.
    """
    mean, std = mean_and_std(y)
    return ((y - mean) / std * (np.ptp(y, axis=0) > 0)).T / np.sqrt(len(y))


def order_of(y: Array) -> Array:
    """Return an order of the outputs that depends on their values, and not on their columns."""
    return np.lexsort(np.vstack([directions_of(y).T.round(6), rankdata(y, axis=0)]))


def signs_of(table: Array) -> Array:
    """Return the sign that each output has throughout a table (n, P, k), or else zero, (k,)."""
    signs = np.sign(table[:, 0].sum(axis=0))
    return signs * (table * signs >= 0).all(axis=(0, 1))


def is_dense_below(table: Array) -> Array:
    """Return whether each output of a table (n, P, k) crowds towards its least value, (k,)."""
    low, median, high = np.quantile(table, [0, 0.5, 1], axis=(0, 1))
    # The margin settles a tie in the same way in any units.
    return median <= (low + high) / 2 + 1e-6 * (high - low)


def beyond(table: Array, below: Array) -> Array:
    """Return a point just below each output's values (n, P, k), or else just above them, (k,)."""
    least, low, high, greatest = np.quantile(table, [0, 0.1, 0.9, 1], axis=(0, 1))
    return np.where(below, 2 * least - low, 2 * greatest - high)


def rounded(values: Array, share: float) -> Array:
    """Round values to a share of their own size; a share of zero keeps them."""
    if not share:
        return values
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.rint(mantissas / share) * share, exponents)


@dataclass(frozen=True)
class Power:
    """The Box-Cox transform of ``t + shift``, where ``t = (y - origin) / typical``.

    Outside ``0 <= t <= upper`` it goes on in a straight line, at a slope of at least one. So it
    takes a boundary that crosses the origin at a query, and its inverse cannot explode.
    """

    exponent: Array | float  # in a stack (M, 1), as is the next
    shift: Array | float
    origin: Array  # ([M], k), as are the next two
    typical: Array  # a typical distance from it, with the sign that all the distances have
    upper: Array
    rounding: float = 0.0  # of t, as a share of itself
    # In the likelihood, no run counts as nearer to the origin than this share of the furthest.
    resolution: float = 1e-3

    @classmethod
    def for_values(cls, table: Array, signs: Array) -> "Power":
        """Return the power of one for the values (n, P, k) of outputs that keep their signs.

        The origin is zero, unless a lone output stays far from it, as a temperature in kelvin
        does. Then the origin lies just beyond the values' denser end.
        """
        # Outputs that share an exponent need an origin that means the same for all of them.
        if len(signs) == 1 and np.abs(table).min() > _FAR * np.ptp(table):
            return cls.from_beyond(table, below=is_dense_below(table))
        return cls._from_origin(np.zeros(len(signs)), table, signs)

    @classmethod
    def from_beyond(cls, table: Array, below: Array) -> "Power":
        """Return the power of one whose origins are just below, or above, some values (n, P, k)."""
        return cls._from_origin(beyond(table, below), table, signs=np.where(below, 1.0, -1.0))

    @classmethod
    def _from_origin(cls, origin: Array, table: Array, signs: Array) -> "Power":
        distances = (table - origin) * signs
        # The median of each output's positive distances. numpy's nanmedian loops over them.
        ordered = np.sort(distances[:, 0], axis=0)[::-1]
        counts = (ordered > 0).sum(axis=0)
        middle = np.array([(counts - 1) // 2, counts // 2])
        medians = np.take_along_axis(ordered, middle, axis=0).mean(axis=0)
        upper = rounded(3 * distances.max(axis=(0, 1)) / medians, 2.0**-8)
        return cls(exponent=1.0, shift=1.0, origin=origin, typical=signs * medians, upper=upper)

    def forward(self, y: Array) -> Array:
        base, beyond = self._split(y)
        z = self._box_cox(base)
        if np.count_nonzero(beyond):
            z += beyond * _line_slope(base, self.exponent)
        return z

    def inverse(self, z: Array) -> Array:
        low, high = self._ends
        inside = _between(z, low, high)
        y = self._inverse_box_cox(inside)
        is_beyond = inside != z
        if np.count_nonzero(is_beyond):
            exponents = np.broadcast_to(self.exponent, z.shape)[is_beyond]
            slopes = _line_slope(y[is_beyond], exponents)
            y[is_beyond] += (z[is_beyond] - inside[is_beyond]) / slopes
        y -= self.shift
        y *= self.typical
        y += self.origin
        return y

    def slope(self, y: Array) -> Array:
        """Return the derivative of ``forward`` in y."""
        base, beyond = self._split(y)
        slope = np.where(beyond == 0, base ** (self.exponent - 1), _line_slope(base, self.exponent))
        return slope / self.typical

    def derivatives(self, y: Array) -> Array:
        """Return those of ``forward`` in the exponent and the log shift, along a first axis."""
        base, _ = self._split(y)  # the runs and their projections set the range, so none is beyond
        power = self.exponent
        logs = np.log(base)
        slope = base ** (power - 1)
        d_power = logs**2 / 2  # the limit at an exponent of zero
        if power > 1e-6:
            d_power = (logs * base * slope - self._box_cox(base)) / power
        return np.array([d_power, slope * self.shift])

    def slope_derivatives(self, y: Array) -> Array:
        """Return the same for the logarithm of ``slope``."""
        base, _ = self._split(y)
        return np.array([np.log(base), (self.exponent - 1) * self.shift / base])

    def log_jacobian(self, y: Array) -> tuple[float, Array]:
        """Return the sum of the log slopes in t, and its two derivatives."""
        base = self._split(y)[0]
        # A run at the origin itself would reward a vanishing shift without limit.
        least = np.where(base > self.shift, base, self.shift + self.upper).min(
            axis=0, initial=np.inf
        )
        # And so would runs that are too small to be seen beside the others.
        visible = self.shift + self.resolution * (base.max(axis=0, initial=0) - self.shift)
        base = np.maximum(base, np.maximum(least, visible))
        logs = np.log(base).sum()
        d_shift = (self.exponent - 1) * (self.shift / base).sum()
        return float((self.exponent - 1) * logs), np.array([logs, d_shift])

    @cached_property
    def _ends(self) -> Array:
        """Where the straight lines begin, after the transform, (2, k)."""
        return self._box_cox(self.shift + np.multiply.outer([0, 1], self.upper))

    @cached_property
    def _positive_exponent(self) -> Array:
        return np.maximum(self.exponent, _LEAST_EXPONENT)

    @cached_property
    def _is_nearly_log(self) -> bool:
        return bool(np.min(self.exponent) <= _SMALL_EXPONENT)

    # A curve's prediction is mostly these next steps. scipy's Box-Cox takes ten times as long.
    def _box_cox(self, base: Array) -> Array:
        z = np.log(base)
        z *= self._positive_exponent
        np.expm1(z, out=z)
        z /= self._positive_exponent
        return z

    def _inverse_box_cox(self, z: Array) -> Array:
        logs = z * self._positive_exponent
        # The least base may be lost in round-off beside one.
        with np.errstate(divide="ignore"):
            if self._is_nearly_log:
                np.log1p(logs, out=logs)
            else:
                # Without AVX-512, log1p takes over twice as long.
                logs += 1
                np.log(logs, out=logs)
        logs /= self._positive_exponent
        return np.exp(logs, out=logs)

    def _split(self, y: Array) -> tuple[Array, Array]:
        """Return what the Box-Cox transform gets, and how far beyond its range y lies."""
        t = y - self.origin
        t /= self.typical
        t = rounded(t, self.rounding)
        base = _between(t, 0, self.upper)
        t -= base
        base += self.shift
        return base, t


def _line_slope(base: Array, exponent: Array | float) -> Array:
    return np.maximum(base ** (exponent - 1), 1)


def _between(values: Array, low: Array | float, high: Array) -> Array:
    """Clip, without ``np.clip``'s overhead."""
    inside = np.maximum(values, low)
    return np.minimum(inside, high, out=inside)


@dataclass(frozen=True)
class OutputScale:
    """How one emulator sees its outputs.

    With t the outputs after any ``power``, the kernel describes ``(t - centre) / unit``: those are
    *the kernel's units*. A blend compares the *standardised* outputs, ``(t - centre) / spread``.
    The likelihood is a density for the outputs over ``density_unit``.
    """

    centre: Array  # ([M], k), as are the next three
    unit: Array
    spread: Array
    density_unit: Array
    power: Power | None = None
    rounding: float = 0.0  # the step to which standardised outputs are rounded, if any

    def standardised(self, y: Array) -> Array:
        standardised = (y if self.power is None else self.power.forward(y)) - self.centre
        standardised /= self.spread
        # A power does its own rounding.
        if self.rounding and self.power is None:
            return np.rint(standardised / self.rounding) * self.rounding
        return standardised

    def in_kernel_units(self, standardised: Array) -> Array:
        return standardised * (self.spread / self.unit)

    def restore(self, z: Array) -> Array:
        """Return outputs from the kernel's units."""
        y = z * self.unit
        y += self.centre
        return y if self.power is None else self.power.inverse(y)

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Return the prediction and its variance, (m, k), from the kernel's (m, k) and (m, t)."""
        if self.power is not None:
            return moments_through(self.restore, mean, variance)
        return self.restore(mean), variance * self.unit**2

    def slope(self, y: Array) -> Array:
        """Return the kernel's units for each of the outputs' own."""
        return (np.ones(y.shape) if self.power is None else self.power.slope(y)) / self.unit

    def select(self, columns: Sequence[int]) -> "OutputScale":
        """Return the scale of some of the outputs."""
        power = self.power
        if power is not None:
            power = replace(
                power,
                origin=power.origin[columns],
                typical=power.typical[columns],
                upper=power.upper[columns],
            )
        return replace(
            self,
            centre=self.centre[columns],
            unit=self.unit[columns],
            spread=self.spread[columns],
            density_unit=self.density_unit[columns],
            power=power,
        )


@dataclass(frozen=True)
class OutputTransformer:
    """A user's fitted ``output_transformer``, or else the default's own change of unit."""

    transformer: Any
    typical: Array  # (k,): stands in for the outputs that a boundary does not give
    limits: Array  # (2, k): the transformed values between which the inverse holds
    is_users: bool = True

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
    def for_extreme_units(cls, y: Array) -> "OutputTransformer | None":
        """Return one that rescales any outputs whose squares could overflow or underflow."""
        _, exponents = np.frexp(np.abs(y).max(axis=0))
        is_extreme = np.abs(exponents) > _LARGEST_EXPONENT
        if not is_extreme.any():
            return None
        scaler = MaxAbsScaler().fit(y)
        # Powers of two lose no digits. Its own fit would take a tiny output for zero.
        scaler.scale_ = np.ldexp(0.5, np.where(is_extreme, exponents, 1))
        limits = np.outer([-np.inf, np.inf], np.ones(y.shape[1]))
        return cls(scaler, y[0].copy(), limits, is_users=False)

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
        back = self._apply("inverse_transform", z)
        tolerance = 1e-6 * (np.abs(rows) + np.abs(self.typical)) + 1e-12 * np.abs(rows).max(axis=0)
        lost = ~(np.abs(back - rows) <= tolerance) | ~np.isfinite(z)
        if lost.any():
            raise ValueError(
                f"output_transformer {self.transformer!r} cannot take the value {rows[lost][0]} "
                "there and back. It must be finite, and undone by its inverse_transform, at every "
                "run and every value of a boundary. If a logarithm meets a zero, shift it, as "
                "np.log1p does."
            )
        return z[:, columns].reshape(y.shape)

    def safe_limits(self, y: Array, outputs: Sequence[int]) -> Array | None:
        """Return limits (2, k) around some values (m, k), between which ``forward`` holds.

        A limit is infinite where it holds a thousand ranges away. If it fails among the values
        themselves, there are none.
        """

        def holds(values: Array) -> bool:
            with suppress(ValueError):
                self.forward(values, outputs)
                return True
            return False

        if not holds(y):
            return None
        limits = np.array([y.min(axis=0), y.max(axis=0)])
        ranges = np.ptp(limits, axis=0)
        z = np.tile(self.forward(self.typical), (2, 1))
        z[:, outputs] = self.forward(limits, outputs)
        # On the transformed scale, one more range either way.
        further = self.inverse(2 * z - z[::-1])[:, outputs]
        for side, sign in enumerate([-1, 1]):
            if holds(limits[side] + sign * 1e3 * ranges):
                limits[side] = sign * np.inf
            elif holds(further[side]):
                limits[side] = further[side]
        return limits

    def inverse(self, z: Array) -> Array:
        """Transform all the outputs back. Beyond the transformer's range they stay at its end."""
        rows = np.clip(z.reshape(-1, z.shape[-1]), *self.limits)
        return self._apply("inverse_transform", rows).reshape(z.shape)

    def directions(self, y: Array) -> Array:
        """Return 1 for each output that it keeps in order, and -1 for one that it reverses."""
        low, high = self.forward(np.array([y.min(axis=0), y.max(axis=0)]))
        return np.sign(high - low)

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
