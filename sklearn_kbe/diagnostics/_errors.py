"""Predictions measured against true or observed values, in standard deviations."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import check_count, require
from .._data.labels import Labels, in_order, position
from .._data.observation import Observation, ratio
from .._data.runs import check_noise, check_outputs, squeezed
from .._data.tables import unmasked, warn_if_misaligned
from .._predictor import PredictorMixin, labels_of, last_step, predict_with
from .._typing import Array
from ._gaps import Gaps

# What a run on a boundary may differ by, as fractions of the range and of the size.
_SOLVER_ERROR = 1e-3, 1e-8


@dataclass(frozen=True)
class Comparison:
    """True values, with NaN for any that are missing, beside their predictions.

    ``std`` includes the variance ``noise`` of the true values. It is ``honest`` unless the
    hyperparameters have bent to those.
    """

    truth: Array  # (m, k), as are the next three
    mean: Array
    std: Array
    noise: Array
    labels: Labels
    honest: bool = True

    @classmethod
    def of(cls, model: Any, X: Any, y: Any, noise_variance: Any = None) -> "Comparison":
        """Predict some runs. Unless their noise is given, it is any that the model has learned."""
        warn_if_misaligned(X, y, "y")
        mean, std = predict_with(model, X, return_std=True)
        labels = labels_of(model, np.size(mean[0]))
        exact = cls.checked(in_order(y, labels, "y"), mean, std)
        final, queries = last_step(model, X)
        noise = check_noise(0 if noise_variance is None else noise_variance, exact.truth, labels)
        if noise_variance is None and isinstance(final, PredictorMixin) and final._learned_noise():
            fitted, rows = final._model_for(queries)
            noise = fitted.noise_at(rows, exact.mean)
        return replace(exact, std=np.hypot(exact.std, np.sqrt(noise)), noise=noise, labels=labels)

    @classmethod
    def checked(cls, y: ArrayLike, mean: ArrayLike, std: ArrayLike) -> "Comparison":
        truth, mean, std = (
            np.array(each, dtype=np.float64, ndmin=1) for each in (unmasked(y), mean, std)
        )
        truth = truth[:, 0] if truth.shape[1:] == (1,) and mean.ndim == 1 else truth
        if not truth.shape == mean.shape == std.shape:
            raise ValueError(
                f"y has shape {truth.shape}, but the predicted mean and standard deviation "
                f"have {mean.shape} and {std.shape}."
            )
        check_outputs(truth)
        truth, mean, std = (each.reshape(len(each), -1) for each in (truth, mean, std))
        return cls(truth, mean, std, np.zeros(truth.shape), tuple(range(truth.shape[1])))

    @property
    def present(self) -> Array:
        return ~np.isnan(self.truth)

    def output(self, key: int | str) -> "Comparison":
        """Return one output, at the points that have it."""
        j = position(self.labels, key, "The argument")
        rows = self.present[:, j]
        if not rows.any():
            raise ValueError(f"y is NaN at every point for the output {self.labels[j]!r}.")
        truth, mean, std, noise = (
            each[rows, j, None] for each in (self.truth, self.mean, self.std, self.noise)
        )
        return Comparison(truth, mean, std, noise, (self.labels[j],), self.honest)

    @cached_property
    def standardized(self) -> Array:
        errors = self.mean - self.truth
        seen = np.where(self.present, self.truth, self.mean)
        size = np.maximum(np.abs(seen).max(axis=0), self.std.max(axis=0))
        tolerance = np.dot(_SOLVER_ERROR, [np.ptp(seen, axis=0), np.where(size > 1e-14, size, 1)])
        return ratio(np.where((self.std == 0) & (np.abs(errors) <= tolerance), 0, errors), self.std)


def moments_of(model: Any, X: Any) -> tuple[Array, Array]:
    """Return any model's prediction and its variance, each (m, k)."""
    mean, std = predict_with(model, X, return_std=True)
    mean = np.asarray(mean, dtype=np.float64).reshape(len(mean), -1)
    std = np.asarray(std, dtype=np.float64).reshape(len(mean), -1)
    if not (np.isfinite(mean).all() and (std >= 0).all()):
        raise ValueError(f"{model!r:.80} predicts NaN, inf or a negative standard deviation.")
    return mean, np.broadcast_to(std**2, mean.shape)


def gaps_of(
    model: Any, X: Any, observed: Any, observation_variance: Any, discrepancy_variance: Any
) -> Gaps:
    """Return any model's predictions less the outputs that were observed."""
    mean, variance = moments_of(model, X)
    labels = labels_of(model, mean.shape[1])
    observation = Observation.of(observed, observation_variance, discrepancy_variance, labels)
    slots, columns = observation.paired(labels)
    if not slots:
        raise ValueError("observed is NaN for every output that the model has.")
    return Gaps.of(mean, variance, model, observation, slots, columns)


def check_measure(nth_largest: int | None, joint: bool, k: int) -> None:
    """Check how the implausibilities of k observed outputs are to be put together."""
    require(isinstance(joint, bool | np.bool_), "joint", "True or False", joint)
    if joint:
        require(nth_largest == 1, "nth_largest", "left at 1 where joint=True", nth_largest)
    elif nth_largest is not None:
        valid = check_count("nth_largest", nth_largest) <= k
        require(valid, "nth_largest", f"at most {k}, the number of observed outputs", nth_largest)


