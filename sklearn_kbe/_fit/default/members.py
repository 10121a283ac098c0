"""The default's table: which members there are, which parts each has, and every part's prior.

A *member* is one prior for the simulator, and a *part* is one named set of hyperparameters. To
add a part, write its maths in ``_update/blend.py`` and give it a row of ``PARTS``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ..._base.division import divided
from ..._base.typing import Array
from ..._known.links import Link
from ..._model.training import TrainingSet
from ..._update.correlations import Gaussian, RadialCauchy, RadialMatern52, Stationary


class Member(NamedTuple):
    """A name, and a correlation: that of a blend's interior, or ``AdaptiveKernel``'s name for one.

    With the second kind, the member is the paper's update.
    """

    name: str
    correlation: Stationary | str
    # Fitting runs that are too small to see pays if the logarithm is smooth, and is ruinous if not.
    sees_all_decades: bool = False


PAPER = Member("paper", "gaussian")
ROUGH_PAPER = Member("rough paper", "matern52")
# With no boundaries, these two are close to ordinary kriging.
MATERN = Member("Matérn", RadialMatern52())
GAUSSIAN = Member("Gaussian", Gaussian())
WARPED = Member("warped", RadialMatern52())
RIDGED = Member("ridged", RadialMatern52())
CAUCHY = Member("Cauchy", RadialCauchy(), sees_all_decades=True)
# The first has the kernel that users see, so it must be the paper's update with no power.
MEMBERS = (PAPER, ROUGH_PAPER, MATERN, GAUSSIAN, WARPED, RIDGED, CAUCHY)

# Two more are outside the committee. The pilot estimates noise; a stiffer one would lose to the
# exact members even where the runs are noisy. The plain process judges the boundaries.
PILOT = Member("pilot", RadialMatern52())
PLAIN = Member("plain", RadialMatern52())


class Form(NamedTuple):
    """How a member uses approximations. ``_known/links.py`` explains the three ways."""

    baseline: Literal["difference", "ratio", "as it stands"] | None = None
    as_terms: bool = False
    as_coordinates: bool = False


IGNORING = Form()
PILOTS_FORM = Form(as_terms=True, as_coordinates=True)
# These take the place of MEMBERS for an output that has approximations. No form is best for all
# simulators, and two members ignore them, so that a useless one does no harm.
MEMBERS_WITH_APPROXIMATIONS = (
    (PAPER, Form(as_terms=True)),
    (GAUSSIAN, Form(as_terms=True)),
    (WARPED, Form(as_coordinates=True)),
    (RIDGED, Form(as_terms=True)),
    (RIDGED, IGNORING),
    (CAUCHY, Form("difference", as_coordinates=True)),
    (CAUCHY, Form("ratio", as_coordinates=True)),
    (CAUCHY, IGNORING),
)

# Runs that are too few to weigh those would give as much say to the members that ignore it. So if
# they bear an approximation out, it is taken as about right.
MEMBERS_WITH_VERY_FEW_RUNS = (
    (PAPER, Form(as_terms=True)),
    (MATERN, Form("as it stands")),
    (GAUSSIAN, Form("as it stands")),
)
# They do so if subtracting it leaves under this share of their variance.
_LITTLE = 0.25

_BLENDS = (MATERN, GAUSSIAN, WARPED, RIDGED, CAUCHY, PILOT, PLAIN)
_ALL = (PAPER, ROUGH_PAPER, *_BLENDS)
_POWERED = (ROUGH_PAPER, WARPED, RIDGED, CAUCHY, PILOT)


@dataclass(frozen=True)
class Part:
    """Some hyperparameters, each with a normal prior whose ``mean`` counts from its start.

    The three functions get the training set of one output. Saved models hold a part's ``name``, so
    changing that needs a migration.
    """

    name: str
    members: tuple[Member, ...]
    mean: float
    std: float
    shared_std: float = 0.0  # that of a further term, which all its entries have in common
    long_tailed: bool = False  # whether the prior's upper tail is exponential
    lowest: float | None = None  # a bound, in place of nine deviations below the mean
    # Whether the runs can show it. None is always.
    usable: Callable[[TrainingSet], bool] | None = None
    # Where a blend's search starts, given the domain (d, 2) too. None is the neutral value.
    start: Callable[[TrainingSet, Array], Array] | None = None
    # Which of a blend's entries are learned. None is all.
    free: Callable[[TrainingSet], Array] | None = None


def members_for(training: TrainingSet) -> Sequence[tuple[Member, Form]]:
    """Return the committee of some outputs: each member, with its form."""
    if training.links and not has_spare_runs(training) and about_right(training) is not None:
        return MEMBERS_WITH_VERY_FEW_RUNS
    if training.links:
        return MEMBERS_WITH_APPROXIMATIONS
    return [(member, IGNORING) for member in MEMBERS]


def about_right(training: TrainingSet) -> Link | None:
    """Return the approximation that leaves least of the runs' variance, if that is little."""
    shares = {}
    for link in training.links:
        left = training.y - link.table(training.values)[:, 0]
        shares[link.index] = np.median(divided(left.var(axis=0), training.y.var(axis=0)))
    best = min(training.links, key=lambda link: shares[link.index])
    return best if shares[best.index] < _LITTLE else None


