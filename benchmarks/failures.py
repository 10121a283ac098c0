"""Campaigns on simulators that fail, in a region of their box or at random."""

import warnings
from functools import partial
from unittest.mock import patch

import numpy as np
from joblib import Parallel, delayed
from measuring import print_table
from problems import load
from scipy.stats import gmean

from sklearn_kbe import emulate
from sklearn_kbe._data.failures import Failures

# Where in the unit cube each simulator is made to fail. Choices were made on the first four.
REGIONS = {
    "cooling": lambda U: U[:, 0] + U[:, 2] > 1.2,
    "gene": lambda U: U[:, 1] * U[:, 2] / (0.3 + U[:, 4]) > 0.4,
    "river": lambda U: np.hypot(U[:, 1] - 0.7, U[:, 3] - 0.6) < 0.33,
    "orbit": lambda U: U[:, 0] > 0.55,
    "wing": lambda U: U[:, 1] - U[:, 2] > 0.15,
    "soil": lambda U: (U[:, 1] < 0.15) | (U[:, 3] > 0.8),
    "universe": lambda U: U.sum(axis=1) > 2.2,
    "magnet": lambda U: (U[:, 0] > 0.4) & (U[:, 1] < 0.5),
}
AT_RANDOM = 0.15
PER_INPUT = 6
SEEDS = range(5)


def trial(name, seed, is_random, learns):
    """Return the share of the later runs that fail, and the RMSE where the simulator works."""
    warnings.simplefilter("ignore")
    problem = load(name)

    def fails(U):
        # Far digits stand in for chance, so that both campaigns meet the same simulator.
        return (1e5 * U.sum(axis=1)) % 1 < AT_RANDOM if is_random else REGIONS[name](U)

    asked = []

    def simulator(U):
        asked.extend(fails(U))
        return np.where(fails(U), np.nan, problem.run(U))

    n = PER_INPUT * len(problem.cube)
    study = partial(
        emulate, simulator, problem.cube, problem.unit_boundaries, n, batches=[n // 3] * 3
    )
    if learns:
        model = study(random_state=seed)
    else:
        # Without the classifier, runs avoid only the points that failed.
        with patch.object(Failures, "of", return_value=None):
            model = study(random_state=seed)
    U, truth = problem.held_out
    works = ~fails(U)
    return np.mean(asked[n:]), np.sqrt(np.mean((model.predict(U[works]) - truth[works]) ** 2))


def table(is_random):
    calls = (
        delayed(trial)(name, seed, is_random, learns)
        for name in REGIONS
        for seed in SEEDS
        for learns in (False, True)
    )
    found = np.reshape(Parallel(-1)(calls), (len(REGIONS), len(SEEDS), 2, 2))
    rows = []
    for name, own in zip(REGIONS, found, strict=True):
        share = AT_RANDOM if is_random else REGIONS[name](load(name).held_out[0]).mean()
        without, with_it = own[:, :, 0].mean(axis=0)
        ratio = gmean(own[:, 1, 1] / own[:, 0, 1])
        rows.append([name, f"{share:.0%}", f"{without:.0%}", f"{with_it:.0%}", f"{ratio:.2f}"])
    header = ["", "fails", "later runs fail: without", "with the classifier", "RMSE with / without"]
    print_table(f"Failures {'at random' if is_random else 'in a region'}", header, rows)


if __name__ == "__main__":
    table(is_random=False)
    table(is_random=True)
