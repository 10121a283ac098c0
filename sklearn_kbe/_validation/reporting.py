"""Putting each output's report together, from its errors and from what the model itself shows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.typing import Array
from .._data.failures import Failures
from .._data.limits import Limits
from .._data.outputs import root_mean_square
from .._fit.review.checks import suspects_of
from .._fit.review.suspect_runs import described
from .._model.model import Model
from .box_error import blind_spots
from .comparison import Comparison
from .effects import approximation_effects, boundary_effects, gradient_gains
from .figures import ApproximationEffect, BoundaryEffect, ErrorSummary
from .report import ValidationReport
from .several_reports import ValidationReports

_NEAR = 0.2


@dataclass(frozen=True)
class Findings:
    """What only one of our own models can tell. Each list has an entry for each output."""

    near: list[Array | None]  # which points are near the output's boundaries, if it has any
    about_runs: list[tuple[str, ...]]
    boundaries: list[list[BoundaryEffect]]
    approximations: list[list[ApproximationEffect]]
    gradient_gains: list[float | None]
    limits: Limits
    is_default: bool

    @classmethod
    def none(cls, k: int) -> "Findings":
        """Return those of another library's model."""
        return cls(
            [None] * k, [()] * k, [[]] * k, [[]] * k, [None] * k, Limits.none(k), is_default=False
        )

    @classmethod
    def of(cls, model: Model, failures: Failures | None, X: Array | None) -> "Findings":
        """Return those that need no fit, at checked test inputs or else at the runs."""
        about_runs = _doubts(model, has_test_runs=X is not None)
        if failures is not None:
            about_failures = f"{failures} Their inputs are X_failed_."
            about_runs = [(about_failures, *each) for each in about_runs]
        return replace(
            cls.none(model.n_outputs),
            near=_near_boundaries(model, model.runs.X if X is None else X),
            about_runs=about_runs,
            limits=model.limits,
            is_default=model.settings.is_default,
        )

    def with_gains(
        self, model: Model, n_jobs: int | None, X: Array | None, comparison: Comparison
    ) -> "Findings":
        """Add what each boundary, each approximation and the slopes gain, by fitting without it."""
        return replace(
            self,
            boundaries=boundary_effects(model, n_jobs, X, comparison),
            approximations=approximation_effects(model, n_jobs, X, comparison),
            gradient_gains=gradient_gains(model, n_jobs, X, comparison),
        )


def reports_of(
    comparison: Comparison,
    findings: Findings,
    *,
    pivoted_errors: list[Array] | None = None,
    box_rmse: Array | None = None,
) -> list[ValidationReport]:
    """Return each output's report. Test runs have the first option, and left-out ones the other."""
    reports = []
    for j, is_near in enumerate(findings.near):
        one = comparison.output(j)
        errors = (one.mean - one.truth)[:, 0]
        standardized = one.standardized[:, 0]
        near = far = None
        if is_near is not None:
            is_near = is_near[comparison.present[:, j]]
            near = _summary(errors[is_near], standardized[is_near])
            far = _summary(errors[~is_near], standardized[~is_near])
        report = ValidationReport(
            errors,
            standardized,
            None if pivoted_errors is None else pivoted_errors[j],
            near,
            far,
            spread=float(root_mean_square(one.truth - one.truth.mean())[0]),
            boundaries=tuple(findings.boundaries[j]),
            honest=comparison.honest,
            default_kernel=findings.is_default,
            output=one.labels[0],
            noise=float(np.sqrt(one.noise.mean())),
            box_rmse=np.nan if box_rmse is None else float(box_rmse[j]),
            about_runs=findings.about_runs[j],
            approximations=tuple(findings.approximations[j]),
            gradient_gain=findings.gradient_gains[j],
            limits=(float(findings.limits.low[j]), float(findings.limits.high[j])),
        )
        reports.append(report)
    return reports


def one_or_all(reports: list[ValidationReport]) -> Any:
    """Return reports as users get them."""
    return reports[0] if len(reports) == 1 else ValidationReports(reports)


def _summary(errors: Array, standardized: Array) -> ErrorSummary | None:
    return ErrorSummary(errors, standardized) if len(errors) else None


def _doubts(model: Model, has_test_runs: bool) -> list[tuple[str, ...]]:
    """Return, for each output, what is suspect in the model's runs, or hidden by their design."""
    of_design = [] if has_test_runs else blind_spots(model)
    suspects = suspects_of(model.settings, model.runs, model.problem.placed)
    doubts = []
    for output in range(model.n_outputs):
        own = [each for each in suspects if output in each.outputs]
        of_values = [f"{described(own)} It is fitted as it stands."] if own else []
        if model.never_varied[output]:
            of_values.append(
                f"The output never varied in its {len(model.runs)} runs, so they cannot tell "
                "whether it does elsewhere. If it should, add runs where that is likeliest."
            )
        doubts.append((*of_values, *of_design))
    return doubts


def _near_boundaries(model: Model, rows: Array) -> list[Any]:
    """Return, for each output, which points are near its boundaries; None if it has none."""
    near: list[Any] = [None] * model.problem.n_outputs
    for mixture in model.mixtures:
        distances = [each.distance(rows) for each in mixture.training.projections.placed]
        if distances:
            for output in mixture.outputs:
                near[output] = np.min(distances, axis=0) < _NEAR
    return near
