"""The distribution of an output whose inputs are uncertain, with the emulator's own uncertainty."""

from collections.abc import Callable
from copy import copy, deepcopy
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import ndtr

from .._base.arguments import check_coverage, is_number, random_source, require
from .._base.blas import serial_blas
from .._base.exceptions import warn
from .._base.typing import Array, Seed
from .._data.inputs import BoxBounds, InputSpace
from .._data.labels import position
from .._data.observation import for_each_output
from .._estimators.view import View
from .._parallel.progress import tracked
from ._draws import Draws
from ._region import Region
from ._surface import Surface
from ._tails import SETS, Sample, weighted_quantile

# Turns some functions' values (n, functions) and the points' weights (n,) into (functions,).
Statistic: TypeAlias = Callable[[Array, Array], Array]

# Draws are joint, and so at fewer points. They give only the change from the prediction's figure.
_DRAWN_POINTS = 1024
_DRAWS = 400
# An event with less probability than this gets a sample of its own.
_RARE = 0.05
_LEAST_PROBABILITY = 1e-10
# A rare event is sought where the prediction is within each of these deviations of it.
_DEVIATIONS = (3.0, 1.0, 0.0)
# The shares of the inputs' probability, and of an event's, that may lie outside the runs.
_OUTSIDE = 0.05
_EVENT_OUTSIDE = 0.5
# An output's tails are heavy if this share of the points has the next share of its variance.
_FURTHEST = 1e-3
_HEAVY = 0.1
_LISTED = 8
# So many outputs keep their values at a sample, at 260 kB each.
_KEPT = 1000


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


class _Evaluated(NamedTuple):
    """One output at a sample's points."""

    sample: Sample
    values: Array  # (sets, n): the prediction
    draws: Array | None  # (drawn points, draws): at the first points of the first set


@dataclass
class _Evaluator:
    """A model at a sample's points. Its outputs share one prediction, and one set of draws."""

    surface: Surface
    sample: Sample
    seed: int
    n_kept: int
    _values: dict[int, Array] = field(default_factory=dict)

    def __call__(self, j: int) -> _Evaluated:
        draws = self._draws.of(j) if self.surface.has_draws else None
        return _Evaluated(self.sample, self.values(j), draws)

    def __reduce__(self) -> tuple[Any, ...]:
        # What is kept is large, and can be worked out again.
        return type(self), (self.surface, self.sample, self.seed, self.n_kept)

    def values(self, j: int) -> Array:
        """Return one output's prediction, (sets, n)."""
        if j not in self._values:
            first = j - j % self.n_kept
            kept = range(first, min(first + self.n_kept, self.surface.n_outputs))
            self._values.clear()
            values = np.empty((len(kept), *self.sample.weights.shape))
            for i, normals in enumerate(tracked("Sampling the inputs", self.sample.normals)):
                values[:, i] = self.surface.predict(ndtr(normals))[:, kept].T
            self._values.update(zip(kept, values, strict=True))
        return self._values[j]

    @cached_property
    def _draws(self) -> Draws:
        return self.surface.draws(ndtr(self.sample.normals[0, :_DRAWN_POINTS]), _DRAWS, self.seed)


def propagate(
    model: Any,
    bounds: BoxBounds,
    *,
    coverage: float = 0.95,
    extrapolate: bool = False,
    random_state: Seed = None,
) -> "Propagation":
    """Return the distribution of each output, given those of the inputs.

    A warning says if much of the inputs' probability lies outside the emulator's runs. The output
    of a stochastic simulator is its mean, with no noise.

    Parameters
    ----------
    model : estimator
        A fitted emulator. It may end a pipeline, be frozen or be the result of a search. It is
        copied, so refitting it changes nothing here.
    bounds : array-like of shape (n_features, 2) or mapping
        Each input's ``scipy.stats`` distribution, or the (low, high) over which it is
        uniform, or a mapping from names to those. Inputs are independent.
    coverage : float, default=0.95
        The probability that an interval holds its figure, between 0 and 1.
    extrapolate : bool, default=False
        As for :func:`sobol_indices`.
    random_state : int, Generator, RandomState or None, default=None
        The source of the points and of the draws.

    Returns
    -------
    propagation : Propagation
        It gives the mean, the standard deviation, quantiles and probabilities.

    See Also
    --------
    Propagation : The result.
    sobol_indices : Find which inputs matter.
    sklearn_kbe.plotting.PropagationDisplay : A picture of the distribution.

    Examples
    --------
    >>> from scipy.stats import norm
    >>> from sklearn_kbe import emulate
    >>> from sklearn_kbe.analysis import propagate
    >>> bounds = [norm(0, 3), norm(0, 4)]
    >>> model = emulate(lambda X: X[:, 0] + X[:, 1], bounds, [], 10)
    >>> round(propagate(model, bounds, random_state=0).std.value, 1)
    5.0
    """
    box = InputSpace.of_bounds(bounds)
    check_coverage(coverage)
    require(hasattr(model, "predict"), "model", "a fitted emulator", model)
    surface = Surface(deepcopy(View.of(model).whole), box)
    surface.check_runs_cover(extrapolate)
    return Propagation(surface, coverage, random_source(random_state).randint(2**31))


