"""Checking an emulator, and using it for history matching."""

from ._errors import implausibility, log_score, standardized_errors
from ._leave_one_out import leave_one_out
from ._report import ErrorSummary, ValidationReport
from ._validation import validate

__all__ = [
    "ErrorSummary",
    "ValidationReport",
    "implausibility",
    "leave_one_out",
    "log_score",
    "standardized_errors",
    "validate",
]
