"""How far the default's members take the runs' slopes to be off."""

from dataclasses import replace

import numpy as np

from ..._known.projections import Prior
from ..._model.training import TrainingSet
from ..._update import cholesky
from ..likelihood import Likelihood

# The noise variances that are tried, over the prior's variance.
_NOISES = np.exp(np.arange(-21, 6, 1.5))
# The log Bayes factor that shows the slopes to be inexact.
_DECISIVE = 5.0


def with_slope_noise(likelihood: Likelihood, prior: Prior, training: TrainingSet) -> TrainingSet:
    """Return a set with the likeliest noise in its slopes, or with none unless that is decisive.

    The search has learned one too, but from some of the slopes, and of one output.
    """
    if not training.n_slopes:
        return training
    training = replace(training, slope_noise=0.0)
    distinct = likelihood.without_repeats(training)
    exact = likelihood.condition(prior, distinct)
    matrix = exact.factor @ exact.factor.T
    shape = np.diag(np.append(np.zeros(len(distinct)), distinct.slope_sizes(distinct.scaled)))

    scores = []
    for noise in [0.0, *_NOISES]:
        known = cholesky.factorise(matrix + noise * shape, rescue=True)
        given_runs = distinct.condition(prior, distinct.scaled, known=known, sites=exact.sites)
        variances, _ = likelihood.best_variances(distinct, given_runs)
        scores.append(given_runs.log_likelihood(variances) / len(variances))
        if scores[-1] < max(scores) - _DECISIVE:
            break
    if max(scores) < scores[0] + _DECISIVE:
        return training
    return replace(training, slope_noise=_NOISES[np.argmax(scores) - 1])
