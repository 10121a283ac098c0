"""Fitting the hyperparameters of a kernel that the user gave."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process.kernels import Kernel

from .._exceptions import warn
from .._parameters import random_source
from .._typing import Array
from .candidates import adaptive_parts
from .objective import Likelihood
from .optimiser import minimise
from .priors import adaptive_precisions
from .problem import Form, Problem


@dataclass(frozen=True)
class _Loss:
    """Minus the log likelihood, plus the penalty of a normal prior that may be flat."""

    likelihood: Likelihood
    centre: Array
    precisions: Array

    def __call__(self, theta: Array, eval_gradient: bool = True) -> Any:
        theta = np.asarray(theta, dtype=np.float64)
        evidence, pull = (
            self.likelihood(theta, eval_gradient),
            self.precisions * (theta - self.centre),
        )
        value = 0.5 * pull @ (theta - self.centre) - evidence.value
        return (value, pull - evidence.gradient) if eval_gradient else value


def likelihood_of(problem: Problem, form: Form, jittered: bool) -> Likelihood:
    """Return the likelihood. Without boundaries it is scikit-learn's, singular or not."""
    settings = problem.settings
    own = bool(settings.boundaries) or settings.kernel is None or jittered
    return Likelihood(problem, form, rescue=own and settings.allows_jitter)


def tune(problem: Problem, kernel: Kernel, form: Form) -> Kernel:
    """Return the kernel at its most likely hyperparameters."""
    settings, bounds, start = problem.settings, kernel.bounds, kernel.theta
    if settings.n_restarts_optimizer and not np.isfinite(bounds).all():
        raise ValueError(
            "Multiple optimizer restarts (n_restarts_optimizer>0) requires that all bounds "
            "are finite."
        )
    rng = random_source(settings.random_state)
    starts = [start] + [rng.uniform(*bounds.T) for _ in range(settings.n_restarts_optimizer)]
    precisions = adaptive_precisions(kernel) if adaptive_parts(kernel) else np.zeros(len(start))
    for jittered in (False, True):
        loss = _Loss(likelihood_of(problem, form, jittered), start, precisions)
        best = minimise(loss, starts, bounds, settings, len(problem.runs), {})
        # From singular starts the search cannot move at all, unless it may use jitter.
        if np.isfinite(best.value):
            break
    if best.exhausted:
        warn(
            "The optimiser ran out of iterations, so the hyperparameters may be poor. Give "
            "the kernel better starting values or tighter bounds.",
            ConvergenceWarning,
        )
    fitted = kernel.clone_with_theta(best.theta)
    _warn_at_bounds(fitted)
    return fitted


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
