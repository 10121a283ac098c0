"""Predictions measured against true or observed values, in standard deviations."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.typing import Array
from .._data.runs import squeezed
from .._estimators.scoring import compare, gaps_of
from .._estimators.view import View
from .._validation.gaps import is_joint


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
    return squeezed(compare(View.of(model), X, y).standardized)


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
        The mean over points and outputs, under a normal distribution. A value at one of the
        ``output_limits`` counts by its probability.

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
    comparison = compare(View.of(model), X, y)
    if np.isinf(comparison.standardized).any():
        return -np.inf
    logs = comparison.log_densities[~np.isnan(comparison.log_densities)]
    return float(logs.mean()) if logs.size else 0.0


def implausibility(
    model: Any,
    X: ArrayLike,
    observed: ArrayLike,
    observation_variance: ArrayLike = 0.0,
    discrepancy_variance: ArrayLike = 0.0,
    *,
    nth_largest: int | None = 1,
    joint: bool | None = None,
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
    joint : bool or None, default=None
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
    gaps = gaps_of(View.of(model), X, observed, observation_variance, discrepancy_variance)
    if is_joint(joint, nth_largest, gaps.values.shape[1]):
        return gaps.joint_implausibility()
    scores = gaps.each_implausibility()
    return scores if nth_largest is None else np.sort(scores, axis=1)[:, -nth_largest]
