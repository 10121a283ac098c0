"""Recalibrating the default's variance by the errors that it makes on its own runs.

A Gaussian process's variance v depends on where the runs are, and not on how hard the output is
there. It also takes the hyperparameters as known. With d inputs and n runs, it becomes

    v × (1 + 6 d / n) × (1 + z² + floor) / 2  +  what the runs cannot show

z²     the mean square of the nearby runs' left-out errors, in standard deviations
floor  distrusts a variance that is far below the runs' usual one

Left-out errors say nothing of values that no run has had (``doubts.py``), of what lies between a
grid's levels (``between_levels.py``), or of effects that are zero at every run (``unseen.py``).

Every term vanishes on a boundary and at an exact run. docs/method_default.md says why.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .._base.blocks import row_blocks
from .._base.division import divided
from .._base.typing import Array
from .._data.limits import Limits
from .._known.values import BoundaryValues
from .._update.censoring import hazard
from .between_levels import Curvature, curvatures_of
from .doubts import doubt_beyond, doubt_everywhere
from .emulator import Emulator
from .training import SLOPES_WORTH, TrainingSet
from .unseen import UnseenEffects
from .variance import mixed

# Akaike's optimism is twice the hyperparameters over the runs, and an input has about three.
_OPTIMISM = 6.0
# With fewer runs than this for each input, the variance is mostly the prior's already.
_LEAST_RUNS_PER_INPUT = 2
# The floor, as a share of the runs' median left-out variance, and the most that it multiplies by.
_FLOOR = 0.3
_FLOOR_LIMIT = 30.0
_BESIDE = 0.01  # a distance, with the runs' box as the unit cube
# One wild run must not widen the error bars without limit.
_LARGEST_ERROR = 10.0
# What the runs cannot show fades out within this distance of a run or a boundary.
_NEAR = 0.25


class Terms(NamedTuple):
    """What turns a mixture's covariance at m points into the recalibrated one."""

    factors: Array  # (m, k): on its variance
    roots: list[Array]  # each (m, k): those of covariances of rank one, which are added
    effects: Array | None  # (m, r): the same for all the outputs, but for their sizes
    sizes: Array  # (k,)

    def applied_to(self, variance: Array) -> Array:
        total = self.factors * variance
        for root in self.roots:
            total += root**2
        if self.effects is not None:
            total += np.outer(np.einsum("mr,mr->m", self.effects, self.effects), self.sizes**2)
        return total


