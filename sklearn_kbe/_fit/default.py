"""The default: a small committee of priors, each fitted at its posterior mode.

Each member is overconfident on its own, but they err differently, so the mean of their variances
plus their spread is calibrated with no further factor.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.gaussian_process.kernels import Kernel

from .._data.inputs import InputSpace
from .._data.outputs import Power, rounded
from .._emulator import Batch, Emulator
from .._known.placed import PlacedBoundary, domain_of
from .._known.projections import Prior, Projections, oblique_lengths
from .._known.values import Support
from .._mixture import Mixture
from .._typing import Array
from .._update.blend import BlendPrior
from .._update.correlations import Correlation, Gaussian, RadialCauchy, RadialMatern
from ..kernels import AdaptiveKernel, GaussianCorrelation
from ..kernels._reading import entry_names, read_kernel
from .groups import LikeOutputs
from .likelihood import Likelihood
from .modes import find_modes
from .optimise import Fit, Objective, Optimiser
from .weights import weigh

# The members beside the paper's two: g's correlation, and what is learned beyond the reaches,
# the lengths and the levels. With no boundaries, the first two are ordinary kriging.
_BLENDS = [
    (RadialMatern(), {"stretch"}),
    (Gaussian(), {"stretch"}),
    (RadialMatern(), {"power", "warp", "stretch"}),
    (RadialMatern(), {"power", "warp", "ridge"}),
    (RadialCauchy(), {"power", "warp", "ridge", "stretch"}),
]
# A stiffer pilot would lose to the exact members even where the runs are noisy.
_PILOT = {"power", "warp", "stretch"}
# Each hyperparameter's normal prior: its mean, from where the member starts, and its deviation.
_NORMALS = {
    "reach": (-1.0, 2.0),
    "length": (0.0, 0.8),
    "level": (1.5, 1.0),
    "side": (0.0, 1.5),
    "warp": (0.0, 1.0),
    "amplitude": (0.0, 1.0),
    "stretch": (0.0, 0.4),
    "ridge": (0.0, 0.4),
    "exponent": (0.5, 0.5),
    "shift": (-3.0, 2.0),
    "size": (1.0, 1.0),
    "nugget": (-7.0, 4.0),
}
# The log lengths have a common part with this deviation, beside their own.
_SHARED_LENGTH = 0.7
# A negative power has a pole, and a gradient is differenced over a step of 1e-5.
_LOWEST = {"exponent": 0.0, "reach": -7.0}


def paper_kernel(
    inputs: InputSpace, placed: list[PlacedBoundary], domain: Array, n_runs: int
) -> Kernel:
    """Return the kernel of the lead, which is the paper's update, at its priors' centres."""
    d = len(inputs)
    if any(each.normal is not None for each in placed):
        return oblique_kernel(np.sqrt(d), inputs, placed)
    ones = np.ones(d)
    kernel = AdaptiveKernel(
        np.sqrt(d) * ones, warp=ones, amplitude=ones, amplitude_power=np.inf, domain=domain
    )
    if not _adapts(n_runs, d):
        kernel.set_params(warp_bounds="fixed", amplitude_bounds="fixed")
    return kernel


def oblique_kernel(length: float, inputs: InputSpace, placed: list[PlacedBoundary]) -> Kernel:
    """Return a Gaussian correlation that oblique boundaries allow, as a share of each range."""
    extent = inputs.extent
    lengths = oblique_lengths(extent, [each.boundary for each in placed])
    lengths = length * (lengths if lengths is extent else lengths[0])
    return GaussianCorrelation(lengths, np.outer(lengths, [1e-3, 1e3]))


@dataclass(frozen=True)
class Committee:
    """The default's members, for any group of outputs. ``kernel`` and ``prior`` are the lead's."""

    kernel: Kernel
    prior: Prior
    domain: Array  # (d, 2)
    optimiser: Optimiser
    probes: Batch = field(default_factory=dict)  # evaluated once, for all groups

    def search(self, groups: list[LikeOutputs]) -> list[list[Array]]:
        """Return each group's mode for each member."""
        return find_modes([self._objectives(group) for group in groups], self.optimiser)

    def fit(self, group: LikeOutputs, modes: list[Array]) -> Fit:
        """Condition the members on a group's runs, and weigh them."""
        objectives = self._objectives(group)
        members = list(map(_at_mode, objectives, modes))
        weights = weigh(members, [len(z) for z in modes], self.probes)
        mixtures = []
        # A member with no weight is dropped, unless it is the lead.
        kept = np.union1d([0], np.flatnonzero(weights))
        for emulators in zip(*members, strict=True):
            signs = _signs(emulators, weights)
            mixtures.append(Mixture([emulators[i] for i in kept], weights[kept], signs, 0 * signs))
        return Fit(mixtures, list(zip(objectives, modes, weights, strict=True)))

    def pilots(self, groups: list[LikeOutputs]) -> list[tuple[list[Emulator], float]]:
        """Return each group's emulators under a blend with a nugget, and the freedom it used."""
        objectives = []
        for plain, typical in groups:
            support = _with_power(plain)
            own = support.part([typical])
            blend = _blend(
                RadialMatern(), _usable_parts(own) & _PILOT, own, self.domain, self.prior.lengths
            )
            options: dict[str, Any] = {"own_scale": True, "learns_noise": True, "typical": typical}
            objectives.append([_objective(Likelihood(blend, support.split(), **options))])
        modes = find_modes(objectives, self.optimiser)
        pairs = zip(objectives, modes, strict=True)
        return [(each.emulators(z), _freedom_used(each, z)) for (each,), (z,) in pairs]

    def _objectives(self, group: LikeOutputs) -> list[Objective]:
        whole = _with_power(group.support)
        plain = group.support.split()
        powered = whole.split()
        own = whole.part([group.typical])
        members: list[tuple[Prior, list[Support], Kernel | None]] = [
            (self.prior, plain, self.kernel)
        ]
        if isinstance(self.kernel, AdaptiveKernel):
            rougher = clone(self.kernel).set_params(correlation="matern52")
            members.append((read_kernel(rougher, own.knowledge.inputs, []), powered, rougher))
        usable = _usable_parts(own)
        for correlation, parts in dict.fromkeys((c, usable & parts) for c, parts in _BLENDS):
            blend = _blend(correlation, parts, own, self.domain, self.prior.lengths)
            members.append((blend, powered if "power" in parts else plain, None))
        likelihoods = (Likelihood(*each, own_scale=True, typical=group.typical) for each in members)
        return [_objective(each) for each in likelihoods]


