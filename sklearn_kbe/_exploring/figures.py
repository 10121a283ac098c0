"""The figures of a model over a population of inputs: moments, quantiles and probabilities."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import stats

from .._base.exceptions import listed, warn
from .._base.typing import Array
from .estimates import Estimate, Evaluated, Evaluator, Statistic, weighted_quantile
from .events import Between, Condition, Not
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
        self.labels = surface.view.labels(surface.n_outputs)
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
            return self.margin_of(Between(j, *np.sort([-sign * np.inf, sign * threshold])))

        points = self.population.around_tail(value, share, margin_below, self._rng())
        return self._estimate(self.plain.at(points)(j), statistic)

    def probability(self, condition: Condition) -> Estimate:
        share = float(self.plain.holds(condition).mean())
        if share > 0.5:
            # A probability near one is found from the rare event that is its complement.
            value, least, most = self._probability(Not(condition), 1 - share)
            return Estimate(1 - value, 1 - most, 1 - least)
        return self._probability(condition, share)

    def margin_of(self, condition: Condition) -> Callable[[Array], Array]:
        """Return the function that gives an event's margin at raw rows."""
        # Where the emulator is all but exact, its deviation is round-off and no guide.
        tiny = np.finfo(float).tiny
        least = {j: 0.01 * self.plain.values(j).std() + tiny for j in condition.outputs}

        def margin(X: Array) -> Array:
            mean, std = self.surface.moments(X)
            floored = {j: np.hypot(std[:, j], least[j]) for j in least}
            return condition.margin({j: mean[:, j] for j in least}, floored)

        return margin

    def _probability(self, condition: Condition, share: float) -> Estimate:
        """Return that of an event that has roughly this share of the plain points, up to half."""
        model = self.surface.view.model
        outputs = condition.outputs
        if model is not None and model.recalibrates and model.never_varied[outputs].all():
            # All that is known is that no run has differed.
            n_runs = int(model.runs.present[:, outputs].sum(axis=0).min())
            return self._at_least_binomial(Estimate(0.0, 0.0, 0.0), n_runs)
        evaluator = self.plain
        if share < _RARE:
            evaluator = evaluator.at(self.population.around(self.margin_of(condition), self._rng()))
        happens = evaluator.indicator(condition)
        points = happens.points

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
