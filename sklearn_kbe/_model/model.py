"""A fitted model: a mixture for each group of outputs, queried in batches and in y's units.

Where groups overlap, an output's mean and standard deviation are its mixtures', weighted by their
shares.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base.blocks import BATCH_ENTRIES, row_blocks
from .._base.division import divided
from .._base.typing import Array
from .._data.extrapolation import KnownRanges
from .._data.inputs import widths
from .._data.limits import Limits
from .._data.noise import NoiseModel
from .._data.outputs import mean_and_std, std_through
from .._data.runs import Runs
from .._known.placed import anchors_of
from .._known.problem import Problem
from .._known.projections import Projections
from .._parallel.progress import tracked
from .bundle import Bundle, bundled
from .emulator import Batch, Emulator, one_sided_slope
from .families import Family, families_of
from .mixture import Mixture
from .output_correlation import OutputCorrelation
from .settings import Settings
from .training import SLOPES_WORTH

# Up to so many rows, and so many values, all the groups of outputs are predicted together.
_FEW_ROWS = 64
_FEW_VALUES = 8192
# Users' functions are differenced over this share of each input's range.
_STEP = 1e-5


@dataclass(frozen=True)
class Model:
    """All that a fit gives. It never changes: more runs make another model."""

    settings: Settings
    problem: Problem
    runs: Runs  # with any learned noise
    mixtures: list[Mixture]  # in the order of their first outputs
    normalising: Array  # (2, k): the mean and the deviation by which y_train_ is standardised
    noise: NoiseModel | None = None  # whatever noise was learned
    n_draws: int = 0  # so many of each mixture's last emulators are an ensemble's draws

    @property
    def first(self) -> Emulator:
        """The emulator that ``kernel_`` describes."""
        return self.mixtures[0].first

    @property
    def emulators(self) -> Iterator[Emulator]:
        for mixture in self.mixtures:
            yield from mixture.emulators

    @property
    def owners(self) -> list[tuple[Mixture, list[int]]]:
        """The mixtures that have outputs of their own, with those. Each output is there once."""
        own = [(mixture, mixture.training.own_outputs) for mixture in self.mixtures]
        return [(mixture, outputs) for mixture, outputs in own if outputs]

    @property
    def n_outputs(self) -> int:
        return self.problem.n_outputs

    @property
    def limits(self) -> Limits:
        return self.problem.limits

    @cached_property
    def has_runs(self) -> bool:
        """Whether any run is off the boundaries."""
        return any(len(mixture.training) for mixture in self.mixtures)

    @cached_property
    def never_varied(self) -> Array:
        """Which outputs have the same value in every run and on every boundary, (k,)."""
        is_constant = np.zeros(self.n_outputs, dtype=bool)
        for mixture in self.mixtures:
            is_constant[mixture.outputs] = mixture.training.is_constant
        return is_constant

    @property
    def recalibrates(self) -> bool:
        """Whether left-out errors correct the variance, as they do for the default."""
        return self.settings.is_default and self.has_runs

    @property
    def spreads(self) -> Array:
        """Each output's standard deviation over the runs, (k,)."""
        return mean_and_std(self.runs.filled, self.runs.present)[1]

    @property
    def worth(self) -> float:
        """About how many plain runs would say as much as its own do, for the poorest output."""
        return len(self.runs) + SLOPES_WORTH * min(each.training.n_slopes for each in self.mixtures)

    @property
    def error_dof(self) -> float:
        """The degrees of freedom with which the runs measure the size of the error in one place.

        Over many points, error bars that are too wide make up for those that are too narrow. But a
        rare event, or what matches an observation, lies in one place.
        """
        if not self.recalibrates:
            return np.inf
        return max(self.worth / len(self.problem.inputs) - 2, 2)

    @property
    def jitter(self) -> float:
        return max(each.given_runs.jitter for each in self.emulators)

    @property
    def lacks_runs_for_approximations(self) -> bool:
        """Whether some output has too few runs to estimate a term for each, with one to spare."""
        approximations = self.problem.approximations
        for mixture in self.mixtures:
            training = mixture.training
            count = sum(mixture.outputs[0] in each.outputs for each in approximations)
            if len(training.links) < count and len(training) <= max(training.n_terms, 1) + 1:
                return True
        return False

    @cached_property
    def families(self) -> list[Family]:
        return families_of(self.mixtures, self.n_outputs)

    @cached_property
    def known_ranges(self) -> KnownRanges:
        inputs = self.problem.inputs
        return KnownRanges(inputs, self.runs.X, anchors_of(self.problem.placed, inputs))

    @cached_property
    def output_correlation(self) -> OutputCorrelation:
        """The correlation between the outputs' errors, which is the same at any input."""
        if self.n_outputs == 1 or not (self.settings.is_default and len(self.runs)):
            return OutputCorrelation.identity(self.n_outputs)
        try:
            mean, std = self.left_out_to_compare()
        except ValueError:
            # Too few runs to leave one out say nothing of it.
            return OutputCorrelation.identity(self.n_outputs)
        y = self.runs.filled
        errors = divided((mean - y) * self.runs.present, std)
        return OutputCorrelation.of(errors, y)

    def warn_if_far(self, X: Array) -> None:
        """Warn if the default is asked for rows that are far outside its runs."""
        if self.recalibrates:
            self.known_ranges.warn_beyond(X)

    def mean(self, X: Array, n_jobs: int | None = None) -> Array:
        """Return the prediction, (m, k)."""
        mean = np.empty((len(X), self.n_outputs))
        for rows, batch in self.batches(X, with_std=False):
            mean[rows] = self.limits.clip(self.inverse(self.transformed_mean(batch, n_jobs)))
            pin_values(batch, mean[rows])
        return mean

    def moments(
        self, X: Array, n_jobs: int | None = None, *, clipped: bool = True
    ) -> tuple[Array, Array]:
        """Return the prediction and its standard deviation, each (m, k).

        Unless they are ``clipped``, they are those of the smooth output that the limits cut off.
        """
        mean = np.empty((len(X), self.n_outputs))
        std = np.empty(mean.shape)
        for rows, batch in self.batches(X, with_std=True):
            transformed, transformed_std = self.transformed_moments(batch, n_jobs)
            mean[rows] = self.inverse(transformed)
            std[rows] = self.std_in_units(transformed, transformed_std, mean[rows])
            if clipped and self.limits:
                mean[rows], std[rows] = self.limits.moments(mean[rows], std[rows])
            pin_values(batch, mean[rows])
            pin_zeros(batch, std[rows])
        return mean, std

    def gradient(self, X: Array) -> Array:
        """Return the prediction's gradient, with shape (m, d, k)."""
        inputs = self.problem.inputs
        transformer = self.problem.transformer
        d = len(inputs)
        gradient = np.zeros((*X.shape, self.n_outputs))
        for rows, batch in self.batches(X, with_std=False, copies=2 * d):
            here = X[rows]
            steps = inputs.steps(here, _STEP)
            Z_slopes = np.ones(here.shape)
            if not inputs.is_raw:
                Z, near, far = (inputs.transform_each(here + j * steps) for j in range(3))
                Z_slopes = one_sided_slope(Z, near, far, steps)
            further = np.tile(here[:, None], (2, 1, d, 1))  # (2, m, d, d)
            further[:, :, np.arange(d), np.arange(d)] += [steps, 2 * steps]
            moved = self.batch(further.reshape(-1, d), with_std=False)
            for mixture in self.mixtures:
                own = mixture.gradient(batch, moved, steps, Z_slopes)
                gradient[rows, :, mixture.outputs] += mixture.shares * own
            if transformer is not None:
                _, std = mean_and_std(transformer.forward(self.runs.filled))
                mean = self.transformed_mean(batch, None)
                gradient[rows] *= transformer.inverse_slope(mean, std)[:, None]
            if self.limits:
                unclipped = self.inverse(self.transformed_mean(batch, None))
                pin_values(batch, unclipped)
                gradient[rows] *= (self.limits.distances(unclipped) == 0)[:, None]
        gradient[:, list(inputs.categories)] = np.nan
        return gradient

    def chord_slopes(self, X: Array) -> Array:
        """Return rough slopes of the prediction, for each width of the box, (m, d, k).

        They are those of each mixture's heaviest member. For many outputs, d + 1 predictions by
        those are far quicker than ``gradient``.
        """
        inputs = self.problem.inputs
        d = len(inputs)
        # Round-off in the prediction would swamp the gradient's own steps.
        steps = 100 * inputs.steps(X, _STEP)
        moved = X[:, None] + steps[:, None] * np.eye(d + 1, d, -1)  # (m, 1 + d, d)
        values = self._heaviest.mean(moved.reshape(-1, d))
        values = values.reshape(len(X), 1 + d, -1)
        slopes = values[:, 1:] - values[:, :1]
        slopes *= (widths(inputs.low, inputs.high) / steps)[:, :, None]
        return slopes

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return each run's prediction from the others and its standard deviation, (n, k)."""
        return self.limits.moments(*self._left_out(with_noise=False))

    def left_out_to_compare(self) -> tuple[Array, Array]:
        """Return those predictions, with the deviations by which their errors are judged."""
        mean, std = self._left_out(with_noise=True)
        if self.limits:
            std = np.where(self.runs.noise > 0, std, self.limits.std_beside(mean, std, self.runs.y))
        return self.limits.clip(mean), std

    def _left_out(self, with_noise: bool) -> tuple[Array, Array]:
        """Return the left-out moments before any clipping."""
        runs = self.runs
        mean = np.zeros(runs.y.shape)
        std = np.zeros(mean.shape)
        is_left_out = np.zeros(mean.shape, dtype=bool)
        for mixture in self.mixtures:
            if len(mixture.training):
                cells = (mixture.training.rows[:, None], mixture.outputs)
                own_mean, own_variance = mixture.leave_one_out(with_noise)
                mean[cells] += mixture.shares * own_mean
                std[cells] += mixture.shares * np.sqrt(own_variance)
                is_left_out[cells] = True
        mean = np.where(is_left_out, mean, self.problem.transformed(runs.filled))

        # Pooled replicates are left out together, and each is noisier than their mean.
        pools = runs.pooled_into
        transformed = mean[pools]
        mean = self.inverse(transformed)
        std = self.std_in_units(transformed, std[pools], mean)
        if with_noise:
            std = np.hypot(std, np.sqrt(np.maximum(runs.noise - runs.pooled.noise[pools], 0)))

        # A run on a boundary, or one that lacks an output, is predicted as any point is.
        is_left_out = is_left_out[pools]
        if not is_left_out.all():
            prediction, own_std = self.moments(runs.X, clipped=False)
            noise = runs.noise if with_noise else 0
            mean = np.where(is_left_out, mean, prediction)
            std = np.where(is_left_out, std, np.hypot(own_std, np.sqrt(noise)))
        return mean, std

    def batch(self, X: Array, with_std: bool = True) -> Batch:
        """Call the boundary functions for some queries, once for all emulators."""
        batch = {}
        for key, projections in self._projections.items():
            values = self.problem.values_at(projections, X)
            batch[key] = self.problem.with_std(values) if with_std else values
        return batch

    def noise_at(self, X: Array, mean: Array | None = None) -> Array:
        """Return the learned noise variance of a run at each row, (m, k), or zeros."""
        if self.noise is None:
            return np.zeros((len(X), self.n_outputs))
        if mean is None:
            mean = self.mean(X)
        return self.noise.variances(self.problem.inputs, X, mean)

    def batches(self, X: Array, with_std: bool, copies: int = 1) -> Iterator[tuple[slice, Batch]]:
        """Cut queries into batches that are large for users' functions, yet bounded."""
        blocks = row_blocks(len(X), copies * self._entries_per_row, BATCH_ENTRIES)
        for rows in tracked("Predicting", blocks):
            yield rows, self.batch(X[rows], with_std)

    def transformed_mean(self, batch: Batch, n_jobs: int | None) -> Array:
        """Return the prediction, (m, k), on the scale of any output_transformer."""
        m = len(next(iter(batch.values())))
        mean = np.zeros((m, self.n_outputs))
        for bundle in self._bundles(m):
            bundle.add_mean(batch, mean, n_jobs)
        return mean

    def transformed_moments(self, batch: Batch, n_jobs: int | None) -> tuple[Array, Array]:
        """Return it with its standard deviation."""
        m = len(next(iter(batch.values())))
        mean = np.zeros((m, self.n_outputs))
        std = np.zeros(mean.shape)
        for bundle in self._bundles(m):
            bundle.add_moments(batch, mean, std, n_jobs)
        return mean, std

    def inverse(self, transformed: Array) -> Array:
        """Return values in the units of y, from the scale of any output_transformer."""
        transformer = self.problem.transformer
        return transformed if transformer is None else transformer.inverse(transformed)

    def std_in_units(self, mean: Array, std: Array, prediction: Array) -> Array:
        """Return a prediction's standard deviation, from its moments on that scale."""
        if self.problem.transformer is None:
            return std
        return std_through(self.inverse, mean, std**2, prediction)

    def _bundles(self, m: int) -> list[Bundle]:
        is_few = m <= _FEW_ROWS and m * self.n_outputs <= _FEW_VALUES
        # An output that was fitted alone is also predicted alone, to the same last digit.
        is_grouped = self.n_outputs > self.settings.max_groups
        return self._together if is_few and is_grouped else self._apart

    @cached_property
    def _together(self) -> list[Bundle]:
        return bundled(self.mixtures)

    @cached_property
    def _apart(self) -> list[Bundle]:
        return [Bundle([mixture]) for mixture in self.mixtures]

    @cached_property
    def _heaviest(self) -> "Model":
        mixtures = []
        for mixture in self.mixtures:
            i = mixture.weights.argmax()
            mixtures.append(mixture.keeping(slice(i, i + 1)))
        return replace(self, mixtures=mixtures)

    @cached_property
    def _entries_per_row(self) -> int:
        """About how many numbers a batch holds for each query."""
        columns = len(self.problem.inputs) + 2 * self.problem.trend.n_terms
        n_tables = 2 + 2 * len(self.problem.approximations)
        total = 0
        for projections in self._projections.values():
            total += len(projections.layout.nodes) * (columns + n_tables * len(projections.outputs))
        return total

    @cached_property
    def _projections(self) -> dict[Any, Projections]:
        """The distinct projections that the members use, by their keys."""
        distinct = {}
        for mixture in self.mixtures:
            for member in mixture.members:
                projections = member.training.projections
                distinct[projections.key] = projections
        return distinct


def pin_values(batch: Batch, out: Array) -> None:
    """Give the rows on a boundary its value to the last digit, in (..., m, k)."""
    for values in batch.values():
        if np.count_nonzero(values.on_boundary):
            rows = np.flatnonzero(values.on_boundary)
            out[..., rows[:, None], values.outputs] = values.exact[rows]


def pin_zeros(batch: Batch, out: Array) -> None:
    """Give the rows on a boundary no uncertainty at all, in (m, k)."""
    for values in batch.values():
        if np.count_nonzero(values.on_boundary):
            rows = np.flatnonzero(values.on_boundary)
            out[rows[:, None], values.outputs] = 0
