"""What is saved of a fitted model, key by key, and how the model is rebuilt from that.

Every key is written out here, so the package's own classes and fields may be renamed freely. The
values are plain data and arrays, but for the user's own objects: kernels, boundaries,
approximations, transformers, functions and a random state.
Each ``_save_x`` stands beside its ``_load_x``.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._base.typing import Array
from .._data.categories import Categories
from .._data.inputs import InputSpace
from .._data.limits import Limits
from .._data.noise import NoiseModel
from .._data.outputs import OutputScale, OutputTransformer, Power
from .._data.runs import Runs
from .._known.approximations import PlacedApproximation
from .._known.functions import RecordedCall
from .._known.links import Baseline, Link
from .._known.placed import PlacedBoundary
from .._known.problem import Problem
from .._known.projections import Prior, Projections
from .._known.steps import Steps
from .._known.values import BoundaryValues
from .._model.emulator import Emulator
from .._model.mixture import Mixture
from .._model.model import Model
from .._model.settings import Settings
from .._model.training import TrainingSet
from .._model.variance import FinalStep
from .._update.blend import BlendPrior, neutral_parameters
from .._update.censoring import Sites
from .._update.correlations import Gaussian, RadialCauchy, RadialMatern52
from .._update.embedding import Warping
from .._update.product import ProductPrior
from .._validation.record import StudyRecord
from ..kernels.reading import read_kernel
from .format import State
from .radial import RadialPrior

_INTERIORS = {"gaussian": Gaussian(), "matern52": RadialMatern52(), "cauchy": RadialCauchy()}


def save_model(model: Model) -> State:
    """Return all that is needed to predict again, with no boundary called for the runs."""
    # Emulators share their kernels and their tables, which are saved once and go by number.
    kernels: dict[int, Kernel | None] = {}
    tables: dict[Any, State] = {}
    mixtures = []
    for mixture in model.mixtures:
        emulators = []
        for emulator in mixture.emulators:
            kernel_key = id(emulator.kernel)
            table_key = (emulator.training.projections.key, tuple(emulator.outputs))
            kernels.setdefault(kernel_key, emulator.kernel)
            tables.setdefault(table_key, _save_table(emulator.training))
            saved = _save_emulator(emulator)
            saved["kernel"] = list(kernels).index(kernel_key)
            saved["table"] = list(tables).index(table_key)
            emulators.append(saved)
        mixtures.append(
            {
                "emulators": emulators,
                "weights": mixture.weights,
                "shares": mixture.shares,
                "is_own": mixture.training.is_own,
                "final": _save_final_step(mixture.final),
            }
        )
    return {
        "settings": _save_settings(model.settings),
        "problem": _save_problem(model.problem),
        "runs": _save_runs(model.runs),
        "kernels": list(kernels.values()),
        "tables": list(tables.values()),
        "mixtures": mixtures,
        "normalising": model.normalising,
        "noise": _save_noise(model.noise),
        "n_draws": model.n_draws,
    }


def load_model(state: State) -> Model:
    """Undo ``save_model``."""
    settings = _load_settings(state["settings"])
    runs = _load_runs(state["runs"])
    problem = _load_problem(state["problem"], settings, runs)
    groups: list[Projections] = []
    mixtures = []
    for mixture in state["mixtures"]:
        emulators = []
        for saved in mixture["emulators"]:
            kernel = state["kernels"][saved["kernel"]]
            table = state["tables"][saved["table"]]
            prior = _load_prior(saved, kernel, problem)
            # Only oblique projections depend on the prior.
            if not groups or any(each.rotation for each in groups):
                limit = settings.max_projections
                groups = problem.group_projections(prior, with_runs=True, max_projections=limit)
            training = TrainingSet(
                problem,
                runs,
                rows=table["rows"],
                values=_load_values(table, table["outputs"], groups, runs.X[table["rows"]]),
                scale=_load_scale(saved["scale"]),
                is_default=settings.is_default,
                is_own=mixture["is_own"],
                nugget=saved["nugget"],
                links=tuple(map(_load_link, saved["links"])),
                baseline=_load_baseline(saved["baseline"]),
                steps=_load_steps(table, groups),
                slope_noise=saved["slope_noise"],
            )
            emulator = Emulator.of(
                prior,
                training,
                kernel,
                known=(saved["factor"], saved["jitter"]),
                sites=_load_sites(saved["sites"]),
                inflation=saved["inflation"],
            )
            emulators.append(emulator)
        if state["n_draws"] >= len(emulators):
            raise ValueError("it has more draws than members")
        final = _load_final_step(mixture["final"])
        mixtures.append(Mixture(emulators, mixture["weights"], mixture["shares"], final))
    return Model(
        settings,
        problem,
        runs,
        mixtures,
        normalising=state["normalising"],
        noise=_load_noise(state["noise"]),
        n_draws=state["n_draws"],
    )


def save_record(record: StudyRecord | None) -> State | None:
    if record is None:
        return None
    return {
        "failed": record.failed,
        "box_rmse": record.box_rmse,
        "learning_curves": record.learning_curves,
        "answers": record.answers,
    }


def load_record(state: State) -> StudyRecord:
    return StudyRecord(
        failed=state["failed"],
        box_rmse=state["box_rmse"],
        learning_curves=state["learning_curves"],
        answers=state["answers"],
    )


def _save_settings(settings: Settings) -> State:
    return {
        "kernel": settings.kernel,
        "boundaries": settings.boundaries,
        "approximations": settings.approximations,
        "mean": settings.mean,
        "input_transformer": settings.input_transformer,
        "output_transformer": settings.output_transformer,
        "output_limits": settings.output_limits,
        "noise": settings.noise,
        "alpha": settings.alpha,
        "optimizer": settings.optimizer,
        "n_restarts_optimizer": settings.n_restarts_optimizer,
        "random_state": settings.random_state,
        "n_jobs": settings.n_jobs,
        "normalize_y": settings.normalize_y,
        "copy_X_train": settings.copy_X_train,
        "n_targets": settings.n_targets,
        "check_conflicts": settings.check_conflicts,
        "check_outliers": settings.check_outliers,
        "max_groups": settings.max_groups,
        "max_runs": settings.max_runs,
        "max_projections": settings.max_projections,
    }


def _load_settings(state: State) -> Settings:
    return Settings(
        kernel=state["kernel"],
        boundaries=state["boundaries"],
        approximations=state["approximations"],
        mean=state["mean"],
        input_transformer=state["input_transformer"],
        output_transformer=state["output_transformer"],
        output_limits=state["output_limits"],
        noise=state["noise"],
        alpha=state["alpha"],
        optimizer=state["optimizer"],
        n_restarts_optimizer=state["n_restarts_optimizer"],
        random_state=state["random_state"],
        n_jobs=state["n_jobs"],
        normalize_y=state["normalize_y"],
        copy_X_train=state["copy_X_train"],
        n_targets=state["n_targets"],
        check_conflicts=state["check_conflicts"],
        check_outliers=state["check_outliers"],
        max_groups=state["max_groups"],
        max_runs=state["max_runs"],
        max_projections=state["max_projections"],
    )


def _save_problem(problem: Problem) -> State:
    inputs = problem.inputs
    outputs = problem.transformer
    return {
        "low": inputs.low,
        "high": inputs.high,
        "names": inputs.names,
        "library": inputs.library,
        "log_floors": inputs.floors,
        "held_inputs": inputs.held,
        # These two transformers are the fitted ones.
        "input_transformer": inputs.transformer,
        "output_transformer": None if outputs is None else outputs.transformer,
        "output_typical": None if outputs is None else outputs.typical,
        "transformer_limits": None if outputs is None else outputs.limits,
        "lower_limits": problem.limits.low,
        "upper_limits": problem.limits.high,
        "trend_terms": problem.trend.terms,
        "approximation_limits": [each.limits for each in problem.approximations],
        "recorded_calls": [_save_call(each.recorded) for each in problem.functions],
    }


def _load_problem(state: State, settings: Settings, runs: Runs) -> Problem:
    inputs = InputSpace(
        low=state["low"],
        high=state["high"],
        names=state["names"],
        library=state["library"],
        transformer=state["input_transformer"],
        floors=state["log_floors"],
        held=state["held_inputs"],
    ).with_categories(runs.categories)
    outputs = None
    if state["output_transformer"] is not None:
        outputs = OutputTransformer(
            transformer=state["output_transformer"],
            typical=state["output_typical"],
            limits=state["transformer_limits"],
            is_users=settings.output_transformer is not None,
        )
    placed = [PlacedBoundary(boundary, inputs, runs.labels) for boundary in settings.boundaries]
    approximations = []
    for each, limits in zip(settings.approximations, state["approximation_limits"], strict=True):
        approximation = PlacedApproximation.of(each, inputs, runs.labels)
        approximations.append(replace(approximation, limits=limits))
    ends = Limits(state["lower_limits"], state["upper_limits"])
    problem = Problem.of(inputs, placed, runs.labels, settings.mean, outputs, ends, approximations)
    for function, call in zip(problem.functions, state["recorded_calls"], strict=True):
        function.recorded = _load_call(call)
    return replace(problem, trend=replace(problem.trend, terms=state["trend_terms"]))


def _save_call(call: RecordedCall | None) -> State | None:
    if call is None:
        return None
    return {"X": call.X, "values": call.values, "tolerance": call.tolerance}


def _load_call(state: State | None) -> RecordedCall | None:
    if state is None:
        return None
    return RecordedCall(X=state["X"], values=state["values"], tolerance=state["tolerance"])


def _save_runs(runs: Runs) -> State:
    return {
        "X": runs.X,
        "y": runs.y,
        "noise": runs.noise,
        "alpha": runs.alpha,
        "pooled_into": runs.pooled_into,
        "flat": runs.flat,
        "labels": runs.labels,
        "categories": dict(runs.categories.levels),
        "gradients": runs.gradients,
    }


def _load_runs(state: State) -> Runs:
    return Runs(
        X=state["X"],
        y=state["y"],
        noise=state["noise"],
        alpha=state["alpha"],
        pooled_into=state["pooled_into"],
        flat=state["flat"],
        labels=state["labels"],
        categories=Categories(state["categories"]),
        gradients=state["gradients"],
    )


def _save_noise(noise: NoiseModel | None) -> State | None:
    if noise is None:
        return None
    return {"ranges": noise.ranges, "intercepts": noise.intercepts, "slopes": noise.slopes}


def _load_noise(state: State | None) -> NoiseModel | None:
    if state is None:
        return None
    return NoiseModel(
        ranges=state["ranges"], intercepts=state["intercepts"], slopes=state["slopes"]
    )


def _save_final_step(final: FinalStep) -> State:
    return {
        "signs": final.signs,
        "misfit_variance": final.misfit_variance,
    }


def _load_final_step(state: State) -> FinalStep:
    return FinalStep(
        signs=state["signs"],
        misfit_variance=state["misfit_variance"],
    )


def _save_table(training: TrainingSet) -> State:
    table = {"outputs": training.outputs, "rows": training.rows, "steps": _save_steps(training)}
    return table | _save_values(training.values)


def _save_steps(training: TrainingSet) -> State | None:
    if not training.n_slopes:
        return None
    steps = training.observed
    places = {"rows": steps.rows, "inputs": steps.inputs, "X": steps.values.X}
    return places | _save_values(steps.values)


def _load_steps(table: State, groups: list[Projections]) -> Steps | None:
    if (state := table["steps"]) is None:
        return None
    values = _load_values(state, table["outputs"], groups, state["X"])
    return Steps(rows=state["rows"], inputs=state["inputs"], values=values)


def _save_values(values: BoundaryValues) -> State:
    return {
        "Z": values.Z,
        "values": values.table,
        "basis": values.basis,
        "offset": values.offset,
        "approximated": values.approximated,
        "approximated_std": values.approximated_std,
    }


def _load_values(
    state: State, outputs: list[int], groups: list[Projections], X: Array
) -> BoundaryValues:
    projections = next(each for each in groups if outputs[0] in each.outputs)
    return BoundaryValues(
        projections,
        outputs,
        X=X,
        Z=state["Z"],
        # The order in memory decides the last digit of a sum.
        table=np.ascontiguousarray(state["values"]),
        basis=np.ascontiguousarray(state["basis"]),
        offset=np.ascontiguousarray(state["offset"]),
        on_boundary=np.zeros(len(X), dtype=bool),
        exact=np.zeros(state["offset"].shape),
        approximated=np.ascontiguousarray(state["approximated"]),
        approximated_std=state["approximated_std"],
    )


def _save_emulator(emulator: Emulator) -> State:
    """Return an emulator's own state. Its prior is a ``blend``, or else is read from its kernel."""
    prior = emulator.prior
    return {
        "blend": _save_blend(prior) if emulator.kernel is None else None,
        "product": _save_product(prior) if isinstance(prior, ProductPrior) else None,
        "scale": _save_scale(emulator.scale),
        "links": list(map(_save_link, emulator.training.links)),
        "baseline": _save_baseline(emulator.training.baseline),
        "nugget": emulator.training.nugget,
        "slope_noise": emulator.training.slope_noise,
        "inflation": emulator.inflation,
        "factor": emulator.given_runs.factor,
        "jitter": emulator.given_runs.jitter,
        "sites": _save_sites(emulator.given_runs.sites),
    }


