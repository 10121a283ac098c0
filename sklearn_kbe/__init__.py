"""Gaussian-process emulators that condition exactly on known boundaries."""

from . import analysis, design, diagnostics, kernels, plotting, simulators
from ._approximations import Approximation
from ._boundaries import Boundary, EmulatedFunction, ObliqueBoundary
from ._ensemble import KnownBoundaryEnsemble
from ._exceptions import BoundaryConflictWarning, RunsPending, SimulatorError
from ._public import new_instance  # noqa: F401 (pickles name it)
from ._public import publish as _publish
from ._regressor import KnownBoundaryGPRegressor
from ._running.boundary import emulate_boundary
from ._running.emulate import emulate
from ._running.external import ExternalSimulator
from ._running.run import run_simulator
from ._saving.files import load, save
from ._sufficient import sufficient_points

__version__ = "0.1.0"

__all__ = [
    "Approximation",
    "Boundary",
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
