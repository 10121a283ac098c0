"""Finished runs on disk: one ``.npy`` file of outputs each, named by its inputs."""

import os
from collections import Counter
from hashlib import sha256
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from .._exceptions import warn
from .._typing import Array

_OWNER = "simulator.txt"


def open_cache(folder: str | os.PathLike[str], simulator: Any, X: Array, names: Any) -> list[Path]:
    """Make the folder, and return the file for each row."""
    root = Path(folder).expanduser().resolve()
    root.mkdir(parents=True, exist_ok=True)
    _check_owner(root, simulator)
    seen: Counter[bytes] = Counter()
    paths = []
    for row in X:
        # Adding zero merges -0.0 with 0.0. A repeated row is a replicate, run in its own right.
        key = repr(names).encode() + (row + 0.0).astype("<f8").tobytes()
        paths.append(root / f"{sha256(key).hexdigest()[:32]}-{seen[key]}.npy")
        seen[key] += 1
    return paths


def load(path: Path) -> Array | None:
    """Return a finished run's outputs, if there are any."""
    try:
        return np.load(path, allow_pickle=False)
    except FileNotFoundError:
        return None
    except (ValueError, EOFError):
        warn(f"The cached run {path} is damaged, so it is run again.")
        path.unlink()
        return None


def store(path: Path, outputs: Array) -> None:
    """Write a run whole or not at all."""
    if path.exists():
        return
    draft = path.with_suffix(f".{uuid4().hex}.part")
    with draft.open("wb") as file:
        np.save(file, outputs)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def _check_owner(root: Path, simulator: Any) -> None:
    function = getattr(simulator, "func", simulator)
    name = getattr(function, "__name__", type(function).__name__)
    marker = root / _OWNER
    owner = marker.read_text("utf-8", "replace").strip() if marker.exists() else ""
    if not owner:
        marker.write_text(name, "utf-8")
    elif owner != name:
        warn(
            f"The cache {root} was filled by the simulator {owner!r}, and its runs are now taken "
            f"as those of {name!r}. Use a new folder unless they are the same; if they are, "
            f"delete {_OWNER} in it."
        )
