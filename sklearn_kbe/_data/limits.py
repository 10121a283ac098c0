"""Where outputs stop, as a yield does at zero.

Such an output is a smooth one that has been clipped. The emulators model the smooth one, and the
prediction is a normal distribution whose tail beyond a limit lies at that limit.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from .._base.arguments import require
from .._base.typing import Array
from .labels import Labels, position
from .observation import ratio

_Pair: TypeAlias = tuple[float, float]
# The parameter ``output_limits``, once it is checked.
StatedLimits: TypeAlias = str | _Pair | dict[str | int, _Pair] | None


@dataclass(frozen=True)
class Limits:
    """Each output's least and greatest value, (k,). They are infinite where it has none."""

    low: Array
    high: Array

    @classmethod
    def none(cls, k: int) -> "Limits":
        return cls(np.full(k, -np.inf), np.full(k, np.inf))

    @classmethod
    def of(cls, stated: StatedLimits, labels: Labels) -> "Limits":
        """Return those that a user has stated for some outputs."""
        limits = cls.none(len(labels))
        if isinstance(stated, tuple):
            limits.low[:], limits.high[:] = stated
        elif isinstance(stated, dict):
            for key, pair in stated.items():
                j = position(labels, key, "output_limits")
                limits.low[j], limits.high[j] = pair
        return limits

    @classmethod
    def joined(cls, parts: list["Limits"]) -> "Limits":
        """Return those of several sets of outputs, one after another."""
        return cls(
            np.hstack([each.low for each in parts]), np.hstack([each.high for each in parts])
        )

    def __getitem__(self, outputs: Any) -> "Limits":
        return Limits(self.low[outputs], self.high[outputs])

    def __bool__(self) -> bool:
        return self._is_any

    @cached_property
    def is_limited(self) -> Array:
        return np.isfinite(self.low) | np.isfinite(self.high)

    def stated(self) -> StatedLimits:
        """Return them as the parameter."""
        outputs = np.flatnonzero(self.is_limited).tolist()
        return {j: (float(self.low[j]), float(self.high[j])) for j in outputs}

    def clip(self, y: Array) -> Array:
        return np.minimum(np.maximum(y, self.low), self.high) if self else y

    def distances(self, y: Array) -> Array:
        """Return how far values (..., k) lie beyond the limits."""
        return np.abs(self.clip(y) - y)

    def sides(self, y: Array) -> Array:
        """Return -1 where values (..., k) have reached the lower limit, 1 the upper, and else 0."""
        return (y >= self.high).astype(float) - (y <= self.low)

    def moments(self, mean: Array, std: Array) -> tuple[Array, Array]:
        """Clip a normal, (m, k): return its median, and its root mean square distance from that."""
        if not self:
            return mean, std
        median = self.clip(mean)
        # All is in deviations. Beyond 40 of them a normal has no mass that a float can hold.
        low, centre, high = (
            ratio(each - mean, std).clip(-40, 40) for each in (self.low, median, self.high)
        )
        square = _square_up_to(high, centre) + _square_up_to(-low, -centre)
        return median, std * np.sqrt(np.maximum(square, 0))

    def std_beside(self, mean: Array, std: Array, truth: Array) -> Array:
        """Return the deviations in which errors are as rare as they are under a clipped normal.

        A prediction that is far beyond a limit has hardly any spread, but is not so sure as that.
        """
        median, spread = self.moments(mean, std)
        is_wrong = np.abs(median - truth) > 0
        return np.where(is_wrong, std * np.abs(ratio(median - truth, mean - truth)), spread)

    def log_density(self, mean: Array, std: Array, observed: Array, noise: Array) -> Array:
        """Return that of observations of a clipped normal, (m, k), whose ``std`` is positive.

        They have the variance ``noise``. Where that is zero, a limit's density is its probability.
        """
        terms = []
        for limit, sign in ((self.low, 1), (self.high, -1)):
            chance = log_ndtr(sign * (limit - mean) / std)
            terms.append(chance + normal_log_density(observed - limit, np.sqrt(noise)))
        # Between the limits it is the usual density, times the chance of lying there after all.
        total = np.hypot(std, np.sqrt(noise))
        gain = (std / total) ** 2
        after = observed + (1 - gain) * (mean - observed)
        low, high = (ratio(each - after, np.sqrt(gain * noise)) for each in (self.low, self.high))
        is_at_limit = (noise == 0) & (self.sides(observed) != 0)
        inside = np.where(is_at_limit, -np.inf, _log_chance_between(low, high))
        terms.append(normal_log_density(observed - mean, total) + inside)
        return logsumexp(terms, axis=0)

    @cached_property
    def _is_any(self) -> bool:
        return bool(self.is_limited.any())


def check_output_limits(given: Any) -> StatedLimits:
    """Check the parameter ``output_limits``."""
    if given is None or (isinstance(given, str) and given == "auto"):
        return given
    if isinstance(given, Mapping):
        return {key: _checked_pair(pair) for key, pair in given.items()}
    return _checked_pair(given)


def normal_log_density(gaps: Array, std: Array) -> Array:
    """Return that of gaps from the mean. With no deviation, a gap of zero has the chance one."""
    return -(ratio(gaps, std) ** 2) / 2 - np.log(np.where(std > 0, np.sqrt(2 * np.pi) * std, 1))


def _checked_pair(pair: Any) -> _Pair:
    expected = "'auto', None, (low, high) or a dict of such pairs by output, with None for no limit"
    try:
        low, high = (None, None) if pair is None else pair
        ends = (-np.inf if low is None else low + 0.0, np.inf if high is None else high + 0.0)
        checked = (float(ends[0]), float(ends[1]))
    except (TypeError, ValueError):
        checked = (np.nan, np.nan)
    require(not np.isnan(checked).any(), "output_limits", expected, pair)
    require(checked[0] < checked[1], "output_limits", "(low, high) with low below high", pair)
    return checked


def _square_up_to(end: Array, start: Array) -> Array:
    """Return the mean of ``(z.clip(start, end) - start)²``, for a standard normal z."""

    def beyond(level: Array) -> tuple[Array, Array]:
        """Return the means of ``max(z - level, 0)`` and of its square."""
        chance = ndtr(-level)
        first = np.exp(-(level**2) / 2) / np.sqrt(2 * np.pi) - level * chance
        return first, chance - level * first

    first, second = beyond(end)
    return beyond(start)[1] - second - 2 * (end - start) * first


def _log_chance_between(low: Array, high: Array) -> Array:
    """Return that of a standard normal. Its lower tail keeps the digits that its upper loses."""
    low, high = np.where(low > 0, [-high, -low], [low, high])
    with np.errstate(divide="ignore", invalid="ignore"):
        chance = log_ndtr(high) + np.log(-np.expm1(log_ndtr(low) - log_ndtr(high)))
    return np.where(low < high, chance, -np.inf)
