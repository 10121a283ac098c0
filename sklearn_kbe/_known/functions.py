"""Calling a user's function of whole rows, and checking what it returns."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.typing import Array
from .._data.inputs import InputSpace
from .._data.labels import Labels, in_order, names_in, spelt_as
from .._data.runs import is_finite
from .._data.tables import by_index, with_nans

# Values conflict only if they are more standard deviations apart than this.
DEVIATIONS = 6
_RECORDED_ROWS = 16


def solver_tolerance(values: Array, share: float = 1e-4) -> Array:
    """Return how far two solvers may differ, (k,), for outputs that take some values, (m, k)."""
    return share * np.ptp(values, axis=0) + 1e-9 * np.abs(values).max(axis=0)


class RecordedCall(NamedTuple):
    """A few rows of a function's first call, by which to know the function again."""

    X: Array  # (m, d)
    values: Array  # (m, k)
    tolerance: Array  # (k,)

    @classmethod
    def of(cls, X: Array, values: Array) -> "RecordedCall":
        # The row furthest from the others and from zero is the likeliest to show a change.
        prominence = np.abs(values) + np.abs(values - values.mean(axis=0))
        first = prominence.sum(axis=1).argmax()
        others = np.linspace(0, len(X) - 1, min(len(X), _RECORDED_ROWS - 1)).astype(int)
        rows = np.append(first, others)
        return cls(X[rows], values[rows], solver_tolerance(values))


