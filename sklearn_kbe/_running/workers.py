"""Where the calls are made: here, through joblib, or on a Dask cluster."""

from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor
from itertools import islice
from operator import call
from time import monotonic
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from .._exceptions import warn

# Seconds between looks at a cluster, and without any worker before that is reported.
_POLL = 1.0
_DESERTED = 30.0


class WorkerDiedError(Exception):
    """Some calls gave no result, since a worker's process ended."""


class Workers:
    """Those that joblib's configuration and ``n_jobs`` choose."""

    def __init__(self, n_jobs: int | None) -> None:
        self.n_jobs = n_jobs
        self.backend = get_active_backend()[0]
        self.on_dask = hasattr(self.backend, "client")
        # On Dask this waits for the first worker, or raises.
        self.is_serial = effective_n_jobs(n_jobs) == 1 and not self.on_dask
        if not self.is_serial and not self.backend.supports_return_generator:
            raise ValueError(
                f"joblib's {type(self.backend).__name__} holds back all results until the last, "
                "and would lose them if a run crashed. Use the backend 'loky', which is the "
                "default, or 'threading' or 'dask'."
            )

    @property
    def share_memory(self) -> bool:
        return self.is_serial or bool(getattr(self.backend, "uses_threads", False))

    def map(
        self, function: Callable[[Any], Any], arguments: Iterator[Any]
    ) -> Generator[Any, None, None]:
        """Yield results as they come. Arguments are taken only shortly before they are needed."""
        if self.is_serial:
            yield from map(function, arguments)
        elif self.on_dask:
            yield from self._map_on_dask(function, arguments)
        else:
            options = {"batch_size": 1, "max_nbytes": None, "return_as": "generator_unordered"}
            calls = (delayed(call)(function, argument) for argument in arguments)
            try:
                yield from Parallel(self.n_jobs, **options)(calls)
            except BrokenExecutor as error:
                raise WorkerDiedError(type(error).__name__) from error

    def _map_on_dask(
        self, function: Callable[[Any], Any], arguments: Iterator[Any]
    ) -> Iterator[Any]:
        """Use Dask's futures. joblib's backend never returns once one of them has failed."""
        from distributed import KilledWorker

        client = self.backend.client
        options = {**self.backend.submit_kwargs, "pure": False}
        # Scattered data die with their worker, while a task's result is made again.
        shared = client.submit(list, [function], pure=False)
        running: set[Any] = set()
        killed = False
        try:
            while True:
                # A queue that is longer than the cluster is wide lets an adaptive one grow.
                room = 2 * max(sum(client.nthreads().values()), 1) - len(running)
                for argument in islice(arguments, max(room, 0)):
                    running.add(client.submit(_call_first, shared, argument, **options))
                if not running:
                    break
                for future in _some_finished(client, running):
                    running.remove(future)
                    try:
                        yield future.result()
                    except KilledWorker:
                        killed = True
        finally:
            client.cancel([shared, *running])
        if killed:
            raise WorkerDiedError("KilledWorker")


def _call_first(functions: list[Callable[[Any], Any]], argument: Any) -> Any:
    return functions[0](argument)


def _some_finished(client: Any, futures: set[Any]) -> list[Any]:
    """Wait for a future to end in any way, and say so if no worker is left to end one."""
    from distributed import wait

    deadline = monotonic() + _DESERTED
    while not (finished := [each for each in futures if each.done()]):
        try:
            wait(futures, _POLL, "FIRST_COMPLETED")
        except TimeoutError:
            if client.nthreads():
                deadline = monotonic() + _DESERTED
            elif monotonic() > deadline:
                deadline = float("inf")
                warn("The Dask cluster has no workers left. The runs go on when one joins.")
    return finished