def parts_of(member: Member, training: TrainingSet) -> list[Part]:
    """Return the parts that a member learns from one output's runs."""
    own = [part for part in PARTS if member in part.members]
    return [part for part in own if part.usable is None or part.usable(training)]


def has_enough_runs(n_runs: float, d: int) -> bool:
    """With fewer runs than this, three hyperparameters for each input could only overfit."""
    return n_runs > 3 * d + 1


def has_spare_runs(training: TrainingSet) -> bool:
    """Return whether runs are left over, beyond a trend and a variance, to judge a fit by."""
    return len(training) > training.n_terms + 1


def _n_inputs(training: TrainingSet) -> int:
    return training.X.shape[1]


def _can_bend(training: TrainingSet) -> bool:
    # A warp or a stretch would bend an oblique boundary.
    is_oblique = training.projections.rotation is not None
    return has_enough_runs(training.worth, _n_inputs(training)) and not is_oblique


def _can_have_ridge(training: TrainingSet) -> bool:
    d = _n_inputs(training)
    return has_enough_runs(training.worth, d) and d > 1


def _has_two_sides(training: TrainingSet) -> bool:
    return any(each.cuts(training.X) for each in training.projections.placed)


def _has_coordinates(training: TrainingSet) -> bool:
    return any(link.is_coordinate for link in training.links)


def _zero_per_link(training: TrainingSet, domain: Array) -> Array:
    return np.zeros(len(training.links))


def _has_power(training: TrainingSet) -> bool:
    return training.power is not None


def _has_known_noise(training: TrainingSet) -> bool:
    return bool(training.noise.any())


def _has_slopes(training: TrainingSet) -> bool:
    return training.n_slopes > 0


def _diagonal(training: TrainingSet, domain: Array) -> Array:
    """Return the log of the unit cube's diagonal, for each input."""
    return np.full(len(domain), np.log(np.sqrt(_n_inputs(training))))


def _zero_per_boundary(training: TrainingSet, domain: Array) -> Array:
    return np.zeros(len(training.projections.layout.essential))


def _zero_per_hyperplane(training: TrainingSet, domain: Array) -> Array:
    layout = training.projections.layout
    planes = [group for group in layout.groups if group.axes[0][0] in layout.planes]
    return np.zeros(sum(len(group.knots[0]) for group in planes))


def _steepest(training: TrainingSet, domain: Array) -> Array:
    """Return one ridge along which the output's ranks rise, (1, d). At zero a ridge is stuck."""
    unit = (training.Z - domain[:, 0]) / np.ptp(domain, axis=1)
    ranks = training.y[:, 0].argsort(kind="stable").argsort()
    slopes = np.linalg.lstsq(unit - unit.mean(axis=0), ranks - ranks.mean(), rcond=1e-6)[0]
    # Signed and rounded, so that the search starts from the same place in any units.
    slopes = np.round(slopes / (np.linalg.norm(slopes) or 1), 3)
    sign = np.sign(slopes[np.abs(slopes).argmax()])
    return 0.3 * (slopes * sign)[None]


