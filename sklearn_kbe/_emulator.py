"""One prior, given the boundaries, given the runs, in the outputs' units."""

from typing import Any, TypeAlias

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from ._known.projections import Prior
from ._known.values import BoundaryValues, Support
from ._typing import Array
from ._update import cholesky
from ._update.given_boundaries import Points
from ._update.given_runs import GivenRuns

# Some queries' values under each ``Projections.key``, which all emulators of a model share.
Batch: TypeAlias = dict[Any, BoundaryValues]
# Up to this many points, a seed gives scikit-learn's own draws. Its SVD is too slow for more.
_STOCK_DRAWS = 500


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
        mean, variance, inherited = self._update(values, "variance" if with_variance else None)
        total = np.maximum(variance, 0)[:, None] + inherited if with_variance else None
        prediction, spread = self.support.scale.moments(mean, total)
        return prediction + values.offset, spread

    def covariance(self, batch: Batch) -> tuple[Array, Array, Array, Array]:
        """Return the prediction (m, k), and each output's covariance in three parts.

        Those are a matrix (m, m), the output's factors on it (m, k), and a diagonal to add (m, k).
        """
        values = self.view(batch)
        mean, matrix, inherited = self._joint(values)
        variance = matrix.diagonal()[:, None] + inherited
        scale = self.support.scale
        prediction, spread = scale.moments(mean, variance)
        factors = np.broadcast_to(scale.unit, mean.shape)
        if scale.power is not None:
            factors = np.sqrt(spread / np.where(variance > 0, variance, np.inf))
        return prediction + values.offset, matrix, factors, factors**2 * inherited

    def draws(self, batch: Batch, count: int, rng: np.random.RandomState) -> Array:
        """Return draws of shape (count, m, k)."""
        values = self.view(batch)
        mean, matrix, inherited = self._joint(values)
        root = _root(matrix)
        normals = rng.standard_normal((mean.shape[1], count, root.shape[1]))
        draws = mean + np.moveaxis(normals @ root.T, 0, 2)
        if values.std is not None:
            draws += np.sqrt(inherited) * rng.standard_normal(draws.shape)
        return self.support.scale.restore(draws) + values.offset

    def gradient(self, batch: Batch, moved: Batch, steps: Array, stretch: Array) -> Array:
        """Return the prediction's gradient in X, with shape (m, d, k).

        The kernel's share is analytic, and ``stretch`` (m, d) is the slope of Z in X. Users'
        functions are differenced: ``moved`` has each input one and two ``steps`` (m, d) further on,
        in the order (2, m, d).
        """
        values = self.view(batch)
        scale = self.support.scale
        given = self.given_boundaries
        runs = self.given_runs
        levels = scale.levels(values.values)
        points = given.prepare(values.Z, levels)

        def detrended(values: BoundaryValues, levels: Array) -> Array:
            # The outputs less their fitted trend. E_K takes the trend at the point itself.
            trend = np.tensordot(values.basis, runs.coefficients, axes=1)
            table = self._table(levels) - trend
            table[:, 0] = trend[:, 0]
            return table

        table = detrended(values, levels)
        gradient = np.empty((*values.X.shape, len(self.outputs)))
        on_levels = np.zeros(table.shape)
        for j, weights in enumerate(runs.weights.T):
            on_Z, on_levels[:, :, j] = given.slopes(points, runs.runs, weights, table[:, 1:, j])
            gradient[:, :, j] = on_Z * stretch

        def slope(here: Array, there: Array) -> Array:
            further = there.reshape(2, *steps.shape, *here.shape[1:])
            return one_sided_slope(here[:, None], *further, step=steps[:, :, None, None])

        others = self.view(moved)
        other_levels = scale.levels(others.values)
        change = slope(table, detrended(others, other_levels))  # (m, d, P, k)
        gradient += change[:, :, 0] + np.einsum("mp,mdpk->mdk", points.weights, change[:, :, 1:])
        gradient += slope(levels, other_levels).mean(axis=3) @ on_levels
        offsets = slope(values.offset[:, None], others.offset)[:, :, 0]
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
        inherited = self._inherited(support.knowledge.with_std(support.values), runs.runs)
        total = variance[:, None] + inherited
        prediction, spread = support.scale.moments(self.table[:, 0] - errors, total)
        return prediction + support.values.offset, spread

    def _table(self, levels: Array) -> Array:
        return levels * (self.support.scale.spread / self.support.scale.unit)

    def _update(
        self, values: BoundaryValues, second: str | None
    ) -> tuple[Array, Array, Array | float]:
        levels = self.support.scale.levels(values.values)
        points: Points = self.given_boundaries.prepare(values.Z, levels)
        points.scale[values.on_boundary] = 0
        mean, spread = self.given_runs.update(points, self._table(levels), values.basis, second)
        spread *= self.inflation
        return mean, spread, self._inherited(values, points)

    def _joint(self, values: BoundaryValues) -> tuple[Array, Array, Array | float]:
        mean, matrix, inherited = self._update(values, "covariance")
        matrix.flat[:: len(matrix) + 1] = np.maximum(matrix.diagonal(), 0)
        return mean, matrix, inherited

    def _inherited(self, values: BoundaryValues, points: Points) -> Array | float:
        """Return the variance that emulated boundaries pass on through E_K, (m, k).

        Their errors are taken as independent, and as not lessened by the runs. Those at the runs'
        own projections are part of what the runs leave unexplained, and so of the fitted kernel.
        """
        if values.std is None:
            return 0.0
        scale = self.support.scale
        known = values.values[:, 1:]
        # A power's slope is unbounded at zero. This chord is the one that ``moments`` takes back.
        step = np.sqrt(3) * (1 if scale.power is None else np.sign(scale.power.size))
        std = self._table(scale.levels(known + step * values.std) - scale.levels(known)) / step
        return np.einsum("mp,mpk->mk", points.weights**2, std**2)


def _root(covariance: Array) -> Array:
    """Return R such that ``R @ R.T`` is a covariance, with zeros in the rows that are certain."""
    if len(covariance) > _STOCK_DRAWS:
        return cholesky.root(covariance)
    _, variances, axes = np.linalg.svd(covariance)
    return axes.T * np.sqrt(variances) * (covariance.diagonal() > 0)[:, None]


def one_sided_slope(here: Array, *further: Array, step: Array) -> Array:
    """Return a slope, to second order, from values one and two steps further on."""
    near, far = further
    return (4 * (near - here) - (far - here)) / (2 * step)
