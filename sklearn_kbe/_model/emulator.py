"""One prior, given the boundaries, given the runs, in the outputs' units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._base.division import divided
from .._base.typing import Array
from .._data.outputs import OutputScale
from .._known.projections import Prior
from .._known.values import BoundaryValues
from .._update import cholesky
from .._update.given_boundaries import GivenBoundaries, Points
from .._update.given_runs import GivenRuns
from .training import Scaled, TrainingSet
from .variance import inherited_variance, member_variance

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


@dataclass(frozen=True, eq=False)
class Emulator:
    """The outputs of one training set, at one choice of hyperparameters.

    Results are on the scale of any ``output_transformer``.
    """

    prior: Prior
    training: TrainingSet
    given_runs: GivenRuns
    kernel: Kernel | None  # the prior as users see it, where it has one
    inflation: float  # a factor on the predicted covariance

    @classmethod
    def of(
        cls,
        prior: Prior,
        training: TrainingSet,
        kernel: Kernel | None = None,
        *,
        known: tuple[Array, float] | None = None,
        inflation: float = 1.0,
    ) -> "Emulator":
        """Condition a prior. ``known`` may hold the factor and the jitter of the first runs."""
        # A field has no room to keep these, as ``training.scaled`` would.
        scaled = training.on_scales(training.modelled)
        try:
            given_runs = training.condition(prior, scaled, known=known)
        except np.linalg.LinAlgError:
            advice = "even with jitter" if training.alpha.any() else "and alpha=0 forbids jitter"
            raise np.linalg.LinAlgError(
                f"The kernel, {kernel or 'the default'}, is not returning a positive definite "
                f"matrix, {advice}. Try gradually increasing the 'alpha' parameter."
            ) from None
        return cls(prior, training, given_runs, kernel, inflation)

    @property
    def given_boundaries(self) -> GivenBoundaries:
        return self.given_runs.given

    @property
    def scale(self) -> OutputScale:
        return self.training.scale

    @property
    def y(self) -> Array:
        """The runs' outputs in the kernel's units, (n, k)."""
        return self.scale.in_kernel_units(
            self.scale.standardised(self.training.modelled.table[:, 0])
        )

    @property
    def outputs(self) -> list[int]:
        return self.training.outputs

    def log_likelihood(self) -> float:
        """Return the log density of the runs given the boundaries."""
        return self.training.log_likelihood(self.given_runs, np.ones(len(self.outputs)))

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
            factors = np.sqrt(divided(after, before))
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
                twins.append(_Twin(link.index, sign, Emulator.of(self.prior, shifted, self.kernel)))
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
