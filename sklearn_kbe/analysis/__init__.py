"""What emulators are built for: history matching, calibration, propagation and sensitivity."""

from .._base.public import publish as _publish
from .._exploring.estimates import Estimate
from ._likelihood import log_likelihood
from ._match import HistoryMatch
from ._propagation import Propagation, propagate
from ._sensitivity import SobolIndices, sobol_indices
from ._waves import history_match

__all__ = [
    "Estimate",
    "HistoryMatch",
    "Propagation",
    "SobolIndices",
    "history_match",
    "log_likelihood",
    "propagate",
    "sobol_indices",
]

_publish(__name__)
