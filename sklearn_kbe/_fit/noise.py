"""Fitting the default to runs that may be noisy.

The noise is settled first, and the committee then takes it as known. Replicates show it directly.
Without enough of them it comes from the left-out errors of a *pilot*, which has a nugget.
"""

import numpy as np

from .._data.inputs import InputSpace
from .._data.noise import NoiseModel, Scatter
from .._data.runs import Runs
from .._emulator import Emulator
from .._known.placed import solver_tolerance
from .._mixture import Mixture
from .default import Committee
from .groups import LikeOutputs
from .optimise import Fit

NOISES = ("auto", "learn", "exact")
# With fewer degrees of freedom, replicates could be wrong about a variance by a factor of two.
_ENOUGH_FREEDOM = 10
# The lead in log evidence that shows noise where no replicates do.
_DECISIVE = 5.0
# The least that the median error may be of the root mean square: half of what normal noise gives.
_TYPICAL_ERROR = 1 / 3


def noise_of_replicates(inputs: InputSpace, runs: Runs, noise: str) -> tuple[NoiseModel, Runs]:
    """Learn the noise that replicates settle, and pool the replicates whose noise is known."""
    unknown = np.flatnonzero(~runs.noise.any(axis=0)).tolist() if noise != "exact" else []
    scatters = {j: Scatter.of_replicates(runs, j) for j in unknown}
    settled = {j: each for j, each in scatters.items() if each.freedom.sum() >= _ENOUGH_FREEDOM}
    model, runs = NoiseModel.of_none(len(inputs), runs.y.shape[1]).learn(inputs, runs, settled)
    return model, runs.pooling_replicates()


def fit_with_noise(
    committee: Committee, groups: list[LikeOutputs], model: NoiseModel, noise: str
) -> tuple[list[Fit], NoiseModel]:
    """Fit the committee to each group, and learn the noise that the replicates have not settled."""
    runs = groups[0].support.runs
    inputs = groups[0].support.knowledge.inputs
    # The groups that may be noisy, and those among them that surely are.
    unsettled = [g for g, group in enumerate(groups) if noise != "exact" and _may_be_noisy(group)]
    sure = {g for g in unsettled if noise == "learn" or _replicates_disagree(groups[g])}
    others = [g for g in range(len(groups)) if g not in sure]
    modes = dict(zip(others, committee.search([groups[g] for g in others]), strict=True))
    fits = {g: committee.fit(groups[g], modes[g]) for g in others}

    # Members that were not optimised give no evidence either way.
    judged = [g for g in unsettled if g not in sure and committee.optimiser.method is not None]
    unsettled = sorted(sure) + [g for g in judged if _has_room_for_noise(fits[g].mixtures[0])]
    pilots = dict(zip(unsettled, committee.pilots([groups[g] for g in unsettled]), strict=True))
    noisy = [g for g in unsettled if g in sure or _is_decisive(pilots[g][0], fits[g].mixtures)]
    if not noisy:
        return list(fits.values()), model
    scatters: dict[int, Scatter] = {}
    for emulators, freedom in (pilots[g] for g in noisy):
        for pilot in emulators:
            scatters |= _scatters(pilot, freedom)
    model, runs = model.learn(inputs, runs, scatters)
    groups = [group.with_runs(runs) for group in groups]
    modes |= zip(noisy, committee.search([groups[g] for g in noisy]), strict=True)
    return [committee.fit(group, modes[g]) for g, group in enumerate(groups)], model


def _may_be_noisy(group: LikeOutputs) -> bool:
    """Return whether no noise is known, and each output has runs that could show some."""
    support = group.support
    enough = all(len(each) > len(each.knowledge.terms) + 1 for each in support.split())
    return enough and not support.noise.any() and bool(np.ptp(support.values.values[:, 0], 0).all())


def _replicates_disagree(group: LikeOutputs) -> bool:
    runs = group.support.runs
    return any(Scatter.of_replicates(runs, j).freedom.any() for j in group.support.outputs)


def _has_room_for_noise(mixture: Mixture) -> bool:
    """Return whether exact members miss left-out runs by more than a solver's error."""
    mean, _ = mixture.average(each.leave_one_out(False) for each in mixture.members)
    values = mixture.lead.support.values
    y = values.values[:, 0] + values.offset
    return bool((np.median(np.abs(mean - y), axis=0) > solver_tolerance(y)).any())


def _is_decisive(pilots: list[Emulator], mixtures: list[Mixture]) -> bool:
    """Return whether a nugget explains the runs far better than any exact member does."""
    k = sum(len(each.outputs) for each in pilots)
    members = zip(*(mixture.emulators for mixture in mixtures), strict=True)
    exact = max(sum(each.log_likelihood() for each in member) for member in members)
    lead = (sum(each.log_likelihood() for each in pilots) - exact) / k
    # Noise is in every run. A cliff or a kink spoils only the few beside it.
    errors, variances = pilots[0].given_runs.leave_one_out()
    errors = np.abs(errors) / np.sqrt(variances)[:, None]
    least = _TYPICAL_ERROR * np.sqrt((errors**2).mean(axis=0))
    return lead > _DECISIVE and (np.median(errors, axis=0) > least).mean() > 0.5


def _scatters(pilot: Emulator, freedom_used: float) -> dict[int, Scatter]:
    """Return each output's left-out errors, less the share that the pilot's own doubt explains."""
    support = pilot.support
    runs = support.runs
    errors, variances = pilot.given_runs.leave_one_out()  # (n, k) and (n,), in the kernel's units
    errors = errors / support.slopes
    residuals = errors * (support.nugget / variances)[:, None]
    # The hyperparameters have taken up some of the noise too.
    left = max(1 - freedom_used / len(support), 0.5)
    scatters = {}
    for column, j in enumerate(support.outputs):
        scatter = Scatter(runs.filled[:, j].copy(), np.zeros(len(runs)), np.zeros(len(runs)))
        scatter.means[support.rows] -= residuals[:, column]
        scatter.squares[support.rows] = errors[:, column] * residuals[:, column] / left
        scatter.freedom[support.rows] = left
        scatters[j] = scatter
    return scatters
