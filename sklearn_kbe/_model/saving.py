"""A fitted model as parameters, plain arrays and public classes, and back.

This layout is a promise to users. To change it, raise ``FORMAT`` and migrate the older
layouts in ``check_format``; the committed models in the tests must go on loading.
"""

from dataclasses import replace
from typing import Any, TypeAlias

from sklearn.gaussian_process.kernels import Kernel, Product

from .._geometry.inputs import Columns, Inputs
from .._portable import pack, unpack
from ..kernels import AdaptiveKernel
from .candidates import RadialKernel
from .emulator import Emulator, Factorisation
from .mixture import Mixture
from .posing import geometries
from .prior_mean import PriorMean
from .problem import Part, Problem, Scales, read_kernel
from .runs import Runs
from .settings import Settings

FORMAT = 1
State: TypeAlias = dict[str, Any]
# Parameters that may hold a lambda. Boundaries look after their own.
_PACKED = ("mean", "optimizer", "input_transformer")


def check_format(state: State) -> State:
    """Return a saved estimator's state in the current format."""
    if state["format"] > FORMAT:
        raise ValueError(
            f"This model was saved in format {state['format']} by a newer sklearn-kbe, and this "
            f"version reads formats up to {FORMAT}. Upgrade sklearn-kbe to load it."
        )
    return state


def pack_parameters(parameters: State) -> State:
    return parameters | {name: pack(parameters[name]) for name in _PACKED if name in parameters}


def unpack_parameters(parameters: State) -> State:
    return parameters | {name: unpack(parameters[name]) for name in _PACKED if name in parameters}


def save_mixture(mixture: Mixture) -> State:
    """Return all that is needed to predict again without calling a boundary for the runs."""
    problem = mixture.problem
    runs, inputs, columns = problem.runs, problem.inputs, problem.inputs.columns
    return {
        "settings": pack_parameters(vars(problem.settings)),
        "runs": (runs.X, runs.y, runs.noise, runs.alpha, runs.flat),
        "columns": (columns.count, columns.names, columns.library),
        "box": (inputs.low, inputs.high),
        "transformer": pack(inputs.transformer),
        "mean": (problem.mean.level, problem.mean.terms),
        "scales": (problem.scales.centre, problem.scales.spread),
        "weights": mixture.weights,
        "members": [_save_member(emulator) for emulator in mixture.emulators],
    }


def load_mixture(state: State) -> Mixture:
    """Undo ``save_mixture``."""
    settings = Settings.of(unpack_parameters(state["settings"]))
    low, high = state["box"]
    inputs = Inputs(Columns(*state["columns"]), low, high, unpack(state["transformer"]))
    runs, mean = Runs(*state["runs"]), PriorMean(settings, inputs, *state["mean"])
    (centre, spread), emulators = state["scales"], []
    for member in state["members"]:
        scales = Scales(centre, spread, member["relative"])
        emulators.append(_load_member(member, Problem(settings, runs, inputs, mean, scales, ())))
    return Mixture(emulators, state["weights"])


def _save_member(emulator: Emulator) -> State:
    radial = isinstance(getattr(emulator.kernel, "k2", None), RadialKernel)
    pairs = zip(emulator.problem.parts, emulator.factorisations, strict=True)
    return {
        "kernel": _recast(emulator.kernel, AdaptiveKernel) if radial else emulator.kernel,
        "radial": radial,
        "relative": emulator.problem.scales.relative,
        "parts": [(p.geometry.outputs, p.support, p.table, f.factor, f.jitter) for p, f in pairs],
    }


def _load_member(state: State, problem: Problem) -> Emulator:
    kernel = _recast(state["kernel"], RadialKernel) if state["radial"] else state["kernel"]
    outputs, supports, tables, factors, jitters = zip(*state["parts"], strict=True)
    form = read_kernel(kernel, problem.settings, problem.inputs)
    parts = tuple(map(Part, geometries(problem, form, outputs), supports, tables))
    return Emulator(replace(problem, parts=parts), kernel, [*map(Factorisation, factors, jitters)])


def _recast(kernel: Product, kind: type[Kernel]) -> Kernel:
    return kernel.k1 * kind(**kernel.k2.get_params())
