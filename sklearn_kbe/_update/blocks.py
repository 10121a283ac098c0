"""Cutting work into blocks of rows."""

from collections.abc import Iterator

# Half a megabyte of doubles: a block and its temporary stay in the L2 cache.
BLOCK_ENTRIES = 2**16


def row_blocks(n_rows: int, width: int, entries: int | None = None) -> Iterator[slice]:
    """Yield slices of rows that hold about ``entries`` numbers each."""
    step = max(1, (entries or BLOCK_ENTRIES) // max(width, 1))
    for start in range(0, n_rows, step):
        yield slice(start, min(start + step, n_rows))
