"""A simulator that is a program elsewhere, whose runs go out and come back in files."""

import os
import secrets
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.arguments import require
from ..._base.atomic import written_whole
from ..._base.typing import Array
from ..._data.inputs import InputSpace
from ..cache import Cache
from ..campaign import Campaign, RunsElsewhere
from ..results import Failure, Result
from ..run import run_simulator
from .exchange import Exchange, check_labels
from .results_file import run_name


class ExternalSimulator(RunsElsewhere):
    """A simulator that is a program of its own, such as one on a cluster's queue.

    It stands for a simulator in :func:`run_simulator`, :func:`emulate`, :func:`emulate_boundary`
    and :func:`~sklearn_kbe.analysis.history_match`. Asked for runs that it lacks, it writes them to
    a CSV file and raises :class:`RunsPending`. Run the same script again when the results are in
    the folder, and it goes on to the next batch or wave.

    Of the run options, only ``on_error``, ``allow_missing``, ``gradients`` and ``progress`` apply
    to it.

    Parameters
    ----------
    folder : path
        Where the files are. It is made if need be. Take a new one when the program changes.
    outputs : sequence of str, default=None
        The names of the outputs' columns, in the order that you want. Other columns are then
        ignored, except that repeated inputs are checked and a status can fail its run. None takes
        every column of numbers that is no input, status or row number.

    See Also
    --------
    RunsPending : What it raises until the results are there.
    run_simulator : Run a simulator on a design.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from sklearn_kbe import ExternalSimulator, RunsPending, run_simulator
    >>> with TemporaryDirectory() as folder:
    ...     try:
    ...         run_simulator(ExternalSimulator(folder), [[0.5, 2.0]])
    ...     except RunsPending as pending:
    ...         print(pending.inputs_file.read_text(), end="")
    run,x0,x1
    run-6d93ee4ebfd4-1,0.5,2
    """

    outputs: tuple[str, ...] | None = None  # as it is in one that was pickled without any

    def __init__(
        self, folder: str | os.PathLike[str], *, outputs: Sequence[str] | None = None
    ) -> None:
        require(isinstance(folder, str | os.PathLike), "folder", "a path", folder)
        self.folder = Path(folder).expanduser().resolve()
        self.outputs = None if outputs is None else _checked_outputs(outputs)

    def __call__(self, X: Any) -> Any:
        """Return what :func:`run_simulator` does."""
        return run_simulator(self, X)

    def __repr__(self) -> str:
        outputs = "" if self.outputs is None else f", outputs={list(self.outputs)}"
        return f"ExternalSimulator({str(self.folder)!r}{outputs})"

    def _lasting_seed(self) -> int:
        path = self.folder / "state" / "seed"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with written_whole(path) as file:
                file.write(str(secrets.randbits(31)).encode())
        return int(path.read_bytes())

    def _campaign(self, inputs: InputSpace, **options: Any) -> Campaign:
        return ExternalCampaign(self, inputs, **options)


class ExternalCampaign(Campaign):
    """The runs of an external simulator. Its files hold them, and a cache only the designs."""

    def __init__(self, simulator: ExternalSimulator, inputs: InputSpace, **options: Any) -> None:
        super().__init__(simulator, inputs, **options | _UNUSED)
        self.names = inputs.names or tuple(f"x{i}" for i in range(len(inputs)))
        is_free = "run" not in map(str.lower, self.names)
        require(is_free, "An input's name", "other than 'run', which names the runs", self.names)
        for i in inputs.categories:
            check_labels(inputs.categories[i], self.names[i])
        self.outputs = simulator.outputs
        self.exchange = Exchange(simulator.folder)
        self.designs = Cache(self.exchange.state, simulator=None)

    def run(self, X: Array) -> range:
        rows = self._add(X)
        runs = {row: run_name(self.keys[row]) for row in range(len(self.X))}
        table = self.inputs.labelled(self.X).tolist()
        inputs = {runs[row]: dict(zip(self.names, table[row], strict=True)) for row in runs}
        # The earlier runs are read again, since their outputs set the order of all.
        along = self.names if self.task.gradients else ()
        answers = self.exchange.answers(inputs, self.outputs, along)
        as_frame = find_spec(self.inputs.library) is not None
        for row in (row for row in rows if runs[row] in answers.values):
            run = runs[row]
            gradients = answers.gradients[run] if along else None
            result = Result(answers.values[run], answers.names, as_frame, gradients)
            if result.is_complete(self.task.allow_missing):
                self._record(row, result)
            else:
                cause = f"the results of {run} are {result.values.tolist()}"
                self._record(row, Failure(answers.causes.get(run, cause)))
        if pending := self._pending(rows):
            raise self.exchange.request({runs[row]: inputs[runs[row]] for row in pending})
        return rows


def _checked_outputs(outputs: Any) -> tuple[str, ...]:
    names = (outputs,) if isinstance(outputs, str) else tuple(np.ravel(outputs).tolist())
    valid = all(isinstance(name, str) for name in names) and 0 < len(set(names)) == len(names)
    require(valid, "outputs", "None or a list of distinct names of columns", outputs)
    return names


# These options are for a Python function.
_UNUSED: dict[str, Any] = {
    "batch_size": 1,
    "vectorized": False,
    "n_jobs": 1,
    "cache": None,
    "timeout": None,
}
