"""Members as an array axis.

A prediction is hundreds of small steps, so several members take each of them together. Their axis
is written [M] in a shape, since a lone member has none. It comes after the rows and the projections
of an array, and first in a parameter: (m, P, [M], k) meets ([M], k) with no reshaping.
"""

from collections.abc import Sequence

import numpy as np

from .._base.typing import Array


def each_times(matrices: Array, rows: Array) -> Array:
    """Multiply each member's rows, (m, [M], a), by its own matrix, ([M], b, a), into (m, [M], b).

    The result is stored by columns, which are the long way.
    """
    return (matrices @ rows.T.swapaxes(0, -2)).swapaxes(0, -2).T


def side_by_side(arrays: Sequence[Array], axis: int = -1) -> Array:
    """Stack the members' arrays. One that is short along an axis repeats its last entry there."""
    entries = np.arange(max(each.shape[axis] for each in arrays))
    return np.array([each.take(entries, axis, mode="clip") for each in arrays])


def padded(arrays: Sequence[Array], axis: int) -> Array:
    """Stack the members' arrays. One that is short along an axis goes on in zeros there."""
    shape = list(arrays[0].shape)
    shape[axis] = max(each.shape[axis] for each in arrays)
    stack = np.zeros((len(arrays), *shape))
    for own, array in zip(stack, arrays, strict=True):
        own[tuple(map(slice, array.shape))] = array
    return stack
