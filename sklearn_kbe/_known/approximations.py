"""Approximations: as stated, placed among the inputs and outputs, and their values."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from .._base.typing import Array
from .._data.inputs import InputSpace
from .._data.labels import Labels, position
from .._data.outputs import OutputTransformer
from .boundaries import EmulatedFunction, StatedFunction, std_of
from .functions import UserFunction


class StatedApproximation(StatedFunction):
    """A function that is roughly right for some outputs. Users make its subclass."""

    function: Callable[[Any], Any]

    def __repr__(self) -> str:
        # Messages name a plain callable by the public class that it stands for.
        return super().__repr__().removeprefix("Stated")


AnyApproximation: TypeAlias = StatedApproximation | Callable[[Any], Any]


def check_approximations(approximations: Any) -> tuple[AnyApproximation, ...]:
    """Return an ``approximations`` argument as a tuple."""
    if approximations is None:
        return ()
    given = approximations if isinstance(approximations, list | tuple) else [approximations]
    if not all(isinstance(each, StatedApproximation) or callable(each) for each in given):
        raise TypeError(
            f"approximations must be a list of Approximation or of callables; got "
            f"{approximations!r:.200}. For a table of runs, use Approximation.from_runs(X, y)."
        )
    return tuple(given)


def as_stated(given: AnyApproximation) -> StatedApproximation:
    """Take a plain callable as an approximation of all the outputs."""
    return given if isinstance(given, StatedApproximation) else StatedApproximation(given, None)


@dataclass(frozen=True)
class PlacedApproximation:
    """An approximation with its outputs resolved to positions.

    It goes through any ``output_transformer`` that takes its values at the runs. Then ``limits``
    (2, outputs) are those to which it is clipped first: a rough formula may stray below zero
    somewhere, and a logarithm must not make that fatal.
    """

    approximation: StatedApproximation
    outputs: tuple[int, ...]
    function: UserFunction
    limits: Array | None = None

    @classmethod
    def of(
        cls, given: AnyApproximation, inputs: InputSpace, labels: Labels
    ) -> "PlacedApproximation":
        approximation = as_stated(given)
        keys = approximation.outputs or range(len(labels))
        outputs = tuple(position(labels, key, repr(approximation)) for key in keys)
        own = tuple(labels[output] for output in outputs)
        return cls(approximation, outputs, function_of(approximation, inputs, own))

    @property
    def is_emulated(self) -> bool:
        return isinstance(self.approximation.function, EmulatedFunction)

    def through(self, transformer: OutputTransformer | None, X: Array) -> "PlacedApproximation":
        """Settle, by its values at the runs, whether it goes through a user's transformer."""
        if transformer is None or not transformer.is_users:
            return self
        return replace(self, limits=transformer.safe_limits(self.function(X), self.outputs))

    def values(self, X: Array, transformer: OutputTransformer | None) -> Array:
        """Return its values, (m, outputs)."""
        return self._transformed(self.function(X), transformer)

    def std(self, X: Array, transformer: OutputTransformer | None) -> Array:
        """Return their standard deviations, which are zero unless it is emulated."""
        emulated = self.approximation.function
        if not isinstance(emulated, EmulatedFunction):
            return np.zeros((len(X), len(self.outputs)))
        std = replace(self.function, function=std_of(emulated), recorded=None)(X)
        if self.limits is None:
            return std
        values = self.function(X).clip(*self.limits)
        here, there = (self._transformed(each, transformer) for each in (values, values + std))
        return np.abs(there - here)

    def _transformed(self, values: Array, transformer: OutputTransformer | None) -> Array:
        if transformer is None or self.limits is None:
            return values
        return transformer.forward(values.clip(*self.limits), self.outputs)


def function_of(
    approximation: StatedApproximation, inputs: InputSpace, labels: Labels
) -> UserFunction:
    """Return an approximation's function, which must give the outputs of any ``labels``."""
    function = approximation.function
    by_name: bool | None = inputs.names is not None
    if by_name and not isinstance(function, EmulatedFunction):
        # Nothing says whether a user wrote it for names or for positions.
        by_name = None
    return UserFunction(function, f"The function of {approximation!r}", inputs, by_name, labels)
