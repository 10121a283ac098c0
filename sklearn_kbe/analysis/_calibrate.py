"""From measurements to the posterior of the unknown inputs."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import check_coverage, random_source, require
from .._base.blas import serial_blas
from .._base.blocks import BATCH_ENTRIES, row_blocks
from .._base.exceptions import listed
from .._base.typing import Array, Seed
from .._data.allowed import Allowed, check_allowed, is_allowed
from .._data.bounds import BoxBounds, checked_box
from .._data.inputs import InputSpace
from .._data.observation import Observation
from .._estimators.view import View
from .._exploring.posterior_sample import posterior_sample
from .._exploring.region import Region
from .._exploring.surface import Surface
from .._validation.emulator_errors import EmulatorErrors, Experiments
from .._validation.gaps import Gaps
from ._calibration import Calibration
from ._match import HistoryMatch, Wave
from ._measurements import Conditions, Measurements

_SAMPLES = 2000
# No input explains the data if all are so many deviations from them, taken together.
_CUTOFF = 3.0
# The errors' correlation between the experiments is a mean over the best few of so many inputs.
_TRIED = 512
_BEST = 16


def calibrate(
    model: Any,
    bounds: BoxBounds | None = None,
    observed: ArrayLike | Mapping[Any, Any] | None = None,
    observation_variance: ArrayLike | Mapping[Any, Any] = 0.0,
    discrepancy_variance: ArrayLike | Mapping[Any, Any] = 0.0,
    *,
    conditions: Any = None,
    allowed: Allowed = None,
    coverage: float = 0.95,
    extrapolate: bool = False,
    random_state: Seed = None,
) -> Calibration:
    """Return the posterior of the unknown inputs, given measurements of the real system.

    The likelihood is that of :func:`log_likelihood`, so it allows for the emulator's own error.
    That error is much the same in experiments whose conditions are near, and then counts once.

    Parameters
    ----------
    model : estimator or HistoryMatch
        A fitted emulator, which is copied. Of a match, each output's last emulator serves, with
        its wave's inflation. Unless they are given here, a match supplies ``bounds``, ``allowed``,
        and ``observed`` with its variances.
    bounds : array-like of shape (n_unknown, 2) or mapping
        The prior of the unknown inputs, as for :class:`HistoryMatch`.
    observed : float, array-like or mapping
        As for :class:`HistoryMatch`. With ``conditions``, it has a row for each experiment and a
        column for each output that was measured. NaN marks a missing measurement.
    observation_variance : float, array-like or mapping, default=0
        The variance of each measurement's error. With ``conditions``, it is one number, or one for
        each output, each experiment or each measurement. It may also be the covariance matrix of
        all the measurements, taken row by row.
    discrepancy_variance : float, array-like or mapping, default=0
        The same for the gap between the simulator's mean and the real system.
    conditions : data frame or mapping, default=None
        A row for each experiment, and a column for each input that the experimenter set, by name
        or position. ``bounds`` then has only the other inputs.
    allowed : callable, default=None
        Gets a batch of the unknown inputs, and returns True for each that the prior allows.
    coverage : float, default=0.95
        The probability that an interval holds its figure, between 0 and 1.
    extrapolate : bool, default=False
        As for :func:`sobol_indices`, which here judges the posterior.
    random_state : int, Generator, RandomState or None, default=None
        The source of the samples.

    Returns
    -------
    calibration : Calibration
        It has the posterior's ``samples``, and can ``predict``.

    Raises
    ------
    ValueError
        If no input explains the measurements. It names the one that is missed most.
    RuntimeError
        If the sampler does not converge.

    See Also
    --------
    Calibration : The result.
    history_match : Run the waves of a match.
    sklearn_kbe.plotting.CalibrationDisplay : A picture of the posterior and of the fit.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kbe import emulate
    >>> from sklearn_kbe.analysis import calibrate
    >>> bounds = {"rate": (0, 1), "time": (0, 3)}
    >>> model = emulate(lambda X: np.exp(-X["rate"] * X["time"]), bounds, n_runs=20)
    >>> options = {"conditions": {"time": [1, 2]}, "random_state": 0}
    >>> result = calibrate(model, {"rate": (0, 1)}, [0.67, 0.45], 0.01**2, **options)
    >>> round(float(result.samples["rate"].mean()), 2)
    0.4
    """
    check_coverage(coverage)
    rng = np.random.RandomState(random_source(random_state).randint(2**31))
    variances: dict[str, Any] = {
        "observation_variance": observation_variance,
        "discrepancy_variance": discrepancy_variance,
    }
    sources = [_Source(model, {})]
    if isinstance(model, HistoryMatch):
        require(model.models_, "model", "a match that has a wave", model)
        sources = [_Source.of(wave) for wave in model._waves[::-1]]
        if conditions is None:
            bounds = model._box if bounds is None else bounds
            allowed = allowed or model._allowed
        if observed is None:
            model._check_left()
            is_bare = not any(np.any(each) for each in variances.values())
            require(is_bare, "observed", "given with its variances", observed)
            observed, *own = model._arguments[1:]
            variances = dict(zip(variances, own, strict=True))
    require(hasattr(sources[0].model, "predict"), "model", "a fitted emulator or a match", model)
    require(bounds is not None and observed is not None, "bounds and observed", "given", None)
    prior = checked_box(bounds)
    allowed = check_allowed(allowed)

    set_up = Conditions.of(View.of(sources[0].model), prior, conditions)
    terms = _terms(sources, set_up, conditions, observed, variances)
    can_be = partial(is_allowed, allowed, prior)
    start = Region.cube(len(prior), rng)
    if allowed is not None:
        start = Region.where(lambda unit: can_be(prior.from_unit(unit)), len(prior), np.inf, rng)

    def log_likelihood(unit: Array) -> Array:
        X = prior.from_unit(unit)
        logs = np.full(len(X), -np.inf)
        if (inside := can_be(X)).any():
            logs[inside] = sum(term.log_density(X[inside]) for term in terms)
        return logs

    with serial_blas():
        if conditions is not None:
            tried = prior.from_unit(start.points[:_TRIED])
            terms = [term.correlated_near(tried) for term in terms]
        unit, has_converged = posterior_sample(log_likelihood, start, _SAMPLES, rng)
        X = prior.from_unit(unit)
        for term in terms:
            term.check_explained(X, prior)
        if not has_converged:
            raise RuntimeError(
                "The sampler has not converged: the likelihood keeps rising in an ever smaller "
                "part of the bounds. Give each measurement an observation_variance that is above "
                "zero, and no smaller than its real error."
            )
        first = terms[0]
        first.surface.check_runs_cover(extrapolate, set_up.with_unknown(X[:256]))
    first.surface.view.warn_of_far_bounds(set_up.whole)
    share = first.emulators_share(X)
    seed = rng.randint(2**31)
    return Calibration(first.surface, prior, set_up, first.measurements, X, share, coverage, seed)


class _Source(NamedTuple):
    """An emulator, and any factors on its outputs' variances."""

    model: Any
    inflations: dict[int, float]

    @classmethod
    def of(cls, wave: Wave) -> "_Source":
        return cls(wave.model, dict(zip(wave.columns, wave.inflation[wave.slots], strict=True)))


