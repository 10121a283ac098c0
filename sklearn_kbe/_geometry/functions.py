"""Calling a user's boundary or mean function, and checking what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array
from .inputs import Columns


@dataclass(frozen=True)
class BatchFunction:
    """A function of whole rows. ``width`` is how many columns it owes, if known."""

    function: Callable[[Any], Any] | float
    name: str
    columns: Columns
    by_name: bool
    width: int | None

    def __call__(self, X: Array) -> Array:
        if not callable(self.function) or not len(X):
            constant = 0.0 if callable(self.function) else self.function
            return np.full((len(X), self.width or 1), constant)
        count = len(X)
        # On a square batch, a function written for one point could pass by accident.
        while len(X) == self.columns.count or len(X) == self.width != 1:
            X = np.concatenate([X, X[-1:]])
        try:
            values = self._call(X)
        except Exception as error:
            raise ValueError(
                f"{self.name} raised {type(error).__name__}: {error}. One point of the "
                f"failing batch is {self._offender(X).tolist()}. {self._advice(X)}"
            ) from error
        return self._checked(values, X)[:count]

    def _call(self, X: Array) -> Any:
        assert callable(self.function)
        # The function gets its own copy, so it may write to it.
        return self.function(self.columns.present(X.copy()) if self.by_name else X.copy())

    def _offender(self, X: Array) -> Array:
        """Find by bisection a row on which the function fails."""
        while len(X) > 1:
            first, second = np.array_split(X, 2)
            try:
                self._call(first)
                X = second
            except Exception:
                X = first
        return X[0]

    def _advice(self, X: Array) -> str:
        names = self.columns.names
        access = f"X[{names[-1]!r}]" if self.by_name and names else "X[:, 1], not x[1],"
        return (
            f"It gets a batch of rows, here of shape {X.shape}, and returns a value for "
            f"each: write {access} for an input, or pass a number for a constant."
        )

    def _checked(self, result: Any, X: Array) -> Array:
        where = f"One point of the batch is {X[0].tolist()}."
        try:
            if result is None or np.iscomplexobj(result):
                raise TypeError
            values = np.ma.filled(np.ma.asarray(result, dtype=np.float64), np.nan)
        except (TypeError, ValueError):
            raise ValueError(
                f"{self.name} must return real numbers; got {result!r:.80}. {where}"
            ) from None
        table = np.asarray(values[:, None] if values.ndim == 1 else values)
        if table.ndim != 2 or table.shape != (len(X), self.width or table.shape[1]):
            shape = (len(X),) if self.width in (None, 1) else (len(X), self.width)
            raise ValueError(
                f"{self.name} returned shape {values.shape}; expected {shape}, with a "
                f"column for each of its outputs. {self._advice(X)} {where}"
            )
        if not np.isfinite(table).all():
            row = int(np.isfinite(table).all(axis=1).argmin())
            raise ValueError(
                f"{self.name} returned NaN or inf at the point {X[row].tolist()}: "
                f"{table[row].tolist()}. It must be finite wherever a run or a query projects. "
                "If a scaler comes before this estimator, pass it as input_transformer instead."
            )
        return table
