"""Minimising a loss over hyperparameters, with restarts or a user's optimiser."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.parallel import Parallel, delayed

from .._exceptions import warn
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
    loss: Loss, starts: Sequence[Array], bounds: Array, settings: Settings, n_runs: int
) -> Minimum:
    """Return the best of the minima that the optimiser finds from some starts."""
    arguments = [(loss, start, bounds, settings.optimizer, n_runs) for start in starts]
    if len(starts) == 1:
        found = [_descend(*arguments[0])]
    else:
        found = Parallel(n_jobs=settings.n_jobs)(delayed(_descend)(*each) for each in arguments)
    best = min(found, key=lambda minimum: np.nan_to_num(minimum.value, nan=np.inf))
    if best.exhausted:
        warn(
            "The optimiser ran out of iterations, so the hyperparameters may be poor. Give "
            "the kernel better starting values or tighter bounds.",
            ConvergenceWarning,
        )
    return best


def lbfgs(loss: Loss, start: Array, bounds: Array, **options: float) -> Minimum:
    """Run L-BFGS-B. A line search that fails in round-off still ends at its best point."""
    result = minimize(loss, start, method="L-BFGS-B", jac=True, bounds=bounds, options=options)
    return Minimum(result.x, float(result.fun), result.status == _OUT_OF_ITERATIONS)


def _descend(loss: Loss, start: Array, bounds: Array, optimizer: Any, n_runs: int) -> Minimum:
    with blas_for(n_runs):
        if not callable(optimizer):
            return lbfgs(loss, start, bounds)
        theta, value = optimizer(loss, start, bounds=bounds)
        return Minimum(np.asarray(theta, dtype=np.float64), float(value))
