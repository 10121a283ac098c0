"""Cutting work into blocks of rows, and running those on threads without oversubscribing BLAS."""

import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

from joblib import cpu_count, effective_n_jobs
from threadpoolctl import ThreadpoolController

from ._cluster import dask_backend
from ._progress import tracked

# Below this many runs, BLAS threads lose more in waking than they gain.
_THREADED_RUNS = 1500
# Half a megabyte of doubles: a block and its temporary stay in the L2 cache.
BLOCK_ENTRIES = 2**16
# Projected points held at once, in numbers. Users' functions are called once for each such batch.
BATCH_ENTRIES = 2**21


def row_blocks(n_rows: int, width: int, entries: int | None = None) -> Iterator[slice]:
    """Yield slices of rows that hold about ``entries`` numbers each."""
    step = max(1, (entries or BLOCK_ENTRIES) // max(width, 1))
    for start in range(0, n_rows, step):
        yield slice(start, min(start + step, n_rows))


def even_blocks(n_rows: int, width: int) -> list[slice]:
    """Return blocks of one size, whose number is a power of two so that threads share them well."""
    count = 1
    while count * BLOCK_ENTRIES < n_rows * width:
        count *= 2
    return list(row_blocks(n_rows, 1, math.ceil(n_rows / count)))


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _SerialBlas:
    """Holds BLAS to one thread. The setting is global, so the last user restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limiter: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limiter = _blas().limit(limits=1)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limiter.restore_original_limits()


serial_blas = _SerialBlas()


def blas_for(n_runs: int) -> AbstractContextManager[None]:
    """Return a context with the BLAS threads that suit a matrix of this order."""
    return serial_blas() if n_runs < _THREADED_RUNS else nullcontext()


def local_threads(n_jobs: int | None) -> int:
    """Return the number of threads that ``n_jobs`` means on this machine."""
    if dask_backend() is None:
        return int(effective_n_jobs(n_jobs))
    # joblib would ask the cluster.
    return max(cpu_count() + 1 + n_jobs, 1) if n_jobs is not None and n_jobs < 0 else n_jobs or 1


def for_each(task: str, work: Callable[[slice], None], blocks: list[slice], n_threads: int) -> None:
    """Call ``work`` on each block."""
    if len(blocks) == 1:
        work(blocks[0])
    elif n_threads == 1:
        list(map(work, tracked(task, blocks)))
    elif blocks:
        with serial_blas(), ThreadPoolExecutor(min(n_threads, len(blocks))) as pool:
            list(tracked(task, pool.map(work, blocks), len(blocks)))
