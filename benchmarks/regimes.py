"""Five kinds of design on which error bars must hold, and the figures that judge them."""

from itertools import product

import numpy as np
from scipy.stats import norm

REGIMES = ["few", "usual", "beyond", "grid", "many"]
SEEDS = range(7)
# A grid of three levels has 243 runs in five inputs.
LARGEST_GRID = 5


def applies(regime, problem):
    return regime != "grid" or len(problem.cube) <= LARGEST_GRID


def design(regime, problem, seed):
    """Return the runs, in the unit cube."""
    d = len(problem.cube)
    if regime == "few":
        return problem.latin(seed, 2 * d + 2)
    if regime == "usual":
        return problem.latin(seed)
    if regime == "beyond":
        return 0.125 + 0.75 * problem.latin(seed)
    if regime == "many":
        return problem.latin(seed, 250)
    # The first grid reaches the faces, and the last has the centres of three equal cells.
    inset = seed % len(SEEDS) / SEEDS[-1] / 6
    return np.array(list(product([inset, 0.5, 1 - inset], repeat=d)))


def figures(mean, std, truth):
    """Return how well some normal predictions hold. The score is Gneiting and Raftery's."""
    errors = np.abs(mean - truth)
    half_width = norm.ppf(0.975) * std
    misses = np.maximum(errors - half_width, 0)
    return {
        "inside": np.mean(errors <= half_width),
        "beyond three": np.mean(errors > 3 * std),
        "beyond ten": np.mean(errors > 10 * std),
        "score": np.mean(2 * half_width + 40 * misses) / truth.std(),
        "rmse": np.sqrt(np.mean(errors**2)) / truth.std(),
    }
