"""The runs on which one emulator is conditioned."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.division import divided
from .._base.typing import Array
from .._data.labels import columns_of
from .._data.limits import Limits
from .._data.outputs import OutputScale, Power, mean_and_std, rounded, signs_of
from .._data.runs import Runs
from .._known.links import Baseline, Link
from .._known.problem import Problem
from .._known.projections import Prior, Projections
from .._known.steps import Steps
from .._known.values import BoundaryValues
from .._update.censoring import Sites
from .._update.given_boundaries import GivenBoundaries, Points
from .._update.given_runs import GivenRuns, unexplained_terms
from .._update.stencil import Stencil
from .scales import Scaled, Scales

# The most that a prior variance may exceed the outputs' own. Without a limit, lengths and
# variance can grow together until alpha acts as a nugget that nobody asked for.
_LARGEST_VARIANCE = 1e7
# A slope is worth about this share of a run, which would lie somewhere new.
SLOPES_WORTH = 0.5


@dataclass(frozen=True)
class TrainingSet:
    """Some outputs at the runs that are off their boundaries: the paper's D.

    Once it is ``split``, each part has one covariance matrix for all of its outputs.
    """

    problem: Problem
    runs: Runs  # all of them
    rows: Array  # (n,): which of them are here
    values: BoundaryValues
    scale: OutputScale
    is_default: bool  # if so, alpha is a fraction of the prior variance
    is_own: Array  # (k,): False for an output that belongs to another group, which this overlaps
    nugget: float = 0.0  # a learned noise variance, in the kernel's units
    links: tuple[Link, ...] = ()
    baseline: Baseline | None = None
    steps: Steps | None = None  # for slopes, which may be of other runs and other outputs too
    slope_noise: float = 0.0  # the mean variance of their errors, in the kernel's units

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, kept: Array) -> "TrainingSet":
        return replace(self, rows=self.rows[kept], values=self.values[kept])

    @property
    def outputs(self) -> list[int]:
        return self.values.outputs

    @cached_property
    def own_outputs(self) -> list[int]:
        return np.array(self.outputs)[self.is_own].tolist()

    @property
    def projections(self) -> Projections:
        return self.values.projections

    @property
    def X(self) -> Array:
        """The inputs in raw units, (n, d)."""
        return self.values.X

    @property
    def Z(self) -> Array:
        """The inputs in the kernel's coordinates, (n, d)."""
        return self.values.Z

    @property
    def table(self) -> Array:
        """The outputs at every projection, transformed and less any mean function, (n, P, k)."""
        return self.values.table

    @property
    def y(self) -> Array:
        """The same at the runs themselves, (n, k)."""
        return self.table[:, 0]

    @property
    def truth(self) -> Array:
        """The same with any mean function, which is what an emulator predicts, (n, k)."""
        return self.y + self.values.offset

    @property
    def power(self) -> Power | None:
        return self.scale.power

    @property
    def n_terms(self) -> int:
        """The number of the trend's coefficients for each output, in such a part."""
        return self.problem.trend.n_terms + sum(link.is_term for link in self.links)

    @cached_property
    def scales(self) -> Scales:
        # The kernel sees the outputs that chose the hyperparameters, if any did.
        counted = self.is_own if self.is_own.any() else ~self.is_own
        return Scales(self.scale, self.links, self.baseline, counted / np.count_nonzero(counted))

    @cached_property
    def modelled(self) -> BoundaryValues:
        """The runs' values after any baseline, which is what ``scale`` applies to."""
        return self.scales.after_baseline(self.values)

    @cached_property
    def scaled(self) -> Scaled:
        return self.on_scales()

    def on_scales(self) -> Scaled:
        """Return the values at the runs, and then at the steps of any slopes, on these scales."""
        scaled = self.scales.apply(self.modelled_points)
        if self.n_slopes:
            # The tangent is carried over as a tangent, where a power would bend it.
            run = self.stencil.run.repeat(2)
            y = self.modelled.table[run, 0]
            rises = self.modelled_points.table[len(self) :, 0] - y
            rises *= self.scale.slope(y) * self.scale.unit / self.scale.spread
            scaled.standardised[len(self) :, 0] = scaled.standardised[run, 0] + rises
        return scaled

    @cached_property
    def modelled_points(self) -> BoundaryValues:
        """As ``modelled``, and then the same at the steps of any slopes."""
        if not self.n_slopes:
            return self.modelled
        return self.scales.after_baseline(self.values + self.observed.values)

    @cached_property
    def has_slope(self) -> Array:
        """Which of ``steps`` each output has here, (s, k). A run at a limit has no slope."""
        gradients = self.runs.pooled.gradients
        if self.steps is None or gradients is None or not len(self):
            return np.zeros((0, len(self.outputs)), dtype=bool)
        is_inside = np.zeros((len(self.runs), len(self.outputs)), dtype=bool)
        is_inside[self.rows] = self.present & (self.sides == 0)
        given = gradients[self.steps.rows, self.steps.inputs][:, self.outputs]
        return is_inside[self.steps.rows] & ~np.isnan(given)

    @cached_property
    def n_slopes(self) -> int:
        """The number of slopes, in such a part."""
        return 0 if self.steps is None else int(np.count_nonzero(self.has_slope[:, 0]))

    @property
    def worth(self) -> float:
        """About how many plain runs would say as much as these do with their slopes."""
        return len(self) + SLOPES_WORTH * self.n_slopes

    @cached_property
    def observed(self) -> Steps:
        """The steps of those slopes, if there are any."""
        assert self.steps is not None
        return self.steps.select(self.outputs)[np.flatnonzero(self.has_slope[:, 0])]

    @property
    def places(self) -> tuple[bytes, ...]:
        """Which runs and which slopes it has, as a key."""
        slopes = (self.observed.rows, self.observed.inputs) if self.n_slopes else ()
        return tuple(each.tobytes() for each in (self.rows, *slopes))

    @cached_property
    def stencil(self) -> Stencil:
        if not self.n_slopes:
            return Stencil.without_slopes(len(self))
        steps = self.observed
        order = self.rows.argsort()
        run = order[self.rows.searchsorted(steps.rows, sorter=order)]
        extent = self.problem.inputs.extent[steps.inputs, None]
        return Stencil(len(self), run, steps.along(steps.values.Z, self.Z[run]) / extent)

    def slope_sizes(self, scaled: Scaled) -> Array:
        """Return each slope's noise variance over ``slope_noise``, (s,).

        Half of it is the same for all, and half grows with the slope's own square.
        """
        squares = np.square(self.stencil.observe(scaled.standardised[:, 0])[len(self) :])
        return (1 + divided(squares, squares.mean(axis=0)).mean(axis=1)) / 2

    @cached_property
    def measured(self) -> Array:
        """The run of each value that is not censored, and then that of each slope."""
        return np.append(np.arange(len(self))[self.inside], self.stencil.run)

    @cached_property
    def per_unit(self) -> Array:
        """The kernel's units for each of y's, at the runs, (n, k)."""
        slopes = self.scale.slope(self.modelled.table[:, 0]) / self.modelled.factor
        transformer = self.problem.transformer
        if transformer is None:
            return slopes
        transformed = transformer.forward(self.runs.pooled.filled)
        _, std = mean_and_std(transformed)
        return slopes / self._own(transformer.inverse_slope(transformed, std))

    @cached_property
    def noise(self) -> Array:
        """The runs' known noise variances in the kernel's units, (n, k)."""
        noise = self._own(self.runs.pooled.noise)
        if not noise.any():
            return np.broadcast_to(0.0, noise.shape)
        return rounded(noise * self.per_unit * self.per_unit, self.scale.rounding)

    @property
    def present(self) -> Array:
        """Which outputs each run has, (n, k)."""
        return self._own(self.runs.pooled.present)

    @property
    def signs(self) -> Array:
        """The sign that each modelled output has at every run and projection, or zero, (k,)."""
        return signs_of(self.modelled.table)

    @property
    def is_constant(self) -> Array:
        """Whether each output has one value at two runs or more, and at their projections, (k,)."""
        if len(self) < 2:
            return np.zeros(len(self.outputs), dtype=bool)
        return (np.ptp(self.truth, axis=0) == 0) & (np.ptp(self.table, axis=(0, 1)) == 0)

    @cached_property
    def sides(self) -> Array:
        """Which runs are *censored*, (n, k).

        It is -1 or 1 where an output has reached a limit, so that before clipping it is below or
        above ``truth``, and otherwise 0.
        """
        problem = self.problem
        if not problem.limits:
            return np.broadcast_to(0.0, self.y.shape)
        y = self.runs.pooled.y
        sides = self._own(problem.limits.sides(y))
        if problem.transformer is not None:
            sides *= problem.transformer.directions(self.runs.filled)[self.outputs]
        # A noisy run is a draw about the mean, which is what is emulated, even at a limit.
        is_exact = ~self.runs.noise[:, self.outputs].any(axis=0)
        n_inside = (self.present & (sides == 0)).sum(axis=0)
        n_terms = problem.trend.n_terms + len(problem.approximations)
        return sides * (is_exact & (n_inside > n_terms + 1))

    def signs_allowed(self, signs: Array) -> Array:
        """Return the signs that outputs may keep, (k,). One must be free to pass its limit."""
        return signs * ~(self.sides * signs < 0).any(axis=0)

    @cached_property
    def is_censored(self) -> bool:
        return bool(self.problem.limits and self.sides.any())

    @cached_property
    def inside(self) -> Array | slice:
        """An index of the runs that are not censored, in such a part."""
        return self.sides[:, 0] == 0 if self.is_censored else slice(None)

    @cached_property
    def limits(self) -> Limits:
        """The limits that those have reached, on the scale of ``truth``."""
        low = np.where(self.sides < 0, self.truth, -np.inf).max(axis=0, initial=-np.inf)
        high = np.where(self.sides > 0, self.truth, np.inf).min(axis=0, initial=np.inf)
        return Limits(low, high)

    @property
    def alpha(self) -> Array:
        """Each run's ``alpha``, (n,)."""
        return self.runs.alpha[self.rows]

    def added_alpha(self, points: Points) -> Array:
        """Return what that adds to each run's variance, in the kernel's units, (n,)."""
        return self.alpha * points.sigma[: len(self)] ** 2 if self.is_default else self.alpha

    def condition(
        self,
        prior: Prior,
        scaled: Scaled,
        *,
        known: tuple[Array, float] | None = None,
        sites: Sites | None = None,
        rescue: bool = True,
        is_profiled: bool = False,
        for_gradient: bool = False,
    ) -> GivenRuns:
        """Return a prior given the boundaries, given these runs, whose values are ``scaled``.

        ``known``, ``sites`` and ``rescue`` are as for ``GivenRuns``. If the variance
        ``is_profiled``, the sites are those for its best value. ``for_gradient`` keeps what the
        likelihood's gradient will need.
        """
        given = self.projections.given(prior)
        points = given.prepare(self.modelled_points.Z, scaled.covariates)
        table = self.scale.in_kernel_units(scaled.standardised)  # (points, P, k)
        noise = self.noise[:, 0] + self.nugget + self.added_alpha(points)
        if self.n_slopes:
            noise = np.append(noise, self.slope_noise * self.slope_sizes(scaled))
        rescue = rescue and bool(self.alpha.any())
        if self.is_censored and sites is None:
            sites = self._sites(given, points, table, scaled.basis, noise, is_profiled)
        points.kept = [] if for_gradient else None
        return GivenRuns(
            given, points, table, scaled.basis, noise, rescue, known, sites, self.stencil
        )

    def log_likelihood(self, given_runs: GivenRuns, variances: Array) -> float:
        """Return the log density of these runs under what ``condition`` gave, in their own units.

        ``variances`` (k,) are factors on each output's covariance.
        """
        scale = self.scale
        total = given_runs.log_likelihood(variances)
        # A censored run has a probability, which is the same in any units.
        values = self.modelled.table[self.measured, 0]
        total -= len(values) * np.log(scale.unit / scale.density_unit).sum()
        if scale.power is not None:
            total += scale.power.log_jacobian(values)[0]
        if self.baseline is not None:
            total -= np.log(
                np.broadcast_to(self.modelled.factor, self.y.shape)[self.measured]
            ).sum()
        if self.n_slopes and not scale.rounding:
            # The stencil's slopes are for each range of their inputs.
            moves = self.observed.along(self.observed.values.X, self.X[self.stencil.run])
            total += len(variances) * np.log(abs((self.stencil.weights * moves).sum(axis=1))).sum()
        return np.float64(total)

    def select(self, outputs: list[int]) -> "TrainingSet":
        """Return some of the outputs, at the same runs."""
        columns = columns_of(outputs, self.outputs)
        links = tuple(link.select(columns) for link in self.links if link.is_used[columns].any())
        return replace(
            self,
            values=self.values.select(outputs),
            scale=self.scale.select(columns),
            is_own=self.is_own[columns],
            links=links,
            baseline=self.baseline and self.baseline.select(columns),
        )

    def select_present(self, outputs: list[int]) -> "TrainingSet":
        """Return some outputs that the same runs have, at those runs alone."""
        selected = self.select(outputs)
        present = selected.present[:, 0]
        return selected if present.all() else selected[present]

    def split(self) -> list["TrainingSet"]:
        """Return a part for each set of outputs that can share a Cholesky factor."""
        return [self.select_present(outputs) for outputs in sharing_a_factor([self])]

    def aligned(self, prior: Prior) -> "TrainingSet":
        """Return the set for other hyperparameters: itself, unless its projections move."""
        projections = self.projections.aligned(prior)
        if projections is self.projections:
            return self
        y = self.runs.pooled.filled[self.rows]
        values = self.problem.values_at(projections, self.X, y)
        steps = Steps.of(self.problem, projections, self.runs, self.rows, prior.active)
        return replace(self, values=values.select(self.outputs), steps=steps)

    def shifted(self, index: int, signs: Array) -> "TrainingSet":
        """Return the set with one approximation moved by its deviation, times signs (k,)."""
        steps = None
        if self.n_slopes:
            steps = replace(self.observed, values=self.observed.values.shifted(index, signs))
        return replace(self, values=self.values.shifted(index, signs), steps=steps)

    def with_fewer_slopes(self, most: int) -> "TrainingSet":
        """Return the set with a random few of its slopes, if it has more."""
        if self.n_slopes <= most:
            return self
        kept = np.random.default_rng(0).permutation(self.n_slopes)[:most]
        return replace(self, steps=self.observed[np.sort(kept)])

    def first_of_repeats(self, active: Array) -> Array:
        """Return, for each run, the first that is the same in the ``active`` inputs, (n,)."""
        inputs = self.problem.inputs
        if not len(self) or not len(inputs):
            return np.arange(len(self))
        unit = (self.Z - inputs.corners[0]) / inputs.extent
        keys = np.round(unit, 8)[:, active]
        _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return first[inverse.ravel()]

    def _sites(
        self,
        given: GivenBoundaries,
        points: Points,
        table: Array,
        basis: Array,
        noise: Array,
        is_profiled: bool,
    ) -> Sites:
        slopes = self.scale.slope(self.modelled.table[:, 0]) / self.modelled.factor
        stencil = self.stencil
        return Sites.of(
            matrix=stencil.upper(given, points) + np.diag(noise),
            errors=stencil.observe(given.unexplained(points, table))[:, 0],
            terms=stencil.observe(unexplained_terms(given, points, basis))[:, :, 0],
            sides=np.append((self.sides * np.sign(slopes))[:, 0], np.zeros(self.n_slopes)),
            most_variance=largest_variance(points) if is_profiled else None,
        )

    def _own(self, array: Array) -> Array:
        """Return this set's part of an array over all the runs and all the outputs."""
        return array[self.rows[:, None], self.outputs]


def largest_variance(points: Points) -> float:
    """Return the most that a prior's covariance may be multiplied by, for standardised runs."""
    return float(_LARGEST_VARIANCE * len(points) / (points.sigma @ points.sigma))


def sharing_a_factor(sets: list[TrainingSet]) -> list[list[int]]:
    """Gather the outputs that have the same links, runs, slopes, and noise on each set's scale."""
    first = sets[0]
    if first.is_default and first.noise.any():
        # Each output then has a unit of its own, in which equal noises differ.
        return [[output] for output in first.outputs]
    uses = [link.is_used for link in first.links]
    # Each censored output has sites of its own.
    alone = first.sides.any(axis=0) * np.arange(1, len(first.outputs) + 1)
    traits = np.vstack(
        [*uses, alone, first.present, first.has_slope, *(each.noise for each in sets)]
    )
    groups: dict[bytes, list[int]] = {}
    for output, column in zip(first.outputs, traits.T, strict=True):
        groups.setdefault(column.tobytes(), []).append(output)
    return list(groups.values())
