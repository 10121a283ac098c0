"""What emulators are built for: history matching, calibration and sensitivity analysis."""

from .._public import publish as _publish
from ._likelihood import log_likelihood
from ._match import HistoryMatch
from ._sensitivity import SobolIndices, sobol_indices
from ._waves import history_match

__all__ = ["HistoryMatch", "SobolIndices", "history_match", "log_likelihood", "sobol_indices"]

_publish(__name__)