@dataclass(frozen=True)
class Recalibration:
    """The left-out errors of a mixture's runs, from which any point's variance is corrected."""

    training: TrainingSet  # for its runs and its boundaries, and not its outputs
    squares: Array  # (n, k): each left-out error squared, over its variance
    shares: Array  # (n, k): the share of that variance which is the emulator's, and not noise
    usual_variance: Array  # (k,): the median of the emulator's part
    extremes: Array  # (2, k): the runs' least and greatest outputs, less any mean function
    limits: Limits
    doubts: Array  # (k,): a deviation that every point away from the runs has
    curvatures: list[Curvature]

    @classmethod
    def of(
        cls, members: list[Emulator], weights: Array, predict: Callable[[Array], Array]
    ) -> "Recalibration":
        """Leave out the runs of a mixture's members. ``predict`` gives its mean at any raw rows."""
        training = members[0].training
        truth = training.truth
        extremes = np.array([training.y.min(axis=0), training.y.max(axis=0)])
        limits = training.limits
        if len(training) <= training.n_terms:
            # No run can be left out, so nothing speaks against the variance.
            ones = np.ones(truth.shape)
            doubts = doubt_everywhere(training, missed=None)
            return cls(training, ones, ones, np.zeros(truth.shape[1]), extremes, limits, doubts, [])

        mean, total = mixed(weights, (each.leave_one_out(True) for each in members), limits)
        own = total
        if training.noise.any() or training.nugget:
            _, own = mixed(weights, (each.leave_one_out(False) for each in members))
        squares = divided((mean - truth) ** 2, total)
        if training.is_censored:
            # A censored run's error is only known to be on one side of some value.
            depths = training.sides * divided(mean - truth, np.sqrt(total))
            squares = np.where(training.sides == 0, squares, 1 - depths * hazard(depths))
        squares = np.minimum(squares, _LARGEST_ERROR**2)
        shares = 1 - divided(total - own, total)
        missed = ((limits.clip(mean) - truth) ** 2 * shares).mean(axis=0)
        doubts = doubt_everywhere(training, missed)
        try:
            curvatures = curvatures_of(training, predict)
        except ValueError:
            # The users' functions do not hold all along the grid's lines.
            curvatures = []
        usual_variance = np.median(own[training.inside], axis=0)
        return cls(training, squares, shares, usual_variance, extremes, limits, doubts, curvatures)

    @classmethod
    def joined(cls, parts: list["Recalibration"]) -> "Recalibration":
        """Return that of several mixtures' outputs, one after another. They have the same runs."""
        if len(parts) == 1:
            return parts[0]
        curvatures = []
        for own in zip(*(each.curvatures for each in parts), strict=True):
            curvatures.append(own[0]._replace(squares=np.hstack([each.squares for each in own])))
        return cls(
            parts[0].training,
            squares=np.hstack([each.squares for each in parts]),
            shares=np.hstack([each.shares for each in parts]),
            usual_variance=np.hstack([each.usual_variance for each in parts]),
            extremes=np.hstack([each.extremes for each in parts]),
            limits=Limits.joined([each.limits for each in parts]),
            doubts=np.hstack([each.doubts for each in parts]),
            curvatures=curvatures,
        )

    def terms(
        self, values: BoundaryValues, mean: Array, variance: Array, *, left_out: bool = False
    ) -> Terms:
        """Return those for a mixture's moments, each (m, k).

        With ``left_out`` the points are the runs, and none of them sees its own error.
        """
        to_any, to_emulated = self._distances_to_boundaries(values)
        nearest, squares, shares, roots = self._near(values, to_any, to_emulated, left_out)
        # Beside a run or a boundary, the variance has good reason to be small.
        off_runs = np.minimum(nearest / _BESIDE, 1)[:, None]

        floor = divided(self.usual_variance, variance / _FLOOR + self.usual_variance / _FLOOR_LIMIT)
        factors = self.optimism / 2 * (squares + shares * (1 + floor * off_runs))
        # A noisy run's error says little of the emulator's, so its other share changes nothing.
        factors += 1 - shares

        y = self.limits.clip(mean) - values.offset
        low, high = self.extremes[0], self.extremes[1]
        width, per_width = self._width
        outside = np.abs(y - np.minimum(np.maximum(y, low), high))
        beyond = doubt_beyond(outside, per_width)
        off_boundaries = np.minimum(to_any / _NEAR, 1)[:, None]
        roots += [beyond * off_boundaries, np.minimum(nearest / _NEAR, 1)[:, None] * self.doubts]
        effects = None
        if self._unseen:
            effects = self._unseen.at(values.X, values.Z, off_runs[:, 0]) * off_boundaries
        return Terms(factors, roots, effects, sizes=np.maximum(width, self.doubts))

    @cached_property
    def _unseen(self) -> UnseenEffects:
        return UnseenEffects.of(self.training.problem.inputs, self.training.runs.X)

    @cached_property
    def optimism(self) -> float:
        """The factor by which choosing hyperparameters on the runs understates the variance."""
        d = np.count_nonzero(np.ptp(self.training.Z, axis=0))
        n = len(self.training.y[self.training.inside]) + SLOPES_WORTH * self.training.n_slopes
        return 1 + _OPTIMISM * min(d / n, 1 / _LEAST_RUNS_PER_INPUT)

    def _near(
        self, values: BoundaryValues, to_any: Array, to_emulated: Array | None, left_out: bool
    ) -> tuple[Array, Array, Array, list[Array]]:
        """Average over the runs near each point, by Shepard's inverse distance weights.

        It returns the distance to the nearest run or boundary, (m,); the averages of the shares
        times the squares, and of the shares, each (m, k); and the curvatures' roots.
        """
        points = values.Z / self.training.problem.inputs.extent
        runs, data = self._runs_and_data
        sums = np.empty((len(points), data.shape[1]))
        nearest = np.empty(len(points))
        roots = [np.empty(values.offset.shape) for _ in self.curvatures]
        for rows in row_blocks(len(points), len(runs)):
            # With the points along its rows, numpy reduces over a few runs far faster.
            square_distances = cdist(runs, points[rows], "sqeuclidean")  # (n, rows)
            if left_out:
                np.fill_diagonal(square_distances[rows], np.inf)
            nearest[rows] = np.minimum(to_any[rows], np.sqrt(square_distances.min(axis=0)))
            weights = _shepard(square_distances).T
            sums[rows] = weights @ data
            for i, curvature in enumerate(self.curvatures):
                own = weights[:, curvature.rows]
                squares = divided(own @ curvature.squares, own.sum(axis=1, keepdims=True))
                span = curvature.levels.span(points[rows], nearest[rows])
                roots[i][rows] = np.sqrt(squares.clip(min=0)) * span[:, None]
        total = sums[:, -1]
        if to_emulated is not None:
            # That boundary counts as a run with no share: its variance is recalibrated already.
            total = total + _shepard(to_emulated**2)
        means = sums / total[:, None]
        k = self.shares.shape[1]
        return nearest, means[:, :k], means[:, k:-1], roots

    @cached_property
    def _width(self) -> tuple[Array, Array]:
        """The range of the runs' outputs, and one over it, each (k,)."""
        width = self.extremes[1] - self.extremes[0]
        return width, divided(1, width)

    @cached_property
    def _runs_and_data(self) -> tuple[Array, Array]:
        """The runs in the unit cube, and what is averaged. Its last column sums the weights."""
        runs = self.training.Z / self.training.problem.inputs.extent
        return runs, np.hstack([self.shares * self.squares, self.shares, np.ones((len(runs), 1))])

    def _distances_to_boundaries(self, values: BoundaryValues) -> tuple[Array, Array | None]:
        """Return each point's distance from the nearest boundary, and from any emulated one."""
        to_any = np.full(len(values), np.inf)
        to_emulated = None
        for placed in self.training.projections.placed:
            distance = placed.distance(values.X, values.Z)
            to_any = np.minimum(to_any, distance)
            if not placed.is_exact:
                to_emulated = distance if to_emulated is None else np.minimum(to_emulated, distance)
        return to_any, to_emulated


def _shepard(square_distances: Array) -> Array:
    """Overwrite square distances with weights that fall as the distance to the fourth power."""
    square_distances += 1e-30  # which keeps them finite at a run
    square_distances *= square_distances
    return np.reciprocal(square_distances, out=square_distances)
