"""Products of arrays that the update and its derivatives share."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._typing import Array


def row_kron(a: Array, b: Array) -> Array:
    """Return the Kronecker product of each row of a with the same row of b."""
    return (a[:, :, None] * b[:, None, :]).reshape(len(a), a.shape[1] * b.shape[1])


def all_but_one(arrays: Sequence[Array], start: Array) -> Iterator[Array]:
    """Yield, for each array, ``start`` times all the others. No division: some are 0."""
    suffixes = [start]
    for array in arrays[:0:-1]:
        suffixes.append(suffixes[-1] * array)
    prefix = None
    for array in arrays:
        suffix = suffixes.pop()
        yield suffix if prefix is None else suffix * prefix
        if suffixes:
            prefix = array if prefix is None else prefix * array


def symmetrised(upper: Array) -> Array:
    """Return the symmetric matrix with a given upper triangle."""
    return np.triu(upper) + np.triu(upper, 1).T
