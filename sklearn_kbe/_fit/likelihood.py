"""The likelihood of the runs given the boundaries, and its gradient."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.typing import Array
from .._data.outputs import OutputScale
from .._known.projections import Prior
from .._model.training import TrainingSet, largest_variance
from .._update.embedding import Warping
from .._update.given_runs import GivenRuns

SCALE_PARTS = ("exponent", "shift", "log_std", "nugget", "slope_noise")
# A search amplifies round-off. Standardised data rounded to this are the same in any units, so
# it takes the same steps. Only the search sees them; the emulators get the exact data.
_ROUNDING = 2.0**-32


@dataclass(frozen=True)
class Likelihood:
    """The log likelihood of some training sets under one prior, as a function of ``theta``.

    A trend's coefficients take their best values. With ``own_scale``, the outputs are
    standardised and each one's variance takes its best value too. ``theta`` then goes on, after
    the prior's entries, with those that ``scale_parts`` names:

    - ``exponent`` and ``shift``, the second a logarithm, of the sets' power;
    - ``log_std``, the log standard deviation, where known noise keeps it from being profiled out;
    - ``nugget``, the log of a learned noise variance over the prior's;
    - ``slope_noise``, the same for the slopes.

    ``rescue`` allows jitter.
    """

    prior: Prior
    sets: list[TrainingSet]
    rescue: bool = True
    own_scale: bool = False
    scale_parts: tuple[str, ...] = ()

    def __call__(self, theta: Array, gradient: bool = False) -> tuple[float, Array]:
        """Return the value and, if asked, its gradient. A singular matrix has no likelihood."""
        try:
            value, d_theta = self._evaluate(theta, gradient)
            if gradient:
                for i in self._moving:
                    step = 1e-5 * np.eye(len(theta))[i]
                    after, _ = self._evaluate(theta + step, gradient=False)
                    before, _ = self._evaluate(theta - step, gradient=False)
                    d_theta[i] = (after - before) / (2 * step[i])
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros(len(theta))
        return value, d_theta

    def thinned(self, factor: int) -> "Likelihood":
        """Return the likelihood of one run in so many. They are random, as runs may be sorted."""
        sets = []
        for training in self.sets:
            rows = np.random.default_rng(0).permutation(len(training))[::factor]
            sets.append(training[np.sort(rows)])
        return replace(self, sets=sets)

    def split(self, theta: Array) -> tuple[Array, dict[str, float]]:
        """Return the prior's entries, and the scale's by their names."""
        count = len(theta) - len(self.scale_parts)
        return theta[:count], dict(zip(self.scale_parts, theta[count:].tolist(), strict=True))

    @cached_property
    def _moving(self) -> set[int]:
        """The entries that move oblique projections. Users' functions have to be differenced."""
        return {i for each in self.sets for i in each.projections.moving(self.prior)}

    @cached_property
    def _searched(self) -> tuple[Prior, list[TrainingSet]]:
        """The prior and the training sets as a search sees them."""
        prior = self.prior
        sets = [each for each in self.sets if len(each)]
        if not self.own_scale:
            return prior, sets
        if isinstance(prior.embedding, Warping):
            prior = replace(prior, embedding=replace(prior.embedding, rounding=_ROUNDING))
        sets = [self.without_repeats(each) for each in sets]
        if not self.scale_parts:
            # Then no entry of theta changes the scale, so it is found once.
            sets = [on_own_scale(each, {}, _ROUNDING) for each in sets]
        return prior, sets

    def without_repeats(self, training: TrainingSet) -> TrainingSet:
        """Count an exact run once: its repeats would pull the variance to zero or infinity."""
        is_noisy = "log_std" in self.scale_parts or "nugget" in self.scale_parts
        if is_noisy:
            return training
        return training[np.unique(training.first_of_repeats(self.prior.active))]

    def _evaluate(self, theta: Array, gradient: bool) -> tuple[float, Array]:
        prior_theta, scale_theta = self.split(theta)
        prior, sets = self._searched
        prior = prior.at(prior_theta)
        value = 0.0
        d_theta = np.zeros(len(theta))
        for searched in sets:
            training = searched.aligned(prior)
            if self.own_scale and (scale_theta or training is not searched):
                training = on_own_scale(training, scale_theta, _ROUNDING)
            given_runs = self.condition(prior, training, gradient)
            variances, capped = self.best_variances(training, given_runs)
            value += training.log_likelihood(given_runs, variances)
            if gradient:
                d_theta += self._gradient(training, given_runs, variances, capped)
        return value, d_theta

    def condition(self, prior: Prior, training: TrainingSet, gradient: bool = False) -> GivenRuns:
        return training.condition(
            prior,
            training.scaled,
            rescue=self.rescue,
            is_profiled=self._is_profiled,
            for_gradient=gradient,
        )

    @property
    def _is_profiled(self) -> bool:
        return self.own_scale and "log_std" not in self.scale_parts

    def best_variances(self, training: TrainingSet, given_runs: GivenRuns) -> tuple[Array, Array]:
        """Return the best factor on each output's covariance, and whether it is capped, (k,)."""
        k = len(training.outputs)
        if not self._is_profiled or len(training) <= training.n_terms:
            return np.ones(k), np.zeros(k, dtype=bool)
        # The floor keeps the variance of an exactly explained output above zero.
        best = given_runs.squares / given_runs.dof + 1e-20
        cap = largest_variance(given_runs.points)
        return np.minimum(best, cap), best > cap

    def _gradient(
        self, training: TrainingSet, given_runs: GivenRuns, variances: Array, capped: Array
    ) -> Array:
        """Return the derivative of one training set's log likelihood in ``theta``."""
        points = given_runs.points
        stencil = training.stencil
        n = len(training)
        d_upper, d_observed = given_runs.log_likelihood_gradient(variances)  # (N, N) and (N, k)
        d_errors = stencil.at_points(d_observed)  # (M, k)
        d_noise, d_slope_noise = np.split(d_upper.diagonal().copy(), [n])
        # Twice the slope in each log variance, (k,).
        excess = given_runs.squares / variances - given_runs.dof

        # The prior acts through Var_K[D], through E_K's weights, and through σ.
        table = training.scale.in_kernel_units(training.scaled.standardised)
        detrended = table - given_runs.trend_at(training.scaled.basis)
        d_weights = -np.einsum("nk,npk->np", d_errors, detrended[:, 1:])
        d_log_sigma = np.zeros(len(points))
        if training.is_default:
            d_log_sigma[:n] += 2 * d_noise * training.added_alpha(points)
        if capped.any():
            d_log_sigma -= excess[capped].sum() * points.sigma**2 / (points.sigma @ points.sigma)
        d_prior, d_covariates = stencil.vjp(
            given_runs.given, points, d_upper, d_log_sigma, d_weights
        )

        # The scale acts through the outputs, and through the known noise in the kernel's units.
        d_log_slopes = 2 * d_noise * training.noise[:, 0]
        d_scale = {
            "log_std": excess.sum() - d_log_slopes.sum(),
            "nugget": d_noise.sum() * training.nugget,
        }
        d_sizes = d_slope_noise * training.slope_noise
        if training.n_slopes:
            d_scale["slope_noise"] = d_sizes @ training.slope_sizes(training.scaled)
        if "exponent" in self.scale_parts:
            d_power = _power_vjp(
                training, given_runs, d_errors, d_covariates, d_log_slopes, d_sizes
            )
            d_scale["exponent"], d_scale["shift"] = d_power
        return np.append(d_prior, [d_scale.get(name, 0.0) for name in self.scale_parts])


