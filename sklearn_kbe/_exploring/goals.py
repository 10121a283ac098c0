"""Goals: the questions that a study's runs can be spent on.

The paper's V-optimal design lowers the variance, averaged over the box. A goal changes only where
it is averaged: over the inputs at which its question is still open.
"""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, NamedTuple, NoReturn

import numpy as np
from scipy.special import ndtr

from .._base.arguments import is_integer, is_number, require
from .._base.exceptions import listed
from .._base.typing import Array
from .._data.labels import Labels, position
from .._data.limits import Limits
from .estimates import Estimate
from .events import AllOf, AnyOf, Between, Condition, Values
from .figures import Figures
from .focus import Focus, thinned
from .optima import Search
from .populations import population_of
from .surface import Surface

_COVERAGE = 0.95
_NODES = 640
_LEAST_NODES = 100


class Answer(NamedTuple):
    """A goal's answer as it stands, and the relative error that ``target_error`` judges."""

    estimate: Estimate
    error: float


class Goal(ABC):
    """A question about a simulator. It is asked of a model over a box, as a ``Surface``."""

    @abstractmethod
    def _check(self, labels: Labels) -> object:
        """Refuse it unless it fits some outputs."""

    @abstractmethod
    def _focus(self, surface: Surface, seed: int) -> Focus:
        """Return where it is still open."""

    @abstractmethod
    def _answer(self, surface: Surface, seed: int) -> Answer: ...

    @abstractmethod
    def _subject(self) -> str:
        """Say in words what the answer is."""


class Event(Goal):
    """That some outputs pass some thresholds. As a goal, it asks for its probability."""

    @abstractmethod
    def _condition(self, labels: Labels, limits: Limits | None, sole: int | None) -> Condition:
        """Return it in terms of some outputs. ``sole`` is the one that needs no name, if any."""

    def __and__(self, other: "Event") -> "Event":
        return _Both(self, other) if isinstance(other, Event) else NotImplemented

    def __or__(self, other: "Event") -> "Event":
        return _Either(self, other) if isinstance(other, Event) else NotImplemented

    def __bool__(self) -> NoReturn:
        raise TypeError("Combine events with & and |. 'and' and 'or' would keep only one of them.")

    def _check(self, labels: Labels) -> Condition:
        return self._condition(labels, None, _sole(labels))

    def _on(self, surface: Surface) -> Condition:
        return self._condition(surface.labels, surface.view.limits, _sole(surface.labels))

    def _focus(self, surface: Surface, seed: int) -> Focus:
        """Weigh the inputs' density by the chance of being on the wrong side of the event."""
        figures = Figures(surface, population_of(surface, seed), _COVERAGE, seed)
        condition = self._on(surface)
        for points in figures.points_by_cost(condition):
            mean, std, floored = figures.moments_for(condition)(points.X)
            chance = ndtr(-np.abs(condition.margin(mean, floored)))
            importance = points.weights * chance + 1e-150
            # These will do if so many of them count.
            if importance.sum() ** 2 >= _LEAST_NODES * importance @ importance:
                break
        rows = np.flatnonzero(surface.can_run(points.X))
        kept, chances = thinned(importance[rows], _NODES, np.random.RandomState(seed))
        rows = rows[kept]
        masses = importance[rows] / chances
        weights = {}
        for j, share in _shares_of_doubt(condition, mean, floored):
            own = np.maximum(std[j], 1e-6 * floored[j])[rows]
            weights[j] = share[rows] * _on_variances(masses / masses.sum(), own)
        return Focus(points.X[rows], weights)

    def _answer(self, surface: Surface, seed: int) -> Answer:
        figures = Figures(surface, population_of(surface, seed), _COVERAGE, seed)
        # A tail that lies beyond the runs is where the next batch goes.
        with warnings.catch_warnings(action="ignore"):
            value, low, high = estimate = figures.probability(self._on(surface))
        rarer = min(value, 1 - value)
        return Answer(estimate, max(high - value, value - low) / rarer if rarer > 0 else np.inf)

    def _subject(self) -> str:
        return f"The probability of {self!r}"


