"""Running blocks of rows on this machine's threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from joblib import cpu_count, effective_n_jobs

from .._base.blas import serial_blas
from .cluster import dask_backend
from .progress import tracked


def _local_threads(n_jobs: int | None) -> int:
    """Return the number of threads that ``n_jobs`` means on this machine."""
    if dask_backend() is None:
        return int(effective_n_jobs(n_jobs))
    # joblib would ask the cluster.
    return max(cpu_count() + 1 + n_jobs, 1) if n_jobs is not None and n_jobs < 0 else n_jobs or 1


def for_each(
    task: str, work: Callable[[slice], None], blocks: list[slice], n_jobs: int | None
) -> None:
    """Call ``work`` on each block."""
    if len(blocks) == 1:
        work(blocks[0])
        return
    n_threads = min(_local_threads(n_jobs), len(blocks))
    if n_threads <= 1:
        list(map(work, tracked(task, blocks)))
        return
    with serial_blas(), ThreadPoolExecutor(n_threads) as pool:
        list(tracked(task, pool.map(work, blocks), len(blocks)))
