"""Validating an emulator on held-out runs, or on its own by leaving one out."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack
from sklearn.utils import resample

from .._arguments import require
from .._data.allowed import Allowed
from .._data.inputs import BoxBounds
from .._data.outputs import root_mean_square
from .._failures import Failures
from .._model import Model
from .._posterior import Posterior
from .._predictor import PredictorMixin, last_step, predictor_of
from .._progress import tracked
from .._suspect_runs import output_faults
from .._typing import Array
from .._update import cholesky
from ._box_error import blind_spots, box_errors
from ._effects import approximation_effects, boundary_effects
from ._errors import Comparison
from ._leave_one_out import compare_left_out
from ._report import (
    ApproximationEffect,
    BoundaryEffect,
    ErrorSummary,
    ValidationReport,
    ValidationReports,
)

_NEAR = 0.2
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
    if y is not None:
        comparison = Comparison.of(model, X, y, noise_variance)
        estimates = np.full(len(comparison.labels), np.nan)
    else:
        predictor = predictor_of(last_step(model)[0], "model")
        estimates = box_errors(model, bounds, allowed)
        comparison = compare_left_out(predictor)
    reports = reports_of(model, X, comparison, estimates, gains)
    return reports[0] if len(reports) == 1 else ValidationReports(reports)


def reports_of(
    model: Any, X: Any, comparison: Comparison, estimates: Array, gains: bool
) -> list[ValidationReport]:
    """Return each output's report, at X or else at the runs, with the box's ``estimates`` (k,)."""
    final, queries = last_step(model, X)
    failures = Failures.of(final)
    outputs = [comparison.output(j) for j in range(len(comparison.labels))]
    pivoted = [None] * len(outputs) if X is None else _pivoted_errors(model, X, comparison)
    nears: list[Any] = [None] * len(outputs)
    of_boundaries: list[list[BoundaryEffect]] = [[]] * len(outputs)
    of_approximations: list[list[ApproximationEffect]] = [[]] * len(outputs)
    doubts: list[tuple[str, ...]] = [()] * len(outputs)
    is_default = False
    if isinstance(final, PredictorMixin):
        fitted, rows = (final._fitted(), None) if X is None else final._model_for(queries)
        nears = _near_boundaries(fitted, fitted.runs.X if rows is None else rows)
        is_default = fitted.settings.recipe.is_committee
        doubts = _doubts(fitted, has_test_runs=X is not None)
        if failures is not None:
            about_failures = str(failures)
            doubts = [(about_failures, *each) for each in doubts]
        if gains and len(fitted.runs):
            of_boundaries = boundary_effects(final, rows, comparison)
            of_approximations = approximation_effects(final, rows, comparison)
    reports = []
    for j, (one, near) in enumerate(zip(outputs, nears, strict=True)):
        errors = (one.mean - one.truth)[:, 0]
        scaled = one.standardized[:, 0]
        sides = [] if near is None else [each[comparison.present[:, j]] for each in (near, ~near)]
        close, far = [
            ErrorSummary(errors[kept], scaled[kept]) if kept.any() else None for kept in sides
        ] or (None, None)
        report = ValidationReport(
            errors,
            scaled,
            pivoted[j],
            close,
            far,
            spread=float(root_mean_square(one.truth - one.truth.mean())[0]),
            boundaries=tuple(of_boundaries[j]),
            honest=comparison.honest,
            default_kernel=is_default,
            output=one.labels[0],
            noise=float(np.sqrt(one.noise.mean())),
            box_rmse=float(estimates[j]),
            about_runs=doubts[j],
            approximations=tuple(of_approximations[j]),
        )
        reports.append(report)
    return reports


def _doubts(fitted: Model, has_test_runs: bool) -> list[tuple[str, ...]]:
    """Return, for each output, what is suspect in the model's runs, or hidden by their design."""
    of_design = [] if has_test_runs else blind_spots(fitted)
    doubts: list[tuple[str, ...]] = [()] * fitted.n_outputs
    for mixture, outputs in fitted.owners if fitted.settings.on_vectors else ():
        faults = output_faults(mixture.training.select(outputs))
        for output in outputs:
            doubts[output] = (*faults.get(output, ()), *of_design)
    return doubts


def _pivoted_errors(model: Any, X: Any, comparison: Comparison) -> list[Array]:
    errors = comparison.mean - comparison.truth
    noise = comparison.noise
    if len(errors) > _JOINT_POINTS:
        options = {"replace": False, "n_samples": _JOINT_POINTS, "random_state": 0}
        X, errors, noise = resample(X, errors, noise, **options)
    result = {}
    for j, whole in tracked("Validating outputs", _covariances(model, X), errors.shape[1]):
        has = np.flatnonzero(~np.isnan(errors[:, j]))
        covariance = whole[np.ix_(has, has)]
        covariance.flat[:: len(has) + 1] += noise[has, j]
        tolerance = _RANK_TOLERANCE * covariance.max(initial=0)
        factor, pivots, rank, _ = lapack.dpstrf(covariance.T, tolerance, True, overwrite_a=True)
        result[j] = cholesky.solve_lower(factor[:rank, :rank], errors[has[pivots[:rank] - 1], j])
    return [result[j] for j in sorted(result)]


def _covariances(model: Any, X: Any) -> Iterator[tuple[int, Array]]:
    """Yield each output with its covariance, (m, m). Ours need not be held all at once."""
    final, queries = last_step(model, X)
    if isinstance(final, PredictorMixin):
        return Posterior.at(*final._model_for(queries)).covariances()
    mean, covariance = final.predict(queries, return_cov=True)
    return enumerate(covariance.reshape(len(mean), len(mean), -1).T)


def _near_boundaries(fitted: Model, rows: Array) -> list[Any]:
    """Return, for each output, which points are near its boundaries; None if it has none."""
    near: list[Any] = [None] * fitted.problem.n_outputs
    for mixture in fitted.mixtures:
        distances = [each.distance(rows) for each in mixture.training.projections.placed]
        for output in mixture.outputs if distances else ():
            near[output] = np.min(distances, axis=0) < _NEAR
    return near
