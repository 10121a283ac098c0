"""Inputs that depend on each other, through a Gaussian copula.

Designs and analyses work in a unit cube whose coordinates are independent. The copula takes that
to the cube of the inputs' own quantiles, by mixing the normal scores ``Φ⁻¹(u)``.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._base.typing import Array
from .distributions import Distribution


@dataclass(frozen=True)
class Copula:
    correlation: Array  # (d, d): Pearson's, of the normal scores

    @cached_property
    def sets(self) -> list[list[int]]:
        """Each set of inputs that depend on each other, directly or in a chain."""
        count, numbers = connected_components(self.correlation != 0, directed=False)
        members = (np.flatnonzero(numbers == number).tolist() for number in range(count))
        return [each for each in members if len(each) > 1]

    def joined(self, unit: Array, distributions: Mapping[int, Distribution]) -> Array:
        """Return each input's own place in the unit interval, from independent ones, (..., d)."""
        return self._mixed(unit, distributions, power=0.5)

    def separated(self, unit: Array, distributions: Mapping[int, Distribution]) -> Array:
        """Undo ``joined``."""
        return self._mixed(unit, distributions, power=-0.5)

    def _mixed(self, unit: Array, distributions: Mapping[int, Distribution], power: float) -> Array:
        result = unit.copy()
        for inputs in self.sets:
            marginals = [distributions.get(i, _UNIFORM) for i in inputs]
            places = np.moveaxis(unit[..., inputs], -1, 0)
            scores = np.stack(list(map(Distribution.score_of, marginals, places)), axis=-1)
            # A symmetric root does not depend on the inputs' order.
            variances, axes = np.linalg.eigh(self.correlation[np.ix_(inputs, inputs)])
            mixed = scores @ (axes * variances**power @ axes.T)
            if any(each.spreads_tails for each in marginals):
                # Mixing would take a design's corners far beyond its box, so those are drawn in.
                before, after = (np.abs(each).max(axis=-1) + 1e-300 for each in (scores, mixed))
                limit = np.minimum if power > 0 else np.maximum
                mixed *= limit(before / after, 1)[..., None]
            for i, marginal, own in zip(inputs, marginals, np.moveaxis(mixed, -1, 0), strict=True):
                result[..., i] = marginal.unit_of_score(own)
        return result


# It stands for an input that has a (low, high). Only a design's tails ask what is given.
_UNIFORM = Distribution(given=None)
