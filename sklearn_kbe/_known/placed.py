"""Boundaries placed in an input space."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from .._base.typing import Array
from .._data.inputs import InputSpace, widths
from .._data.labels import Labels, position
from .boundaries import AnyBoundary, Boundary, EmulatedFunction, ObliqueBoundary, std_of
from .functions import UserFunction

# A run this close to a boundary, relative to the runs' range, adds only round-off.
_NEAR = 1e-9


class PlacedBoundary:
    """A boundary with its inputs and outputs resolved to positions.

    ``columns`` are the inputs that it fixes or, where it has a ``normal``, that the
    normal involves. ``anchor`` is a point on it. ``labels`` are those of all the outputs; where
    they are not known yet, the boundary's own stand in.
    """

    def __init__(self, boundary: AnyBoundary, inputs: InputSpace, labels: Labels = ()) -> None:
        self.boundary = boundary
        self.inputs = inputs
        self.anchor = (inputs.low + inputs.high) / 2
        self.normal: Array | None = None
        self.offset = 0.0
        by_name = False
        if isinstance(boundary, Boundary):
            owner = repr(boundary)
            self.columns = np.array([inputs.position(key, owner) for key in boundary.at])
            self.anchor[self.columns] = list(boundary.at.values())
            by_name = isinstance(next(iter(boundary.at)), str)
        else:
            self._place_oblique(boundary)
        for i in set(self.columns.tolist()) & set(inputs.categories):
            raise ValueError(
                f"{boundary!r} involves input {inputs.label(i)}, which is a category. A boundary "
                "must hold at all of its levels."
            )

        self._place = self.anchor[self.columns]

        labels = labels or (stated_labels([boundary]) if boundary.outputs else ())
        keys = boundary.outputs or range(len(labels))
        self.outputs = tuple(position(labels, key, repr(boundary)) for key in keys)
        name = f"The function of {boundary!r}"
        own = tuple(labels[output] for output in self.outputs)
        self.function = UserFunction(boundary.function, name, inputs, by_name, own)
        self.is_exact = not isinstance(boundary.function, EmulatedFunction)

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
        self.normal = normal
        self.offset = boundary.offset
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
            return (X[:, self.columns] == self._place).all(axis=1)
        round_off = 8 * np.finfo(float).eps * np.abs(X) @ np.abs(self.normal)
        return np.abs(X @ self.normal - self.offset) <= round_off

    def cuts(self, X: Array) -> bool:
        """Return whether this is a hyperplane with rows on both of its sides."""
        if self.normal is None and len(self.columns) > 1:
            return False
        normal = np.eye(X.shape[1])[self.columns[0]] if self.normal is None else self.normal
        sides = (X - self.anchor) @ normal
        return bool(sides.min() < 0 < sides.max())

    def is_near(self, X: Array, Z: Array) -> Array:
        """Return which rows lie on the boundary as far as a fit can tell."""
        inputs = self.inputs
        if self.normal is None:
            d = len(inputs)
            gaps = np.abs(Z - inputs.transform(self.anchor[None]))[:, :d]
            extent = inputs.extent[:d]
            # A constant column has no range of its own to judge a gap by, so it borrows one.
            varies = inputs.high > inputs.low
            borrowed = min(extent[varies].max(initial=0), 1.0) * ~varies
            close = gaps <= _NEAR * np.maximum(extent, borrowed)
            near = close[:, self.columns].all(axis=1)
        else:
            tolerance = _NEAR * np.abs(self.normal) @ (inputs.high - inputs.low)
            near = np.abs(X @ self.normal - self.offset) <= tolerance
        return near | self.contains(X)

    def distance(self, X: Array, Z: Array | None = None) -> Array:
        """Return how far rows are from the boundary, with the runs' box as the unit cube.

        Z may have the rows in the kernel's coordinates already.
        """
        inputs = self.inputs
        if self.normal is not None:
            scaled = self.normal * widths(inputs.low, inputs.high)
            return np.abs(X @ self.normal - self.offset) / np.linalg.norm(scaled)
        if Z is None:
            Z = inputs.transform(X)
        first, *others = (np.abs(Z[:, i] - place) / width for i, place, width in self._in_kernel)
        return reduce(np.hypot, others, first)

    @cached_property
    def _in_kernel(self) -> list[tuple[int, float, float]]:
        """Each input that it fixes, with its place and the box's width, as the kernel sees them."""
        (anchor,) = self.inputs.transform(self.anchor[None])
        return [(i, anchor[i], self.inputs.extent[i]) for i in self.columns.tolist()]

    def evaluate(self, points: Array) -> Array:
        """Return the function at points that are on the boundary up to round-off."""
        if self.normal is None:
            points[:, self.columns] = self._place
        return self.function(points)

    def std(self, points: Array) -> Array:
        """Return the standard deviation of those values, which is zero unless they are emulated."""
        function = self.boundary.function
        std = std_of(function) if isinstance(function, EmulatedFunction) else 0.0
        return replace(self.function, function=std, recorded=None)(points)


