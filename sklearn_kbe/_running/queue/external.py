"""A simulator that is a program elsewhere, whose runs go out and come back in files."""

import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..._base.arguments import require
from ..._base.typing import Array
from ..._data.inputs import InputSpace
from ..cache import Cache
from ..campaign import Campaign, RunsElsewhere
from ..results import Failure, Result
from ..run import run_simulator
from .exchange import Exchange
from .results_file import run_name


class ExternalSimulator(RunsElsewhere):
    """A simulator that is a program of its own, such as one on a cluster's queue.

    It stands for a simulator in :func:`run_simulator`, :func:`emulate`, :func:`emulate_boundary`
    and :func:`~sklearn_kbe.analysis.history_match`. Asked for runs that it lacks, it writes them to
    a CSV file and raises :class:`RunsPending`. Run the same script again when the results are in
    the folder, and it goes on to the next batch or wave.

    Of the run options, only ``on_error``, ``allow_missing`` and ``progress`` apply to it.

    Parameters
    ----------
    folder : path
        Where the files are. It is made if need be. Take a new one when the program changes.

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

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        require(isinstance(folder, str | os.PathLike), "folder", "a path", folder)
        self.folder = Path(folder).expanduser().resolve()

    def __call__(self, X: Any) -> Any:
        """Return what :func:`run_simulator` does."""
        return run_simulator(self, X)

    def __repr__(self) -> str:
        return f"ExternalSimulator({str(self.folder)!r})"

    def _campaign(self, inputs: InputSpace, **options: Any) -> Campaign:
        return ExternalCampaign(self, inputs, **options)


class ExternalCampaign(Campaign):
    """The runs of an external simulator. Its files hold them, and a cache only the designs."""

    def __init__(self, simulator: ExternalSimulator, inputs: InputSpace, **options: Any) -> None:
        super().__init__(simulator, inputs, **options | _UNUSED)
        self.names = inputs.names or tuple(f"x{i}" for i in range(len(inputs)))
        is_free = "run" not in map(str.lower, self.names)
        require(is_free, "An input's name", "other than 'run', which names the runs", self.names)
        self.exchange = Exchange(simulator.folder)
        self.designs = Cache(self.exchange.state, simulator=None)

    def run(self, X: Array) -> range:
        rows = self._add(X)
        runs = {row: run_name(self.keys[row]) for row in range(len(self.X))}
        inputs = {
            runs[row]: dict(zip(self.names, self.X[row].tolist(), strict=True)) for row in runs
        }
        # The earlier runs are read again, since their outputs set the order of all.
        labels, found = self.exchange.results(inputs)
        as_frame = find_spec(self.inputs.library) is not None
        for row in (row for row in rows if runs[row] in found):
            result = Result(found[runs[row]], labels, as_frame)
            is_complete = result.is_complete(self.task.allow_missing)
            cause = f"the results of {runs[row]} are {result.values.tolist()}"
            self._record(row, result if is_complete else Failure(cause))
        if pending := self._pending(rows):
            raise self.exchange.request({runs[row]: inputs[runs[row]] for row in pending})
        return rows


# These options are for a Python function.
_UNUSED: dict[str, Any] = {
    "batch_size": 1,
    "vectorized": False,
    "n_jobs": 1,
    "cache": None,
    "timeout": None,
}
