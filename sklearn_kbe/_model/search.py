"""Searching for a kernel's most probable hyperparameters under a prior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import ConstantKernel, Kernel

from .._parameters import random_source
from .._typing import Array
from .._update.form import ProductForm
from .._update.warping import Warping
from .emulator import Emulator
from .objective import Likelihood
from .optimiser import Minimum, minimise
from .priors import Prior, default_prior, entry_names
from .problem import Problem, read_kernel

# The search amplifies round-off. Scaled data rounded to this are the same in any units, so
# it takes the same steps. Only the search sees them; the emulators get the exact data.
_GRAIN = 2.0**-32
_PRIOR_REACH = 6.0
_SEARCH = {"maxcor": 30, "ftol": 0.0, "gtol": 0.25, "maxiter": 100, "maxls": 8}


@dataclass(frozen=True)
class Candidate:
    """A kernel with a prior. Calling it gives minus the log posterior, at coordinates z."""

    kernel: Kernel
    prior: Prior
    likelihood: Likelihood

    def __call__(self, z: Array, eval_gradient: bool = True) -> Any:
        theta, slopes = self.prior(z)
        evidence = self.likelihood(theta, eval_gradient)
        value = 0.5 * z @ z - evidence.value
        return (
            (value, z - (slopes * evidence.gradient) @ self.prior.root) if eval_gradient else value
        )

    @property
    def size(self) -> int:
        return len(self.prior.centre)

    def emulator(self, z: Array, inflation: float) -> Emulator:
        """Condition on the runs. The default kernel gives each output a variance of its own."""
        theta, problem = self.prior(z)[0], self.likelihood.problem
        kernel = self.kernel.clone_with_theta(theta)
        if problem.settings.kernel is None:
            variances = self.likelihood(theta).variances * inflation
            if not self.likelihood.profile:
                variances, kernel = variances * kernel.k1.constant_value, kernel.k2
            relative = problem.scales.relative * np.sqrt(variances)
            variance = float(relative[0] ** 2)
            kernel = ConstantKernel(variance, (variance * 1e-6, variance * 1e6)) * kernel
            problem = problem.rescaled(relative / relative[0])
        return Emulator(problem.aligned(self.likelihood.form.at(theta)), kernel)


@dataclass(frozen=True)
class Mode:
    """A candidate at its most probable coordinates.

    ``inflation`` is the factor by which that fit is thought to understate the variance.
    """

    candidate: Candidate
    z: Array
    weight: float = 1.0
    inflation: float = 1.0


def candidate_for(problem: Problem, kernel: Kernel) -> Candidate:
    """Return one of the default's kernels with its prior and its likelihood."""
    # Known noise fixes the units of the variance, which can then not be profiled out.
    settings, noisy = problem.settings, bool(problem.runs.noise.any())
    kernel = ConstantKernel(1.0, (1e-12, 1e12)) * kernel if noisy else kernel
    form = read_kernel(kernel, settings, problem.inputs)
    if isinstance(form, ProductForm) and isinstance(form.embedding, Warping):
        form = replace(form, embedding=replace(form.embedding, grain=_GRAIN))
    likelihood = Likelihood(problem, form, settings.allows_jitter, profile=not noisy, grain=_GRAIN)
    return Candidate(kernel, default_prior(kernel), likelihood)


def descend_in_turn(tried: Sequence[Candidate]) -> list[Minimum]:
    """Start each adaptive candidate from where the earlier ones ended, which saves steps."""
    found: list[Minimum] = []
    reached: dict[str, Array] = {}
    for candidate in tried:
        names, start = entry_names(candidate.kernel), np.zeros(candidate.size)
        for name in set(reached) & set(names):
            start[names == name] = reached[name]
        found.append(_descend(candidate, start))
        if "amplitude" in names:
            reached |= {name: found[-1].theta[names == name] for name in set(names)}
    return found


def _descend(candidate: Candidate, start: Array) -> Minimum:
    problem = candidate.likelihood.problem
    settings, bounds = problem.settings, np.tile([-_PRIOR_REACH, _PRIOR_REACH], (len(start), 1))
    shape = (settings.n_restarts_optimizer, len(start))
    starts = [start, *random_source(settings.random_state).normal(size=shape)]
    best = minimise(candidate, starts, bounds, settings, len(problem.runs), _SEARCH)
    if np.isfinite(best.value):
        return best
    # Without jitter, long lengths are singular, and the search cannot leave them.
    return minimise(
        candidate, [-2.0 * candidate.prior.tailed], bounds, settings, len(problem.runs), _SEARCH
    )
