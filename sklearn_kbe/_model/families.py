"""Groups of outputs that overlap in a chain, as those of one curve do."""

from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from .._base.typing import Array
from .mixture import Mixture

# Of an output's largest share.
_SLIGHT_SHARE = 0.1


class Family(NamedTuple):
    """Mixtures that overlap in a chain, as those of one curve do, and their outputs."""

    mixtures: list[Mixture]
    outputs: list[int]


def family_numbers(outputs: list[list[int]] | list[Array]) -> Array:
    """Return a number for each group's outputs, which is the same where they overlap in a chain."""
    groups = np.repeat(np.arange(len(outputs)), list(map(len, outputs)))
    has = csr_matrix((np.ones(len(groups)), (groups, np.concatenate(outputs))))
    return connected_components(has @ has.T, directed=False)[1]


def families_of(mixtures: list[Mixture], n_outputs: int) -> list[Family]:
    """Gather the mixtures that overlap in a chain. Each output is in one family."""
    shares = np.zeros((len(mixtures), n_outputs))
    for share, mixture in zip(shares, mixtures, strict=True):
        share[mixture.outputs] = mixture.shares
    # A slight share would tie unlike outputs together.
    counts = shares >= _SLIGHT_SHARE * shares.max(axis=0)
    numbers = family_numbers([np.flatnonzero(each) for each in counts])
    of_outputs = numbers[shares.argmax(axis=0)]
    return [
        Family(
            mixtures=list(compress(mixtures, numbers == number)),
            outputs=np.flatnonzero(of_outputs == number).tolist(),
        )
        for number in np.unique(of_outputs)
    ]
