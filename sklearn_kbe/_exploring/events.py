"""Events: that outputs pass some thresholds."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._base.typing import Array

# Some outputs' values, all of one shape, by the outputs' positions.
Values: TypeAlias = Mapping[int, Array]


class Condition(ABC):
    """An event, in terms of a model's outputs."""

    @property
    @abstractmethod
    def outputs(self) -> list[int]:
        """Those that it involves."""

    @abstractmethod
    def holds(self, values: Values) -> Array: ...

    @abstractmethod
    def margin(self, values: Values, std: Values) -> Array:
        """Return by how many standard deviations the values miss it. That is negative inside."""


@dataclass(frozen=True)
class Between(Condition):
    output: int
    low: float
    high: float

    @property
    def outputs(self) -> list[int]:
        return [self.output]

    def holds(self, values: Values) -> Array:
        return (self.low < values[self.output]) & (values[self.output] < self.high)

    def margin(self, values: Values, std: Values) -> Array:
        y = values[self.output]
        with np.errstate(over="ignore"):
            return np.maximum(self.low - y, y - self.high) / std[self.output]


@dataclass(frozen=True)
class Not(Condition):
    condition: Condition

    @property
    def outputs(self) -> list[int]:
        return self.condition.outputs

    def holds(self, values: Values) -> Array:
        return ~self.condition.holds(values)

    def margin(self, values: Values, std: Values) -> Array:
        return -self.condition.margin(values, std)
