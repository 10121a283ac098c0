"""Reading a file of results, however it was saved. What is ambiguous is refused, with its line.

Runs have names that nothing else in a file looks like. So the first line with one shows the
separator, the header is the last line above it with the word ``run``, and any row without a name,
such as a title, units or a total, is no run.
"""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..._base.exceptions import warn
from .cells import (
    CellError,
    Number,
    decimal_mark,
    is_failure,
    is_surely_whole,
    number_in,
    readings,
)

LARGEST_BYTES = 100 * 2**20
# A spreadsheet would take a cell that starts with one of these for a formula.
FORMULA_STARTS = ("=", "+", "-", "@")
_NAME = re.compile(r"run-[0-9a-f]{12}-\d+", re.IGNORECASE)
# What stands where a name should, in a file that was renumbered or damaged.
_NO_NAME = re.compile(r"[\d.]+|run[-_ ]?\w*\d[\w-]*", re.IGNORECASE)
_SEPARATORS = ",;\t| "
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Row(NamedTuple):
    """One run's line. A column that failed has None."""

    place: str  # the file and the line, for messages
    run: str
    numbers: dict[str, Number | None]


def run_name(key: str) -> str:
    """Return the name in files of the run that has a cache's key."""
    digest, replicate = key.split("-")
    return f"run-{digest[:12]}-{int(replicate) + 1}"


