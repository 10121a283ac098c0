"""Finding the most probable hyperparameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from .._base.blas import blas_for
from .._base.typing import Array, Seed
from .._model.settings import Settings
from .._parallel.progress import on_workers, progress
from .likelihood import Likelihood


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

    def theta(self, z: Array) -> Array:
        return (self.centre + self.root @ z).clip(*self.bounds.T)


@dataclass(frozen=True)
class Optimiser:
    """scikit-learn's ``optimizer``, with its restarts. A ``method`` of None stays at the start."""

    method: Any
    n_restarts: int = 0
    random_state: Seed = None
    n_jobs: int | None = None

    @classmethod
    def of(cls, settings: Settings) -> "Optimiser":
        return cls(
            settings.optimizer,
            settings.n_restarts_optimizer,
            settings.random_state,
            settings.n_jobs,
        )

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
