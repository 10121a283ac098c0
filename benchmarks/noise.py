"""The accuracy benchmark's sections on noisy runs."""

import warnings
from functools import cache

import numpy as np
from joblib import Parallel, delayed
from measuring import print_table
from peers import sklearn_noisy_matern
from problems import RUNS, SEEDS, SETS, Problem, coverage_of, load
from scipy.stats import gmean

from sklearn_kbe import KnownBoundaryGPRegressor, simulators

NOISE = 0.15
MODES = ("learn", "auto")


def compared(problem, U, y, Q, truth, noise):
    """Return our gain over the peer, our coverage of the mean, and whether we found noise."""
    warnings.simplefilter("ignore")
    model = problem.estimator(noise=noise).fit(problem.raw(U), y)
    mean, std = model.predict(problem.raw(Q), return_std=True)
    gain = np.linalg.norm(sklearn_noisy_matern(U, y, Q) - truth) / np.linalg.norm(mean - truth)
    return gain, coverage_of(mean, std, truth), model.noise_variance_.any()


def added_trial(name, seed):
    problem = load(name)
    Q, truth = problem.held_out
    U = problem.latin(seed)
    y = problem.run(U) + np.random.default_rng(seed).normal(0, NOISE * truth.std(), len(U))
    return [compared(problem, U, y, Q, truth, noise) for noise in MODES]


def gillespie(seed):
    example = simulators.load_gillespie_sirs(seed)
    return Problem("gillespie", example, example.bounds, example.boundaries)


@cache
def gillespie_means():
    """Return 200 points, and the mean of 200 runs at each."""
    Q = np.random.default_rng(2024).random((200, 3))
    return Q, gillespie(2024).run(np.repeat(Q, 200, axis=0)).reshape(len(Q), -1).mean(axis=1)


def gillespie_trial(sites, replicates, seed, Q, truth):
    problem = gillespie(seed)
    U = np.repeat(problem.latin(seed, sites), replicates, axis=0)
    return compared(problem, U, problem.run(U), Q, truth, "auto")


def summary(label, trials):
    """Return a row for an array of shape (simulators, designs, 3)."""
    gains, coverages, _ = np.median(trials, axis=1).T
    shares = [f"{share:.0%}" for share in (coverages.mean(), trials[..., 2].mean())]
    return [label, f"{gmean(gains):.2f}", *shares]


def noisy():
    names = SETS["smooth"]
    found = Parallel(-1)(delayed(added_trial)(name, seed) for name in names for seed in SEEDS)
    found = np.reshape(found, (len(names), len(SEEDS), len(MODES), 3))
    rows = [summary(f"smooth, {noise}", found[:, :, i]) for i, noise in enumerate(MODES)]
    for sites, replicates in [(60, 1), (30, 2), (30, 10)]:
        calls = (delayed(gillespie_trial)(sites, replicates, s, *gillespie_means()) for s in SEEDS)
        rows.append(summary(f"Gillespie, {sites} × {replicates}", np.array([Parallel(-1)(calls)])))
    print_table("Noisy runs", ["", "gain", "coverage of the mean", "noise found"], rows)


# Deterministic functions that a nugget could be tempted to explain.
CLIFFS = {
    "step": (1, lambda U: (U[:, 0] > 0.5) + U[:, 0]),
    "diagonal step": (2, lambda U: (U.sum(axis=1) > 1) + np.sin(3 * U[:, 0])),
    "disc": (2, lambda U: (np.linalg.norm(U - 0.5, axis=1) < 0.3) + U[:, 1]),
    "step in four inputs": (4, lambda U: (U[:, 0] + U[:, 1] * U[:, 2] > 0.7) + U[:, 3] ** 2),
}


def mistaken(name, factor, seed):
    warnings.simplefilter("ignore")
    if name in CLIFFS:
        d, function = CLIFFS[name]
        X = np.random.default_rng(seed).random((40 * factor, d))
        return KnownBoundaryGPRegressor().fit(X, function(X)).noise_variance_.any()
    problem = load(name)
    U = problem.latin(seed, RUNS[name] * factor)
    return problem.estimator().fit(problem.raw(U), problem.run(U)).noise_variance_.any()


def exact():
    rows = []
    for title, names in {"the simulators": RUNS, "cliffs": CLIFFS}.items():
        row = [title]
        for factor in (1, 3):
            found = Parallel(-1)(delayed(mistaken)(n, factor, s) for n in names for s in SEEDS)
            row.append(f"{sum(found)} of {len(found)}")
        rows.append(row)
    print_table("Exact runs taken for noisy", ["", "the usual runs", "three times as many"], rows)
