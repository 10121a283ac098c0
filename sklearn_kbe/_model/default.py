"""The kernel that is chosen from the data where the user gives none."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Kernel

from .._geometry.inputs import Inputs
from .._geometry.oblique import Rotation
from .._geometry.surface import Surface
from .._parameters import random_source
from .._typing import Array
from ..kernels import GaussianCorrelation
from ..kernels._reading import read_product
from .objective import Likelihood
from .optimiser import minimise
from .problem import Problem, read_kernel

_LENGTH_DEVIATION = 1.5
_VARIANCE_DEVIATION = 5.0
_RANGE = 1e3


def kernel_without_runs() -> Kernel:
    """Return the kernel for when there is nothing to learn from: scikit-learn's own."""
    return ConstantKernel(1.0, "fixed") * RBF(1.0, "fixed")


def starting_kernel(inputs: Inputs, surfaces: list[Surface]) -> Kernel:
    """Return a Gaussian correlation whose lengths suit the box and the boundaries."""
    return gaussian_for(inputs.extent * np.sqrt(inputs.columns.count) / 2, inputs, surfaces)


def gaussian_for(lengths: Array, inputs: Inputs, surfaces: list[Surface]) -> Kernel:
    """Return a Gaussian correlation with these lengths, if the boundaries allow them."""
    kernel = GaussianCorrelation(lengths, np.outer(lengths, [1 / _RANGE, _RANGE]))
    if any(surface.normal is not None for surface in surfaces):
        try:
            Rotation(surfaces, inputs, read_product(kernel, inputs))
        except ValueError:
            # Perpendicular families stay perpendicular only under one common length.
            length = float(np.exp(np.log(lengths).mean()))
            return GaussianCorrelation(length, (length / _RANGE, length * _RANGE))
    return kernel


@dataclass(frozen=True)
class PosteriorLoss:
    """Minus the log of the likelihood times a normal prior on ``theta``."""

    likelihood: Likelihood
    centre: Array
    deviations: Array

    def __call__(self, theta: Array, eval_gradient: bool = True) -> Any:
        evidence, z = self.likelihood(theta, eval_gradient), (theta - self.centre) / self.deviations
        value = 0.5 * z @ z - evidence.value
        return (value, z / self.deviations - evidence.gradient) if eval_gradient else value


def choose_default(problem: Problem, start: Kernel) -> tuple[Problem, Kernel]:
    """Fit the default kernel, and give each output a variance of its own."""
    settings, noisy = problem.settings, problem.runs.noise.any()
    problem = problem.rescaled(_sizes(problem) / problem.scales.spread)
    kernel = ConstantKernel(1.0, (1e-12, 1e12)) * start if noisy else start
    form = read_kernel(kernel, settings, problem.inputs)
    likelihood = Likelihood(problem, form, rescue=settings.allows_jitter, profile=not noisy)
    deviations = np.full(len(kernel.theta), _LENGTH_DEVIATION)
    deviations[: int(noisy)] = _VARIANCE_DEVIATION
    theta = kernel.theta
    if settings.optimizer is not None:
        rng, loss = (
            random_source(settings.random_state),
            PosteriorLoss(likelihood, theta, deviations),
        )
        draws = rng.normal(theta, deviations, (settings.n_restarts_optimizer, len(theta)))
        starts = np.clip([theta, theta - 1, *draws], *kernel.bounds.T)
        theta = minimise(loss, starts, kernel.bounds, settings, len(problem.runs)).theta
    kernel = kernel.clone_with_theta(theta)
    variances = likelihood(theta).variances * (kernel.k1.constant_value if noisy else 1)
    relative = problem.scales.relative * np.sqrt(variances)
    variance = float(relative[0] ** 2)
    constant = ConstantKernel(variance, (variance * 1e-6, variance * 1e6))
    return problem.rescaled(relative / relative[0]), constant * (kernel.k2 if noisy else kernel)


def _sizes(problem: Problem) -> Array:
    """Return how much each output varies, over the runs and their projections."""
    sizes = np.ones(problem.runs.y.shape[1])
    for part in problem.parts:
        for column, output in enumerate(part.outputs if len(part.support) else ()):
            values, level = part.table[:, :, column], abs(problem.mean.level[output])
            size = float(np.sqrt(np.mean(values**2)))
            sizes[output] = size if size > 1e-14 * level else level or 1.0
    return sizes
