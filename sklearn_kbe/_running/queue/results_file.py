"""The rows of a file of results, as text. What its columns mean is decided for the whole folder.

Runs have names that nothing else in a file looks like. So the first line with one shows the
separator, and any row without one, such as a title, units or a total, is no run.
"""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from charset_normalizer import from_bytes

from .cells import readings, shown_mark
from .words import is_failure

LARGEST_BYTES = 100 * 2**20
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_NAME = re.compile(r"run-[0-9a-f]{12}-\d+", re.IGNORECASE)
_DAMAGED_NAME = re.compile(r"run[-_ ]?\w*\d[\w-]*", re.IGNORECASE)
_SEPARATORS = ",;\t| "


@dataclass(frozen=True)
class Row:
    """One run's line."""

    place: str  # the file and the line, for messages
    run: str
    cells: dict[str, str]  # by column, in the file's order
    separator: str
    mark: str | None  # the decimal mark that its file shows
    may_be_cut: bool  # whether nothing follows its last cell, not even a line break


def run_name(key: str) -> str:
    """Return the name in files of the run that has a cache's key."""
    digest, replicate = key.split("-")
    return f"run-{digest[:12]}-{int(replicate) + 1}"


def read_results(path: Path) -> list[Row]:
    """Return the rows of a file that are runs."""
    text = re.sub(r"\r\n?", "\n", _text_of(path))
    lines = text.split("\n")
    separator = _separator_of(text)
    table = _table(path, lines, separator)
    first, header = _first_header(path, table)
    has_runs = _NAME.search(text) is not None
    runs = {}
    for line, cells in table.items():
        place = f"{path}, line {line}"
        names = _names(cells)
        is_comment = cells[0].startswith("#")
        if _is_header(cells):
            # Files that were joined have several. In a comment, it must be the first again.
            if line > first and (not is_comment or set(names) == set(header)):
                header = names
            continue
        is_title = line < first and not any(map(_NAME.fullmatch, cells))
        if not (is_comment or is_title) and (found := _run_in(place, header, cells, has_runs)):
            runs[line] = place, *found
    mark = shown_mark(cell for *_, cells in runs.values() for cell in cells.values())
    is_ended = re.search(rf'([^,;|] |"[^"]+"|{_NAME.pattern})$', lines[-1][-100:]) is not None
    return [
        Row(*run, separator, mark, may_be_cut=line == len(lines) and not is_ended)
        for line, run in runs.items()
    ]


def _text_of(path: Path) -> str:
    if (size := path.stat().st_size) > LARGEST_BYTES:
        raise ValueError(
            f"{path} has {size / 2**20:.0f} MB, and the limit for one file is "
            f"{LARGEST_BYTES // 2**20} MB. Split its runs among several files."
        )
    data = path.read_bytes()
    text = from_bytes(data, cp_isolation=_ENCODINGS, threshold=1).best()
    if text is None or data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(f"{path} is a workbook or an archive, or is not whole. Save it as CSV.")
    # Files that were joined have several byte-order marks, and DOS ends a file with a character.
    return str(text).replace("\ufeff", "").removesuffix("\x1a")


def _separator_of(text: str) -> str:
    """Return what mostly stands beside a run's name or, where there is none, beside 'run'."""
    word = _NAME.pattern if _NAME.search(text) else r"\brun\b"

    def count(separator: str) -> int:
        beside = rf'{word}[" ]*[{separator}]|[{separator}] ?"?{word}"?$'
        return len(re.findall(beside, text, re.IGNORECASE | re.MULTILINE))

    return max(_SEPARATORS, key=count)


def _table(path: Path, lines: list[str], separator: str) -> dict[int, list[str]]:
    """Return the cells of each line that has any, by its number."""
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    ended = (f"{line}\n" for line in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    try:
        table = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise ValueError(f"{path}, line {reader.line_num}: {error}.") from None
    return {line: cells for line, cells in table if any(cells)}


def _is_header(cells: list[str]) -> bool:
    names = list(filter(None, _names(cells)))
    return "run" in names and len(names) > 1 and not any(map(_NAME.search, cells))


def _names(cells: list[str]) -> list[str]:
    """Return the columns' names in a header, with an empty one for a column that has none."""
    if cells[0] == "#":
        cells = cells[1:]
    names = (" ".join(cell.removeprefix("#").split()) for cell in cells)
    # pandas names its own index so, on a second trip through a file.
    return ["run" if n.lower() == "run" else re.sub(r"^Unnamed: \d+$", "", n) for n in names]


def _first_header(path: Path, table: dict[int, list[str]]) -> tuple[int, list[str]]:
    """Return its line and its names. Titles and comments may have the word 'run' too."""
    headers = [line for line, cells in table.items() if _is_header(cells)]
    if table and not headers:
        raise ValueError(
            f"{path}, line {min(table)}: no header was found. It needs a column 'run', with the "
            "names from the inputs file, and a named column for each output."
        )
    runs = (line for line, cells in table.items() if any(map(_NAME.fullmatch, cells)))
    run = next(runs, min(table, default=0))

    def unlikeliness(line: int) -> tuple[bool, bool, bool, int]:
        is_other_width = len(_names(table[line])) != len(table[run])
        is_comment = table[line][0].startswith("#")
        return line > run, is_comment, is_other_width, line if is_comment else abs(line - run)

    first = min(headers, key=unlikeliness, default=0)
    return first, _names(table[first]) if headers else []


def _run_in(
    place: str, header: list[str], cells: list[str], has_runs: bool
) -> tuple[str, dict[str, str]] | None:
    """Return a line's run and its cells by column, unless it is no run."""
    at = header.index("run")
    named = [i for i, cell in enumerate(cells) if _NAME.search(cell)]
    if named[:1] == [at + 1] and len(cells) == len(header) + 1:
        # R's write.table has no heading over the rows' names.
        return _run_in(place, header, cells[1:], has_runs)
    name = cells[min(at, len(cells) - 1)]
    if not _NAME.fullmatch(name) or at not in named:
        is_stray = (
            readings(name) or _DAMAGED_NAME.fullmatch(name) or any(map(_NAME.fullmatch, cells))
        )
        if is_stray or _NAME.search(name) or (not has_runs and any(map(readings, cells))):
            raise ValueError(
                f"{place}: the column 'run' has {name!r:.60}, but each run needs one line, with "
                "its name there as the inputs file has it. Runs cannot go by number."
            )
        return None
    if repeated := [name for name, count in Counter(header).items() if name and count > 1]:
        raise ValueError(f"{place}: there are two columns named {repeated[0]!r}.")
    width = max(i for i, column in enumerate(header) if column) + 1
    # A script may well write the word once, however many outputs there are.
    if len(cells) < width and not is_failure(cells[-1]):
        raise ValueError(
            f"{place}: it has {len(cells)} cell(s) for {width} columns: it is cut off."
        )
    padded = cells + cells[-1:] * (width - len(cells))
    for i, cell in enumerate(padded):
        # Before the runs' names, such a column only numbers the rows.
        if cell and i > at and not (i < width and header[i]):
            raise ValueError(
                f"{place}: {cell!r:.60} is in a column with no name. If that comes of a decimal "
                "comma, put semicolons between the columns."
            )
    by_column = zip(header, padded, strict=False)
    return name.lower(), {column: cell for column, cell in by_column if column not in ("", "run")}
