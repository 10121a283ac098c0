"""Finding whether the default's runs are noisy, and by how much.

The noise is settled first, and the committee then takes it as known. Replicates show it directly.
Without enough of them it comes from the left-out errors of a *pilot*, which has a nugget.
"""

from typing import NamedTuple

import numpy as np

from ..._base.typing import Array
from ..._data.inputs import InputSpace
from ..._data.noise import NoiseModel, Scatter
from ..._data.outputs import root_mean_square
from ..._data.runs import Runs
from ..._known.functions import solver_tolerance
from ..._known.problem import Problem
from ..._model.emulator import Emulator
from ..._model.families import family_numbers
from ..._model.mixture import Mixture
from ..._model.variance import mixed
from .committee import Committee, Found, GroupFit
from .groups import LikeOutputs
from .members import has_enough_runs, has_spare_runs
from .weights import total_log_likelihood

NOISES = ("auto", "learn", "exact")
# With fewer degrees of freedom, replicates could be wrong about a variance by a factor of two.
_ENOUGH_DOF = 10
# The log Bayes factor that shows noise where no replicates do.
_DECISIVE = 5.0
# From this one up to that, runs that are taken as exact may be noisy after all. So their members'
# variances grow, up to this many times.
_DOUBTFUL = -10.0
_MOST_INFLATION = 2.5
_LEAST_TO_DOUBT = 20
# The least that the median error may be of the root mean square: half of what normal noise gives.
_TYPICAL_ERROR = 1 / 3
# The same on the output's own scale, where the noise may differ by decades.
_VISIBLE_ERROR = 0.01
# Errors within so many of the deviations that a table of cheap runs passes on may be the table's.
_TABLE_DEVIATIONS = 4.0
# Noise cannot be predicted. So errors are not noise if another fit leaves under this share of them.
_EXPLAINED = 0.5


class Verdicts(NamedTuple):
    """What is found of the groups' noise, by their numbers."""

    pilots: dict[int, Found]  # of those that have a noise to be learned
    inflations: dict[int, float]  # of the others' variances, where some doubt is left


def noise_of_replicates(inputs: InputSpace, runs: Runs, noise: str) -> tuple[NoiseModel, Runs]:
    """Learn the noise that replicates settle, and pool the replicates whose noise is known."""
    settled = {}
    if noise != "exact":
        for j in np.flatnonzero(~runs.noise.any(axis=0)).tolist():
            scatter = Scatter.of_replicates(runs, j)
            if scatter.dof.sum() >= _ENOUGH_DOF:
                settled[j] = scatter
    model = NoiseModel.zero(len(inputs.extent), len(runs.labels))
    model, runs = model.learn(inputs, runs, settled)
    return model, runs.pooling_replicates()


def is_surely_noisy(group: LikeOutputs, noise: str) -> bool:
    """Return whether the user, or a few replicates, say that a group has a noise to be learned."""
    if noise == "exact" or not _can_show_noise(group):
        return False
    return noise == "learn" or _replicates_disagree(group)


def judge_noise(
    committee: Committee, groups: list[LikeOutputs], exact: dict[int, GroupFit], noise: str
) -> Verdicts:
    """Find which groups have a noise to be learned.

    ``exact`` has the committee's fit to each group that is not surely noisy.
    """
    surely = [g for g in range(len(groups)) if g not in exact]
    doubted = {}
    # Members that were not optimised would give no evidence either way.
    if noise != "exact" and committee.optimiser.method is not None:
        for g, fit in exact.items():
            if _can_show_noise(groups[g]):
                mixtures = fit.of_outputs(groups[g].judges).mixtures
                if _has_room_for_noise(mixtures[0]):
                    doubted[g] = mixtures

    tried = [*surely, *doubted]
    pilots = dict(zip(tried, committee.pilots([groups[g] for g in tried]), strict=True))
    votes = np.zeros(len(groups))
    votes[surely] = 1
    inflations = {}
    for g, mixtures in doubted.items():
        candidate, z = pilots[g]
        emulators = candidate.emulators(z, groups[g].sharing(groups[g].judges))
        if _is_everywhere(emulators[0]) and not _is_from_a_table(emulators[0]):
            evidence = _log_bayes_factor(emulators, mixtures)
            votes[g] = evidence > _DECISIVE
            # With few runs the evidence is never clear, and the error bars are wide already.
            n, d = emulators[0].training.X.shape
            if n >= _LEAST_TO_DOUBT and has_enough_runs(n, d):
                inflation = np.interp(evidence, [_DOUBTFUL, _DECISIVE], [1, _MOST_INFLATION])
                inflations[g] = float(inflation)

    # Each of a curve's groups has a chance to be wrong, so those that overlap decide together.
    family = family_numbers([group.training.outputs for group in groups])
    noisy = [g for g in tried if g in surely or votes[family == family[g]].mean() >= 0.5]
    return Verdicts({g: pilots[g] for g in noisy}, inflations)


