"""Reading what a simulator returns, and putting the runs together in one table."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from .._base.exceptions import listed
from .._base.typing import Array
from .._data.gradients import read_gradients
from .._data.labels import Labels, names_in
from .._data.tables import by_index, first_time_column, index_of, with_nans


@dataclass(frozen=True)
class Result:
    """One run's outputs. ``as_dict`` is whether their names were the keys of a dict."""

    values: Array  # (k,)
    names: tuple[str, ...] | None = None
    as_dict: bool = False
    gradients: Array | None = None  # (d, k)

    def is_complete(self, allow_missing: bool) -> bool:
        """Return whether this is a result, and not a failure."""
        finite = np.isfinite(self.values)
        return bool(finite.any() and (finite | (np.isnan(self.values) & allow_missing)).all())

    def is_like(self, other: "Result") -> bool:
        """Return whether two runs have the same outputs, by name where both have names."""
        if self.names and other.names:
            return set(self.names) == set(other.names)
        return len(self.values) == len(other.values)

    def places_of(self, other: "Result") -> list[int]:
        """Return where a like run's outputs are among these."""
        if self.names and other.names:
            places = {name: j for j, name in enumerate(self.names)}
            return [places[name] for name in other.names]
        return list(range(len(self.values)))

    def describe(self) -> str:
        names = f" ({listed(map(repr, self.names))})" if self.names else ""
        return f"{len(self.values)} output(s){names}"


@dataclass(frozen=True)
class Failure:
    """Why a call failed, as text, which crosses processes where exceptions may not.

    ``patience`` is how many such failures before any result show that every run will fail.
    """

    cause: str
    patience: float = np.inf


Outcome: TypeAlias = Result | Failure


class UnreadableError(Exception):
    """What the simulator returned is no table of outputs, whatever its values."""


def usual(results: Iterable[Result]) -> Result | None:
    """Return a run with the outputs that most have. A tie goes to the most outputs."""
    results = list(results)
    widths = Counter(len(each.values) for each in results)
    names = Counter(frozenset(each.names) for each in results if each.names)

    def popularity(result: Result) -> tuple[int, int, int]:
        width = len(result.values)
        return widths[width], width, names[frozenset(result.names or ())]

    return max(results, key=popularity, default=None)


def read(returned: Any, m: int, vectorized: bool) -> list[Result]:
    """Return a result for each of the m rows that the simulator was given."""
    as_dict = isinstance(returned, Mapping)
    if as_dict:
        names: Any = tuple(returned)
        if not names or not all(isinstance(name, str) for name in names):
            raise UnreadableError(f"a dict with the keys {list(names)}, which are not names")
        columns = [_table(returned[name], m, vectorized) for name in names]
        if wide := [name for name, each in zip(names, columns, strict=True) if each.shape[1] > 1]:
            raise UnreadableError(f"a dict with several numbers for a run under {wide[0]!r}")
        table = np.hstack(columns)
    else:
        names = names_in(returned, on_rows=not vectorized)
        table = _table(returned, m, vectorized)
    return [Result(values, names, as_dict) for values in table]


def read_with_gradients(returned: Any, m: int, vectorized: bool, inputs: Labels) -> list[Result]:
    """Do the same for a simulator that returns its outputs and their gradients."""
    if not isinstance(returned, tuple) or len(returned) != 2:
        raise UnreadableError(
            f"{returned!r:.80}, but with gradients=True it must return a pair: the outputs, and "
            "then their gradients"
        )
    outputs, given = returned
    results = read(outputs, m, vectorized)
    if given is None:
        return results
    labels: Labels = results[0].names or tuple(range(len(results[0].values)))
    try:
        gradients = read_gradients(by_index(given), m, inputs, labels)
    except ValueError as error:
        raise UnreadableError(f"gradients that cannot be read: {str(error).rstrip('.')}") from None
    # A slope that has overflowed is not worth the run.
    gradients[np.isinf(gradients)] = np.nan
    return [replace(each, gradients=own) for each, own in zip(results, gradients, strict=True)]


def _table(returned: Any, m: int, vectorized: bool) -> Array:
    """Return numbers of shape (m, k), which share no memory with the simulator's."""
    if first_time_column(returned) is not None:
        raise UnreadableError(
            "dates or durations. Return them as numbers, in a unit of your choice"
        )
    try:
        is_complex = np.iscomplexobj(returned)
        if not is_complex:
            values = np.array(with_nans(returned), dtype=np.float64)
    except (TypeError, ValueError):
        raise UnreadableError(f"{returned!r:.80}, which is not a table of numbers") from None
    if is_complex:
        # A root of a negative number is the fault of some inputs only.
        raise TypeError("it returned complex numbers")
    values = np.array(values if vectorized else [values], ndmin=1)
    if values.ndim > 2 or len(values) != m or not values.size:
        raise UnreadableError(
            f"shape {np.shape(returned)} for {m} row(s). Each run needs a row, with a column for "
            "each output: join several with np.column_stack, or return a dict"
        )
    return values.reshape(m, -1)[_order(returned, m)]


def _order(returned: Any, m: int) -> Array:
    """Return where each row is in a Series or a frame. The simulator got them as 0 to m - 1."""
    labels = index_of(returned) or [] if m > 1 else []
    # Frames of one row each, joined, repeat one label.
    if len(set(labels)) <= 1:
        return np.arange(m)
    if set(labels) != set(range(m)):
        raise UnreadableError(f"rows with the index {listed(labels)}, not the one that it got")
    return np.argsort(labels)
