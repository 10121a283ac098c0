"""From the table of members to their priors: on the simulator, and on the hyperparameters."""

from dataclasses import replace

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from ..._base.typing import Array
from ..._data.inputs import InputSpace
from ..._known.placed import PlacedBoundary, has_oblique
from ..._known.problem import Problem
from ..._known.projections import oblique_lengths
from ..._model.training import TrainingSet
from ..._update.blend import BlendPrior
from ..._update.correlations import Stationary
from ...kernels import AdaptiveKernel, GaussianCorrelation
from ...kernels.reading import entry_names
from ..likelihood import SCALE_PARTS, Likelihood
from ..optimise import Objective
from .members import PARTS, Member, Part, has_enough_runs


def paper_kernel(member: Member, problem: Problem, domain: Array, worth: float) -> Kernel:
    """Return the kernel of a member that is the paper's update, where its search starts."""
    d = len(problem.inputs)
    if has_oblique(problem.placed):
        return oblique_kernel(np.sqrt(d), problem.inputs, problem.placed)
    ones = np.ones(len(domain))
    kernel = AdaptiveKernel(
        np.sqrt(d) * ones,
        warp=ones,
        amplitude=ones,
        amplitude_power=np.inf,
        correlation=str(member.correlation),
        domain=domain,
    )
    for name in ("warp", "amplitude"):
        if member not in _part(name).members or not has_enough_runs(worth, d):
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


def blend_prior(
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


def objective_of(likelihood: Likelihood, kernel: Kernel | None) -> Objective:
    """Put the priors on a member's hyperparameters, in coordinates that are standard normal."""
    names, start = _entries(likelihood, kernel)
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


def _entries(likelihood: Likelihood, kernel: Kernel | None) -> tuple[list[str], Array]:
    """Return the part that each entry of ``theta`` belongs to, and where it starts."""
    names: list[str] = []
    starts = []
    if kernel is None:
        prior = likelihood.prior
        assert isinstance(prior, BlendPrior)
        for name, mask in prior.free.items():
            names += [name] * mask.sum()
            starts.append(prior.parameters[name][mask])
    else:
        names += [name.removeprefix("correlation_") for name in entry_names(kernel)]
        starts.append(kernel.theta)
    names += likelihood.scale_parts
    starts.append(np.zeros(len(likelihood.scale_parts)))
    return names, np.concatenate(starts)


def _part(name: str) -> Part:
    return next(part for part in PARTS if part.name == name)