def _save_sites(sites: Sites | None) -> State | None:
    if sites is None:
        return None
    return {
        "shifts": sites.shifts,
        "variances": sites.variances,
        "dof": sites.dof,
        "log_ratio": sites.log_ratio,
    }


def _load_sites(state: State | None) -> Sites | None:
    if state is None:
        return None
    return Sites(
        shifts=state["shifts"],
        variances=state["variances"],
        dof=state["dof"],
        log_ratio=state["log_ratio"],
    )


def _load_prior(state: State, kernel: Kernel | None, problem: Problem) -> Prior:
    if kernel is None:
        return _load_blend(state["blend"])
    prior = read_kernel(kernel, problem.inputs, problem.boundaries)
    if state["product"] is None:
        return prior
    assert isinstance(prior, ProductPrior)
    return _load_product(state["product"], prior)


def _save_product(prior: ProductPrior) -> State:
    # A kernel holds the exponentials of these, which would not give their last digits back.
    return {"values": prior.values, "radial": isinstance(prior, RadialPrior)}


def _load_product(state: State, read: ProductPrior) -> ProductPrior:
    kind = RadialPrior if state["radial"] else ProductPrior
    values = read.values if state["values"] is None else state["values"]
    return kind(read.correlation, read.embedding, read.active, values, read.offset, read.loadings)


