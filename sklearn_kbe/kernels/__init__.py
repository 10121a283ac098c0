"""Product kernels, which are the ones that a known boundary can adjust exactly."""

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

# Saved models name the classes by this path, so the private modules are free to move.
for _name in __all__:
    globals()[_name].__module__ = __name__
