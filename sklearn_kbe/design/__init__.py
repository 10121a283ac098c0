"""Designs: where to run the simulator. Each is a transformer that improves a design."""

from .._base.public import publish as _publish
from .._data.bounds import Correlated
from .._exploring.goals import Maximum, Minimum, Threshold
from ._criterion import v_criterion
from ._maximin import MaximinLatinHypercube
from ._voptimal import VOptimalDesign
from ._warp import BoundaryWarp

__all__ = [
    "BoundaryWarp",
    "Correlated",
    "MaximinLatinHypercube",
    "Maximum",
    "Minimum",
    "Threshold",
    "VOptimalDesign",
    "v_criterion",
]

_publish(__name__)
