"""From the layouts of earlier releases to the current one.

Each step knows only its own two formats, in their own words. Formats 1 and 2 were only pickles.
"""

import numpy as np
from sklearn.base import clone

from .._base.portable import unpack
from .._base.typing import Array
from .._data.inputs import InputSpace
from .format import State

# Up to format 2, each of these parameters was packed on its own.
_PACKED = ("mean", "optimizer", "input_transformer", "output_transformer")
# The parameters that format 2 added, as format 1 had them implicitly.
_ADDED_IN_FORMAT_2 = {"output_transformer": {"value": None}, "noise": "auto", "max_groups": 10}


def migrated(state: State, number: int) -> State:
    """Return the state of an estimator or a match in the current layout, from some format's."""
    if "waves" in state:
        state = _match_from_format_1(state) if number < 3 else state
        return _match_from_format_3(state) if number < 4 else state
    if number < 3:
        state = _estimator_to_format_3(state)
    if number < 4:
        state = _from_format_3(state)
    return state


def _from_format_3(old: State) -> State:
    """Format 3 kept a study's record among the attributes, and flags for the older error bars."""
    attributes = dict(old["attributes"])
    record = None
    if "X_failed_" in attributes or "_for_report" in attributes:
        for_report = attributes.pop("_for_report", {})
        record = {
            "failed": attributes.pop("X_failed_", np.empty((0, 0))),
            "box_rmse": for_report.get("box_rmse"),
            "learning_curves": tuple(for_report.get("learning_curve", ())),
            "answers": (),
        }
    model = old["model"]
    if model is not None:
        mixtures = []
        for mixture in model["mixtures"]:
            emulators = list(map(_emulator_from_format_3, mixture["emulators"]))
            mixtures.append(mixture | {"emulators": emulators})
        settings = model["settings"] | {"check_outliers": True, "output_limits": "auto"}
        problem = _problem_from_format_3(model["problem"], len(model["runs"]["labels"]))
        runs = model["runs"] | {"categories": {}, "gradients": None}
        model = model | {"settings": settings, "problem": problem, "mixtures": mixtures}
        model |= {"runs": runs, "tables": [each | {"steps": None} for each in model["tables"]]}
    return {"attributes": attributes, "model": model, "record": record}


def _match_from_format_3(old: State) -> State:
    """Format 3 read any frame of bounds by row, and kept nothing to know ``allowed`` again by."""
    bounds = old["bounds"]
    if hasattr(bounds, "columns") and len(bounds) == 2:
        bounds = np.asarray(bounds)
    return old | {"bounds": bounds, "allowed_probes": None}


def _problem_from_format_3(old: State, k: int) -> State:
    # Its outputs had no limits, and that key was for those of their transformer.
    return old | {
        "transformer_limits": old["output_limits"],
        "lower_limits": np.full(k, -np.inf),
        "upper_limits": np.full(k, np.inf),
    }


def _emulator_from_format_3(old: State) -> State:
    # A product's numbers were all read from its kernel.
    product = {"values": None, "radial": True} if old["radial"] else None
    return old | {"product": product, "sites": None, "slope_noise": 0.0}


def _estimator_to_format_3(old: State) -> State:
    attributes = _unpacked(old["attributes"])
    fit = old["fit"]
    if fit is None:
        return {"attributes": attributes, "model": None}
    if old["format"] == 1:
        fit = _from_format_1(fit, is_ensemble="n_estimators" in attributes)
    return {"attributes": attributes, "model": _from_format_2(fit)}


def _unpacked(parameters: State) -> State:
    return parameters | {name: unpack(parameters[name]) for name in _PACKED if name in parameters}


def _match_from_format_1(old: State) -> State:
    """A match had numbers of its own, and went from 1 to 3."""
    bounds, observed, observation_variance, discrepancy_variance = old["arguments"]
    region = old["region"]
    return {
        "bounds": bounds,
        "observed": observed,
        "observation_variance": observation_variance,
        "discrepancy_variance": discrepancy_variance,
        "cutoff": old["options"]["cutoff"],
        "nth_largest": old["options"]["nth_largest"],
        "joint": False,
        "allowed": None,
        "waves": [wave | {"model": unpack(wave["model"])} for wave in old["waves"]],
        "region": {
            "normals": region["normals"],
            "scores": region["scores"],
            "threshold": region["level"],
            "share": region["share"],
        },
        "labels": old["labels"],
        "blame": old["blame"],
        "random_state": old["random"],
        "attributes": old["attributes"],
    }


