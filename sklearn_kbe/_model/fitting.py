"""Making emulators: from runs, from more runs, and from none."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process.kernels import Kernel

from .._exceptions import warn
from .._geometry.inputs import Columns, Inputs
from .._geometry.surface import count_outputs
from .._limits import check_limit
from .._parameters import random_source
from .._threads import blas_for
from .._typing import Array
from .conflicts import check_boundary_runs, check_repeats
from .default import choose_default, kernel_without_runs, starting_kernel
from .emulator import Emulator
from .objective import Likelihood
from .optimiser import minimise
from .posing import extend, informative, place, pose, span_inputs
from .problem import Form, Problem, read_kernel
from .runs import Runs
from .settings import Settings


def fit(settings: Settings, runs: Runs, columns: Columns) -> Emulator:
    """Choose the hyperparameters and condition on the runs."""
    inputs, kernel = span_inputs(settings, runs, columns), settings.kernel
    surfaces = place(settings, inputs, runs.y.shape[1])
    learns = informative(surfaces, runs).any()
    if kernel is None:
        kernel = starting_kernel(inputs, surfaces) if learns else kernel_without_runs()
    form = read_kernel(kernel, settings, inputs)
    problem = pose(settings, runs, inputs, form)
    with blas_for(len(runs)):
        if learns and settings.kernel is None:
            problem, kernel = choose_default(problem, kernel)
        elif learns and settings.optimizer is not None and len(kernel.theta):
            kernel = _maximise_likelihood(problem, kernel, form)
        emulator = Emulator(problem.aligned(read_kernel(kernel, settings, inputs)), kernel)
        _review(emulator, 0, 0.0)
    return emulator


def add_runs(emulator: Emulator, more: Runs) -> Emulator:
    """Condition on further runs by extending the Cholesky factors."""
    before = emulator.problem
    check_limit("max_runs", before.settings.max_runs, len(before.runs) + len(more), "runs")
    problem = extend(before, emulator.form, more)
    known = emulator.factorisations if len(problem.parts) == len(before.parts) else None
    with blas_for(len(problem.runs)):
        grown = Emulator(problem, emulator.kernel, known)
        _review(grown, len(before.runs), emulator.jitter)
    return grown


def without_runs(
    settings: Settings, inputs: Inputs, kernel: Kernel, n_outputs: int | None = None
) -> Emulator:
    """Return the emulator that knows the boundaries alone."""
    k = n_outputs or settings.n_targets or count_outputs(settings.boundaries, inputs)
    place(settings, inputs, k)
    none = np.empty(0)
    runs = Runs(np.empty((0, inputs.columns.count)), np.empty((0, k)), none, none, k == 1)
    return Emulator(pose(settings, runs, inputs, read_kernel(kernel, settings, inputs)), kernel)


@dataclass(frozen=True)
class _NegativeLikelihood:
    likelihood: Likelihood

    def __call__(self, theta: Array, eval_gradient: bool = True) -> Any:
        evidence = self.likelihood(np.asarray(theta, dtype=np.float64), eval_gradient)
        return (-evidence.value, -evidence.gradient) if eval_gradient else -evidence.value


def likelihood_of(problem: Problem, form: Form, jittered: bool) -> Likelihood:
    """Return the likelihood. Without boundaries it is scikit-learn's, singular or not."""
    settings = problem.settings
    own = bool(settings.boundaries) or settings.kernel is None or jittered
    return Likelihood(problem, form, rescue=own and settings.allows_jitter)


def _maximise_likelihood(problem: Problem, kernel: Kernel, form: Form) -> Kernel:
    settings, bounds = problem.settings, kernel.bounds
    if settings.n_restarts_optimizer and not np.isfinite(bounds).all():
        raise ValueError(
            "Multiple optimizer restarts (n_restarts_optimizer>0) requires that all bounds "
            "are finite."
        )
    rng = random_source(settings.random_state)
    starts = [kernel.theta] + [rng.uniform(*bounds.T) for _ in range(settings.n_restarts_optimizer)]
    for jittered in (False, True):
        loss = _NegativeLikelihood(likelihood_of(problem, form, jittered))
        best = minimise(loss, starts, bounds, settings, len(problem.runs))
        # From singular starts the search cannot move at all, unless it may use jitter.
        if np.isfinite(best.value):
            break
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


def _review(emulator: Emulator, first: int, known_jitter: float) -> None:
    """Warn of whatever is amiss with the runs from ``first`` on."""
    if emulator.jitter > known_jitter:
        warn(
            f"The covariance of the runs is numerically singular, so a jitter of "
            f"{emulator.jitter:g} times its diagonal was added; see jitter_. A larger alpha, a "
            "shorter correlation length or a Matérn correlation would avoid that."
        )
    if any(posterior.covariance.singular for posterior in emulator.posteriors):
        warn(
            "Parallel boundaries are too close for this correlation length to tell apart, so "
            "the update between them is only approximate. Drop some, or use a shorter length "
            "or a Matérn correlation."
        )
    check_repeats(emulator, first)
    if emulator.problem.settings.check_conflicts:
        check_boundary_runs(emulator, first)