def anchors_of(placed: Sequence[PlacedBoundary], inputs: InputSpace) -> Array:
    """Return a point of each boundary, as rows."""
    return np.array([each.anchor for each in placed]).reshape(len(placed), len(inputs))


def has_oblique(placed: Sequence[PlacedBoundary]) -> bool:
    return any(each.normal is not None for each in placed)


def count_outputs(boundaries: Sequence[AnyBoundary], inputs: InputSpace) -> int:
    """Work out from the boundaries alone how many outputs the simulator has."""
    for boundary in boundaries:
        if boundary.outputs is None and not isinstance(boundary.function, float):
            placed = PlacedBoundary(boundary, inputs)
            return placed.evaluate(placed.anchor[None].copy()).shape[1]
    return len(stated_labels(boundaries))


def stated_labels(boundaries: Sequence[AnyBoundary], count: int | None = None) -> Labels:
    """Return the labels of so many outputs, or else of the fewest that the boundaries allow.

    Without runs, the names that the boundaries use come first, in the order of their first use.
    """
    keys = [key for boundary in boundaries for key in boundary.outputs or ()]
    names = list(dict.fromkeys(key for key in keys if isinstance(key, str)))
    positions = [key for key in keys if isinstance(key, int)]
    if count is None:
        count = max(len(names), max(positions, default=0) + 1)
    return (*names, *range(len(names), count))[:count]


def place(
    boundaries: Sequence[AnyBoundary], inputs: InputSpace, labels: Labels
) -> list[PlacedBoundary]:
    """Place boundaries in an input space, and check that they survive its transformer."""
    placed = [PlacedBoundary(boundary, inputs, labels) for boundary in boundaries]
    inputs.check_transformer(anchors_of(placed, inputs))
    return placed


def off_boundaries(placed: Sequence[PlacedBoundary], X: Array, n_outputs: int) -> Array:
    """Return whether the boundaries leave each row's outputs unknown, with shape (m, k)."""
    unknown = np.ones((len(X), n_outputs), dtype=bool)
    if placed:
        Z = placed[0].inputs.transform(X)
        for each in placed:
            unknown[:, each.outputs] &= ~each.is_near(X, Z)[:, None]
    return unknown


def group_outputs(placed: Sequence[PlacedBoundary], n_outputs: int) -> list[tuple[int, ...]]:
    """Gather the outputs that have the same boundaries."""
    groups: dict[object, list[int]] = {}
    known = [set(each.outputs) for each in placed]
    for output in range(n_outputs):
        is_known = tuple(output in outputs for outputs in known)
        groups.setdefault(is_known, []).append(output)
    return [tuple(group) for group in groups.values()]


def domain_of(inputs: InputSpace, placed: Sequence[PlacedBoundary], n_runs: float) -> Array:
    """Return the box that the runs seem to fill, stretched towards the boundaries, (D, 2)."""
    # Space-filling runs stop short of their box by about half an n-th of its width.
    # These are its shares below and above the centre.
    half = np.full((2, len(inputs.extent)), 0.5 + 0.5 / max(n_runs - 1, 1))
    for each in placed:
        anchor = inputs.transform(each.anchor[None])[0]
        t = (anchor - inputs.origin) / inputs.extent
        # It grows by at most half a width to take in a boundary.
        wanted = np.minimum([-t, t], 1.0)
        half[:, each.columns] = np.maximum(half, wanted)[:, each.columns]
    return np.transpose(inputs.origin + inputs.extent * half * [[-1], [1]])
