"""How much each member of the default's committee counts.

With few runs, the evidence and the left-out errors mostly reward overfitting. So a member's weight
is inverse to a guess at its mean square error across the box, and the evidence decides only where
it is overwhelming:

    error  = its mean variance + (half its distance from the nearest other member)²
    weight ∝ exp((log likelihood - number of hyperparameters) / 100 - 10 × excess) / error

All is on the output's own scale. The excess is how far its square distance from the members' median
passes a quarter of the runs' variance. It could then err more than the runs' plain mean would.
"""

import numpy as np
from scipy.special import softmax

from ..._base.division import divided
from ..._base.typing import Array
from ..._data.limits import Limits
from ..._model.emulator import Batch, Emulator
from .members import has_spare_runs

# The difference in log evidence that is worth a factor of e in weight.
_TEMPERATURE = 100.0
_LEAST_WEIGHT = 0.02
_HARMLESS = 0.25
_PER_EXCESS = 10.0


def weigh(members: list[list[Emulator]], n_hyperparameters: list[int], test_points: Batch) -> Array:
    """Return the members' weights, given each one's emulators of a group of outputs.

    ``test_points`` keeps the boundaries' values for other groups to use.
    """
    smallest = min((each.training for each in members[0]), key=len)
    if not has_spare_runs(smallest):
        return np.full(len(members), 1 / len(members))
    sets = [each.training for each in members[0]]
    try:
        moments = [_at_test_points(emulators, test_points) for emulators in members]
    except ValueError:
        # The users' functions do not hold everywhere in the box, so only the runs can serve.
        moments = [np.array(emulators[0].leave_one_out(False)) for emulators in members]
        sets = sets[:1]
    means, variances = np.swapaxes(moments, 0, 1)
    if limits := Limits.joined([each.limits for each in sets]):
        means, std = limits.moments(means, np.sqrt(variances))
        variances = std**2
    n_outputs = sum(len(each.outputs) for each in members[0])
    likelihoods = np.array([total_log_likelihood(emulators) for emulators in members])
    spread = np.concatenate([each.truth.std(axis=0) for each in sets])
    return weights_from(means, variances, likelihoods / n_outputs - n_hyperparameters, spread)


def weights_from(means: Array, variances: Array, log_evidence: Array, spread: Array) -> Array:
    """Return the weights, from the members' moments (members, points, k) and log evidence.

    ``spread`` (k,) is the runs' standard deviation.
    """
    unit = np.abs(means).max(axis=(0, 1)) + 1e-150  # (k,)
    gaps = (means[:, None] - means) / unit
    square_distances = (gaps**2).mean(axis=2)  # (members, members, k)
    # The least is each member's distance from itself.
    nearest = np.sort(square_distances, axis=1)[:, 1]
    # The floor gives members that are exact to round-off the same error.
    errors = variances.mean(axis=1) / unit**2 + nearest / 4 + 1e-24  # (members, k)
    # Two members may go wild together, so here each is measured from the middle one.
    straying = ((means - np.median(means, axis=0)) ** 2).mean(axis=1)
    excess = np.maximum(divided(straying, spread**2) - _HARMLESS, 0)
    penalties = (np.log(errors) + _PER_EXCESS * excess).mean(axis=1)
    weights = softmax(log_evidence / _TEMPERATURE - penalties)
    # Subtracting keeps the prediction continuous in the data as a member drops out.
    weights = np.maximum(weights - _LEAST_WEIGHT, 0)
    return weights / weights.sum()


def total_log_likelihood(emulators: list[Emulator] | tuple[Emulator, ...]) -> float:
    """Return one member's log likelihood, from its emulators of different outputs."""
    return sum(each.log_likelihood() for each in emulators)


def _at_test_points(emulators: list[Emulator], test_points: Batch) -> Array:
    """Return a member's mean and variance, (2, points, k).

    The points' inputs are independent, and each is spread as the runs' are.
    """
    moments = []
    for emulator in emulators:
        training = emulator.training
        projections = training.projections
        if projections.key not in test_points:
            # Fewer, where each needs very many boundary values.
            count = np.clip(20_000 // len(projections.layout.nodes), 10, 200)
            quantiles = np.quantile(training.X, np.linspace(0, 1, count), axis=0)
            for i in training.problem.inputs.categories:
                quantiles[:, i] = np.resize(np.unique(training.X[:, i]), count)
            X = np.random.default_rng(0).permuted(quantiles, axis=0)
            test_points[projections.key] = training.problem.values_at(projections, X)
        moments.append(np.array(emulator.moments(emulator.view(test_points))))
    return np.concatenate(moments, axis=2)
