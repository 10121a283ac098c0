"""The distribution of an output whose inputs are uncertain, with the emulator's own uncertainty."""

from collections.abc import Callable
from copy import copy, deepcopy
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import check_coverage, is_number, random_source, require
from .._base.blas import serial_blas
from .._base.exceptions import listed
from .._base.typing import Array, Seed
from .._data.bounds import BoxBounds, checked_box
from .._data.inputs import InputSpace
from .._data.labels import names_in, position
from .._data.observation import for_each_output
from .._data.runs import check_unseen
from .._estimators.view import View
from .._exploring.estimates import Estimate
from .._exploring.events import Between
from .._exploring.figures import Figures
from .._exploring.goals import Event, condition_of
from .._exploring.populations import Distributed, Population, Tabulated
from .._exploring.surface import Surface
from .._parallel.progress import tracked

_LISTED = 8


def propagate(
    model: Any,
    bounds: BoxBounds | None = None,
    *,
    samples: ArrayLike | None = None,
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
    bounds : array-like of shape (n_features, 2) or mapping, default=None
        Each input's ``scipy.stats`` distribution, the (low, high) over which it is uniform, or its
        equally likely levels; or a mapping from names to those. The inputs are independent, unless
        this is :class:`~sklearn_kbe.design.Correlated` or a ``multivariate_normal``.
    samples : array-like of shape (n_samples, n_features), default=None
        A table of inputs in place of ``bounds``, such as a posterior or measured weather. A frame
        is matched by name, and may have other columns too. The intervals allow for the number of
        rows, which they take as independent draws.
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
    >>> model = emulate(lambda X: X[:, 0] + X[:, 1], bounds, n_runs=10)
    >>> round(propagate(model, bounds, random_state=0).std.value, 1)
    5.0
    """
    require((bounds is None) != (samples is None), "One of bounds and samples", "given", None)
    check_coverage(coverage)
    require(hasattr(model, "predict"), "model", "a fitted emulator", model)
    view = View.of(model)
    population: Population
    table = None
    if samples is None:
        population = Distributed(checked_box(bounds))
    else:
        population = _tabulated(view, samples)
        table = population.X
    surface = Surface(deepcopy(view.whole), population.box)
    surface.check_runs_cover(extrapolate, table)
    figures = Figures(surface, population, coverage, random_source(random_state).randint(2**31))
    figures.warn_if_outside()
    return Propagation(figures)


def _tabulated(view: View, samples: Any) -> Tabulated:
    """Check the argument ``samples``."""
    names = view.input_names
    if names and (columns := names_in(samples)):
        if lacking := [name for name in names if name not in columns]:
            raise ValueError(f"samples lacks the input(s) {listed(map(repr, lacking))}.")
        samples = samples[list(names)]
    expected = "a table with a column for each input, and at least two rows"
    count = getattr(view.whole, "n_features_in_", None)
    shape = np.shape(samples)
    require(
        len(shape) == 2 and shape[0] > 1 and count in (None, shape[1]), "samples", expected, shape
    )
    if view.model is None or view.steps:
        return Tabulated(*InputSpace.of_table(samples))
    categories = view.model.runs.categories
    X = check_unseen(samples, categories=categories)
    return Tabulated(InputSpace.spanning(X, samples).with_categories(categories), X)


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

    def __init__(self, _figures: Figures) -> None:
        self.coverage = _figures.coverage
        self.outputs = _figures.labels
        self._figures = _figures  # which selections of the outputs share
        self._columns = list(range(len(self.outputs)))

    @cached_property
    def mean(self) -> Estimate:
        """The output's mean."""
        return self._for_each(self._figures.mean)

    @cached_property
    def std(self) -> Estimate:
        """The output's standard deviation."""
        return self._for_each(self._figures.std)

    def quantile(self, q: float) -> Estimate:
        """Return the value below which the output lies with some probability.

        Parameters
        ----------
        q : float
            That probability, between 1e-10 and 1 - 1e-10. One beyond 0.05 or 0.95 takes some
            seconds for each output. Of any ``samples``, five must lie beyond it.

        Returns
        -------
        quantile : Estimate
            In the units of y.
        """
        least = self._figures.population.least_probability
        valid = is_number(q) and least <= q <= 1 - least
        require(valid, "q", f"one probability, between {least:.3g} and 1 - {least:.3g}", q)
        return self._for_each(partial(self._figures.quantile, float(q)))

    def probability(
        self,
        above: ArrayLike | None = None,
        below: ArrayLike | None = None,
        *,
        event: Event | None = None,
    ) -> Estimate:
        """Return the probability that the output passes a threshold, or lies between two.

        One under 0.05 takes some seconds for each output. The search gives up at 1e-10.

        Parameters
        ----------
        above, below : float, array-like of shape (n_outputs,) or mapping, default=None
            What the output is to be above, and below. Give either or both.
        event : Threshold, default=None
            An event in their place. It may join several outputs' thresholds with ``&`` and ``|``.

        Returns
        -------
        probability : Estimate
            For each output on its own, or else the one of the event.
        """
        surface = self._figures.surface
        has_ends = above is not None or below is not None
        if event is not None:
            require(not has_ends, "event", "None where above or below is given", event)
            sole = self._columns[0] if len(self._columns) == 1 else None
            with serial_blas():
                return self._figures.probability(condition_of(event, surface, sole))
        require(has_ends, "above or below", "given, or else an event", None)
        lows = self._thresholds("above", -np.inf if above is None else above)
        highs = self._thresholds("below", np.inf if below is None else below)
        expected = "less than below; for the two tails, add the probabilities of each"
        require((lows < highs).all(), "above", expected, above)
        ends = dict(zip(self._columns, zip(lows, highs, strict=True), strict=True))
        conditions = {j: Between.within(j, *ends[j], surface.view.limits) for j in ends}
        return self._for_each(lambda j: self._figures.probability(conditions[j]))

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
