"""Gaussian-process emulators that condition exactly on known boundaries."""

from . import design, diagnostics, kernels, plotting, simulators
from ._boundaries import Boundary, ObliqueBoundary
from ._exceptions import BoundaryConflictWarning
from ._regressor import KnownBoundaryGPRegressor
from ._sufficient import sufficient_points

__version__ = "0.1.0"

__all__ = [
    "Boundary",
    "BoundaryConflictWarning",
    "KnownBoundaryGPRegressor",
    "ObliqueBoundary",
    "design",
    "diagnostics",
    "kernels",
    "plotting",
    "simulators",
    "sufficient_points",
]
