"""Checking an emulator, and using it for history matching."""

from .._base.public import publish as _publish
from .._validation.figures import (
    ApproximationEffect,
    BoundaryEffect,
    ErrorSummary,
    GoalStep,
    LearningStep,
)
from .._validation.report import ValidationReport
from .._validation.several_reports import ValidationReports
from ._errors import implausibility, log_score, standardized_errors
from ._leave_one_out import leave_one_out
from ._validation import validate

__all__ = [
    "ApproximationEffect",
    "BoundaryEffect",
    "ErrorSummary",
    "GoalStep",
    "LearningStep",
    "ValidationReport",
    "ValidationReports",
    "implausibility",
    "leave_one_out",
    "log_score",
    "standardized_errors",
    "validate",
]

_publish(__name__)
