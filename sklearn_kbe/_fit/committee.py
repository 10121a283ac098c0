"""The default: a small committee of priors, each fitted at its posterior mode.

``members.py`` says which they are. Each is overconfident on its own, but they err differently, so
the mean of their variances plus their spread is better calibrated than any one of them.
``_recalibration.py`` corrects what is left.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._data.inputs import InputSpace
from .._emulator import Batch, Emulator
from .._known.placed import PlacedBoundary, domain_of
from .._known.problem import Problem
from .._known.projections import Prior, oblique_lengths
from .._known.training import TrainingSet, sharing_a_factor
from .._mixture import Mixture
from .._recalibration import levels_in
from .._typing import Array
from .._update.blend import BlendPrior
from .._update.correlations import Stationary
from .._variance import FinalStep, noise_inflation
from ..kernels import AdaptiveKernel, GaussianCorrelation
from ..kernels._reading import entry_names, read_kernel
from .forms import in_form, with_power
from .groups import LikeOutputs, shares_beside_noise
from .likelihood import SCALE_PARTS, Likelihood
from .members import (
    PARTS,
    PILOT,
    PILOTS_FORM,
    PLAIN,
    Form,
    Member,
    Part,
    has_enough_runs,
    members_for,
    parts_of,
)
from .modes import find_modes
from .optimise import Fit, Mode, Objective, Optimiser
from .overlap import joined
from .weights import weigh

# With the members' mean exponent above this, nothing says that an output stops at zero.
_NEARLY_LINEAR = 0.9
_PILOTS = [(PILOT, PILOTS_FORM)]


@dataclass(frozen=True)
class Pilot:
    """The pilot's fit to some outputs, and the degrees of freedom in its hyperparameters."""

    mode: Array
    emulators: list[Emulator]
    hyperparameter_dof: float


@dataclass(frozen=True)
class Committee:
    """The default's members over one input space, for any group of outputs."""

    domain: Array  # (d, 2)
    n_sites: int  # the number of distinct runs off the boundaries
    lengths: Array  # (d,): oblique projections are perpendicular in units of these
    optimiser: Optimiser
    test_points: Batch = field(default_factory=dict)  # for the weights, evaluated once

    def search(self, groups: list[LikeOutputs]) -> list[list[Array]]:
        """Return each group's mode for each member."""
        objectives = [self._members(group, [group.typical]) for group in groups]
        return find_modes(objectives, self.optimiser)

    def fit(self, group: LikeOutputs, modes: list[Array]) -> Fit:
        """Condition the members on the runs of a group's judges, and weigh them."""
        objectives = self._members(group, group.judges)
        # For each member, an emulator for each set of outputs that shares a factor.
        members = list(map(_at_mode, objectives, modes))
        weights = weigh(members, [len(z) for z in modes], self.test_points)
        return _fit_of(list(map(Mode, objectives, modes, weights)), dict(enumerate(members)))

    def shared_out(self, groups: list[LikeOutputs], fits: list[Fit]) -> list[Fit]:
        """Extend each group's fit from its judges to all the outputs in which it has a share."""
        shares = shares_beside_noise(groups)
        wider = []
        for group, fit, share in zip(groups, fits, shares, strict=True):
            outputs = np.flatnonzero(share).tolist()
            if outputs != group.judges:
                objectives = self._members(group, outputs)
                _, modes, weights = zip(*fit.modes, strict=True)
                fit = _fit_of(list(map(Mode, objectives, modes, weights)), members={})
            wider.append(fit)
        return joined(groups, wider, shares)

    def pilots(self, groups: list[LikeOutputs]) -> list[Pilot]:
        """Fit the pilot, which has a nugget, to each group's judges."""
        objectives = [self._objectives(group, _PILOTS, [group.typical]) for group in groups]
        modes = find_modes(objectives, self.optimiser)
        return [
            self.pilot(group, z, group.judges) for group, (z,) in zip(groups, modes, strict=True)
        ]

    def pilot(self, group: LikeOutputs, mode: Array, outputs: list[int]) -> Pilot:
        """Condition the pilot on the runs of some of a group's outputs."""
        (objective,) = self._objectives(group, _PILOTS, outputs)
        return Pilot(mode, objective.emulators(mode), _hyperparameter_dof(objective, mode))

    def _members(self, group: LikeOutputs, outputs: list[int]) -> list[Objective]:
        return self._objectives(group, members_for(group.training), outputs)

    def _objectives(
        self, group: LikeOutputs, members: Sequence[tuple[Member, Form]], outputs: list[int]
    ) -> list[Objective]:
        """Return the log posteriors of those members that are distinct for a group's runs.

        They give emulators of some of its outputs, in the forms that suit them all.
        """
        problem = group.training.problem
        plain = {form: in_form(group, form) for _, form in members}
        powered = {form: with_power(training) for form, training in plain.items()}
        # All the members part the outputs alike, even those that ignore the approximations.
        sharing = sharing_a_factor([group.training.select(outputs)])
        objectives = {}
        for member, form in members:
            typical = powered[form].select_present([group.typical])
            parts = parts_of(member, typical)
            names = tuple(part.name for part in parts)
            # With few runs, members may have the same usable parts.
            key = (member.correlation, names, form)
            if key in objectives:
                continue
            prior: Prior
            if isinstance(member.correlation, Stationary):
                kernel = None
                prior = _blend(member.correlation, parts, typical, self.domain, self.lengths)
            elif member.correlation == "gaussian" or not _has_oblique(problem):
                kernel = paper_kernel(member, problem, self.domain, self.n_sites)
                prior = read_kernel(kernel, problem.inputs, problem.boundaries)
            else:
                # Only the Gaussian correlation stays a product when the inputs are rotated.
                continue
            training = (powered if "exponent" in names else plain)[form]
            sets = list(map(training.select_present, sharing))
            scale_parts = tuple(name for name in names if name in SCALE_PARTS)
            likelihood = Likelihood(
                prior, sets, kernel, own_scale=True, scale_parts=scale_parts, typical=group.typical
            )
            objectives[key] = _objective(likelihood)
        return list(objectives.values())


