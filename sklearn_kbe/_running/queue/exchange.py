"""The folder through which runs are asked of a program, and their results come back.

``inputs-001.csv`` is the first request. Any ``results*.csv`` may answer any request, and is only
ever read. The subfolder ``state`` keeps the requests as they were made, and a study's designs. A
request has a file ``.open`` there too, until a call has taken its results.
"""

import csv
import io
import json
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path

from ..._base.atomic import written_whole
from ..._base.exceptions import RunsPending, listed
from .answers import Answers
from .columns import Inputs
from .results_file import read_results

# A spreadsheet would take a cell that starts with one of these for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@")
_UNSEEDED = "A design that is drawn without a seed is new at every call, so give it one."


class Exchange:
    """A folder as it is now. ``requests`` has the runs of each inputs file, by its number."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.state = folder / "state"
        self.state.mkdir(parents=True, exist_ok=True)
        self.files = {path: read_results(path) for path in self._results_files()}
        self.requests: dict[int, dict[str, Inputs]] = {}
        while self._record(number := len(self.requests) + 1).exists():
            self.requests[number] = self._read_request(number)

    def answers(
        self, wanted: dict[str, Inputs], outputs: tuple[str, ...] | None, along: tuple[str, ...]
    ) -> Answers:
        """Return the outcomes of the runs that have a row, with slopes ``along`` any inputs."""
        asked = self._asked() | wanted
        rows = [row for rows in self.files.values() for row in rows if row.run in asked]
        answers = Answers(rows, asked, wanted, outputs, along)
        for number, request in self.requests.items():
            if request.keys() & answers.values.keys():
                # A folder may be read-only by now.
                with suppress(OSError):
                    self._open_mark(number).unlink()
        return answers

    def request(self, pending: dict[str, Inputs]) -> RunsPending:
        """Write some runs to an inputs file, unless one has just these."""
        self._check_strangers(pending)
        same = [number for number, runs in self.requests.items() if runs.keys() == pending.keys()]
        remark = "" if same else self._about_untaken(pending)
        if any(pending.keys() < runs.keys() for runs in self.requests.values()):
            remark = " They were in an earlier request too, so they may still be on the queue."
        number = same[-1] if same else self._add_request(pending)
        inputs_file = self._inputs_file(number)
        if not inputs_file.exists():
            with written_whole(inputs_file) as file:
                file.write(_as_csv(pending).encode())
        results_file = self.folder / f"results-{number:03}.csv"
        self._check_not_copied(results_file)
        while self.files.get(results_file):
            # Its results for earlier requests must not be written over.
            results_file = results_file.with_stem(f"{results_file.stem}-more")
        message = (
            f"{len(pending)} run(s) are pending. Run the simulator on each row of {inputs_file}, "
            f"and write the results to {results_file}: a column 'run' with the rows' names, and a "
            f"column for each output. Then run this again.{remark}"
        )
        return RunsPending(message, inputs_file, results_file, len(pending))

    def _add_request(self, runs: dict[str, Inputs]) -> int:
        """Record a request under the next number that no other script, and no user's file, has."""
        for number in count(len(self.requests) + 1):
            with suppress(FileExistsError):
                self._record(number).touch(exist_ok=False)
                if not self._inputs_file(number).exists():
                    break
        with written_whole(self._record(number)) as file:
            file.write(json.dumps(runs).encode())
        self._open_mark(number).touch()
        self.requests[number] = runs
        return number

    def _about_untaken(self, pending: dict[str, Inputs]) -> str:
        """Remark on like requests whose results nobody has taken, or refuse to add to them."""
        names = next(iter(pending.values())).keys()
        untaken = {}
        for number, runs in self.requests.items():
            is_like = len(runs) == len(pending) and next(iter(runs.values())).keys() == names
            if is_like and self._open_mark(number).exists():
                untaken[self._inputs_file(number).name] = runs
        answered = {row.run for rows in self.files.values() for row in rows}
        paid_for = [name for name, runs in untaken.items() if runs.keys() <= answered]
        if len(paid_for) > 1:
            raise ValueError(
                f"{listed(paid_for)} in {self.folder} have their results, but no call has asked "
                f"for those runs again, and this one wants others. {_UNSEEDED} To use the results, "
                "read the design from its inputs file. For another study, take another folder."
            )
        if not untaken:
            return ""
        return f" These are not the runs of {listed(untaken)}, which were never used. {_UNSEEDED}"

    def _check_not_copied(self, path: Path) -> None:
        """Refuse a file that should answer a request, and only repeats other files."""
        own = {row.run for row in self.files.get(path, ())}
        others = {row.run for each, rows in self.files.items() if each != path for row in rows}
        if own and own <= others:
            raise ValueError(
                f"{path} has none of the runs that are pending, and only those that other files "
                "have. It may be a stale copy. Remove it."
            )

    def _check_strangers(self, pending: dict[str, Inputs]) -> None:
        """Refuse a file with runs that were never asked for, which may be why some are pending."""
        asked = self._asked()
        # Before any request, a folder may hold the results of a study that was made elsewhere.
        for row in (row for rows in self.files.values() for row in rows) if asked else ():
            if row.run not in asked and row.run not in pending:
                raise ValueError(
                    f"{row.place}: {row.run} was never asked for in {self.folder}, so the file "
                    "belongs to another study or design. Move it out of the folder."
                )

    def _asked(self) -> dict[str, Inputs]:
        return {run: inputs for runs in self.requests.values() for run, inputs in runs.items()}

    def _read_request(self, number: int) -> dict[str, Inputs]:
        path = self._record(number)
        try:
            # An empty record only holds its number.
            return json.loads(path.read_bytes() or "{}")
        except ValueError as error:
            raise ValueError(f"{path}, the record of a request, is damaged: {error}.") from None

    def _inputs_file(self, number: int) -> Path:
        return self.folder / f"inputs-{number:03}.csv"

    def _record(self, number: int) -> Path:
        return self.state / f"request-{number:03}.json"

    def _open_mark(self, number: int) -> Path:
        return self._record(number).with_suffix(".open")

    def _results_files(self) -> Iterator[Path]:
        for path in sorted(self.folder.iterdir(), key=lambda path: path.stem.lower()):
            is_table = path.suffix.lower() in (".csv", ".tsv", ".txt")
            if path.name.lower().startswith("results") and is_table and path.is_file():
                yield path


def check_labels(levels: tuple[object, ...], name: str) -> None:
    """Refuse a level that is not safe in a spreadsheet. Escaped, it would mislead a program."""
    for label in levels:
        if isinstance(label, str) and label != _as_text(label):
            raise ValueError(
                f"Input {name!r} has the level {label!r}, which a spreadsheet would take for a "
                "formula in the inputs file. Give it a label that starts with a letter or a digit."
            )


def _as_csv(runs: dict[str, Inputs]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["run", *map(_as_text, next(iter(runs.values())))])
    for run, inputs in runs.items():
        writer.writerow([run, *map(_as_cell, inputs.values())])
    return text.getvalue()


def _as_cell(value: float | str) -> str:
    # A program that wants a count may not read 3.0.
    return value if isinstance(value, str) else repr(value).removesuffix(".0")


def _as_text(name: str) -> str:
    """Keep a spreadsheet from taking a name for a formula."""
    return f"'{name}" if name.lstrip().startswith(_FORMULA_STARTS) else name
