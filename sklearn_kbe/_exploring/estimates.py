"""A figure from the prediction at some weighted points, and its interval from draws there."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import stats

from .._base.typing import Array
from .._parallel.progress import tracked
from .draws import Draws
from .events import Condition
from .surface import Surface

# Turns some functions' values (n, functions) and the points' weights (n,) into (functions,).
Statistic: TypeAlias = Callable[[Array, Array], Array]

# Draws are joint, and so at fewer points. They give only the change from the prediction's figure.
DRAWN_POINTS = 1024
_DRAWS = 400
_RESAMPLES = 100
_BLOCK = 4096


class Estimate(NamedTuple):
    """A figure from the prediction, and an interval for the simulator's own.

    Parameters
    ----------
    value : float or ndarray of shape (n_outputs,)
        The figure, if the prediction were the simulator.
    low, high : float or ndarray of shape (n_outputs,)
        The ends of the interval. It allows for the emulator's uncertainty, and for the error of
        the integration. They are NaN where the model has no ``sample_y``.

    See Also
    --------
    propagate : Find an output's distribution.

    Examples
    --------
    >>> from sklearn_kbe.analysis import Estimate
    >>> value, low, high = Estimate(0.5, 0.4, 0.7)
    """

    value: Any
    low: Any
    high: Any


@dataclass(frozen=True)
class Points:
    """Raw rows, and weights whose sum over some of them estimates a probability."""

    X: Array  # (n, d)
    weights: Array  # (n,)
    drawn: Array  # (m,): the rows at which to draw
    drawn_weights: Array  # (m,): with which those stand for all
    n_sets: int | None  # they come in so many independent sets, or else are independent themselves

    def errors(self, statistic: Statistic, values: Array, rng: np.random.RandomState) -> Array:
        """Return draws of the error that a statistic has for being taken at these points alone."""
        values = values[:, None]
        if self.n_sets:
            sets = (np.split(each, self.n_sets) for each in (values, self.n_sets * self.weights))
            return rng.standard_t(self.n_sets - 1, _DRAWS) * stats.sem(list(map(statistic, *sets)))
        n = len(values)
        counts = (np.bincount(rng.randint(n, size=n), minlength=n) for _ in range(_RESAMPLES))
        resampled = [statistic(values, self.weights * each) for each in counts]
        return rng.standard_t(n - 1, _DRAWS) * np.std(resampled)


@dataclass(frozen=True)
class Evaluated:
    """One quantity at some points."""

    points: Points
    values: Array  # (n,): the prediction
    draws: Array | None  # (m, draws): at the points that are drawn

    def estimate(
        self, statistic: Statistic, coverage: float, seed: int, is_positive: bool = False
    ) -> Estimate:
        """Return a statistic of the prediction, and an interval from those of the draws."""
        points = self.points
        (value,) = statistic(self.values[:, None], points.weights)
        if self.draws is None:
            return Estimate(float(value), np.nan, np.nan)

        both = np.column_stack([self.values[points.drawn], self.draws])
        own, *drawn = statistic(both, points.drawn_weights)
        # So few points err alike for the prediction and the draws, so only the change counts.
        is_relative = is_positive and own > 0
        figures = np.multiply(drawn, value / own) if is_relative else np.add(drawn, value - own)
        figures += points.errors(statistic, self.values, np.random.RandomState(seed))
        low, high = np.quantile(figures, [(1 - coverage) / 2, (1 + coverage) / 2])
        # Any error adds to a spread and to a tail, so the draws may all lie to one side.
        low = min(max(low, 0) if is_positive else low, value)
        return Estimate(float(value), float(low), float(max(high, value)))


@dataclass
class Evaluator:
    """A model at some points. Its outputs share one prediction, and one set of draws."""

    surface: Surface
    points: Points
    seed: int
    n_kept: int  # so many outputs keep their values
    _values: dict[int, Array] = field(default_factory=dict)

    def __call__(self, j: int) -> Evaluated:
        draws = self._draws.of(j) if self.surface.has_draws else None
        return Evaluated(self.points, self.values(j), draws)

    def __reduce__(self) -> tuple[Any, ...]:
        # What is kept is large, and can be worked out again.
        return type(self), (self.surface, self.points, self.seed, self.n_kept)

    def indicator(self, condition: Condition) -> Evaluated:
        """Return where an event holds."""
        draws = None
        if self.surface.has_draws:
            draws = condition.holds(self._draws.together(condition.outputs))
        return Evaluated(self.points, self.holds(condition), draws)

    def holds(self, condition: Condition) -> Array:
        """Return where it does for the prediction, (n,)."""
        return condition.holds({j: self.values(j) for j in condition.outputs})

    def values(self, j: int) -> Array:
        """Return one output's prediction, (n,)."""
        if j not in self._values:
            first = j - j % self.n_kept
            kept = range(first, min(first + self.n_kept, self.surface.n_outputs))
            self._values.clear()
            X = self.points.X
            values = np.empty((len(kept), len(X)))
            for start in tracked("Sampling the inputs", range(0, len(X), _BLOCK)):
                rows = slice(start, start + _BLOCK)
                values[:, rows] = self.surface.predict(X[rows])[:, kept].T
            self._values.update(zip(kept, values, strict=True))
        return self._values[j]

    def at(self, points: Points) -> "Evaluator":
        """Return that of other points, which one question has asked for."""
        return replace(self, points=points, n_kept=1, _values={})

    @cached_property
    def _draws(self) -> Draws:
        return self.surface.draws(self.points.X[self.points.drawn], _DRAWS, self.seed)


def weighted_quantile(values: Array, weights: Array, share: float) -> Array:
    """Return each column's quantile, (functions,), from values (n, functions) and weights (n,).

    It sums from the nearer end, which is the one that the weights of a tail's sample get right.
    """
    if share > 0.5:
        return -weighted_quantile(-values, weights, 1 - share)
    order = values.argsort(axis=0)
    below = weights[order].cumsum(axis=0) - weights[order] / 2
    ordered = np.take_along_axis(values, order, axis=0)
    return np.array([np.interp(share, *pair) for pair in zip(below.T, ordered.T, strict=True)])
