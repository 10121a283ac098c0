"""The default's search for each member's posterior mode, with a bounded effort."""

from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from scipy.optimize import OptimizeResult

from ..._base.arguments import random_source
from ..._base.portable import can_pickle
from ..._base.typing import Array
from ..._parallel.progress import on_workers
from ..._update.given_boundaries import symmetrised
from ..optimise import Objective, Optimiser

# A step costs the cube of the runs. Past so many, all but the last steps see one run in four.
_MANY_RUNS = 500
_THINNING = 4
_FINAL_STEPS = 12
# In log density. A point one deviation from the mode along a single axis is 0.5 below it.
_LEAST_GAIN = 0.3


def find_modes(objectives: list[list[Objective]], optimiser: Optimiser) -> list[list[Array]]:
    """Return the modes of each group's objectives, which joblib's workers share."""
    # The restarts are drawn here, so that they do not depend on the workers.
    calls = []
    for objective in chain.from_iterable(objectives):
        calls.append(partial(_mode, objective, _starts(objective, optimiser), optimiser))
    n_jobs = optimiser.n_jobs
    if len(calls) < 2 or n_jobs == 1 or effective_n_jobs(n_jobs) == 1 or not can_pickle(calls[0]):
        n_jobs = 1
    modes = iter(on_workers("Fitting the committee", calls, n_jobs))
    return [[next(modes) for _ in own] for own in objectives]


def _starts(objective: Objective, optimiser: Optimiser) -> list[Array]:
    """Return the priors' centre, and any restarts that are drawn from them."""
    size = len(objective.centre)
    restarts = random_source(optimiser.random_state).normal(size=(optimiser.n_restarts, size))
    return [np.zeros(size), *restarts]


def _mode(objective: Objective, starts: list[Array], optimiser: Optimiser) -> Array:
    """Return the coordinates of the best minimum that a bounded search finds."""
    size = len(objective.centre)
    # Further steps than these gain likelihood but little accuracy.
    options: dict[str, Any] = {"maxiter": max(32, 20 + size // 2)}
    # The posterior is narrower than the prior, and a step of the prior's width would overshoot.
    options["hess_inv0"] = np.eye(size) / 10
    n_runs = min(map(len, objective.likelihood.sets))
    if n_runs > max(_MANY_RUNS, 10 * size) and optimiser.method == "fmin_l_bfgs_b":
        rough = replace(objective, likelihood=objective.likelihood.thinned(_THINNING))
        first = _search(rough, starts, optimiser, options)
        # The curvature grows with the runs. scipy insists on a positive definite inverse.
        variances, axes = np.linalg.eigh(first.hess_inv / _THINNING)
        covariance = symmetrised(axes * variances.clip(1e-8) @ axes.T)
        starts = [first.x]
        options = {"maxiter": _FINAL_STEPS, "hess_inv0": covariance}
    return _search(objective, starts, optimiser, options).x


def _search(
    objective: Objective, starts: list[Array], optimiser: Optimiser, options: dict[str, Any]
) -> OptimizeResult:
    size = len(objective.centre)
    bounds = np.tile([-9.0, 9.0], (size, 1))
    # A slope of a quarter is a small part of even the prior's own width.
    search = {"method": "BFGS", "options": {"gtol": 0.25} | options}
    best = optimiser.minimise(objective, starts, bounds, search, _LEAST_GAIN)
    if not np.isfinite(best.fun):
        # Without jitter, long lengths are singular, and the search cannot leave them.
        best = optimiser.minimise(objective, [np.full(size, -2.0)], bounds, search, _LEAST_GAIN)
    return best