def _from_format_2(old: State) -> State:
    """Format 2 had the same contents, under the names that the fields had then."""
    settings = _unpacked(old["parameters"])
    settings["boundaries"] = tuple(settings["boundaries"])
    settings["approximations"] = ()
    settings["alpha"] = np.array(settings["alpha"], dtype=np.float64, ndmin=1)
    inputs = old["inputs"]
    transformer = unpack(inputs["transformer"])
    space = InputSpace(
        inputs["low"],
        inputs["high"],
        inputs["names"],
        inputs["library"],
        transformer,
        inputs["floors"],
    )
    outputs = old["outputs"]
    calls: list[State | None] = []
    for witness in old["witnesses"]:
        if witness is None:
            calls.append(None)
        else:
            point, values, tolerance = witness
            calls.append({"X": point, "values": values[None], "tolerance": tolerance})
    mixtures = []
    for mixture in old["mixtures"]:
        emulators = list(map(_emulator_from_format_2, mixture["emulators"]))
        final = {
            "signs": mixture["signs"],
            "misfit_variance": mixture["slack"],
            "recalibrates": False,
        }
        shares = np.ones(len(mixture["signs"]))
        mixtures.append(
            {
                "emulators": emulators,
                "weights": mixture["weights"],
                "shares": shares,
                "is_own": shares > 0,
                "final": final,
            }
        )
    return {
        "settings": settings,
        "problem": {
            "low": inputs["low"],
            "high": inputs["high"],
            "names": inputs["names"],
            "library": inputs["library"],
            "log_floors": inputs["floors"],
            "held_inputs": {},
            "input_transformer": transformer,
            "output_transformer": outputs and unpack(outputs["transformer"]),
            "output_typical": outputs and outputs["typical"],
            "output_limits": outputs and outputs["limits"],
            "trend_terms": old["terms"],
            "approximation_limits": [],
            "recorded_calls": calls,
        },
        "runs": _renamed(old["runs"], leaders="pooled_into"),
        "kernels": old["kernels"],
        "tables": [_table_from_format_2(table, space, old["runs"]["X"]) for table in old["tables"]],
        "mixtures": mixtures,
        "normalising": old["normalising"],
        "noise": old["noise"],
        "n_draws": old["n_draws"],
        "reproducible": old["reproducible"],
    }


def _table_from_format_2(old: State, space: InputSpace, X: Array) -> State:
    n, n_projections, k = old["values"].shape
    approximated = np.zeros((n, n_projections, 0, k))
    Z = space.transform(X[old["rows"]])
    return old | {"Z": Z, "approximated": approximated, "approximated_std": None}


def _emulator_from_format_2(old: State) -> State:
    scale = _renamed(old["scale"], reference="density_unit")
    if scale["power"] is not None:
        scale["power"] = _renamed(scale["power"], size="typical", top="upper")
        scale["power"]["origin"] = np.zeros(len(scale["unit"]))
    blend = old["blend"]
    if blend is not None:
        blend = {
            "interior": blend["interior"],
            "origin": blend["embedding"]["origin"],
            "width": blend["embedding"]["width"],
            "lengths": blend["lengths"],
            "parameters": _renamed(blend["parameters"], level="value_length"),
            "free": _renamed(blend["free"], level="value_length"),
        }
    factor, jitter = old["factor"]
    changed = {"blend": blend, "scale": scale, "factor": factor, "jitter": jitter}
    return old | changed | {"links": [], "baseline": None}


def _renamed(state: State, **new_names: str) -> State:
    """Return a dict with some of its keys renamed, in the same order."""
    return {new_names.get(name, name): value for name, value in state.items()}


def _from_format_1(old: State, is_ensemble: bool) -> State:
    """Format 1 had one list of members, each with a part for every group of outputs."""
    constant, terms = old["mean"]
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
            values = table[:, :, :k] + constant[outputs]
            offset = old["runs"][1][np.ix_(rows, outputs)] - values[:, 0]
            offset *= callable(unpack(old["settings"]["mean"]))
            arrays = {"values": values, "basis": table[:, :, k:], "offset": offset}
            tables.append({"outputs": outputs, "rows": rows} | arrays)
            unit = (spread * member["relative"])[outputs]
            scale = {"centre": constant[outputs], "unit": unit, "spread": unit, "power": None}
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
    n_functions = len(old["settings"]["boundaries"]) + callable(unpack(old["settings"]["mean"]))
    _, names, library = old["columns"]
    low, high = old["box"]
    runs = dict(zip(("X", "y", "noise", "alpha", "flat"), old["runs"], strict=True))
    runs["noise"] = np.outer(runs["noise"], np.ones(len(centre)))
    runs["leaders"] = np.arange(len(runs["y"]))
    runs["labels"] = tuple(range(len(centre)))
    return {
        "parameters": _ADDED_IN_FORMAT_2 | old["settings"],
        "runs": runs,
        "inputs": {
            "low": low,
            "high": high,
            "names": names,
            "library": library,
            "transformer": old["transformer"],
            "floors": {},
        },
        "outputs": None,
        "terms": terms,
        "witnesses": [None] * n_functions,
        "noise": None,
        "normalising": np.array([centre, spread]),
        "n_draws": len(members) - 1 if is_ensemble else 0,
        "reproducible": old["settings"]["kernel"] is not None,
        "kernels": [member["kernel"] for member in members],
        "tables": tables,
        "mixtures": mixtures,
    }
