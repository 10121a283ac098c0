"""Finding the most probable hyperparameters, and fitting a kernel that the user gave."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process.kernels import Kernel
from sklearn.utils.parallel import delayed

from .._arguments import random_source
from .._blocks import blas_for
from .._emulator import Emulator
from .._exceptions import warn
from .._known.projections import Prior
from .._known.values import Support
from .._mixture import Mixture
from .._progress import on_workers, progress
from .._typing import Array, Seed
from ..kernels._reading import entry_names
from .likelihood import Likelihood

# Standard deviations of the logarithms, where a user's kernel has a warp or a reach.
_DEVIATIONS = {"warp": 1.0, "amplitude": 1.0, "correlation_length": 1.5, "reach": 2.0}


@dataclass(frozen=True)
class Objective:
    """Minus the log posterior of the hyperparameters, at coordinates z.

    z has a normal prior with this ``mean`` and these ``precisions``, which may be zero. The
    ``long_tailed`` entries have an exponential upper tail instead. Then
    ``theta = centre + root @ z``, within ``bounds``.
    """

    likelihood: Likelihood
    centre: Array
    root: Array
    bounds: Array  # (theta, 2)
    mean: Array | float = 0.0
    precisions: Array | float = 1.0
    long_tailed: Array | bool = False

    def __call__(self, z: Array, eval_gradient: bool = True) -> Any:
        z = np.asarray(z, dtype=np.float64)
        unclipped = self.centre + self.root @ z
        theta = unclipped.clip(*self.bounds.T)
        likelihood, on_theta = self.likelihood(theta, eval_gradient)
        squares = self.precisions * (z - self.mean) ** 2
        softening = np.where(self.long_tailed & (z > self.mean), np.sqrt(1 + squares), 1)
        pull = self.precisions * (z - self.mean) / softening
        value = (squares / (1 + softening)).sum() - likelihood
        if not eval_gradient:
            return value
        return value, pull - (on_theta * (theta == unclipped)) @ self.root

    def emulators(self, z: Array) -> list[Emulator]:
        return self.likelihood.emulators((self.centre + self.root @ z).clip(*self.bounds.T))


class Fit(NamedTuple):
    """The mixtures that share some hyperparameters, and how an ensemble may draw others.

    Each mode is an objective, its minimum and its share of the draws.
    """

    mixtures: list[Mixture]
    modes: list[tuple[Objective, Array, float]]


@dataclass(frozen=True)
class Optimiser:
    """scikit-learn's ``optimizer``, with its restarts."""

    method: Any
    n_restarts: int = 0
    random_state: Seed = None
    n_jobs: int | None = None

    def minimise(
        self,
        objective: Objective,
        starts: Sequence[Array],
        bounds: Array,
        search: dict[str, Any],
        least_gain: float = -np.inf,
    ) -> OptimizeResult:
        """Return the best of the minima found from some starts.

        A user's optimiser gets the ``bounds``. Without one, scipy's ``minimize`` gets ``search``,
        and stops early once three steps together gain less than ``least_gain``.
        """
        descend = partial(self._descend, objective, bounds, search, least_gain)
        if len(starts) == 1:
            return descend(starts[0])
        calls = [delayed(descend)(start) for start in starts]
        found = on_workers("Restarting the search", calls, self.n_jobs)
        return min(found, key=lambda result: np.nan_to_num(result.fun, nan=np.inf))

    def _descend(
        self,
        objective: Objective,
        bounds: Array,
        search: dict[str, Any],
        least_gain: float,
        start: Array,
    ) -> OptimizeResult:
        with blas_for(len(objective.likelihood.supports[0])):
            if self.method is None:
                return OptimizeResult(x=start, fun=0.0, status=0)
            if callable(self.method):
                z, value = self.method(objective, start, bounds=bounds)
                return OptimizeResult(x=np.asarray(z, dtype=np.float64), fun=value, status=0)
            values: list[float] = []

            def after_step(intermediate_result: OptimizeResult) -> None:
                advance()
                values.append(intermediate_result.fun)
                if len(values) > 3 and values[-4] - values[-1] < least_gain:
                    raise StopIteration

            # A line search that fails in round-off still ends at its last good point.
            with progress("Searching for hyperparameters") as advance:
                return minimize(objective, start, jac=True, callback=after_step, **search)


