"""Error bars on five kinds of design. Name sections to run only those."""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from fields import HELD_OUT, TUNING
from joblib import Parallel, delayed
from measuring import print_table
from problems import load
from scipy.stats import gmean, norm
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from sklearn_kbe.diagnostics import validate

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


def trial(name, regime, seed):
    """Return the default's figures on one design, and the score of a tuned stock regressor."""
    warnings.simplefilter("ignore")
    problem = load(name)
    U = design(regime, problem, seed)
    y = problem.run(U)
    Q, truth = problem.held_out
    model = problem.estimator().fit(problem.raw(U), y)
    ours = figures(*model.predict(problem.raw(Q), return_std=True), truth)
    kernel = ConstantKernel() * Matern(np.full(U.shape[1], 0.5), (1e-2, 1e3), nu=2.5)
    stock = GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True).fit(U, y)
    peer = figures(*stock.predict(Q, return_std=True), truth)
    return ours | {"peer inside": peer["inside"], "peer score": peer["score"]}


def report_trial(name, regime, seed):
    """Return the report's RMSE over the true one, and whether it says that the runs cannot tell."""
    warnings.simplefilter("ignore")
    problem = load(name)
    U = design(regime, problem, seed)
    Q, truth = problem.held_out
    model = problem.estimator().fit(problem.raw(U), problem.run(U))
    true_rmse = np.sqrt(np.mean((model.predict(problem.raw(Q)) - truth) ** 2))
    report = validate(model, gains=False)
    ratios = {"ratio": report.rmse / true_rmse, "with bounds": report.rmse / true_rmse}
    if regime == "beyond":
        ratios["with bounds"] = validate(model, gains=False, bounds=problem.bounds).rmse / true_rmse
    return ratios | {"cannot tell": "cannot tell" in " ".join(report.findings)}


def by_regime(work, names, seeds=SEEDS):
    """Yield each regime with a table that has a row for each simulator and design."""
    for regime in REGIMES:
        cases = [(name, seed) for name in names if applies(regime, load(name)) for seed in seeds]
        found = Parallel(-1)(delayed(work)(name, regime, seed) for name, seed in cases)
        yield regime, pd.DataFrame(found, [name for name, _ in cases])


def coverage(names, title):
    def row(regime, table):
        mean = table.mean()
        scores = table.groupby(level=0).mean()
        return [
            regime,
            f"{mean['inside']:.1%}",
            f"{mean['beyond three']:.1%}",
            f"{mean['beyond ten']:.2%}",
            f"{table['inside'].quantile(0.1):.0%}",
            f"{gmean(scores['score']):.3g}",
            f"{mean['peer inside']:.0%}",
            f"{gmean(scores['score'] / scores['peer score']):.2f}",
        ]

    header = ["regime", "inside 95%", "beyond three", "beyond ten", "unlucky design", "score"]
    header += ["the peer's inside 95%", "score over the peer's"]
    print_table(title, header, (row(*each) for each in by_regime(trial, names)))


def report():
    def row(regime, table):
        is_near = table[["ratio", "with bounds"]].map(lambda ratio: 1 / 3 <= ratio <= 3)
        return [
            regime,
            f"{table['ratio'].median():.2f}",
            f"{is_near['ratio'].mean():.0%}",
            f"{is_near['with bounds'].mean():.0%}",
            f"{table['cannot tell'].mean():.0%}",
        ]

    header = ["regime", "median ratio", "within 3 times", "given bounds", "says it cannot tell"]
    rows = (row(*each) for each in by_regime(report_trial, HELD_OUT, SEEDS[::3]))
    print_table("The report's RMSE over the true one", header, rows)


SECTIONS = {
    "held-out": lambda: coverage(HELD_OUT, "Simulators that no choice was made on"),
    "tuning": lambda: coverage(TUNING, "Simulators that the error bars were chosen on"),
    "report": report,
}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
