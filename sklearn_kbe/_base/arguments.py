"""Checks of the plain arguments that several public functions share."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from .typing import Array, Seed

# Sizes past which work is refused before any memory is allocated for it.
MAX_RUNS = 20_000
MAX_PROJECTIONS = 100_000
MAX_COVARIANCE_SIZE = 400_000_000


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


def check_coverage(coverage: Any) -> None:
    valid = is_number(coverage) and 0 < coverage < 1
    require(valid, "coverage", "a number between 0 and 1, such as 0.95", coverage)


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


def check_limit(name: str, limit: int, needed: int, what: str) -> None:
    """Raise where ``needed`` is over the limit that the parameter ``name`` sets."""
    if needed > limit:
        raise ValueError(
            f"This needs {needed:,} {what}, and the limit is {name}={limit:,}. "
            f"If you have the memory and the time, raise the limit by passing {name}={needed}."
        )


def check_variances(name: str, value: Any) -> Array:
    """Return one variance, or one for each row, as a vector."""
    expected = "a finite number >= 0, or one for each row"
    try:
        variances = np.ma.array(value, dtype=np.float64, copy=True, ndmin=1).filled(np.nan)
    except (TypeError, ValueError):
        variances = np.array([np.nan])
    if variances.shape[1:] == (1,):
        variances = variances[:, 0]
    valid = variances.ndim == 1 and (np.isfinite(variances) & (variances >= 0)).all()
    require(valid, name, expected, value)
    return variances
