"""The report of ``emulate``. It takes ten fits or more, so it waits until it is read.

What it needs of the study is kept as plain data, which pickles and files hold like any attribute.
"""

from dataclasses import replace
from typing import Any

from .._data.allowed import Allowed
from .._data.inputs import BoxBounds
from .._predictor import PredictorMixin
from ._box_error import box_errors
from ._learning import LearningCurve
from ._leave_one_out import compare_left_out
from ._report import ValidationReports
from ._validation import reports_of


def defer_report(
    model: PredictorMixin, bounds: BoxBounds, allowed: Allowed, curve: LearningCurve
) -> None:
    """Give a model what its ``report_`` needs."""
    estimates = box_errors(model, bounds, allowed)
    steps = [tuple(curve.steps.get(j, ())) for j in range(len(estimates))]
    vars(model)["_for_report"] = {"box_rmse": estimates, "learning_curve": steps}


def deferred_report(model: PredictorMixin) -> Any:
    """Return what ``validate`` would have at the study's end, with the learning curve."""
    kept = vars(model)["_for_report"]
    fitted = model._fitted()
    # This raises if a boundary's function has changed since, which the refits would not notice.
    fitted.batch(fitted.runs.X[:1], with_std=False)
    found = reports_of(model, None, compare_left_out(model), kept["box_rmse"], gains=True)
    reports = [
        replace(report, learning_curve=steps)
        for report, steps in zip(found, kept["learning_curve"], strict=True)
    ]
    return reports[0] if len(reports) == 1 else ValidationReports(reports)
