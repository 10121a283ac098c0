"""Finished runs on disk, kept apart for each version of the simulator.

A *shelf* is what one fingerprint has stored. Its entries are the files ``<key>.<shelf>.npy``:
an array, then a line of JSON with the names and any gradients, then the SHA-256 of both. Format 1
had no fingerprints, so its files are ``<key>.npy`` with the array alone; they make up the shelf
whose name is empty. A file ``<fingerprint>.same`` names the shelf that another fingerprint stands
for.

No run goes from one fingerprint to another unless the user says so, since an edit may change the
outputs at any inputs, however few.
"""

import json
import os
import re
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
from .._data.inputs import InputSpace
from .fingerprint import environment_of, fingerprint
from .results import Outcome, Result, usual

# Makes the run that has a key.
Repeat: TypeAlias = Callable[[str], Outcome | None]
FORMAT_1 = ""
# This file names the shelf whose simulator has been found to have made format 1's runs.
_OWNER = "format-1.owner"
_CHECKSUM = 32
# The seconds before each try to read a file.
_PAUSES = (0, 0.1, 0.5)
# Two runs of one simulator differ by round-off at most.
_AGREEMENT = 1e-9


def key_of(row: Array, inputs: InputSpace) -> str:
    """Return the hash of a run's inputs. Its key is this and the number of the replicate."""
    # A level goes by its label, since its code depends on which others there are.
    labels = [(i, inputs.labelled(row)[i]) for i in sorted(inputs.categories)]
    text = repr(inputs.names) + "".join(map(repr, labels))
    # Adding zero merges -0.0 with 0.0.
    numbers = row[inputs.numeric] + 0.0
    return sha256(text.encode() + numbers.astype("<f8").tobytes()).hexdigest()[:32]


class Cache:
    """A folder of runs, as one simulator sees it. Its ``own`` shelf had ``n_found`` at first."""

    def __init__(self, folder: str | os.PathLike[str], simulator: Any) -> None:
        self.root = Path(folder).expanduser().resolve()
        self.root.mkdir(parents=True, exist_ok=True)
        self.simulator = simulator
        self.fingerprint = self._fingerprint()
        self.own = self._text(self.alias(self.fingerprint)) or self.fingerprint
        self._warned = False
        self._has_named_others = False
        self._owns_format_1: bool | None = None
        self.shelves: dict[str, set[str]] = defaultdict(set)
        for path in self.root.glob("*.npy"):
            key, _, shelf = path.stem.partition(".")
            self.shelves[shelf].add(key)
        self.n_found = len(self.shelves[self.own])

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

    def warn_of_other_versions(self, keys: set[str]) -> None:
        """Say once that some runs are made again, before they are, and how to spare them."""
        others = sorted(self.shelves.keys() - {self.own, FORMAT_1})
        counts = {shelf: len(self.shelves[shelf] & keys) for shelf in others}
        if any(counts.values()) and not self._has_named_others:
            self._has_named_others = True
            shelf = max(counts, key=counts.__getitem__)
            warn(
                f"The simulator has changed since it made {counts[shelf]} of these runs in the "
                f"cache {self.root}, so they are kept but not used. If it is in truth the same, "
                f"write {shelf} into the file {self.alias(self.fingerprint)}."
            )

    def owns_format_1(self, theirs: dict[str, Result], repeat: Repeat) -> bool:
        """Return whether format 1's runs are this simulator's: the first that repeats one."""
        if self._owns_format_1 is None:
            owner = self._text(self.root / _OWNER)
            self._owns_format_1 = owner == self.own if owner else self._test(theirs, repeat)
            if self._owns_format_1 and not owner:
                self._note(self.root / _OWNER, self.own)
        return self._owns_format_1

    def keep(self, key: str, result: Result) -> None:
        self._write(self.path(key), result)
        self.shelves[self.own].add(key)

    def discard(self, key: str) -> None:
        with suppress(OSError):
            self.path(key).unlink()

    def design(self, key: str) -> Array | None:
        """Return a design that was kept, flat."""
        kept = load(self.path(key, suffix="design"))
        return None if kept is None else kept.values

    def keep_design(self, key: str, X: Array) -> None:
        self._write(self.path(key, suffix="design"), Result(X.ravel()))

    def note_state(self) -> None:
        """Record that a simulator which its own runs have changed is still the same one."""
        now = self._fingerprint()
        if now not in (self.own, self.fingerprint) and not self.shelves.get(now):
            self._note(self.alias(now), self.own)

    def _fingerprint(self) -> str:
        """Return the simulator's. The first values of its environment variables add nothing."""
        of_code = fingerprint(self.simulator)
        environment = environment_of(self.simulator)
        if environment is None:
            return of_code
        first = self.root / f"{of_code}.environment"
        if not first.exists():
            self._note(first, environment)
        return of_code if self._text(first) in (environment, "") else of_code + environment

    def _text(self, path: Path) -> str:
        """Return the word in a small file, if there is one."""
        # Windows' shells write a byte-order mark and UTF-16.
        return re.sub(rb"[^0-9a-f]", b"", _read(path) or b"").decode()

    def _note(self, path: Path, word: str) -> None:
        with suppress(OSError):
            path.write_text(word, "utf-8")

    def _test(self, theirs: dict[str, Result], repeat: Repeat) -> bool:
        # The largest outputs are the likeliest to show a change.
        key = max(theirs, key=lambda key: np.nansum(np.abs(theirs[key].values)))
        ours = repeat(key)
        agrees = _agree(ours, theirs[key])
        if agrees or not isinstance(ours, Result) or _agree(repeat(key), ours):
            return agrees
        warn(
            f"{len(theirs)} runs in the cache {self.root} have no record of their simulator, and a "
            "random one cannot be told by repeating a run. They are used, so take a new folder "
            "unless it is the same."
        )
        return True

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
    values = first.values[first.places_of(second)]
    return np.allclose(values, second.values, _AGREEMENT, 0, equal_nan=True)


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
    notes: dict[str, Any] = {"names": result.names, "as_dict": result.as_dict}
    if result.gradients is not None:
        notes["gradients"] = result.gradients.tolist()
    stream.write(json.dumps(notes).encode())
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
    gradients = np.array(notes["gradients"]) if "gradients" in notes else None
    return Result(values, notes["names"] and tuple(notes["names"]), notes["as_dict"], gradients)
