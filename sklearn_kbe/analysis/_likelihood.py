"""The likelihood of an observation, for calibration by any sampler."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._data.observation import ratio
from .._typing import Array
from ..diagnostics._errors import misses_of


def log_likelihood(
    model: Any,
    X: ArrayLike,
    observed: ArrayLike | Mapping[Any, float],
    observation_variance: ArrayLike | Mapping[Any, float] = 0.0,
    discrepancy_variance: ArrayLike | Mapping[Any, float] = 0.0,
) -> Array:
    """Return the log density of an observation, if each row of X were the true input.

    Each output is normal about its prediction, with the emulator's variance and the two that are
    given. The outputs are taken as independent. One whose variance is zero adds nothing if it
    is matched exactly, and otherwise minus infinity.

    Parameters
    ----------
    model : estimator
        Any model whose ``predict`` takes ``return_std``, or a fitted search over one.
    X : array-like of shape (n_points, n_features)
        The candidate inputs.
    observed : float, array-like of shape (n_outputs,) or mapping
        As for :class:`HistoryMatch`.
    observation_variance : float, array-like or mapping, default=0
        The variance of each measurement's error.
    discrepancy_variance : float, array-like or mapping, default=0
        The variance of the gap between the simulator's mean and the real system.

    Returns
    -------
    log_likelihood : ndarray of shape (n_points,)
        The sum over the observed outputs.

    See Also
    --------
    history_match : Run the waves of a match.
    sklearn_kbe.diagnostics.implausibility : The gap to an observation, in standard deviations.

    Examples
    --------
    >>> from sklearn_kbe import Boundary, KnownBoundaryGPRegressor
    >>> from sklearn_kbe.analysis import log_likelihood
    >>> model = KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0.0}, 1.0)])
    >>> log_likelihood(model, [[0.0, 0.5]], observed=2.0, observation_variance=1.0).round(3)
    array([-1.419])
    """
    gaps, variances = misses_of(model, X, observed, observation_variance, discrepancy_variance)
    normalising = np.log(np.where(variances > 0, 2 * np.pi * variances, 1))
    return -0.5 * (ratio(gaps**2, variances) + normalising).sum(axis=1)
