"""Finished runs on disk, kept apart for each version of the simulator.

A *shelf* is what one fingerprint has stored. Its entries are the files ``<key>.<shelf>.npy``:
an array, then a line of JSON, then the SHA-256 of both. Format 1 had no fingerprints, so its files
are ``<key>.npy`` with the array alone; they make up the shelf whose name is empty. A file
``<fingerprint>.same`` names the shelf that another fingerprint stands for.
"""

import json
import os
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from io import BytesIO
from pathlib import Path
from time import sleep
from typing import Any, TypeAlias

import numpy as np

from .._base.atomic import written_whole
from .._base.exceptions import warn
from .._base.typing import Array
from .fingerprint import fingerprint
from .results import Outcome, Result, usual

# Makes the run that has a key.
Repeat: TypeAlias = Callable[[str], Outcome | None]
FORMAT_1 = ""
_CHECKSUM = 32
# The seconds before each try to read a file.
_PAUSES = (0, 0.1, 0.5)
# Two runs of one simulator differ by round-off at most.
_AGREEMENT = 1e-9


def key_of(row: Array, names: Any) -> str:
    """Return the hash of a run's inputs. Its key is this and the number of the replicate."""
    # Adding zero merges -0.0 with 0.0.
    return sha256(repr(names).encode() + (row + 0.0).astype("<f8").tobytes()).hexdigest()[:32]


class Cache:
    """A folder of runs, as one simulator sees it.

    ``trusted`` says, of the other shelves that have been judged, whether this simulator could
    have filled them.
    """

    def __init__(self, folder: str | os.PathLike[str], simulator: Any) -> None:
        self.root = Path(folder).expanduser().resolve()
        self.root.mkdir(parents=True, exist_ok=True)
        self.simulator = simulator
        self.own = fingerprint(simulator)
        with suppress(OSError):
            named = self.alias(self.own).read_text("utf-8", "replace").strip()
            self.own = named if named.isalnum() else self.own
        self.trusted: dict[str, bool] = {}
        self._warned = False
        self.shelves: dict[str, set[str]] = defaultdict(set)
        for path in self.root.glob("*.npy"):
            key, _, shelf = path.stem.partition(".")
            self.shelves[shelf].add(key)

    def alias(self, name: str) -> Path:
        return self.root / f"{name}.same"

    def path(self, key: str, shelf: str | None = None, suffix: str = "npy") -> Path:
        parts = key, self.own if shelf is None else shelf, suffix
        return self.root / ".".join(filter(None, parts))

    def runs(self, keys: list[str], shelf: str | None = None) -> dict[str, Result]:
        """Return those of some runs that are on a shelf, less any whose outputs are unusual."""
        found = {key: load(self.path(key, shelf), shelf != FORMAT_1) for key in keys}
        results = {key: each for key, each in found.items() if each is not None}
        form = usual(results.values())
        return {key: each for key, each in results.items() if form and each.is_like(form)}

    def others(self, keys: set[str]) -> list[str]:
        """Return the other shelves. The first has most of some runs, and may leave none to find."""
        others = self.shelves.keys() - {self.own}
        return sorted(others, key=lambda shelf: (-len(self.shelves[shelf] & keys), shelf))

    def trusts(self, shelf: str, theirs: dict[str, Result], repeat: Repeat) -> bool:
        """Return whether a shelf's runs stand for this simulator's, by repeating one if need be."""
        if shelf not in self.trusted:
            shared = self.runs(sorted(self.shelves[shelf] & self.shelves[self.own]), shelf)
            verdicts = [_agree(ours, shared[key]) for key, ours in self.runs(list(shared)).items()]
            # A random simulator disagrees with its own runs, which only a test can find out.
            settled = verdicts and (all(verdicts) or shelf != FORMAT_1)
            self.trusted[shelf] = all(verdicts) if settled else self._test(shelf, theirs, repeat)
        return self.trusted[shelf]

    def keep(self, key: str, result: Result) -> None:
        self._write(self.path(key), result)
        self.shelves[self.own].add(key)

    def discard(self, key: str) -> None:
        with suppress(OSError):
            self.path(key).unlink()

    def design(self, key: str) -> Array | None:
        """Return a design that was kept, flat, unless it was for a simulator that gave others."""
        others = {path.suffixes[0][1:] for path in self.root.glob(f"{key}.*.design")}
        for shelf in [self.own, *sorted(each for each in others if self.trusted.get(each, True))]:
            if (kept := load(self.path(key, shelf, "design"))) is not None:
                return kept.values
        return None

    def keep_design(self, key: str, X: Array) -> None:
        self._write(self.path(key, suffix="design"), Result(X.ravel()))

    def note_state(self) -> None:
        """Record that a simulator which its own runs have changed is still the same one."""
        now = fingerprint(self.simulator)
        if now != self.own and not self.shelves.get(now):
            with suppress(OSError):
                self.alias(now).write_text(self.own, "utf-8")

    def _test(self, shelf: str, theirs: dict[str, Result], repeat: Repeat) -> bool:
        # The largest outputs are the likeliest to show a change.
        key = max(theirs, key=lambda key: np.nansum(np.abs(theirs[key].values)))
        ours = repeat(key)
        agrees = _agree(ours, theirs[key])
        runs = f"{len(theirs)} runs in the cache {self.root}"
        changed = f"The simulator has changed since it made {runs}."
        if shelf == FORMAT_1:
            if agrees or not isinstance(ours, Result) or _agree(repeat(key), ours):
                return agrees
            warn(
                f"{runs} have no record of their simulator, and a random one cannot be told by "
                "repeating a run. They are used, so take a new folder unless it is the same."
            )
            return True
        if agrees:
            warn(
                f"{changed} One was repeated and gave the same result, so they are used. If the "
                "change affects only some inputs, take a new folder."
            )
        else:
            warn(
                f"{changed} One was repeated and gave another result, so they are kept but not "
                f"used. If it is random and in truth the same, write {shelf} into the file "
                f"{self.alias(self.own)}."
            )
        return agrees

    def _write(self, path: Path, result: Result) -> None:
        try:
            store(path, result)
        except OSError as error:
            if not self._warned:
                self._warned = True
                warn(
                    f"The cache {self.root} cannot be written ({error}). The runs go on and are "
                    "all returned, but a later call will have to make some again."
                )


