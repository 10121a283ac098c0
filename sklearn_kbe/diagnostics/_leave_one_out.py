"""Predicting each run from the others, in closed form."""

from typing import Any

import numpy as np

from .._model.emulator import Emulator
from .._model.prediction import Batch, moments
from .._predictor import squeezed
from .._typing import Array
from .._unwrapping import last_step, predictor_of
from ._errors import Comparison


def leave_one_out(model: Any) -> tuple[Array, Array]:
    """Predict each run from the others, without refitting.

    The kernel and the scaling of y stay as fitted, and a trend is estimated again. Since
    the kernel was chosen with every run in view, the errors are somewhat optimistic.

    Parameters
    ----------
    model : KnownBoundaryGPRegressor or KnownBoundaryEnsemble
        A fitted model. It may end a pipeline, be frozen or be the result of a search.

    Returns
    -------
    mean : ndarray of shape (n_runs,) or (n_runs, n_outputs)
        Each run's prediction.
    std : ndarray shaped like ``mean``
        Its standard deviation as ``predict`` gives it: without ``alpha`` or
        ``noise_variance``.
    """
    comparison = compare_left_out(model, with_noise=False)
    return comparison.mean, comparison.std


def compare_left_out(model: Any, *, with_noise: bool) -> Comparison:
    """Return the runs beside their leave-one-out predictions."""
    mixture = predictor_of(last_step(model)[0], "model")._fitted()
    mean, variance = mixture.blend(_left_out(each, with_noise) for each in mixture.emulators)
    assert variance is not None
    return Comparison(*map(squeezed, (mixture.problem.runs.y, mean, np.sqrt(variance))))


def _left_out(emulator: Emulator, with_noise: bool) -> tuple[Array, Array]:
    problem = emulator.problem
    runs, mean = problem.runs, problem.runs.y.copy()
    variance = np.zeros(mean.shape) + with_noise * runs.noise[:, None]
    if any(len(part.support) < len(runs) for part in problem.parts):
        # A run on a boundary is predicted by the boundary, with or without itself.
        mean = moments(emulator, Batch(problem, runs.X), False, 1)[0]
    for part, data, posterior, factorisation in zip(
        problem.parts,
        problem.observations,
        emulator.posteriors,
        emulator.factorisations,
        strict=True,
    ):
        if not len(part.support):
            continue
        if len(part.support) <= len(problem.mean.terms):
            raise ValueError(
                f"Leaving one out needs more runs than the trend's {len(problem.mean.terms)} "
                f"coefficient(s); got {len(part.support)} off the boundaries."
            )
        errors, spread = posterior.leave_one_out()
        if not with_noise:
            noise = data.noise + data.relative_noise * posterior.runs.scale**2
            jitter = factorisation.jitter * (posterior.covariance.diag(posterior.runs) + noise)
            spread = np.maximum(spread - noise - jitter, 0)
        cells, scale = (part.support[:, None], part.outputs), problem.scales.total[part.outputs]
        mean[cells], variance[cells] = runs.y[cells] - errors * scale, np.outer(spread, scale**2)
    return mean, variance
