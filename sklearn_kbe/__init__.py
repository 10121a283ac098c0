"""Gaussian-process emulators that condition exactly on known boundaries."""

from . import analysis, design, diagnostics, kernels, plotting, simulators
from ._base.exceptions import (
    BoundaryConflictError,
    BoundaryConflictWarning,
    RunsPending,
    SimulatorError,
)
from ._base.public import new_instance  # noqa: F401 (pickles name it)
from ._base.public import publish as _publish
from ._estimators.approximation import Approximation
from ._estimators.ensemble import KnownBoundaryEnsemble
from ._estimators.regressor import KnownBoundaryGPRegressor
from ._files.archive import load, save
from ._known.boundaries import Boundary, EmulatedFunction, ObliqueBoundary
from ._running.queue.external import ExternalSimulator
from ._running.run import run_simulator
from ._state.moved import redirect_moved_modules as _redirect_moved_modules
from ._studies.boundary import emulate_boundary
from ._studies.emulate import emulate
from .design.sufficient import sufficient_points

__version__ = "0.4.0"

__all__ = [
    "Approximation",
    "Boundary",
    "BoundaryConflictError",
    "BoundaryConflictWarning",
    "EmulatedFunction",
    "ExternalSimulator",
    "KnownBoundaryEnsemble",
    "KnownBoundaryGPRegressor",
    "ObliqueBoundary",
    "RunsPending",
    "SimulatorError",
    "analysis",
    "design",
    "diagnostics",
    "emulate",
    "emulate_boundary",
    "kernels",
    "load",
    "plotting",
    "run_simulator",
    "save",
    "simulators",
    "sufficient_points",
]

_publish(__name__)
_redirect_moved_modules(__name__)
