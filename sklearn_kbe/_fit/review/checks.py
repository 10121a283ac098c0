"""Reviewing runs and a model fitted to them.

What would make its predictions wrong is refused. A warning only says what was done.
"""

import numpy as np

from ..._base.exceptions import BoundaryConflictError, listed, warn
from ..._base.typing import Array
from ..._data.labels import columns_of
from ..._data.outputs import root_mean_square
from ..._data.runs import Runs
from ..._known.functions import DEVIATIONS, solver_tolerance
from ..._known.placed import PlacedBoundary
from ..._model.emulator import Emulator
from ..._model.mixture import RUN_TOLERANCE
from ..._model.model import Model
from ..._model.settings import Settings
from .suspect_runs import Suspects, described, suspects_in


def suspects_of(settings: Settings, runs: Runs, placed: list[PlacedBoundary]) -> list[Suspects]:
    """Return the values that stand for a failure, unless the user has said that they are real."""
    if not (settings.check_outliers and settings.on_vectors):
        return []
    replicates = runs.y[runs.first_replicates]
    is_noisy = settings.noise == "learn" or runs.noise.any() or (abs(runs.y - replicates) > 0).any()
    return suspects_in(runs, placed, bool(is_noisy))


def refuse_suspects(
    settings: Settings, runs: Runs, placed: list[PlacedBoundary], first_new: int = 0
) -> None:
    """Refuse any such values from the row ``first_new`` on. A given kernel takes them all."""
    suspects = suspects_of(settings, runs, placed) if settings.is_default else []
    if suspects := [each for each in suspects if each.rows.max() >= first_new]:
        raise ValueError(
            f"{described(suspects)} That looks like what a program writes when a run fails, and it "
            "would spoil the emulator everywhere. Drop those runs, or put NaN in an output that "
            "one lacks. If the values are real, pass check_outliers=False."
        )


def refuse_runs_against_boundaries(model: Model, first_new: int = 0) -> None:
    if model.settings.check_conflicts:
        evaluated: dict[object, tuple[Array, Array]] = {}
        for mixture in model.mixtures:
            _check_runs_on_boundaries(mixture.first, first_new, evaluated)


def refuse_values_beyond_limits(model: Model) -> None:
    """Refuse runs, or boundaries beside them, that pass the limits which the user has stated."""
    limits = model.limits
    if not limits or model.settings.output_limits == "auto":
        return
    runs = model.runs
    tolerance = solver_tolerance(runs.filled, RUN_TOLERANCE)  # (k,)
    allowed = tolerance + DEVIATIONS * np.sqrt(runs.noise)
    for emulator in (mixture.first for mixture in model.mixtures):
        if emulator.prior.nugget:
            allowed[:, emulator.outputs] += DEVIATIONS * _noise_in_units_of_y(
                emulator, np.arange(len(runs))
            )
    rows, outputs = np.nonzero(limits.distances(runs.y) > allowed)
    if len(rows):
        source = f"The runs in rows {listed(np.unique(rows))} pass"
        raise _beyond_limits(model, source, outputs[0], runs.y[rows[0], outputs[0]])

    sets = {each.training.projections.key: each.training for each in model.mixtures}
    for training in sets.values():
        own = list(training.projections.outputs)
        if training.projections.are_exact and limits[own]:
            known = training.projections.evaluate(training.X).reshape(-1, len(own))
            rows, columns = np.nonzero(limits[own].distances(known) > tolerance[own])
            if len(rows):
                value = known[rows[0], columns[0]]
                raise _beyond_limits(model, "A boundary passes", own[columns[0]], value)


def _beyond_limits(model: Model, source: str, j: int, value: float) -> ValueError:
    limits = (float(model.limits.low[j]), float(model.limits.high[j]))
    return ValueError(
        f"{source} the output_limits: output {model.runs.labels[j]!r} is {value:.6g}, and is to "
        f"keep within {limits}. Check the limits and their units. If the runs are noisy, pass "
        "noise_variance to fit."
    )


def clashing_repeats(model: Model, first_new: int) -> list[int]:
    """Return the runs at the same inputs that differ by more than the model's noise."""
    return sorted({row for each in model.mixtures for row in _clashes(each.first, first_new)})


def review(model: Model, before: Model | None) -> None:
    """Say what was done for a new model, or for the runs that it has gained since ``before``."""
    is_default = model.settings.is_default
    if clashing := clashing_repeats(model, 0 if before is None else len(before.runs)):
        fault = (
            f"Rows {listed(clashing)} repeat the same inputs with different outputs, but the model "
            "allows too little noise for that"
        )
        if is_default:
            raise ValueError(f"{fault}. Fit with noise='auto', or pass noise_variance to fit.")
        # With a kernel the model is the user's own, and scikit-learn would fit it.
        warn(
            f"{fault}, so its error bars will be too narrow. Add a WhiteKernel to the kernel, or "
            "pass noise_variance to fit."
        )
    else:
        _check_misfit(model, before)
    # The default allows for missing its runs, and is judged by that, with or without jitter.
    if not is_default:
        _check_jitter(model, before)
    _check_parallel_boundaries(model)
    if model.lacks_runs_for_approximations:
        warn(
            "There are too few runs off the boundaries to learn how the simulator follows each "
            "approximation, so at least one is not used. Add runs."
        )


