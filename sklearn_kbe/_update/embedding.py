"""Maps from the inputs to coordinates in which the correlation has unit length."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._typing import Array


class Embedding(Protocol):
    """A map of each input on its own to a coordinate and a log amplitude.

    ``parameters`` has one column an input; its first row is the log correlation length.
    A log amplitude of None means that it is zero everywhere.
    """

    def apply(self, parameters: Array, Z: Array) -> tuple[Array, Array | None]:
        """Return the coordinates and log amplitudes, each shaped like Z."""

    def slopes(self, parameters: Array, Z: Array) -> tuple[Array, Array | None]:
        """Return their derivatives with respect to Z."""

    def jacobian(self, parameters: Array, Z: Array) -> tuple[Array, Array | None]:
        """Return their derivatives with respect to each row of the parameters."""

    def select(self, columns: Array) -> "Embedding":
        """Return the embedding of some of the inputs."""


@dataclass(frozen=True)
class Scaling:
    """Centre each input and divide it by its correlation length."""

    origin: Array

    def apply(self, parameters: Array, Z: Array) -> tuple[Array, None]:
        return (Z - self.origin) * np.exp(-parameters[0]), None

    def slopes(self, parameters: Array, Z: Array) -> tuple[Array, None]:
        return np.broadcast_to(np.exp(-parameters[0]), Z.shape), None

    def jacobian(self, parameters: Array, Z: Array) -> tuple[Array, None]:
        return -self.apply(parameters, Z)[0][None], None

    def select(self, columns: Array) -> "Scaling":
        return Scaling(self.origin[columns])
