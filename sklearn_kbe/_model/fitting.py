"""Making models: from runs, from more runs, and from none."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._exceptions import warn
from .._geometry.inputs import Columns, Inputs
from .._geometry.surface import count_outputs
from .._limits import check_limit
from .._threads import blas_for
from .candidates import candidates, domain_of, kernel_without_runs, spread_over
from .conflicts import check_boundary_runs, check_repeats
from .contradiction import check_runs_as_a_whole
from .default import default_mixture, find_modes
from .emulator import Emulator
from .mixture import Mixture
from .posing import extend, informative, place, pose, span_inputs
from .priors import prior_around
from .problem import read_kernel
from .runs import Runs
from .search import Candidate, Mode
from .settings import Settings
from .tuning import likelihood_of, tune

Sampler: TypeAlias = Callable[[Sequence[Mode]], Mixture]


def fit(
    settings: Settings,
    runs: Runs,
    columns: Columns,
    sampler: Sampler | None,
) -> Mixture:
    """Choose the hyperparameters and condition on the runs. An ensemble gives a sampler."""
    inputs = span_inputs(settings, runs, columns)
    surfaces = place(settings, inputs, runs.y.shape[1])
    n_runs = int(informative(surfaces, runs).any(axis=1).sum())
    searches = bool(n_runs) and settings.optimizer is not None
    sampler = sampler if searches else None
    if settings.kernel is None and n_runs:
        kernels = candidates(inputs, surfaces, n_runs)
    elif settings.kernel is None:
        kernels = [kernel_without_runs()]
    elif searches:
        kernels = [spread_over(settings.kernel, inputs, domain_of(inputs, surfaces, n_runs))]
    else:
        kernels = [settings.kernel]
    kernel, form = kernels[0], read_kernel(kernels[0], settings, inputs)
    problem = pose(settings, runs, inputs, form)

    with blas_for(len(runs)):
        if settings.kernel is None and n_runs:
            mixture = (sampler or default_mixture)(find_modes(problem, kernels))
        elif not (searches and form.n_theta):
            mixture = Mixture.of(Emulator(problem, kernel))
        else:
            kernel = tune(problem, kernel, form)
            if sampler is None:
                mixture = Mixture.of(Emulator(problem.aligned(form.at(kernel.theta)), kernel))
            else:
                only = Candidate(kernel, prior_around(kernel), likelihood_of(problem, form, True))
                mixture = sampler([Mode(only, np.zeros(only.size))])
        _review(mixture, 0, 0.0)
    return mixture


def add_runs(mixture: Mixture, more: Runs) -> Mixture:
    """Condition on further runs by extending the Cholesky factors."""
    before = mixture.problem
    check_limit("max_runs", before.settings.max_runs, len(before.runs) + len(more), "runs")
    problem, grown = extend(before, mixture.lead.form, more), []
    same_parts = len(problem.parts) == len(before.parts)
    with blas_for(len(problem.runs)):
        for old in mixture.emulators:
            own = problem.rescaled(old.problem.scales.relative)
            grown.append(Emulator(own, old.kernel, old.factorisations if same_parts else None))
        result = Mixture(grown, mixture.weights)
        _review(result, len(before.runs), mixture.jitter)
    return result


def without_runs(
    settings: Settings, inputs: Inputs, kernel: Kernel, n_outputs: int | None = None
) -> Emulator:
    """Return the emulator that knows the boundaries alone."""
    k = n_outputs or settings.n_targets or count_outputs(settings.boundaries, inputs)
    place(settings, inputs, k)
    none = np.empty(0)
    runs = Runs(np.empty((0, inputs.columns.count)), np.empty((0, k)), none, none, k == 1)
    return Emulator(pose(settings, runs, inputs, read_kernel(kernel, settings, inputs)), kernel)


def _review(mixture: Mixture, first: int, known_jitter: float) -> None:
    """Warn of whatever is amiss with the runs from ``first`` on."""
    emulator = mixture.lead
    if mixture.jitter > known_jitter:
        warn(
            f"The covariance of the runs is numerically singular, so a jitter of "
            f"{mixture.jitter:g} times its diagonal was added; see jitter_. A larger alpha, a "
            "shorter correlation length or a Matérn correlation would avoid that."
        )
    if any(
        posterior.covariance.singular for each in mixture.emulators for posterior in each.posteriors
    ):
        warn(
            "Parallel boundaries are too close for this correlation length to tell apart, so "
            "the update between them is only approximate. Drop some, or use a shorter length "
            "or a Matérn correlation."
        )
    check_repeats(emulator, first)
    if emulator.problem.settings.check_conflicts:
        check_boundary_runs(emulator, first)
        # As runs are added, this is repeated only each time that their number doubles.
        if first.bit_length() < len(emulator.problem.runs).bit_length():
            check_runs_as_a_whole(emulator.problem)