def on_own_scale(
    training: TrainingSet, scale_theta: dict[str, float], rounding: float
) -> TrainingSet:
    """Put a training set's outputs and links on scales where they have unit spread."""
    has_constant = training.problem.trend.n_terms > 0
    scale = _unit_scale(
        training.scale, training.modelled.table, scale_theta, rounding, has_constant
    )
    scale = replace(scale, unit=scale.spread * np.exp(scale_theta.get("log_std", 0.0)))
    links = []
    for link in training.links:
        if link.scale.power is None:
            own = replace(link.scale, rounding=rounding)
        else:
            table = link.table(training.values)
            own = _unit_scale(link.scale, table, scale_theta, rounding, has_constant)
        links.append(replace(link, scale=own))
    nugget = np.exp(scale_theta.get("nugget", -np.inf))
    slope_noise = np.exp(scale_theta.get("slope_noise", -np.inf))
    return replace(
        training, scale=scale, nugget=nugget, slope_noise=slope_noise, links=tuple(links)
    )


def _unit_scale(
    old: OutputScale,
    table: Array,
    scale_theta: dict[str, float],
    rounding: float,
    has_constant: bool,
) -> OutputScale:
    """Return the scale on which a table (n, P, k) has unit spread, after any power."""
    power = old.power
    density_unit = old.density_unit
    if power is not None:
        shift = np.exp(scale_theta["shift"])
        power = replace(power, exponent=scale_theta["exponent"], shift=shift, rounding=rounding)
        table = power.forward(table)
        # The power's Jacobian is for y over its typical value.
        density_unit = density_unit / np.abs(power.typical)
    centre = old.centre
    spread = old.spread
    if len(table):
        if has_constant or power is not None:
            centre = table.mean(axis=(0, 1))
        spread = np.sqrt(((table - centre) ** 2).mean(axis=(0, 1)))
        # A constant output is measured by its own size, or else by one.
        is_constant = spread <= 1e-14 * np.abs(centre)
        spread = np.where(is_constant, np.where(centre == 0, 1, np.abs(centre)), spread)
    if rounding:
        # A search must not see the units, even as a constant.
        density_unit = spread if power is None else np.ones(len(spread))
    return OutputScale(centre, spread, spread, density_unit, power, rounding)


