"""Probabilities of failure from ten runs for each input, on the problems of UQTestFuns."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import uqtestfuns
from joblib import Parallel, delayed
from measuring import print_table

from sklearn_kbe import emulate
from sklearn_kbe.analysis import propagate

NAMES = uqtestfuns.list_functions(tag="reliability", tabulate=False)
SEEDS = range(7)
RUNS_PER_INPUT = 10
# Plain Monte Carlo on the true function stops at so many failures, or so many batches.
FAILURES = 10**5
BATCHES = 100
BATCH = 10**6


class Marginal(NamedTuple):
    """One of that library's distributions, with what scipy's have. It cuts off their far tails."""

    own: Any

    def support(self):
        is_uniform = self.own.distribution == "uniform"
        return (self.own.lower, self.own.upper) if is_uniform else (-np.inf, np.inf)

    def ppf(self, shares):
        return self.own.icdf(np.ravel(shares)).reshape(np.shape(shares))

    def cdf(self, values):
        return self.own.cdf(np.ravel(values)).reshape(np.shape(values))


def problem(name):
    function = uqtestfuns.create(name)
    return function, [Marginal(each) for each in function.prob_input.marginals]


def reference(name):
    """Return the share of random points that fail, and how many those are."""
    function, bounds = problem(name)
    rng = np.random.default_rng(0)
    failures = batches = 0
    while failures < FAILURES and batches < BATCHES:
        X = np.column_stack([each.ppf(rng.random(BATCH)) for each in bounds])
        failures += np.count_nonzero(function(X) < 0)
        batches += 1
    return failures / (batches * BATCH), failures


def trial(name, seed):
    warnings.simplefilter("ignore")
    function, bounds = problem(name)
    model = emulate(function, bounds, [], RUNS_PER_INPUT * len(bounds), random_state=seed)
    return propagate(model, bounds, random_state=seed).probability(below=0)


def main():
    rows = []
    held = []
    for name in NAMES:
        truth, failures = reference(name)
        estimates = np.array(Parallel(-1)(delayed(trial)(name, seed) for seed in SEEDS))
        values, lows, highs = estimates.T
        # The reference is a count, so it is allowed two of its own standard errors.
        slack = 2 * truth / np.sqrt(failures)
        held.append((lows <= truth + slack) & (truth - slack <= highs))
        typical = estimates[values.argsort()[len(SEEDS) // 2]]
        ours = "{:.2e} ({:.1e} to {:.1e})".format(*typical)
        d = len(problem(name)[1])
        rows.append([name, d, f"{truth:.2e}", ours, f"{held[-1].sum()} of {len(SEEDS)}"])
    rows.append(["all", "", "", "", f"{np.mean(held):.0%}"])
    header = ["problem", "inputs", "reference", "the median design's", "intervals that hold it"]
    print_table("Probabilities of failure", header, rows)


if __name__ == "__main__":
    main()
