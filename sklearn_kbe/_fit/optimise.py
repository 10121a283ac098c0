"""Finding the most probable hyperparameters, and fitting a kernel that the user gave."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process.kernels import Kernel

from .._arguments import random_source
from .._blocks import blas_for
from .._emulator import Emulator
from .._exceptions import warn
from .._known.projections import Prior
from .._known.training import TrainingSet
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

    def __call__(self, theta: Array, eval_gradient: bool = True) -> Any:
        # Users' optimisers may pass the coordinates by scikit-learn's name for them.
        z = np.asarray(theta, dtype=np.float64)
        unclipped = self.centre + self.root @ z
        theta = unclipped.clip(*self.bounds.T)
        likelihood, d_theta = self.likelihood(theta, eval_gradient)
        # The prior's term is z²/2, or √(1 + z²) - 1 in a long tail.
        squares = self.precisions * (z - self.mean) ** 2
        softening = np.where(self.long_tailed & (z > self.mean), np.sqrt(1 + squares), 1)
        d_prior = self.precisions * (z - self.mean) / softening
        value = (squares / (1 + softening)).sum() - likelihood
        if not eval_gradient:
            return value
        is_inside = theta == unclipped
        return value, d_prior - (d_theta * is_inside) @ self.root

    def emulators(self, z: Array) -> list[Emulator]:
        return self.likelihood.emulators(self.theta(z))

    def theta(self, z: Array) -> Array:
        return (self.centre + self.root @ z).clip(*self.bounds.T)


class Mode(NamedTuple):
    """An objective, the coordinates of its minimum, and its share of an ensemble's draws."""

    objective: Objective
    z: Array
    weight: float


class Fit(NamedTuple):
    """The mixtures that share some hyperparameters, and the modes around which to draw others."""

    mixtures: list[Mixture]
    modes: list[Mode]


@dataclass(frozen=True)
class Optimiser:
    """scikit-learn's ``optimizer``, with its restarts. A ``method`` of None stays at the start."""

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
        calls = [partial(descend, start) for start in starts]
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
        with blas_for(len(objective.likelihood.sets[0])):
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


def fit_kernel(kernel: Kernel, prior: Prior, sets: list[TrainingSet], optimiser: Optimiser) -> Fit:
    """Fit a user's kernel to all the outputs at once, as scikit-learn does."""
    sets = [part for training in sets for part in training.split()]
    sets.sort(key=lambda training: training.outputs)
    if optimiser.method is None or not prior.n_theta or not any(map(len, sets)):
        emulators = [Emulator(prior, training, kernel) for training in sets]
        return Fit(list(map(Mixture.of, emulators)), modes=[])

    likelihood = Likelihood(prior, sets, kernel)
    theta = _best_theta(likelihood, kernel, optimiser)
    _warn_at_bounds(kernel.clone_with_theta(theta))
    # For an ensemble's draws, each log hyperparameter has a normal prior around its best value.
    around = Objective(likelihood, theta, root=1.5 * np.eye(len(theta)), bounds=kernel.bounds)
    mode = Mode(around, z=np.zeros(len(theta)), weight=1.0)
    return Fit(list(map(Mixture.of, likelihood.emulators(theta))), [mode])


def _best_theta(likelihood: Likelihood, kernel: Kernel, optimiser: Optimiser) -> Array:
    bounds = kernel.bounds
    n_theta = len(bounds)
    if optimiser.n_restarts and not np.isfinite(bounds).all():
        raise ValueError(
            "Multiple optimizer restarts (n_restarts_optimizer>0) requires that all bounds "
            "are finite."
        )
    rng = random_source(optimiser.random_state)
    restarts = [rng.uniform(*bounds.T) for _ in range(optimiser.n_restarts)]

    # Either the search keeps to the bounds, or the objective clips to them.
    search_bounds = bounds
    clipping_bounds = np.tile([-np.inf, np.inf], (n_theta, 1))
    if "reach" in entry_names(kernel) and not callable(optimiser.method):
        # In a closed box L-BFGS-B's first step goes to a corner, where a blend's kernel collapses.
        search_bounds, clipping_bounds = clipping_bounds, search_bounds
    search = {"method": "L-BFGS-B", "bounds": search_bounds}

    # Without boundaries the likelihood is scikit-learn's, singular or not. But from singular
    # starts the search cannot move at all, unless it may use jitter.
    has_boundaries = bool(likelihood.sets[0].problem.placed)
    for rescue in [True] if has_boundaries else [False, True]:
        # Here z is theta itself, as a user's optimiser expects.
        objective = Objective(
            replace(likelihood, rescue=rescue),
            centre=np.zeros(n_theta),
            root=np.eye(n_theta),
            bounds=clipping_bounds,
            mean=kernel.theta,
            precisions=_precisions(kernel),
        )
        best = optimiser.minimise(objective, [kernel.theta, *restarts], search_bounds, search)
        if np.isfinite(best.fun):
            break
    if best.status == 1:
        warn(
            "The optimiser ran out of iterations, so the hyperparameters may be poor. Give "
            "the kernel better starting values or tighter bounds.",
            ConvergenceWarning,
        )
    return best.x.clip(*clipping_bounds.T)


def _precisions(kernel: Kernel) -> Array:
    """Return those of the prior on ``theta``. A kernel like scikit-learn's own has none."""
    names = entry_names(kernel)
    if not any(each.name.endswith(("warp", "reach")) for each in kernel.hyperparameters):
        return np.zeros(len(names))
    return np.array([_DEVIATIONS.get(name, np.inf) for name in names]) ** -2.0


def _warn_at_bounds(kernel: Kernel) -> None:
    at_bounds = iter(np.isclose(kernel.bounds, kernel.theta[:, None]))
    for hyperparameter in kernel.hyperparameters:
        if hyperparameter.fixed:
            continue
        for dimension in range(hyperparameter.n_elements):
            at_lower, at_upper = next(at_bounds)
            if at_lower or at_upper:
                lower, upper = hyperparameter.bounds[dimension]
                bound = f"lower bound {lower}" if at_lower else f"upper bound {upper}"
                cure = "Decreasing" if at_lower else "Increasing"
                warn(
                    f"The optimal value found for dimension {dimension} of parameter "
                    f"{hyperparameter.name} is close to the specified {bound}. {cure} the bound "
                    "and calling fit again may find a better value.",
                    ConvergenceWarning,
                )