def _save_blend(prior: Prior) -> State:
    assert isinstance(prior, BlendPrior)
    return {
        "interior": next(name for name, each in _INTERIORS.items() if each == prior.interior),
        "origin": prior.embedding.origin,
        "width": prior.embedding.width,
        "lengths": prior.lengths,
        # These two go by the names of the parts.
        "parameters": prior.parameters,
        "free": prior.free,
    }


def _load_blend(state: State) -> BlendPrior:
    # A part that was added since is neutral.
    parameters = neutral_parameters(len(state["lengths"])) | state["parameters"]
    return BlendPrior(
        interior=_INTERIORS[state["interior"]],
        embedding=Warping(origin=state["origin"], width=state["width"]),
        parameters=parameters,
        free=state["free"],
        lengths=state["lengths"],
    )


def _save_link(link: Link) -> State:
    return {
        "approximation": link.index,
        "scale": _save_scale(link.scale),
        "is_term": link.is_term,
        "is_coordinate": link.is_coordinate,
    }


def _load_link(state: State) -> Link:
    return Link(
        index=state["approximation"],
        scale=_load_scale(state["scale"]),
        is_used=np.ones(len(state["scale"]["unit"]), dtype=bool),
        is_term=state["is_term"],
        is_coordinate=state["is_coordinate"],
    )


