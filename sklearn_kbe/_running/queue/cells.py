"""Numbers as programs, people and spreadsheets write them. What could be two things is refused."""

import re
from collections.abc import Iterable
from typing import NamedTuple

# Fortran may write D for the exponent, and leaves the letter out before three digits.
_NUMBER = re.compile(
    r"(?P<sign>[+-]?)(?P<digits>[.,' ]*\d[\d.,' ]*)"
    r"([ed](?P<exponent>[+-]?\d+)|(?<=\d{4})(?P<bare>[+-]\d{3}))?",
    re.IGNORECASE | re.ASCII,
)
# A typeset minus sign; and an apostrophe and three narrow spaces, which only ever part thousands.
_PLAIN = str.maketrans("\u2212\u2019\u00a0\u202f\u2009", "-''''")
_GROUPED = r"[1-9]\d{{0,2}}(?P<between>[{}'])\d{{3}}((?P=between)\d{{3}})*"
# The digits for each decimal mark. Programs print points, and may put a space between two numbers.
_FORMS = {
    mark: re.compile(rf"(?P<whole>\d*|{_GROUPED.format(others)})([{mark}](?P<fraction>\d*))?")
    for mark, others in {".": ",", ",": ". "}.items()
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


def shown_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that some cells show, if they show one and agree."""
    found = (readings(cell) for cell in cells if "." in cell or "," in cell)
    shown = {next(iter(each)) for each in found if len(each) == 1}
    return shown.pop() if len(shown) == 1 else None


def number_in(cell: str, mark: str | None) -> Number:
    """Read a cell, given its file's decimal mark if that is known."""
    found = readings(cell)
    if mark in found:
        return found[mark]
    if not found or (" " in cell and "," not in cell):
        raise CellError("is not a number, or not just one. For a run that failed, write 'failed'")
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
    # It may have lost an exponent. C's 6.3e+01 leaves under ten, and Fortran's 0.63E+02 under one.
    size = abs(last.value)
    if any(each.exponent for each in others) and size < 10:
        return False
    if 1 <= size < 10 and not (others and all(0.01 < abs(each.value) < 1000 for each in others)):
        return False
    is_precise = last.step <= 10.0 ** (1 - _ENOUGH_DIGITS) * size
    is_as_long = bool(others) and all(last.n_decimals >= each.n_decimals for each in others)
    return last.n_decimals > 0 and (is_precise or is_as_long)
