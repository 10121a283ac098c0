"""Fitting one kernel to all the outputs: the paper's emulator, and scikit-learn's."""

from dataclasses import replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Kernel

from .._base.arguments import random_source
from .._base.exceptions import warn
from .._base.typing import Array
from .._data.runs import Runs
from .._known.placed import domain_of
from .._known.problem import Problem
from .._model.emulator import Emulator
from .._model.mixture import Mixture
from .._model.settings import Settings
from ..kernels.reading import entry_names, read_kernel, spread_over
from .likelihood import Likelihood
from .optimise import Objective, Optimiser
from .results import Fit, Fitted, Mode
from .training_sets import training_sets

# Standard deviations of the logarithms, where a user's kernel has a warp or a reach.
_DEVIATIONS = {"warp": 1.0, "amplitude": 1.0, "correlation_length": 1.5, "reach": 2.0}


def fit_given(settings: Settings, problem: Problem, runs: Runs, off: Array) -> Fitted:
    """Fit a user's kernel. ``off`` (n,) masks the runs that are off the boundaries, if any are."""
    kernel = settings.kernel
    if kernel is None:
        # With nothing to learn from, the default is scikit-learn's.
        kernel = ConstantKernel(1.0, "fixed") * RBF(1.0, "fixed")
    elif off.any() and settings.optimizer is not None:
        domain = domain_of(problem.inputs, problem.placed, off.sum())
        kernel = spread_over(kernel, problem.inputs, domain)
    prior = read_kernel(kernel, problem.inputs, problem.boundaries)
    problem = problem.with_terms(prior.active, runs.X[off])
    whole = training_sets(settings, problem, runs, prior)
    sets = [part for training in whole for part in training.split()]
    sets.sort(key=lambda training: training.outputs)

    if settings.optimizer is None or not prior.n_theta or not any(map(len, sets)):
        emulators = [Emulator.of(prior, training, kernel) for training in sets]
        modes = []
    else:
        mode = _mode(Likelihood(prior, sets), kernel, Optimiser.of(settings))
        emulators = mode.emulators_at(mode.z)
        modes = [mode]
    return Fitted(problem, runs, [Fit(list(map(Mixture.of, emulators)), modes)], noise=None)


def _mode(likelihood: Likelihood, kernel: Kernel, optimiser: Optimiser) -> Mode:
    theta = _best_theta(likelihood, kernel, optimiser)
    _warn_at_bounds(kernel.clone_with_theta(theta))
    # For an ensemble's draws, each log hyperparameter has a normal prior around its best value.
    around = Objective(likelihood, theta, root=1.5 * np.eye(len(theta)), bounds=kernel.bounds)

    def emulators_at(z: Array) -> list[Emulator]:
        # A user's optimiser may have ended outside the bounds, to which only the draws keep.
        theta = around.theta(z) if z.any() else around.centre
        fitted = kernel.clone_with_theta(theta)
        problem = likelihood.sets[0].problem
        prior = read_kernel(fitted, problem.inputs, problem.boundaries)
        return [Emulator.of(prior, each.aligned(prior), fitted) for each in likelihood.sets]

    return Mode(around, np.zeros(len(theta)), 1.0, emulators_at)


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
    is_fragile = "reach" in entry_names(kernel) or any(each.n_slopes for each in likelihood.sets)
    if is_fragile and not callable(optimiser.method):
        # In a closed box L-BFGS-B's first step goes to a corner. There a blend's kernel collapses,
        # and a length may be shorter than a slope's steps.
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
