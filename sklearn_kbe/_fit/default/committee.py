"""The default: a small committee of priors, each fitted at its posterior mode.

``members.py`` says which they are. Each is overconfident on its own, but they err differently, so
the mean of their variances plus their spread is better calibrated than any one of them.
``_model/recalibration.py`` corrects what is left.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from ..._base.typing import Array
from ..._known.placed import domain_of, has_oblique
from ..._known.problem import Problem
from ..._known.projections import Prior
from ..._model.emulator import Batch, Emulator
from ..._model.mixture import Mixture
from ..._model.training import SLOPES_WORTH
from ..._model.variance import FinalStep
from ..._update.correlations import Stationary
from ...kernels.reading import read_kernel
from ..optimise import Optimiser
from ..results import Fit, Mode
from .candidate import Candidate
from .forms import in_form, with_power
from .groups import LikeOutputs
from .members import PAPER, PILOT, PILOTS_FORM, ROUGH_PAPER, Form, Member, members_for, parts_of
from .modes import find_modes
from .priors import blend_prior, paper_kernel
from .weights import weigh

# With the members' mean exponent above this, nothing says that an output stops at zero.
_NEARLY_LINEAR = 0.9


class Found(NamedTuple):
    """A member, and the coordinates of the mode that its search has found."""

    candidate: Candidate
    z: Array


@dataclass(frozen=True)
class GroupFit:
    """A group's members at their modes, with their weights."""

    group: LikeOutputs
    members: list[Found]
    weights: Array  # (members,)
    # For each member, its emulators of the group's judges, if they are still at hand.
    judged: list[list[Emulator]] | None
    inflation: float = 1.0  # on the members' variances, for a noise that the runs may have

    def knowing(self, **learned: Any) -> "GroupFit":
        """Return it for the same runs, with the noise or the limits that other outputs show."""
        members = [Found(candidate.knowing(**learned), z) for candidate, z in self.members]
        return replace(self, group=self.group.knowing(**learned), members=members, judged=None)

    def of_outputs(self, outputs: list[int]) -> Fit:
        """Condition the members on the runs of some of the group's outputs, and mix them."""
        sharing = self.group.sharing(outputs)
        kept = self._kept()
        if self.judged is not None and outputs == self.group.judges:
            members = [self.judged[i] for i in kept]
        else:
            members = [self.members[i].candidate.at_mode(self.members[i].z, sharing) for i in kept]

        signs = np.zeros(self.group.training.problem.n_outputs)
        signs[self.group.training.outputs] = self._signs()
        mixtures = []
        for own, emulators in zip(sharing, zip(*members, strict=True), strict=True):
            final = FinalStep(signs[own], misfit_variance=np.zeros(len(own)))
            inflated = [
                replace(each, inflation=each.inflation * self.inflation) for each in emulators
            ]
            mixtures.append(Mixture(inflated, self.weights[kept], np.ones(len(own)), final))

        modes = []
        for (candidate, z), weight in zip(self.members, self.weights, strict=True):
            emulators_at = partial(candidate.emulators, sharing=sharing)
            modes.append(Mode(candidate.objective, z, weight, emulators_at))
        return Fit(mixtures, modes)

    def _kept(self) -> Array:
        """Return the members that have weight, and the first, which users see."""
        return np.union1d([0], np.flatnonzero(self.weights))

    def _signs(self) -> Array | float:
        """Return each output's sign where the committee has chosen a power about zero, or 0."""
        # A power of a difference or a ratio, or of what a mean function leaves, says nothing of it.
        if self.group.training.problem.trend.function is not None:
            return 0.0
        powers = []
        exponents = []
        weights = []
        for (candidate, z), weight in zip(self.members, self.weights, strict=True):
            if candidate.training.baseline is None:
                powers.append(candidate.training.power)
                exponents.append(candidate.exponent(z))
                # If none of them has any weight, they count alike.
                weights.append(weight + 1e-12)
        if np.average(exponents, weights=weights) > _NEARLY_LINEAR:
            return 0.0
        # The members' powers differ only in their exponents and shifts.
        power = next(power for power in powers if power is not None)
        return np.sign(power.typical) * (power.origin == 0)


