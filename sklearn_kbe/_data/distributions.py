"""An input's distribution, from either of scipy's two kinds of object, continuous or discrete."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from .._base.typing import Array

# Where a distribution lacks an end, its box stops at the quantiles of so many normal deviations.
_TAIL = 4.0


@dataclass(frozen=True)
class Distribution:
    """A user's distribution of one input.

    With ``for_design``, one that lacks an end gives way to one that is even in its normal score
    ``Φ⁻¹(F(x))``, since a design that followed the probability would never reach the tails.
    """

    given: Any
    for_design: bool = False

    @staticmethod
    def is_one(entry: Any) -> bool:
        return hasattr(entry, "ppf") or hasattr(entry, "icdf")

    @cached_property
    def support(self) -> Array:
        """Its own two ends, which may be infinite."""
        return np.array(self.given.support(), dtype=np.float64)

    @property
    def is_open(self) -> bool:
        return bool(np.isinf(self.support).any())

    @cached_property
    def is_discrete(self) -> bool:
        # The newer objects all have a pmf, which is zero for a continuous one.
        median = self.own_quantile(np.array(0.5))
        return bool(hasattr(self.given, "pmf") and self.given.pmf(median) > 0)

    @property
    def ends(self) -> Array:
        """The two ends of its box, which are finite."""
        return self.own_quantile(ndtr([-_TAIL, _TAIL])) if self.is_open else self.support

    def own_quantile(self, shares: Array) -> Array:
        """Return the values below which it has these shares of its probability."""
        inverse = self.given.ppf if hasattr(self.given, "ppf") else self.given.icdf
        # At zero, scipy gives a discrete one's least value less one.
        return np.maximum(inverse(shares), self.support[0])

    def share_below(self, unit: Array) -> Array:
        """Return the share of its probability below places in the unit interval."""
        return ndtr(_TAIL * (2 * unit - 1)) if self.for_design and self.is_open else unit

    def unit_of_share(self, shares: Array) -> Array:
        """Undo ``share_below``."""
        if self.for_design and self.is_open:
            return ((ndtri(shares) / _TAIL + 1) / 2).clip(0, 1)
        return np.asarray(shares)

    def from_unit(self, unit: Array) -> Array:
        return self.own_quantile(self.share_below(unit))

    def to_unit(self, values: Array) -> Array:
        """Undo ``from_unit``. A discrete value goes to the middle of its share."""
        shares = self.given.cdf(values)
        if self.is_discrete:
            shares = shares - self.given.pmf(values) / 2
        return self.unit_of_share(shares)
