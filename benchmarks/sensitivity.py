"""Sobol indices of the Ishigami function, beside the exact ones."""

import numpy as np
from joblib import Parallel, delayed
from measuring import print_table

from sklearn_kbe import KnownBoundaryGPRegressor
from sklearn_kbe.analysis import sobol_indices
from sklearn_kbe.design import MaximinLatinHypercube

BOUNDS = [(-np.pi, np.pi)] * 3
DESIGNS = {60: 30, 200: 10}
# The variances due to the first input, the second, and the first with the third.
PARTS = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 7**2 / 8, 0.1**2 * np.pi**8 * 8 / 225])
EXACT = np.array([[[1, 0, 0], [0, 1, 0], [0, 0, 0]], [[1, 0, 1], [0, 1, 0], [0, 0, 1]]]) @ PARTS
EXACT /= PARTS.sum()


def ishigami(X):
    return np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2


def measure(n_runs, seed):
    """Return the six indices' errors, whether their intervals hold, and those intervals' widths."""
    X = MaximinLatinHypercube(BOUNDS, random_state=100 + seed).sample(n_runs)
    found = sobol_indices(KnownBoundaryGPRegressor().fit(X, ishigami(X)), BOUNDS, random_state=seed)
    low, high = np.moveaxis([found.first_order_interval, found.total_order_interval], 2, 0)
    errors = np.abs([found.first_order, found.total_order] - EXACT)
    return errors, (low <= EXACT) & (high >= EXACT), high - low


def row(n_runs, count):
    results = Parallel(-1)(delayed(measure)(n_runs, seed) for seed in range(count))
    errors, held, widths = np.swapaxes(results, 0, 1)
    each = ", ".join(f"{share:.0%}" for share in held.mean(axis=0).ravel())
    return [
        n_runs,
        count,
        f"{errors.max():.3f}",
        f"{widths.mean():.3f}",
        f"{held.mean():.0%}",
        each,
    ]


if __name__ == "__main__":
    header = ["runs", "designs", "worst error", "mean width", "held", "held, by index"]
    print_table("Ishigami", header, [row(*each) for each in DESIGNS.items()])