def fit_plain(support: Support) -> Emulator:
    """Fit a stationary process with a nugget to one output's runs, as if it had no boundaries."""
    inputs = support.knowledge.inputs
    domain = domain_of(inputs, [], len(support))
    prior = BlendPrior.plain(RadialMatern(), domain, inputs.extent)
    X = support.values.X
    knowledge = replace(support.knowledge, placed=[], mean="constant").with_trend(prior.active, X)
    projections = Projections([], tuple(support.outputs), inputs, inputs.extent, prior, 1)
    runs = support.runs.pooled
    values = knowledge.values_at(projections, X, runs.filled[support.rows])
    runs = replace(runs, noise=0 * runs.noise, alpha=0 * runs.alpha)
    support = Support(
        knowledge, runs, support.rows, values, knowledge.scale_for(values, True), True
    )
    prior = _blend(prior.interior, frozenset(), support, domain, inputs.extent)
    objective = _objective(Likelihood(prior, [support], own_scale=True, learns_noise=True))
    return objective.emulators(find_modes([[objective]], Optimiser("fmin_l_bfgs_b"))[0][0])[0]


def _adapts(n_runs: int, d: int) -> bool:
    """With fewer runs than this, three hyperparameters for each input could only overfit."""
    return n_runs > 3 * d + 1


def _with_power(support: Support) -> Support:
    """Give a support a power to learn, if its outputs keep to one side of zero."""
    knowledge = support.knowledge
    # A prior mean or a transformer that the user chose has settled the scale already.
    free = knowledge.mean == "constant" and knowledge.transformer is None
    if not free or not len(support):
        return support
    signs = support.signs
    sizes = support.values.values * signs
    if not np.ptp(sizes[:, 0], axis=0).all():
        return support
    size = np.array([np.median(column[column > 0]) for column in sizes[:, 0].T])
    top = rounded(3 * sizes.max(axis=(0, 1)) / size, 2.0**-8)
    return replace(support, scale=replace(support.scale, power=Power(1.0, 1.0, signs * size, top)))


def _usable_parts(support: Support) -> frozenset[str]:
    d = len(support.knowledge.inputs)
    parts = set() if support.scale.power is None else {"power"}
    if _adapts(len(support), d):
        parts |= {"ridge"} if d > 1 else set()
        # A warp or a stretch would bend an oblique boundary.
        if support.projections.rotation is None:
            parts |= {"warp", "stretch"}
    return frozenset(parts)


