"""Giving each copy of a simulator random streams of its own, or all would have the same noise."""

import random
from typing import Any

import numpy as np
from numpy.random import BitGenerator, Generator, RandomState, SeedSequence
from scipy.stats.qmc import QMCEngine

from ..._base.exceptions import warn
from ..fingerprint import parts_of

_STREAMS = (Generator, RandomState, random.Random, BitGenerator, SeedSequence)


def streams_in(simulator: Any) -> list[Any]:
    """Return the sources of randomness that a simulator holds."""
    return [part for part in parts_of(simulator) if isinstance(part, _STREAMS)]


def warn_of_engines(simulator: Any) -> None:
    """Warn of a quasi-random sequence, whose place in each copy cannot be set."""
    if any(isinstance(part, QMCEngine) for part in parts_of(simulator)):
        warn(
            "The simulator holds a scipy.stats.qmc engine, and each call gets a copy of it. So "
            "every run may draw the same points. Make the engine inside the simulator, seeded from "
            "a numpy Generator that it holds."
        )


def draw_seed(streams: list[Any]) -> int | None:
    """Return a seed from some streams' own next numbers, if there are any."""
    return sum(map(_next_number, streams)) if streams else None


def reseed(simulator: Any, seed: int) -> None:
    """Set the streams in a copy of a simulator."""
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


def _next_number(stream: Any) -> int:
    if isinstance(stream, SeedSequence):
        return int(stream.spawn(1)[0].generate_state(1)[0])
    return int((Generator(stream) if isinstance(stream, BitGenerator) else stream).random() * 2**53)


def _skip_children(sequence: SeedSequence, seed: int) -> None:
    """Change what a sequence spawns. As a seed itself, it rightly gives the same each time."""
    state: dict[str, Any] = {**sequence.state, "n_children_spawned": seed % 2**31}
    SeedSequence.__init__(sequence, **state)
