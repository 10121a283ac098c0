"""Where a question is still open, as weighted points."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from .._base.typing import Array


class Focus(NamedTuple):
    """The *nodes* at which a design is to lower the variance, and by how much each one counts."""

    nodes: Array  # (m, d): raw rows
    weights: dict[int, Array]  # by output, each (m,): the factors on its variances


def thinned(importance: Array, count: int, rng: np.random.RandomState) -> tuple[Array, Array]:
    """Keep about so many points, each with a chance that follows its positive importance.

    It returns their rows and those chances.
    """
    if len(importance) <= count:
        return np.arange(len(importance)), np.ones(len(importance))
    logs = np.log(importance / importance.max())

    def chances_at(log_factor: float) -> Array:
        return np.exp(np.minimum(logs + log_factor, 0))

    chances = chances_at(brentq(lambda each: chances_at(each).sum() - count, -50, 1000))
    rows = np.flatnonzero(rng.random_sample(len(chances)) < chances)
    return rows, chances[rows]
