"""A fitted model: emulators of one problem, and their weights."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .emulator import Emulator
from .problem import Problem


@dataclass(frozen=True)
class Mixture:
    """The first emulator is the *lead*, which stands for all where one kernel is needed."""

    emulators: Sequence[Emulator]
    weights: Array

    @classmethod
    def of(cls, emulator: Emulator) -> "Mixture":
        return cls([emulator], np.ones(1))

    @property
    def lead(self) -> Emulator:
        return self.emulators[0]

    @property
    def problem(self) -> Problem:
        return self.lead.problem

    @property
    def jitter(self) -> float:
        return max(emulator.jitter for emulator in self.emulators)

    def blend(self, moments: Iterable[tuple[Array, Array | None]]) -> tuple[Array, Array | None]:
        """Return the mixture's mean and variance from each emulator's, which it overwrites."""
        pairs = iter(moments)
        (mean, variance), seen = next(pairs), self.weights[0]
        # Welford's update, which keeps members that agree on a boundary exact there.
        for weight, (other, spread) in zip(self.weights[1:], pairs, strict=True):
            seen += weight
            shift, share = other - mean, weight / seen
            mean += share * shift
            if variance is not None and spread is not None:
                variance += share * (spread - variance + (1 - share) * shift**2)
        return mean, variance
