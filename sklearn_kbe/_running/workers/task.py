"""What a worker does with a batch of rows."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from ..._base.typing import Array
from ..._data.inputs import InputSpace
from ..._data.labels import Labels
from .. import cache
from ..results import Failure, Outcome, Result, UnreadableError, read, read_with_gradients
from .streams import CallSeeds, engine_places, reseed, seed_shared, shared_states
from .surroundings import Surroundings
from .timeout import call_within

# None may be a simulator's way to say that a run failed, or it may have no return statement.
_NONES = 3
_ENGINE = (
    "it draws from a scipy.stats.qmc engine that it holds, whose copies would give every run the "
    "same points. Make the engine inside the simulator, seeded from a numpy Generator that it holds"
)


@dataclass(frozen=True)
class Batch:
    """Some rows of a design.

    ``proven`` is whether the simulator has been seen to return a row for each run. ``seeds``
    are for a copy of it.
    """

    rows: list[int]
    X: Array  # (m, d)
    paths: list[Path]
    proven: bool
    seeds: CallSeeds | None


class Call(NamedTuple):
    """What came of a batch: each row's outcome, or else the failure of the whole call."""

    rows: list[int]
    outcomes: list[Outcome] | Failure
    used_shared_streams: bool = False  # in a worker


@dataclass(frozen=True)
class Task:
    """Calls a simulator, and turns whatever goes wrong into a failure of the rows.

    For other processes the simulator is packed as bytes. So joblib does not map its arrays
    read-only, and an error in unpacking it is ours to report.
    """

    simulator: Callable[[Any], Any] | bytes
    inputs: InputSpace
    vectorized: bool
    allow_missing: bool
    timeout: float | None
    gradients: bool
    surroundings: Surroundings | None = None

    def packed(self, is_local: bool) -> "Task":
        surroundings = Surroundings.of(self.simulator, is_local)
        try:
            simulator = cloudpickle.dumps(self.simulator)
        except Exception as error:
            raise pickle.PicklingError(
                f"The simulator cannot be sent to another process: {_describe(error)}. Open its "
                "files and solvers inside the function, or run it without workers or a timeout."
            ) from error
        return replace(self, simulator=simulator, surroundings=surroundings)

    def __call__(self, batch: Batch) -> Call:
        if not isinstance(self.simulator, bytes):
            return Call(batch.rows, self._outcomes(self.simulator, batch))
        if self.timeout is None:
            return self._prepared(batch)()
        try:
            return call_within(self.timeout * len(batch.rows), partial(self._prepared, batch))
        except (TimeoutError, ChildProcessError) as error:
            return Call(batch.rows, Failure(str(error)))

    def _prepared(self, batch: Batch) -> Callable[[], Call]:
        """Load the simulator, whose imports may be slow, and return the rest of the work."""
        assert isinstance(self.simulator, bytes) and self.surroundings is not None
        try:
            self.surroundings.enter()
            return partial(self._call_copy, pickle.loads(self.simulator), batch)
        except (Exception, SystemExit) as error:
            cause = f"its worker cannot load the simulator: {_describe(error)}"
            return partial(Call, batch.rows, Failure(cause, 1))

    def _call_copy(self, simulator: Callable[[Any], Any], batch: Batch) -> Call:
        assert batch.seeds is not None and self.surroundings is not None
        if batch.seeds.held is not None:
            reseed(simulator, batch.seeds.held)
        if not self.surroundings.is_here:
            seed_shared(batch.seeds.shared)
        states = shared_states()
        outcomes = self._outcomes(partial(_without_engines, simulator), batch)
        return Call(batch.rows, outcomes, shared_states() != states)

    def _outcomes(self, simulator: Callable[[Any], Any], batch: Batch) -> list[Outcome] | Failure:
        results = self._attempt(simulator, batch)
        if isinstance(results, Failure):
            return results
        outcomes: list[Outcome] = [
            each
            if each.is_complete(self.allow_missing)
            else Failure(f"it returned {each.values.tolist()}")
            for each in results
        ]
        for path, outcome in zip(batch.paths, outcomes, strict=False):
            # A worker on another machine may not see the folder; the caller stores it too.
            with suppress(OSError):
                if isinstance(outcome, Result):
                    cache.store(path, outcome)
        return outcomes

    def _attempt(self, simulator: Callable[[Any], Any], batch: Batch) -> list[Result] | Failure:
        m, d = batch.X.shape
        try:
            returned = self._call(simulator, batch.X)
            if returned is None:
                return Failure("it returned None", _NONES)
            results = self._read(returned, m)
            if not batch.proven and m > 1 and len(results[0].values) in {m, d} - {1}:
                # A transposed table has this shape too, and so has that of a function of one
                # point. Neither gives one row for one run.
                self._read(self._call(simulator, batch.X[:1]), 1)
        except UnreadableError as error:
            return Failure(f"it returned {error}", 1)
        except _CopiedEngineError:
            return Failure(_ENGINE, 1)
        except (Exception, SystemExit) as error:
            return Failure(_describe(error))
        return results

    def _read(self, returned: Any, m: int) -> list[Result]:
        if not self.gradients:
            return read(returned, m, self.vectorized)
        inputs: Labels = self.inputs.names or tuple(range(len(self.inputs)))
        return read_with_gradients(returned, m, self.vectorized, inputs)

    def _call(self, simulator: Callable[[Any], Any], X: Array) -> Any:
        if self.vectorized:
            return simulator(self.inputs.present(X.copy()))
        names = self.inputs.names
        row = self.inputs.labelled(X[0].copy())
        return simulator(dict(zip(names, row, strict=True)) if names else row)


class _CopiedEngineError(Exception):
    """A copy of a simulator has drawn from a quasi-random sequence that it holds."""


def _without_engines(simulator: Callable[[Any], Any], X: Any) -> Any:
    places = engine_places(simulator)
    returned = simulator(X)
    if places and engine_places(simulator) != places:
        raise _CopiedEngineError
    return returned


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"
