"""Pictures of emulators and designs. They need matplotlib: the ``plot`` extra."""

from .._portable import publish as _publish
from ._design import DesignDisplay
from ._slice import SliceDisplay
from ._validation import ValidationDisplay

__all__ = ["DesignDisplay", "SliceDisplay", "ValidationDisplay"]

_publish(__name__)
