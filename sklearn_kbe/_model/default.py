"""The default: several kernels fitted under weak priors, and weighted by how well they do."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax
from sklearn.gaussian_process.kernels import Kernel

from .._typing import Array
from .candidates import RadialKernel
from .mixture import Mixture
from .problem import Problem
from .search import Mode, candidate_for, descend_in_turn

# What a hyperparameter must add to the log posterior to be worth having.
_PRICE = 1.5
# No candidate is the truth, so their evidence is discounted by this factor.
_TEMPERATURE = 5.0
_NEGLIGIBLE = 0.02
# The radial Matérn is the safest where the runs cannot tell, so it starts ahead:
# by this much in many inputs, and by nothing in one, where it is a product like the others.
# Without boundaries the adaptive kernels have less to offer, and its lead is larger.
_HEAD_START, _HEAD_START_ALONE = 10.0, 14.0
_OPTIMISM, _LARGEST_GAIN = 1.4, 3.0


def default_mixture(modes: Sequence[Mode]) -> Mixture:
    """Return the default model: each candidate's best fit."""
    emulators = [mode.candidate.emulator(mode.z, mode.inflation) for mode in modes]
    return Mixture(emulators, np.array([mode.weight for mode in modes]))


def find_modes(problem: Problem, kernels: Sequence[Kernel]) -> list[Mode]:
    """Fit each kernel. Return those that matter, led by the best product kernel."""
    problem = problem.rescaled(_sizes(problem) / problem.scales.spread)
    if problem.settings.optimizer is None:
        only = candidate_for(problem, kernels[0])
        return [Mode(only, np.zeros(only.size))]
    tried, d = [candidate_for(problem, kernel) for kernel in kernels], problem.inputs.columns.count
    found = descend_in_turn(tried)
    values = np.array([minimum.value for minimum in found]).clip(max=1e300)
    sizes = np.array([candidate.size for candidate in tried])
    radial = np.array([isinstance(kernel, RadialKernel) for kernel in kernels])
    head_start = _HEAD_START if problem.settings.boundaries else _HEAD_START_ALONE
    costs = values + _PRICE * sizes - head_start * (1 - 1 / d) * radial
    # Subtracting the threshold keeps the weights continuous in the data.
    weights = np.maximum(softmax(-costs / _TEMPERATURE) - _NEGLIGIBLE, 0)
    n_values = tried[0].likelihood.n_values
    inflations = _inflations(values, sizes, n_values)
    kept = dict.fromkeys([np.where(radial, np.inf, costs).argmin(), *np.flatnonzero(weights)])
    return [Mode(tried[i], found[i].theta, weights[i] / weights.sum(), inflations[i]) for i in kept]


def _inflations(values: Array, sizes: Array, n_values: int) -> Array:
    """Allow for hyperparameters that were chosen to suit these very runs.

    The first factor grows with their number. The second gives back part of the shrinking
    of the error bars that they bought, over the simplest candidates. Both tend to one.
    """
    shares = sizes / n_values
    gains = (values[sizes == sizes.min()].min() - values) / n_values
    return (1 + shares) ** 2 * np.exp(_OPTIMISM * shares * gains.clip(0, _LARGEST_GAIN))


def _sizes(problem: Problem) -> Array:
    """Return how much each output varies, over the runs and their projections."""
    sizes = np.ones(problem.runs.y.shape[1])
    for part in problem.parts:
        for column, output in enumerate(part.outputs if len(part.support) else ()):
            values, level = part.table[:, :, column], abs(problem.mean.level[output])
            size = float(np.sqrt(np.mean(values**2)))
            sizes[output] = size if size > 1e-14 * level else level or 1.0
    return sizes
