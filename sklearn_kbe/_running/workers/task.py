"""What a worker does with a batch of rows."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle

from ..._base.typing import Array
from ..._data.inputs import InputSpace
from .. import cache
from ..results import Failure, Outcome, Result, UnreadableError, read
from .streams import reseed
from .surroundings import Surroundings
from .timeout import call_within

# None may be a simulator's way to say that a run failed, or it may have no return statement.
_NONES = 3


@dataclass(frozen=True)
class Batch:
    """Some rows of a design.

    ``proven`` is whether the simulator has been seen to return a row for each run. ``seed``
    is for any random generators in a copy of it.
    """

    rows: list[int]
    X: Array  # (m, d)
    paths: list[Path]
    proven: bool
    seed: int | None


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

    def __call__(self, batch: Batch) -> tuple[list[int], list[Outcome] | Failure]:
        """Return the rows, and each one's outcome or else the failure of the whole call."""
        if self.timeout is None:
            return batch.rows, self._prepared(batch)()
        try:
            seconds = self.timeout * len(batch.rows)
            return batch.rows, call_within(seconds, partial(self._prepared, batch))
        except (TimeoutError, ChildProcessError) as error:
            return batch.rows, Failure(str(error))

    def _prepared(self, batch: Batch) -> Callable[[], list[Outcome] | Failure]:
        """Load the simulator, whose imports may be slow, and return the rest of the work."""
        try:
            return partial(self._outcomes, self._unpacked(batch.seed), batch)
        except (Exception, SystemExit) as error:
            return partial(Failure, f"its worker cannot load the simulator: {_describe(error)}", 1)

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
            results = read(returned, m, self.vectorized)
            if not batch.proven and m > 1 and len(results[0].values) in {m, d} - {1}:
                # A transposed table has this shape too, and so has that of a function of one
                # point. Neither gives one row for one run.
                read(self._call(simulator, batch.X[:1]), 1, True)
        except UnreadableError as error:
            return Failure(f"it returned {error}", 1)
        except (Exception, SystemExit) as error:
            return Failure(_describe(error))
        return results

    def _unpacked(self, seed: int | None) -> Callable[[Any], Any]:
        if not isinstance(self.simulator, bytes):
            return self.simulator
        assert self.surroundings is not None
        self.surroundings.enter()
        simulator = pickle.loads(self.simulator)
        if seed is not None:
            reseed(simulator, seed)
        return simulator

    def _call(self, simulator: Callable[[Any], Any], X: Array) -> Any:
        if self.vectorized:
            return simulator(self.inputs.present(X.copy()))
        names = self.inputs.names
        return simulator(dict(zip(names, X[0], strict=True)) if names else X[0].copy())


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"
