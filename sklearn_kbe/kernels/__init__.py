"""Product kernels, which a known boundary adjusts exactly, and a blend for any other."""

from .._base.public import publish as _publish
from ._product import (
    AdaptiveKernel,
    GaussianCorrelation,
    MaternCorrelation,
    PowerExponentialCorrelation,
)
from .adjusted import BlendedKernel, BoundaryKernel

__all__ = [
    "AdaptiveKernel",
    "BlendedKernel",
    "BoundaryKernel",
    "GaussianCorrelation",
    "MaternCorrelation",
    "PowerExponentialCorrelation",
]

_publish(__name__)
