"""Users' gradients, in any of their forms, as one array."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._base.exceptions import listed
from .._base.typing import Array
from .labels import Labels, names_in, spelt_as
from .tables import with_nans

_SLOPE = re.compile(r"[d∂] ?(?P<output>.+?) ?/ ?[d∂] ?(?P<input>.+)", re.IGNORECASE)


def looks_like_slope(name: str) -> bool:
    """Return whether a name is like ``dy/dx`` or ``d(lift)/d(angle)``."""
    return _SLOPE.fullmatch(name) is not None


def slope_named(name: str, inputs: Labels, labels: Labels) -> tuple[int, int] | None:
    """Return the input and the output that such a name means. A lone unnamed output goes by any."""
    parts = _SLOPE.fullmatch(name)
    if parts is None:
        return None
    i = _place(parts["input"], inputs, "x")
    j = 0 if labels == (0,) else _place(parts["output"], labels, "y")
    return None if i is None or j is None else (i, j)


def read_gradients(given: Any, n: int, inputs: Labels, labels: Labels) -> Array:
    """Return the slopes of n runs, (n, d, k), with NaN for those that are not given."""
    d, k = len(inputs), len(labels)
    gradients = np.full((n, d, k), np.nan)
    is_given = np.zeros((d, k), dtype=bool)
    for i, j, entry in _entries(given, inputs, labels, None, None):
        place = (
            slice(None) if i is None else slice(i, i + 1),
            slice(None) if j is None else slice(j, j + 1),
        )
        if is_given[place].any():
            raise ValueError("gradients has two entries for the same output and input.")
        is_given[place] = True
        shape = (n, *is_given[place].shape)
        gradients[(slice(None), *place)] = _numbers(entry, shape, is_whole=i is None and j is None)
    return gradients


def _entries(
    given: Any, inputs: Labels, labels: Labels, i: int | None, j: int | None
) -> Iterator[tuple[int | None, int | None, Any]]:
    """Take a mapping or a frame apart. Yield each array, after its input and output, if any."""
    keys = _keys(given, inputs if i is None else labels)
    if keys is None:
        yield i, j, given
        return
    for key in keys:
        own_i, own_j = _meaning(key, inputs if i is None else (), labels if j is None else ())
        own_i, own_j = (i if own_i is None else own_i), (j if own_j is None else own_j)
        yield from _entries(given[key], inputs, labels, own_i, own_j)


def _keys(given: Any, labels: Labels) -> Sequence[Any] | None:
    """Return those of a mapping, or of a frame whose columns say what they are."""
    if isinstance(given, Mapping):
        return list(given)
    columns = list(getattr(given, "columns", ()))
    # One run's slopes may be a Series by input, or by output.
    rows = names_in(given, on_rows=True) if not columns else None
    if rows and set(spelt_as(rows, labels)) <= set(labels):
        return rows
    if columns and all(isinstance(each, tuple) for each in columns):
        return columns
    is_telling = isinstance(labels[0], str) or any("/" in str(each) for each in columns)
    return names_in(given) if is_telling else None


def _meaning(key: Any, inputs: Labels, labels: Labels) -> tuple[int | None, int | None]:
    """Return the input that a key stands for, or the output, or both."""
    i = j = None
    if isinstance(key, tuple) and len(key) == 2:
        i, j = _place(key[1], inputs, "x"), _place(key[0], labels, "y")
        if i is not None and j is not None:
            return i, j
    elif (i := _place(key, inputs, "x")) is not None:
        return i, None
    elif (j := _place(key, labels, "y")) is not None:
        return None, j
    elif found := slope_named(str(key), inputs, labels):
        return found
    raise ValueError(
        f"gradients has the entry {key!r}, which names no slope. The inputs are "
        f"{listed(map(repr, inputs))}, and the outputs {listed(map(repr, labels))}. Name an entry "
        "after its input or, with several outputs, as 'd(output)/d(input)'."
    )


def _place(key: Any, labels: Labels, letter: str) -> int | None:
    """Find a label by its name in any case, with or without brackets, or by its position."""
    if isinstance(key, str):
        bare = key.removeprefix("(").removesuffix(")").strip()
        for name in (*spelt_as([key], labels), *spelt_as([bare], labels)):
            if name in labels:
                return labels.index(name)
        key = int(bare[1:]) if re.fullmatch(rf"{letter}\d+", bare) else None
    return labels.index(key) if key in labels else None


def _numbers(entry: Any, shape: tuple[int, ...], is_whole: bool) -> Array:
    """Return an entry in its shape (n, inputs, outputs). It may lack the axes of length one."""
    try:
        if np.iscomplexobj(entry):
            raise TypeError
        array = np.array(with_nans(entry), dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"gradients must be real numbers; got {entry!r:.80}.") from None
    if array.squeeze().shape != np.empty(shape, dtype=bool).squeeze().shape:
        expected = shape if shape[2] > 1 else shape[:2]
        axes = "runs, inputs and outputs" if shape[2] > 1 else "runs and inputs"
        hint = (
            ""
            if is_whole or array.shape[:1] == shape[:1]
            else " Cross-validation can split an array or a frame, but no mapping."
        )
        raise ValueError(
            f"gradients must have the shape {expected}, for its {axes}; got {array.shape}.{hint}"
        )
    return array.reshape(shape)