def paper_kernel(member: Member, problem: Problem, domain: Array, n_sites: int) -> Kernel:
    """Return the kernel of a member that is the paper's update, where its search starts."""
    d = len(problem.inputs)
    if _has_oblique(problem):
        return oblique_kernel(np.sqrt(d), problem.inputs, problem.placed)
    ones = np.ones(d)
    kernel = AdaptiveKernel(
        np.sqrt(d) * ones,
        warp=ones,
        amplitude=ones,
        amplitude_power=np.inf,
        correlation=str(member.correlation),
        domain=domain,
    )
    for name in ("warp", "amplitude"):
        if member not in _part(name).members or not has_enough_runs(n_sites, d):
            kernel.set_params(**{f"{name}_bounds": "fixed"})
    return kernel


def oblique_kernel(length: float, inputs: InputSpace, placed: list[PlacedBoundary]) -> Kernel:
    """Return a Gaussian correlation that oblique boundaries allow, as a share of each range."""
    extent = inputs.extent
    lengths = oblique_lengths(extent, [each.boundary for each in placed])
    if lengths is not extent:
        # The boundaries need one length for all the inputs.
        lengths = lengths[0]
    lengths = length * lengths
    return GaussianCorrelation(lengths, np.outer(lengths, [1e-3, 1e3]))


def fit_plain(training: TrainingSet) -> Emulator:
    """Fit a stationary process with a nugget to one output's runs, as if it had no boundaries."""
    old = training.problem
    inputs = old.inputs
    domain = domain_of(inputs, placed=[], n_runs=len(training))
    assert isinstance(PLAIN.correlation, Stationary)
    neutral = BlendPrior.neutral(PLAIN.correlation, domain, inputs.extent)
    problem = Problem.of(inputs, [], old.labels, "constant", old.transformer)
    problem = problem.with_terms(neutral.active, training.X)
    projections = training.projections.without_boundaries(tuple(training.outputs), neutral)

    runs = training.runs.pooled
    values = problem.values_at(projections, training.X, runs.filled[training.rows])
    # The nugget is to explain all the noise.
    runs = replace(runs, noise=np.broadcast_to(0.0, runs.noise.shape), alpha=np.zeros(len(runs)))
    scale = problem.scale_for(values, normalise=True)
    training = TrainingSet(
        problem,
        runs,
        training.rows,
        values,
        scale,
        relative_alpha=True,
        is_own=np.ones(1, dtype=bool),
    )

    prior = _blend(PLAIN.correlation, parts_of(PLAIN, training), training, domain, inputs.extent)
    objective = _objective(Likelihood(prior, [training], own_scale=True, scale_parts=("nugget",)))
    ((z,),) = find_modes([[objective]], Optimiser("fmin_l_bfgs_b"))
    return objective.emulators(z)[0]


def _part(name: str) -> Part:
    return next(part for part in PARTS if part.name == name)


def _has_oblique(problem: Problem) -> bool:
    return any(each.normal is not None for each in problem.placed)


def _blend(
    correlation: Stationary, parts: list[Part], training: TrainingSet, domain: Array, lengths: Array
) -> BlendPrior:
    """Return a blend in which some parts are free, where its search starts."""
    neutral = BlendPrior.neutral(correlation, domain, lengths)
    parameters = dict(neutral.parameters)
    free = {}
    for part in parts:
        if part.name in SCALE_PARTS:
            continue
        if part.start is not None:
            parameters[part.name] = part.start(training, domain)
        everything = np.ones(parameters[part.name].shape, dtype=bool)
        free[part.name] = everything if part.free is None else part.free(training)
    return replace(neutral, parameters=parameters, free=free)


