"""Holding BLAS and OpenMP to one thread where more would only get in each other's way."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

# Below this many runs, BLAS threads lose more in waking than they gain.
_THREADED_RUNS = 1500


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


@cache
def _openmp() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="openmp")


def serial_openmp() -> AbstractContextManager[Any]:
    """Return a context for one of scikit-learn's small fits.

    Its threads would wait for each other at every step, which on a busy machine takes ten times as
    long as the work.
    """
    return _openmp().limit(limits=1)