@dataclass(frozen=True)
class _Term:
    """The likelihood of those measurements that one emulator predicts."""

    surface: Surface
    set_up: Conditions
    measurements: Measurements
    errors: EmulatorErrors
    inflations: Array  # for each measurement

    def gaps(self, X: Array) -> Gaps:
        """Return those at some values of the unknown inputs."""
        own = self.measurements
        mean, std = (
            each.reshape(len(X), len(self.set_up), -1)[:, own.experiments, own.columns]
            for each in self.surface.mean_and_std(self.set_up.with_unknown(X))
        )
        return Gaps.between(mean, self.inflations * std**2, own.observation, own.slots, self.errors)

    def log_density(self, X: Array) -> Array:
        density = np.empty(len(X))
        for rows in row_blocks(len(X), len(self.set_up) * self.surface.n_outputs, BATCH_ENTRIES):
            own = None
            if self.errors.redundancy:
                own = self.surface.own_rows(self.set_up.with_unknown(X[rows]))
                if self.errors.experiments is not None:
                    own = own.reshape(-1, len(self.set_up), own.shape[1])
            density[rows] = self.gaps(X[rows]).log_density(own)
        return density

    def correlated_near(self, tried: Array) -> "_Term":
        """Return it with its errors' correlation between the experiments, at the likeliest inputs.

        That changes little from one input to the next, and would take far longer to find at each.
        """
        n = len(self.set_up)
        squares = np.square(self.gaps(tried).each_implausibility()).sum(axis=1)
        best = tried[squares.argsort()[: max(_BEST * 100 // max(n, 100), 1)]]
        outputs = np.unique(self.measurements.columns)
        outputs = outputs[np.unique(np.linspace(0, len(outputs) - 1, 4).astype(int))].tolist()
        rows = (self.set_up.with_unknown(each[None]) for each in best)
        between = np.mean([self.surface.correlation(each, outputs) for each in rows], axis=0)
        # Behind a pipeline's steps, it is not known which of the model's own inputs are unknown.
        view = self.surface.view
        unknown = self.set_up.unknown
        if view.steps and view.model is not None:
            unknown = list(range(len(view.model.problem.inputs)))
        experiments = Experiments(self.measurements.experiments, between, unknown)
        errors = EmulatorErrors(view.model, self.measurements.columns, experiments)
        return replace(self, errors=errors)

    def check_explained(self, X: Array, prior: InputSpace) -> None:
        """Refuse measurements that even the best of a posterior's samples is far from."""
        X = X[:_TRIED]
        gaps = self.gaps(X)
        scores = gaps.joint_implausibility()
        best = scores.argmin()
        if scores[best] <= _CUTOFF:
            return
        own = self.measurements
        g = gaps.each_implausibility()[best].argmax()
        which = f"output {self.surface.labels[own.columns[g]]!r}"
        if len(self.set_up) > 1:
            which += f" in row {own.experiments[g]} of the conditions"
        raise ValueError(
            f"No input explains the measurements. The best, {prior.labelled(X[best]).tolist()}, "
            f"misses them as badly as {scores[best]:.3g} standard deviations. The worst is "
            f"{which}: {own.values[g]:.4g} was measured, and "
            f"{own.values[g] + gaps.values[best, g]:.4g} is predicted, give or take "
            f"{gaps.std[best, g]:.2g}. Check the data, their units and the bounds. If the "
            "simulator is only roughly right, allow for that in discrepancy_variance."
        )

    def emulators_share(self, X: Array) -> float:
        """Return that of the variance in a typical measurement's gap."""
        gaps = self.gaps(X[:_TRIED])
        return float(np.median(gaps.emulator_variance / (gaps.std**2 + 1e-300)))


def _terms(
    sources: list[_Source],
    set_up: Conditions,
    conditions: Any,
    observed: Any,
    variances: dict[str, Any],
) -> list[_Term]:
    """Give each measurement to the first of some emulators that has its output, and is trusted."""
    terms = []
    taken: list[int] = []
    for model, by_output in sources:
        surface = Surface(deepcopy(View.of(model).whole), set_up.whole)
        labels = surface.labels
        if conditions is None:
            own = Measurements.of_one(Observation.of(observed, labels=labels, **variances), labels)
        else:
            own = Measurements.of_several(conditions, len(set_up), labels, observed, variances)
        observation = own.observation
        inflations = np.array([by_output.get(j, 1.0) for j in own.columns])
        is_kept = ~np.isin(own.slots, taken) & (inflations < np.inf)
        if own := own.selected(is_kept):
            errors = EmulatorErrors(surface.view.model, own.columns)
            terms.append(_Term(surface, set_up, own, errors, inflations[is_kept]))
            taken += own.slots
        lacking = np.setdiff1d(np.flatnonzero(observation.present), taken).tolist()
        if not lacking:
            return terms
    names = listed(repr(observation.keys[slot]) if observation.keys else slot for slot in lacking)
    raise ValueError(
        f"observed has {names}, which no emulator predicts, or which every wave of the match has "
        "set aside. Leave that out, or add runs."
    )
