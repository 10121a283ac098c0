"""The best input of a model, and the others that may yet turn out to be better."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import differential_evolution
from scipy.special import ndtr

from .._base.typing import Array
from .._data.allowed import allowed_points
from .._data.inputs import InputSpace
from .._data.spread import are_new, spread
from .._parallel.progress import progress
from .estimates import Estimate
from .events import Condition, Values
from .surface import Surface

_TRIED = 8192
_POPULATION = 64
_GENERATIONS = 300
# An input counts as feasible if it is predicted to be so by this many standard deviations.
_SURELY = 2.0
_CONTENDERS = 768
_CENTRES = 8
_DRAWS = 400


class Contest(NamedTuple):
    """Some inputs that may be the best, the first of which is predicted to be, and draws there."""

    X: Array  # (m, d)
    costs: Array  # (m, draws)
    is_feasible: Array  # (m, draws)


@dataclass(frozen=True)
class Search:
    """For the least *cost*, which is one output times a ``sign``, where any constraint holds."""

    surface: Surface
    output: int
    sign: float
    constraint: Condition | None
    seed: int

    @cached_property
    def best(self) -> Array:
        """The raw row, (d,). If none is surely feasible, it is the one that is most nearly so."""
        return self._rows(self._best[None])[0]

    @property
    def is_feasible(self) -> bool:
        """Whether that is predicted to be."""
        return bool(self._judged(self.best[None])[2][0] < 0)

    @property
    def chance_feasible(self) -> float:
        if not self.surface.has_draws or self.constraint is None:
            return float(self.is_feasible)
        draws = self.surface.draws(self.best[None], 10 * _DRAWS, self.seed)
        return float(self.constraint.holds(draws.together(self.constraint.outputs)).mean())

    def value(self, coverage: float) -> Estimate:
        """Return the output at the best input, with its interval."""
        value = float(self.surface.predict(self.best[None])[0, self.output])
        if not self.surface.has_draws:
            return Estimate(value, np.nan, np.nan)
        draws = self.surface.draws(self.best[None], 10 * _DRAWS, self.seed).of(self.output)
        low, high = np.quantile(draws, [(1 - coverage) / 2, (1 + coverage) / 2]).tolist()
        return Estimate(value, min(low, value), max(high, value))

    @cached_property
    def contest(self) -> Contest:
        """Those with some hope, from all over the box, and at all distances from the best few."""
        rng = np.random.default_rng(self.seed)
        hopeful = self._tried[self._hopes(self._tried).argsort()[:_CONTENDERS]]
        leading = hopeful[: _CONTENDERS // 8]
        centres = leading[spread(leading, min(_CENTRES, len(leading)), self._best[None])]
        centres = np.vstack([np.tile(self._best, (len(centres), 1)), centres])
        near = np.resize(centres, (_TRIED, centres.shape[1]))
        near += rng.normal(size=near.shape) * 10 ** rng.uniform(-3.3, -0.5, (_TRIED, 1))
        near = near.clip(0, 1)
        near = near[self.surface.can_run(self._rows(near))]
        # Taken by hope alone, they would all lie beside the best.
        near = near[(self._hopes(near) + rng.logistic(size=len(near))).argsort()[:_CONTENDERS]]

        unit = np.vstack([self._best, near[: 2 * _CONTENDERS // 3], hopeful[: _CONTENDERS // 3]])
        X = self._rows(unit)
        X = X[are_new(X, X[:0])]
        outputs = sorted({self.output, *(self.constraint.outputs if self.constraint else ())})
        draws = self.surface.draws(X, _DRAWS, self.seed).together(outputs)
        costs = self.sign * draws[self.output]
        if self.constraint is None:
            return Contest(X, costs, np.ones(costs.shape, dtype=bool))
        return Contest(X, costs, self.constraint.holds(draws))

    def possible_gain(self, coverage: float) -> float:
        """Return by how much another feasible input may truly be better than the best."""
        if not self.surface.has_draws:
            return np.nan
        _, costs, is_feasible = self.contest
        gains = costs[0] - np.where(is_feasible, costs, np.inf).min(axis=0)
        return float(np.quantile(gains.clip(min=0), coverage))

    def chances_of_being_best(self) -> Array:
        """Return each contender's, (m,). In a draw with none feasible, the likeliest ones count."""
        X, costs, is_feasible = self.contest
        has_winner = np.asarray(is_feasible.any(axis=0))
        winners = np.where(is_feasible, costs, np.inf).argmin(axis=0)[has_winner]
        _, _, margin = self._judged(X)
        likelihood = ndtr(margin.min() - margin)
        chances = np.bincount(winners, minlength=len(X)) / len(has_winner)
        return chances + (1 - has_winner.mean()) * likelihood / likelihood.sum()

    @cached_property
    def _tried(self) -> Array:
        """Points all over the unit cube, and the runs."""
        box = self._box

        def accepts(unit: Array) -> Array:
            return self.surface.can_run(self._rows(unit))

        unit = allowed_points(accepts, len(box), _TRIED, self.seed, least=_POPULATION)
        runs = box.to_unit(self.surface.runs).clip(0, 1)
        return np.vstack([unit, runs[accepts(runs)]])

    @cached_property
    def _best(self) -> Array:
        # Evolution needs no slopes, and so takes levels, whole numbers and any constraint alike.
        costs, _, _ = self._judged(self._rows(self._tried))
        worst, width = costs.max(), np.ptp(costs) or 1.0

        def loss(unit: Array) -> Array:
            X = self._rows(unit.T)
            losses = np.full(len(X), 1e6)
            if (can_run := self.surface.can_run(X)).any():
                costs, _, margin = self._judged(X[can_run])
                penalty = 1e3 + np.arcsinh(margin + _SURELY)
                losses[can_run] = np.where(margin > -_SURELY, penalty, (costs - worst) / width)
            return losses

        start = self._tried[loss(self._tried.T).argsort()[:_POPULATION]]
        cube = [(0, 1)] * start.shape[1]
        options = {"maxiter": _GENERATIONS, "tol": 0, "atol": 1e-9, "polish": False}
        with progress("Searching for the optimum") as advance:

            def after_generation(intermediate_result: object) -> None:
                advance()

            result = differential_evolution(
                loss,
                cube,
                init=start,
                vectorized=True,
                updating="deferred",
                seed=self.seed,
                callback=after_generation,
                **options,
            )
        return result.x

    def _hopes(self, unit: Array) -> Array:
        """Return by how many deviations each point is from being both feasible and the best."""
        costs, std, margin = self._judged(self._rows(unit))
        (best,), (best_std,), (best_margin,) = self._judged(self.best[None])
        if best_margin > 0:
            return margin
        behind = (costs - best) / np.hypot(std, best_std)
        return np.maximum(behind, margin)

    def _judged(self, X: Array) -> tuple[Array, Array, Array]:
        """Return the cost, its deviation and the constraint's margin, each (m,)."""
        mean, std = self.moments(X)
        margin = np.full(len(X), -1e30)
        if self.constraint is not None:
            margin = self.constraint.margin(mean, std)
        return self.sign * mean[self.output], std[self.output], margin

    def moments(self, X: Array) -> tuple[Values, Values]:
        """Return the prediction and its standard deviation, by output."""
        mean, std = self.surface.moments(X)
        # At a run or on a boundary there is none but round-off.
        std = np.maximum(std, 1e-13 * np.abs(mean) + 1e-150)
        return dict(enumerate(mean.T)), dict(enumerate(std.T))

    def _rows(self, unit: Array) -> Array:
        return self._box.from_unit(unit)

    @cached_property
    def _box(self) -> InputSpace:
        # The best input need not be a likely one.
        return self.surface.box.for_design()
