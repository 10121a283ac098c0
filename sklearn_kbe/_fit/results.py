"""What fitting a given kernel and fitting the default both give."""

from collections.abc import Callable
from typing import NamedTuple

from .._base.typing import Array
from .._data.noise import NoiseModel
from .._data.runs import Runs
from .._known.problem import Problem
from .._model.emulator import Emulator
from .._model.mixture import Mixture
from .optimise import Objective


class Mode(NamedTuple):
    """A posterior's mode, around which an ensemble draws other hyperparameters."""

    objective: Objective
    z: Array
    weight: float  # its share of the draws
    emulators_at: Callable[[Array], list[Emulator]]  # at any z, one for each mixture


class Fit(NamedTuple):
    """The mixtures that share some hyperparameters, and the modes of those."""

    mixtures: list[Mixture]
    modes: list[Mode]


class Fitted(NamedTuple):
    """All that is made of some runs."""

    problem: Problem  # with the trend's terms
    runs: Runs  # with any learned noise, and any replicates pooled
    fits: list[Fit]
    noise: NoiseModel | None