def _check_jitter(model: Model, before: Model | None) -> None:
    if model.jitter > (0 if before is None else before.jitter):
        warn(
            f"The covariance of the runs is numerically singular, so a jitter of "
            f"{model.jitter:g} times its diagonal was added; see jitter_. A larger alpha, a "
            "shorter correlation length or a Matérn correlation would avoid that."
        )


def _check_parallel_boundaries(model: Model) -> None:
    members = [member for mixture in model.mixtures for member in mixture.members]
    if any(member.given_boundaries.singular for member in members):
        warn(
            "Parallel boundaries are too close for this correlation length to tell apart, so "
            "the update between them is only approximate. Drop some, or use a shorter length "
            "or a Matérn correlation."
        )


def _check_misfit(model: Model, before: Model | None) -> None:
    """Say so where alpha lets the default miss exact runs by much more than it did."""
    worst = _largest_misfit_variance(model)
    if worst > (0 if before is None else 2 * _largest_misfit_variance(before)):
        warn(
            f"The emulator misses its runs by up to {2 * np.sqrt(worst):.3g}, and its standard "
            f"deviation allows for that. With kernel=None, alpha={model.runs.alpha.max():g} is a "
            "fraction of the prior variance. If the runs are noisy, leave alpha alone, and use "
            "noise='learn' or pass noise_variance to fit, in the units of y squared."
        )


def _largest_misfit_variance(model: Model) -> float:
    return max((each.shares**2 * each.final.misfit_variance).max() for each in model.mixtures)


def _clashes(emulator: Emulator, first_new: int) -> list[int]:
    training = emulator.training
    originals = training.first_of_repeats(emulator.prior.active)
    is_repeat = originals != np.arange(len(training))
    repeats = np.flatnonzero(is_repeat & (training.rows >= first_new))
    if not len(repeats):
        return []
    originals = originals[repeats]
    # The factor's rows give the model's variance of each difference, noise included.
    factor = emulator.given_runs.factor
    deviations = np.linalg.norm(factor[repeats] - factor[originals], axis=1)
    y = emulator.y  # in the kernel's units
    allowed = DEVIATIONS * deviations[:, None] + solver_tolerance(y, 1e-6)
    clashes = (np.abs(y[repeats] - y[originals]) > allowed).any(axis=1)
    return training.rows[np.append(repeats[clashes], originals[clashes])].tolist()


def _check_runs_on_boundaries(
    emulator: Emulator, first_new: int, evaluated: dict[object, tuple[Array, Array]]
) -> None:
    """Refuse where a new run lies on a boundary and disagrees with it.

    ``evaluated`` keeps the boundaries' values there and their deviations, for the other outputs.
    """
    training = emulator.training
    projections = training.projections
    rows = np.arange(first_new, len(training.runs))
    if np.isin(rows, training.rows).all():
        return
    X = training.runs.X[rows]
    Z = training.problem.inputs.transform(X)
    y = training.runs.filled[:, training.outputs]
    noise = _noise_in_units_of_y(emulator, rows)
    columns = columns_of(training.outputs, projections.outputs)
    for b, placed in enumerate(projections.placed):
        is_on = placed.is_near(X, Z)
        key = (projections.key, b)
        if key not in evaluated:
            values = projections.evaluate(X[is_on], projections.own(b))
            std = projections.evaluate(X[is_on], projections.own(b), std=True)
            evaluated[key] = (values[:, 0], std[:, 0])
        known, std = (each[:, columns] for each in evaluated[key])
        allowed = DEVIATIONS * np.hypot(noise[is_on], std)
        allowed += solver_tolerance(np.vstack([y, known]), RUN_TOLERANCE)
        at, column = np.nonzero(np.abs(y[rows[is_on]] - known) > allowed)
        if len(at):
            wrong = rows[is_on][at]
            raise BoundaryConflictError(
                f"The runs in rows {listed(np.unique(wrong))} lie on {placed.boundary!r} but "
                f"disagree with it: row {wrong[0]} has {y[wrong[0], column[0]]:.6g} where the "
                f"boundary gives {known[at[0], column[0]]:.6g}. Check its function and its units: "
                "a scaler in front belongs in input_transformer, and a transformed target in "
                "output_transformer. If the runs are noisy, pass noise_variance to fit. "
                "check_conflicts=False believes the boundary."
            )


def _noise_in_units_of_y(emulator: Emulator, rows: Array) -> Array:
    """Return the deviation of all the noise that some runs are allowed, (rows, k); inf in a gap."""
    training = emulator.training
    runs = training.runs
    y = runs.filled[:, training.outputs]
    transformed = training.problem.transformed(y, training.outputs)
    # The kernel's unit in those of y, with any output_transformer taken as linear.
    unit = 1 / np.abs(training.scale.slope(transformed[rows]))
    if training.problem.transformer is not None:
        unit *= np.ptp(y, axis=0) / np.maximum(np.ptp(transformed, axis=0), 1e-300)
    # A prior variance can dwarf that of y, and a relative alpha with it.
    alpha_unit = root_mean_square(y - y.mean(axis=0)) if training.is_default else unit
    alpha = np.sqrt(runs.alpha[rows, None]) * alpha_unit
    nugget = np.sqrt(emulator.prior.nugget + training.nugget) * unit
    given = np.sqrt(np.where(runs.present, runs.noise, np.inf))
    return np.hypot(np.hypot(alpha, nugget), given[rows[:, None], training.outputs])
