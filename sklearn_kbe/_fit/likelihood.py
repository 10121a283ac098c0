"""The likelihood of the runs given the boundaries, and its gradient."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar
from sklearn.gaussian_process.kernels import ConstantKernel, Kernel

from .._emulator import Emulator
from .._known.projections import Prior
from .._known.values import Support
from .._typing import Array
from .._update.embedding import Warping
from ..kernels._reading import read_kernel

# A search amplifies round-off. Standardised data rounded to this are the same in any units, so
# it takes the same steps. Only the search sees them; the emulators get the exact data.
_GRAIN = 2.0**-32
# The most that a prior variance may exceed the outputs' own. Without a limit, lengths and
# variance can grow together until alpha acts as a nugget that nobody asked for.
_LARGEST_VARIANCE = 1e7


@dataclass(frozen=True)
class Likelihood:
    """The log likelihood of some supports under one prior, as a function of ``theta``.

    A trend's coefficients take their best values. With ``own_scale``, the outputs are
    standardised and each one's variance takes its best value too, and ``theta`` goes on after the
    prior's entries with those that ``extras`` names:

    - ``exponent`` and ``shift``, the second a logarithm, where the supports have a power;
    - ``size``, the log standard deviation, where known noise keeps it from being profiled out;
    - ``nugget``, the log of a noise variance over the prior's, where one is learned.

    Where a ``typical`` output is named, the likelihood is that one's alone, and the others only
    get emulators.
    """

    prior: Prior
    supports: list[Support]
    kernel: Kernel | None = None
    rescue: bool = True
    own_scale: bool = False
    learns_noise: bool = False
    typical: int | None = None

    @cached_property
    def extras(self) -> list[str]:
        if not self.own_scale:
            return []
        powered = self.supports[0].scale.power is not None
        noisy = any(support.noise.any() for support in self.supports)
        return ["exponent", "shift"] * powered + ["size"] * noisy + ["nugget"] * self.learns_noise

    def __call__(self, theta: Array, gradient: bool = False) -> tuple[float, Array]:
        """Return the value and, if asked, its gradient. A singular matrix has no likelihood."""
        try:
            value, on_theta = self._evaluate(theta, gradient)
            # Oblique projections move with these entries, and users' functions with them.
            moving = {i for each in self.supports for i in each.projections.moving(self.prior)}
            for i in moving if gradient else ():
                step = 1e-5 * np.eye(len(theta))[i]
                after, before = (self._evaluate(theta + s, False)[0] for s in (step, -step))
                on_theta[i] = (after - before) / (2 * step[i])
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros(len(theta))
        return value, on_theta

    def emulators(self, theta: Array) -> list[Emulator]:
        """Condition on the runs, with one emulator for each support."""
        own, extras = self._split(theta)
        prior = self.prior.at(own)
        kernel = None if self.kernel is None else self.kernel.clone_with_theta(own)
        supports = [each.aligned(prior) for each in self.supports]
        if self.own_scale:
            supports = [self._profiled(prior, each, extras) for each in supports]
        if self.own_scale and kernel is not None:
            # The kernel that users see carries the first output's variance.
            size = supports[0].scale.unit[0] / supports[0].scale.reference[0]
            kernel = ConstantKernel(size**2, (1e-6 * size**2, 1e6 * size**2)) * kernel
            supports = [_resized(each, 1 / size, size**2) for each in supports]
        if kernel is not None:
            # Read as loading will read it, so that a saved model predicts the same to the bit.
            knowledge = supports[0].knowledge
            prior = read_kernel(kernel, knowledge.inputs, [b.boundary for b in knowledge.placed])
        return [Emulator(prior, each, kernel) for each in supports]

    def thinned(self, factor: int) -> "Likelihood":
        """Return the likelihood of one run in so many. They are random, as runs may be sorted."""
        picks = (np.random.default_rng(0).permutation(len(s))[::factor] for s in self.supports)
        supports = [each[np.sort(rows)] for each, rows in zip(self.supports, picks, strict=True)]
        return replace(self, supports=supports)

    def _split(self, theta: Array) -> tuple[Array, dict[str, float]]:
        count = len(theta) - len(self.extras)
        return theta[:count], dict(zip(self.extras, theta[count:].tolist(), strict=True))

    @cached_property
    def _searched(self) -> tuple[Prior, list[Support]]:
        """Return the prior and the supports as a search sees them."""
        prior = self.prior
        if not self.own_scale:
            return prior, [each for each in self.supports if len(each)]
        if isinstance(prior.embedding, Warping):
            prior = replace(prior, embedding=replace(prior.embedding, grain=_GRAIN))
        supports = self.supports
        if self.typical is not None:
            supports = [
                each.select([self.typical]) for each in supports if self.typical in each.outputs
            ]
        supports = [self._distinct(each) for each in supports if len(each)]
        if not self.extras:
            # Then no entry of theta changes the scale, so it is found once.
            supports = [_standardised(each, {}, _GRAIN) for each in supports]
        return prior, supports

    def _distinct(self, support: Support) -> Support:
        """Count an exact run once: its repeats would pull the variance to zero or infinity."""
        if {"size", "nugget"} & set(self.extras):
            return support
        return support[np.unique(support.first_of_repeats(self.prior.active))]

    def _evaluate(self, theta: Array, gradient: bool) -> tuple[float, Array]:
        own, extras = self._split(theta)
        prior, supports = self._searched
        prior = prior.at(own)
        value = 0.0
        on_theta = np.zeros(len(theta))
        for searched in supports:
            support = searched.aligned(prior)
            if self.own_scale and (extras or support is not searched):
                support = _standardised(support, extras, _GRAIN)
            emulator = Emulator(prior, support, rescue=self.rescue, for_gradient=gradient)
            variances, capped = self._variances(emulator)
            value += emulator.log_likelihood(variances)
            if gradient:
                on_theta += self._gradient(emulator, variances, capped)
        return value, on_theta

    def _variances(self, emulator: Emulator) -> tuple[Array, Array]:
        """Return the best factor on each output's covariance, and whether it is at its limit."""
        runs = emulator.given_runs
        n = len(runs.runs)
        if not self.own_scale or "size" in self.extras or n <= len(runs.coefficients):
            return np.ones(len(runs.squares)), np.zeros(len(runs.squares), dtype=bool)
        # The floor keeps the variance of an exactly explained output above zero.
        best = runs.squares / n + 1e-20
        limit = _LARGEST_VARIANCE * n / (runs.runs.scale @ runs.runs.scale)
        return np.minimum(best, limit), best > limit

    def _profiled(self, prior: Prior, support: Support, extras: dict[str, float]) -> Support:
        """Return a support on its own scale, with its best variance in its unit."""
        support = _standardised(support, extras, 0.0)
        if "size" in extras and self.typical not in (None, *support.outputs):
            return _resized(support, _own_size(prior, support), 1.0)
        variances, _ = self._variances(Emulator(prior, self._distinct(support)))
        return _resized(support, np.sqrt(variances), 1.0)

    def _gradient(self, emulator: Emulator, variances: Array, capped: Array) -> Array:
        support = emulator.support
        runs = emulator.given_runs
        points = runs.runs
        n = len(points)
        on_upper, on_errors = runs.pull_log_likelihood(variances)  # (n, n) and (n, k)
        on_noise = on_upper.diagonal().copy()
        detrended = emulator.table - support.values.basis @ runs.coefficients
        on_weights = -np.einsum("nk,npk->np", on_errors, detrended[:, 1:])
        on_log_scale = 2 * on_noise * emulator.alpha * support.relative_alpha
        excess = runs.squares / variances - n  # twice the slope in each log variance
        if capped.any():
            on_log_scale -= excess[capped].sum() * points.scale**2 / (points.scale @ points.scale)
        on_own, on_levels = emulator.given_boundaries.pull(
            points, on_upper, on_log_scale, on_weights
        )

        on_log_slopes = 2 * on_noise * support.noise[:, 0]  # through the known noise
        on = {
            "size": excess.sum() - on_log_slopes.sum(),
            "nugget": on_noise.sum() * support.nugget,
        }
        if "exponent" in self.extras:
            signed = np.hstack([np.ones((n, 1)), -points.weights])
            on_own_level = on_errors * support.scale.spread / support.scale.unit
            seed = signed[:, :, None] * on_own_level[:, None]
            seed += np.asarray(on_levels)[..., None] / len(variances)
            on["exponent"], on["shift"] = _pull_power(support, seed, on_log_slopes)
        return np.append(on_own, [on[name] for name in self.extras])