def read_results(path: Path) -> list[Row]:
    """Return the rows of a file that are runs."""
    lines = re.findall(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", _text_of(path))
    separator, first = _header_in(path, lines)
    table = _Table(path, separator)
    cells = list(table.runs(lines, first))
    _drop_remarks(path, [texts for _, _, texts in cells])
    found = {text: readings(text) for _, _, texts in cells for text in texts.values()}
    mark = decimal_mark(found.values(), separator)
    rows = []
    for line, run, texts in cells:
        numbers = {}
        for column, text in texts.items():
            try:
                numbers[column] = None if is_failure(text) else number_in(found[text], mark)
            except CellError as error:
                raise table.error(line, f"{text!r:.60}, under {column!r}, {error}") from None
        rows.append(Row(table.place(line), run, numbers))
    ends_with_a_run = rows and cells[-1][0] == len(lines)
    if ends_with_a_run and _may_be_cut(lines[-1], separator, rows):
        raise table.error(
            len(lines),
            "the last line has no line break, and may have been cut off. If its program is still "
            "writing, wait. If the line is whole, add a line break after it",
        )
    return rows


@dataclass(frozen=True)
class _Table:
    """A file's lines as cells, under their headers."""

    path: Path
    separator: str

    def place(self, line: int) -> str:
        return f"{self.path}, line {line}"

    def error(self, line: int, cause: str) -> ValueError:
        return ValueError(f"{self.place(line)}: {cause}.")

    def runs(self, lines: list[str], first: int) -> Iterator[tuple[int, str, dict[str, str]]]:
        """Yield each run's line, its name and its cells. The header is at ``lines[first]``."""
        header: list[str] = []
        has_names = any(map(_NAME.search, lines))
        for line, cells in self._cells(lines, first):
            named = [i for i, cell in enumerate(cells) if _NAME.search(cell)]
            if not named and _is_header(cells):
                # Files that were joined have several.
                header = self._header(line, cells)
            elif any(cells) and not cells[0].startswith("#"):
                at = header.index("run")
                name = cells[at] if at < len(cells) else ""
                if _NAME.fullmatch(name) and named == [at]:
                    yield line, name.lower(), self._under(header, line, cells)
                elif (
                    named
                    or _NO_NAME.fullmatch(name)
                    or (not has_names and any(map(readings, cells)))
                ):
                    raise self.error(
                        line,
                        f"the column 'run' has {name!r:.60}, but each line needs one run's name "
                        "there, as the inputs file has it. Runs cannot go by number",
                    )

    def _cells(self, lines: list[str], first: int) -> Iterator[tuple[int, list[str]]]:
        reader = _reader(lines[first:], self.separator)
        try:
            for cells in reader:
                yield first + reader.line_num, [cell.strip() for cell in cells]
        except csv.Error as error:
            raise self.error(first + reader.line_num, str(error)) from None

    def _header(self, line: int, cells: list[str]) -> list[str]:
        """Return the columns' names, with an empty one for a column that has none."""
        names = []
        for cell in [cells[0].removeprefix("#").strip(), *cells[1:]]:
            name = " ".join(cell.split())
            if name.startswith("'") and name[1:].startswith(FORMULA_STARTS):
                name = name[1:]
            # The last is what pandas makes of its own index, on a second trip through a file.
            names.append("run" if name.lower() == "run" else re.sub(r"^Unnamed: \d+$", "", name))
        if self.separator == " " and cells[0] == "#":
            del names[0]
        if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
            raise self.error(line, f"there are two columns named {repeated[0]!r}")
        return names

    def _under(self, header: list[str], line: int, cells: list[str]) -> dict[str, str]:
        """Return a run's cells by their columns' names."""
        width = max(i for i, name in enumerate(header) if name) + 1
        # A script may well write the word once, however many outputs there are.
        is_short = len(cells) < width and not (cells[-1] and is_failure(cells[-1]))
        if is_short:
            raise self.error(
                line, f"it has {len(cells)} cell(s) for {width} columns, so it was cut off"
            )
        texts = dict.fromkeys(filter(None, header), "")
        for i, cell in enumerate(cells):
            if i < width and header[i]:
                texts[header[i]] = cell
            elif cell and i > header.index("run"):
                # Before the runs' names, such a column only numbers the rows.
                raise self.error(
                    line,
                    f"{cell!r:.60} is in a column with no name. If that comes of a decimal comma, "
                    "put semicolons between the columns",
                )
        del texts["run"]
        return texts


def _drop_remarks(path: Path, rows: list[dict[str, str]]) -> None:
    """Take out any column of words. Where it says that a run failed, the run has."""
    for column in dict.fromkeys(name for row in rows for name in row):
        cells = [row[column] for row in rows if column in row]
        words = [cell for cell in cells if not is_failure(cell)]
        if words and all(cell[0].isalpha() for cell in words):
            warn(f"{path}: the column {column!r} has words, such as {words[0]!r}, and is ignored.")
            for row in rows:
                if row.pop(column, "").lower() in ("fail", "failed", "failure", "error"):
                    row.update(dict.fromkeys(row, ""))


def _text_of(path: Path) -> str:
    if (size := path.stat().st_size) > LARGEST_BYTES:
        raise ValueError(
            f"{path} has {size / 2**20:.0f} MB, and the limit for one file is "
            f"{LARGEST_BYTES // 2**20} MB. Split its runs among several files."
        )
    data = path.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(f"{path} is a workbook or an archive, and not text. Save it as CSV.")
    encodings = [name for mark, name in _MARKS.items() if data.startswith(mark)][:1]
    if not encodings and 3 * data[:200].count(0) > len(data[:200]):
        encodings = ["utf-16-le" if data[0] else "utf-16-be"]
    # Older Windows and Mac programs have their own code pages, which differ only in the names.
    for encoding in encodings or ["utf-8-sig", "cp1252", "latin-1"]:
        try:
            # Files that were joined have several marks, and DOS ends a file with a character.
            return data.decode(encoding).replace("\ufeff", "").removesuffix("\x1a")
        except UnicodeDecodeError as error:
            cause = error.reason
    raise ValueError(f"{path} is not whole text in {encoding}: {cause}.")


def _reader(lines: list[str], separator: str) -> Any:
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _split(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(_reader([line[: csv.field_size_limit()]], separator), [])]


def _is_header(cells: list[str]) -> bool:
    names = [cell.lstrip("# ").lower() for cell in cells if cell]
    return "run" in names and len(names) > 1


def _header_in(path: Path, lines: list[str]) -> tuple[str, int]:
    """Return the separator, and the index of the header's line."""
    for number, line in enumerate(lines):
        # A title may mention a run too, but has no header above it.
        for separator in _SEPARATORS if _NAME.search(line) else "":
            if any(map(_NAME.fullmatch, _split(line, separator))):
                for above in range(number - 1, -1, -1):
                    if _is_header(_split(lines[above], separator)):
                        return separator, above
    # It has no runs, or none by name.
    for separator in _SEPARATORS:
        for number, line in enumerate(lines):
            if _is_header(_split(line, separator)):
                return separator, number
    for number, line in enumerate(lines):
        if line.strip():
            raise ValueError(
                f"{path}, line {number + 1}: no header was found. It needs a column 'run', with "
                "the names from the inputs file, and a named column for each output."
            )
    return ",", len(lines)


def _may_be_cut(last_line: str, separator: str, rows: list[Row]) -> bool:
    """Return whether a file's last line, which is the last of the rows, may lack its end."""
    if last_line.endswith(("\n", "\r")):
        return False
    cells = _split(last_line, separator)
    is_closed = last_line.rstrip().endswith('"') and last_line.count('"') % 2 == 0
    if is_closed or (cells[-1] and last_line.endswith(" ")):
        return False
    if _NAME.fullmatch(cells[-1]) or is_failure(cells[-1]):
        return not cells[-1]
    if cells[-1][0].isalpha():
        # It is a remark, which matters only if it was to say this.
        return "failed".startswith(cells[-1].lower())
    column, last = list(rows[-1].numbers.items())[-1]
    others = [number for row in rows[:-1] if (number := row.numbers.get(column))]
    return last is None or not is_surely_whole(last, others)