def _power_vjp(
    training: TrainingSet,
    given_runs: GivenRuns,
    d_errors: Array,
    d_covariates: Array | float,
    d_log_slopes: Array,
    d_sizes: Array,
) -> Array:
    """Return the derivatives in the exponent and the log shift, which the links share.

    The cotangents are those of ``f - E_K[f]`` at the points (M, 1), of the covariates, of the
    logarithms of the power's slopes at the runs (n,), and of any ``slope_sizes`` (s,).
    """
    scale = training.scale
    assert scale.power is not None
    n = len(training)
    table = training.modelled_points.table
    standardised, _, covariates = training.scaled
    n_points, n_projections, k = standardised.shape
    d_covariates = np.broadcast_to(d_covariates, covariates.shape)
    signed_weights = np.hstack([np.ones((n_points, 1)), -given_runs.points.weights])  # I - E_K
    d_table = signed_weights[:, :, None] * d_errors[:, None]  # (M, P, k), in the kernel's units

    d_standardised = d_table * scale.spread / scale.unit + d_covariates[:, :n_projections, None] / k
    if training.n_slopes:
        d_log_slopes = d_log_slopes + _back_to_runs(training, d_standardised[:, 0, 0], d_sizes)
    # The Jacobian's -n log(spread) goes through the spread too.
    inside = table[training.measured, 0]
    d_log_spread = -len(inside) - d_log_slopes.sum()
    total = _through_scale(scale, table, n, standardised, d_standardised, d_log_spread)
    total += scale.power.slope_derivatives(table[:n, 0]).sum(axis=2) @ d_log_slopes
    total += scale.power.log_jacobian(inside)[1]

    coefficients = iter(given_runs.coefficients[training.problem.trend.n_terms :])
    d_coordinates = iter(d_covariates[:, n_projections:].T)
    for link in training.links:
        d_link = -d_table * (next(coefficients) if link.is_term else 0)
        d_link[:, 0, 0] += next(d_coordinates) if link.is_coordinate else 0
        own = link.table(training.modelled_points)
        total += _through_scale(link.scale, own, n, link.scale.standardised(own), d_link, 0.0)
    return total


def _back_to_runs(training: TrainingSet, d_values: Array, d_sizes: Array) -> Array:
    """Move the cotangent of one output's standardised values, (M,), from the steps to the runs.

    A step's value is its run's, plus a rise that is in proportion to the power's slope there. So
    this returns the cotangent of those slopes' logarithms, (n,).
    """
    stencil = training.stencil
    n = len(training)
    values = training.scaled.standardised[:, 0, 0]
    run = stencil.run.repeat(2)
    d_log_slopes = np.bincount(run, d_values[n:] * (values[n:] - values[run]), n)
    d_values[:n] += np.bincount(run, d_values[n:], n)
    d_values[n:] = 0
    shares = 2 * training.slope_sizes(training.scaled) - 1
    return d_log_slopes + np.bincount(
        stencil.run, shares * (d_sizes - (d_sizes * shares).mean()), n
    )


def _through_scale(
    scale: OutputScale,
    table: Array,
    n_runs: int,
    standardised: Array,
    d_standardised: Array,
    d_log_spread: float,
) -> Array:
    """Go back from a standardised table (M, P, k), and its spread, to the power's two entries.

    The centre and the spread are those of its first rows, which are the runs.
    """
    assert scale.power is not None
    through_spread = d_log_spread - (d_standardised * standardised).sum(axis=(0, 1))  # (k,)
    count = n_runs * table.shape[1]
    d_table = d_standardised.copy()
    d_table[:n_runs] -= d_standardised.sum(axis=(0, 1)) / count
    d_table[:n_runs] += standardised[:n_runs] * through_spread / count
    return (scale.power.derivatives(table) * d_table / scale.spread).sum(axis=(1, 2, 3))
