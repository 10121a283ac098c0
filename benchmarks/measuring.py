"""Timing, memory, and the tables in which the benchmarks print them."""

import time
import tracemalloc
from itertools import chain
from pathlib import Path

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"


def timed(work):
    """Return the result of some work and the seconds that it took."""
    start = time.perf_counter()
    result = work()
    return result, time.perf_counter() - start


def best_times(*works, repeats=5, burst=1):
    """Time rivals in turns, so that a busy spell hits them all; return each one's best.

    A turn is ``burst`` calls. Short work needs several, because BLAS threads go on spinning
    for a while after the previous rival has finished.
    """

    def turn(work):
        return min(timed(work)[1] for _ in range(burst))

    rounds = [[turn(work) for work in works] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def peak_megabytes(work):
    """Return the most memory that Python and numpy held for some work."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1e3:.3g} ms"


def print_table(title, header, rows):
    """Print a table in Markdown."""
    print(f"\n{title}\n")
    for row in chain([header, ["---"] * len(header)], rows):
        print(f"| {' | '.join(map(str, row))} |", flush=True)
