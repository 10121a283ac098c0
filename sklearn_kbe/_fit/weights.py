"""How much each member of the default's committee counts."""

import numpy as np
from scipy.special import softmax

from .._emulator import Batch, Emulator
from .._typing import Array

# The lead in log evidence that is worth a factor of e in weight.
_TEMPERATURE = 100.0
_LEAST_WEIGHT = 0.02


def weigh(members: list[list[Emulator]], sizes: list[int], probes: Batch) -> Array:
    """Return the members' weights, given each one's emulators and number of hyperparameters.

    With few runs, the evidence and the left-out errors mostly reward overfitting. So the weights
    are inverse to a guess at each member's mean square error across the box: its own variance,
    and half of its distance from the nearest other member, squared. The evidence decides only
    where it is overwhelming. ``probes`` keeps the boundaries' values for other outputs to use.
    """
    support = min((each.support for each in members[0]), key=len)
    if len(support) <= len(support.knowledge.terms) + 1:
        return np.full(len(members), 1 / len(members))
    try:
        moments = [[_at_probes(emulator, probes) for emulator in each] for each in members]
    except ValueError:
        # The users' functions do not hold everywhere in the box, so only the runs can serve.
        moments = [[each[0].leave_one_out(False)] for each in members]
    stacked = [np.concatenate([np.array(pair) for pair in each], axis=2) for each in moments]
    means, variances = np.swapaxes(stacked, 0, 1)  # (members, points, k)
    size = np.abs(means).max(axis=(0, 1)) + 1e-150
    apart = (((means[:, None] - means) / size) ** 2).mean(axis=2)  # (members, members, k)
    nearest = np.sort(apart, axis=1)[:, 1]
    # The floor gives members that are exact to round-off the same error.
    errors = variances.mean(axis=1) / size**2 + nearest / 4 + 1e-24
    evidence = np.array([sum(e.log_likelihood() for e in each) for each in members])
    evidence /= sum(len(each.outputs) for each in members[0])
    weights = softmax((evidence - sizes) / _TEMPERATURE - np.log(errors).mean(axis=1))
    # Subtracting keeps the prediction continuous in the data as a member drops out.
    weights = np.maximum(weights - _LEAST_WEIGHT, 0)
    return weights / weights.sum()


def _at_probes(emulator: Emulator, probes: Batch) -> tuple[Array, Array | None]:
    """Predict at points whose inputs are independent, and each spread as the runs' are."""
    support = emulator.support
    projections = support.projections
    if projections.key not in probes:
        # Fewer, where each needs very many boundary values.
        count = np.clip(20_000 // len(projections.layout.nodes), 10, 200)
        quantiles = np.quantile(support.values.X, np.linspace(0, 1, count), axis=0)
        X = np.random.default_rng(0).permuted(quantiles, axis=0)
        probes[projections.key] = support.knowledge.values_at(projections, X)
    return emulator.moments(probes, True)
