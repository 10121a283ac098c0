"""A history match: the waves' emulators, and the inputs that they have not ruled out."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress
from textwrap import fill
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc, ndtr

from .._base.arguments import check_count, is_number, random_source, require
from .._base.blas import serial_blas
from .._base.exceptions import listed, warn
from .._base.typing import Array, Seed
from .._data.allowed import Allowed, check_allowed, is_allowed
from .._data.bounds import BoxBounds, checked_box
from .._data.extrapolation import allowing_extrapolation
from .._data.failures import Failures
from .._data.labels import Labels
from .._data.observation import Observation, for_each_output
from .._data.spread import are_new, spread
from .._estimators.view import View
from .._exploring.region import Region
from .._state.format import State
from .._state.saved import Saved
from .._validation.gaps import Gaps, is_joint

_CANDIDATES = 2000
_LISTED = 4
# Fewer of a region's points than this cannot show the shape of its part.
_LEAST_SAFE = 20
# A greater chance of ruling out the true input is worth a warning.
_OFTEN = 0.05
_PROBES = 4096


@dataclass(frozen=True)
class Wave:
    """An emulator. Its outputs ``columns`` are those at ``slots`` of the observation."""

    model: Any
    slots: list[int]
    columns: list[int]
    inflation: Array  # (k,), in the observation's order; inf where an output is not judged

    @cached_property
    def view(self) -> View:
        return View.of(self.model)

    @cached_property
    def failures(self) -> Failures | None:
        """What the runs show that failed, or that lack an output which is matched."""
        return self.view.failures_of(self.columns)


def _about_inflation(labels: Labels, factors: Array) -> list[str]:
    """Return a line for each output whose deviation has a factor, or a summary if they are many."""
    changed = np.flatnonzero(factors != 1)
    lines = []
    if len(changed) <= _LISTED:
        for j in changed:
            widened = f"has its standard deviation multiplied by {factors[j]:.3g}"
            lines.append(
                f"  Output {labels[j]!r} {'is set aside' if factors[j] == np.inf else widened}."
            )
        return lines
    finite = factors[(factors != 1) & (factors < np.inf)]
    if len(finite):
        lines.append(
            f"  {len(finite)} outputs have their standard deviations multiplied by "
            f"{finite.min():.3g} to {finite.max():.3g}; see inflations_."
        )
    if len(finite) < len(changed):
        lines.append(f"  {len(changed) - len(finite)} output(s) are set aside.")
    return lines


class HistoryMatch(Saved):
    """The inputs at which a simulator might match an observation, narrowed wave by wave.

    An input is ruled out if its *implausibility*, the gap between its prediction and the
    observation in standard deviations, is above ``cutoff`` in any wave. A match can be saved.

    Parameters
    ----------
    bounds : array-like of shape (n_features, 2) or mapping
        The (low, high) of each input, or a mapping from names to them. A distribution may stand
        for a pair: "uniform" and "share" then follow it. If it lacks an end, the search stops at
        four standard deviations, or the same quantiles. ``(v, v)`` holds an input fixed, and a list
        of texts is a category. :class:`~sklearn_kbe.design.Correlated` inputs may stand for it all.
    observed : float, array-like of shape (n_outputs,) or mapping
        What was measured in the real system. A dict or a Series is matched to the outputs by
        name, and may leave out those that were not measured. A dict may have positions instead.
        An output that is NaN is left out too.
    observation_variance : float, array-like or mapping, default=0
        The variance of each measurement's error, or their covariance matrix.
    discrepancy_variance : float, array-like or mapping, default=0
        The same for the gap between the simulator's mean and the real system.
    cutoff : float, default=3
        The largest implausibility that is kept.
    nth_largest : int, default=1
        Which of the outputs' implausibilities counts: 1 is the largest, and 2 forgives one output.
    joint : bool or None, default=None
        Whether to judge the outputs together, as a curve or a field needs. The implausibility is
        then their Mahalanobis distance, given as the number of standard deviations that is as rare
        for one normal. So ``cutoff`` means the same for any number of outputs. Without it, only
        the diagonal of a covariance matrix counts. None is True for four observed outputs or more,
        unless ``nth_largest`` is above 1.
    allowed : callable, default=None
        Gets a batch of rows, and returns True for each that can be run. The others are ruled out
        from the start.
    random_state : int, Generator, RandomState or None, default=None
        The source of the samples and designs.

    Attributes
    ----------
    remaining_ : float
        The estimated share of the box that is left. It is zero if nothing was found.
    remaining_by_wave_ : list of float
        The same after each wave.
    models_ : list of estimators
        Each wave's emulator, as it was when it was added.
    inflations_ : ndarray of shape (n_waves, n_observed)
        The factors on the emulators' variances, with inf for an output that a wave sets aside.
    X_, y_ : ndarrays or data frames
        All the runs, where :func:`history_match` made them.
    X_failed_ : ndarray or data frame
        The inputs of those of its runs that failed.

    See Also
    --------
    history_match : Run the waves of a match.
    sklearn_kbe.diagnostics.implausibility : The gap to an observation, in standard deviations.
    sklearn_kbe.plotting.HistoryMatchDisplay : A picture of a match.

    Examples
    --------
    >>> from sklearn_kbe import emulate, simulators
    >>> from sklearn_kbe.analysis import HistoryMatch
    >>> toy = simulators.load_toy()
    >>> match = HistoryMatch(toy.bounds, 0.5, 0.02**2, random_state=0)
    >>> match.add_wave(emulate(toy, toy.bounds, toy.boundaries, 10)).design(5).shape
    (5, 2)
    >>> match.remaining_ < 0.5
    True
    """

    def __init__(
        self,
        bounds: BoxBounds,
        observed: ArrayLike | Mapping[Any, float],
        observation_variance: ArrayLike | Mapping[Any, float] = 0.0,
        discrepancy_variance: ArrayLike | Mapping[Any, float] = 0.0,
        *,
        cutoff: float = 3.0,
        nth_largest: int = 1,
        joint: bool | None = None,
        allowed: Allowed = None,
        random_state: Seed = None,
    ) -> None:
        arguments = (bounds, observed, observation_variance, discrepancy_variance)
        self._begin(arguments, cutoff, nth_largest, joint, allowed, random_state)
        if allowed is not None:
            self._region = Region.where(self._is_allowed, len(self._box), self._cutoff, self._rng)
        self._warn_of_many_outputs()

    def _begin(
        self,
        arguments: tuple[Any, ...],
        cutoff: float,
        nth_largest: int,
        joint: bool | None,
        allowed: Allowed,
        random_state: Seed,
    ) -> None:
        # Copies, since what is ruled out must not change with the caller's objects.
        self._arguments = deepcopy(arguments)
        self._box = checked_box(self._arguments[0])
        self._observation = Observation.of(*self._arguments[1:])
        require(is_number(cutoff) and cutoff > 0, "cutoff", "a positive number", cutoff)
        k = len(self._observation)
        n_observed = self._observation.present.sum()
        self._cutoff = float(cutoff)
        self._nth_largest = check_count("nth_largest", nth_largest)
        self._joint = is_joint(joint, nth_largest, n_observed)
        self._allowed = check_allowed(allowed)
        self._rng = np.random.RandomState(random_source(random_state).randint(2**31))
        self._region = Region.cube(len(self._box), self._rng)
        self._waves: list[Wave] = []
        self._labels: Labels = self._observation.keys or tuple(range(k))
        self._blame: str | None = None
        self.remaining_by_wave_: list[float] = []

    @property
    def remaining_(self) -> float:
        return self.remaining_by_wave_[-1] if self._waves else self._region.share

    @property
    def models_(self) -> list[Any]:
        return [wave.model for wave in self._waves]

    @property
    def inflations_(self) -> Array:
        return np.reshape([wave.inflation for wave in self._waves], (-1, len(self._labels)))

    def add_wave(self, model: Any, *, inflation: ArrayLike | Mapping[Any, float] = 1.0) -> Self:
        """Rule out more inputs. If none is left, a warning says which outputs are to blame.

        Parameters
        ----------
        model : estimator
            Anything with ``predict(X, return_std=True)``. It is copied, so refitting it changes
            nothing here. It is asked only about inputs in the box. Where the outputs have names,
            it may have only some of those that were observed.
        inflation : float, array-like or mapping, default=1
            A factor on the model's variance, or one for each observed output. inf sets an output
            aside in this wave.

        Returns
        -------
        self : HistoryMatch
            The match. If this fails, it stays as it was.
        """
        self._check_left()
        wave = self._wave_of(model, inflation)
        waves = [*self._waves, wave]
        with serial_blas():
            region = self._region.narrowed(partial(self._score, waves), self._cutoff, self._rng)
        self._waves = waves
        self._region = region
        if not self._observation.keys:
            self._labels = wave.view.labels(len(self._labels))
        if region.threshold <= self._cutoff:
            self.remaining_by_wave_.append(region.share)
        else:
            self.remaining_by_wave_.append(0.0)
            self._blame = self._blamed()
            warn(self._blame)
        return self

    def implausibility(self, X: ArrayLike) -> Array:
        """Return each output's largest implausibility over the waves, then the nth largest.

        With ``joint``, it is the largest joint implausibility over the waves.

        Parameters
        ----------
        X : array-like of shape (n_points, n_features)
            Inputs in the box.

        Returns
        -------
        scores : ndarray of shape (n_points,)
            Those above the cutoff are ruled out. Before any wave they are zero. They are infinite
            where an input is not allowed.
        """
        rows = self._box.rows(X)
        scores = self._counted(self._implausibilities(self._waves, rows))
        return np.where(is_allowed(self._allowed, self._box, rows), scores, np.inf)

    def sample(self, n: int) -> Any:
        """Return distinct inputs that are uniform over what is left. Each call gives new ones.

        They keep away from any region in which the last wave's emulator has had runs fail, or
        lack an output that is matched.

        Parameters
        ----------
        n : int
            The number of points.

        Returns
        -------
        X : ndarray or data frame of shape (n, n_features)
            A data frame where ``bounds`` is a mapping.
        """
        unit = self._runnable(check_count("n", n))
        return self._box.present(self._box.from_unit(unit))

    def design(self, n: int) -> Any:
        """Return the next wave's runs: in what is left, apart, and away from the emulators' runs.

        Parameters
        ----------
        n : int
            The number of points.

        Returns
        -------
        X : ndarray or data frame of shape (n, n_features)
            A data frame where ``bounds`` is a mapping. It has fewer rows if the inputs are whole
            numbers, and what is left has no more points that have not been run.
        """
        runs = [getattr(wave.view.whole, "X_train_", ()) for wave in self._waves]
        tables = [np.asarray(X) for X in runs if np.shape(X)[1:] == (len(self._box),)]
        taken = [self._box.coded(X[self._box.categories.has_levels_of(X)]) for X in tables]
        return self._box.present(self._design(check_count("n", n), taken))

    def __repr__(self) -> str:
        return (
            f"<HistoryMatch of {len(self._waves)} wave(s): {self.remaining_:.3g} of the box left>"
        )

    def __str__(self) -> str:
        whole = "the whole box" if self._allowed is None else "all that is allowed"
        lines = [] if self._waves else [f"No waves yet: {whole} is left."]
        for i, (wave, share) in enumerate(zip(self._waves, self.remaining_by_wave_, strict=True)):
            lines.append(f"After wave {i + 1}, {100 * share:.3g}% of the box is left.")
            lines += _about_inflation(self._labels, np.sqrt(wave.inflation))
        if failures := self._failures():
            lines.append(fill(str(failures), 88))
            if failures.has_region and self.remaining_:
                share = failures.is_inside(self._labelled(self._region.points)).mean()
                lines.append(f"{share:.0%} of what is left lies there, and samples keep away.")
        return "\n".join([*lines, self._blame] if self._blame else lines)

    def _state(self) -> State:
        bounds, observed, observation_variance, discrepancy_variance = self._arguments
        waves = [
            {
                "model": wave.model,
                "slots": wave.slots,
                "columns": wave.columns,
                "inflation": wave.inflation,
            }
            for wave in self._waves
        ]
        return {
            "bounds": bounds,
            "observed": observed,
            "observation_variance": observation_variance,
            "discrepancy_variance": discrepancy_variance,
            "cutoff": self._cutoff,
            "nth_largest": self._nth_largest,
            "joint": self._joint,
            "allowed": self._allowed,
            "allowed_probes": None if self._allowed is None else self._allowed_probes(),
            "waves": waves,
            "region": {
                "normals": self._region.normals,
                "scores": self._region.scores,
                "threshold": self._region.threshold,
                "share": self._region.share,
            },
            "labels": self._labels,
            "blame": self._blame,
            "random_state": self._rng.get_state(),
            "attributes": {name: value for name, value in vars(self).items() if name[0] != "_"},
        }

    def _restore(self, state: State) -> None:
        names = ("bounds", "observed", "observation_variance", "discrepancy_variance")
        arguments = tuple(state[name] for name in names)
        self._begin(
            arguments, state["cutoff"], state["nth_largest"], state["joint"], state["allowed"], 0
        )
        for wave in state["waves"]:
            self._waves.append(
                Wave(wave["model"], wave["slots"], wave["columns"], wave["inflation"])
            )
        region = state["region"]
        self._region = Region(
            region["normals"], region["scores"], region["threshold"], region["share"]
        )
        self._labels = state["labels"]
        self._blame = state["blame"]
        self._rng.set_state(state["random_state"])
        vars(self).update(deepcopy(state["attributes"]))
        self._check_allowed_is_same(state["allowed_probes"])

    def _allowed_probes(self) -> Array:
        """Return what ``allowed`` says of some fixed points, by which to know it again."""
        return self._is_allowed(np.random.RandomState(0).random_sample((_PROBES, len(self._box))))

    def _check_allowed_is_same(self, probes: Array | None) -> None:
        is_same = probes is None or (probes == self._allowed_probes()).all()
        if not (is_same and self._is_allowed(self._region.points).all()):
            raise ValueError("allowed is not the function that the match was made with.")

    def _warn_of_many_outputs(self) -> None:
        """Warn if the observation's errors alone would often rule out the true input."""
        observation = self._observation
        k = np.count_nonzero(observation.variances[observation.present])
        if self._joint or k <= self._nth_largest:
            return
        for_one = 2 * ndtr(-self._cutoff)
        chance = bdtrc(self._nth_largest - 1, k, for_one)
        # Whoever sets a cutoff that is too low even for one output means to.
        if for_one < _OFTEN < chance:
            warn(
                f"With {k} outputs, some will be {self._cutoff:g} standard deviations off by "
                f"chance, so the true input is ruled out up to {chance:.0%} of the time. Leave "
                "out joint and nth_largest to judge the outputs together, or raise cutoff."
            )

    def _wave_of(self, model: Any, inflation: Any) -> Wave:
        expected = "an emulator with predict(X, return_std=True)"
        require(hasattr(model, "predict"), "model", expected, model)
        model = deepcopy(model)
        view = View.of(model)
        X = self._box.from_unit(self._region.points[:2])
        view.check_levels(self._box)
        if not self._waves:
            # A later wave's runs are meant to lie in a small part of the box.
            view.warn_of_far_bounds(self._box, self._ends_of_allowed())
        count = self._moments(view, X)[0].shape[1]
        slots, columns = self._observation.paired(view.labels(count))
        k = len(self._labels)
        given = for_each_output(inflation, self._labels, "inflation")
        valid = given.shape in ((1,), (k,)) and (given > 0).all()
        require(valid, "inflation", f"a positive number, or {k}: one an output", inflation)
        return Wave(model, slots, columns, np.where(np.isin(range(k), slots), given, np.inf))

    def _ends_of_allowed(self) -> Array | None:
        if self._allowed is None:
            return None
        X = self._box.from_unit(self._region.points)
        return np.array([X.min(axis=0), X.max(axis=0)])

    def _implausibilities(self, waves: list[Wave], X: Array, each: bool = False) -> Array:
        """Return each output's largest implausibility over some waves, (m, k).

        A joint match has only one, (m, 1), unless ``each`` is asked for.
        """
        together = self._joint and not each
        largest = np.zeros((len(X), 1 if together else len(self._observation)))
        for wave in waves if len(X) else ():
            is_judged = wave.inflation[wave.slots] < np.inf
            slots = list(compress(wave.slots, is_judged))
            columns = list(compress(wave.columns, is_judged))
            mean, variance = self._moments(wave.view, X)
            factors = np.ones(mean.shape[1])
            factors[columns] = wave.inflation[slots]
            model = wave.view.model
            gaps = Gaps.of(mean, variance * factors, model, self._observation, slots, columns)
            if together:
                largest = np.maximum(largest, gaps.joint_implausibility()[:, None])
            else:
                largest[:, slots] = np.maximum(largest[:, slots], gaps.each_implausibility())
        return largest

    def _moments(self, view: View, X: Array) -> tuple[Array, Array]:
        with allowing_extrapolation():
            return view.moments(view.present(self._box, X))

    def _counted(self, scores: Array) -> Array:
        return np.sort(scores, axis=1)[:, -self._nth_largest]

    def _score(self, waves: list[Wave], unit: Array, threshold: float) -> Array:
        """Return the implausibility, or inf above a threshold or where earlier waves rule out."""
        X = self._box.from_unit(unit)
        latest = self._implausibilities(waves[-1:], X)
        earlier = np.zeros(latest.shape)
        alive = (self._counted(latest) <= threshold) & self._is_allowed(unit)
        # The later a wave, the more it rules out, and the others need not be asked about that.
        for wave in waves[-2::-1]:
            earlier[alive] = np.maximum(earlier[alive], self._implausibilities([wave], X[alive]))
            alive &= self._counted(earlier) <= self._cutoff
        return np.where(alive, self._counted(np.maximum(latest, earlier)), np.inf)

    def _sample(self, n: int, rng: np.random.RandomState) -> Array:
        self._check_left()
        with serial_blas():
            return self._region.sample(partial(self._score, self._waves), n, rng)

    def _runnable(self, n: int) -> Array:
        """Return a sample that keeps away from where runs fail, unless too little else is left."""
        failures = self._failures()
        if failures is None or not failures.has_region:
            return self._sample(n, self._rng)
        self._check_left()
        region = self._region
        is_safe = failures.is_safe(self._labelled(region.points))
        if is_safe.sum() < _LEAST_SAFE:
            warn("What is left lies in or beside the region where runs fail, so these may too.")
            return self._sample(n, self._rng)

        def score(unit: Array, threshold: float) -> Array:
            scores = self._score(self._waves, unit, threshold)
            return np.where(failures.is_safe(self._labelled(unit)), scores, np.inf)

        region = replace(region, normals=region.normals[is_safe], scores=region.scores[is_safe])
        with serial_blas():
            return region.sample(score, n, self._rng)

    def _labelled(self, unit: Array) -> Array:
        return self._box.labelled(self._box.from_unit(unit))

    def _failures(self) -> Failures | None:
        return self._waves[-1].failures if self._waves else None

    def _is_allowed(self, unit: Array) -> Array:
        if self._allowed is None:
            return np.ones(len(unit), dtype=bool)
        return is_allowed(self._allowed, self._box, self._box.from_unit(unit))

    def _design(self, n: int, taken: list[Array]) -> Array:
        """Return up to n new points of what is left, given tables of the runs so far."""
        runs = np.vstack([np.empty((0, len(self._box))), *taken])
        candidates = self._runnable(max(_CANDIDATES, 10 * n))
        candidates = candidates[are_new(self._box.from_unit(candidates), runs)]
        if len(candidates) > n:
            box = self._box
            rows = spread(box.spaced(box.snapped(candidates)), n, box.spaced(box.to_unit(runs)))
            candidates = candidates[rows]
        return self._box.from_unit(candidates)

    def _check_left(self) -> None:
        if self._blame is not None:
            raise ValueError(self._blame)

    def _blamed(self) -> str:
        """Name the outputs that keep the least implausibility from falling any further."""
        X = self._box.from_unit(self._region.points[self._region.scores.argsort()[:200]])
        least = self._counted(self._implausibilities(self._waves, X))
        scores = self._implausibilities(self._waves, X, each=True)
        binding = np.median(scores, axis=0) >= max(0.9 * np.median(least), self._cutoff)
        names = [repr(self._labels[j]) for j in np.flatnonzero(binding)]
        blamed = (
            f"The outputs {listed(names or map(repr, self._labels))} cannot be matched together"
        )
        if len(names) == 1:
            blamed = f"Output {names[0]} cannot be matched"
        if len(self._waves) > 1:
            blamed += " in what the earlier waves left"
        return (
            f"No input is left after wave {len(self._waves)}. {blamed}: the least implausibility "
            f"found is {least[0]:.3g}, at {self._box.labelled(X[0]).tolist()}, and the cutoff is "
            f"{self._cutoff:g}. Check the observation, the bounds, and that the variances allow "
            "for all the errors."
        )
