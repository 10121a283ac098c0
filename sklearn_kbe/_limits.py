"""Sizes past which work is refused before any memory is allocated for it."""

MAX_RUNS = 20_000
MAX_PROJECTIONS = 100_000
MAX_COVARIANCE_SIZE = 400_000_000


def check_limit(name: str, limit: int, needed: int, what: str) -> None:
    """Raise where ``needed`` is over the limit that the parameter ``name`` sets."""
    if needed > limit:
        raise ValueError(
            f"This needs {needed:,} {what}, and the limit is {name}={limit:,}. "
            f"If you have the memory and the time, raise the limit by passing {name}={needed}."
        )
