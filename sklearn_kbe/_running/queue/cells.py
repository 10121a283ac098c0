"""Numbers as programs, people and spreadsheets write them. What could be two things is refused."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

# How a run says that it has no value. Fortran prints stars for one that overflows its field.
_FAILURE = re.compile(
    r"|[+-]?(nan|inf|infinity)|fail(ed|ure)?|error|na|n/a|null|none|\*+"
    r"|#(n/a|num!|value!|div/0!|null!|ref!)",
    re.IGNORECASE,
)
# Fortran may write D for the exponent, and leaves the letter out before three digits.
_NUMBER = re.compile(
    r"(?P<sign>[+-]?)(?P<digits>[.,' ]*\d[\d.,' ]*)"
    r"([ed](?P<exponent>[+-]?\d+)|(?<=\d{4})(?P<bare>[+-]\d{3}))?",
    re.IGNORECASE | re.ASCII,
)
# A minus sign, an apostrophe and three spaces, as typesetting has them.
_PLAIN = str.maketrans("\u2212\u2019\u00a0\u202f\u2009", "-'   ")
_GROUPED = r"[1-9]\d{{0,2}}(?P<between>[{}' ])\d{{3}}((?P=between)\d{{3}})*"
# The digits of a number, for each decimal mark. The other mark may part the thousands.
_FORMS = {
    mark: re.compile(rf"(?P<whole>\d*|{_GROUPED.format(other)})([{mark}](?P<fraction>\d*))?")
    for mark, other in (".,", ",.")
}
# With so many digits, one that is cut off makes no difference.
_ENOUGH_DIGITS = 10


class CellError(ValueError):
    """A cell is not one number. The message goes on from the cell's text."""


class Number(NamedTuple):
    value: float
    step: float  # what its last digit is worth
    n_decimals: int
    exponent: str


def is_failure(cell: str) -> bool:
    return _FAILURE.fullmatch(cell) is not None


def readings(cell: str) -> dict[str, Number]:
    """Return a cell's number for each decimal mark with which it is one."""
    # A spreadsheet puts an apostrophe before a number that it is to keep as text.
    parts = _NUMBER.fullmatch(cell.translate(_PLAIN).removeprefix("'"))
    found = {}
    for mark, form in _FORMS.items():
        if parts and (digits := form.fullmatch(parts["digits"].strip())):
            exponent = parts["exponent"] or parts["bare"] or ""
            if exponent and digits["between"]:
                continue
            whole = re.sub(r"\D", "", digits["whole"])
            fraction = digits["fraction"] or ""
            value = float(f"{parts['sign']}0{whole}.{fraction}e{exponent or 0}")
            step = float(f"1e{int(exponent or 0) - len(fraction)}")
            found[mark] = Number(value, step, len(fraction), exponent)
    return found


def decimal_mark(cells: Iterable[dict[str, Number]], separator: str) -> str | None:
    """Return the mark that all of a file's ``readings`` show, if they show one."""
    cells = list(cells)
    shown = {next(iter(each)) for each in cells if len(each) == 1}
    if shown:
        return shown.pop() if len(shown) == 1 else None
    # Such cells as 1.234 are left. Semicolons come from where that is a thousand and more.
    has_comma = any(
        len(each) == 2 and abs(each[","].value) < abs(each["."].value) for each in cells
    )
    return None if has_comma or separator == ";" else "."


def number_in(found: dict[str, Number], mark: str | None) -> Number:
    """Choose among a cell's ``readings``, given the file's decimal mark."""
    if not found:
        raise CellError("is not a number. For a run that failed, write 'failed' or nothing")
    if mark in found:
        return found[mark]
    first, *others = found.values()
    if any(other.value != first.value for other in others):
        raise CellError(
            f"may be {first.value:.15g} or {others[0].value:.15g}. Save the file without "
            "thousands separators, and with commas between its columns and a decimal point"
        )
    return first


def is_surely_whole(last: Number, others: list[Number]) -> bool:
    """Return whether a file's last number cannot have been cut short, given its column's others."""
    if last.exponent:
        n_digits = [len(each.exponent.lstrip("+-")) for each in (last, *others)]
        return n_digits[0] >= max(2, *n_digits)
    sizes = np.abs([each.value for each in others])
    if 1 <= abs(last.value) < 10 or any(each.exponent for each in others):
        # It may have lost its exponent, unless the others are of its size and have none.
        is_usual = ((sizes > 0.01) & (sizes < 1000)).all()
        if 1 <= abs(last.value) < 10 and not (others and is_usual):
            return False
        if others and all(each.exponent for each in others):
            return False
    is_precise = last.step <= 10.0 ** (1 - _ENOUGH_DIGITS) * abs(last.value)
    decimals = [each.n_decimals for each in others]
    return bool(last.n_decimals) and (
        is_precise or last.n_decimals >= max(decimals, default=np.inf)
    )
