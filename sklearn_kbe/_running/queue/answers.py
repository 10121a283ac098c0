"""The outcomes of runs, from the rows that a folder's files have for them."""

from collections.abc import Callable, Container
from typing import Any

import numpy as np

from ..._base.exceptions import listed
from ..._base.typing import Array
from ..._data.gradients import looks_like_slope, slope_named
from ..._data.labels import spelt_as
from .cells import readings
from .columns import Column, Inputs, agrees, columns_in, is_label, is_label_of
from .results_file import Row
from .words import is_blank, says_failure

# A spreadsheet keeps fifteen digits.
_SAME = 1e-14


class Answers:
    """The outputs' ``names``, each run's ``values``, and the ``causes`` that any statuses give.

    Where slopes are sought along some inputs, each run has its ``gradients`` too, (d, k).
    """

    def __init__(
        self,
        all_rows: list[Row],
        asked: dict[str, Inputs],
        wanted: Container[str],
        outputs: tuple[str, ...] | None,
        along: tuple[str, ...],
    ) -> None:
        """Read the ``wanted`` runs. The other rows only help to show what each column is."""
        rows = {row.place: row for row in all_rows if row.run in wanted}
        columns = [each for each in columns_in(all_rows) if _cells(each, rows)]
        _refuse_cut_rows(columns, rows)
        slopes = [each for each in columns if along and _is_slope(each, asked, outputs)]
        others = [each for each in columns if not any(each is slope for slope in slopes)]
        repeated, statuses, found = _sorted_out(others, asked, outputs)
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
            if lacking := rows.keys() - {row.place for row, _ in column.cells}:
                raise ValueError(
                    f"{min(lacking)}: it lacks {column.name!r}, which other runs have."
                )
            _read(column, rows, self.values, j)

        self.gradients = {run: np.full((len(along), len(found)), np.nan) for run in self.values}
        places = [slope_named(column.name, along, self.names) for column in slopes]
        for column, place in zip(slopes, places, strict=True):
            if place is not None:
                _read(column, rows, self.gradients, place)
            elif outputs is None:
                raise ValueError(
                    f"{column.cells[0][0].place}: {column.name!r} is the slope of no output along "
                    f"any input. The outputs are {listed(map(repr, self.names))}, and the inputs "
                    f"{listed(map(repr, along))}. To have it ignored, or taken for an output, name "
                    "the outputs, as ExternalSimulator's outputs."
                )
        if along and rows and not any(places):
            raise ValueError(
                f"{min(rows)}: gradients=True needs columns of slopes, named like "
                f"'d({self.names[0]})/d({along[0]})'."
            )


def _is_slope(column: Column, asked: dict[str, Inputs], outputs: tuple[str, ...] | None) -> bool:
    """Return whether a column is named as one. An input or a stated output may be a rate too."""
    taken = (*asked[column.cells[0][0].run], *(outputs or ()))
    return looks_like_slope(column.name) and spelt_as([column.name], taken)[0] not in taken


def _read(column: Column, rows: dict[str, Row], arrays: dict[str, Array], index: Any) -> None:
    """Fill in an entry of each run's array. Of a run's two rows, a result replaces a failure."""
    places: dict[str, str] = {}
    for row, text in _cells(column, rows):
        if number := column.number(row, text):
            values = arrays[row.run]
            if abs(values[index] - number.value) > _SAME * abs(number.value):
                other = places.get(row.run, row.place)
                raise ValueError(
                    f"{row.place}: {row.run} has another result at {other}. Keep one of the two. "
                    "To run a random simulator twice at the same inputs, ask for replicates."
                )
            values[index] = number.value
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
