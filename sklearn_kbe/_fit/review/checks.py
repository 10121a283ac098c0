"""Reviewing a fitted model: whatever is amiss with its runs or its boundaries is said.

A check only warns. It changes nothing in the model.
"""

from itertools import chain

import numpy as np

from ..._base.exceptions import BoundaryConflictWarning, listed, warn
from ..._base.typing import Array
from ..._data.labels import columns_of
from ..._data.outputs import root_mean_square
from ..._known.functions import DEVIATIONS, solver_tolerance
from ..._model.emulator import Emulator
from ..._model.mixture import RUN_TOLERANCE
from ..._model.model import Model
from .contradictions import warn_of_contradiction
from .suspect_runs import design_faults, output_faults


def review(model: Model, before: Model | None) -> None:
    """Warn about a new model, or about the runs that it has gained since ``before``."""
    is_default = model.settings.is_default
    first_new = 0 if before is None else len(before.runs)
    # The default allows for missing its runs, and is judged by that, with or without jitter.
    if not is_default:
        _check_jitter(model, before)
    _check_parallel_boundaries(model)
    if model.lacks_runs_for_approximations:
        warn(
            "There are too few runs off the boundaries to learn how the simulator follows each "
            "approximation, so at least one is not used. Add runs."
        )
    if is_default:
        _check_runs(model, first_new)

    clashing: set[int] = set()
    for mixture in model.mixtures:
        clashing.update(_clashing_repeats(mixture.first, first_new))
    if clashing:
        advice = "Fit with noise='auto'" if is_default else "Add a WhiteKernel to the kernel"
        warn(
            f"Rows {listed(sorted(clashing))} repeat the same inputs with different outputs, but "
            "the model allows too little noise for that, so its error bars will be too narrow. "
            f"{advice}, or pass noise_variance to fit."
        )
    else:
        _check_misfit(model, before)

    if model.settings.check_conflicts:
        evaluated: dict[object, tuple[Array, Array]] = {}
        for mixture in model.mixtures:
            _check_runs_on_boundaries(mixture.first, first_new, evaluated)
        # As runs are added, this is repeated only each time that their number doubles.
        if model.problem.placed and first_new.bit_length() < len(model.runs).bit_length():
            warn_of_contradiction([each.training.select(own) for each, own in model.owners])


def _check_runs(model: Model, first_new: int) -> None:
    """Warn of a design that hides interactions, and of outliers that are new."""
    if not first_new:
        for fault in design_faults(model.runs.X):
            warn(fault)
    faults: list[str] = []
    for mixture, outputs in model.owners:
        faults += chain(*output_faults(mixture.training.select(outputs), first_new).values())
    if len(faults) > 1:
        warn(f"{faults[0]} The same goes for {len(faults) - 1} more output(s).")
    elif faults:
        warn(faults[0])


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


def _clashing_repeats(emulator: Emulator, first_new: int) -> list[int]:
    """Return the runs at the same inputs that differ by more than the model's noise."""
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
    """Warn where a new run lies on a boundary and disagrees with it.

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
            warn(
                f"The runs in rows {listed(np.unique(wrong))} lie on {placed.boundary!r} but "
                f"disagree with it: row {wrong[0]} has {y[wrong[0], column[0]]:.6g} where the "
                f"boundary gives {known[at[0], column[0]]:.6g}. The boundary is believed. "
                "Check its function and its units: a scaler belongs in input_transformer, and "
                "a transform of y in output_transformer.",
                BoundaryConflictWarning,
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
