"""Events in terms of a model's outputs: where they hold, and by how much they are missed."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._base.typing import Array
from .._data.limits import Limits

# Some outputs' values, all of one shape, by the outputs' positions.
Values: TypeAlias = Mapping[int, Array]


class Condition(ABC):
    @property
    @abstractmethod
    def parts(self) -> list["Between"]:
        """The conditions on single outputs that it is made of."""

    @abstractmethod
    def holds(self, values: Values) -> Array: ...

    @abstractmethod
    def margin(self, values: Values, std: Values) -> Array:
        """Return by how many standard deviations the values miss it. That is negative inside."""

    @property
    def outputs(self) -> list[int]:
        return sorted({part.output for part in self.parts})


@dataclass(frozen=True)
class Between(Condition):
    output: int
    low: float
    high: float

    @classmethod
    def within(cls, output: int, low: float, high: float, limits: Limits | None) -> "Between":
        """Return one that means the same for an output before any limits clip it."""
        if not limits:
            return cls(output, low, high)
        least, most = limits.low[output], limits.high[output]
        if low >= most or high <= least:
            return cls(output, np.inf, np.inf)
        return cls(output, -np.inf if low < least else low, np.inf if high > most else high)

    @property
    def parts(self) -> list["Between"]:
        return [self]

    def holds(self, values: Values) -> Array:
        return (self.low < values[self.output]) & (values[self.output] < self.high)

    def margin(self, values: Values, std: Values) -> Array:
        y = values[self.output]
        with np.errstate(over="ignore"):
            return (np.maximum(self.low - y, y - self.high) / std[self.output]).clip(-1e30, 1e30)


@dataclass(frozen=True)
class Not(Condition):
    condition: Condition

    @property
    def parts(self) -> list[Between]:
        return self.condition.parts

    def holds(self, values: Values) -> Array:
        return ~self.condition.holds(values)

    def margin(self, values: Values, std: Values) -> Array:
        return -self.condition.margin(values, std)


@dataclass(frozen=True)
class _Two(Condition):
    first: Condition
    second: Condition

    @property
    def parts(self) -> list[Between]:
        return self.first.parts + self.second.parts


class AllOf(_Two):
    def holds(self, values: Values) -> Array:
        return self.first.holds(values) & self.second.holds(values)

    def margin(self, values: Values, std: Values) -> Array:
        return np.maximum(self.first.margin(values, std), self.second.margin(values, std))


class AnyOf(_Two):
    def holds(self, values: Values) -> Array:
        return self.first.holds(values) | self.second.holds(values)

    def margin(self, values: Values, std: Values) -> Array:
        return np.minimum(self.first.margin(values, std), self.second.margin(values, std))
