"""One prior, given the boundaries, given the runs, in the outputs' units."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from ._known.projections import Prior
from ._known.training import Scaled, TrainingSet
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


class _Twin(NamedTuple):
    """An emulator again, with one emulated approximation shifted by its standard deviation.

    What it predicts differently is the part of that approximation's error which neither the
    boundaries nor the runs correct. So it is zero on a boundary and at an exact run.
    """

    approximation: int
    sign: float
    emulator: "Emulator"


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
        # A search asks for the same again and again. A fitted field has no room to keep it.
        scaled = training.scaled if for_gradient else training.on_scales(training.modelled)
        points = self.given_boundaries.prepare(training.Z, scaled.covariates)
        points.kept = [] if for_gradient else None
        alpha = training.runs.alpha[training.rows]
        self.alpha = alpha * points.sigma**2 if training.relative_alpha else alpha  # (n,)
        table = self.scale.in_kernel_units(scaled.standardised)  # (n, P, k)
        self.y = table[:, 0].copy()  # (n, k): the runs' outputs, in the kernel's units
        noise = training.noise[:, 0] + training.nugget + self.alpha
        rescue = rescue and bool(alpha.any())
        try:
            self.given_runs = GivenRuns(
                self.given_boundaries, points, table, scaled.basis, noise, rescue, known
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
        modelled = self.training.modelled
        if scale.power is not None:
            total += scale.power.log_jacobian(modelled.table[:, 0])[0]
        if self.training.baseline is not None:
            total -= np.log(modelled.factor).sum()
        return np.float64(total)

    def view(self, batch: Batch) -> BoundaryValues:
        """Return this emulator's part of a batch."""
        return batch[self.training.projections.key].select(self.outputs)

    def moments(self, batch: Batch, with_variance: bool) -> tuple[Array, Array | None]:
        """Return the prediction and, if asked, its variance, each of shape (m, k)."""
        values = self._modelled(batch)
        points, known, basis = self._prepare(values)
        mean, variance = self.given_runs.moments(points, known, basis, with_variance)
        if not with_variance:
            return values.restore(self.scale.restore(mean)), None
        inherited = inherited_variance(values, points.weights, self.scale)
        total = member_variance(variance, self.inflation, inherited)
        prediction, total = self._restored(values, mean, total)
        return prediction, total + self._from_approximations(batch, prediction)

    def joint(self, batch: Batch) -> Joint:
        """Return the prediction and its covariance."""
        values = self._modelled(batch)
        mean, matrix, inherited = self._joint(values)
        before = matrix.diagonal()[:, None] + inherited
        prediction, after = self._restored(values, mean, before)
        factors = np.broadcast_to(self.scale.unit * values.factor, mean.shape)
        if self.scale.power is not None:
            # The correlations stay as they are on the power's scale.
            factors = np.sqrt(after / np.where(before > 0, before, np.inf))
        diagonal = factors**2 * inherited + self._from_approximations(batch, prediction)
        return Joint(prediction, matrix, factors, diagonal)

    def draws(self, batch: Batch, count: int, rng: np.random.RandomState) -> Array:
        """Return draws of shape (count, m, k)."""
        values = self._modelled(batch)
        mean, matrix, inherited = self._joint(values)
        root = _root(matrix)
        normals = rng.standard_normal((mean.shape[1], count, root.shape[1]))
        draws = mean + np.moveaxis(normals @ root.T, 0, 2)
        if values.std is not None:
            draws += np.sqrt(inherited) * rng.standard_normal(draws.shape)
        draws = values.restore(self.scale.restore(draws))
        if values.approximated_std is not None:
            variance = self._from_approximations(batch, values.restore(self.scale.restore(mean)))
            draws += np.sqrt(variance) * rng.standard_normal(draws.shape)
        return draws

    def gradient(self, batch: Batch, moved: Batch, steps: Array, Z_slopes: Array) -> Array:
        """Return the prediction's gradient in X, with shape (m, d, k).

        The kernel's share is analytic, and ``Z_slopes`` (m, d) is the slope of Z in X. Users'
        functions are differenced: ``moved`` has each input one and two ``steps`` (m, d) further on,
        in the order (2, m, d).
        """
        values = self._modelled(batch)
        given = self.given_boundaries
        runs = self.given_runs
        scaled = self.training.on_scales(values)
        points = given.prepare(values.Z, scaled.covariates)
        table = self._detrended(scaled)

        # Through the kernel, with the users' functions held.
        gradient = np.empty((*values.X.shape, len(self.outputs)))
        d_covariates = np.zeros((*scaled.covariates.shape, len(self.outputs)))
        for j, weights in enumerate(runs.weights.T):
            d_Z, d_covariates[:, :, j] = given.slopes(points, runs.runs, weights, table[:, 1:, j])
            gradient[:, :, j] = d_Z * Z_slopes

        def slope(here: Array, there: Array) -> Array:
            """Return the slope of an array (m, ...) along each input, (m, d, ...)."""
            near, far = there.reshape(2, *steps.shape, *here.shape[1:])
            step = steps.reshape(*steps.shape, *[1] * (here.ndim - 1))
            return one_sided_slope(here[:, None], near, far, step)

        # Through those functions: in the trend, in E_K, and in a blend's kernel.
        others = self._modelled(moved)
        others_scaled = self.training.on_scales(others)
        change = slope(table, self._detrended(others_scaled))
        gradient += change[:, :, 0] + np.einsum("mp,mdpk->mdk", points.weights, change[:, :, 1:])
        gradient += slope(scaled.covariates, others_scaled.covariates) @ d_covariates

        # Back to the outputs. Only a power and a ratio depend on where the prediction lies.
        if self.scale.power is None and np.isscalar(values.factor):
            return gradient * self.scale.unit + slope(values.offset, others.offset)
        mean, _ = runs.moments(*self._prepare(values), with_variance=False)
        modelled = self.scale.restore(mean)
        gradient *= (values.factor / self.scale.slope(modelled))[:, None]
        # Each moved point is restored with its own row's value held.
        held = np.tile(modelled.repeat(steps.shape[1], axis=0), (2, 1))
        return gradient + slope(values.restore(modelled), others.restore(held))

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
        values = training.after_baseline(training.problem.with_std(training.values))
        inherited = inherited_variance(values, runs.runs.weights, self.scale)
        total = member_variance(variance - noise, self.inflation, inherited)
        if with_noise:
            total += noise[:, None]
        prediction, total = self._restored(values, self.y - errors, total)
        return prediction, total + self.left_out_from_approximations(prediction, folds)

    def left_out_from_approximations(self, prediction: Array, folds: Sequence[Array] = ()) -> Array:
        """Return the variance that emulated approximations pass on to those predictions, (n, k)."""
        total = np.zeros(prediction.shape)
        for twin in self._twins:
            errors, _ = twin.emulator.given_runs.leave_one_out(folds)
            total += (twin.emulator._runs_less(errors) - prediction) ** 2
        return total

    def fitted_values(self) -> Array:
        """Return the prediction at the runs, (n, k).

        It misses each run by the run's weight times whatever was added to its variance.
        """
        runs = self.given_runs
        added = runs.noise + runs.jitter * self.given_boundaries.variance(runs.runs)
        return self._runs_less(added[:, None] * runs.weights)

    def _runs_less(self, errors: Array) -> Array:
        """Return the runs' outputs less some errors that are in the kernel's units, (n, k)."""
        return self.training.modelled.restore(self.scale.restore(self.y - errors))

    def _modelled(self, batch: Batch) -> BoundaryValues:
        return self.training.after_baseline(self.view(batch))

    def _restored(
        self, values: BoundaryValues, mean: Array, variance: Array
    ) -> tuple[Array, Array]:
        """Return the outputs' prediction and variance, (m, k), from those in the kernel's units."""
        modelled, total = self.scale.moments(mean, variance)
        return values.restore(modelled), total * values.factor**2

    def _prepare(self, values: BoundaryValues) -> tuple[Points, Array, Array]:
        """Return some queries as points, the boundaries' values in kernel units, and the basis."""
        known = self.scale.standardised(values.table[:, 1:])
        basis, covariates = self.training.basis_and_covariates(values, known)
        points = self.given_boundaries.prepare(values.Z, covariates)
        points.sigma[values.on_boundary] = 0
        return points, self.scale.in_kernel_units(known), basis

    def _joint(self, values: BoundaryValues) -> tuple[Array, Array, Array | float]:
        """Return the mean (m, k), covariance (m, m) and inherited variance, in kernel units."""
        points, known, basis = self._prepare(values)
        mean, matrix = self.given_runs.joint(points, known, basis)
        variance = member_variance(matrix.diagonal(), self.inflation, inherited=0.0)
        matrix *= self.inflation
        np.fill_diagonal(matrix, variance)
        return mean, matrix, inherited_variance(values, points.weights, self.scale)

    def _from_approximations(self, batch: Batch, prediction: Array) -> Array | float:
        """Return the variance that emulated approximations pass on to a prediction, (m, k)."""
        key = self.training.projections.key
        total: Array | float = 0.0
        for twin in self._twins if batch[key].approximated_std is not None else ():
            shifted = {key: self.view(batch).shifted(twin.approximation, twin.sign)}
            total += (twin.emulator.moments(shifted, with_variance=False)[0] - prediction) ** 2
        return total

    @cached_property
    def _twins(self) -> list[_Twin]:
        training = self.training
        twins = []
        for link in training.links:
            if training.problem.approximations[link.index].is_emulated:
                # Away from zero, where a power's slope and a ratio are unbounded.
                sign = np.copysign(1, link.table(training.values).sum())
                shifted = replace(training, values=training.values.shifted(link.index, sign))
                twins.append(_Twin(link.index, sign, Emulator(self.prior, shifted, self.kernel)))
        return twins

    def _detrended(self, scaled: Scaled) -> Array:
        """Return the fitted trend at each row, then the outputs less it at its projections."""
        trend = np.tensordot(scaled.basis, self.given_runs.coefficients, axes=1)  # (m, P, k)
        table = self.scale.in_kernel_units(scaled.standardised) - trend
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
