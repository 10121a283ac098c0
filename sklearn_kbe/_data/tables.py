"""What users' tables can say beside their numbers: masks, indexes, and columns of text."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._base.exceptions import warn
from .._base.typing import Array


def unmasked(value: Any) -> Any:
    """Return a masked array of numbers with NaN under its mask, and anything else as it is."""
    if isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value)):
        return [unmasked(each) for each in value]
    if np.ma.isMaskedArray(value) and value.dtype.kind in "biuf":
        return np.ma.filled(value.astype(np.float64), np.nan)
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


def warn_if_misaligned(X: Any, values: Any, name: str) -> None:
    """Warn if two pandas objects have the same rows in different orders."""
    first, second = index_of(X), index_of(values)
    if first and second and first != second and set(first) == set(second):
        warn(
            f"X and {name} have the same index in different orders, but their rows are paired by "
            f"position. Pass {name}.loc[X.index], or arrays if the positions are right."
        )


@contextmanager
def naming_text_columns(X: Any) -> Iterator[None]:
    """If a block cannot turn X into numbers, say which column is to blame."""
    try:
        yield
    except ValueError as error:
        if "convert string" in str(error) and (found := _first_text(X)):
            raise ValueError(
                f"Input {found[0]!r} of X holds text, such as {found[1]!r}, but inputs must be "
                "numbers. Encode its categories with a OneHotEncoder; 'Inputs that are categories' "
                "in the manual shows how, and keeps the boundaries."
            ) from error
        raise


def _first_text(X: Any) -> tuple[Any, str] | None:
    """Return the first column that has text which is no number, and that text."""
    table = np.asarray(X, dtype=object)
    if table.ndim != 2:
        return None
    for name, column in zip(getattr(X, "columns", range(table.shape[1])), table.T, strict=True):
        for cell in column:
            try:
                float(cell if isinstance(cell, str) else 0)
            except ValueError:
                return name, str(cell)
    return None
