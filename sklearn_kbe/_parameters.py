"""Checks of the plain arguments that several public functions share."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from ._typing import Seed


class ParameterError(ValueError, TypeError):
    """A bad argument. It is both kinds of error, as scikit-learn's own is."""


def require(holds: Any, name: str, expected: str, value: object) -> None:
    """Raise, saying what was expected and what came, unless a condition holds."""
    if not holds:
        raise ParameterError(f"{name} must be {expected}; got {value!r:.200}.")


def is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and bool(np.isfinite(float(value)))


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    """Return an integer that is at least ``minimum``."""
    require(is_integer(value) and value >= minimum, name, f"an integer >= {minimum}", value)
    return int(value)


def check_jobs(n_jobs: Any) -> None:
    valid = n_jobs is None or (is_integer(n_jobs) and n_jobs != 0)
    require(valid, "n_jobs", "None or an integer other than 0", n_jobs)


def random_source(seed: Seed) -> np.random.RandomState:
    """Return scikit-learn's generator for a seed. A ``Generator`` shares its stream."""
    if isinstance(seed, np.random.Generator):
        return np.random.RandomState(seed.bit_generator)
    valid = seed is None or isinstance(seed, np.random.RandomState) or is_integer(seed)
    require(valid, "random_state", "None, an integer, a Generator or a RandomState", seed)
    return check_random_state(seed)
