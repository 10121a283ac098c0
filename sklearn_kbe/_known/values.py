"""Rows of inputs, with the boundaries' values at their projections."""

from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array
from .projections import Projections

_ROW_FIELDS = ("X", "Z", "table", "basis", "offset", "on_boundary", "exact")


@dataclass(frozen=True)
class BoundaryValues:
    """Some rows, and what is known at their projections. No hyperparameter changes them.

    ``table`` holds the outputs after any ``output_transformer``, and less any mean function. Its
    first projection is the row itself, where a run has its output and a query has nothing of use.
    ``std`` is None unless a boundary is emulated and ``Problem.with_std`` has been called.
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
    std: Array | None = None  # (m, P - 1, k): that of the table, but for the row itself

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, rows: Array | slice) -> "BoundaryValues":
        arrays = {name: getattr(self, name)[rows] for name in _ROW_FIELDS}
        std = None if self.std is None else self.std[rows]
        return BoundaryValues(self.projections, self.outputs, **arrays, std=std)

    def __add__(self, more: "BoundaryValues") -> "BoundaryValues":
        arrays = {}
        for name in _ROW_FIELDS:
            arrays[name] = np.concatenate([getattr(self, name), getattr(more, name)])
        return BoundaryValues(self.projections, self.outputs, **arrays)

    def select(self, outputs: list[int]) -> "BoundaryValues":
        """Return the values of some of the outputs."""
        if outputs == self.outputs:
            return self
        columns = [self.outputs.index(output) for output in outputs]
        return replace(
            self,
            outputs=outputs,
            table=self.table.take(columns, axis=-1),
            offset=self.offset.take(columns, axis=-1),
            exact=self.exact.take(columns, axis=-1),
            std=None if self.std is None else self.std.take(columns, axis=-1),
        )