def _objective(likelihood: Likelihood) -> Objective:
    """Put the priors on a member's hyperparameters, in coordinates that are standard normal."""
    names, start = _entries(likelihood)
    parts = [_part(name) for name in names]
    stds = np.array([part.std for part in parts])
    centre = start + [part.mean for part in parts]
    bounds = centre[:, None] + np.outer(stds, [-9, 9])
    for i, part in enumerate(parts):
        if part.lowest is not None:
            bounds[i, 0] = part.lowest

    # This is the symmetric root of std² I + shared_std² 1 1ᵀ, for each part.
    root = np.diag(stds)
    for part in PARTS:
        own = np.equal(names, part.name)
        if part.shared_std and own.any():
            count = own.sum()
            shared = (np.sqrt(part.std**2 + count * part.shared_std**2) - part.std) / count
            root += shared * np.outer(own, own)
    long_tailed = np.array([part.long_tailed for part in parts])
    return Objective(likelihood, centre, root, bounds, long_tailed=long_tailed)


def _entries(likelihood: Likelihood) -> tuple[list[str], Array]:
    """Return the part that each entry of ``theta`` belongs to, and where it starts."""
    names: list[str] = []
    starts = []
    if likelihood.kernel is None:
        prior = likelihood.prior
        assert isinstance(prior, BlendPrior)
        for name, mask in prior.free.items():
            names += [name] * mask.sum()
            starts.append(prior.parameters[name][mask])
    else:
        names += [name.removeprefix("correlation_") for name in entry_names(likelihood.kernel)]
        starts.append(likelihood.kernel.theta)
    names += likelihood.scale_parts
    starts.append(np.zeros(len(likelihood.scale_parts)))
    return names, np.concatenate(starts)


def _hyperparameter_dof(objective: Objective, z: Array) -> float:
    """Return how many of a prior's hyperparameters the runs have determined (MacKay's estimate).

    On average over its prior, the square of a mode's coordinate is the share that is determined.
    """
    own = z[: objective.likelihood.prior.n_theta]
    return min(float(own @ own), len(own))


def _at_mode(objective: Objective, z: Array) -> list[Emulator]:
    """Return a member's emulators, with a variance that allows for any noise in its mode."""
    emulators = objective.emulators(z)
    for each in emulators:
        if each.training.noise.any():
            each.inflation = noise_inflation(each.given_runs, _hyperparameter_dof(objective, z))
    return emulators


def _fit_of(modes: list[Mode], members: dict[int, list[Emulator]]) -> Fit:
    """Mix the members. Any that have their emulators already are in ``members``, by number."""
    weights = np.array([mode.weight for mode in modes])
    # A member with no weight is dropped, unless it is the first, which users see.
    kept = np.union1d([0], np.flatnonzero(weights))
    if levels_in(modes[0].objective.likelihood.sets[0]):
        # On a grid, even these say what may lie between the levels.
        kept = np.arange(len(weights))
    columns = [members.get(i) or _at_mode(modes[i].objective, modes[i].z) for i in kept]
    mixtures = []
    for part, emulators in enumerate(zip(*columns, strict=True)):
        shares = np.ones(len(emulators[0].outputs))
        final = FinalStep.identity(len(shares))
        final = replace(final, signs=_signs(modes, part), recalibrates=True)
        mixtures.append(Mixture(list(emulators), weights[kept], shares, final))
    return Fit(mixtures, modes)


def _signs(modes: list[Mode], part: int) -> Array:
    """Return each output's sign where the committee has chosen a power about zero, or else 0.

    The outputs are those of one ``part``, which share a factor.
    """
    first = modes[0].objective.likelihood.sets[part]
    none = np.zeros(len(first.outputs))
    # A power of a difference or a ratio, or of what a mean function leaves, says nothing of it.
    if first.problem.trend.function is not None:
        return none
    powers = []
    exponents = []
    weights = []
    for objective, z, weight in modes:
        training = objective.likelihood.sets[part]
        if training.baseline is None:
            _, scale_theta = objective.likelihood.split(objective.theta(z))
            powers.append(training.power)
            exponents.append(scale_theta.get("exponent", 1.0))
            # If none of them has any weight, they count alike.
            weights.append(weight + 1e-12)
    if np.average(exponents, weights=weights) > _NEARLY_LINEAR:
        return none
    # The members' powers differ only in their exponents and shifts.
    power = next(power for power in powers if power is not None)
    return np.sign(power.typical) * (power.origin == 0)
