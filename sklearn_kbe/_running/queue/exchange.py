"""The folder through which runs are asked of a program, and their results come back.

``inputs-001.csv`` is the first request. Any ``results*.csv`` may answer any request, and is only
ever read. The subfolder ``state`` keeps the requests as they were made, and a study's designs.
"""

import csv
import io
import json
from collections.abc import Iterator
from math import isclose
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ..._base.atomic import written_whole
from ..._base.exceptions import RunsPending, listed
from ..._base.typing import Array
from .cells import Number
from .results_file import FORMULA_STARTS, Row, read_results

# Each input's value, by its name.
Inputs: TypeAlias = dict[str, float]
# A program may have held an input in single precision.
_SINGLE_PRECISION = 1e-6
# A spreadsheet keeps fifteen digits.
_SAME = 1e-14


class Exchange:
    """A folder as it is now. ``requests`` has the runs of each inputs file, by their names."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.state = folder / "state"
        self.state.mkdir(parents=True, exist_ok=True)
        self.requests: list[dict[str, Inputs]] = []
        while (path := self._record(len(self.requests) + 1)).exists():
            try:
                self.requests.append(json.loads(path.read_bytes()))
            except ValueError as error:
                raise ValueError(f"{path}, the record of a request, is damaged: {error}.") from None
        self.files = {path: read_results(path) for path in self._results_files()}

    def results(self, wanted: dict[str, Inputs]) -> tuple[tuple[str, ...], dict[str, Array]]:
        """Return the outputs' names, and the values of those of some runs that have a row."""
        names: tuple[str, ...] = ()
        places: dict[str, str] = {}
        values: dict[str, Array] = {}
        for rows in self.files.values():
            rows = [row for row in rows if row.run in wanted]
            repeated = _repeated_inputs(rows, wanted)
            for row in rows:
                _check_inputs(row, repeated, wanted[row.run])
                outputs = {k: v for k, v in row.numbers.items() if k not in repeated}
                names = names or tuple(outputs)
                found = _in_order(row.place, outputs, names)
                if row.run in values:
                    found = _merged(values[row.run], found, places[row.run], row)
                values[row.run] = found
                places[row.run] = row.place
        return names, values

    def request(self, pending: dict[str, Inputs]) -> RunsPending:
        """Write some runs to an inputs file, unless the last one has just these."""
        self._check_strangers(pending)
        if not self.requests or pending.keys() != self.requests[-1].keys():
            while self._inputs_file(len(self.requests) + 1).exists():
                # It is the user's own.
                self._add_request({})
            self._add_request(pending)
        number = len(self.requests)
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
            "column for each output. Then run this again."
        )
        if number > 1 and pending.keys() < self.requests[-2].keys():
            message += " They were in the last request too, so they may still be on the queue."
        return RunsPending(message, inputs_file, results_file, len(pending))

    def _add_request(self, runs: dict[str, Inputs]) -> None:
        self.requests.append(runs)
        with written_whole(self._record(len(self.requests))) as file:
            file.write(json.dumps(runs).encode())

    def _check_not_copied(self, path: Path) -> None:
        """Refuse a file that should answer the last request, and only repeats other files."""
        own = {row.run for row in self.files.get(path, ())}
        others = {row.run for each, rows in self.files.items() if each != path for row in rows}
        if own and own <= others:
            raise ValueError(
                f"{path} has none of the runs that are pending, and only those that other files "
                "have. It may be a stale copy. Remove it."
            )

    def _inputs_file(self, number: int) -> Path:
        return self.folder / f"inputs-{number:03}.csv"

    def _check_strangers(self, pending: dict[str, Inputs]) -> None:
        """Refuse a file with runs that were never asked for, which may be why some are pending."""
        asked = {run for request in self.requests for run in request}
        # Before any request, a folder may hold the results of a study that was made elsewhere.
        for row in (row for rows in self.files.values() for row in rows) if asked else ():
            if row.run not in asked and row.run not in pending:
                raise ValueError(
                    f"{row.place}: {row.run} was never asked for in {self.folder}, so the file "
                    "belongs to another study or design. Move it out of the folder."
                )

    def _record(self, number: int) -> Path:
        return self.state / f"request-{number:03}.json"

    def _results_files(self) -> Iterator[Path]:
        for path in sorted(self.folder.iterdir(), key=lambda path: path.stem.lower()):
            is_table = path.suffix.lower() in (".csv", ".tsv", ".txt")
            if path.name.lower().startswith("results") and is_table and path.is_file():
                yield path


def _as_csv(runs: dict[str, Inputs]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    names = next(iter(runs.values()))
    writer.writerow(["run", *("'" * name.startswith(FORMULA_STARTS) + name for name in names)])
    for run, inputs in runs.items():
        # A program that wants a count may not read 3.0.
        writer.writerow([run, *(repr(value).removesuffix(".0") for value in inputs.values())])
    return text.getvalue()


def _repeated_inputs(rows: list[Row], known: dict[str, Inputs]) -> dict[str, str]:
    """Return those of a file's columns that repeat an input, each with that input's name."""
    repeated = {}
    columns = {column for row in rows for column in row.numbers}
    for name in known[rows[0].run] if rows else ():
        alike = [each for each in columns if each.lower().split() == name.lower().split()]
        for column in [name] if name in columns else alike:
            # In other letters it may be an output, as R is beside the input r.
            pairs = ((row.numbers.get(column), known[row.run][name]) for row in rows)
            is_near = (cell and isclose(cell.value, value, rel_tol=0.01) for cell, value in pairs)
            if column == name or any(is_near):
                repeated[column] = name
    return repeated


def _agrees(number: Number, value: float) -> bool:
    """Return whether a cell is some value, to as many digits as it has."""
    return abs(number.value - value) <= number.step / 2 + _SINGLE_PRECISION * abs(value)


def _check_inputs(row: Row, repeated: dict[str, str], inputs: Inputs) -> None:
    for column, name in repeated.items():
        number = row.numbers.get(column)
        if number is not None and not _agrees(number, inputs[name]):
            raise ValueError(
                f"{row.place}: {row.run} has {number.value!r} for the input {name!r}, but was "
                f"asked for at {inputs[name]!r}. Were the columns sorted apart?"
            )


def _in_order(place: str, outputs: dict[str, Number | None], names: tuple[str, ...]) -> Array:
    """Return a row's outputs in the order of some names, whatever the case of their letters."""
    if not outputs:
        raise ValueError(f"{place}: there is no column of outputs, only the inputs.")
    keys = list(names)
    if outputs.keys() != set(names):
        lowered = {column.lower(): column for column in outputs}
        keys = [lowered.get(name.lower(), "") for name in names]
    if sorted(keys) != sorted(outputs):
        raise ValueError(
            f"{place}: its outputs are {listed(map(repr, outputs))}, but other runs have "
            f"{listed(map(repr, names))}."
        )
    numbers = [outputs[key] for key in keys]
    return np.array([np.nan if number is None else number.value for number in numbers])


def _merged(earlier: Array, later: Array, place: str, row: Row) -> Array:
    """Return the values of a run that has two rows. A result replaces a failure."""
    both = ~np.isnan(earlier + later)
    if not np.allclose(earlier[both], later[both], rtol=_SAME, atol=0):
        raise ValueError(
            f"{row.place}: {row.run} has another result at {place}. Keep one of the two. To run a "
            "random simulator twice at the same inputs, ask for replicates."
        )
    return np.where(np.isnan(earlier), later, earlier)
