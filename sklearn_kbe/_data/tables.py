"""What users' tables can say beside their numbers: gaps, indexes, and columns of other kinds."""

from collections import Counter
from collections.abc import Container, Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from operator import is_
from typing import Any

import numpy as np

from .._base.exceptions import listed
from .._base.typing import Array

_TIMES = (date, timedelta, np.datetime64, np.timedelta64)


def with_nans(value: Any) -> Any:
    """Return a value with NaN for each masked entry and each ``pandas.NA``, or else as it is."""
    if isinstance(value, list | tuple):
        items = [each if type(each) is float else with_nans(each) for each in value]
        return value if all(map(is_, items, value)) else items
    if np.ma.isMaskedArray(value) and value.dtype.kind in "biuf":
        return np.ma.filled(value.astype(np.float64), np.nan)
    if type(value).__name__ == "NAType":
        return np.nan
    if isinstance(value, np.ndarray) and value.dtype == object:
        return np.frompyfunc(with_nans, 1, 1)(value)
    if hasattr(value, "iloc") and value.isna().to_numpy().any():
        return value.astype(object).mask(value.isna(), np.nan)
    return value


def index_of(value: Any) -> list[Any] | None:
    """Return the labels of a pandas object's rows."""
    index = getattr(value, "index", None)
    return None if index is None or callable(index) else list(index)


def shuffled_order(value: Any) -> Array | None:
    """Return where rows 0 to m - 1 are, if a pandas object has those labels in another order."""
    if not hasattr(value, "iloc") or value.index.dtype.kind not in "iu":
        return None
    if value.index.is_monotonic_increasing:
        return None
    order = np.argsort(value.index.to_numpy())
    return order if np.array_equal(value.index[order], np.arange(len(order))) else None


def by_index(value: Any) -> Any:
    """Put a function's Series or frame, or each in its dict, in the order of the rows it got."""
    if isinstance(value, dict):
        return {name: by_index(each) for name, each in value.items()}
    order = shuffled_order(value)
    return value if order is None else value.iloc[order]


def check_aligned(X: Any, values: Any, name: str) -> None:
    """Refuse two pandas objects whose indexes show that their rows do not belong together."""
    first, second = index_of(X), index_of(values)
    if not first or not second or first == second or len(first) != len(second):
        return
    if Counter(first) == Counter(second):
        raise ValueError(
            f"X and {name} have the same index in different orders, and rows are paired by "
            f"position. Pass {name}.loc[X.index], or arrays if the positions are right."
        )
    if _lack_different_rows(first, second):
        raise ValueError(
            f"X and {name} seem to have had different rows dropped: only X has "
            f"{listed(sorted(set(first) - set(second), key=str))}, and only {name} has "
            f"{listed(sorted(set(second) - set(first), key=str))}. Pass X.align({name}, "
            "join='inner', axis=0), or arrays if the positions are right."
        )


def _lack_different_rows(first: list[Any], second: list[Any]) -> bool:
    """Return whether two indexes are one table's labels, and neither has been reset since."""
    shared = set(first) & set(second)
    are_distinct = len(set(first)) == len(set(second)) == len(first)
    if not are_distinct or _is_reset(first, second) or _is_reset(second, first):
        return False
    in_order = [[label for label in labels if label in shared] for labels in (first, second)]
    least_share = 0.5 if in_order[0] == in_order[1] else 0.9
    return len(shared) >= least_share * len(first)


def _is_reset(new: list[Any], old: list[Any]) -> bool:
    """Return whether one index numbers the other's rows afresh. A fold may have only some."""
    if new == list(range(len(new))):
        return True
    if not all(isinstance(label, int) for label in new + old):
        return False
    # An old label is ahead by the number of rows that were dropped before it.
    dropped = np.subtract(old, new)[np.argsort(new)]
    return bool((np.diff(dropped, prepend=0) >= 0).all())


def check_columns(X: Any, estimator: Any) -> None:
    """Refuse a frame whose columns are not those of ``fit``, as scikit-learn does for some."""
    names = list(getattr(X, "columns", ()))
    fitted = list(getattr(estimator, "feature_names_in_", names))
    if names != fitted and names and not hasattr(X, "iloc"):
        raise ValueError(
            "The feature names should match those that were passed during fit, in the same order: "
            f"X has {listed(map(repr, names))}, and fit had {listed(map(repr, fitted))}."
        )


def first_time_column(table: Any) -> Any:
    """Return the name or the position of the first column of dates or durations, if any."""
    if isinstance(table, np.ndarray) and table.dtype.kind not in "mMO":
        return None
    if hasattr(table, "columns") and hasattr(table, "dtypes"):
        for position, (name, kind) in enumerate(zip(table.columns, table.dtypes, strict=True)):
            is_time = str(kind).lower().startswith(("date", "time", "duration", "period"))
            objects = table.iloc[:1, position] if str(kind) == "object" else ()
            if is_time or any(isinstance(cell, _TIMES) for cell in objects):
                return name
        return None
    first = table[()] if isinstance(table, np.ndarray) else table
    if isinstance(first, list | tuple | np.ndarray) or hasattr(first, "to_list"):
        first = next(iter(first), None)
    row = first if isinstance(first, list | tuple | np.ndarray) else [first]
    return next((i for i, cell in enumerate(row) if isinstance(cell, _TIMES)), None)


def check_no_times(table: Any, name: str) -> None:
    """Refuse dates and durations, whose numbers depend on how they happen to be stored."""
    if (column := first_time_column(table)) is not None:
        raise ValueError(
            f"Column {column!r} of {name} holds dates or durations. Turn them into numbers in a "
            "unit of your choice, as by dividing a duration by pandas.Timedelta(hours=1)."
        )


@contextmanager
def naming_other_columns(X: Any, categories: Container[int] = ()) -> Iterator[None]:
    """If a block cannot rightly turn X into numbers, say which other column is to blame."""
    check_no_times(X, "X")
    try:
        yield
    except ValueError as error:
        if "convert string" in str(error) and (found := _first_text(X, categories)):
            name, row, text = found
            raise ValueError(
                f"Input {name!r} of X must be numbers, but has the text {text!r} in row {row}."
            ) from error
        raise


def _first_text(X: Any, categories: Container[int]) -> tuple[Any, int, str] | None:
    """Return the column and the row of the first text that is no number, and that text."""
    table = np.asarray(X, dtype=object)
    if table.ndim != 2:
        return None
    for i, name in enumerate(getattr(X, "columns", range(table.shape[1]))):
        for row, cell in enumerate(() if i in categories else table[:, i]):
            try:
                float(cell if isinstance(cell, str) else 0)
            except ValueError:
                return name, row, str(cell)
    return None
