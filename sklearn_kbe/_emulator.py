"""One prior, given the boundaries, given the runs, in the outputs' units."""

from typing import Any, TypeAlias

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from ._known.projections import Prior
from ._known.values import BoundaryValues, Support
from ._typing import Array
from ._update.given_boundaries import Points
from ._update.given_runs import GivenRuns

# Some queries' values under each ``Projections.key``, which all emulators of a model share.
Batch: TypeAlias = dict[Any, BoundaryValues]


class Emulator:
    """The outputs of one support, at one choice of hyperparameters.

    ``kernel`` is the prior as users see it, where it has one. ``known`` may hold the Cholesky
    factor and the jitter of the first runs. ``inflation`` is a factor on the predicted covariance.
    Results are on the scale of any ``output_transformer``.
    """

    def __init__(
        self,
        prior: Prior,
        support: Support,
        kernel: Kernel | None = None,
        *,
        known: tuple[Array, float] | None = None,
        inflation: float = 1.0,
        rescue: bool = True,
        for_gradient: bool = False,
    ) -> None:
        self.prior = prior
        self.support = support
        self.kernel = kernel
        self.inflation = inflation
        self.given_boundaries = support.projections.given(prior)
        points = self.given_boundaries.prepare(support.values.Z, support.levels)
        points.kept = [] if for_gradient else None
        alpha = support.runs.alpha[support.rows]
        self.alpha = alpha * points.scale**2 if support.relative_alpha else alpha  # (n,)
        self.table = self._table(support.levels)
        noise = support.noise[:, 0] + support.nugget + self.alpha
        rescue = rescue and bool(alpha.any())
        try:
            self.given_runs = GivenRuns(
                self.given_boundaries,
                points,
                self.table,
                support.values.basis,
                noise,
                rescue,
                known,
            )
        except np.linalg.LinAlgError:
            advice = "even with jitter" if rescue else "and alpha=0 forbids jitter"
            raise np.linalg.LinAlgError(
                f"The kernel, {kernel or 'the default'}, is not returning a positive definite "
                f"matrix, {advice}. Try gradually increasing the 'alpha' parameter."
            ) from None

    @property
    def outputs(self) -> list[int]:
        return self.support.outputs

    def log_likelihood(self, variances: Array | None = None) -> float:
        """Return the log density of the runs given the boundaries, with the scale's Jacobian."""
        scale = self.support.scale
        total = self.given_runs.log_likelihood(
            np.ones(len(scale.unit)) if variances is None else variances
        )
        total -= len(self.support) * np.log(scale.unit / scale.reference).sum()
        if scale.power is not None:
            total += scale.power.log_jacobian(self.support.values.values[:, 0])[0]
        return np.float64(total)

    def view(self, batch: Batch) -> BoundaryValues:
        """Return this emulator's part of a batch."""
        return batch[self.support.projections.key].select(self.outputs)

    def moments(self, batch: Batch, with_variance: bool) -> tuple[Array, Array | None]:
        """Return the prediction and, if asked, its variance, each of shape (m, k)."""
        values = self.view(batch)
        mean, variance = self._update(values, "variance" if with_variance else None)
        clipped = np.maximum(variance, 0)[:, None] if with_variance else None
        prediction, spread = self.support.scale.moments(mean, clipped)
        return prediction + values.offset, spread

    def covariance(self, batch: Batch) -> tuple[Array, Array, Array]:
        """Return the prediction (m, k), a matrix (m, m), and each output's factors on it (m, k)."""
        values = self.view(batch)
        mean, matrix = self._joint(values)
        variance = matrix.diagonal()[:, None]
        scale = self.support.scale
        prediction, spread = scale.moments(mean, variance)
        factors = np.broadcast_to(scale.unit, mean.shape)
        if scale.power is not None:
            factors = np.sqrt(spread / np.where(variance > 0, variance, np.inf))
        return prediction + values.offset, matrix, factors

    def draws(self, batch: Batch, count: int, rng: np.random.RandomState) -> Array:
        """Return draws of shape (count, m, k)."""
        values = self.view(batch)
        means, matrix = self._joint(values)
        draws = np.empty((count, *means.shape))
        for j, mean in enumerate(means.T):
            drawn = rng.multivariate_normal(mean, matrix, count, check_valid="ignore")
            draws[:, :, j] = np.where(matrix.diagonal() > 0, drawn, mean)
        return self.support.scale.restore(draws) + values.offset

    def gradient(
        self, batch: Batch, moved: list[tuple[Batch, Batch]], steps: Array, stretch: Array
    ) -> Array:
        """Return the prediction's gradient in X, with shape (m, d, k).

        The kernel's share is analytic, and ``stretch`` (m, d) is the slope of Z in X. Users'
        functions are differenced: ``moved`` has each input one and two ``steps`` (m, d) further on.
        """
        values = self.view(batch)
        scale = self.support.scale
        given = self.given_boundaries
        runs = self.given_runs
        levels = scale.levels(values.values)
        points = given.prepare(values.Z, levels)

        def detrended(values: BoundaryValues, levels: Array) -> Array:
            # The outputs less their fitted trend. E_K takes the trend at the point itself.
            table = self._table(levels) - values.basis @ runs.coefficients
            table[:, 0] = values.basis[:, 0] @ runs.coefficients
            return table

        table = detrended(values, levels)
        gradient = np.empty((*values.X.shape, len(self.outputs)))
        on_levels = np.zeros(table.shape)
        for j, weights in enumerate(runs.weights.T):
            on_Z, on_levels[:, :, j] = given.slopes(points, runs.runs, weights, table[:, 1:, j])
            gradient[:, :, j] = on_Z * stretch
        offsets = np.empty(gradient.shape)
        for i, pair in enumerate(moved):
            views = [self.view(each) for each in pair]
            others = [scale.levels(each.values) for each in views]
            step = steps[:, i, None, None]
            change = one_sided_slope(table, *map(detrended, views, others), step=step)
            gradient[:, i] += change[:, 0] + given.expectation(points, change)
            change = one_sided_slope(levels, *others, step=step).mean(axis=2)
            gradient[:, i] += np.einsum("mp,mpk->mk", change, on_levels)
            offsets[:, i] = one_sided_slope(
                values.offset, *(v.offset for v in views), step=step[:, 0]
            )
        prediction = self.moments(batch, False)[0] if scale.power else values.offset
        return gradient / scale.slope(prediction)[:, None] + offsets

    def leave_one_out(self, with_noise: bool) -> tuple[Array, Array | None]:
        """Return the prediction of each run from the others and its variance, each (n, k)."""
        support = self.support
        count = len(support.knowledge.terms)
        if len(support) <= count:
            raise ValueError(
                f"Leaving one out needs more runs than the trend's {count} "
                f"coefficient(s); got {len(support)} off the boundaries."
            )
        runs = self.given_runs
        errors, variance = runs.leave_one_out()
        noise = runs.noise + runs.jitter * (self.given_boundaries.variance(runs.runs) + runs.noise)
        variance = self.inflation * np.maximum(variance - noise, 0) + with_noise * noise
        prediction, spread = support.scale.moments(self.table[:, 0] - errors, variance[:, None])
        return prediction + support.values.offset, spread

    def _table(self, levels: Array) -> Array:
        return levels * (self.support.scale.spread / self.support.scale.unit)

    def _update(self, values: BoundaryValues, second: str | None) -> tuple[Array, Array]:
        levels = self.support.scale.levels(values.values)
        points: Points = self.given_boundaries.prepare(values.Z, levels)
        points.scale[values.on_boundary] = 0
        mean, spread = self.given_runs.update(points, self._table(levels), values.basis, second)
        spread *= self.inflation
        return mean, spread

    def _joint(self, values: BoundaryValues) -> tuple[Array, Array]:
        mean, matrix = self._update(values, "covariance")
        matrix.flat[:: len(matrix) + 1] = np.maximum(matrix.diagonal(), 0)
        return mean, matrix


def one_sided_slope(here: Array, *further: Array, step: Array) -> Array:
    """Return a slope, to second order, from values one and two steps further on."""
    near, far = further
    return (4 * (near - here) - (far - here)) / (2 * step)
