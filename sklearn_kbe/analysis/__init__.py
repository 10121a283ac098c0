"""What emulators are built for: history matching, calibration, propagation and sensitivity."""

from .._base.public import publish as _publish
from .._exploring.estimates import Estimate
from ._calibrate import calibrate
from ._calibration import Calibration
from ._likelihood import log_likelihood
from ._match import HistoryMatch
from ._optimum import Optimum, optimum
from ._propagation import Propagation, propagate
from ._sensitivity import SobolIndices, sobol_indices
from ._waves import history_match

__all__ = [
    "Calibration",
    "Estimate",
    "HistoryMatch",
    "Optimum",
    "Propagation",
    "SobolIndices",
    "calibrate",
    "history_match",
    "log_likelihood",
    "optimum",
    "propagate",
    "sobol_indices",
]

_publish(__name__)
