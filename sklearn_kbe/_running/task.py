"""What a worker does with a batch of rows."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from .._data.inputs import InputSpace
from .._typing import Array
from . import cache

# Each row's outputs, or why it failed. Text crosses processes where exceptions may not.
Outcomes: TypeAlias = dict[int, Array | str]


@dataclass(frozen=True)
class Task:
    """Calls a simulator, and turns whatever goes wrong into a message for that row."""

    simulator: Callable[[Any], Any]
    inputs: InputSpace
    vectorized: bool
    allow_missing: bool

    def __call__(self, rows: Sequence[int], X: Array, paths: Sequence[Path]) -> Outcomes:
        try:
            values = self._simulate(X)
        except (Exception, SystemExit) as error:
            if len(rows) == 1:
                return {rows[0]: f"{type(error).__name__}: {error}"}
            alone = (self(rows[i : i + 1], X[[i]], paths[i : i + 1]) for i in range(len(rows)))
            return {row: outcome for outcomes in alone for row, outcome in outcomes.items()}
        finite = [self.accepts(value) for value in values]
        for path, value, good in zip(paths, values, finite, strict=False):
            # A worker on another machine may not see the folder; the caller stores it too.
            with suppress(OSError):
                if good:
                    cache.store(path, value)
        return {
            row: value if good else f"it returned {value.tolist()}"
            for row, value, good in zip(rows, values, finite, strict=True)
        }

    def accepts(self, outputs: Array) -> bool:
        """Return whether one run's outputs are a result, and not a failure."""
        finite = np.isfinite(outputs)
        return bool(finite.any() and (finite | (np.isnan(outputs) & self.allow_missing)).all())

    def _simulate(self, X: Array) -> Array:
        if self.vectorized:
            result = self.simulator(self.inputs.present(X.copy()))
        else:
            names = self.inputs.names
            result = [self.simulator(dict(zip(names, X[0], strict=True)) if names else X[0].copy())]
        if np.iscomplexobj(result):
            raise TypeError("it returned complex numbers")
        values = np.ma.filled(np.ma.array(result, dtype=np.float64, ndmin=1), np.nan)
        if values.ndim > 2 or len(values) != len(X) or not values.size:
            raise ValueError(f"it returned shape {values.shape} for {len(X)} row(s)")
        return np.asarray(values).reshape(len(X), -1)
