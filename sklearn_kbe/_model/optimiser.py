"""Minimising a loss over hyperparameters, with restarts or a user's optimiser."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import minimize
from sklearn.utils.parallel import Parallel, delayed

from .._threads import blas_for
from .._typing import Array
from .settings import Settings

# Takes theta and ``eval_gradient``, as scikit-learn's objective does.
Loss: TypeAlias = Callable[..., Any]
_OUT_OF_ITERATIONS = 1


@dataclass(frozen=True)
class Minimum:
    theta: Array
    value: float
    exhausted: bool = False


def minimise(
    loss: Loss,
    starts: Sequence[Array],
    bounds: Array,
    settings: Settings,
    n_runs: int,
    options: dict[str, Any],
) -> Minimum:
    """Return the best of the minima found from some starts. ``options`` are L-BFGS-B's."""
    arguments = [(loss, start, bounds, settings.optimizer, n_runs, options) for start in starts]
    if len(starts) == 1:
        found = [_descend(*arguments[0])]
    else:
        found = Parallel(n_jobs=settings.n_jobs)(delayed(_descend)(*each) for each in arguments)
    return min(found, key=lambda minimum: np.nan_to_num(minimum.value, nan=np.inf))


def lbfgs(loss: Loss, start: Array, bounds: Array, options: dict[str, Any]) -> Minimum:
    """Run L-BFGS-B. A line search that fails in round-off still ends at its best point."""
    result = minimize(loss, start, method="L-BFGS-B", jac=True, bounds=bounds, options=options)
    return Minimum(result.x, float(result.fun), result.status == _OUT_OF_ITERATIONS)


def _descend(
    loss: Loss, start: Array, bounds: Array, optimizer: Any, n_runs: int, options: dict[str, Any]
) -> Minimum:
    with blas_for(n_runs):
        if not callable(optimizer):
            return lbfgs(loss, start, bounds, options)
        theta, value = optimizer(loss, start, bounds=bounds)
        return Minimum(np.asarray(theta, dtype=np.float64), float(value))
