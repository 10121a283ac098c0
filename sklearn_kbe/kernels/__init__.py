"""Product kernels, which are the ones that a known boundary can adjust exactly."""

from .._portable import publish as _publish
from ._adaptive import AdaptiveKernel
from ._boundary import BoundaryKernel
from ._correlations import GaussianCorrelation, MaternCorrelation, PowerExponentialCorrelation

__all__ = [
    "AdaptiveKernel",
    "BoundaryKernel",
    "GaussianCorrelation",
    "MaternCorrelation",
    "PowerExponentialCorrelation",
]

_publish(__name__)
