"""History matching from a simulator: run, fit, check, rule out, and again."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .._base.arguments import check_count
from .._base.exceptions import warn
from .._base.typing import Array, Seed
from .._data.allowed import Allowed
from .._data.bounds import BoxBounds
from .._data.labels import Labels
from .._estimators.approximation import Approximation
from .._estimators.view import View
from .._known.boundaries import AnyBoundary, check_boundaries
from .._running.campaign import study_source
from .._studies.preparing import prepared
from .._studies.study import Study
from .._validation.left_out import compare_left_out
from ._match import HistoryMatch

# An input is *good* if the simulator's own implausibility is below this share of the cutoff.
_GOOD = 2 / 3
# The check allows for the worst of this many errors, though it sees far fewer.
_RARITY = 500
# Factors on a standard deviation: one that is worth a warning, and one that leaves it no meaning.
_NOTABLE = 10
_HOPELESS = 40
# An error is ignored if it would do no harm at so many times its size.
_MARGIN = 10
_USUAL_CUTOFF = 3.0
_LEAST_RUNS = 3
_MOST_WARNINGS = 3


def history_match(
    simulator: Callable[[Any], Any],
    bounds: BoxBounds,
    boundaries: Sequence[AnyBoundary],
    observed: ArrayLike | Mapping[Any, float],
    observation_variance: ArrayLike | Mapping[Any, float] = 0.0,
    discrepancy_variance: ArrayLike | Mapping[Any, float] = 0.0,
    *,
    n_runs: int,
    approximations: Sequence[Approximation | Callable[[Any], Any]] = (),
    allowed: Allowed = None,
    n_waves: int = 3,
    cutoff: float = 3.0,
    nth_largest: int = 1,
    joint: bool | None = None,
    gradients: bool = False,
    replicates: int = 1,
    estimator: Any = None,
    random_state: Seed = 0,
    **run_options: Any,
) -> HistoryMatch:
    """Find the inputs at which a simulator might match an observation, in waves of runs.

    Each wave's runs lie in what is left, away from any region where runs have failed. Its emulator
    is fitted to all the runs so far. It is checked on left-out runs, and its variance is widened
    until errors like theirs would not rule out good inputs. ``print(match)`` gives every such
    factor. A warning gives any above 10 standard deviations, and above 40 the output is set aside
    in that wave.

    Parameters
    ----------
    simulator : callable or ExternalSimulator
        As for :func:`~sklearn_kbe.run_simulator`.
    bounds : array-like of shape (n_features, 2) or mapping
        As for :func:`~sklearn_kbe.emulate`.
    boundaries : sequence of Boundary or ObliqueBoundary
        Where the simulator is known. It may be empty.
    observed : float, array-like of shape (n_outputs,) or mapping
        As for :class:`HistoryMatch`.
    observation_variance : float, array-like or mapping, default=0
        As for :class:`HistoryMatch`.
    discrepancy_variance : float, array-like or mapping, default=0
        As for :class:`HistoryMatch`. Include the variance of a stochastic simulator's runs, if the
        real system is like one of them.
    n_runs : int
        The number of points in each wave. With fewer than ten runs for each input, the check may
        not see where the emulator fails, so the default's error bars are widened further.
    approximations : sequence of Approximation or callable, default=()
        Cheap functions that are roughly right, for the estimator.
    allowed : callable, default=None
        Which inputs can be run, as for :func:`~sklearn_kbe.emulate`. The others are ruled out.
    n_waves : int, default=3
        The number of waves. They stop early if nothing is left, or nothing that has not been run.
    cutoff : float, default=3
        The largest implausibility that is kept.
    nth_largest : int, default=1
        Which of the outputs' implausibilities counts.
    joint : bool or None, default=None
        Whether to judge the outputs together, as for :class:`HistoryMatch`.
    gradients : bool, default=False
        Whether the simulator returns gradients too, as for :func:`~sklearn_kbe.emulate`.
    replicates : int, default=1
        How often each point is run.
    estimator : KnownBoundaryGPRegressor or KnownBoundaryEnsemble, default=None
        What to fit. It is cloned, and given ``boundaries``. None is the default regressor.
    random_state : int, Generator, RandomState or None, default=0
        The source of the designs. It is fixed so that a second call finds a cache's runs.
    **run_options
        As for :func:`~sklearn_kbe.emulate`. With a ``cache``, a call with more waves goes on where
        the last one ended, and the first wave serves any other observation too.

    Returns
    -------
    match : HistoryMatch
        Its runs are ``X_`` and ``y_``, and those that failed are ``X_failed_``. Any error, or
        Ctrl-C, has the finished runs as ``X`` and ``y``.

    See Also
    --------
    HistoryMatch : The match itself, for runs that are made elsewhere.
    sklearn_kbe.emulate : Design, run, fit and validate in one call.
    calibrate : Find the inputs that explain some measurements.

    Examples
    --------
    >>> from sklearn_kbe import simulators
    >>> from sklearn_kbe.analysis import history_match
    >>> toy = simulators.load_toy()
    >>> match = history_match(toy, toy.bounds, toy.boundaries, 0.5, 0.02**2, n_runs=10, n_waves=2)
    >>> match.X_.shape
    (20, 2)
    """
    rng = study_source(simulator, random_state)
    seed = deepcopy(rng).randint(2**31)
    variances = (observation_variance, discrepancy_variance)
    options: dict[str, Any] = {"cutoff": cutoff, "nth_largest": nth_largest, "joint": joint}
    match = HistoryMatch(
        bounds, observed, *variances, **options, allowed=allowed, random_state=seed
    )
    boundaries = check_boundaries(boundaries)
    sizes = [check_count("n_runs", n_runs, _LEAST_RUNS)] * check_count("n_waves", n_waves)
    replicates = check_count("replicates", replicates)
    run_options["gradients"] = gradients
    study = Study(simulator, match._box, boundaries, seed, run_options, allowed)
    study.campaign.label_checks.append(lambda labels: _check_observed(match, labels))
    # The check can only allow for errors at the faces if some runs are there.
    model, X = prepared(
        estimator,
        bounds,
        boundaries,
        sizes,
        replicates,
        rng,
        latin=True,
        approximations=approximations,
        allowed=allowed,
        gradients=gradients,
    )

    with study.expecting(sum(sizes) * replicates):
        study.run(study.planned(n_runs, X.copy), replicates, model)
        while True:
            study.fit(model)
            match.add_wave(model, inflation=_inflation(match, model))
            if len(match.models_) == n_waves or not match.remaining_:
                break
            X = match._design(n_runs, [study.campaign.X])
            X = study.planned(n_runs, X.copy, _purpose(match, joint))
            if not len(X):
                break
            study.run(X, replicates, model)
    X, y = study.finished(study.rows)
    vars(match).update(X_=match._box.present(X), y_=study.campaign.present(y))
    vars(match).update(X_failed_=match._box.present(study.failed()))
    return match


def _check_observed(match: HistoryMatch, labels: Labels) -> None:
    """Refuse a simulator that lacks an observed output, which no later wave could bring."""
    observation = match._observation
    slots, _ = observation.paired(labels)
    unpaired = np.setdiff1d(np.flatnonzero(observation.present), slots)
    if lacking := [observation.keys[slot] for slot in unpaired]:
        raise ValueError(f"observed has {lacking}, but the simulator's outputs are {list(labels)}.")


def _purpose(match: HistoryMatch, joint: bool | None) -> str:
    """Describe what is sought, so that a cache keeps the designs of different matches apart."""
    observation = match._observation
    numbers = [*observation.values, *observation.variances, match._cutoff, match._nth_largest]
    # It is the argument that counts, so that a study finds its designs whatever the default.
    if joint:
        # With the sum of each row's covariances, which is enough to tell them apart.
        numbers += [0] if observation.off_diagonal is None else [*observation.off_diagonal.sum(0)]
    return repr((observation.keys, [f"{number:.9e}" for number in numbers]))


def _inflation(match: HistoryMatch, model: Any) -> Array:
    """Return the factor that each observed output's variance needs, and warn of large ones."""
    view = View.of(model)
    fitted = view.fitted("estimator")
    left_out = compare_left_out(fitted, view.n_jobs, n_folds=5)
    # Few runs may all miss where the emulator fails, so the cutoff must be as rare for Student's t.
    least = 1.0
    if fitted.error_dof < np.inf:
        least = stats.t.isf(stats.norm.sf(_USUAL_CUTOFF), fitted.error_dof) / _USUAL_CUTOFF
    # An error where an earlier wave has ruled out can do no harm.
    inside = match.implausibility(model.X_train_) <= match._cutoff
    factors = np.ones(len(match._observation))
    remarks = []
    slots, columns = match._observation.paired(left_out.labels)
    for slot, j in zip(slots, columns, strict=True):
        rows = inside & left_out.present[:, j] & (left_out.standardized[:, j] != 0)
        errors = np.abs(left_out.mean - left_out.truth)[rows, j]
        variance = match._observation.variances[slot]
        factor = _widening(errors, left_out.std[rows, j], variance, match._cutoff)
        subject = f"In wave {len(match.models_) + 1}, output {left_out.labels[j]!r}"
        if (inside & left_out.present[:, j]).sum() < _LEAST_RUNS:
            factor = np.inf
            remarks.append(
                f"{subject} is set aside: too few runs in what is left have it for a check."
            )
        elif factor > _NOTABLE:
            factor = np.inf if factor > _HOPELESS else factor
            widened = f"has its standard deviation multiplied by {factor:.3g}"
            remarks.append(
                f"{subject} {'is set aside' if factor == np.inf else widened}: its emulator misses "
                "left-out runs by enough to rule out inputs that the simulator accepts."
            )
        factors[slot] = max(factor, least)
    if len(remarks) > _MOST_WARNINGS:
        remarks = [f"{remarks[0]} So it is with {len(remarks) - 1} more; see inflations_."]
    for remark in remarks:
        warn(remark)

    usual = [slot for slot in slots if factors[slot] <= _NOTABLE]
    if match._joint and usual:
        # Factors that differ from point to point would make the errors that are allowed for jagged.
        factors[usual] = np.median(factors[usual])
    return factors**2


def _widening(errors: Array, std: Array, variance: float, cutoff: float) -> float:
    """Return the least factor on the deviations with which no error rules out a good input."""
    # The worst of n errors grows as the cube root of n, in tails like Student's t with 3 degrees
    # of freedom. What is ruled out is lost for good, while what is spared waits only a wave.
    worst = errors * max(_RARITY / (len(errors) + 1), 1) ** (1 / 3)
    matters = _MARGIN * worst > (1 - _GOOD) * cutoff * np.sqrt(variance)
    with np.errstate(divide="ignore"):
        standardized = (worst[matters] / std[matters]).max(initial=0)
    # So many deviations may recur where the deviation is larger. This factor allows for any size.
    return max(float(standardized / (cutoff * np.sqrt(1 - _GOOD**2))), 1)