def _agree(first: Outcome | None, second: Result) -> bool:
    """Return whether two runs could be one simulator's at the same inputs."""
    if not isinstance(first, Result) or not first.is_like(second):
        return False
    return np.allclose(first.ordered_as(second), second.values, _AGREEMENT, 0, equal_nan=True)


def load(path: Path, has_checksum: bool = True) -> Result | None:
    """Return an entry, if it is there and whole."""
    data = _read(path)
    try:
        return None if data is None else _decode(data, has_checksum)
    except Exception:
        # numpy parses a header as Python, and so raises errors of many kinds.
        warn(f"The cached file {path} is damaged, so what it held is made again.")
        with suppress(OSError):
            path.unlink()
        return None


def store(path: Path, result: Result) -> None:
    """Write an entry whole or not at all."""
    if path.exists():
        return
    stream = BytesIO()
    np.save(stream, result.values)
    stream.write(json.dumps({"names": result.names, "as_dict": result.as_dict}).encode())
    with written_whole(path) as file:
        file.write(stream.getvalue() + sha256(stream.getvalue()).digest())


def _read(path: Path) -> bytes | None:
    """Return a file's bytes, if it is there. A network disk may need more than one try."""
    for seconds in _PAUSES:
        sleep(seconds)
        try:
            return path.read_bytes()
        except FileNotFoundError:
            return None
        except OSError as error:
            cause = error
    warn(f"The cached file {path} cannot be read ({cause}). It is kept, but made again for now.")
    return None


def _decode(data: bytes, has_checksum: bool) -> Result | None:
    if not has_checksum:
        values = np.load(BytesIO(data), allow_pickle=False)
        # Without a checksum, true zeros cannot be told from bytes that a crash has zeroed.
        return Result(values) if values.any() else None
    body = data[:-_CHECKSUM]
    if sha256(body).digest() != data[-_CHECKSUM:]:
        raise ValueError("wrong checksum")
    stream = BytesIO(body)
    values = np.load(stream, allow_pickle=False)
    notes = json.load(stream)
    return Result(values, notes["names"] and tuple(notes["names"]), notes["as_dict"])
