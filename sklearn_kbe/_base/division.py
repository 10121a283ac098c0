"""Dividing by a size, such as a standard deviation, that may be zero."""

import numpy as np

from .typing import Array


def divided(top: Array | float, bottom: Array) -> Array:
    """Return ``top / bottom`` where the divisor is positive, and zero elsewhere."""
    return top / np.where(bottom > 0, bottom, np.inf)
