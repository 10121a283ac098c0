"""Writing a file whole or not at all."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from glob import escape
from pathlib import Path
from typing import BinaryIO
from uuid import uuid4

if sys.platform != "win32":
    import fcntl


@contextmanager
def written_whole(path: Path) -> Iterator[BinaryIO]:
    """Open a draft, which takes the path's place only if the block finishes."""
    draft = path.with_suffix(f".{uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            # Some shared disks have no locks.
            with suppress(OSError):
                _lock(file)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def removing_dead_drafts(path: Path) -> Iterator[None]:
    """After a block, remove the drafts of a path that outlasted it, and that nobody is writing."""
    drafts = list(path.parent.glob(f"{escape(path.stem)}.{'[0-9a-f]' * 32}.part"))
    yield
    for draft in drafts:
        with suppress(OSError):
            with draft.open("rb+") as file:
                _lock(file)
            draft.unlink()


def _lock(file: BinaryIO) -> None:
    """Hold a file until it is closed or the process dies. Windows removes no file that is open."""
    if sys.platform != "win32":
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
