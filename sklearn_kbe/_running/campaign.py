"""One simulator's runs: taken from the cache or made, and kept whatever goes wrong."""

import os
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

import numpy as np

from .._base.arguments import check_count, check_jobs, is_number, random_source, require
from .._base.exceptions import SimulatorError, listed
from .._base.typing import Array, Seed
from .._data.inputs import InputSpace
from .._data.labels import Labels, as_frame
from .._data.runs import squeezed
from .._parallel.cluster import WorkerDiedError
from .._parallel.progress import is_watched, tqdm
from .cache import FORMAT_1, Cache, key_of
from .results import Failure, Outcome, Result, usual
from .workers.pool import Workers
from .workers.streams import Seeds
from .workers.task import Batch, Task

_QUOTED = 5


class Campaign:
    """All the runs of one call of ``run_simulator`` or ``emulate``, numbered as they are asked for.

    ``form`` is a run with the outputs that most have, and that the others must have too. The
    ``label_checks`` get the first run's labels, so that the lack of one is found at once. The
    simulator is ``proven`` once a call has given a row for each run; until then, a failure may be
    ``hopeless``.
    """

    def __init__(
        self,
        simulator: Callable[[Any], Any],
        inputs: InputSpace,
        *,
        batch_size: int = 1,
        vectorized: bool = True,
        n_jobs: int | None = None,
        cache: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
        allow_missing: bool = False,
        timeout: float | None = None,
        gradients: bool = False,
    ) -> None:
        require(callable(simulator), "simulator", "a callable", simulator)
        self.size = check_count("batch_size", batch_size)
        valid = vectorized or self.size == 1
        require(valid, "batch_size", "1 where vectorized is False", self.size)
        valid = timeout is None or (is_number(timeout) and timeout > 0)
        require(valid, "timeout", "None or a positive number of seconds", timeout)
        check_jobs(n_jobs)
        expected = "True or False; the simulator returns the gradients themselves"
        require(isinstance(gradients, bool | np.bool_), "gradients", expected, gradients)
        self.inputs = inputs
        self.workers = Workers(n_jobs)
        self.task = Task(simulator, inputs, vectorized, bool(allow_missing), timeout, gradients)
        is_copied = timeout is not None or not self.workers.share_memory
        if is_copied:
            self.task = self.task.packed(is_local=self.workers.dask is None)
        self.cache = None if cache is None else Cache(cache, simulator)
        self.seeds = Seeds(simulator, is_copied)
        self.designs = self.cache
        self.hidden = not (is_watched() if progress is None else progress)
        self.X: Array = np.empty((0, len(inputs)))
        self.keys: list[str] = []
        self.outcomes: dict[int, Outcome] = {}
        self.form: Result | None = None
        self.label_checks: list[Callable[[Labels], object]] = []
        self.proven = False
        self.hopeless: Failure | None = None
        self._replicates: Counter[str] = Counter()
        self._failures: Counter[Failure] = Counter()

    @contextmanager
    def expecting(self, n_runs: int) -> Iterator[None]:
        """Show the progress of so many runs, in any number of designs."""
        with tqdm(total=n_runs, unit="run", disable=self.hidden) as self.progress:
            yield

    def run(self, X: Array) -> range:
        """Give each row of a design an outcome, and return the rows' numbers."""
        rows = self._add(X)
        try:
            self._recall(rows)
            with self.seeds.after(self._n_runs_of_earlier_calls(rows)):
                self._recall_format_1(rows)
                self._warn_of_other_versions(rows)
                recalled = set(self.outcomes)
                self._make(rows)
                for row in recalled.intersection(self._reject_unusual(), rows):
                    # An earlier call was stopped before it could tell that this run was short.
                    del self.outcomes[row]
                self._make(rows)
        finally:
            self._reject_unusual()
            if self.cache is not None:
                self.cache.note_state()
        if self.hopeless is not None:
            message = f"The runs were stopped: none gave a result, and {self.hopeless.cause}."
            y = self.present(self.table(rows))
            raise SimulatorError(message + self._hint(), y, self.failures(rows))
        return rows

    @property
    def labels(self) -> Labels:
        return (0,) if self.form is None else self.form.names or tuple(range(len(self.form.values)))

    def table(self, rows: range) -> Array:
        """Return the outputs, (m, k), with NaN for the runs that have none."""
        y = np.full((len(rows), len(self.labels)), np.nan)
        for i, row in enumerate(rows):
            outcome = self.outcomes.get(row)
            if self.form is not None and isinstance(outcome, Result):
                y[i] = outcome.values[outcome.places_of(self.form)]
        return y

    def gradients(self, rows: range) -> Array:
        """Return their slopes, (m, d, k), with NaN for those that the simulator has not given."""
        gradients = np.full((len(rows), len(self.inputs), len(self.labels)), np.nan)
        for i, row in enumerate(rows):
            outcome = self.outcomes.get(row)
            if self.form and isinstance(outcome, Result) and outcome.gradients is not None:
                gradients[i] = outcome.gradients[:, outcome.places_of(self.form)]
        return gradients

    def present(self, y: Array) -> Any:
        """Return outputs as users get them: in a frame where the simulator returns dicts."""
        if self.form is not None and self.form.names and self.form.as_dict:
            # An error for want of pandas must still be able to carry the runs.
            with suppress(ImportError):
                return as_frame(y, self.form.names, self.inputs.library)
        return squeezed(y)

    def failures(self, rows: range) -> dict[int, str]:
        """Return why each failed run did, by its position in a design."""
        outcomes = (self.outcomes.get(row, Failure("it was not run")) for row in rows)
        return {i: each.cause for i, each in enumerate(outcomes) if isinstance(each, Failure)}

    def error(self, rows: range) -> SimulatorError | None:
        """Return the error for a design's failed runs, if there are any."""
        failures = self.failures(rows)
        if not failures:
            return None
        lines = [f"{len(failures)} of {len(rows)} runs failed, in rows {listed(failures)}."]
        for i in list(failures)[:_QUOTED]:
            row = self.inputs.labelled(self.X[rows[i]])
            lines.append(f"Row {i}, {row.tolist()}: {failures[i]}")
        message = "\n".join(lines) + self._hint() * (len(failures) == len(rows))
        return SimulatorError(message, self.present(self.table(rows)), failures)

    def _hint(self) -> str:
        hint = "\nThe simulator gets a batch of rows. If it takes one point, pass vectorized=False."
        if not self.task.gradients:
            hint += " If it returns gradients too, pass gradients=True."
        if self.inputs.categories and self.inputs.names is None:
            hint += " With a category its array holds objects, so write X[:, 1].astype(float)."
        return hint * (self.task.vectorized and self.form is None)

    def _add(self, X: Array) -> range:
        first = len(self.X)
        self.X = np.vstack([self.X, X])
        for row in X:
            # A repeated row is a replicate, run in its own right.
            key = key_of(row, self.inputs)
            self.keys.append(f"{key}-{self._replicates[key]}")
            self._replicates[key] += 1
        return range(first, len(self.X))

    def _pending(self, rows: range | list[int]) -> list[int]:
        return [row for row in rows if row not in self.outcomes]

    def _record(self, row: int, outcome: Outcome) -> None:
        self.outcomes[row] = outcome
        self.progress.update(len(self.outcomes) - self.progress.n)
        if isinstance(outcome, Failure):
            self._failures[outcome] += 1
            if not self.proven and self._failures[outcome] >= outcome.patience:
                self.hopeless = outcome
            return
        if self.cache is not None:
            self.cache.keep(self.keys[row], outcome)
        if self.form is None:
            self.form = outcome
            self._check_names(outcome)

    def _check_names(self, first: Result) -> None:
        """Fail at the first run, and not after the last, for want of names or of pandas."""
        for check in self.label_checks:
            check(self.labels)
        if first.names and first.as_dict:
            as_frame(first.values[None], first.names, self.inputs.library)

    def _reject_unusual(self) -> list[int]:
        """Fail the runs whose outputs are not those of the others, and return their numbers."""
        outcomes = sorted(self.outcomes.items())
        results = {row: each for row, each in outcomes if isinstance(each, Result)}
        self.form = form = usual(results.values())
        unusual = [row for row, each in results.items() if form and not each.is_like(form)]
        for row in unusual:
            assert form is not None
            cause = f"it returned {results[row].describe()}, where others have {form.describe()}"
            self.outcomes[row] = Failure(cause)
            if self.cache is not None:
                self.cache.discard(self.keys[row])
        return unusual

    def _cached(self, rows: range | list[int], shelf: str | None = None) -> dict[int, Result]:
        """Return the results that a shelf has for those of some rows that have no outcome yet."""
        if self.cache is None:
            return {}
        wanted = {self.keys[row]: row for row in self._pending(rows)}
        found = self.cache.runs(list(wanted), shelf).items()
        return {
            wanted[key]: each for key, each in found if each.is_complete(self.task.allow_missing)
        }

    def _recall(self, rows: range | list[int], shelf: str | None = None) -> None:
        for row, result in self._cached(rows, shelf).items():
            self._record(row, result)

    def _recall_format_1(self, rows: range) -> None:
        """Take runs that have no record of their simulator, if they seem to be this one's."""
        theirs = {self.keys[row]: each for row, each in self._cached(rows, FORMAT_1).items()}
        if self.cache is not None and theirs and self.cache.owns_format_1(theirs, self._repeat):
            self._recall(rows, FORMAT_1)

    def _warn_of_other_versions(self, rows: range) -> None:
        if self.cache is not None:
            self.cache.warn_of_other_versions({self.keys[row] for row in self._pending(rows)})

    def _n_runs_of_earlier_calls(self, rows: range) -> int:
        """Return how many runs the cache had at the start, where there are now more to make."""
        return self.cache.n_found if self.cache is not None and self._pending(rows) else 0

    def _repeat(self, key: str) -> Outcome | None:
        """Make a run now. The first time, that is its row's outcome."""
        row = self.keys.index(key)
        if row not in self.outcomes:
            self._make([row])
            return self.outcomes.get(row)
        batch = Batch([row], self.X[[row]], [], True, self.seeds.draw())
        (call,) = self.workers.map(self.task, iter([batch]))
        return call.outcomes[0] if isinstance(call.outcomes, list) else call.outcomes

    def _make(self, rows: range | list[int]) -> None:
        """Run those of some rows that have no outcome yet."""
        queue = deque(self._pending(rows))
        alone: deque[int] = deque()
        while (queue or alone) and self.hopeless is None:
            sent: list[int] = []
            try:
                batches = self._batches(queue, alone, sent)
                with closing(self.workers.map(self.task, batches)) as calls:
                    for call in calls:
                        self.seeds.were_shared_streams_used |= call.used_shared_streams
                        self._collect(call.rows, call.outcomes, alone)
            except WorkerDiedError as error:
                self._recall(sent)
                suspects = [row for row in self._pending(sorted(set(sent))) if row not in alone]
                if len(rows) == 1 and suspects:
                    self._record(suspects[0], Failure(f"its worker died ({error})"))
                # Only running a row alone tells that it is the one that kills workers.
                half = len(suspects) // 2
                self._make(suspects[:half])
                self._make(suspects[half:])

    def _batches(self, queue: deque[int], alone: deque[int], sent: list[int]) -> Iterator[Batch]:
        """Cut batches as they are wanted, and note their rows in ``sent``."""
        while (queue or alone) and self.hopeless is None:
            m = min(self.size, len(queue))
            if not self.proven and m == len(self.inputs) > 1:
                # On a square batch, a function written for one point could pass by accident.
                m -= 1
            rows = [alone.popleft()] if alone else [queue.popleft() for _ in range(m)]
            sent += rows
            paths = [self.cache.path(self.keys[row]) for row in rows] if self.cache else []
            yield Batch(rows, self.X[rows], paths, self.proven, self.seeds.draw())

    def _collect(
        self, rows: list[int], outcomes: list[Outcome] | Failure, alone: deque[int]
    ) -> None:
        if isinstance(outcomes, list):
            self.proven = True
            self.hopeless = None
            for row, outcome in zip(rows, outcomes, strict=True):
                self._record(row, outcome)
        elif len(rows) == 1:
            self._record(rows[0], outcomes)
        else:
            alone += rows


class RunsElsewhere(ABC):
    """A simulator that is not simply called, and so brings its own kind of campaign."""

    @abstractmethod
    def _campaign(self, inputs: InputSpace, **options: Any) -> Campaign: ...

    @abstractmethod
    def _lasting_seed(self) -> int:
        """Return a seed that is drawn once, and is the same in every later call."""


def study_source(simulator: Any, random_state: Seed) -> np.random.RandomState:
    """Return the source of a study's designs, which must last if it takes several calls."""
    if random_state is None and isinstance(simulator, RunsElsewhere):
        random_state = simulator._lasting_seed()
    return random_source(random_state)


def campaign_for(simulator: Any, inputs: InputSpace, **options: Any) -> Campaign:
    """Return the campaign of any simulator, with the options of ``run_simulator``."""
    if isinstance(simulator, RunsElsewhere):
        return simulator._campaign(inputs, **options)
    return Campaign(simulator, inputs, **options)
