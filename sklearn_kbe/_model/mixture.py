"""Emulators of the same outputs, averaged."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.blocks import row_blocks
from .._base.division import divided
from .._base.typing import Array
from .._data.labels import columns_of
from .._known.functions import solver_tolerance
from .._parallel.progress import tracked
from .._update.given_boundaries import symmetrised
from .emulator import Batch, Emulator
from .recalibration import Recalibration, Terms
from .stack import Members
from .training import TrainingSet, sharing_a_factor
from .variance import FinalStep, mixed

# A run comes from a solver, so it may miss a boundary or a fit by this share of the range.
RUN_TOLERANCE = 1e-3
# Beside another group, a miss begins to count against one at so many times less than that.
_STRICTER = 3


@dataclass(frozen=True)
class Mixture:
    """Weighted emulators, and the step that follows. A given kernel is a mixture of one.

    The first emulator has a kernel, and stands for all where one is needed. It may have no weight.
    """

    emulators: list[Emulator]
    weights: Array  # (emulators,)
    shares: Array  # (k,): its part in each output's prediction, under one where groups overlap
    final: FinalStep

    @classmethod
    def of(cls, emulator: Emulator) -> "Mixture":
        k = len(emulator.outputs)
        return cls([emulator], np.ones(1), np.ones(k), FinalStep.identity(k))

    @property
    def first(self) -> Emulator:
        return self.emulators[0]

    @property
    def training(self) -> TrainingSet:
        """The first emulator's training set. The others' differ in their scales and forms."""
        return self.first.training

    @property
    def outputs(self) -> list[int]:
        return self.first.outputs

    @cached_property
    def members(self) -> list[Emulator]:
        """The emulators that have weight."""
        return [self.emulators[i] for i in np.flatnonzero(self.weights)]

    @cached_property
    def member_weights(self) -> Array:
        return self.weights[self.weights > 0]

    @cached_property
    def stacked(self) -> Members:
        return Members([(self.members, self.member_weights)])

    @cached_property
    def recalibration(self) -> Recalibration | None:
        """It is worked out when a variance is first asked for, so adding runs stays cheap."""
        if not (self.training.is_default and len(self.training)):
            return None
        return Recalibration.of(self.members, self.member_weights, self._mean_at)

    def keeping(self, kept: slice) -> "Mixture":
        """Return the mixture of some of the emulators."""
        emulators = self.emulators[kept]
        weights = self.weights[kept]
        if len(emulators) == 1:
            # It may be the first, which need not have any weight of its own.
            weights = np.ones(1)
        if emulators[0].kernel is None:
            emulators = [self.first, *emulators]
            weights = np.append(0, weights)
        return replace(self, emulators=emulators, weights=weights / weights.sum())

    def extended(self, sets: list[TrainingSet]) -> list["Mixture"]:
        """Return the mixture given more runs, which ``sets`` has for each emulator.

        It comes apart if the new runs lack some outputs, or differ in their noise.
        """
        mixtures = []
        for outputs in sharing_a_factor(sets):
            parts = [each.select_present(outputs) for each in sets]
            problem = parts[0].problem
            problem.trend.check_estimable(parts[0].X)
            emulators = []
            for old, part in zip(self.emulators, parts, strict=True):
                # A blend's kernel depends on all the outputs that share it, and sites on all runs.
                # Slopes come after the runs in a factor, which then cannot be extended.
                is_whole = outputs == self.outputs and not (part.is_censored or part.n_slopes)
                known = (old.given_runs.factor, old.given_runs.jitter) if is_whole else None
                emulators.append(
                    Emulator.of(old.prior, part, old.kernel, known=known, inflation=old.inflation)
                )
            columns = columns_of(outputs, self.outputs)
            signs = parts[0].signs_allowed(self.final.signs[columns])
            # A run of the other sign shows that the output does not keep to one.
            y = problem.transformed(parts[0].runs.filled[:, outputs], outputs)
            signs = signs * (y * signs >= 0).all(axis=0)
            misfit_variance = self.final.misfit_variance[columns]
            final = replace(self.final, signs=signs, misfit_variance=misfit_variance)
            mixtures.append(Mixture(emulators, self.weights, self.shares[columns], final))
        return mixtures

    def allowing_for_misfit(self) -> "Mixture":
        """Return the mixture with its worst miss of an exact run as two standard deviations."""
        misses, negligible = self._worst_misses()
        variance = np.where(self.shares * misses > negligible, (misses / 2) ** 2, 0)
        final = replace(self.final, misfit_variance=variance)
        return replace(self, final=final)

    def covariances(self, batch: Batch, pools: Array, by_shares: bool = False) -> Array:
        """Return, for each pool of outputs, the sum of their covariances, (pools, m, m).

        Each row of ``pools`` has a pool's columns. ``by_shares`` first scales each output's
        variance to its share. Before the final step, a covariance is the members' mean one plus
        their means'.
        """
        values = self.members[0].view(batch)
        m = len(values)
        mean, variance = (each[:, 0] for each in self.stacked.moments(batch))
        terms = Terms(np.ones(mean.shape), [], None, np.zeros(len(self.outputs)))
        if self.recalibration is not None:
            terms = self.recalibration.terms(values, mean, variance)
        factors = terms.factors
        _, diagonal = self.final.moments(mean, np.zeros(mean.shape), self._known(batch))
        scales = np.ones(mean.shape)
        if by_shares:
            scales = np.sqrt(divided(self.shares, terms.applied_to(variance) + diagonal))
        roots = [scales * root for root in terms.roots]
        totals = np.zeros((len(pools), m, m))

        def add_squares(roots: list[Array], matrix: Array | None = None) -> None:
            """Add the covariances that have some roots, each (m, k), times any matrix (m, m)."""
            pooled = np.concatenate([root[:, pools] for root in roots], axis=2)
            pooled = np.ascontiguousarray(pooled.swapaxes(0, 1))  # (pools, m, columns)
            if not pooled.any():
                return
            # Only the upper half is needed until the end.
            for rows in row_blocks(m, len(pools) * m):
                right = slice(rows.start, m)
                squares = pooled[:, rows] @ pooled[:, right].swapaxes(1, 2)
                if matrix is not None:
                    squares *= matrix[rows, right]
                totals[:, rows, right] += squares

        for weight, member in zip(self.member_weights, self.members, strict=True):
            joint = member.joint(member.view(batch))
            # Recalibration leaves the correlations as they are.
            own_scales = scales * np.sqrt(weight * factors)
            add_squares([own_scales * joint.factors], joint.matrix)
            diagonal += weight * factors * joint.diagonal
            roots += list(own_scales * joint.roots)
            if len(self.members) > 1:
                roots.append(own_scales * (joint.mean - mean))
        if roots:
            add_squares(roots)
        if terms.effects is not None:
            add_squares([scales * terms.sizes], terms.effects @ terms.effects.T)
        np.einsum("pmm->pm", totals)[:] += (scales**2 * diagonal)[:, pools].sum(axis=2).T
        for each in totals:
            symmetrised(each)
        return totals

    def draws(self, batch: Batch, count: int, rng: np.random.RandomState) -> Array:
        """Return draws of shape (count, m, k), each from one member."""
        known = self._known(batch)
        chosen = np.zeros(count, dtype=int)
        if len(self.members) > 1:
            chosen = rng.choice(len(self.members), count, p=self.member_weights)
        draws = np.empty((count, len(known), len(self.outputs)))
        for member in tracked("Drawing from each member", np.unique(chosen)):
            own = chosen == member
            emulator = self.members[member]
            draws[own] = emulator.draws(emulator.view(batch), own.sum(), rng)
        return self.final.draws(draws, known, rng)

    def gradient(self, batch: Batch, moved: Batch, steps: Array, Z_slopes: Array) -> Array:
        """Return the prediction's gradient, (m, d, k). The arguments are as for an emulator's."""
        gradient = np.zeros((*steps.shape, len(self.outputs)))
        for weight, member in zip(self.member_weights, self.members, strict=True):
            gradient += weight * member.gradient(batch, moved, steps, Z_slopes)
        if self.final.signs.any():
            # Where the prediction is clipped, it is flat.
            mean = self.stacked.mean(batch)[:, 0]
            on_boundary = self.members[0].view(batch).on_boundary[:, None]
            is_free = (self.final.clip(mean, self._known(batch)) == mean) | on_boundary
            gradient *= is_free[:, None]
        return gradient

    def leave_one_out(self, with_noise: bool) -> tuple[Array, Array]:
        """Return each run's prediction from the others and its variance, each (n, k)."""
        mean, variance = self._mixed_left_out(with_noise)
        if self.recalibration is not None:
            _, own = self._mixed_left_out(False) if with_noise else (mean, variance)
            noise = variance - own
            terms = self.recalibration.terms(self.training.values, mean, own, left_out=True)
            variance = terms.applied_to(own) + noise
        return self.final.moments(mean, variance, self.training.table[:, 1:])

    def imprecision(self) -> Array:
        """Return the members' mean variance at the left-out runs, (k,), to compare with others'.

        It is raised where they miss the runs themselves. They are then too smooth for the output,
        and their variance understates their error.
        """
        _, variance = self._mixed_left_out(with_noise=False)
        misses, negligible = self._worst_misses()
        return variance.mean(axis=0) * (1 + (_STRICTER * misses / negligible) ** 2)

    def before_clipping(self, batch: Batch, prediction: Array, variance: Array) -> Array:
        """Return the factor by which a normal must be wider, for clipping to leave its variance."""
        return self.final.before_clipping(prediction, variance, self._known(batch))

    def limits(self, batch: Batch) -> tuple[Array, Array]:
        """Return the least and the greatest values, (m, k), that keep to the outputs' signs."""
        return self.final.limits(self._known(batch))

    def _mean_at(self, X: Array) -> Array:
        """Return the members' mean at some raw rows, (m, k), within the limits that runs reach."""
        projections = {
            each.training.projections.key: each.training.projections for each in self.members
        }
        batch = {key: self.training.problem.values_at(each, X) for key, each in projections.items()}
        return self.training.limits.clip(self.stacked.mean(batch)[:, 0])

    def _known(self, batch: Batch) -> Array:
        """Return the boundaries' values at some queries' projections, (m, P - 1, k)."""
        return self.members[0].view(batch).table[:, 1:]

    def _mixed_left_out(self, with_noise: bool) -> tuple[Array, Array]:
        moments = (each.leave_one_out(with_noise) for each in self.members)
        return mixed(self.member_weights, moments, self.training.limits)

    def _worst_misses(self) -> tuple[Array, Array]:
        """Return the most by which each output's exact runs are missed, and what is negligible."""
        training = self.training
        k = len(self.outputs)
        is_exact = training.noise[:, 0] == 0
        if not is_exact.any() or training.nugget:
            return np.zeros(k), np.ones(k)
        fitted = np.zeros(training.y.shape)
        for weight, member in zip(self.member_weights, self.members, strict=True):
            fitted += weight * member.fitted_values()
        misses = np.abs(fitted - training.truth)[is_exact].max(axis=0)
        seen = (training.table + training.values.offset[:, None]).reshape(-1, k)
        # A constant output has no range, but may still be far from its prior mean.
        negligible = solver_tolerance(seen, RUN_TOLERANCE) + 1e-6 * training.scale.spread
        return misses, negligible
