"""Where the calls are made: here, through joblib, or on a Dask cluster."""

import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor
from operator import call
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from ..._parallel.cluster import WorkerDiedError, dask_backend, map_on_dask


class Workers:
    """Those that joblib's configuration and ``n_jobs`` choose."""

    def __init__(self, n_jobs: int | None) -> None:
        self.n_jobs = n_jobs
        self.dask = dask_backend()
        backend = get_active_backend()[0]
        # On Dask this waits for the first worker, or raises.
        self.is_serial = effective_n_jobs(n_jobs) == 1 and self.dask is None
        self.uses_threads = bool(getattr(backend, "uses_threads", False))
        self.options = {"batch_size": 1, "max_nbytes": None, "return_as": "generator_unordered"}
        if self.uses_threads and backend.nesting_level:
            # Inside another loop joblib falls back to threads, which would share the simulator.
            self.uses_threads = False
            self.options["backend"] = "loky"
            # Only a process's main thread can start workers.
            self.is_serial |= threading.current_thread() is not threading.main_thread()
        if not self.is_serial and not backend.supports_return_generator:
            raise ValueError(
                f"joblib's {type(backend).__name__} holds back all results until the last, "
                "and would lose them if a run crashed. Use the backend 'loky', which is the "
                "default, or 'threading' or 'dask'."
            )

    @property
    def share_memory(self) -> bool:
        return self.is_serial or self.uses_threads

    def map(
        self, function: Callable[[Any], Any], arguments: Iterator[Any]
    ) -> Generator[Any, None, None]:
        """Yield results as they come. Arguments are taken only shortly before they are needed."""
        if self.is_serial:
            yield from map(function, arguments)
        elif self.dask is not None:
            yield from map_on_dask(self.dask, function, arguments)
        else:
            calls = (delayed(call)(function, argument) for argument in arguments)
            try:
                yield from Parallel(self.n_jobs, **self.options)(calls)
            except BrokenExecutor as error:
                raise WorkerDiedError(type(error).__name__) from error