def _save_baseline(baseline: Baseline | None) -> State | None:
    if baseline is None:
        return None
    return {
        "approximation": baseline.index,
        "typical": baseline.typical,
        "floor": baseline.floor,
        "coefficient": baseline.coefficient,
    }


def _load_baseline(state: State | None) -> Baseline | None:
    if state is None:
        return None
    return Baseline(
        index=state["approximation"],
        typical=state["typical"],
        floor=state["floor"],
        coefficient=state["coefficient"],
    )


def _save_scale(scale: OutputScale) -> State:
    return {
        "centre": scale.centre,
        "unit": scale.unit,
        "spread": scale.spread,
        "density_unit": scale.density_unit,
        "power": _save_power(scale.power),
    }


def _load_scale(state: State) -> OutputScale:
    return OutputScale(
        centre=state["centre"],
        unit=state["unit"],
        spread=state["spread"],
        density_unit=state["density_unit"],
        power=_load_power(state["power"]),
    )


def _save_power(power: Power | None) -> State | None:
    if power is None:
        return None
    return {
        "exponent": power.exponent,
        "shift": power.shift,
        "origin": power.origin,
        "typical": power.typical,
        "upper": power.upper,
    }


def _load_power(state: State | None) -> Power | None:
    if state is None:
        return None
    return Power(
        exponent=state["exponent"],
        shift=state["shift"],
        origin=state["origin"],
        typical=state["typical"],
        upper=state["upper"],
    )
