"""The figures of a model over a population of inputs: moments, quantiles and probabilities."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
from scipy import stats

from .._base.exceptions import listed, warn
from .._base.typing import Array
from .estimates import Estimate, Evaluated, Evaluator, Points, Statistic, weighted_quantile
from .events import Between, Condition, Not, Values
from .populations import Function, Population
from .surface import Surface

# An event with less probability than this gets a sample of its own.
_RARE = 0.05
# The shares of the inputs' probability, and of an event's, that may lie outside the runs.
_OUTSIDE = 0.05
_EVENT_OUTSIDE = 0.5
# An output's tails are heavy if this share of the points has the next share of its variance.
_FURTHEST = 1e-3
_HEAVY = 0.1
# So many outputs keep their values at a sample, at 260 kB each.
_KEPT = 1000


class Figures:
    """Each is an ``Estimate`` for one output, or one event. Asking again gives the same."""

    def __init__(
        self, surface: Surface, population: Population, coverage: float, seed: int
    ) -> None:
        self.surface = surface
        self.population = population
        self.coverage = coverage
        self.seed = seed
        self.labels = surface.labels
        # Most figures use this.
        self.plain = Evaluator(surface, population.plain(self._rng()), seed, _KEPT)

    def warn_if_outside(self) -> None:
        points = self.plain.points
        share, inputs = self.surface.outside(points.X, points.weights)
        if share > _OUTSIDE:
            warn(
                f"{share:.0%} of the inputs' probability lies outside the runs, along the input(s) "
                f"{inputs}. The prediction there is extrapolated. Add runs from a design of these "
                "bounds."
            )

    def mean(self, j: int) -> Estimate:
        return self._estimate(self._for_moments(j), _mean)

    def std(self, j: int) -> Estimate:
        return self._estimate(self._for_moments(j), _std, is_positive=True)

    def quantile(self, q: float, j: int) -> Estimate:
        statistic = partial(weighted_quantile, share=q)
        share = min(q, 1 - q)
        if share >= _RARE:
            return self._estimate(self.plain(j), statistic)
        sign = np.sign(0.5 - q)

        def value(X: Array) -> Array:
            return sign * self.surface.predict(X)[:, j]

        def margin_below(threshold: float) -> Function:
            return self._margin_of(Between(j, *np.sort([-sign * np.inf, sign * threshold])))

        points = self.population.around_tail(value, share, margin_below, self._rng())
        return self._estimate(self.plain.at(points)(j), statistic)

    def probability(self, condition: Condition) -> Estimate:
        if self._share(condition) > 0.5:
            # A probability near one is found from the rare event that is its complement.
            value, least, most = self._probability(Not(condition))
            return Estimate(1 - value, 1 - most, 1 - least)
        return self._probability(condition)

    def _points_for(self, condition: Condition) -> Points:
        """Return points among which both sides of an event are well seen."""
        share = self._share(condition)
        if min(share, 1 - share) >= _RARE:
            return self.plain.points
        rare = condition if share <= 0.5 else Not(condition)
        return self.population.around(self._margin_of(rare), self._rng())

    def points_by_cost(self, condition: Condition) -> Iterator[Points]:
        """Yield points that show a rare event ever better, and take ever longer to find."""
        yield self.plain.points
        if self._stretched is not None:
            yield self._stretched.points
        yield self._points_for(condition)

    def moments_for(self, condition: Condition) -> Callable[[Array], tuple[Values, Values, Values]]:
        """Return the function that gives an event's outputs at raw rows.

        It gives their prediction, its standard deviation, and that again with a floor. Where the
        emulator is all but exact, its own is round-off and no guide to the event's edge.
        """
        least = {j: 0.01 * self.plain.values(j).std() + 1e-150 for j in condition.outputs}

        def moments(X: Array) -> tuple[Values, Values, Values]:
            mean, std = ({j: each[:, j] for j in least} for each in self.surface.moments(X))
            return mean, std, {j: np.hypot(std[j], least[j]) for j in least}

        return moments

    def _margin_of(self, condition: Condition) -> Function:
        moments = self.moments_for(condition)

        def margin(X: Array) -> Array:
            mean, _, floored = moments(X)
            return condition.margin(mean, floored)

        return margin

    def _share(self, condition: Condition) -> float:
        return float(self.plain.points.weights @ self.plain.holds(condition))

    def _probability(self, condition: Condition) -> Estimate:
        """Return that of an event which has up to half of the plain points."""
        model = self.surface.view.model
        outputs = condition.outputs
        if model is not None and model.recalibrates and model.never_varied[outputs].all():
            # All that is known is that no run has differed.
            n_runs = int(model.runs.present[:, outputs].sum(axis=0).min())
            return self._at_least_binomial(Estimate(0.0, 0.0, 0.0), n_runs)
        points = self._points_for(condition)
        evaluator = self.plain if points is self.plain.points else self.plain.at(points)
        happens = evaluator.indicator(condition)

        outside, inputs = self.surface.outside(points.X, points.weights * happens.values)
        if outside > _EVENT_OUTSIDE:
            warn(
                f"For output {listed(repr(self.labels[j]) for j in outputs)}, {outside:.0%} of "
                f"this tail lies outside the runs, along the input(s) {inputs}, so its probability "
                "rests on extrapolation. Add runs there."
            )
        estimate = self._estimate(happens, _total, is_positive=True)
        estimate = Estimate(*np.minimum(estimate, 1).tolist())
        # Resampling a table says too little of an event that few of its rows have, or none.
        return estimate if points.n_sets else self._at_least_binomial(estimate, len(points.X))

    def _at_least_binomial(self, estimate: Estimate, n: int) -> Estimate:
        """Widen a probability's interval to Clopper and Pearson's, for so many trials."""
        low, high = stats.binomtest(round(estimate.value * n), n).proportion_ci(self.coverage)
        ends = np.minimum(estimate.low, low), np.maximum(estimate.high, high)
        return Estimate(estimate.value, *map(float, ends))

    def _for_moments(self, j: int) -> Evaluated:
        """Return an output at the plain points, or at some that reach further if its tails do."""
        values = self.plain.values(j)
        squares = np.sort((values - values.mean()) ** 2)
        is_heavy = squares[-int(_FURTHEST * len(squares)) :].sum() > _HEAVY * squares.sum()
        return self._stretched(j) if is_heavy and self._stretched else self.plain(j)

    @cached_property
    def _stretched(self) -> Evaluator | None:
        points = self.population.stretched(self._rng())
        return None if points is None else Evaluator(self.surface, points, self.seed, _KEPT)

    def _estimate(
        self, evaluated: Evaluated, statistic: Statistic, is_positive: bool = False
    ) -> Estimate:
        return evaluated.estimate(statistic, self.coverage, self.seed, is_positive)

    def _rng(self) -> np.random.RandomState:
        return np.random.RandomState(self.seed)


def _total(values: Array, weights: Array) -> Array:
    return weights @ values


def _mean(values: Array, weights: Array) -> Array:
    return np.average(values, axis=0, weights=weights)


def _std(values: Array, weights: Array) -> Array:
    return np.sqrt(_mean((values - _mean(values, weights)) ** 2, weights))
