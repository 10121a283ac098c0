"""Cutting work into blocks of rows."""

import math

from .typing import Array

# Half a megabyte of doubles: a block and its temporary stay in the L2 cache.
BLOCK_ENTRIES = 2**16
# Projected points held at once, in numbers. Users' functions are called once for each such batch.
BATCH_ENTRIES = 2**21


def row_blocks(n_rows: int, width: int, entries: int | None = None) -> list[slice]:
    """Return slices of rows that hold about ``entries`` numbers each."""
    step = max(1, (entries or BLOCK_ENTRIES) // max(width, 1))
    if 0 < n_rows <= step:
        return [slice(0, n_rows)]
    return [slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step)]


def even_blocks(n_rows: int, height: int) -> list[slice]:
    """Return blocks of one size, at most a height. Threads share a power of two of them well."""
    count = 1
    while count * height < n_rows:
        count *= 2
    return row_blocks(n_rows, 1, math.ceil(n_rows / count))


def evenly(items: Array, most: int) -> Array:
    """Return all the items, or else at most so many at even steps."""
    return items[:: -(-len(items) // most)]
