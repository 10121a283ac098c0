"""The outputs' labels, and matching whatever has a value for each output to them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from importlib import import_module
from typing import Any, TypeAlias

import numpy as np

from .._base.arguments import is_integer, require
from .._base.exceptions import listed
from .._base.typing import Array
from .tables import with_nans

# Each output's name or, where it has none, its position.
Labels: TypeAlias = tuple[str | int, ...]


def names_in(value: Any, on_rows: bool = False) -> tuple[str, ...] | None:
    """Return the distinct names of a frame's columns or, with ``on_rows``, of a Series' rows."""
    keys = getattr(value, "columns", getattr(value, "index", ()) if on_rows else ())
    names = () if callable(keys) else tuple(keys)
    named = all(isinstance(name, str) for name in names) and len(set(names)) == len(names)
    return names if names and named else None


def as_frame(
    table: Array | dict[str, Any],
    names: tuple[str, ...],
    library: str,
    declared: Sequence[str] = (),
) -> Any:
    """Return rows, or a dict of columns, as a data frame of "pandas" or "polars".

    The ``declared`` columns are of its categorical kind.
    """
    # The name may come from a saved file, which must not get to import anything else.
    require(library in ("pandas", "polars"), "The frames' library", "pandas or polars", library)
    try:
        module = import_module(library)
    except ImportError as error:
        raise ImportError(
            f"The names {listed(map(repr, names))} need a data frame, and so {library}: "
            "pip install 'sklearn-kbe[pandas]'. Or give the values without names."
        ) from error
    if library == "pandas":
        frame = module.DataFrame(table, columns=list(names))
        return frame.astype(dict.fromkeys(declared, "category")) if declared else frame
    if isinstance(table, dict):
        return module.DataFrame(table, schema_overrides=dict.fromkeys(declared, module.Categorical))
    return module.DataFrame(table, schema=list(names), orient="row")


def spelt_as(names: Iterable[Any], labels: Labels) -> Labels:
    """Return some names, with a label in place of each that differs from it only in its case."""
    names = tuple(names)
    unclaimed = set(labels) - set(names)
    alike = defaultdict(list)
    for label in unclaimed:
        alike[str(label).casefold()].append(label)
    known = set(labels)
    spelt = []
    for name in names:
        is_other = isinstance(name, str) and name not in known
        found = alike.pop(name.casefold(), []) if is_other else []
        spelt.append(found[0] if len(found) == 1 and isinstance(found[0], str) else name)
    return tuple(spelt)


def position(labels: Labels, key: Any, owner: str) -> int:
    """Find an output by name or position."""
    if isinstance(key, str) and key not in labels:
        (key,) = spelt_as([key], labels)
    if isinstance(key, str) and key in labels:
        return labels.index(key)
    if is_integer(key) and 0 <= key < len(labels):
        return int(key)
    if not isinstance(key, str):
        raise ValueError(
            f"{owner} refers to output {key!r}, but y has only {len(labels)} column(s)."
        )
    hint = "" if isinstance(labels[0], str) else " Names need a data frame as y."
    raise ValueError(
        f"{owner} refers to output {key!r}, but the outputs are {listed(map(repr, labels))}.{hint}"
    )


def columns_of(outputs: Sequence[int], among: Sequence[int]) -> list[int]:
    """Return where some outputs are among others, in a time that suits thousands."""
    if len(outputs) == 1:
        return [among.index(outputs[0])]
    places = {output: column for column, output in enumerate(among)}
    return [places[output] for output in outputs]


def in_order(value: Any, labels: Labels, owner: str, *, on_rows: bool = False) -> Any:
    """Return a frame's or a mapping's entry for each output, along the last axis of an array.

    Names match whatever their case. Anything without names comes back as it is, and so goes by
    position. So does a frame where the outputs have none.
    """
    value = with_nans(value)
    if isinstance(value, Mapping):
        names: Any = tuple(value)
    else:
        names = names_in(value, on_rows)
        if names is None or not labels or not isinstance(labels[0], str):
            return value
    keys = dict(zip(spelt_as(names, labels), names, strict=True))
    if missing := [label for label in labels if label not in keys]:
        hint = "Rename them, or pass an array to go by position."
        if not isinstance(labels[0], str):
            hint = "Names need a data frame as y in fit."
        raise ValueError(
            f"{owner} lacks the output(s) {listed(map(repr, missing))}; it has "
            f"{listed(map(repr, names))}. {hint}"
        )
    entries = [np.asarray(with_nans(value[keys[label]])) for label in labels or names]
    return np.stack(np.broadcast_arrays(*entries), axis=-1)
