"""A fitted model as parameters, plain arrays and public classes, and back.

This layout is a promise to users. To change it, raise ``FORMAT`` and migrate the older
layouts in ``migrated``; the committed models in the tests must go on loading.
"""

from dataclasses import fields, replace
from typing import Any, TypeAlias

import numpy as np
from sklearn.base import clone

from ._data.inputs import InputSpace
from ._data.noise import NoiseModel
from ._data.outputs import OutputScale, OutputTransformer, Power
from ._data.runs import Runs
from ._emulator import Emulator
from ._known.placed import PlacedBoundary, UserFunction
from ._known.projections import Prior, Projections
from ._known.values import BoundaryValues, Knowledge, Support
from ._mixture import Mixture
from ._model import Model
from ._portable import pack, unpack
from ._update.blend import BlendPrior
from ._update.correlations import Gaussian, RadialCauchy, RadialMatern
from ._update.embedding import Warping
from .kernels._reading import read_kernel

FORMAT = 2
State: TypeAlias = dict[str, Any]
# Parameters that may hold a lambda. Boundaries look after their own.
_PACKED = ("mean", "optimizer", "input_transformer", "output_transformer")
_INTERIORS = {"gaussian": Gaussian(), "matern52": RadialMatern(), "cauchy": RadialCauchy()}


def pack_parameters(parameters: State) -> State:
    return parameters | {name: pack(parameters[name]) for name in _PACKED if name in parameters}


def unpack_parameters(parameters: State) -> State:
    return parameters | {name: unpack(parameters[name]) for name in _PACKED if name in parameters}


def save_model(model: Model, parameters: State) -> State:
    """Return all that is needed to predict again without calling a boundary for the runs."""
    knowledge = model.knowledge
    inputs = knowledge.inputs
    outputs = knowledge.transformer
    # Members share their priors' kernels and their boundary values, which are saved once.
    everyone = [each for mixture in model.mixtures for each in mixture.emulators]
    kernels = {id(each.kernel): each.kernel for each in everyone}
    tables = {_table_key(each.support): each.support for each in everyone}
    mixtures = []
    for mixture in model.mixtures:
        members = [
            _save_emulator(each)
            | {"kernel": list(kernels).index(id(each.kernel))}
            | {"table": list(tables).index(_table_key(each.support))}
            for each in mixture.emulators
        ]
        mixtures.append(_plain(mixture) | {"emulators": members})
    return {
        "parameters": pack_parameters(parameters),
        "runs": _plain(model.runs),
        "inputs": _plain(inputs) | {"transformer": pack(inputs.transformer)},
        "outputs": outputs and _plain(outputs) | {"transformer": pack(outputs.transformer)},
        "terms": knowledge.terms,
        "witnesses": [function.witness for function in _functions(knowledge)],
        "normalising": model.normalising,
        "noise": model.noise and _plain(model.noise),
        "n_draws": model.n_draws,
        "reproducible": model.reproducible,
        "kernels": list(kernels.values()),
        "tables": [_save_table(support) for support in tables.values()],
        "mixtures": mixtures,
    }


def load_model(state: State) -> tuple[Model, State]:
    """Undo ``save_model``."""
    parameters = unpack_parameters(state["parameters"])
    runs = Runs(**state["runs"])
    inputs = InputSpace(**_with_transformer(state["inputs"]))
    outputs = state["outputs"] and OutputTransformer(**_with_transformer(state["outputs"]))
    placed = [
        PlacedBoundary(boundary, inputs, runs.labels) for boundary in parameters["boundaries"]
    ]
    knowledge = Knowledge(inputs, placed, runs.labels, parameters["mean"], state["terms"], outputs)
    for function, witness in zip(_functions(knowledge), state["witnesses"], strict=False):
        function.witness = witness
    groups: list[Projections] = []

    def load(saved: State) -> Emulator:
        kernel = state["kernels"][saved["kernel"]]
        prior = _load_prior(saved, kernel, inputs, parameters["boundaries"])
        table = state["tables"][saved["table"]]
        # Only oblique projections depend on the prior.
        if not groups or any(each.rotation for each in groups):
            groups[:] = knowledge.group_projections(prior, True, parameters["max_projections"])
        projections = next(each for each in groups if table["outputs"][0] in each.outputs)
        power = saved["scale"]["power"] and Power(**saved["scale"]["power"])
        scale = OutputScale(**saved["scale"] | {"power": power})
        values = _load_table(table, projections, runs)
        relative_alpha = parameters["kernel"] is None
        support = Support(
            knowledge, runs, table["rows"], values, scale, relative_alpha, saved["nugget"]
        )
        return Emulator(prior, support, kernel, known=saved["factor"], inflation=saved["inflation"])

    mixtures = [
        Mixture(**saved | {"emulators": list(map(load, saved["emulators"]))})
        for saved in state["mixtures"]
    ]
    noise = state["noise"] and NoiseModel(**state["noise"])
    model = Model(mixtures, state["normalising"], noise, state["n_draws"], state["reproducible"])
    return model, parameters


def _plain(record: Any) -> State:
    return {each.name: getattr(record, each.name) for each in fields(record)}


def _with_transformer(state: State) -> State:
    return state | {"transformer": unpack(state["transformer"])}


