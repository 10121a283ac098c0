"""One prior, given the boundaries, given the runs, in the outputs' units."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from ._known.projections import Prior
from ._known.training import TrainingSet
from ._known.values import BoundaryValues
from ._typing import Array
from ._update import cholesky
from ._update.given_boundaries import Points
from ._update.given_runs import GivenRuns
from ._variance import inherited_variance, member_variance

# Some queries' values under each ``Projections.key``, which all emulators of a model share.
Batch: TypeAlias = dict[Any, BoundaryValues]
# Up to this many points, a seed gives scikit-learn's own draws. Its SVD is too slow for more.
MANY_DRAWN = 500


class Joint(NamedTuple):
    """A prediction, with each output's covariance in parts, so that the outputs share a matrix.

    With f as ``factors[:, j]``, output j's is ``outer(f, f) * matrix + diag(diagonal[:, j])``.
    """

    mean: Array  # (m, k)
    matrix: Array  # (m, m)
    factors: Array  # (m, k)
    diagonal: Array  # (m, k)


class Emulator:
    """The outputs of one training set, at one choice of hyperparameters.

    ``kernel`` is the prior as users see it, where it has one. ``known`` may hold the Cholesky
    factor and the jitter of the first runs. ``inflation`` is a factor on the predicted covariance.
    ``rescue`` allows jitter, and ``for_gradient`` keeps what the likelihood's gradient will need.
    Results are on the scale of any ``output_transformer``.
    """

    def __init__(
        self,
        prior: Prior,
        training: TrainingSet,
        kernel: Kernel | None = None,
        *,
        known: tuple[Array, float] | None = None,
        inflation: float = 1.0,
        rescue: bool = True,
        for_gradient: bool = False,
    ) -> None:
        self.prior = prior
        self.training = training
        self.kernel = kernel
        self.inflation = inflation
        self.scale = training.scale
        self.given_boundaries = training.projections.given(prior)
        points = self.given_boundaries.prepare(training.Z, training.standardised)
        points.kept = [] if for_gradient else None
        alpha = training.runs.alpha[training.rows]
        self.alpha = alpha * points.sigma**2 if training.relative_alpha else alpha  # (n,)
        self.table = self.scale.in_kernel_units(training.standardised)  # (n, P, k)
        noise = training.noise[:, 0] + training.nugget + self.alpha
        rescue = rescue and bool(alpha.any())
        basis = training.values.basis
        try:
            self.given_runs = GivenRuns(
                self.given_boundaries, points, self.table, basis, noise, rescue, known
            )
        except np.linalg.LinAlgError:
            advice = "even with jitter" if rescue else "and alpha=0 forbids jitter"
            raise np.linalg.LinAlgError(
                f"The kernel, {kernel or 'the default'}, is not returning a positive definite "
                f"matrix, {advice}. Try gradually increasing the 'alpha' parameter."
            ) from None

    @property
    def outputs(self) -> list[int]:
        return self.training.outputs

    def log_likelihood(self, variances: Array | None = None) -> float:
        """Return the log density of the runs given the boundaries, with the scale's Jacobian.

        ``variances`` (k,) are factors on each output's covariance.
        """
        scale = self.scale
        if variances is None:
            variances = np.ones(len(self.outputs))
        total = self.given_runs.log_likelihood(variances)
        total -= len(self.training) * np.log(scale.unit / scale.density_unit).sum()
        if scale.power is not None:
            total += scale.power.log_jacobian(self.training.y)[0]
        return np.float64(total)

    def view(self, batch: Batch) -> BoundaryValues:
        """Return this emulator's part of a batch."""
        return batch[self.training.projections.key].select(self.outputs)

    def moments(self, batch: Batch, with_variance: bool) -> tuple[Array, Array | None]:
        """Return the prediction and, if asked, its variance, each of shape (m, k)."""
        values = self.view(batch)
        points, table = self._prepare(values)
        mean, variance = self.given_runs.moments(points, table, values.basis, with_variance)
        total = None
        if with_variance:
            inherited = inherited_variance(values, points.weights, self.scale)
            total = member_variance(variance, self.inflation, inherited)
        prediction, total = self.scale.moments(mean, total)
        return prediction + values.offset, total

    def joint(self, batch: Batch) -> Joint:
        """Return the prediction and its covariance."""
        values = self.view(batch)
        mean, matrix, inherited = self._joint(values)
        before = matrix.diagonal()[:, None] + inherited
        prediction, after = self.scale.moments(mean, before)
        factors = np.broadcast_to(self.scale.unit, mean.shape)
        if self.scale.power is not None:
            # The correlations stay as they are on the power's scale.
            factors = np.sqrt(after / np.where(before > 0, before, np.inf))
        return Joint(prediction + values.offset, matrix, factors, factors**2 * inherited)

    def draws(self, batch: Batch, count: int, rng: np.random.RandomState) -> Array:
        """Return draws of shape (count, m, k)."""
        values = self.view(batch)
        mean, matrix, inherited = self._joint(values)
        root = _root(matrix)
        normals = rng.standard_normal((mean.shape[1], count, root.shape[1]))
        draws = mean + np.moveaxis(normals @ root.T, 0, 2)
        if values.std is not None:
            draws += np.sqrt(inherited) * rng.standard_normal(draws.shape)
        return self.scale.restore(draws) + values.offset

    def gradient(self, batch: Batch, moved: Batch, steps: Array, Z_slopes: Array) -> Array:
        """Return the prediction's gradient in X, with shape (m, d, k).

        The kernel's share is analytic, and ``Z_slopes`` (m, d) is the slope of Z in X. Users'
        functions are differenced: ``moved`` has each input one and two ``steps`` (m, d) further on,
        in the order (2, m, d).
        """
        values = self.view(batch)
        given = self.given_boundaries
        runs = self.given_runs
        standardised = self.scale.standardised(values.table)
        points = given.prepare(values.Z, standardised)
        table = self._detrended(values, standardised)

        # Through the kernel, with the boundaries' values held.
        gradient = np.empty((*values.X.shape, len(self.outputs)))
        d_standardised = np.zeros(table.shape)
        for j, weights in enumerate(runs.weights.T):
            d_Z, d_standardised[:, :, j] = given.slopes(points, runs.runs, weights, table[:, 1:, j])
            gradient[:, :, j] = d_Z * Z_slopes

        def slope(here: Array, there: Array) -> Array:
            """Return the slope of a table along each input, (m, d, P, k)."""
            near, far = there.reshape(2, *steps.shape, *here.shape[1:])
            return one_sided_slope(here[:, None], near, far, steps[:, :, None, None])

        # Through those values: in E_K, in a blend's kernel, and in the mean function.
        others = self.view(moved)
        others_standardised = self.scale.standardised(others.table)
        change = slope(table, self._detrended(others, others_standardised))
        gradient += change[:, :, 0] + np.einsum("mp,mdpk->mdk", points.weights, change[:, :, 1:])
        gradient += slope(standardised, others_standardised).mean(axis=3) @ d_standardised
        offset_slopes = slope(values.offset[:, None], others.offset)[:, :, 0]

        # Only a power's slope depends on where the prediction lies.
        prediction = values.offset if self.scale.power is None else self.moments(batch, False)[0]
        return gradient / self.scale.slope(prediction)[:, None] + offset_slopes

    def leave_one_out(
        self, with_noise: bool, folds: Sequence[Array] = ()
    ) -> tuple[Array, Array | None]:
        """Return the prediction of each run from the others and its variance, each (n, k).

        The runs in each of any ``folds`` are left out together.
        """
        training = self.training
        if len(training) <= training.n_terms:
            raise ValueError(
                f"Leaving one out needs more runs than the trend's {training.n_terms} "
                f"coefficient(s); got {len(training)} off the boundaries."
            )
        runs = self.given_runs
        errors, variance = runs.leave_one_out(folds)
        prior_variance = self.given_boundaries.variance(runs.runs)
        noise = runs.noise + runs.jitter * (prior_variance + runs.noise)
        values = training.problem.with_std(training.values)
        inherited = inherited_variance(values, runs.runs.weights, self.scale)
        total = member_variance(variance - noise, self.inflation, inherited)
        if with_noise:
            total += noise[:, None]
        prediction, total_in_y = self.scale.moments(self.table[:, 0] - errors, total)
        return prediction + values.offset, total_in_y

    def fitted_values(self) -> Array:
        """Return the prediction at the runs, less any mean function, (n, k).

        It misses each run by the run's weight times whatever was added to its variance.
        """
        runs = self.given_runs
        added = runs.noise + runs.jitter * self.given_boundaries.variance(runs.runs)
        return self.scale.restore(self.table[:, 0] - added[:, None] * runs.weights)

    def _prepare(self, values: BoundaryValues) -> tuple[Points, Array]:
        """Return some queries as points, and their table in the kernel's units, (m, P, k)."""
        standardised = self.scale.standardised(values.table)
        points = self.given_boundaries.prepare(values.Z, standardised)
        points.sigma[values.on_boundary] = 0
        return points, self.scale.in_kernel_units(standardised)

    def _joint(self, values: BoundaryValues) -> tuple[Array, Array, Array | float]:
        """Return the mean (m, k), covariance (m, m) and inherited variance, in kernel units."""
        points, table = self._prepare(values)
        mean, matrix = self.given_runs.joint(points, table, values.basis)
        variance = member_variance(matrix.diagonal(), self.inflation, inherited=0.0)
        matrix *= self.inflation
        np.fill_diagonal(matrix, variance)
        return mean, matrix, inherited_variance(values, points.weights, self.scale)

    def _detrended(self, values: BoundaryValues, standardised: Array) -> Array:
        """Return the fitted trend at each row, then the outputs less it at its projections."""
        trend = np.tensordot(values.basis, self.given_runs.coefficients, axes=1)  # (m, P, k)
        table = self.scale.in_kernel_units(standardised) - trend
        table[:, 0] = trend[:, 0]
        return table


def _root(covariance: Array) -> Array:
    """Return R such that ``R @ R.T`` is a covariance, with zeros in the rows that are certain."""
    if len(covariance) > MANY_DRAWN:
        return cholesky.root(covariance)
    _, variances, axes = np.linalg.svd(covariance)
    return axes.T * np.sqrt(variances) * (covariance.diagonal() > 0)[:, None]


def one_sided_slope(here: Array, near: Array, far: Array, step: Array) -> Array:
    """Return a slope, to second order, from values one and two steps further on."""
    return (4 * (near - here) - (far - here)) / (2 * step)
