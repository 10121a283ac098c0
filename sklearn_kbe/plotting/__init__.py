"""Pictures of emulators, designs and analyses. They need matplotlib: the ``plot`` extra."""

from .._base.public import publish as _publish
from ._calibration import CalibrationDisplay
from ._curve import CurveDisplay
from ._design import DesignDisplay
from ._match import HistoryMatchDisplay
from ._propagation import PropagationDisplay
from ._sensitivity import SensitivityDisplay
from ._slice import SliceDisplay
from ._validation import ValidationDisplay

__all__ = [
    "CalibrationDisplay",
    "CurveDisplay",
    "DesignDisplay",
    "HistoryMatchDisplay",
    "PropagationDisplay",
    "SensitivityDisplay",
    "SliceDisplay",
    "ValidationDisplay",
]

_publish(__name__)