class Propagation:
    """What :func:`propagate` returns. ``print`` gives a table.

    Each figure is an :class:`Estimate`, and asking for it again gives the same. With several
    outputs its entries are arrays, and ``propagation[output]`` picks one by name or position.

    Attributes
    ----------
    outputs : tuple of str or int
        The outputs' names or positions.
    coverage : float
        The probability with which an interval is to hold its figure.

    See Also
    --------
    propagate : Find an output's distribution.
    sklearn_kbe.plotting.PropagationDisplay : A picture of the distribution.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kbe import KnownBoundaryGPRegressor
    >>> from sklearn_kbe.analysis import propagate
    >>> X = np.linspace(0, 1, 8)[:, None]
    >>> model = KnownBoundaryGPRegressor().fit(X, X[:, 0] ** 2)
    >>> round(propagate(model, [(0, 1)], random_state=0).probability(below=0.25).value, 2)
    0.5
    """

    def __init__(self, _surface: Surface, _coverage: float, _seed: int) -> None:
        self.coverage = _coverage
        self._surface = surface = _surface
        self._seed = _seed
        sample = Sample.plain(len(surface.box), self._rng())
        # Most figures use this, and selections of the outputs share it.
        self._plain = _Evaluator(surface, sample, _seed, _KEPT)
        self._labels = self.outputs = surface.view.labels(surface.n_outputs)
        self._columns = list(range(surface.n_outputs))
        share, inputs = surface.outside(ndtr(sample.normals[0]), sample.weights[0])
        if share > _OUTSIDE:
            warn(
                f"{share:.0%} of the inputs' probability lies outside the runs, along the input(s) "
                f"{inputs}. The prediction there is extrapolated. Add runs from a design of these "
                "bounds."
            )

    @cached_property
    def mean(self) -> Estimate:
        """The output's mean."""
        return self._for_each(lambda j: self._estimate(self._for_moments(j), _mean))

    @cached_property
    def std(self) -> Estimate:
        """The output's standard deviation."""
        return self._for_each(
            lambda j: self._estimate(self._for_moments(j), _std, is_positive=True)
        )

    def quantile(self, q: float) -> Estimate:
        """Return the value below which the output lies with some probability.

        Parameters
        ----------
        q : float
            That probability, between 1e-10 and 1 - 1e-10. One beyond 0.05 or 0.95 takes some
            seconds for each output.

        Returns
        -------
        quantile : Estimate
            In the units of y.
        """
        valid = is_number(q) and _LEAST_PROBABILITY <= q <= 1 - _LEAST_PROBABILITY
        require(valid, "q", "one probability, between 1e-10 and 1 - 1e-10", q)
        return self._for_each(partial(self._quantile, float(q)))

    def probability(
        self, above: ArrayLike | None = None, below: ArrayLike | None = None
    ) -> Estimate:
        """Return the probability that the output passes a threshold, or lies between two.

        One under 0.05 takes some seconds for each output. The search gives up at 1e-10.

        Parameters
        ----------
        above, below : float, array-like of shape (n_outputs,) or mapping, default=None
            What the output is to be above, and below. Give either or both.

        Returns
        -------
        probability : Estimate
            For each output on its own.
        """
        require(above is not None or below is not None, "above or below", "given", None)
        lows = self._thresholds("above", -np.inf if above is None else above)
        highs = self._thresholds("below", np.inf if below is None else below)
        expected = "less than below; for the two tails, add the probabilities of each"
        require((lows < highs).all(), "above", expected, above)
        ends = dict(zip(self._columns, zip(lows, highs, strict=True), strict=True))
        return self._for_each(lambda j: self._probability(*ends[j], j))

    def __getitem__(self, output: int | str) -> Self:
        i = position(self.outputs, output, "The index")
        one = copy(self)
        one.outputs = (self.outputs[i],)
        one._columns = [self._columns[i]]
        for name in ("mean", "std"):
            vars(one).pop(name, None)
        return one

    def __repr__(self) -> str:
        k = len(self.outputs)
        shown = np.unique(np.linspace(0, k - 1, min(k, _LISTED)).round().astype(int)).tolist()
        lines = [f"{len(shown)} of {k} output(s), with {100 * self.coverage:g}% intervals"]
        lines.append(f"{'output':<14}  {'mean':<34}  standard deviation")
        for one in (self[i] if k > 1 else self for i in shown):
            cells = ["{:.4g} ({:.4g} to {:.4g})".format(*each) for each in (one.mean, one.std)]
            lines.append(f"{one.outputs[0]!s:<14.14}  {cells[0]:<34}  {cells[1]}")
        return "\n".join(lines)

    def _sampled(self, j: int) -> Array:
        """Return an output's prediction at one set of the plain points."""
        return self._plain.values(j)[0]

    def _for_moments(self, j: int) -> _Evaluated:
        """Return an output at the plain points, or at some that reach further if its tails do."""
        values = self._plain.values(j).ravel()
        squares = np.sort((values - values.mean()) ** 2)
        is_heavy = squares[-int(_FURTHEST * len(squares)) :].sum() > _HEAVY * squares.sum()
        return self._stretched(j) if is_heavy and self._stretched else self._plain(j)

    @cached_property
    def _stretched(self) -> _Evaluator | None:
        distributions = self._surface.box.distributions
        if endless := [i for i, each in distributions.items() if each.is_open]:
            sample = self._plain.sample.stretched(endless)
            return _Evaluator(self._surface, sample, self._seed, _KEPT)
        return None

    def _evaluated(self, sample: Sample, j: int) -> _Evaluated:
        return _Evaluator(self._surface, sample, self._seed, n_kept=1)(j)

    def _rng(self) -> np.random.RandomState:
        return np.random.RandomState(self._seed)

    def _thresholds(self, name: str, given: Any) -> Array:
        k = len(self.outputs)
        values = for_each_output(given, self.outputs, name)
        valid = values.shape in ((1,), (k,)) and not np.isnan(values).any()
        require(valid, name, f"a number, or {k}: one an output", given)
        return np.resize(values, k)

    def _for_each(self, estimate: Callable[[int], Estimate]) -> Estimate:
        with serial_blas():
            found = [estimate(j) for j in tracked("Propagating", self._columns)]
        return found[0] if len(found) == 1 else Estimate(*np.transpose(found))

    def _quantile(self, q: float, j: int) -> Estimate:
        statistic = partial(weighted_quantile, share=q)
        if min(q, 1 - q) >= _RARE:
            return self._estimate(self._plain(j), statistic)
        sign = np.sign(0.5 - q)

        def score(unit: Array, _: float) -> Array:
            return sign * self._surface.predict(unit)[:, j]

        rng = self._rng()
        cube = Region.cube(len(self._surface.box), rng)
        beyond = cube.narrowed(score, -np.inf, rng, least_share=min(q, 1 - q), is_tail=True)
        regions = self._around(lambda y: sign * y - beyond.threshold, j, rng)
        return self._estimate(self._evaluated(Sample.around([*regions, beyond], rng), j), statistic)

    def _probability(self, low: float, high: float, j: int) -> Estimate:
        def margin(y: Array) -> Array:
            """Return how far values are from the event, which is negative inside it."""
            return np.maximum(low - y, y - high)

        share = float(np.mean(margin(self._sampled(j)) < 0))
        model = self._surface.view.model
        if model is not None and model.recalibrates and model.never_varied[j]:
            # All that is known is that no run has differed: Clopper and Pearson's interval.
            doubt = 1 - ((1 - self.coverage) / 2) ** (1 / int(model.runs.present[:, j].sum()))
            return Estimate(0.0, 0.0, doubt) if share < 0.5 else Estimate(1.0, 1 - doubt, 1.0)
        if share <= 0.5:
            return self._event(margin, np.less, share, j)
        # A probability near one is found from the rare event that is its complement.
        value, least, most = self._event(lambda y: -margin(y), np.less_equal, 1 - share, j)
        return Estimate(1 - value, 1 - most, 1 - least)

    def _event(
        self, margin: Callable[[Array], Array], compare: np.ufunc, share: float, j: int
    ) -> Estimate:
        """Return the probability that a margin is under zero, which is roughly this share."""
        if share < _RARE:
            rng = self._rng()
            evaluated = self._evaluated(Sample.around(self._around(margin, j, rng), rng), j)
        else:
            evaluated = self._plain(j)
        sample = evaluated.sample

        def statistic(values: Array, weights: Array) -> Array:
            return weights @ compare(margin(values), 0)

        happens = compare(margin(evaluated.values[0]), 0)
        outside, inputs = self._surface.outside(
            ndtr(sample.normals[0]), sample.weights[0] * happens
        )
        if outside > _EVENT_OUTSIDE:
            warn(
                f"For output {self._labels[j]!r}, {outside:.0%} of this tail lies outside the "
                f"runs, along the input(s) {inputs}, so its probability rests on extrapolation. "
                "Add runs there."
            )
        estimate = self._estimate(evaluated, statistic, is_positive=True)
        return Estimate(*np.minimum(estimate, 1).tolist())

    def _around(
        self, margin: Callable[[Array], Array], j: int, rng: np.random.RandomState
    ) -> list[Region]:
        """Return nested regions: from where a draw might have a negative margin, to where it is."""
        # Where the emulator is all but exact, its deviation is round-off and no guide.
        least_std = 0.01 * self._sampled(j).std() + np.finfo(float).tiny

        def score(unit: Array, _: float) -> Array:
            mean, std = self._surface.moments(unit)
            with np.errstate(over="ignore"):
                return margin(mean[:, j]) / np.hypot(std[:, j], least_std)

        region = Region.cube(len(self._surface.box), rng)
        regions = []
        for deviations in _DEVIATIONS:
            region = region.narrowed(
                score, deviations, rng, least_share=_LEAST_PROBABILITY, is_tail=True
            )
            regions.append(region)
            if region.threshold > deviations:
                break
        return regions

    def _estimate(
        self, evaluated: _Evaluated, statistic: Statistic, is_positive: bool = False
    ) -> Estimate:
        """Return a statistic of the prediction, and an interval from those of the draws."""
        sample, values, draws = evaluated
        values = values[:, :, None]
        (value,) = statistic(values.reshape(-1, 1), sample.weights.ravel() / SETS)
        if draws is None:
            return Estimate(float(value), np.nan, np.nan)

        weights = sample.weights[0, :_DRAWN_POINTS] * sample.weights.shape[1] / _DRAWN_POINTS
        own, *drawn = statistic(np.hstack([values[0, :_DRAWN_POINTS], draws]), weights)
        # So few points err alike for the prediction and the draws, so only the change counts.
        is_relative = is_positive and own > 0
        figures = np.multiply(drawn, value / own) if is_relative else np.add(drawn, value - own)
        by_set = list(map(statistic, values, sample.weights))
        figures += self._rng().standard_t(SETS - 1, _DRAWS) * stats.sem(by_set)
        low, high = np.quantile(figures, [(1 - self.coverage) / 2, (1 + self.coverage) / 2])
        # Any error adds to a spread and to a tail, so the draws may all lie to one side.
        low = min(max(low, 0) if is_positive else low, value)
        return Estimate(float(value), float(low), float(max(high, value)))


def _mean(values: Array, weights: Array) -> Array:
    return np.average(values, axis=0, weights=weights)


def _std(values: Array, weights: Array) -> Array:
    return np.sqrt(_mean((values - _mean(values, weights)) ** 2, weights))
