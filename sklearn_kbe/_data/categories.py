"""Inputs that are categories, such as a choice of fluid.

Users and their functions see each level's *label*. A raw row holds its *code*, which is its
position among the levels. Codes have no order, so whatever measures a distance sees *indicators*:
a column for each level, which is one at that level and otherwise zero.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.exceptions import listed
from .._base.typing import Array
from .tables import with_nans

MOST_LEVELS = 50
_DECLARE = "as pandas' astype('category') does"
# As people type them: 1,5 or 1 200 or 12%.
_TYPED_NUMBER = re.compile(r"\s*[-+−]?[.,]?\d[\d.,\s]*([eE][-+]?\d+)?\s*%?\s*")


@dataclass(frozen=True)
class Categories:
    """The labels of each category's levels, by the input's position."""

    levels: Mapping[int, tuple[Any, ...]] = field(default_factory=dict)

    @classmethod
    def found_in(cls, X: Any) -> "Categories":
        """Return those of a user's table: its columns of text, and those of a categorical kind."""
        table = _objects(X)
        if table is None:
            return cls()
        kinds = getattr(X, "dtypes", [None] * table.shape[1])
        is_declared = [is_categorical(kind) for kind in kinds]
        found = []
        for i, (cells, declared) in enumerate(zip(table.T, is_declared, strict=True)):
            if declared or _is_text(cells, _name(X, i)):
                found.append(i)
        if not found:
            return cls()
        # The order of the levels then depends neither on their names nor on the rows' order.
        numbers = [_numbers(cells) for cells in np.delete(table, found, axis=1).T]
        order = np.lexsort([np.arange(len(table)), *numbers])
        levels = {}
        for i in found:
            _check_present(table[:, i], _name(X, i))
            levels[i] = tuple(map(_plain, dict.fromkeys(table[order, i])))
            if not is_declared[i]:
                _check_spelling(levels[i], _name(X, i))
        return cls(levels)

    def __iter__(self) -> Iterator[int]:
        return iter(self.levels)

    def __contains__(self, position: object) -> bool:
        return position in self.levels

    def __len__(self) -> int:
        return len(self.levels)

    def __getitem__(self, position: int) -> tuple[Any, ...]:
        return self.levels[position]

    def check_learnable(self, X: Any) -> None:
        """Refuse those of a table of runs that only name its rows, or that have too many levels."""
        for i, levels in self.levels.items():
            subject = f"Input {_name(X, i)!r} of X"
            if len(levels) == len(X) > 1:
                raise ValueError(
                    f"{subject} is different in every run: {listed(map(repr, levels))}. If those "
                    "name the runs, drop the column. If they are quantities, write them as plain "
                    "numbers. A category needs more runs than levels."
                )
            check_number_of_levels(levels, subject)

    def including(self, X: Any) -> "Categories":
        """Return them with any further levels that a table has. The codes so far stay the same."""
        table = _objects(X)
        if table is None or table.shape[1] <= max(self, default=-1):
            return self
        levels = {}
        for i, known in self.levels.items():
            _check_present(table[:, i], _name(X, i))
            levels[i] = tuple(map(_plain, dict.fromkeys([*known, *table[:, i]])))
            if len(levels[i]) > len(known):
                _check_spelling(levels[i], _name(X, i), first_new=len(known))
                check_number_of_levels(levels[i], f"Input {_name(X, i)!r} of X")
        return Categories(levels)

    def has_levels_of(self, X: Any) -> Array:
        """Return which rows of a table have only levels that are here, (m,)."""
        has = np.ones(len(X), dtype=bool)
        for i, levels in self.levels.items():
            has &= _codes(np.asarray(X, dtype=object)[:, i], levels) >= 0
        return has

    def coded(self, X: Any, absence: str) -> Any:
        """Return a table with codes for its labels, or as it is if there are no categories."""
        if not self:
            return X
        table = np.array(X, dtype=object)
        if table.ndim != 2 or table.shape[1] <= max(self):
            raise ValueError(f"X must be a table with a column for each input; got {table.shape}.")
        for i, levels in self.levels.items():
            codes = _codes(table[:, i], levels)
            if len(rows := np.flatnonzero(codes < 0)):
                _check_present(table[:, i], _name(X, i))
                raise ValueError(
                    f"Input {_name(X, i)!r} has the level {_plain(table[rows[0], i])!r} in row "
                    f"{rows[0]}, which {absence}. The levels are {listed(map(repr, levels))}."
                )
            table[:, i] = codes
        return table

    def labelled(self, X: Array) -> Array:
        """Undo ``coded`` for raw rows, (..., d). With any category they become objects."""
        if not self:
            return X
        table = X.astype(object)
        for i, levels in self.levels.items():
            labels = np.fromiter(levels, dtype=object, count=len(levels))
            table[..., i] = labels[np.rint(X[..., i]).astype(int)]
        return table

    def as_indicators(self, X: Array) -> Array:
        """Return rows (..., d) with indicators for the codes, (..., D).

        The other inputs stay where they are. So a category's column becomes its first level's
        indicator, and its other levels' come after all the inputs.
        """
        if not self:
            return X
        blocks = [X.copy()]
        for i, levels in self.levels.items():
            indicators = np.rint(X[..., i, None]) == np.arange(len(levels))
            blocks[0][..., i] = indicators[..., 0]
            blocks.append(indicators[..., 1:])
        return np.concatenate(blocks, axis=-1)

    def inputs_of_columns(self, d: int) -> Array:
        """Return the input that each of those columns belongs to, (D,)."""
        further = [i for i, levels in self.levels.items() for _ in levels[1:]]
        return np.array([*range(d), *further], dtype=int)


