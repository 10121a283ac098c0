"""Drawing hyperparameters from their posterior, by Hamiltonian Monte Carlo."""

from collections.abc import Sequence

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from .._threads import blas_for
from .._typing import Array
from .mixture import Mixture
from .search import Candidate, Mode

_LEAPS = 6
_THINNING = 2
_FIRST_STEP, _LARGEST_STEP = 0.25, 0.5
_ACCEPTANCE = 0.7
_DIVERGED = 50.0
_DIFFERENCE = 1e-3
# The prior alone has curvature one, so anything much flatter is the noise of differencing.
_FLATTEST = 0.7
# Draws carry much of the uncertainty that the default has to allow for by a factor.
_INFLATION_POWER = 0.5
# Keeps the weights defined where the only member is a lead that has none.
_TINY = 1e-300


def sample_mixture(
    modes: Sequence[Mode], size: int, rng: np.random.RandomState, n_jobs: int | None
) -> Mixture:
    """Return the modes, then draws that are shared among the modes by their weights."""
    weights = np.array([mode.weight for mode in modes])
    kept = sorted([0, *(1 + np.argsort(-weights[1:]))][: max(size // 2, 1)])
    n_draws = size - len(kept)
    counts = np.diff(np.round(n_draws * np.cumsum([0, *weights]))).astype(int)
    seeds = rng.randint(2**31, size=len(modes))
    chains = Parallel(n_jobs=n_jobs)(map(delayed(_chain), modes, counts, seeds))

    emulators = [modes[i].candidate.emulator(modes[i].z, modes[i].inflation) for i in kept]
    for mode, chain in zip(modes, chains, strict=True):
        emulators += [mode.candidate.emulator(z, mode.inflation**_INFLATION_POWER) for z in chain]
    # Modes predict a little better than draws, so the default's get half of the weight.
    default = emulators[0].problem.settings.kernel is None
    shares = np.append(weights[kept] * (n_draws if default else 1) + _TINY, np.ones(n_draws))
    return Mixture(emulators, shares / shares.sum())


def _chain(mode: Mode, count: int, seed: int) -> list[Array]:
    if not count:
        return []
    with blas_for(len(mode.candidate.likelihood.problem.runs)):
        draws = hamiltonian_draws(mode.candidate, mode.z, count * _THINNING, seed)
    return draws[_THINNING - 1 :: _THINNING]


def hamiltonian_draws(loss: Candidate, z: Array, count: int, seed: int) -> list[Array]:
    """Return a chain that starts at a minimum of minus a log density."""
    rng, step, draws = np.random.default_rng(seed), _FIRST_STEP, []
    value, gradient = loss(z)
    root = _laplace_root(loss, z, gradient)
    for _ in range(count):
        momentum = rng.normal(size=len(z))
        energy, trial, slope = value + momentum @ momentum / 2, z, gradient
        for _ in range(_LEAPS):
            momentum = momentum - step / 2 * root @ slope
            trial = trial + step * root @ momentum
            height, slope = loss(trial)
            momentum = momentum - step / 2 * root @ slope
            error = height + momentum @ momentum / 2 - energy
            if not error < _DIVERGED:
                break
        chance = np.exp(-max(error, 0)) if error < _DIVERGED else 0.0
        if rng.random() < chance:
            z, value, gradient = trial, height, slope
        step = min(step * np.exp(0.6 * (chance - _ACCEPTANCE)), _LARGEST_STEP)
        draws.append(z)
    return draws


def _laplace_root(loss: Candidate, z: Array, gradient: Array) -> Array:
    """Return the symmetric root of the covariance that the curvature at z implies."""
    rows = np.array([loss(z + step)[1] - gradient for step in _DIFFERENCE * np.eye(len(z))])
    curvatures, axes = np.linalg.eigh((rows + rows.T) / (2 * _DIFFERENCE))
    return axes / np.sqrt(np.maximum(curvatures, _FLATTEST)) @ axes.T
