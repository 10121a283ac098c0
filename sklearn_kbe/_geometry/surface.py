"""One boundary, placed in an input space."""

from collections.abc import Sequence

import numpy as np

from .._boundaries import AnyBoundary, Boundary, ObliqueBoundary
from .._typing import Array
from .functions import BatchFunction
from .inputs import Inputs, widths

# A run this close to a boundary, relative to the runs' range, adds only round-off.
_NEAR = 1e-9
_ROUND_OFF = 8 * np.finfo(float).eps


class Surface:
    """A boundary with its inputs and outputs resolved to positions.

    ``columns`` are the inputs that it fixes or, where it has a ``normal``, that the
    normal involves. ``anchor`` is a point on it.
    """

    def __init__(self, boundary: AnyBoundary, inputs: Inputs, n_outputs: int | None) -> None:
        self.boundary, self.inputs = boundary, inputs
        self.anchor = (inputs.low + inputs.high) / 2
        self.normal: Array | None = None
        self.offset = 0.0
        by_name = False
        if isinstance(boundary, Boundary):
            owner = repr(boundary)
            self.columns = np.array([inputs.columns.position(key, owner) for key in boundary.at])
            self.anchor[self.columns] = list(boundary.at.values())
            by_name = isinstance(next(iter(boundary.at)), str)
        else:
            self._place_oblique(boundary)

        self.outputs = boundary.outputs or tuple(range(n_outputs or 0))
        if n_outputs is not None and max(self.outputs) >= n_outputs:
            raise ValueError(
                f"{boundary!r} gives output {max(self.outputs)}, but y has only "
                f"{n_outputs} column(s)."
            )
        name = f"The function of {boundary!r}"
        self.function = BatchFunction(
            boundary.function, name, inputs.columns, by_name, len(self.outputs) or None
        )

    def _place_oblique(self, boundary: ObliqueBoundary) -> None:
        normal = np.array(boundary.normal)
        if len(normal) != len(self.anchor):
            raise ValueError(
                f"The normal of {boundary!r} needs an entry for each of the "
                f"{len(self.anchor)} inputs; got {len(normal)}."
            )
        self.columns = np.flatnonzero(normal)
        if len(self.columns) == 1:
            self.anchor[self.columns] = boundary.offset / normal[self.columns]
            return
        self.normal, self.offset = normal, boundary.offset
        self.anchor = self.nearest(self.anchor[None])[0]

    def nearest(self, X: Array) -> Array:
        """Return the boundary's closest points to some rows, with the box as the unit cube."""
        if self.normal is None:
            return np.where(np.isin(np.arange(X.shape[1]), self.columns), self.anchor, X)
        towards = self.normal * widths(self.inputs.low, self.inputs.high) ** 2
        return X + np.outer(self.offset - X @ self.normal, towards) / (self.normal @ towards)

    def contains(self, X: Array) -> Array:
        """Return which rows lie exactly on the boundary."""
        if self.normal is None:
            return (X[:, self.columns] == self.anchor[self.columns]).all(axis=1)
        return np.abs(X @ self.normal - self.offset) <= _ROUND_OFF * np.abs(X) @ abs(self.normal)

    def is_near(self, X: Array, Z: Array) -> Array:
        """Return which rows lie on the boundary as far as a fit can tell."""
        inputs = self.inputs
        if self.normal is None:
            gaps = np.abs(Z - inputs.transform(self.anchor[None]))
            # A constant column has no range of its own to judge a gap by, so it borrows one.
            varies = inputs.high > inputs.low
            borrowed = min(inputs.extent[varies].max(initial=0), 1.0) * ~varies
            near = (gaps <= _NEAR * np.maximum(inputs.extent, borrowed))[:, self.columns].all(
                axis=1
            )
        else:
            reach = _NEAR * np.abs(self.normal) @ (inputs.high - inputs.low)
            near = np.abs(X @ self.normal - self.offset) <= reach
        return near | self.contains(X)

    def distance(self, X: Array) -> Array:
        """Return how far rows are from the boundary, with the runs' box as the unit cube."""
        inputs = self.inputs
        if self.normal is not None:
            scaled = self.normal * widths(inputs.low, inputs.high)
            return np.abs(X @ self.normal - self.offset) / np.linalg.norm(scaled)
        gaps = (inputs.transform(X) - inputs.transform(self.anchor[None])) / inputs.extent
        return np.linalg.norm(gaps[:, self.columns], axis=1)

    def evaluate(self, points: Array) -> Array:
        """Return the function at points that are on the boundary up to round-off."""
        if self.normal is None:
            points[:, self.columns] = self.anchor[self.columns]
        return self.function(points)


def anchors_of(surfaces: Sequence[Surface], inputs: Inputs) -> Array:
    """Return a point of each boundary, as rows."""
    return np.array([s.anchor for s in surfaces]).reshape(len(surfaces), inputs.columns.count)


def count_outputs(boundaries: Sequence[AnyBoundary], inputs: Inputs) -> int:
    """Work out from the boundaries alone how many outputs the simulator has."""
    for boundary in boundaries:
        if boundary.outputs is None and callable(boundary.function):
            surface = Surface(boundary, inputs, None)
            return surface.evaluate(surface.anchor[None].copy()).shape[1]
    return named_outputs(boundaries)


def named_outputs(boundaries: Sequence[AnyBoundary]) -> int:
    """Return the fewest outputs that the boundaries allow, without calling them."""
    return 1 + max((max(b.outputs) for b in boundaries if b.outputs), default=0)


def group_outputs(
    surfaces: Sequence[Surface], n_outputs: int, *, separate: bool = False
) -> list[tuple[int, ...]]:
    """Gather the outputs that have the same boundaries."""
    groups: dict[object, list[int]] = {}
    for output in range(n_outputs):
        key = output if separate else tuple(output in s.outputs for s in surfaces)
        groups.setdefault(key, []).append(output)
    return [tuple(group) for group in groups.values()]
