"""Progress bars, for whoever is watching work that lasts."""

import multiprocessing
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from sklearn.utils.parallel import Parallel, delayed
from tqdm import TqdmWarning

from .cluster import WorkerDiedError, dask_backend, is_dask_worker, map_on_dask

# A notebook without ipywidgets gets a bar of text, which is no cause for a warning.
with warnings.catch_warnings(action="ignore", category=TqdmWarning):
    from tqdm.auto import tqdm

T = TypeVar("T")
# Quicker work shows nothing.
_DELAY_SECONDS = 3.0


def is_watched() -> bool:
    """Return whether messages go to a terminal or a notebook, and not from a worker."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    on_terminal = hasattr(sys.stderr, "isatty") and sys.stderr.isatty()
    return (in_notebook or on_terminal) and multiprocessing.parent_process() is None


@contextmanager
def progress(task: str, total: int | None = None) -> Iterator[Callable[[], object]]:
    """Yield a function to call after each step of a task. The bar is gone once that is done."""
    if total == 1 or not is_watched():
        yield lambda: None
        return
    with tqdm(desc=task, total=total, unit=" steps", delay=_DELAY_SECONDS, leave=False) as bar:
        yield bar.update


def tracked(task: str, steps: Iterable[T], total: int | None = None) -> Iterable[T]:
    """Return the steps of a task, and show its progress as they are taken."""
    if isinstance(steps, Collection):
        total = len(steps)
    return steps if total == 1 else _with_bar(task, steps, total)


def _with_bar(task: str, steps: Iterable[T], total: int | None) -> Iterator[T]:
    with progress(task, total) as advance:
        for step in steps:
            yield step
            advance()


def on_workers(task: str, calls: Sequence[Callable[[], T]], n_jobs: int | None) -> list[T]:
    """Return the results of some calls, and show their progress."""
    dask = dask_backend()
    # Dask's backend would take even one job. A worker that waited for others could hold them up.
    if n_jobs == 1 or (dask is not None and is_dask_worker()):
        return [each() for each in tracked(task, calls)]
    if dask is not None:
        try:
            found = dict(tracked(task, map_on_dask(dask, _numbered, enumerate(calls)), len(calls)))
        except WorkerDiedError as error:
            raise WorkerDiedError(
                f"{task} failed: Dask's workers kept dying. They may need more memory."
            ) from error
        return [found[number] for number in range(len(calls))]
    try:
        workers = Parallel(n_jobs, return_as="generator")
    except ValueError:
        # Some of joblib's backends give their results only all at once.
        workers = Parallel(n_jobs)
    return list(tracked(task, workers(delayed(each)() for each in calls), len(calls)))


def _numbered(pair: tuple[int, Callable[[], T]]) -> tuple[int, T]:
    return pair[0], pair[1]()
