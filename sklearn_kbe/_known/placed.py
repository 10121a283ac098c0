"""Boundaries placed in an input space, and the calls to users' functions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._boundaries import AnyBoundary, Boundary, EmulatedFunction, ObliqueBoundary
from .._data.inputs import InputSpace, widths
from .._data.labels import Labels, in_order, position
from .._typing import Array

# A run this close to a boundary, relative to the runs' range, adds only round-off.
_NEAR = 1e-9
# Values conflict only if they are more standard deviations apart than this.
DEVIATIONS = 6


def solver_tolerance(values: Array, share: float = 1e-4) -> Array:
    """Return how far two solvers may differ, for outputs that take some values, (m, k)."""
    return share * np.ptp(values, axis=0) + 1e-9 * np.abs(values).max(axis=0)


@dataclass
class UserFunction:
    """A boundary's or the prior mean's function of whole rows.

    ``labels`` are the outputs that it owes, if known. The ``witness`` is one row of the first call,
    its values and their tolerance. It goes along with every later batch, which shows whether
    the function is still the one that the model was fitted with.
    """

    function: Callable[[Any], Any] | float
    name: str
    inputs: InputSpace
    by_name: bool
    labels: Labels
    witness: tuple[Array, Array, Array] | None = None

    @property
    def width(self) -> int | None:
        return len(self.labels) or None

    def __call__(self, X: Array) -> Array:
        if not callable(self.function) or not len(X):
            constant = 0.0 if callable(self.function) else self.function
            return np.full((len(X), self.width or 1), constant)
        if self.witness is None:
            values = self._evaluate(X)
            # The row furthest from the others and from zero is the likeliest to show a change.
            row = (np.abs(values) + np.abs(values - values.mean(axis=0))).sum(axis=1).argmax()
            self.witness = (X[[row]], values[row].copy(), solver_tolerance(values))
            return values
        point, kept, tolerance = self.witness
        values = self._evaluate(X, point)
        change = np.abs(values[-1] - kept)
        if (change > tolerance).any():
            # A function that samples, or adapts its steps to the batch, differs from itself too.
            again = np.vstack([values[-1], *(self._evaluate(point) for _ in range(3))])
            if (change > tolerance + 30 * np.ptp(again, axis=0)).any():
                raise ValueError(
                    f"{self.name} has changed since fit: at {point[0].tolist()} it gave "
                    f"{kept.tolist()}, and now gives {values[-1].tolist()}. Fit again. If it was "
                    "made in a loop, bind the loop's variable, as in lambda X, a=a: ..."
                )
        return values[:-1]

    def _evaluate(self, *parts: Array) -> Array:
        """Return the values at some rows, which come in parts so that they are copied only once."""
        size = count = sum(map(len, parts))
        # On a square batch, a function written for one point could pass by accident.
        while size == len(self.inputs) or size == self.width != 1:
            parts += (parts[-1][-1:],)
            size += 1
        try:
            # The function gets its own copy, so it may write to it.
            values = self._call(np.concatenate(parts))
        except Exception as error:
            X = np.concatenate(parts)
            raise ValueError(
                f"{self.name} raised {type(error).__name__}: {error}. One point of the "
                f"failing batch is {self._offender(X).tolist()}. {self._advice(X)}"
            ) from error
        return self._checked(values, parts, size)[:count]

    def _call(self, X: Array) -> Any:
        assert callable(self.function)
        return self.function(self.inputs.present(X) if self.by_name else X)

    def _offender(self, X: Array) -> Array:
        """Find by bisection a row on which the function fails."""
        while len(X) > 1:
            first, second = np.array_split(X, 2)
            try:
                self._call(first.copy())
                X = second
            except Exception:
                X = first
        return X[0]

    def _advice(self, X: Array) -> str:
        names = self.inputs.names
        access = f"X[{names[-1]!r}]" if self.by_name and names else "X[:, 1], not x[1],"
        return (
            f"It gets a batch of rows, here of shape {X.shape}, and returns a value for "
            f"each: write {access} for an input, or pass a number for a constant."
        )

    def _checked(self, result: Any, parts: tuple[Array, ...], size: int) -> Array:
        # A frame may well carry the names of the inputs that it was made from.
        result = in_order(result, self.labels, f"{self.name}'s result", warns=False)
        try:
            if result is None or np.iscomplexobj(result):
                raise TypeError
            # Masked entries count as NaN. Looking for them takes longer than a small prediction.
            convert = np.asarray if type(result) is np.ndarray else np.ma.asarray
            values = np.ma.filled(convert(result, dtype=np.float64), np.nan)
        except (TypeError, ValueError):
            raise ValueError(
                f"{self.name} must return real numbers; got {result!r:.80}. {_sample(parts)}"
            ) from None
        table = np.asarray(values[:, None] if values.ndim == 1 else values)
        if table.ndim != 2 or table.shape != (size, self.width or table.shape[1]):
            shape = (size,) if self.width in (None, 1) else (size, self.width)
            raise ValueError(
                f"{self.name} returned shape {values.shape}; expected {shape}, with a column for "
                f"each of its outputs. {self._advice(np.concatenate(parts))} {_sample(parts)}"
            )
        if not np.isfinite(table).all():
            row = int(np.isfinite(table).all(axis=1).argmin())
            X = np.concatenate(parts)
            raise ValueError(
                f"{self.name} returned NaN or inf at the point {X[row].tolist()}: "
                f"{table[row].tolist()}. It must be finite wherever a run or a query projects. "
                "If a scaler comes before this estimator, pass it as input_transformer instead."
            )
        return table


def _sample(parts: tuple[Array, ...]) -> str:
    return f"One point of the batch is {parts[0][0].tolist()}."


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
            return (X[:, self.columns] == self.anchor[self.columns]).all(axis=1)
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
            gaps = np.abs(Z - inputs.transform(self.anchor[None]))
            # A constant column has no range of its own to judge a gap by, so it borrows one.
            varies = inputs.high > inputs.low
            borrowed = min(inputs.extent[varies].max(initial=0), 1.0) * ~varies
            close = gaps <= _NEAR * np.maximum(inputs.extent, borrowed)
            near = close[:, self.columns].all(axis=1)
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

    def std(self, points: Array) -> Array:
        """Return the standard deviation of those values, which is zero unless they are emulated."""
        function = self.boundary.function
        std = function._std if isinstance(function, EmulatedFunction) else 0.0
        return replace(self.function, function=std, witness=None)(points)


def anchors_of(placed: Sequence[PlacedBoundary], inputs: InputSpace) -> Array:
    """Return a point of each boundary, as rows."""
    return np.array([each.anchor for each in placed]).reshape(len(placed), len(inputs))


def count_outputs(boundaries: Sequence[AnyBoundary], inputs: InputSpace) -> int:
    """Work out from the boundaries alone how many outputs the simulator has."""
    for boundary in boundaries:
        if boundary.outputs is None and callable(boundary.function):
            placed = PlacedBoundary(boundary, inputs)
            return placed.evaluate(placed.anchor[None].copy()).shape[1]
    return len(stated_labels(boundaries))


def stated_labels(boundaries: Sequence[AnyBoundary], count: int | None = None) -> Labels:
    """Return the labels of so many outputs, or else of the fewest that the boundaries allow.

    Without runs, the names that the boundaries use come first, in the order of their first use.
    """
    keys = [key for boundary in boundaries for key in boundary.outputs or ()]
    names = list(dict.fromkeys(key for key in keys if isinstance(key, str)))
    fewest = max([1, len(names), *(key + 1 for key in keys if isinstance(key, int))])
    return (*names, *range(len(names), count or fewest))[:count]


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
    for output in range(n_outputs):
        groups.setdefault(tuple(output in each.outputs for each in placed), []).append(output)
    return [tuple(group) for group in groups.values()]


def domain_of(inputs: InputSpace, placed: Sequence[PlacedBoundary], n_runs: float) -> Array:
    """Return the box that the runs seem to fill, stretched towards the boundaries, (d, 2)."""
    # Space-filling runs stop short of their box by about half an n-th of its width.
    half = np.full((2, len(inputs)), 0.5 + 0.5 / max(n_runs - 1, 1))
    for each in placed:
        t = (inputs.transform(each.anchor[None])[0] - inputs.origin) / inputs.extent
        # It grows by at most half a width to take in a boundary.
        wanted = np.minimum([-t, t], 1.0)
        half[:, each.columns] = np.maximum(half, wanted)[:, each.columns]
    return np.transpose(inputs.origin + inputs.extent * half * [[-1], [1]])
