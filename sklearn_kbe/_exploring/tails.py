"""Weighted samples of the inputs, which may crowd into a rare event.

Points are normal scores, as in ``region.py``, so their own distribution is the standard normal.
Subset simulation finds where an event lies. Importance sampling from Gaussian mixtures fitted there
then measures it, far more closely than the product of the steps' shares does.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri
from scipy.stats import qmc

from .._base.typing import Array
from .region import Proposal, Region

# The points come in independent sets, whose spread shows the error of the integration.
SETS = 8
_POINTS = 4096
# A mixture is widened so that its tails do not fall off faster than the event's.
_WIDENING = 1.3


class Sample(NamedTuple):
    """Points, and weights whose sum over a set of them estimates a probability."""

    normals: Array  # (sets, n, d)
    weights: Array  # (sets, n)

    @classmethod
    def plain(cls, d: int, rng: np.random.RandomState) -> "Sample":
        """Return scrambled Sobol points with equal weights."""
        unit = [qmc.Sobol(d, seed=rng.randint(2**31)).random(_POINTS) for _ in range(SETS)]
        # A Sobol point stands for a cell, and may lie on its edge at zero.
        return cls(ndtri(np.array(unit) + 2.0**-31), np.full((SETS, _POINTS), 1 / _POINTS))

    def stretched(self, inputs: list[int]) -> "Sample":
        """Return the points moved further out along some inputs, with weights that make up for it.

        They move as far as they can while half of the sample still counts.
        """
        # Stretching by s multiplies the weights' mean square by s² / √(2 s² - 1), for each input.
        loss = 4 ** (1 / len(inputs))
        stretch = np.sqrt(loss + np.sqrt(loss**2 - loss))
        normals = self.normals.copy()
        normals[:, :, inputs] *= stretch
        log_ratios = (self.normals**2 - normals**2).sum(axis=2) / 2 + len(inputs) * np.log(stretch)
        return Sample(normals, self.weights * np.exp(log_ratios))

    @classmethod
    def around(cls, regions: Sequence[Region], rng: np.random.RandomState) -> "Sample":
        """Return points that fall in equal shares around each region, and anywhere at all."""
        d = regions[0].normals.shape[1]
        proposals = []
        for region in regions:
            fitted, held_out = np.array_split(region.normals, 2)
            proposals.append(Proposal(fitted, held_out, rng))
        count = SETS * _POINTS
        normals = rng.standard_normal((count, d))
        sources = np.arange(count) % (len(proposals) + 1)
        for source, proposal in enumerate(proposals):
            normals[sources == source] = proposal.draws((sources == source).sum(), _WIDENING, rng)
        # All these densities lack the same constant. The last source keeps the weights bounded.
        own = -(normals**2).sum(axis=1) / 2
        logs = [proposal.log_density(normals, _WIDENING) for proposal in proposals]
        mixed = logsumexp([*logs, own], axis=0) - np.log(len(logs) + 1)
        weights = np.exp(own - mixed) / _POINTS
        return cls(normals.reshape(SETS, _POINTS, d), weights.reshape(SETS, _POINTS))
