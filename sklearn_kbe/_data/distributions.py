"""An input's distribution, from either of scipy's two kinds of object, continuous or discrete."""

import copyreg
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri
from scipy.stats.sampling import NumericalInversePolynomial, UNURANError

from .._base.typing import Array

# Where a distribution lacks an end, its box stops at the quantiles of so many normal deviations.
_TAIL = 4.0
# A table of quantiles is right to this share of the probability, and omits as much at each end.
_RESOLUTION = 1e-12
# So few quantiles need no table. A cache finds its designs by some, so those must not change.
_FEW = 8
_MOST_VALUES = 10**5
# scipy's newer kind begins with version 1.15.
_NORMAL = getattr(stats, "Normal", None)


def is_copied_by_us(kind: type) -> bool:
    return kind is _NORMAL


def _reduce_normal(normal: Any) -> tuple[Any, ...]:
    """Tell copy and pickle to avoid ``Normal.__new__``, which without arguments makes N(0, 1)."""
    return object.__new__, (_NORMAL,), vars(normal)


if _NORMAL is not None:
    copyreg.pickle(_NORMAL, _reduce_normal)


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

    @staticmethod
    @lru_cache(maxsize=64)
    def of_codes(count: int) -> "Distribution":
        """Return that of a category with so many levels."""
        return Distribution(stats.randint(0, count))

    @cached_property
    def support(self) -> Array:
        """Its own two ends, which may be infinite."""
        return np.array(self.given.support(), dtype=np.float64)

    @property
    def is_open(self) -> bool:
        return bool(np.isinf(self.support).any())

    @property
    def spreads_tails(self) -> bool:
        return self.for_design and self.is_open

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
        is_slow = np.size(shares) > _FEW and _is_searched(self.given)
        if is_slow and (table := _tabulated_inverse(self.given)):
            is_tabulated = (shares > _RESOLUTION) & (shares < 1 - _RESOLUTION)
            values = np.empty(shares.shape)
            values[is_tabulated] = table(shares[is_tabulated])
            extreme, places = np.unique(shares[~is_tabulated], return_inverse=True)
            values[~is_tabulated] = inverse(extreme)[places]
        else:
            values = inverse(shares)
        # At zero, scipy gives a discrete one's least value less one.
        return np.maximum(values, self.support[0])

    def share_below(self, unit: Array) -> Array:
        """Return the share of its probability below places in the unit interval."""
        return ndtr(_TAIL * (2 * unit - 1)) if self.spreads_tails else unit

    def unit_of_share(self, shares: Array) -> Array:
        """Undo ``share_below``."""
        if self.spreads_tails:
            return ((ndtri(shares) / _TAIL + 1) / 2).clip(0, 1)
        return np.asarray(shares)

    def score_of(self, unit: Array) -> Array:
        """Return the normal scores of places in the unit interval."""
        if self.spreads_tails:
            return _TAIL * (2 * unit - 1)
        # At zero and at one they would be infinite.
        return ndtri(np.clip(unit, 2.0**-53, 1 - 2.0**-53))

    def unit_of_score(self, scores: Array) -> Array:
        """Undo ``score_of``."""
        return ((scores / _TAIL + 1) / 2).clip(0, 1) if self.spreads_tails else ndtr(scores)

    def from_unit(self, unit: Array) -> Array:
        return self.own_quantile(self.share_below(unit))

    def to_unit(self, values: Array) -> Array:
        """Undo ``from_unit``. A discrete value goes to the middle of its share."""
        shares = self.given.cdf(values)
        if self.is_discrete:
            shares = shares - self.given.pmf(values) / 2
        return self.unit_of_share(shares)


def _is_searched(given: Any) -> bool:
    """Return whether a distribution is a frozen one for which scipy searches at each share."""
    # A family that has a formula overrides this method.
    return getattr(type(getattr(given, "dist", None)), "_ppf", None) is stats.rv_continuous._ppf


@lru_cache(maxsize=64)
def _tabulated_inverse(given: Any) -> Callable[[Array], Array] | None:
    """Return a quick inverse of such a distribution."""
    low, high = given.ppf([_RESOLUTION, 1 - _RESOLUTION])
    if isinstance(given.dist, stats.rv_discrete):
        if not high - low < _MOST_VALUES:
            return None
        values = np.arange(low, high + 1)
        below = given.cdf(low - 1) + np.cumsum(given.pmf(values))
        return lambda shares: values[np.searchsorted(below[:-1], shares)]
    try:
        with warnings.catch_warnings(action="error"):
            options = {"center": given.median(), "u_resolution": _RESOLUTION}
            return NumericalInversePolynomial(given, domain=(low, high), **options).ppf
    except (UNURANError, RuntimeWarning):
        # A density with a pole or a gap is left to the search.
        return None
