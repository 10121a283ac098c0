"""One prior, given the boundaries, given the runs, in the outputs' units."""

from dataclasses import dataclass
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
from .._update.censoring import Sites
from .._update.given_boundaries import GivenBoundaries
from .._update.given_runs import GivenRuns
from .predicting import Predicting, Twin
from .scales import Scaled, Scales
from .training import TrainingSet
from .variance import inherited_variance, member_variance

# Some queries' values under each ``Projections.key``, which all emulators of a model share.
Batch: TypeAlias = dict[Any, BoundaryValues]
# Up to this many points, a seed gives scikit-learn's own draws. Its SVD is too slow for more.
MANY_DRAWN = 500


class Joint(NamedTuple):
    """A prediction, with each output's covariance in parts, so that the outputs share a matrix.

    With f as ``factors[:, j]``, output j's is ``outer(f, f) * matrix + diag(diagonal[:, j])``,
    plus ``outer(r, r)`` for each r in ``roots[:, :, j]``.
    """

    mean: Array  # (m, k)
    matrix: Array  # (m, m)
    factors: Array  # (m, k)
    diagonal: Array  # (m, k)
    roots: Array  # (r, m, k)


@dataclass(frozen=True, eq=False)
class Emulator(Predicting):
    """The outputs of one training set, at one choice of hyperparameters.

    Results are on the scale of any ``output_transformer``.
    """

    prior: Prior
    training: TrainingSet
    given_runs: GivenRuns
    kernel: Kernel | None  # the prior as users see it, where it has one
    inflation: float

    @classmethod
    def of(
        cls,
        prior: Prior,
        training: TrainingSet,
        kernel: Kernel | None = None,
        *,
        known: tuple[Array, float] | None = None,
        sites: Sites | None = None,
        inflation: float = 1.0,
    ) -> "Emulator":
        """Condition a prior. ``known`` and ``sites`` spare the work of finding them again."""
        # A field has no room to keep these, as ``training.scaled`` would.
        scaled = training.on_scales()
        try:
            given_runs = training.condition(prior, scaled, known=known, sites=sites)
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
    def scales(self) -> Scales:
        return self.training.scales

    @cached_property
    def twins(self) -> list[Twin]:
        training = self.training
        twins = []
        for link in training.links:
            if training.problem.approximations[link.index].is_emulated:
                # Away from zero, where a power's slope and a ratio are unbounded.
                signs = np.copysign(1, link.table(training.values).sum(axis=(0, 1)))
                shifted = training.shifted(link.index, signs)
                twins.append(Twin(link.index, signs, Emulator.of(self.prior, shifted, self.kernel)))
        return twins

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

    def joint(self, values: BoundaryValues) -> Joint:
        """Return the prediction and its covariance."""
        modelled = self.scales.after_baseline(values)
        mean, matrix, roots, inherited = self._joint(modelled)
        before = matrix.diagonal()[:, None] + (roots**2).sum(axis=0) + inherited
        prediction, after = self._restored(modelled, mean, before)
        factors = np.broadcast_to(self.scale.unit * modelled.factor, mean.shape)
        if self.scale.power is not None:
            # The correlations stay as they are on the power's scale.
            factors = np.sqrt(divided(after, before))
        diagonal = factors**2 * inherited + self._from_approximations(values, prediction)
        return Joint(prediction, matrix, factors, diagonal, factors * roots)

    def draws(self, values: BoundaryValues, count: int, rng: np.random.RandomState) -> Array:
        """Return draws of shape (count, m, k)."""
        modelled = self.scales.after_baseline(values)
        mean, matrix, roots, inherited = self._joint(modelled)
        k = mean.shape[1]
        root = _root(matrix)
        normals = rng.standard_normal((k, count, root.shape[1]))
        draws = mean + np.moveaxis(normals @ root.T, 0, 2)
        for own in roots:
            draws += own * rng.standard_normal((count, 1, k))
        if values.std is not None:
            draws += np.sqrt(inherited) * rng.standard_normal(draws.shape)
        draws = modelled.restore(self.scale.restore(draws))
        if values.approximated_std is not None:
            variance = self._from_approximations(values, modelled.restore(self.scale.restore(mean)))
            draws += np.sqrt(variance) * rng.standard_normal(draws.shape)
        return draws

    def gradient(self, batch: Batch, moved: Batch, steps: Array, Z_slopes: Array) -> Array:
        """Return the prediction's gradient in X, with shape (m, d, k).

        The kernel's share is analytic, and ``Z_slopes`` (m, d) is the slope of Z in X. Users'
        functions are differenced: ``moved`` has each input one and two ``steps`` (m, d) further on,
        in the order (2, m, d).
        """
        values = self.scales.after_baseline(self.view(batch))
        given = self.given_boundaries
        runs = self.given_runs
        scaled = self.scales.apply(values)
        points = given.prepare(values.Z, scaled.covariates)
        table = self._detrended(scaled)

        # Through the kernel, with the users' functions held.
        gradient = np.empty((*values.X.shape, len(self.outputs)))
        d_covariates = np.zeros((*scaled.covariates.shape, len(self.outputs)))
        for j, weights in enumerate(runs.stencil.at_points(runs.weights).T):
            d_Z, d_covariates[:, :, j] = given.slopes(points, runs.points, weights, table[:, 1:, j])
            gradient[:, :, j] = d_Z[:, : steps.shape[1]] * Z_slopes

        def slope(here: Array, there: Array) -> Array:
            """Return the slope of an array (m, ...) along each input, (m, d, ...)."""
            near, far = there.reshape(2, *steps.shape, *here.shape[1:])
            step = steps.reshape(*steps.shape, *[1] * (here.ndim - 1))
            return one_sided_slope(here[:, None], near, far, step)

        # Through those functions: in the trend, in E_K, and in a blend's kernel.
        others = self.scales.after_baseline(self.view(moved))
        others_scaled = self.scales.apply(others)
        change = slope(table, self._detrended(others_scaled))
        gradient += change[:, :, 0] + np.einsum("mp,mdpk->mdk", points.weights, change[:, :, 1:])
        gradient += slope(scaled.covariates, others_scaled.covariates) @ d_covariates

        # Back to the outputs. Only a power and a ratio depend on where the prediction lies.
        if self.scale.power is None and np.isscalar(values.factor):
            return gradient * self.scale.unit + slope(values.offset, others.offset)
        mean = runs.mean(*self._prepare(values))
        modelled = self.scale.restore(mean)
        gradient *= (values.factor / self.scale.slope(modelled))[:, None]
        # Each moved point is restored with its own row's value held.
        held = np.tile(modelled.repeat(steps.shape[1], axis=0), (2, 1))
        return gradient + slope(values.restore(modelled), others.restore(held))

    def leave_one_out(self, with_noise: bool) -> tuple[Array, Array]:
        """Return the prediction of each run from the others and its variance, each (n, k)."""
        training = self.training
        if len(training) <= training.n_terms:
            raise ValueError(
                f"Leaving one out needs more runs than the trend's {training.n_terms} "
                f"coefficient(s); got {len(training)} off the boundaries."
            )
        runs = self.given_runs
        errors, variance = runs.leave_one_out()
        prior_variance = self.given_boundaries.variance(runs.runs)
        noise = (runs.noise + runs.jitter * (prior_variance + runs.noise))[:, None]
        values = self.scales.after_baseline(training.problem.with_std(training.values))
        inherited = inherited_variance(values, runs.runs.weights, self.scale)
        total = member_variance(variance - noise, self.inflation, inherited)
        if with_noise:
            total += noise
        prediction, total = self._restored(values, self.y - errors, total)
        return prediction, total + self.left_out_from_approximations(prediction)

    def left_out_from_approximations(self, prediction: Array) -> Array:
        """Return the variance that emulated approximations pass on to those predictions, (n, k)."""
        total = np.zeros(prediction.shape)
        for twin in self.twins:
            errors, _ = twin.emulator.given_runs.leave_one_out()
            total += (twin.emulator._runs_less(errors) - prediction) ** 2
        return total

    def fitted_values(self) -> Array:
        """Return the prediction at the runs, (n, k).

        It misses each run by the run's weight times whatever was added to its variance.
        """
        runs = self.given_runs
        added = runs.noise + runs.jitter * self.given_boundaries.variance(runs.runs)
        return self._runs_less(added[:, None] * runs.weights[: len(added)])

    def _runs_less(self, errors: Array) -> Array:
        """Return the runs' outputs less some errors that are in the kernel's units, (n, k)."""
        return self.training.modelled.restore(self.scale.restore(self.y - errors))

    def _joint(self, modelled: BoundaryValues) -> tuple[Array, Array, Array, Array | float]:
        """Return ``Joint``'s mean, matrix and roots, and what is inherited, in kernel units."""
        points, known, basis = self._prepare(modelled)
        mean, matrix, roots = self.given_runs.joint(points, known, basis)
        variance = member_variance(matrix.diagonal(), self.inflation, inherited=0.0)
        matrix *= self.inflation
        np.fill_diagonal(matrix, variance)
        roots = np.sqrt(self.inflation) * roots.swapaxes(0, 1)
        return mean, matrix, roots, inherited_variance(modelled, points.weights, self.scale)

    def _detrended(self, scaled: Scaled) -> Array:
        """Return the fitted trend at each row, then the outputs less it at its projections."""
        trend = self.given_runs.trend_at(scaled.basis)  # (m, P, k)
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
