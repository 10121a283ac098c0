"""Product kernels, which a known boundary adjusts exactly, and a blend for any other."""

from .._public import publish as _publish
from ._adjusted import BlendedKernel, BoundaryKernel
from ._product import (
    AdaptiveKernel,
    GaussianCorrelation,
    MaternCorrelation,
    PowerExponentialCorrelation,
)

__all__ = [
    "AdaptiveKernel",
    "BlendedKernel",
    "BoundaryKernel",
    "GaussianCorrelation",
    "MaternCorrelation",
    "PowerExponentialCorrelation",
]

_publish(__name__)