def _blend(
    correlation: Correlation, parts: frozenset[str], support: Support, domain: Array, lengths: Array
) -> BlendPrior:
    """Return a blend in which the reaches, the lengths, the levels and some parts are free."""
    d = len(domain)
    layout = support.projections.layout
    prior = BlendPrior.plain(correlation, domain, lengths)
    parameters = prior.parameters
    parameters["length"] += np.log(np.sqrt(d))
    parameters["level"] = np.zeros(len(layout.essential))
    if "ridge" in parts:
        parameters["ridge"] = 0.3 * _steepest(support, domain)[None]
    names = ["length", "level", *sorted(parts - {"power"})]
    free: dict[str, Array] = {name: np.ones(parameters[name].shape, dtype=bool) for name in names}
    free["reach"] = layout.nodes[-1] >= 0
    if "stretch" in parts:
        free["stretch"] = np.isin(np.arange(d), layout.planes)[:, None] & ~np.eye(d, dtype=bool)
    if any(each.cuts(support.values.X) for each in support.projections.placed):
        count = sum(len(g.knots[0]) for g in layout.groups if g.axes[0][0] in layout.planes)
        parameters["side"] = np.zeros(count)
        free["side"] = np.ones(count, dtype=bool)
    return replace(prior, free=free)


def _steepest(support: Support, domain: Array) -> Array:
    """Return the direction in which the first output's ranks rise. At zero a ridge is stuck."""
    unit = (support.values.Z - domain[:, 0]) / np.ptp(domain, axis=1)
    ranks = support.values.values[:, 0, 0].argsort(kind="stable").argsort()
    slopes = np.linalg.lstsq(unit - unit.mean(axis=0), ranks - ranks.mean(), rcond=1e-6)[0]
    # Signed and rounded, so that the search starts from the same place in any units.
    slopes = np.round(slopes / (np.linalg.norm(slopes) or 1), 3)
    return slopes * np.sign(slopes[np.abs(slopes).argmax()])


def _objective(likelihood: Likelihood) -> Objective:
    """Put the priors on a member's hyperparameters, in coordinates that are standard normal."""
    prior = likelihood.prior
    if likelihood.kernel is None:
        assert isinstance(prior, BlendPrior)
        names = [name for name, mask in prior.free.items() for _ in range(mask.sum())]
        start = np.concatenate([prior.parameters[name][mask] for name, mask in prior.free.items()])
    else:
        names = [name.removeprefix("correlation_") for name in entry_names(likelihood.kernel)]
        start = likelihood.kernel.theta
    names += likelihood.extras
    means, deviations = np.transpose([_NORMALS[name] for name in names])
    centre = np.append(start, np.zeros(len(likelihood.extras))) + means
    bounds = centre[:, None] + np.outer(deviations, [-9, 9])
    bounds[:, 0] = [_LOWEST.get(name, low) for name, low in zip(names, bounds[:, 0], strict=True)]
    lengths = np.equal(names, "length")
    own = _NORMALS["length"][1]
    shared = (np.sqrt(own**2 + lengths.sum() * _SHARED_LENGTH**2) - own) / lengths.sum()
    root = np.diag(deviations) + shared * np.outer(lengths, lengths)
    # An inert input wants a length far beyond the others', and a long length a large size.
    return Objective(
        likelihood, centre, root, bounds, long_tailed=lengths | np.equal(names, "size")
    )


def _freedom_used(objective: Objective, z: Array) -> float:
    """Return how many of a prior's hyperparameters the runs have determined (MacKay's estimate).

    On average over its prior, the square of a mode's coordinate is the share that is determined.
    """
    own = z[: len(z) - len(objective.likelihood.extras)]
    return min(float(own @ own), len(own))


def _at_mode(objective: Objective, z: Array) -> list[Emulator]:
    """Return a member's emulators, with a variance that allows for any noise in its mode."""
    emulators = objective.emulators(z)
    for each in emulators:
        if each.support.noise.any():
            # A fit's variance at noisy runs is in proportion to its degrees of freedom, and the
            # hyperparameters add theirs.
            runs = each.given_runs
            smoothing = (1 - runs.noise / runs.leave_one_out()[1]).sum()
            each.inflation = 1 + _freedom_used(objective, z) / max(smoothing, 1)
    return emulators


def _signs(emulators: tuple[Emulator, ...], weights: Array) -> Array:
    """Return each output's sign where the committee has chosen a power, and otherwise zero."""
    powers = [each.support.scale.power for each in emulators]
    exponent = weights @ [1.0 if power is None else power.exponent for power in powers]
    # With a power near one, nothing says that the output stops at zero.
    if exponent > 0.9:
        return np.zeros(len(emulators[0].outputs))
    return np.sign(next(filter(None, powers)).size)
