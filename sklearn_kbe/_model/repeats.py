"""Runs that are at the same inputs."""

import numpy as np

from .._geometry.inputs import Inputs
from .._typing import Array

_DIGITS = 8


def first_of_repeats(Z: Array, inputs: Inputs, active: Array) -> Array:
    """Return, for each row, the first row that a kernel cannot tell from it."""
    if not len(Z) or not len(active):
        return np.arange(len(Z))
    keys = np.round((Z - inputs.corners[0]) / inputs.extent, _DIGITS)[:, active]
    _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return first[inverse.ravel()]
