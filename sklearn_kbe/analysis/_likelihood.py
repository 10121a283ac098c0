"""The likelihood of an observation, for calibration by any sampler."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from .._base.typing import Array
from .._estimators.scoring import gaps_of
from .._estimators.view import View


def log_likelihood(
    model: Any,
    X: ArrayLike,
    observed: ArrayLike | Mapping[Any, float],
    observation_variance: ArrayLike | Mapping[Any, float] = 0.0,
    discrepancy_variance: ArrayLike | Mapping[Any, float] = 0.0,
) -> Array:
    """Return the log density of an observation, if each row of X were the true input.

    The outputs are normal about their prediction. Their covariance is that of
    ``predict_output_covariance``, plus the two that are given. Where the emulator's errors are
    correlated, the tails are heavier, and a curve's error may look like a small shift of the input.
    Another library's model has independent errors. An output whose variance is zero adds nothing if
    it is matched exactly, and otherwise minus infinity.

    Parameters
    ----------
    model : estimator
        Any model whose ``predict`` takes ``return_std``, or a fitted search over one.
    X : array-like of shape (n_points, n_features)
        The candidate inputs.
    observed : float, array-like of shape (n_outputs,) or mapping
        As for :class:`HistoryMatch`.
    observation_variance : float, array-like or mapping, default=0
        The variance of each measurement's error, or their covariance matrix.
    discrepancy_variance : float, array-like or mapping, default=0
        The same for the gap between the simulator's mean and the real system.

    Returns
    -------
    log_likelihood : ndarray of shape (n_points,)
        That of all the observed outputs together. One that is NaN is left out.

    See Also
    --------
    calibrate : Find the inputs that explain some measurements.
    sklearn_kbe.diagnostics.implausibility : The gap to an observation, in standard deviations.

    Examples
    --------
    >>> from sklearn_kbe import Boundary, KnownBoundaryGPRegressor
    >>> from sklearn_kbe.analysis import log_likelihood
    >>> model = KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0.0}, 1.0)])
    >>> log_likelihood(model, [[0.0, 0.5]], observed=2.0, observation_variance=1.0).round(3)
    array([-1.419])
    """
    view = View.of(model)
    gaps = gaps_of(view, X, observed, observation_variance, discrepancy_variance)
    if not gaps.errors.redundancy:
        return gaps.log_density(None)
    _, rows = view.model_at(X)
    return gaps.log_density(rows)