NO_CATEGORIES = Categories()


def is_categorical(kind: Any) -> bool:
    """Return whether a dtype is pandas' or polars' kind for categories."""
    return str(kind).lower().startswith(("categor", "enum"))


def look_like_numbers(levels: tuple[Any, ...]) -> bool:
    """Return whether a column with these labels is a category only if it is declared as one."""
    return any(not isinstance(label, str) or _reads_as_number(label) for label in levels)


def however_typed(label: Any) -> str:
    """Return what is left of a label without its case and its spaces."""
    return "".join(str(label).casefold().split())


def check_number_of_levels(levels: tuple[Any, ...], subject: str) -> None:
    if len(levels) > MOST_LEVELS:
        raise ValueError(
            f"{subject} has {len(levels):,} levels, and the limit is {MOST_LEVELS}. Describe each "
            "level by a few numbers that set it apart, and use those as inputs."
        )


def _objects(X: Any) -> Array | None:
    """Return a table as an array of objects, unless it is plainly all numbers, or no table."""
    if hasattr(X, "columns") and hasattr(X, "dtypes"):
        if all(re.match(r"u?int|float|bool", str(kind).lower()) for kind in X.dtypes):
            return None
    elif getattr(getattr(X, "dtype", None), "kind", "O") not in "OU":
        return None
    try:
        table = np.asarray(with_nans(X), dtype=object)
    except (TypeError, ValueError):
        return None
    return table if table.ndim == 2 else None


def _name(X: Any, position: int) -> Any:
    return X.columns[position] if hasattr(X, "columns") else position


def _plain(label: Any) -> Any:
    return label.item() if isinstance(label, np.generic) else label


def _codes(cells: Array, levels: tuple[Any, ...]) -> Array:
    """Return each cell's code, or -1 where it is no level, (m,)."""
    codes = {label: code for code, label in enumerate(levels)}
    return np.array([codes.get(cell, -1) for cell in cells.tolist()], dtype=int)


def _is_missing(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else cell is None or cell != cell


def _reads_as_number(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return _TYPED_NUMBER.fullmatch(text) is not None


def _numbers(cells: Array) -> Array:
    """Return a column as floats. If it is none, the checks of X will say why."""
    try:
        return cells.astype(np.float64)
    except (TypeError, ValueError):
        return np.zeros(len(cells))


def _is_text(cells: Array, name: Any) -> bool:
    """Return whether a column is all words. One of words and numbers is refused."""
    if not any(isinstance(cell, str) for cell in cells):
        return False
    rows = np.flatnonzero([not _is_missing(cell) for cell in cells])
    is_word = np.array([not look_like_numbers((cell,)) for cell in cells[rows]], dtype=bool)
    if is_word.any() and not is_word.all():
        has_few_words = is_word.mean() <= 0.5
        odd = rows[is_word == has_few_words]
        raise ValueError(
            f"Input {name!r} of X is mostly {'numbers' if has_few_words else 'words'}, but has "
            f"{_plain(cells[odd[0]])!r} in row {odd[0]}"
            f"{f', and the like in rows {listed(odd[1:])}' if len(odd) > 1 else ''}. Correct that "
            f"or, if they are all levels of a category, declare it as one, {_DECLARE}."
        )
    return bool(is_word.any())


def _check_present(cells: Array, name: Any) -> None:
    if rows := [row for row, cell in enumerate(cells) if _is_missing(cell)]:
        raise ValueError(
            f"Input {name!r} of X has no level in rows {listed(rows)}. If a level is called 'None' "
            "or 'NA', have pandas.read_csv keep it, with keep_default_na=False."
        )


def _check_spelling(levels: tuple[Any, ...], name: Any, first_new: int = 0) -> None:
    """Refuse two labels that are likely to be one, typed in two ways."""
    seen: dict[str, Any] = {}
    for code, label in enumerate(levels):
        first = seen.setdefault(however_typed(label), label)
        if first is not label and code >= first_new:
            raise ValueError(
                f"Input {name!r} of X has both {first!r} and {label!r}. Spell them alike or, if "
                f"they are two levels, declare the category for fit, {_DECLARE}."
            )