@dataclass(frozen=True)
class Committee:
    """The default's members over one input space, for any group of outputs."""

    domain: Array  # (d, 2)
    # Those that are the paper's update, where their searches start, in both of their guises.
    papers: dict[Member, tuple[Prior, Kernel]]
    optimiser: Optimiser
    test_points: Batch = field(default_factory=dict)  # for the weights, evaluated once

    @classmethod
    def over(
        cls, problem: Problem, n_sites: int, n_slopes: int, optimiser: Optimiser
    ) -> "Committee":
        """Return the committee for so many distinct runs off the boundaries, and their slopes."""
        domain = domain_of(problem.inputs, problem.placed, n_sites)
        papers = {}
        # Only the Gaussian correlation stays a product when the inputs are rotated.
        for member in [PAPER] if has_oblique(problem.placed) else [PAPER, ROUGH_PAPER]:
            kernel = paper_kernel(member, problem, domain, n_sites + SLOPES_WORTH * n_slopes)
            papers[member] = read_kernel(kernel, problem.inputs, problem.boundaries), kernel
        return cls(domain, papers, optimiser)

    @property
    def first_prior(self) -> Prior:
        """The first member's. For all, oblique projections are perpendicular in its lengths."""
        return self.papers[PAPER][0]

    def fit(self, groups: list[LikeOutputs]) -> list[GroupFit]:
        """Find each member's mode for each group, and weigh the members on the group's judges."""
        candidates = [self._candidates(group, members_for(group.training)) for group in groups]
        fits = []
        for group, members in zip(groups, self._search(candidates), strict=True):
            sharing = group.sharing(group.judges)
            judged = [candidate.at_mode(z, sharing) for candidate, z in members]
            weights = weigh(judged, [len(z) for _, z in members], self.test_points)
            fits.append(GroupFit(group, members, weights, judged))
        return fits

    def pilots(self, groups: list[LikeOutputs]) -> list[Found]:
        """Find the mode of the pilot, which has a nugget, for each group."""
        candidates = [self._candidates(group, [(PILOT, PILOTS_FORM)]) for group in groups]
        return [pilot for (pilot,) in self._search(candidates)]

    def _search(self, candidates: list[list[Candidate]]) -> list[list[Found]]:
        """Search for the modes of several groups' candidates together."""
        objectives = [[each.objective for each in own] for own in candidates]
        modes = find_modes(objectives, self.optimiser)
        return [list(map(Found, own, z)) for own, z in zip(candidates, modes, strict=True)]

    def _candidates(
        self, group: LikeOutputs, members: Sequence[tuple[Member, Form]]
    ) -> list[Candidate]:
        """Return those of some members that are distinct for a group's runs."""
        plain = {form: in_form(group, form) for form in {form for _, form in members}}
        powered = {form: with_power(training) for form, training in plain.items()}
        candidates = {}
        for member, form in members:
            typical = powered[form].select_present([group.typical])
            parts = parts_of(member, typical)
            names = tuple(part.name for part in parts)
            # With few runs, members may have the same usable parts.
            key = (member.correlation, names, form)
            if key in candidates:
                continue
            prior: Prior
            if isinstance(member.correlation, Stationary):
                lengths = self.first_prior.lengths
                prior = blend_prior(member.correlation, parts, typical, self.domain, lengths)
                kernel = None
            elif member in self.papers:
                prior, kernel = self.papers[member]
            else:
                continue
            training = powered[form] if "exponent" in names else plain[form]
            candidates[key] = Candidate.of(
                prior, kernel, parts, training, group.typical, member.sees_all_decades
            )
        return list(candidates.values())