@dataclass(frozen=True, repr=False)
class Threshold(Event):
    """The event that an output is above a value, below one, or between two.

    Events combine with ``&`` for both and ``|`` for either. As a ``goal``, an event sends the runs
    to its edge, where the inputs are likely and the emulator cannot yet tell the two sides apart.

    Parameters
    ----------
    above, below : float, default=None
        What the output is to be above, and below. Give either or both.
    output : int or str, default=None
        Which output, by position or by name. None is the only one.

    See Also
    --------
    Minimum : The goal of finding an output's least value.
    sklearn_kbe.emulate : Design, run, fit and validate in one call.
    sklearn_kbe.analysis.propagate : Find an output's distribution.

    Examples
    --------
    >>> from sklearn_kbe.design import Threshold
    >>> Threshold(above=250, output="stress") | Threshold(below=-2, output="sag")
    (Threshold(above=250, output='stress') | Threshold(below=-2, output='sag'))
    """

    above: float | None = None
    below: float | None = None
    _: KW_ONLY
    output: int | str | None = None

    def __post_init__(self) -> None:
        require((self.above, self.below) != (None, None), "above or below", "given", None)
        for name, value in (("above", self.above), ("below", self.below)):
            require(value is None or is_number(value), name, "a finite number", value)
        expected = "less than below; for the two tails, join two events with |"
        low, high = self._ends
        require(low < high, "above", expected, self.above)
        _check_output(self.output)

    def __repr__(self) -> str:
        return _shown(self)

    @property
    def _ends(self) -> tuple[float, float]:
        low = -np.inf if self.above is None else float(self.above)
        return low, np.inf if self.below is None else float(self.below)

    def _condition(self, labels: Labels, limits: Limits | None, sole: int | None) -> Condition:
        return Between.within(_output_of(self, labels, sole), *self._ends, limits)


@dataclass(frozen=True, repr=False)
class _Pair(Event):
    first: Event
    second: Event
    _symbol: ClassVar[str]
    _kind: ClassVar[type[AllOf | AnyOf]]

    def __repr__(self) -> str:
        return f"({self.first!r} {self._symbol} {self.second!r})"

    def _condition(self, labels: Labels, limits: Limits | None, sole: int | None) -> Condition:
        events = (self.first, self.second)
        return self._kind(*(each._condition(labels, limits, sole) for each in events))


class _Both(_Pair):
    _symbol = "&"
    _kind = AllOf


class _Either(_Pair):
    _symbol = "|"
    _kind = AnyOf


@dataclass(frozen=True, repr=False)
class Extreme(Goal):
    """An output's best value, among the inputs at which an event holds."""

    output: int | str | None = None
    _: KW_ONLY
    subject_to: Event | None = None
    _sign: ClassVar[float]  # which makes the output a cost

    def __post_init__(self) -> None:
        _check_output(self.output)
        valid = self.subject_to is None or isinstance(self.subject_to, Event)
        expected = "None or an event, such as Threshold(below=1) & Threshold(above=0, output=1)"
        require(valid, "subject_to", expected, self.subject_to)

    def __repr__(self) -> str:
        return _shown(self)

    def _check(self, labels: Labels) -> int:
        if self.subject_to is not None:
            self.subject_to._check(labels)
        return _output_of(self, labels, _sole(labels))

    def _search(self, surface: Surface, seed: int) -> Search:
        constraint = None if self.subject_to is None else self.subject_to._on(surface)
        return Search(surface, self._check(surface.labels), self._sign, constraint, seed)

    def _focus(self, surface: Surface, seed: int) -> Focus:
        """Weigh each input by its chance of being feasible and the best."""
        search = self._search(surface, seed)
        X = search.contest.X
        masses = search.chances_of_being_best()
        mean, std = search.moments(X)
        weights = {search.output: _on_variances(masses, std[search.output])}
        if search.constraint is not None:
            doubt = 2 * ndtr(-np.abs(search.constraint.margin(mean, std)))
            for j, share in _shares_of_doubt(search.constraint, mean, std):
                variance = np.maximum(std[j], 0.1 * masses @ std[j]) ** 2
                weights[j] = weights.get(j, 0) + masses * doubt * share / variance
        return Focus(X, weights)

    def _answer(self, surface: Surface, seed: int) -> Answer:
        search = self._search(surface, seed)
        if not search.is_feasible:
            return Answer(Estimate(np.nan, np.nan, np.nan), np.inf)
        value, low, high = search.value(_COVERAGE)
        gain = search.possible_gain(_COVERAGE)
        spread = surface.view.fitted("model").spreads[search.output]
        error = max(gain, high - value, value - low) / spread
        # The interval is for the best value anywhere, and not only for that at the best input.
        further = value - self._sign * gain
        return Answer(Estimate(value, min(low, further), max(high, further)), error)

    def _subject(self) -> str:
        return f"The answer to {self!r}"


