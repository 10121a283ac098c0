"""Running a design through joblib."""

import os
from collections import Counter
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from .._arguments import check_count, check_jobs, require
from .._data.inputs import InputSpace
from .._data.runs import check_unseen, squeezed
from .._exceptions import SimulatorError, listed, warn
from .._typing import Array
from .cache import load, open_cache, store
from .task import Outcomes, Task

_QUOTED = 5


def run_simulator(
    simulator: Callable[[Any], Any],
    X: ArrayLike,
    *,
    batch_size: int = 1,
    vectorized: bool = True,
    n_jobs: int | None = None,
    cache: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    on_error: str = "raise",
    allow_missing: bool = False,
) -> Array:
    """Run a simulator at each row of a design. One failed run does not stop the others.

    Parameters
    ----------
    simulator : callable
        Gets a batch of rows, as an array or, where X has names, a data frame. It returns
        shape (m,) or (m, n_outputs).
    X : array-like of shape (n_runs, n_features)
        The design.
    batch_size : int, default=1
        How many rows each call gets. A batch that fails is tried again row by row.
    vectorized : bool, default=True
        False is for a simulator of one point. It gets a vector or, where X has names, a
        dict, and returns a number or a vector.
    n_jobs : int, default=None
        The number of joblib workers. ``joblib.parallel_config`` chooses the backend.
    cache : path, default=None
        A folder that keeps each run as soon as it finishes, so that it is never run again.
        Runs are found by their inputs alone: use a new folder when the simulator changes.
    progress : bool, default=None
        Whether to show a progress bar. None shows it on a terminal.
    on_error : {"raise", "warn"}, default="raise"
        What to do at the end if runs raised, crashed their worker or gave NaN or inf.
        "warn" returns NaN for those rows.
    allow_missing : bool, default=False
        Whether a run that gives NaN for only some of its outputs is a result, and not a failure.

    Returns
    -------
    y : ndarray of shape (n_runs,) or (n_runs, n_outputs)
        The outputs, in the order of X.

    Raises
    ------
    SimulatorError
        If runs failed. It holds the other runs' outputs.

    Examples
    --------
    >>> from sklearn_kbe import run_simulator
    >>> run_simulator(lambda X: X[:, 0] * X[:, 1], [[1, 2], [3, 4]])
    array([ 2., 12.])
    """
    require(callable(simulator), "simulator", "a callable", simulator)
    require(on_error in ("raise", "warn"), "on_error", "'raise' or 'warn'", on_error)
    size = check_count("batch_size", batch_size)
    require(vectorized or size == 1, "batch_size", "1 where vectorized is False", size)
    check_jobs(n_jobs)
    rows = check_unseen(X)
    task = Task(simulator, InputSpace.spanning(rows, X), vectorized, bool(allow_missing))
    paths = [] if cache is None else open_cache(cache, simulator, rows, task.inputs.names)
    campaign = _Campaign(task, rows, paths, n_jobs, progress)
    try:
        campaign.finish(size)
    finally:
        campaign.progress.close()

    y, failures = _assemble(campaign.outcomes)
    if failures:
        message = _describe(failures, rows, vectorized)
        if on_error == "raise":
            error = SimulatorError(message, y, failures)
            error.add_note("The other runs' outputs are this error's y.")
            raise error
        warn(message)
    return y


class _Campaign:
    """The runs of one call, as they come in."""

    def __init__(
        self, task: Task, X: Array, paths: list[Path], n_jobs: int | None, progress: bool | None
    ) -> None:
        self.task = task
        self.X = X
        self.paths = paths
        self.n_jobs = n_jobs
        self.outcomes: Outcomes = {}
        self._recall()
        # tqdm takes None to mean a terminal or a notebook only.
        hidden = None if progress is None else not progress
        self.progress = tqdm(total=len(X), initial=len(self.outcomes), unit="run", disable=hidden)

    def finish(self, size: int) -> None:
        while pending := self._pending():
            if self._run([pending[i : i + size] for i in range(0, len(pending), size)]):
                self._recall()
                # Only running a row alone tells whether it is the one that kills workers.
                for row in self._pending()[: size * effective_n_jobs(self.n_jobs)]:
                    if crash := self._run([[row]]):
                        self.outcomes[row] = f"its worker died ({crash})"

    def _pending(self) -> list[int]:
        return [row for row in range(len(self.X)) if row not in self.outcomes]

    def _recall(self) -> None:
        for row in self._pending() if self.paths else ():
            value = load(self.paths[row])
            if value is not None and self.task.accepts(value):
                self.outcomes[row] = value

    def _run(self, batches: list[list[int]]) -> str | None:
        """Run some batches. If a worker's death stops that, return the error's name."""
        calls = (
            delayed(self.task.__call__)(
                rows, self.X[rows], [self.paths[r] for r in rows if self.paths]
            )
            for rows in batches
        )
        try:
            for outcomes in Parallel(self.n_jobs, batch_size=1, return_as="generator_unordered")(
                calls
            ):
                self.outcomes |= outcomes
                for row, value in outcomes.items():
                    if self.paths and not isinstance(value, str):
                        store(self.paths[row], value)
                self.progress.update(len(self.outcomes) - self.progress.n)
        except Exception as error:
            # Dask's error is matched by name, so that Dask need not be imported.
            if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
                return type(error).__name__
            raise
        return None


def _assemble(outcomes: Outcomes) -> tuple[Array, dict[int, str]]:
    widths = Counter(len(value) for value in outcomes.values() if not isinstance(value, str))
    width = widths.most_common(1)[0][0] if widths else 1
    y = np.full((len(outcomes), width), np.nan)
    failures = {}
    for row, value in sorted(outcomes.items()):
        if isinstance(value, str):
            failures[row] = value
        elif len(value) != width:
            failures[row] = f"it returned {value.tolist()}, where other runs have {width} output(s)"
        else:
            y[row] = value
    return squeezed(y), failures


def _describe(failures: dict[int, str], X: Array, vectorized: bool) -> str:
    lines = [f"{len(failures)} of {len(X)} runs failed, in rows {listed(failures)}."]
    lines += [f"Row {row}, {X[row].tolist()}: {failures[row]}" for row in list(failures)[:_QUOTED]]
    if vectorized and len(failures) == len(X):
        lines.append(
            "The simulator gets a batch of rows. If it takes one point, pass vectorized=False."
        )
    return "\n".join(lines)
