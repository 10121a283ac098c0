"""The input space: its columns, its range, and the kernel's view of it."""

from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from .._exceptions import listed
from .._typing import Array


@dataclass(frozen=True)
class Columns:
    """How many inputs there are, and how to show rows to code that expects names."""

    count: int
    names: tuple[str, ...] | None = None
    library: str = "pandas"

    @classmethod
    def of(cls, X: Any, count: int) -> "Columns":
        """Read the column names, if any, of a user's X."""
        names = tuple(getattr(X, "columns", ()))
        if not names or not all(isinstance(name, str) for name in names):
            return cls(count)
        return cls(count, names, "polars" if type(X).__module__.startswith("polars") else "pandas")

    def present(self, X: Array) -> Any:
        """Return rows as a data frame where the columns have names."""
        if self.names is None:
            return X
        frame = import_module(self.library).DataFrame
        if self.library == "polars":
            return frame(X, schema=list(self.names), orient="row")
        return frame(X, columns=list(self.names))

    def label(self, position: int) -> str:
        """Name one input in a message."""
        return str(position) if self.names is None else repr(self.names[position])

    def position(self, key: Any, owner: str) -> int:
        """Find an input by name or position."""
        if isinstance(key, str) and self.names is not None and key in self.names:
            return self.names.index(key)
        if isinstance(key, int | np.integer) and 0 <= key < self.count:
            return int(key)
        inputs = ", ".join(map(self.label, range(self.count)))
        hint = (
            " Names need a data frame as X; in a Pipeline, use set_output(transform='pandas')."
            if isinstance(key, str) and self.names is None
            else ""
        )
        raise ValueError(f"{owner} refers to input {key!r}, but the inputs are {inputs}.{hint}")


@dataclass(frozen=True)
class Inputs:
    """The columns, the range that the runs span, and the fitted input transformer."""

    columns: Columns
    low: Array
    high: Array
    transformer: Any = None

    @classmethod
    def spanning(cls, X: Array, columns: Columns, transformer: Any = None) -> "Inputs":
        """Describe the box around some rows; rows that are not vectors have none."""
        if not columns.count:
            return cls(columns, np.empty(0), np.empty(0))
        return cls(columns, X.min(axis=0), X.max(axis=0), transformer)

    def transform(self, X: Array) -> Array:
        """Return rows in the coordinates that the kernel sees."""
        if self.transformer is None or not len(X):
            return X
        with np.errstate(all="ignore"):
            result = self.transformer.transform(self.columns.present(X.copy()))
        if np.shape(result) != X.shape:
            raise ValueError(
                f"input_transformer must map each column to one column, but "
                f"{self.transformer!r} turned shape {X.shape} into {np.shape(result)}."
            )
        Z = np.asarray(result, dtype=np.float64)
        if not np.isfinite(Z).all():
            rows, columns = np.nonzero(~np.isfinite(Z))
            raise ValueError(
                f"input_transformer {self.transformer!r} gives NaN or inf for input "
                f"{self.columns.label(columns[0])} at {listed(np.unique(X[rows, columns]))}. "
                "It must be finite at every run, query and boundary."
            )
        return Z

    @cached_property
    def corners(self) -> Array:
        """The low and the high corner, in the kernel's coordinates."""
        return self.transform(np.array([self.low, self.high]))

    @property
    def origin(self) -> Array:
        return self.corners.mean(axis=0)

    @property
    def extent(self) -> Array:
        """The width of the box in the kernel's coordinates; never zero."""
        return widths(*self.corners)


def widths(low: Array, high: Array) -> Array:
    """Return ``|high - low|``; a constant column has its own size, or one, instead."""
    width = np.abs(high - low)
    return np.where(width > 0, width, np.where(low != 0, np.abs(low), 1.0))