def _has_levels(training: TrainingSet) -> bool:
    return bool(training.problem.inputs.categories)


def _indicators(training: TrainingSet) -> Array:
    return training.problem.inputs.is_indicator


def _numbers(training: TrainingSet) -> Array:
    return ~_indicators(training)


def _across_levels(training: TrainingSet) -> Array:
    return _indicators(training)[None]


def _levels_by_effect(training: TrainingSet, domain: Array) -> Array:
    """Return places for the levels, (1, D), in the order of their effects on the output."""
    slopes = _steepest(training, domain) * _indicators(training)
    return 0.3 * slopes / (np.abs(slopes).max() or 1)


def _zero_row(training: TrainingSet, domain: Array) -> Array:
    return np.zeros((1, len(domain)))


def _fixed_inputs(training: TrainingSet) -> Array:
    """Return which inputs some boundary fixes, (d,)."""
    return training.projections.layout.nodes[-1] >= 0


def _hyperplanes_by_other_inputs(training: TrainingSet) -> Array:
    """Return a mask (d, d) with a row for each input that only hyperplanes fix."""
    d = training.Z.shape[1]
    is_plane = np.isin(np.arange(d), training.projections.layout.planes)
    return is_plane[:, None] & ~np.eye(d, dtype=bool)


# The order of the rows is the order of theta.
# fmt: off
PARTS = (
    # A blend's parts, which ``neutral_parameters`` explains. The paper's kernel has two of them.
    # An inert input wants a length far beyond the others'.
    Part("length", _ALL, 0.0, 0.8, shared_std=0.7, long_tailed=True, start=_diagonal),
    Part("value_length", _BLENDS, 1.5, 1.0, start=_zero_per_boundary),
    Part("approximation_length", _BLENDS, 2.0, 1.0, long_tailed=True, usable=_has_coordinates,
         start=_zero_per_link),
    Part("ridge", (RIDGED, CAUCHY), 0.0, 0.4, usable=_can_have_ridge, start=_steepest),
    Part("stretch", (MATERN, GAUSSIAN, WARPED, CAUCHY, PILOT), 0.0, 0.4, usable=_can_bend,
         free=_hyperplanes_by_other_inputs),
    Part("warp", (PAPER, ROUGH_PAPER, WARPED, RIDGED, CAUCHY, PILOT), 0.0, 1.0, usable=_can_bend,
         free=_numbers),
    Part("likeness", _BLENDS, 0.0, 0.4, usable=_has_levels, start=_levels_by_effect,
         free=_across_levels),
    # The other blends have a power, which evens out the levels' sizes.
    Part("size", (MATERN, GAUSSIAN), 0.0, 0.5, usable=_has_levels, start=_zero_row,
         free=_across_levels),
    # The reach stays well above the step of 1e-5 over which a gradient is differenced.
    Part("reach", _BLENDS, -1.0, 2.0, lowest=-7.0, free=_fixed_inputs),
    Part("side", _BLENDS, 0.0, 1.5, usable=_has_two_sides, start=_zero_per_hyperplane),
    # The paper's kernel alone has this one, which ``AdaptiveKernel`` explains.
    Part("amplitude", (PAPER, ROUGH_PAPER), 0.0, 1.0),
    # The output's scale, which ``Likelihood`` explains. A negative power would have a pole.
    Part("exponent", _POWERED, 0.5, 0.5, lowest=0.0, usable=_has_power),
    Part("shift", _POWERED, -3.0, 2.0, usable=_has_power),
    # A long length wants a large standard deviation.
    Part("log_std", _ALL, 1.0, 1.0, long_tailed=True, usable=_has_known_noise),
    Part("nugget", (PILOT, PLAIN), -7.0, 4.0),
    Part("slope_noise", _ALL, -8.0, 4.0, usable=_has_slopes),
)
# fmt: on
