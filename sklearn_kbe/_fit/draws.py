"""Drawing hyperparameters from their posterior, by Hamiltonian Monte Carlo."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._base.blas import blas_for
from .._base.typing import Array
from .._model.emulator import Emulator
from .._model.mixture import Mixture
from .._parallel.progress import on_workers
from .optimise import Objective
from .results import Fit

_LEAPFROG_STEPS = 6
# A path whose energy is wrong by this much has diverged.
_DIVERGED = 50.0
# The step over which the gradient is differenced for the curvature.
_DIFFERENCE = 1e-3


def with_draws(
    fit: Fit, count: int, rng: np.random.RandomState, n_jobs: int | None
) -> list[Mixture]:
    """Add draws to a fit's mixtures, shared among its modes by their weights."""
    weights = [mode.weight for mode in fit.modes]
    # Rounding the running total makes the counts add up.
    counts = np.diff(np.round(count * np.cumsum([0, *weights]))).astype(int)
    seeds = rng.randint(2**31, size=len(fit.modes))
    calls = []
    for mode, own_count, seed in zip(fit.modes, counts, seeds, strict=True):
        calls.append(partial(_chain, mode.objective, mode.z, own_count, seed))
    chains = on_workers("Drawing hyperparameters", calls, n_jobs)
    draws: list[list[Emulator]] = []  # for each, an emulator for each mixture
    for mode, chain in zip(fit.modes, chains, strict=True):
        draws += map(mode.emulators_at, chain)
    mixtures = []
    for i, best in enumerate(fit.mixtures):
        # The best fit predicts a little better than a draw, so it keeps half of the weight.
        shares = np.append(best.weights / 2, np.full(count, 0.5 / count))
        emulators = [*best.emulators, *(draw[i] for draw in draws)]
        mixtures.append(replace(best, emulators=emulators, weights=shares))
    return mixtures


def _chain(objective: Objective, z: Array, count: int, seed: int) -> list[Array]:
    """Return every second state of a chain."""
    if not count:
        return []
    with blas_for(len(objective.likelihood.sets[0])):
        return hamiltonian_draws(objective, z, 2 * count, seed)[1::2]


def hamiltonian_draws(loss: Objective, z: Array, count: int, seed: int) -> list[Array]:
    """Return a chain that starts at a minimum of minus a log density."""
    rng = np.random.default_rng(seed)
    step = 0.25
    draws = []
    value, gradient = loss(z)
    root = _laplace_root(loss, z, gradient)
    for _ in range(count):
        momentum = rng.normal(size=len(z))
        energy = value + momentum @ momentum / 2
        trial = z
        slope = gradient
        for _ in range(_LEAPFROG_STEPS):
            momentum = momentum - step / 2 * root @ slope
            trial = trial + step * root @ momentum
            height, slope = loss(trial)
            momentum = momentum - step / 2 * root @ slope
            error = height + momentum @ momentum / 2 - energy
            if not error < _DIVERGED:
                break
        chance = np.exp(-max(error, 0)) if error < _DIVERGED else 0.0
        if rng.random() < chance:
            z = trial
            value = height
            gradient = slope
        # The step adapts so that about seven proposals in ten are taken.
        step = min(step * np.exp(0.6 * (chance - 0.7)), 0.5)
        draws.append(z)
    return draws


def _laplace_root(loss: Objective, z: Array, gradient: Array) -> Array:
    """Return the symmetric root of the covariance that the curvature at z implies."""
    rows = np.array([loss(z + step)[1] - gradient for step in _DIFFERENCE * np.eye(len(z))])
    curvatures, axes = np.linalg.eigh((rows + rows.T) / (2 * _DIFFERENCE))
    # The prior alone has curvature one, so anything much flatter is the noise of differencing.
    return axes / np.sqrt(np.maximum(curvatures, 0.7)) @ axes.T
