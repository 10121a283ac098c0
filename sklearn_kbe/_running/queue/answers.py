"""The outcomes of runs, from the rows that a folder's files have for them."""

from collections.abc import Callable, Container

import numpy as np

from ..._base.exceptions import listed
from ..._base.typing import Array
from ..._data.labels import spelt_as
from .cells import readings
from .columns import Column, Inputs, agrees, columns_in, is_label, is_label_of
from .results_file import Row
from .words import is_blank, says_failure

# A spreadsheet keeps fifteen digits.
_SAME = 1e-14


class Answers:
    """The outputs' ``names``, each run's ``values``, and the ``causes`` that any statuses give."""

    def __init__(
        self,
        all_rows: list[Row],
        asked: dict[str, Inputs],
        wanted: Container[str],
        outputs: tuple[str, ...] | None,
    ) -> None:
        """Read the ``wanted`` runs. The other rows only help to show what each column is."""
        rows = {row.place: row for row in all_rows if row.run in wanted}
        columns = [each for each in columns_in(all_rows) if _cells(each, rows)]
        _refuse_cut_rows(columns, rows)
        repeated, statuses, found = _sorted_out(columns, asked, outputs)
        if rows and not found:
            raise ValueError(f"{min(rows)}: there is no column of outputs, only the inputs.")
        for column, name in repeated:
            _check_input(_cells(column, rows), name, asked)

        self.names = outputs or tuple(column.name for column in found)
        self.values = {row.run: np.full(len(found), np.nan) for row in rows.values()}
        self.causes: dict[str, str] = {}
        for column, is_success in statuses:
            for row, text in _cells(column, rows):
                if not is_success(text):
                    self.causes[row.run] = f"its {column.name!r} is {text!r} ({row.place})"
                    del rows[row.place]
        for j, column in enumerate(found):
            self._read(column, j, rows)

    def _read(self, column: Column, j: int, rows: dict[str, Row]) -> None:
        """Fill in output j. Where a run has two rows, a result replaces a failure."""
        places: dict[str, str] = {}
        cells = _cells(column, rows)
        if lacking := rows.keys() - {row.place for row, _ in cells}:
            raise ValueError(f"{min(lacking)}: it lacks {column.name!r}, which other runs have.")
        for row, text in cells:
            if number := column.number(row, text):
                values: Array = self.values[row.run]
                if abs(values[j] - number.value) > _SAME * abs(number.value):
                    raise ValueError(
                        f"{row.place}: {row.run} has another result at {places[row.run]}. Keep one "
                        "of the two. To run a random simulator twice at the same inputs, ask for "
                        "replicates."
                    )
                values[j] = number.value
                places[row.run] = row.place


def _sorted_out(
    columns: list[Column], asked: dict[str, Inputs], outputs: tuple[str, ...] | None
) -> tuple[list[tuple[Column, str]], list[tuple[Column, Callable[[str], bool]]], list[Column]]:
    """Return the columns that repeat an input, those of statuses, and those of the outputs."""
    names = spelt_as([column.name for column in columns], outputs or ())
    stated = dict(zip(names, columns, strict=True))
    if columns and (lacking := [name for name in outputs or () if name not in stated]):
        raise ValueError(
            f"{columns[0].cells[0][0].place}: no column is named {lacking[0]!r}, which outputs "
            f"asks for. There are {listed(map(repr, names))}."
        )
    found = [stated.pop(name) for name in outputs or () if columns]
    repeated, statuses, others = [], [], []
    for column in stated.values():
        if name := column.repeated_input(asked):
            repeated.append((column, name))
        elif test := column.test_of_success(must_decide=outputs is None):
            statuses.append((column, test))
        else:
            others.append(column)
    numeric = [column for column in others if column.has_numbers]
    # Where nothing else is left, the output may count up, copy an input, or have failed so far.
    candidates = (
        found,
        [column for column in numeric if not column.is_bookkeeping],
        numeric,
        [column for column, name in repeated if not column.is_named_like(name)],
        [column for column in columns if all(map(says_failure, column.texts))],
    )
    found = next(filter(None, candidates), [])
    return repeated, statuses, found


def _cells(column: Column, rows: dict[str, Row]) -> list[tuple[Row, str]]:
    """Return a column's cells in some rows, which go by their places."""
    return [(row, text) for row, text in column.cells if row.place in rows]


def _refuse_cut_rows(columns: list[Column], rows: dict[str, Row]) -> None:
    for column in columns:
        for row, text in _cells(column, rows):
            is_last = row.may_be_cut and next(reversed(row.cells)).lower() == column.name.lower()
            if is_last and not column.is_whole(row, text):
                raise ValueError(
                    f"{row.place}: the last line has no line break, and may have been cut off. If "
                    "its program is still writing, wait. If it is whole, add a line break after it."
                )


def _check_input(cells: list[tuple[Row, str]], name: str, asked: dict[str, Inputs]) -> None:
    for row, text in cells:
        value = asked[row.run][name]
        if is_label(value):
            differs = not is_blank(text) and not is_label_of(text, value)
        else:
            found = readings(text).values()
            differs = bool(found) and not any(agrees(each, value) for each in found)
        if differs:
            raise ValueError(
                f"{row.place}: {row.run} has {text} for the input {name!r}, but was asked for at "
                f"{value!r}. Were the columns sorted apart?"
            )