def fit_kernel(kernel: Kernel, prior: Prior, supports: list[Support], optimiser: Optimiser) -> Fit:
    """Fit a user's kernel to all the outputs at once, as scikit-learn does."""
    supports = sorted((one for each in supports for one in each.split()), key=lambda s: s.outputs)
    if optimiser.method is None or not prior.n_theta or not any(map(len, supports)):
        return Fit([Mixture.of(Emulator(prior, each, kernel)) for each in supports], [])
    bounds = kernel.bounds
    if optimiser.n_restarts and not np.isfinite(bounds).all():
        raise ValueError(
            "Multiple optimizer restarts (n_restarts_optimizer>0) requires that all bounds "
            "are finite."
        )
    rng = random_source(optimiser.random_state)
    starts = [kernel.theta, *(rng.uniform(*bounds.T) for _ in range(optimiser.n_restarts))]
    likelihood = Likelihood(prior, supports, kernel)
    identity = np.eye(prior.n_theta)
    zeros = np.zeros(prior.n_theta)
    # Here z is theta itself, as a user's optimiser expects.
    searched = bounds
    clipped = zeros[:, None] + [-np.inf, np.inf]
    if "reach" in entry_names(kernel) and not callable(optimiser.method):
        # In a closed box L-BFGS-B's first step goes to a corner, where a blend's kernel collapses.
        searched, clipped = clipped, searched
    objective = Objective(likelihood, zeros, identity, clipped, starts[0], _precisions(kernel))
    search = {"method": "L-BFGS-B", "bounds": searched}
    # Without boundaries the likelihood is scikit-learn's, singular or not. But from singular
    # starts the search cannot move at all, unless it may use jitter.
    for rescue in [True] if supports[0].knowledge.placed else [False, True]:
        attempt = replace(objective, likelihood=replace(likelihood, rescue=rescue))
        best = optimiser.minimise(attempt, starts, searched, search)
        if np.isfinite(best.fun):
            break
    if best.status == 1:
        warn(
            "The optimiser ran out of iterations, so the hyperparameters may be poor. Give "
            "the kernel better starting values or tighter bounds.",
            ConvergenceWarning,
        )
    theta = best.x.clip(*clipped.T)
    _warn_at_bounds(kernel.clone_with_theta(theta))
    around = Objective(likelihood, theta, 1.5 * identity, bounds)
    return Fit([Mixture.of(each) for each in likelihood.emulators(theta)], [(around, zeros, 1.0)])


def _precisions(kernel: Kernel) -> Array:
    """Return those of the prior on ``theta``. A kernel like scikit-learn's own has none."""
    names = entry_names(kernel)
    ours = any(h.name.endswith(("warp", "reach")) for h in kernel.hyperparameters)
    return ours * np.array([_DEVIATIONS.get(name, np.inf) for name in names]) ** -2.0


def _warn_at_bounds(kernel: Kernel) -> None:
    close = iter(np.isclose(kernel.bounds, kernel.theta[:, None]))
    for hyperparameter in kernel.hyperparameters:
        for dimension in range(0 if hyperparameter.fixed else hyperparameter.n_elements):
            for side in np.flatnonzero(next(close))[:1]:
                warn(
                    f"The optimal value found for dimension {dimension} of parameter "
                    f"{hyperparameter.name} is close to the specified {('lower', 'upper')[side]} "
                    f"bound {hyperparameter.bounds[dimension][side]}. "
                    f"{('Decreasing', 'Increasing')[side]} the bound and calling fit again may "
                    "find a better value.",
                    ConvergenceWarning,
                )
