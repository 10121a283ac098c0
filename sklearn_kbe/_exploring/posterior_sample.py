"""A sample of a posterior, from the steps by which a region closes in on its highest likelihood.

Each step's points are uniform over a known share of the prior. So those that the next step leaves
behind are a weighted sample of that layer of the posterior (Skilling, 2006). The moves between a
region's separate pieces give each mode its share.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import softmax

from .._base.typing import Array
from .region import Region

# It has converged once the weights are as good as so many equal ones, and the innermost points
# either hold little of the posterior, or are so alike that they stand for all that is inside.
_EFFECTIVE = 1000
_LITTLE = 0.03
_ALIKE = 0.4
# All the steps are pooled, so each needs fewer points than a match has, and moves them less.
_POINTS = 1000
_MEMORY = 0.5


def posterior_sample(
    log_likelihood: Callable[[Array], Array], prior: Region, n: int, rng: np.random.RandomState
) -> tuple[Array, bool]:
    """Return n points of the unit cube, (n, d), and whether the sampler has converged.

    The function gets such points, and gives minus infinity outside the ``prior``.
    """

    def score(unit: Array, _: float) -> Array:
        return -log_likelihood(unit)

    points: list[Array] = []
    log_weights: list[Array] = []
    scores = np.empty(0)
    has_converged = False
    for region in prior.steps(score, -np.inf, rng, n=_POINTS, memory=_MEMORY):
        if points:
            # What is inside this region, its own points now stand for.
            log_weights[-1][scores <= region.threshold] = -np.inf
        scores = region.scores
        points.append(region.points)
        log_weights.append(np.log(region.share / len(scores)) - scores)
        if np.isinf(scores).all():
            break
        weights = softmax(np.concatenate(log_weights))
        is_settled = weights[-len(scores) :].sum() < _LITTLE
        is_settled |= _effective(softmax(-scores)) > _ALIKE * len(scores)
        if has_converged := is_settled and _effective(weights) >= _EFFECTIVE:
            break

    unit = np.vstack(points)
    logs = np.concatenate(log_weights)
    # Systematic resampling repeats no point more often than it must.
    marks = (rng.random_sample() + np.arange(n)) / n
    totals = softmax(np.maximum(logs, -1e300)).cumsum()
    rows = totals.searchsorted(marks * totals[-1])
    return unit[rng.permutation(rows)], bool(has_converged)


def _effective(weights: Array) -> float:
    """Return the number of equal weights that some which sum to one are worth."""
    return float(1 / (weights @ weights))