class Minimum(Extreme):
    """The goal of finding where an output is least.

    As a ``goal``, it sends the runs to the inputs that may yet turn out to be the best.

    Parameters
    ----------
    output : int or str, default=None
        Which output, by position or by name. None is the only one.
    subject_to : Threshold, default=None
        An event that must hold, such as a limit on another output. Join several with ``&``.

    See Also
    --------
    Maximum : The goal of finding an output's greatest value.
    sklearn_kbe.analysis.optimum : Find the best input.

    Examples
    --------
    >>> from sklearn_kbe.design import Minimum, Threshold
    >>> Minimum("mass", subject_to=Threshold(below=250, output="stress"))
    Minimum(output='mass', subject_to=Threshold(below=250, output='stress'))
    """

    _sign = 1.0


class Maximum(Extreme):
    """The goal of finding where an output is greatest.

    Parameters
    ----------
    output : int or str, default=None
        As for :class:`Minimum`.
    subject_to : Threshold, default=None
        As for :class:`Minimum`.

    See Also
    --------
    Minimum : The goal of finding an output's least value.
    sklearn_kbe.analysis.optimum : Find the best input.

    Examples
    --------
    >>> from sklearn_kbe.design import Maximum
    >>> Maximum("yield")
    Maximum(output='yield')
    """

    _sign = -1.0


@dataclass(frozen=True)
class Question:
    """A user's goal, as the designs, the studies and the analyses ask it."""

    goal: Goal

    @classmethod
    def of(cls, goal: Any) -> "Question | None":
        """Check the argument ``goal``."""
        expected = "None, a Threshold, a Minimum or a Maximum"
        require(goal is None or isinstance(goal, Goal), "goal", expected, goal)
        return None if goal is None else cls(goal)

    def __str__(self) -> str:
        return self.goal._subject()

    def check(self, labels: Labels) -> None:
        self.goal._check(labels)

    def focus(self, surface: Surface, seed: int) -> Focus:
        return self.goal._focus(surface, seed)

    def answer(self, surface: Surface, seed: int) -> Answer:
        return self.goal._answer(surface, seed)


def condition_of(event: Any, surface: Surface, sole: int | None) -> Condition:
    """Check the argument ``event``. ``sole`` is the output that needs no name, if any."""
    require(isinstance(event, Event), "event", "a Threshold, or several joined by & and |", event)
    return event._condition(surface.labels, surface.view.limits, sole)


def search_for(goal: Any, surface: Surface, seed: int) -> Search:
    """Check the argument ``goal`` of ``optimum``."""
    require(isinstance(goal, Extreme), "goal", "a Minimum() or a Maximum()", goal)
    return goal._search(surface, seed)


def _on_variances(masses: Array, std: Array) -> Array:
    """Return the weights on some variances that lower the mean deviation, as a share of itself."""
    typical = masses @ std
    return masses / (typical * np.maximum(std, 0.1 * typical))


def _shares_of_doubt(
    condition: Condition, mean: Values, std: Values
) -> Iterator[tuple[int, Array]]:
    """Yield each output of an event, with its share of the doubt at each point, (m,)."""
    doubts = dict.fromkeys(condition.outputs, 1e-300)
    for part in condition.parts:
        doubts[part.output] += ndtr(-np.abs(part.margin(mean, std)))
    total = sum(doubts.values())
    for j, doubt in doubts.items():
        yield j, np.divide(doubt, total)


def _sole(labels: Labels) -> int | None:
    return 0 if len(labels) == 1 else None


def _check_output(output: Any) -> None:
    valid = output is None or isinstance(output, str) or is_integer(output)
    require(valid, "output", "None, or one output's name or position", output)


def _output_of(goal: Threshold | Extreme, labels: Labels, sole: int | None) -> int:
    if goal.output is not None:
        return position(labels, goal.output, repr(goal))
    if sole is None:
        raise ValueError(f"{goal!r} needs an output, since there are {listed(map(repr, labels))}.")
    return sole


def _shown(goal: Goal) -> str:
    given = {name: value for name, value in vars(goal).items() if value is not None}
    plain = {name: getattr(value, "item", lambda v=value: v)() for name, value in given.items()}
    return f"{type(goal).__name__}({', '.join(f'{k}={v!r}' for k, v in plain.items())})"