@dataclass
class UserFunction:
    """A boundary's, an approximation's or the prior mean's function, or a constant for one.

    ``name`` starts its error messages. ``by_name`` says whether it gets a data frame; if that is
    None, its first call shows. ``labels`` are the outputs that it must give, if those are known.
    The first row of ``recorded`` goes along with every later batch, which shows whether the
    function has changed since ``fit``.
    """

    function: Callable[[Any], Any] | float | tuple[float, ...]
    name: str
    inputs: InputSpace
    by_name: bool | None
    labels: Labels
    recorded: RecordedCall | None = None

    @property
    def n_outputs(self) -> int | None:
        return len(self.labels) or None

    def __call__(self, X: Array) -> Array:
        """Return the values at some rows, (m, k)."""
        if isinstance(self.function, tuple):
            if self.n_outputs not in (None, len(self.function)):
                raise ValueError(
                    f"{self.name} is {len(self.function)} constants, but it is for "
                    f"{self.n_outputs} output(s)."
                )
            return np.tile(self.function, (len(X), 1))
        if not callable(self.function):
            return np.full((len(X), self.n_outputs or 1), self.function)
        if not len(X):
            return np.empty((0, self.n_outputs or 1))
        if self.recorded is None:
            values = self._evaluate(X)
            self.recorded = RecordedCall.of(X, values)
            return values
        values = self._evaluate(X, self.recorded.X[:1])
        is_off = np.abs(values[-1] - self.recorded.values[0]) > self.recorded.tolerance
        if np.count_nonzero(is_off) and (change := self._change(values[-1:])):
            raise ValueError(
                f"{self.name} has changed since fit: {change}. Fit again. If it was "
                "made in a loop, bind the loop's variable, as in lambda X, a=a: ..."
            )
        return values[:-1]

    def change_since_recorded(self) -> str | None:
        """Repeat the whole recorded call. If its values are not what they were, say how."""
        if self.recorded is None:
            return None
        return self._change(self._evaluate(self.recorded.X))

    def _change(self, values: Array) -> str | None:
        """Say how new values at the first recorded rows, (m, k), differ, if they do."""
        assert self.recorded is not None
        X = self.recorded.X[: len(values)]
        kept = self.recorded.values[: len(values)]
        excess = np.abs(values - kept) - self.recorded.tolerance
        if (excess <= 0).all():
            return None
        # A function that samples, or adapts its steps to the batch, differs from itself too.
        repeats = [values, *(self._evaluate(X) for _ in range(3))]
        excess -= 30 * np.ptp(repeats, axis=0).max(axis=0)
        if (excess <= 0).all():
            return None
        row = excess.max(axis=1).argmax()
        then, now = kept[row].tolist(), values[row].tolist()
        return f"at {self._shown(X[row])} it gave {then}, and now gives {now}"

    def _evaluate(self, *parts: Array) -> Array:
        """Return the values at some rows, which come in parts so that they are copied only once."""
        size = count = sum(map(len, parts))
        # On a square batch, a function written for one point could pass by accident.
        while size == len(self.inputs) or (size > 1 and size == self.n_outputs):
            parts += (parts[-1][-1:],)
            size += 1
        try:
            # The function gets its own copy, so it may write to it.
            values = self._call(np.concatenate(parts))
        except Exception as error:
            X = np.concatenate(parts)
            raise ValueError(
                f"{self.name} raised {type(error).__name__}: {error}. One point of the "
                f"failing batch is {self._shown(self._offender(X))}. {self._advice(X)}"
            ) from error
        return self._checked(values, parts, size)[:count]

    def _call(self, X: Array) -> Any:
        assert callable(self.function)
        if self.by_name is None:
            self.by_name = self._takes_frames(X)
        return self.function(self.inputs.present(X) if self.by_name else self.inputs.labelled(X))

    def _takes_frames(self, X: Array) -> bool:
        """Return whether the function is written for a data frame, by trying both on a few rows."""
        assert callable(self.function)
        # One more row than there are inputs, so that the batch is not square.
        rows = np.resize(X, (X.shape[1] + 1, X.shape[1]))
        with suppress(Exception):
            self.function(self.inputs.present(rows.copy()))
            return True
        try:
            self.function(self.inputs.labelled(rows))
        except Exception as error:
            # It fails either way. These are the errors of asking an array for a name.
            return isinstance(error, LookupError | AttributeError)
        return False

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
        if self.inputs.categories and not self.by_name:
            access = "X[:, 1].astype(float), since a category makes them objects,"
        return (
            f"It gets a batch of rows, here of shape {X.shape}, and returns a value for "
            f"each: write {access} for an input, or pass a number for a constant."
        )

    def _as_floats(self, result: Any, parts: tuple[Array, ...]) -> Array:
        """Return a result of any kind as a plain array, with NaN for masked entries."""
        result = with_nans(by_index(result))
        names = set(spelt_as(names_in(result) or (), self.labels))
        # A frame may well carry the names of the inputs that it was made from.
        is_unnamed = names <= set(self.inputs.names or ()) or len(names) == len(self.labels) == 1
        if not (names and is_unnamed and names.isdisjoint(self.labels)):
            result = in_order(result, self.labels, f"{self.name}'s result")
        try:
            if result is None or np.iscomplexobj(result):
                raise TypeError
            return np.asarray(result, dtype=np.float64)
        except (TypeError, ValueError):
            raise ValueError(
                f"{self.name} must return real numbers; got {result!r:.80}. {self._sample(parts)}"
            ) from None

    def _checked(self, result: Any, parts: tuple[Array, ...], size: int) -> Array:
        """Return what the function gave for ``size`` rows as a finite table, (size, k)."""
        values = result
        if type(result) is not np.ndarray or result.dtype != np.float64:
            values = self._as_floats(result, parts)
        table = values[:, None] if values.ndim == 1 else values
        if table.ndim != 2 or table.shape != (size, self.n_outputs or table.shape[1]):
            shape = (size,) if self.n_outputs in (None, 1) else (size, self.n_outputs)
            raise ValueError(
                f"{self.name} returned shape {values.shape}; expected {shape}, with a column for "
                f"each of its outputs. {self._advice(np.concatenate(parts))} "
                f"{self._sample(parts)}"
            )
        if not is_finite(table):
            row = int(np.isfinite(table).all(axis=1).argmin())
            X = np.concatenate(parts)
            raise ValueError(
                f"{self.name} returned NaN or inf at the point {self._shown(X[row])}: "
                f"{table[row].tolist()}. It must be finite wherever a run or a query projects. "
                "If a scaler comes before this estimator, pass it as input_transformer instead."
            )
        return table

    def _sample(self, parts: tuple[Array, ...]) -> str:
        return f"One point of the batch is {self._shown(parts[0][0])}."

    def _shown(self, row: Array) -> list[Any]:
        return list(self.inputs.labelled(row).tolist())