def _functions(knowledge: Knowledge) -> list[UserFunction]:
    functions = [*(each.function for each in knowledge.placed), knowledge.mean_function]
    return [function for function in functions if function is not None]


def _table_key(support: Support) -> Any:
    return support.projections.key, tuple(support.outputs)


def _save_table(support: Support) -> State:
    arrays = {name: getattr(support.values, name) for name in ("values", "basis", "offset")}
    return {"outputs": support.outputs, "rows": support.rows} | arrays


def _load_table(table: State, projections: Projections, runs: Runs) -> BoundaryValues:
    X = runs.X[table["rows"]]
    Z = projections.inputs.transform(X)
    # The order in memory decides the last digit of a sum.
    arrays = {name: np.ascontiguousarray(table[name]) for name in ("values", "basis", "offset")}
    arrays |= {"on_boundary": np.zeros(len(X), dtype=bool), "exact": 0 * arrays["offset"]}
    return BoundaryValues(projections, table["outputs"], X, Z, **arrays)


def _save_emulator(emulator: Emulator) -> State:
    prior = emulator.prior
    scale = emulator.support.scale
    blend = None
    if isinstance(prior, BlendPrior) and emulator.kernel is None:
        name = next(name for name, each in _INTERIORS.items() if each == prior.interior)
        blend = _plain(prior) | {"interior": name, "embedding": _plain(prior.embedding)}
    return {
        "blend": blend,
        "radial": getattr(prior, "radial", False),
        "scale": _plain(scale) | {"power": scale.power and _plain(scale.power)},
        "nugget": emulator.support.nugget,
        "inflation": emulator.inflation,
        "factor": (emulator.given_runs.factor, emulator.given_runs.jitter),
    }


def _load_prior(saved: State, kernel: Any, inputs: InputSpace, boundaries: Any) -> Prior:
    blend = saved["blend"]
    if blend is not None:
        parts = {
            "interior": _INTERIORS[blend["interior"]],
            "embedding": Warping(**blend["embedding"]),
        }
        return BlendPrior(**blend | parts)
    prior: Any = read_kernel(kernel, inputs, boundaries)
    return replace(prior, radial=True) if saved["radial"] else prior


def migrated(state: State) -> State:
    """Return a saved estimator's state in the current format."""
    if state["format"] > FORMAT:
        raise ValueError(
            f"This model was saved in format {state['format']} by a newer sklearn-kbe, and this "
            f"version reads formats up to {FORMAT}. Upgrade sklearn-kbe to load it."
        )
    if state["format"] == 1 and state["fit"] is not None:
        return state | {"fit": _from_format_1(state["fit"], "n_estimators" in state["attributes"])}
    return state


def _from_format_1(old: State, is_ensemble: bool) -> State:
    """Format 1 had one list of members, each with a part for every group of outputs."""
    level, terms = old["mean"]
    centre, spread = old["scales"]
    members = old["members"]
    for member in members:
        if member["radial"]:
            # Its correlation was implied, whatever its kernel said.
            member["kernel"] = clone(member["kernel"]).set_params(k2__correlation="matern52")
    tables = []
    mixtures = []
    for part, (outputs, *_) in enumerate(members[0]["parts"]):
        outputs = list(outputs)
        k = len(outputs)
        emulators = []
        for number, member in enumerate(members):
            _, rows, table, factor, jitter = member["parts"][part]
            # Its table was less the whole prior mean, where now it is less a mean function alone.
            values = table[:, :, :k] + level[outputs]
            offset = old["runs"][1][np.ix_(rows, outputs)] - values[:, 0]
            offset *= callable(unpack(old["settings"]["mean"]))
            arrays = {"values": values, "basis": table[:, :, k:], "offset": offset}
            tables.append({"outputs": outputs, "rows": rows} | arrays)
            unit = (spread * member["relative"])[outputs]
            scale = {"centre": level[outputs], "unit": unit, "spread": unit, "power": None}
            emulators.append(
                {
                    "kernel": number,
                    "table": len(tables) - 1,
                    "blend": None,
                    "radial": member["radial"],
                    "scale": scale | {"reference": spread[outputs]},
                    "nugget": 0.0,
                    "inflation": 1.0,
                    "factor": (factor, jitter),
                }
            )
        none = np.zeros(k)
        mixtures.append(
            {"emulators": emulators, "weights": old["weights"], "signs": none, "slack": none}
        )
    _, names, library = old["columns"]
    inputs = dict(zip(("low", "high"), old["box"], strict=True))
    runs = dict(zip(("X", "y", "noise", "alpha", "flat"), old["runs"], strict=True))
    runs["noise"] = np.outer(runs["noise"], np.ones(len(centre)))
    runs["leaders"] = np.arange(len(runs["y"]))
    runs["labels"] = tuple(range(len(centre)))
    return {
        "parameters": old["settings"],
        "runs": runs,
        "inputs": inputs | {"names": names, "library": library, "transformer": old["transformer"]},
        "outputs": None,
        "terms": terms,
        "witnesses": [],
        "noise": None,
        "normalising": np.array([centre, spread]),
        "n_draws": (len(members) - 1) * is_ensemble,
        "reproducible": old["settings"]["kernel"] is not None,
        "kernels": [member["kernel"] for member in members],
        "tables": tables,
        "mixtures": mixtures,
    }
