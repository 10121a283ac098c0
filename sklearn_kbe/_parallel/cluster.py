"""Calls on a Dask cluster, by its own futures. joblib's backend hangs once one of them fails."""

from collections.abc import Callable, Iterator
from itertools import islice
from time import monotonic
from typing import Any

from joblib.parallel import get_active_backend

from .._base.exceptions import warn

# Seconds between looks at a cluster, and without any worker before that is reported.
_POLL = 1.0
_DESERTED = 30.0


class WorkerDiedError(RuntimeError):
    """Some calls gave no result, since a worker's process ended."""


def dask_backend() -> Any:
    """Return joblib's active backend if that is Dask's, or else None."""
    backend = get_active_backend()[0]
    return backend if hasattr(backend, "client") else None


def is_dask_worker() -> bool:
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True


def map_on_dask(
    backend: Any, function: Callable[[Any], Any], arguments: Iterator[Any]
) -> Iterator[Any]:
    """Yield results as they come. Arguments are taken only shortly before they are needed."""
    from distributed import KilledWorker

    client = backend.client
    options = {**backend.submit_kwargs, "pure": False}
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
                warn("The Dask cluster has no workers left. The work goes on when one joins.")
    return finished