def _standardised(support: Support, extras: dict[str, float], grain: float) -> Support:
    """Put a support on a scale where its runs and their projections have unit spread."""
    scale = support.scale
    values = support.values.values
    power = scale.power
    reference = scale.reference
    if power is not None:
        power = replace(power, exponent=extras["exponent"], shift=np.exp(extras["shift"]))
        power = replace(power, grain=grain)
        values = power.forward(values)
        # The power's Jacobian is for y over its size.
        reference = reference / np.abs(power.size)
    centre = scale.centre
    spread = scale.spread
    if len(support):
        if len(support.knowledge.terms):
            centre = values.mean(axis=(0, 1))
        spread = np.sqrt(((values - centre) ** 2).mean(axis=(0, 1)))
        constant = spread <= 1e-14 * np.abs(centre)
        spread = np.where(constant, np.abs(centre) + (centre == 0), spread)
    if grain:
        # A search must not see the units, even as a constant.
        reference = spread if power is None else np.ones(len(spread))
    unit = spread * np.exp(extras.get("size", 0.0))
    scale = type(scale)(centre, unit, spread, reference, power, grain)
    return replace(support, scale=scale, nugget=np.exp(extras.get("nugget", -np.inf)))


def _resized(support: Support, factor: Array | float, nugget_factor: float) -> Support:
    scale = replace(support.scale, unit=support.scale.unit * factor)
    return replace(support, scale=scale, nugget=support.nugget * nugget_factor)


def _own_size(prior: Prior, support: Support) -> float:
    """Return the best factor on the size that a noisy output has from its group's typical one.

    The boundaries may leave far more of it unexplained. The factor's logarithm has a standard
    normal prior, which decides where the noise hides the size.
    """

    def loss(log: float) -> float:
        return log**2 / 2 - Emulator(prior, _resized(support, np.exp(log), 1.0)).log_likelihood()

    return float(np.exp(minimize_scalar(loss, bounds=(-9, 9), options={"xatol": 0.2}).x))


def _pull_power(support: Support, on_levels: Array, on_log_slopes: Array) -> Array:
    """Return the derivatives in the exponent and the log shift, through the standardising."""
    power = support.scale.power
    assert power is not None
    levels = support.levels  # (n, P, k)
    count = levels[:, :, 0].size
    # The Jacobian's -n log(spread) goes through the spread too.
    on_log_spread = -(on_levels * levels).sum(axis=(0, 1)) - len(levels) - on_log_slopes.sum()
    seed = on_levels - on_levels.mean(axis=(0, 1)) + levels * on_log_spread / count
    values = support.values.values
    through_levels = (power.derivatives(values) * seed / support.scale.spread).sum(axis=(1, 2, 3))
    through_noise = power.slope_derivatives(values[:, 0]).sum(axis=2) @ on_log_slopes
    return through_levels + through_noise + power.log_jacobian(values[:, 0])[1]
