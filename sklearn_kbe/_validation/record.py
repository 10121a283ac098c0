"""What a study leaves on its model, beside the fit."""

from dataclasses import dataclass, replace
from typing import Any

from .._base.typing import Array
from .._data.failures import Failures
from .._model.model import Model
from .figures import GoalStep, LearningStep
from .left_out import compare_left_out
from .reporting import Findings, one_or_all, reports_of


@dataclass(frozen=True)
class StudyRecord:
    """The runs that failed and, once ``emulate`` has ended, what its report needs."""

    failed: Array  # (f, d): their inputs, labelled, since a level may have had no other runs
    box_rmse: Array | None = None  # (k,): the error to expect over the study's box
    learning_curves: tuple[tuple[LearningStep, ...], ...] = ()  # one for each output
    answers: tuple[GoalStep, ...] = ()  # to the study's goal, if it had one

    @property
    def has_report(self) -> bool:
        return self.box_rmse is not None

    def failures(self, model: Model) -> Failures | None:
        """Return what the failed runs show, if there were any."""
        inputs = model.problem.inputs
        failed = self.failed[inputs.categories.has_levels_of(self.failed)]
        return Failures.of(model.runs.X, inputs.coded(failed), inputs) if len(failed) else None

    def report(self, model: Model, n_jobs: int | None) -> Any:
        """Return what ``validate`` would have at the study's end. It takes ten fits or more."""
        # This raises if a boundary's function has changed since, which the refits would not notice.
        model.batch(model.runs.X[:1], with_std=False)
        comparison = compare_left_out(model, n_jobs)
        findings = Findings.of(model, self.failures(model), None)
        findings = findings.with_gains(model, n_jobs, None, comparison)
        reports = []
        found = reports_of(comparison, findings, box_rmse=self.box_rmse)
        for report, curve in zip(found, self.learning_curves, strict=True):
            reports.append(replace(report, learning_curve=curve, answers=self.answers))
        return one_or_all(reports)
