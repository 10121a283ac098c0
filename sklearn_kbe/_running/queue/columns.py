"""What each column of a folder's results is: an input, a status, an output, or none of those."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import isclose
from typing import Any, TypeAlias

from ..._data.categories import however_typed
from ..._data.extrapolation import SINGLE_PRECISION
from . import words
from .cells import CellError, Number, is_surely_whole, number_in, readings
from .results_file import Row

# Each input's number or label, by its name.
Inputs: TypeAlias = dict[str, Any]
# Fewer than so many numbers in a row may count up by chance.
_LEAST_COUNTED = 5
# As spreadsheets count them.
_DAY_OF_2000 = 36526


@dataclass(frozen=True)
class Column:
    """One column, over all the files. ``cells`` has each row that has it, with its text."""

    name: str
    cells: list[tuple[Row, str]]

    @cached_property
    def texts(self) -> list[str]:
        """The cells that are not blank."""
        return [text for _, text in self.cells if not words.is_blank(text)]

    @cached_property
    def has_numbers(self) -> bool:
        """Whether any cell is a number, or was meant to be one."""
        return any(
            words.is_not_finite(text) or readings(text) or not words.is_text(text)
            for text in self.texts
        )

    def number(self, row: Row, text: str) -> Number | None:
        """Read one of the cells, which is None if it has no number."""
        try:
            is_missing = words.is_blank(text) or words.is_failure(text)
            return None if is_missing else number_in(text, row.mark or self._usual_mark(row, text))
        except CellError as error:
            raise ValueError(
                f"{row.place}: {text!r:.60}, under {self.name!r}, {error}. If that column is no "
                "output, name those that are, as ExternalSimulator's outputs."
            ) from None

    def is_whole(self, row: Row, text: str) -> bool:
        """Return whether a cell that ends its file cannot have been cut short."""
        if not self.has_numbers or words.is_failure(text):
            return bool(text) or len(self.cells) > 1
        last = self.number(row, text) if readings(text) else None
        others = [number for other, number in self._numbers if other is not row]
        return last is not None and is_surely_whole(last, others)

    def repeated_input(self, asked: dict[str, Inputs]) -> str | None:
        """Return the input that has this column's name or, failing that, its values."""
        labels = [name for name, value in asked[self.cells[0][0].run].items() if is_label(value)]
        for name in labels:
            agree = all(is_label_of(text, asked[row.run].get(name)) for row, text in self.cells)
            if self.is_named_like(name) or (agree and len(set(self.texts)) > 1):
                return name
        cells = [(asked[row.run], readings(text).values()) for row, text in self.cells]
        cells = [(inputs, found) for inputs, found in cells if found]
        for name in cells[0][0] if cells else ():
            pairs = [(inputs[name], found) for inputs, found in cells if name in inputs]
            if any(is_label(x) for x, _ in pairs):
                continue
            is_near = (any(isclose(each.value, x, rel_tol=0.01) for each in n) for x, n in pairs)
            # In other letters it may be an output, as R is beside the input r.
            if name == self.name or (self.is_named_like(name) and any(is_near)):
                return name
            agree = all(any(agrees(each, x) for each in found) for x, found in pairs)
            if agree and _is_telling(self.texts):
                return name
        return None

    def is_named_like(self, name: str) -> bool:
        return _stem(name) == _stem(self.name)

    @cached_property
    def is_bookkeeping(self) -> bool:
        """Whether its numbers are those of rows, or dates."""
        if words.names_date(self.name):
            return all(number.value > _DAY_OF_2000 for _, number in self._numbers)
        if not self.texts or not all(text.isdecimal() for text in self.texts):
            return False
        values = list(map(int, self.texts))
        counts_up = values[0] <= 1 and values == list(range(values[0], values[0] + len(values)))
        return words.names_row_number(self.name) or (counts_up and len(values) >= _LEAST_COUNTED)

    def test_of_success(self, must_decide: bool) -> Callable[[str], bool] | None:
        """Return which cells mean that a run succeeded, if this is a column of statuses.

        With ``must_decide``, one that may or may not be is refused.
        """
        name, texts = self.name, self.texts
        is_flag = all(words.says_yes(text) or words.says_no(text) for text in texts)
        is_fault = words.names_failure(name) or words.names_error(name)
        if words.names_exit_code(name) or (is_fault and (is_flag or not self.has_numbers)):
            return lambda text: words.is_blank(text) or words.says_no(text)
        if not texts:
            return None
        if is_flag and words.names_success(name):
            return words.says_yes
        if self.has_numbers:
            is_unclear = name.lower() == "status"
        else:
            n_good = sum(map(words.says_success, texts))
            is_named = words.names_status(name) or words.names_success(name)
            n_known = n_good + sum(map(words.says_failure, texts))
            has_most = 2 * n_known >= len(texts) and not words.is_remark(name)
            if (is_named and is_flag) or (n_good and (is_named or has_most)):
                return lambda text: words.says_success(text) or words.says_yes(text)
            if n_known:
                return lambda text: not words.says_failure(text)
            is_unclear = is_named or (is_flag and len(set(map(words.says_yes, texts))) > 1)
        if is_unclear and must_decide:
            raise ValueError(
                f"{self.cells[0][0].place}: the column {name!r} may be one of statuses, but it is "
                f"not clear whether {texts[0]!r} means success. Write 'ok' and 'failed' there. Or, "
                "to have it ignored, name the outputs, as ExternalSimulator's outputs."
            )
        return None

    def _usual_mark(self, row: Row, text: str) -> str | None:
        """Return the decimal mark of a file that does not show one, if it is safe to assume."""
        if "," in text or row.separator == ";":
            return None
        # 1.234 beside 987 looks like thousands, since a program would have written 987.000.
        return "." if row.separator == "," or not self._has_small_whole_numbers else None

    @cached_property
    def _numbers(self) -> list[tuple[Row, Number]]:
        return [(row, each) for row, text in self.cells for each in readings(text).values()]

    @cached_property
    def _has_small_whole_numbers(self) -> bool:
        return any(re.fullmatch(r"-?[1-9]\d{0,2}", text) for text in self.texts)


def columns_in(rows: list[Row]) -> list[Column]:
    """Gather the cells by column. Files may differ in the case of a name's letters."""
    columns: dict[str, Column] = {}
    spellings: dict[str, str] = {}
    for row in rows:
        for name, text in row.cells.items():
            first = spellings.setdefault(name.lower(), name)
            # R and r in one file are two columns.
            key = name if first in row.cells or name in columns else first
            columns.setdefault(key, Column(key, [])).cells.append((row, text))
    return list(columns.values())


def agrees(number: Number, value: float) -> bool:
    """Return whether a cell is some value, to as many digits as it has."""
    # A program may have held an input in single precision.
    return abs(number.value - value) <= number.step / 2 + SINGLE_PRECISION * abs(value)


def is_label(value: object) -> bool:
    return isinstance(value, str | bool)


def is_label_of(text: str, label: object) -> bool:
    """Return whether a cell is some level's label, in any case and spacing."""
    return however_typed(text) == however_typed(label)


def _stem(name: str) -> str:
    """Return what is left of a name once R, a merge or a spreadsheet has been at it."""
    return re.sub(r"[^a-z0-9]", "", re.sub(r"(_[xy]|\.\d)$", "", name.lower()))


def _is_telling(texts: list[str]) -> bool:
    """Return whether some numbers have, between them, enough digits to rule out chance."""
    return sum(len(re.sub(r"\D", "", text).strip("0")) for text in set(texts)) >= 4
