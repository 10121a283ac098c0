"""Validating an emulator on held-out runs, or on its own by leaving one out."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack
from sklearn.utils import resample

from .._parameters import require
from .._predictor import PredictorMixin
from .._typing import Array
from .._unwrapping import last_step, unwrapped
from .._update import cholesky
from ._errors import Comparison
from ._leave_one_out import compare_left_out
from ._report import ErrorSummary, ValidationReport, ValidationReports

_NEAR = 0.2
_JOINT_POINTS = 2000
# Directions with less than this share of the largest variance are mostly round-off.
_RANK_TOLERANCE = 1e-6


def validate(model: Any, X: ArrayLike | None = None, y: ArrayLike | None = None) -> Any:
    """Check an emulator's errors against its error bars. Print the result for advice.

    Parameters
    ----------
    model : estimator
        Any model whose ``predict`` takes ``return_std`` and ``return_cov``, or a fitted
        search over one.
    X : array-like of shape (n_points, n_features), default=None
        Inputs that the model was not fitted on. None uses :func:`leave_one_out` on the
        model's own runs. Of more than 2,000 points, a seeded sample of 2,000 gives the
        Mahalanobis distance and the pivoted errors.
    y : array-like of shape (n_points,) or (n_points, n_outputs), default=None
        The simulator's outputs at X.

    Returns
    -------
    report : ValidationReport or ValidationReports
        With several outputs, a tuple of one report for each.
    """
    require((X is None) == (y is None), "y", "given together with X", y)
    pivoted: list[Array | None]
    if y is None:
        comparison = compare_left_out(model, with_noise=True)
        pivoted = [None] * comparison.n_outputs
    else:
        comparison = Comparison.of(model, X, y)
        pivoted = [*_pivoted_errors(model, X, comparison.mean - comparison.truth)]
    reports = []
    for j, near in enumerate(_near_boundaries(model, X, comparison.n_outputs)):
        one = comparison.output(j)
        errors, scaled = one.mean - one.truth, one.standardized
        halves = [
            ErrorSummary(errors[rows], scaled[rows]) if near is not None and rows.any() else None
            for rows in (np.equal(near, True), np.equal(near, False))
        ]
        reports.append(ValidationReport(errors, scaled, pivoted[j], *halves))
    return reports[0] if len(reports) == 1 else ValidationReports(reports)


def _pivoted_errors(model: Any, X: Any, errors: Array) -> list[Array]:
    if len(errors) > _JOINT_POINTS:
        X, errors = resample(X, errors, replace=False, n_samples=_JOINT_POINTS, random_state=0)
    m, result = len(errors), []
    covariances = unwrapped(model).predict(X, return_cov=True)[1].reshape(m, m, -1)
    for covariance, column in zip(covariances.T, errors.reshape(m, -1).T, strict=True):
        tolerance = _RANK_TOLERANCE * covariance.max()
        factor, pivots, rank, _ = lapack.dpstrf(covariance, lower=True, tol=tolerance)
        result.append(cholesky.solve_lower(factor[:rank, :rank], column[pivots[:rank] - 1]))
    return result


def _near_boundaries(model: Any, X: Any, n_outputs: int) -> list[Any]:
    """Return, for each output, which points are near its boundaries; None if it has none."""
    near: list[Any] = [None] * n_outputs
    final, X = last_step(model, X)
    if not isinstance(final, PredictorMixin):
        return near
    if X is None:
        problem = final._fitted().problem
        rows = problem.runs.X
    else:
        mixture, rows = final._mixture_for(X)
        problem = mixture.problem
    for part in problem.parts:
        distances = [surface.distance(rows) for surface in part.geometry.surfaces]
        for output in part.outputs if distances else ():
            near[output] = np.min(distances, axis=0) < _NEAR
    return near