def is_only_a_kink(
    committee: Committee, group: LikeOutputs, pilot: Found, limited: Problem
) -> bool:
    """Return whether what a pilot takes for noise goes away once the output's limits are known.

    A smooth process misses all the runs near the kink at a limit, much as if they were noisy.
    """
    censored = group.knowing(problem=limited)
    if not censored.is_censored:
        return False
    own = [group.typical]
    (fit,) = committee.fit([censored])
    (mixture,) = fit.of_outputs(own).mixtures
    (emulator,) = pilot.candidate.emulators(pilot.z, group.sharing(own))
    noisy_errors = emulator.leave_one_out(with_noise=False)[0] - emulator.training.truth
    exact_errors = _left_out_errors(mixture)
    inside = mixture.training.inside
    ratio = root_mean_square(exact_errors[inside]) / root_mean_square(noisy_errors[inside])
    return bool(ratio[0] < _EXPLAINED)


def scatters_of(pilots: dict[int, Found], groups: list[LikeOutputs]) -> dict[int, Scatter]:
    """Return what some groups' pilots show of the noise, by output."""
    scatters: dict[int, Scatter] = {}
    for g, (candidate, z) in pilots.items():
        for emulator in candidate.emulators(z, groups[g].sharing(groups[g].own)):
            scatters |= _scatters(emulator, candidate.hyperparameter_dof(z))
    return scatters


def _can_show_noise(group: LikeOutputs) -> bool:
    """Return whether no noise is known, and each output has runs that could show some."""
    training = group.training.select(group.own)
    if not all(map(has_spare_runs, training.split())) or training.noise.any():
        return False
    return bool(np.ptp(training.y, axis=0).all())


def _replicates_disagree(group: LikeOutputs) -> bool:
    runs = group.training.runs
    return any(Scatter.of_replicates(runs, j).dof.any() for j in group.judges)


def _has_room_for_noise(mixture: Mixture) -> bool:
    """Return whether exact members miss left-out runs by more than a solver's error."""
    typical_errors = np.median(np.abs(_left_out_errors(mixture)), axis=0)
    return bool((typical_errors > solver_tolerance(mixture.training.truth)).any())


def _left_out_errors(mixture: Mixture) -> Array:
    """Return the error in predicting each run from the others, (n, k)."""
    left_out = (each.leave_one_out(with_noise=False) for each in mixture.members)
    mean, _ = mixed(mixture.member_weights, left_out)
    return mean - mixture.training.truth


def _log_bayes_factor(pilot: list[Emulator], mixtures: list[Mixture]) -> float:
    """Return how much better a nugget explains each output's runs than any exact member does."""
    k = sum(len(each.outputs) for each in pilot)
    members = zip(*(mixture.emulators for mixture in mixtures), strict=True)
    return (total_log_likelihood(pilot) - max(map(total_log_likelihood, members))) / k


def _is_everywhere(pilot: Emulator) -> bool:
    """Return whether most runs are missed, as with noise. A cliff spoils only the few beside it."""
    errors, variances = pilot.given_runs.leave_one_out()
    is_typical = _is_typical(errors / np.sqrt(variances), _TYPICAL_ERROR)
    # On a log scale, decades that are too small to be seen are rough enough to pass for noise.
    prediction, _ = pilot.leave_one_out(with_noise=False)
    is_visible = _is_typical(prediction - pilot.training.truth, _VISIBLE_ERROR)
    return bool(np.mean(is_typical & is_visible) > 0.5)


def _is_typical(errors: Array, share: float) -> Array:
    """Return whether the median of each output's errors (n, k) is over a share of their RMS."""
    return np.median(np.abs(errors), axis=0) > share * root_mean_square(errors)


def _is_from_a_table(emulator: Emulator) -> bool:
    """Return whether the error of an emulated approximation could be what looks like noise."""
    training = emulator.training
    if training.values.approximated_std is None:
        return False
    prediction, _ = emulator.leave_one_out(with_noise=False)
    errors = prediction - training.truth
    inherited = emulator.left_out_from_approximations(prediction)
    return bool(np.mean(errors**2) < _TABLE_DEVIATIONS**2 * inherited.mean())


def _scatters(pilot: Emulator, hyperparameter_dof: float) -> dict[int, Scatter]:
    """Return each output's left-out errors, less the share that the pilot's variance explains."""
    training = pilot.training
    runs = training.runs
    errors, variances = pilot.given_runs.leave_one_out()  # in the kernel's units
    errors = errors / training.per_unit
    residuals = errors * (training.nugget / variances)
    # The hyperparameters have taken up some of the noise too.
    dof = max(1 - hyperparameter_dof / len(training), 0.5)
    scatters = {}
    for column, j in enumerate(training.outputs):
        scatter = Scatter(runs.filled[:, j].copy(), np.zeros(len(runs)), np.zeros(len(runs)))
        scatter.means[training.rows] -= residuals[:, column]
        scatter.squares[training.rows] = errors[:, column] * residuals[:, column] / dof
        scatter.dof[training.rows] = dof
        scatters[j] = scatter
    return scatters
