"""A plain process that knows only the runs' values, and so can judge all else that is claimed."""

from dataclasses import replace

import numpy as np

from ..._data.limits import Limits
from ..._known.placed import domain_of
from ..._known.problem import Problem
from ..._model.emulator import Emulator
from ..._model.training import TrainingSet
from ..._update.blend import BlendPrior
from ..._update.correlations import Stationary
from ..default.candidate import Candidate
from ..default.members import PLAIN, parts_of
from ..default.modes import find_modes
from ..default.priors import blend_prior
from ..optimise import Optimiser

# With so many runs it is still quick beside the fit that it judges.
MOST_RUNS = 80


def fit_plain(training: TrainingSet) -> Emulator:
    """Fit a stationary process with a nugget to one output's runs, as if it had no boundaries."""
    old = training.problem
    inputs = old.inputs
    domain = domain_of(inputs, placed=[], n_runs=len(training))
    assert isinstance(PLAIN.correlation, Stationary)
    neutral = BlendPrior.neutral(PLAIN.correlation, domain, inputs.extent)
    limits = Limits.none(old.n_outputs)
    problem = Problem.of(inputs, [], old.labels, "constant", old.transformer, limits)
    problem = problem.with_terms(neutral.active, training.X)
    projections = training.projections.without_boundaries(tuple(training.outputs), neutral)

    runs = training.runs.pooled
    values = problem.values_at(projections, training.X, runs.filled[training.rows])
    # The nugget is to explain all the noise.
    runs = replace(runs, noise=np.broadcast_to(0.0, runs.noise.shape), alpha=np.zeros(len(runs)))
    scale = problem.scale_for(values, normalise=True)
    training = TrainingSet(
        problem,
        runs,
        training.rows,
        values,
        scale,
        is_default=True,
        is_own=np.ones(1, dtype=bool),
    )

    parts = parts_of(PLAIN, training)
    prior = blend_prior(PLAIN.correlation, parts, training, domain, inputs.extent)
    candidate = Candidate.of(prior, None, parts, training, typical=training.outputs[0])
    ((z,),) = find_modes([[candidate.objective]], Optimiser("fmin_l_bfgs_b"))
    return candidate.emulators(z, [training.outputs])[0]