def standardized_errors(model: Any, X: ArrayLike, y: ArrayLike) -> Array:
    """Return the paper's S: prediction less truth, over the predicted standard deviation.

    That includes any noise that the model has learned. A frame as y is matched by name.

    Parameters
    ----------
    model : estimator
        Any model whose ``predict`` takes ``return_std``, or a fitted search over one.
    X : array-like of shape (n_points, n_features)
        Inputs that the model was not fitted on.
    y : array-like of shape (n_points,) or (n_points, n_outputs)
        The simulator's outputs there.

    Returns
    -------
    errors : ndarray of shape (n_points,) or (n_points, n_outputs)
        Zero on a boundary. Infinite there only if y contradicts the boundary, by more
        than a thousandth of its range.

    See Also
    --------
    validate : Check errors against error bars.
    log_score : A score that judges the error bars too.

    References
    ----------
    Vernon, Jackson and Cumming, "Known Boundary Emulation of Complex Computer Models",
    arXiv:1801.03184, section 3.2.

    Examples
    --------
    Far from its boundary and with no runs, this model predicts 0 ± 1:

    >>> from sklearn_kbe import Boundary, KnownBoundaryGPRegressor
    >>> from sklearn_kbe.diagnostics import standardized_errors
    >>> model = KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0.0}, 2.0)])
    >>> standardized_errors(model, [[10.0, 0.5]], [1.5])
    array([-1.5])
    """
    return squeezed(Comparison.of(model, X, y).standardized)


def log_score(model: Any, X: ArrayLike, y: ArrayLike) -> float:
    """Return the mean log predictive density. Higher is better, so it serves as ``scoring``.

    Points on a boundary are predicted with certainty and left out, unless they contradict
    it, which scores minus infinity.

    Parameters
    ----------
    model : estimator
        Any model whose ``predict`` takes ``return_std``, or a fitted search over one.
    X : array-like of shape (n_points, n_features)
        Inputs that the model was not fitted on.
    y : array-like of shape (n_points,) or (n_points, n_outputs)
        The simulator's outputs there.

    Returns
    -------
    score : float
        The mean over points and outputs, under a normal distribution.

    See Also
    --------
    standardized_errors : Errors over their standard deviations.
    validate : Check errors against error bars.

    Examples
    --------
    Far from its boundary and with no runs, this model predicts a standard normal:

    >>> from sklearn_kbe import Boundary, KnownBoundaryGPRegressor
    >>> from sklearn_kbe.diagnostics import log_score
    >>> model = KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0.0}, 2.0)])
    >>> round(log_score(model, [[10.0, 0.5]], [0.0]), 3)
    -0.919
    """
    comparison = Comparison.of(model, X, y)
    errors = comparison.standardized
    uncertain = (comparison.std > 0) & comparison.present
    if np.isinf(errors).any():
        return -np.inf
    logs = 0.5 * errors[uncertain] ** 2 + np.log(np.sqrt(2 * np.pi) * comparison.std[uncertain])
    return -float(logs.mean()) if logs.size else 0.0


def implausibility(
    model: Any,
    X: ArrayLike,
    observed: ArrayLike,
    observation_variance: ArrayLike = 0.0,
    discrepancy_variance: ArrayLike = 0.0,
    *,
    nth_largest: int | None = 1,
    joint: bool = False,
) -> Array:
    """Return how many standard deviations each input's prediction is from an observation.

    :class:`~sklearn_kbe.analysis.HistoryMatch` rules out the inputs that score above 3.

    Parameters
    ----------
    model : estimator
        Any model whose ``predict`` takes ``return_std``, or a fitted search over one.
    X : array-like of shape (n_points, n_features)
        The candidate inputs.
    observed : float, array-like of shape (n_outputs,) or mapping
        What was measured in the real system. Here and in the variances, a Series or a dict is
        matched to the outputs by name. It may leave out those that were not measured, or they may
        be NaN.
    observation_variance : float or array-like, default=0
        The variance of the measurement's error: one, one for each output, or a covariance matrix.
    discrepancy_variance : float or array-like, default=0
        The same for the gap between the simulator and the real system.
    nth_largest : int or None, default=1
        Which of the outputs' scores to return: 1 is the largest, and 2 forgives one
        output. None returns those of all the observed outputs.
    joint : bool, default=False
        Whether to judge the outputs together, as for :class:`~sklearn_kbe.analysis.HistoryMatch`.

    Returns
    -------
    scores : ndarray of shape (n_points,), or (n_points, n_outputs) for ``nth_largest=None``
        ``|mean - observed| / sqrt(emulator + observation + discrepancy variance)``.

    See Also
    --------
    sklearn_kbe.analysis.HistoryMatch : The match itself, for runs that are made elsewhere.
    sklearn_kbe.analysis.log_likelihood : Calibrate to an observation.

    Examples
    --------
    >>> from sklearn_kbe import Boundary, KnownBoundaryGPRegressor
    >>> from sklearn_kbe.diagnostics import implausibility
    >>> model = KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0.0}, 2.0)])
    >>> implausibility(model, [[0.0, 0.5]], observed=1.0, observation_variance=0.5**2)
    array([2.])
    """
    gaps = gaps_of(model, X, observed, observation_variance, discrepancy_variance)
    check_measure(nth_largest, joint, gaps.values.shape[1])
    if joint:
        return gaps.joint_implausibility()
    scores = gaps.each_implausibility()
    return scores if nth_largest is None else np.sort(scores, axis=1)[:, -nth_largest]
