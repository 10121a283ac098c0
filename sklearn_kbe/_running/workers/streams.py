"""Giving each run noise of its own, repeatably.

Copies of a simulator would all draw the same numbers, and so would a script that is run again to
add to a cache. The *shared* streams are those behind ``np.random.normal`` and ``random.gauss``.
"""

import pickle
import random
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from typing import Any, NamedTuple

import numpy as np
from numpy.random import BitGenerator, Generator, RandomState, SeedSequence
from scipy.stats.qmc import QMCEngine

from ..fingerprint import parts_of

_STREAMS = (Generator, RandomState, random.Random, BitGenerator, SeedSequence)


class CallSeeds(NamedTuple):
    """The seeds for one call of a simulator's copy."""

    held: int | None  # for the streams that it holds, if any
    shared: int


class Seeds:
    """The source of one campaign's seeds. ``is_copied`` says whether each call gets a copy."""

    def __init__(self, simulator: Any, is_copied: bool) -> None:
        self.simulator = simulator
        self.is_copied = is_copied
        self.streams = streams_in(simulator) if is_copied else []
        self.were_shared_streams_used = False
        self._n_calls = 0

    def draw(self) -> CallSeeds | None:
        """Return the seeds for the next call, if it gets a copy."""
        if not self.is_copied:
            return None
        self._n_calls += 1
        return CallSeeds(_next_seed(self.streams), _digest(shared_states(), self._n_calls))

    @contextmanager
    def after(self, n_earlier: int) -> Iterator[None]:
        """Make some runs, whose noise is not that of so many which earlier calls have made.

        The caller's shared streams move on only if the simulator has drawn from them.
        """
        states = shared_states()
        if n_earlier:
            if (seed := _next_seed(streams_in(self.simulator))) is not None:
                reseed(self.simulator, _digest(seed, n_earlier))
            seed_shared(_digest(states, n_earlier))
        reseeded = shared_states()
        try:
            yield
        finally:
            if self.were_shared_streams_used:
                seed_shared(_digest(reseeded))
            elif n_earlier and shared_states() == reseeded:
                for_numpy, for_python = pickle.loads(states)
                np.random.set_state(for_numpy)  # noqa: NPY002
                random.setstate(for_python)


def streams_in(simulator: Any) -> list[Any]:
    """Return the sources of randomness that a simulator holds."""
    return [part for part in parts_of(simulator) if isinstance(part, _STREAMS)]


def engine_places(simulator: Any) -> list[int]:
    """Return how far each of its quasi-random sequences has got. Those cannot be reseeded."""
    return [part.num_generated for part in parts_of(simulator) if isinstance(part, QMCEngine)]


def shared_states() -> bytes:
    return pickle.dumps((np.random.get_state(legacy=False), random.getstate()))  # noqa: NPY002


def seed_shared(seed: int) -> None:
    np.random.seed(divmod(seed, 2**32))  # noqa: NPY002
    random.seed(seed)


def reseed(simulator: Any, seed: int) -> None:
    """Set the streams that a simulator holds."""
    for own, stream in enumerate(streams_in(simulator), seed):
        if isinstance(stream, random.Random):
            stream.seed(own)
        elif isinstance(stream, RandomState):
            kind = getattr(np.random, stream.get_state(legacy=False)["bit_generator"])
            stream.set_state(kind(own).state)
        elif isinstance(stream, SeedSequence):
            _skip_children(stream, own)
        else:
            bits = stream.bit_generator if isinstance(stream, Generator) else stream
            bits.state = type(bits)(own).state
            if isinstance(bits.seed_seq, SeedSequence):
                _skip_children(bits.seed_seq, own)


def _digest(*parts: Any) -> int:
    return int.from_bytes(sha256(repr(parts).encode()).digest()[:8])


def _next_seed(streams: list[Any]) -> int | None:
    """Return a seed from some streams' own next numbers, if there are any."""
    return sum(map(_next_number, streams)) if streams else None


def _next_number(stream: Any) -> int:
    if isinstance(stream, SeedSequence):
        return int(stream.spawn(1)[0].generate_state(1)[0])
    return int((Generator(stream) if isinstance(stream, BitGenerator) else stream).random() * 2**53)


def _skip_children(sequence: SeedSequence, seed: int) -> None:
    """Change what a sequence spawns. As a seed itself, it rightly gives the same each time."""
    state: dict[str, Any] = {**sequence.state, "n_children_spawned": seed % 2**31}
    SeedSequence.__init__(sequence, **state)
