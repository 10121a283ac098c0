"""Validating an emulator on held-out runs, or on its own by leaving one out."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack
from sklearn.utils import resample

from .._base.arguments import require
from .._base.typing import Array
from .._data.allowed import Allowed
from .._data.bounds import BoxBounds, checked_box
from .._estimators.scoring import compare
from .._estimators.view import View
from .._model.posterior import Posterior
from .._parallel.progress import tracked
from .._update import cholesky
from .._validation.box_error import box_errors, points_in
from .._validation.comparison import Comparison
from .._validation.left_out import compare_left_out
from .._validation.report import ValidationReport
from .._validation.reporting import Findings, one_or_all, reports_of

_JOINT_POINTS = 2000
# Directions with less than this share of the largest variance are mostly round-off.
_RANK_TOLERANCE = 1e-6


def validate(
    model: Any,
    X: ArrayLike | None = None,
    y: ArrayLike | None = None,
    *,
    noise_variance: ArrayLike | None = None,
    gains: bool = True,
    bounds: BoxBounds | None = None,
    allowed: Allowed = None,
) -> Any:
    """Check an emulator's errors against its error bars. Print the result for advice.

    Parameters
    ----------
    model : estimator
        Any model whose ``predict`` takes ``return_std`` and ``return_cov``, or a fitted
        search over one.
    X : array-like of shape (n_points, n_features), default=None
        Inputs that the model was not fitted on. None predicts each of the model's own runs
        from the others, with hyperparameters that were fitted without its tenth of the runs.
        That takes ten fits, unless no hyperparameter is searched for. Of more than 2,000 points,
        a seeded sample of 2,000 gives the Mahalanobis distance and the pivoted errors.
    y : array-like of shape (n_points,) or (n_points, n_outputs), default=None
        The simulator's outputs at X. A frame is matched by name, and NaN marks an output that a
        run lacks.
    noise_variance : float or array-like of shape (n_points,) or y's, default=None
        The noise variance of those outputs, which the error bars then allow for. None is any
        noise that the model has learned.
    gains : bool, default=True
        Whether to find what each boundary and each approximation gains, and how far a boundary
        reaches. That takes one more fit for each, or ten without test runs.
    bounds : array-like of shape (n_features, 2) or mapping, default=None
        Without test runs and with ``kernel=None``, the box over which the RMSE is estimated. None
        is the runs' own, outside which the error may be far larger.
    allowed : callable, default=None
        With ``bounds``, which of those inputs count, as for :func:`~sklearn_kbe.emulate`. Those
        where the model's runs have failed never do.

    Returns
    -------
    report : ValidationReport or ValidationReports
        With several outputs, a tuple of one report for each, which takes names too.

    See Also
    --------
    ValidationReport : The report on one output.
    leave_one_out : Left-out predictions, with no refit.
    sklearn_kbe.plotting.ValidationDisplay : A picture of the errors.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kbe import KnownBoundaryGPRegressor, simulators
    >>> from sklearn_kbe.diagnostics import validate
    >>> toy = simulators.load_toy()
    >>> X, X_test = np.random.default_rng(0).random((2, 12, 2))
    >>> model = KnownBoundaryGPRegressor(boundaries=toy.boundaries).fit(X, toy(X))
    >>> report = validate(model, X_test, toy(X_test))
    >>> report.errors.shape, len(report.boundaries)
    ((12,), 2)
    """
    require((X is None) == (y is None), "y", "given together with X", y)
    require(X is not None or noise_variance is None, "X", "given with noise_variance", X)
    require(X is None or bounds is None, "bounds", "None where X is given", bounds)
    require(bounds is not None or allowed is None, "bounds", "given with allowed", bounds)
    view = View.of(model)
    if y is None:
        return one_or_all(_on_left_out_runs(view, bounds, allowed, gains))
    return one_or_all(_on_test_runs(view, X, compare(view, X, y, noise_variance), gains))


def _on_left_out_runs(
    view: View, bounds: BoxBounds | None, allowed: Allowed, gains: bool
) -> list[ValidationReport]:
    model = view.fitted("model")
    failures = view.last.failures
    points = None
    if bounds is not None:
        box = checked_box(bounds)
        view.check_levels(box)
        _, points = view.model_at(view.present(box, points_in(box, allowed)))
    box_rmse = box_errors(model, failures, points)
    comparison = compare_left_out(model, view.n_jobs)
    findings = Findings.of(model, failures, None)
    if gains:
        findings = findings.with_gains(model, view.n_jobs, None, comparison)
    return reports_of(comparison, findings, box_rmse=box_rmse)


def _on_test_runs(
    view: View, X: Any, comparison: Comparison, gains: bool
) -> list[ValidationReport]:
    findings = Findings.none(len(comparison.labels))
    if view.is_ours:
        model, rows = view.model_at(X)
        findings = Findings.of(model, view.last.failures, rows)
        if gains and len(model.runs):
            findings = findings.with_gains(model, view.n_jobs, rows, comparison)
    return reports_of(comparison, findings, pivoted_errors=_pivoted_errors(view, X, comparison))


def _pivoted_errors(view: View, X: Any, comparison: Comparison) -> list[Array]:
    errors = comparison.mean - comparison.truth
    if limits := view.limits:
        # Errors that a limit has cut short are not normal.
        errors[(limits.sides(comparison.mean) != 0) | (limits.sides(comparison.truth) != 0)] = (
            np.nan
        )
    noise = comparison.noise
    if len(errors) > _JOINT_POINTS:
        options = {"replace": False, "n_samples": _JOINT_POINTS, "random_state": 0}
        X, errors, noise = resample(X, errors, noise, **options)
    result = {}
    for j, whole in tracked("Validating outputs", _covariances(view, X), errors.shape[1]):
        has = np.flatnonzero(~np.isnan(errors[:, j]))
        covariance = whole[np.ix_(has, has)]
        covariance.flat[:: len(has) + 1] += noise[has, j]
        tolerance = _RANK_TOLERANCE * covariance.max(initial=0)
        factor, pivots, rank, _ = lapack.dpstrf(covariance.T, tolerance, True, overwrite_a=True)
        result[j] = cholesky.solve_lower(factor[:rank, :rank], errors[has[pivots[:rank] - 1], j])
    return [result[j] for j in sorted(result)]


def _covariances(view: View, X: Any) -> Iterator[tuple[int, Array]]:
    """Yield each output with its covariance, (m, m). Ours need not be held all at once."""
    if view.is_ours:
        return Posterior.at(*view.model_at(X)).covariances()
    mean, covariance = view.predict(X, return_cov=True)
    return enumerate(covariance.reshape(len(mean), len(mean), -1).T)
