"""The final variance: all that is added to the paper's Var_{D∪K} before a user sees it.

Member i has the weight w_i, the prediction m_i, and the variance v_i of eq. (3.19). Then

    s_i      = inflation_i × v_i + inherited_i             ``member_variance``
    v        = Σ w_i (s_i + (m_i - m)²)                    ``Averaging``
    variance = factor × v + what the runs cannot show      ``recalibration.py``
               + misfit + (clipped m - m)²                 ``FinalStep``

where each s_i is taken back through the member's own power before the members are mixed. For a
given kernel with exact boundaries, the factor is one and every addition is zero.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._base.typing import Array
from .._data.limits import Limits
from .._data.outputs import OutputScale
from .._known.values import BoundaryValues
from .._update.given_runs import GivenRuns


def member_variance(variance: Array, inflation: Array | float, inherited: Array | float) -> Array:
    """Return a member's variance in the kernel's units, (m, t) or (m, k), from the paper's."""
    # Round-off can leave the paper's variance just below zero.
    return inflation * np.maximum(variance, 0) + inherited


def noise_inflation(given_runs: GivenRuns, hyperparameter_dof: float) -> float:
    """Return the factor by which fitting its hyperparameters to noise widens a member's variance.

    A smoother's variance at noisy runs is in proportion to its degrees of freedom, which are the
    trace of its hat matrix. The hyperparameters add theirs.
    """
    _, left_out_variances = given_runs.leave_one_out()
    smoother_dof = (1 - given_runs.noise / left_out_variances[:, 0]).sum()
    return 1 + hyperparameter_dof / max(smoother_dof, 1)


def inherited_variance(values: BoundaryValues, weights: Array, scale: OutputScale) -> Array | float:
    """Return the variance that emulated boundaries pass on through E_K, (m, k).

    ``weights`` (m, P - 1) are E_K's. The boundaries' errors are taken as independent, and as not
    lessened by the runs. Those at the runs' own projections are part of what the runs leave
    unexplained, and so of the fitted kernel.
    """
    if values.std is None:
        return 0.0
    known = values.table[:, 1:]
    # A power's slope is unbounded at zero. This chord is the one that ``moments_through`` undoes.
    step = np.sqrt(3) * (1 if scale.power is None else np.sign(scale.power.typical))
    rise = scale.standardised(known + step * values.std) - scale.standardised(known)
    std = scale.in_kernel_units(rise) / step
    return np.einsum("m...p,mp...k->m...k", weights**2, std**2)


class Averaging(NamedTuple):
    """How M members are averaged into G mixtures."""

    weights: Array  # (G, M)
    mixture: Array  # (M,): each member's
    first: Array  # (G,): a member of each

    @classmethod
    def of(cls, weights: Array) -> "Averaging":
        return cls(weights, weights.argmax(axis=0), weights.argmax(axis=1))

    def mean(self, means: Array) -> Array:
        """Return the mixtures' means, (m, G, k), from the members', (m, M, k)."""
        # Averaging the differences from one member keeps members that agree exact.
        mean = means.T.take(self.first, axis=1)  # (k, G, m)
        mean += self.weights @ (means.T - mean.take(self.mixture, axis=1))
        return mean.T

    def moments(self, means: Array, variances: Array, limits: Limits | None) -> tuple[Array, Array]:
        """Return those, and the mixtures' variances. Any ``limits`` are the members', (M, k)."""
        mean = self.mean(means)
        centres = mean.T.take(self.mixture, axis=1).T
        if limits:
            # Members that are all beyond a limit agree, however far beyond it each one is.
            means, centres = limits.clip(means), limits.clip(centres)
        total = means.T - centres.T
        total *= total
        total += variances.T
        return mean, (self.weights @ total).T


def mixed(
    weights: Array, moments: Iterable[tuple[Array, Array]], limits: Limits | None = None
) -> tuple[Array, Array]:
    """Return one mixture's mean and variance, (m, k), from those of each of its members."""
    means, variances = (np.stack(each, axis=1) for each in zip(*moments, strict=True))
    mean, variance = Averaging.of(weights[None]).moments(means, variances, limits)
    return mean[:, 0], variance[:, 0]


@dataclass(frozen=True)
class FinalStep:
    """What turns a mixture's moments into the prediction and its variance.

    ``signs`` is 1 or -1 for an output that is taken to keep that sign, and otherwise 0.
    ``misfit_variance`` covers how far the mixture misses exact runs.

    The methods take the boundaries' values at each point's projections, ``known`` (m, P - 1, k).
    """

    signs: Array  # (k,)
    misfit_variance: Array  # (k,)

    @classmethod
    def identity(cls, k: int) -> "FinalStep":
        """Return the step that changes nothing, for k outputs."""
        return cls(signs=np.zeros(k), misfit_variance=np.zeros(k))

    @classmethod
    def joined(cls, steps: list["FinalStep"]) -> "FinalStep":
        """Return the step of several mixtures' outputs, one after another."""
        signs = np.concatenate([each.signs for each in steps])
        return cls(signs, np.concatenate([each.misfit_variance for each in steps]))

    def moments(self, mean: Array, variance: Array, known: Array) -> tuple[Array, Array]:
        """Return the prediction and its variance, each (m, k)."""
        prediction = self.clip(mean, known)
        # What has been clipped from a prediction counts as a possible error.
        return prediction, variance + self.misfit_variance + (prediction - mean) ** 2

    def draws(self, draws: Array, known: Array, rng: np.random.RandomState) -> Array:
        """Return the final draws from the members' own, (count, m, k)."""
        if self.misfit_variance.any():
            draws = draws + np.sqrt(self.misfit_variance) * rng.normal(size=draws.shape)
        return self.clip(draws, known)

    def clip(self, y: Array, known: Array) -> Array:
        """Clip y (..., m, k) at zero, or at the boundary's value where that has the other sign."""
        if not np.count_nonzero(self.signs):
            return y
        low, high = self.limits(known)
        return np.minimum(np.maximum(y, low), high)

    def limits(self, known: Array) -> tuple[Array, Array]:
        """Return the values at which ``clip`` does so, below and above, each (m, k)."""
        floor = self._floor(known)
        return np.where(self.signs > 0, floor, -np.inf), np.where(self.signs < 0, -floor, np.inf)

    def before_clipping(self, prediction: Array, variance: Array, known: Array) -> Array:
        """Return the factor on a normal's deviation that leaves it this variance once clipped."""
        if not self.signs.any():
            return np.ones(variance.shape)
        is_clipped = (self.signs != 0) & (variance > 0)
        height = prediction * self.signs - self._floor(known)
        deviations = np.where(
            is_clipped, height / np.sqrt(np.where(is_clipped, variance, 1)), np.inf
        )
        # Tabulate a standard normal that is clipped at so many deviations below its mean.
        depths = np.linspace(0, 6, 601)
        density = np.exp(-(depths**2) / 2) / np.sqrt(2 * np.pi)
        mean = depths * ndtr(depths) + density
        std = np.sqrt((depths**2 + 1) * ndtr(depths) + depths * density - mean**2)
        return np.interp(deviations, depths / std, 1 / std, right=1.0)

    def _floor(self, known: Array) -> Array:
        """Return the least that an output times its sign may be, (m, k)."""
        return np.asarray((known * self.signs).min(axis=1, initial=0))
