"""The prior mean: a part that is known, and a polynomial whose coefficients are estimated."""

from dataclasses import dataclass, field, replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from .._base.typing import Array
from .._data.inputs import InputSpace, widths
from .._data.labels import Labels
from .functions import UserFunction

# The names that ``mean`` takes, in the order of their degrees.
POLYNOMIALS = ("constant", "linear", "quadratic")
_ONE = -1
_ALL = slice(None)


@dataclass(frozen=True)
class Trend:
    """Whatever form ``mean`` was given in. At most one of the three forms is not None.

    Each row of ``terms`` (p, 2) names the two inputs whose product is one of the polynomial's
    basis functions, with -1 for a factor of one.
    """

    inputs: InputSpace
    constant: float | None = None
    function: UserFunction | None = None
    degree: int | None = None
    terms: Array = field(default_factory=lambda: np.empty((0, 2), dtype=int))

    @classmethod
    def of(cls, mean: Any, inputs: InputSpace, labels: Labels, by_name: bool) -> "Trend":
        """Read a checked ``mean``. With ``by_name``, a function gets a data frame."""
        if mean is None:
            return cls(inputs)
        if callable(mean):
            function = UserFunction(mean, "The prior mean function", inputs, by_name, labels)
            return cls(inputs, function=function)
        if isinstance(mean, str):
            return cls(inputs, degree=POLYNOMIALS.index(mean))
        return cls(inputs, constant=float(mean))

    @property
    def n_terms(self) -> int:
        return len(self.terms)

    def with_terms(self, active: Array, X: Array) -> "Trend":
        """Choose the polynomial's terms in the ``active`` inputs, (d,), for runs at X."""
        if self.degree is None:
            return self
        low, high = self._ends
        varies = high > low
        factors = [_ONE, *np.flatnonzero(active & varies)]
        pairs = np.array(list(combinations_with_replacement(factors, 2)))
        degrees = (pairs != _ONE).sum(axis=1)
        whole = replace(self, terms=pairs[degrees <= self.degree])
        if whole.n_terms == 1 or not len(X):
            return whole
        basis = whole.basis(X)
        independent: list[int] = []
        for term in range(whole.n_terms):
            if np.linalg.matrix_rank(basis[:, [*independent, term]]) > len(independent):
                independent.append(term)
        # With runs to spare, a dependent term is redundant, as the last level's indicator is.
        if len(independent) < len(np.unique(X, axis=0)):
            return replace(self, terms=whole.terms[independent])
        return whole

    def basis(self, X: Array, columns: Array | slice = _ALL) -> Array:
        """Return the basis functions, (m, p), or their factors in some of the inputs."""
        if self.n_terms <= 1:
            return np.ones((len(X), self.n_terms))
        low, high = self._ends
        centred = (2 * self.inputs.categories.as_indicators(X) - low - high) / widths(low, high)
        # The last column is the factor of one.
        factors = np.ones((len(X), len(low) + 1))
        factors[:, :-1][:, columns] = centred[:, columns]
        return factors[:, self.terms[:, 0]] * factors[:, self.terms[:, 1]]

    @property
    def _ends(self) -> Array:
        """The box in raw units, with indicators for any category, (2, D)."""
        inputs = self.inputs
        ends = inputs.categories.as_indicators(np.array([inputs.low, inputs.high]))
        return np.where(inputs.is_indicator, [[0], [1]], ends)

    def check_estimable(self, X: Array) -> None:
        """Refuse a polynomial that some runs cannot determine."""
        if self.degree is None or self.n_terms <= 1 or not len(X):
            return
        rank = np.linalg.matrix_rank(self.basis(X))
        if rank < self.n_terms:
            raise ValueError(
                f"mean={POLYNOMIALS[self.degree]!r} has {self.n_terms} coefficients, but the "
                f"{len(X)} runs off the boundaries determine only {rank}. Add runs, or use a "
                "simpler mean or fewer active_inputs."
            )
