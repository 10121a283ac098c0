"""Progress bars, for whoever is watching work that lasts."""

import multiprocessing
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from sklearn.utils.parallel import Parallel
from tqdm import TqdmWarning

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


def tracked(task: str, steps: Iterable[T], total: int | None = None) -> Iterator[T]:
    """Yield the steps of a task, and show its progress."""
    with progress(task, len(steps) if isinstance(steps, Collection) else total) as advance:
        for step in steps:
            yield step
            advance()


def on_workers(task: str, calls: list[Any], n_jobs: int | None) -> list[Any]:
    """Return the results of some ``delayed`` calls, and show their progress."""
    try:
        workers = Parallel(n_jobs, return_as="generator")
    except ValueError:
        # Some of joblib's backends give their results only all at once.
        workers = Parallel(n_jobs)
    return list(tracked(task, workers(calls), len(calls)))
