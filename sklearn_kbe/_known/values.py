"""Rows of inputs, with the boundaries' values at their projections."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.typing import Array
from .._data.labels import columns_of
from .projections import Projections

_BY_OUTPUT = ("table", "offset", "exact", "approximated", "std", "approximated_std")
_BY_ROW = ("X", "Z", "basis", "on_boundary", *_BY_OUTPUT)


@dataclass(frozen=True)
class BoundaryValues:
    """Some rows, and what is known at their projections. No hyperparameter changes them.

    ``table`` holds the outputs after any ``output_transformer``, and less any mean function. Its
    first projection is the row itself, where a run has its output and a query has nothing of use.
    ``std`` is None unless a boundary is emulated and ``Problem.with_std`` has been called. So is
    ``approximated_std`` unless an approximation is, but runs have that one from the start.
    """

    projections: Projections
    outputs: list[int]
    X: Array  # (m, d): in raw units
    Z: Array  # (m, d): in the kernel's coordinates
    table: Array  # (m, P, k)
    basis: Array  # (m, P, p): the trend's basis functions
    offset: Array  # (m, k): the mean function at the row itself
    on_boundary: Array  # (m,)
    exact: Array  # (m, k): for a row on a boundary, that boundary's value in the units of y
    approximated: Array  # (m, P, a, k): each approximation, or zero for an output that it lacks
    std: Array | None = None  # (m, P - 1, k): that of the table, but for the row itself
    approximated_std: Array | None = None  # (m, P, a, k)
    factor: Array | float = 1.0  # (m, k), only in what a ratio's ``Baseline.apply`` returns

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, rows: Array | slice) -> "BoundaryValues":
        if isinstance(rows, slice) and rows == slice(0, len(self)):
            return self
        arrays = {name: array[rows] for name, array in self._arrays(_BY_ROW).items()}
        return BoundaryValues(self.projections, self.outputs, **arrays)

    def __add__(self, more: "BoundaryValues") -> "BoundaryValues":
        arrays = {}
        for name, array in self._arrays(_BY_ROW).items():
            arrays[name] = np.concatenate([array, getattr(more, name)])
        return BoundaryValues(self.projections, self.outputs, **arrays)

    def select(self, outputs: list[int]) -> "BoundaryValues":
        """Return the values of some of the outputs."""
        if outputs == self.outputs:
            return self
        columns = columns_of(outputs, self.outputs)
        arrays: dict[str, Any] = {}
        for name, array in self._arrays(_BY_OUTPUT).items():
            arrays[name] = array.take(columns, axis=-1)
        return replace(self, outputs=outputs, **arrays)

    def stacked(self, columns: Array) -> "BoundaryValues":
        """Return the values for a stack, whose members each have some ``columns``, (M, k).

        Where all have the same, one row of those will do. The members' axis is the last but one.
        """
        arrays: dict[str, Any] = {"X": self.X, "Z": self.Z, "on_boundary": self.on_boundary}
        for name, array in self._arrays(_BY_OUTPUT).items():
            # With few outputs, numpy is far faster if the rows lie next to each other.
            arrays[name] = array.T.take(columns.T, axis=0).T
        return BoundaryValues(self.projections, [], basis=self.basis[:, :, None], **arrays)

    def restore(self, modelled: Array) -> Array:
        """Return the outputs at the rows, (..., m, k), from values of the kind in the table."""
        return modelled * self.factor + self.offset

    def shifted(self, index: int, signs: Array) -> "BoundaryValues":
        """Return the values with one approximation moved by its deviation, times signs (k,)."""
        assert self.approximated_std is not None
        moved = self.approximated[:, :, index] + signs * self.approximated_std[:, :, index]
        approximated = np.empty((*self.approximated.shape[:3], *moved.shape[2:]))
        approximated[...] = self.approximated
        approximated[:, :, index] = moved
        return replace(self, approximated=approximated, approximated_std=None)

    def _arrays(self, names: tuple[str, ...]) -> dict[str, Array]:
        """Return those of some fields that are not None."""
        fields = vars(self)
        return {name: fields[name] for name in names if fields[name] is not None}
