"""The box of inputs that a design or a picture covers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._exceptions import listed
from ._geometry.inputs import Columns
from ._model.runs import check_unseen
from ._parameters import require
from ._typing import Array

BoxBounds: TypeAlias = ArrayLike | Mapping[str, tuple[float, float]]
_ROUND_OFF = 1e-12


@dataclass(frozen=True)
class Box:
    """The low and the high end of each input."""

    columns: Columns
    low: Array
    high: Array

    @classmethod
    def of(cls, bounds: Any) -> "Box":
        """Check a ``bounds`` argument."""
        names = tuple(bounds) if isinstance(bounds, Mapping) else None
        try:
            ends = np.array(list(bounds.values()) if names else bounds, dtype=np.float64)
        except (TypeError, ValueError):
            ends = np.empty(0)
        valid = (
            ends.size and ends.shape[1:] == (2,) and all(isinstance(n, str) for n in names or ())
        )
        expected = "one (low, high) for each input, or a mapping from names to them"
        require(valid, "bounds", expected, bounds)
        columns = Columns(len(ends), names)
        for i, (low, high) in enumerate(ends.tolist()):
            name = f"The bounds of input {columns.label(i)}"
            require(np.isfinite(high - low), name, "finite", (low, high))
            require(low < high, name, "(low, high) with low < high", (low, high))
        return cls(columns, *ends.T)

    def __len__(self) -> int:
        return self.columns.count

    def rows(self, X: Any) -> Array:
        """Return a user's points as an array, checked to lie in the box."""
        rows, names = check_unseen(X), self.columns.names
        if rows.shape[1] != len(self):
            raise ValueError(f"X has {rows.shape[1]} features, but bounds has {len(self)} inputs.")
        given = Columns.of(X, len(self)).names
        if names and given and given != names:
            raise ValueError(f"X has the columns {list(given)}, but bounds names {list(names)}.")
        slack = _ROUND_OFF * np.maximum(np.abs(self.low), np.abs(self.high))
        at, column = np.nonzero((rows < self.low - slack) | (rows > self.high + slack))
        if len(at):
            i = column[0]
            raise ValueError(
                f"Rows {listed(np.unique(at))} of X are outside the bounds: row {at[0]} has "
                f"{rows[at[0], i]} for input {self.columns.label(i)}, whose bounds are "
                f"({self.low[i]}, {self.high[i]})."
            )
        return np.clip(rows, self.low, self.high)

    def to_unit(self, X: Array) -> Array:
        return (X - self.low) / (self.high - self.low)

    def from_unit(self, unit: Array) -> Array:
        return np.clip(self.low + unit * (self.high - self.low), self.low, self.high)
