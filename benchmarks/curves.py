"""Curves and fields as wholes: their roughness, calibration to them, and the cost of a field."""

import resource
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context

import numpy as np
from joblib import Parallel, delayed
from measuring import best_times, print_table, timed
from models import COURSES, PLUME
from outputs import MATERN, course
from peers import peer_prediction
from problems import SEEDS, Problem, coverage_of
from scipy.stats import gmean, norm
from sklearn.decomposition import PCA

from sklearn_kbe import Boundary
from sklearn_kbe._estimators.scoring import gaps_of
from sklearn_kbe._estimators.view import View
from sklearn_kbe.analysis import log_likelihood

NOISES = (0.01, 0.05)
DESIGNS = range(5)
TRUTHS = 20
CHAINS = 2
STEPS = 600


def roughness_of(curves):
    return np.sqrt(np.mean(np.diff(curves, 2) ** 2))


def roughness_trial(name, seed):
    """Return the roughness of our error, our draws, and the errors of two shared fits."""
    warnings.simplefilter("ignore")
    problem = course(name)
    Q, truth = (each[:100] for each in problem.held_out)
    U = problem.latin(seed)
    X, y = problem.raw(U), problem.run(U)
    model = problem.estimator().fit(X, y)
    mean = model.predict(problem.raw(Q))
    draws = np.moveaxis(model.sample_y(problem.raw(Q), 20), -1, 0)
    matern = peer_prediction(MATERN, False, U, y, Q)[0]
    one_group = problem.estimator(max_groups=1).fit(X, y).predict(problem.raw(Q))
    deviations = [mean - truth, draws - mean, matern - truth, one_group - truth]
    return list(map(roughness_of, deviations))


def roughness():
    found = Parallel(-1)(delayed(roughness_trial)(name, seed) for name in COURSES for seed in SEEDS)
    rows = []
    for name, trials in zip(COURSES, np.reshape(found, (len(COURSES), -1, 4)), strict=True):
        error, draws, matern, one_group = gmean(trials)
        ratios = (error / matern, draws / matern, error / one_group, draws / one_group)
        rows.append([name, *(f"{ratio:.1f}" for ratio in ratios)])
    header = ["", "error / Matérn's", "draws / Matérn's", "error / one group's", "draws / same"]
    print_table("Second differences along the curve", header, rows)


def fitted_course(name, seed):
    warnings.simplefilter("ignore")
    problem = course(name)
    U = problem.latin(seed)
    return problem, problem.estimator().fit(problem.raw(U), problem.run(U))


def regions_trial(name, seed):
    """Return the true input's joint implausibility, for each noise and each of 100 truths."""
    problem, model = fitted_course(name, seed)
    rng = np.random.default_rng(seed)
    truths = rng.random((100, len(problem.cube)))
    curves = problem.run(truths)
    scores = []
    for noise in NOISES:
        variance = (noise * problem.held_out[1].std(axis=0)) ** 2
        observed = curves + np.sqrt(variance) * rng.normal(size=curves.shape)
        # This is the joint implausibility, with an observation for each row.
        gaps = gaps_of(View.of(model), problem.raw(truths), 0 * variance, variance, 0)
        scores.append(replace(gaps, values=gaps.values - observed).joint_implausibility())
    return scores


def regions():
    found = Parallel(-1)(delayed(regions_trial)(name, seed) for name in COURSES for seed in SEEDS)
    scores = np.reshape(found, (len(COURSES), len(SEEDS), len(NOISES), -1))
    held = (scores < norm.ppf(0.975)).mean(axis=(1, 3))
    lost = (scores > 3).mean(axis=(1, 3))
    rows = [
        [name, *(f"{share:.1%}" for share in shares)]
        for name, shares in zip(COURSES, np.hstack([held, lost]), strict=True)
    ]
    header = [f"{noise:.0%}: {what}" for what in ("curve held", "ruled out") for noise in NOISES]
    print_table("The true curve, by the noise's share of the spread", ["", *header], rows)


def metropolis(log_density, starts, roots, rng):
    """Return the second half of random walks in the unit cube, and their log densities.

    There is a walk for each row of ``starts``, and ``roots`` (walks, d, d) shape its steps.
    """
    U, heights = starts.copy(), log_density(starts)
    states, levels = [], []
    for _ in range(STEPS):
        lengths = rng.choice([0.1, 0.4, 1.0], (len(U), 1))
        trial = U + lengths * np.einsum("wde,we->wd", roots, rng.normal(size=U.shape))
        inside = trial.clip(0, 1)
        trial_heights = np.where((inside == trial).all(axis=1), log_density(inside), -np.inf)
        moves = np.log(rng.random(len(U))) < trial_heights - heights
        U = np.where(moves[:, None], trial, U)
        heights = np.where(moves, trial_heights, heights)
        states.append(U)
        levels.append(heights)
    return np.array(states[STEPS // 2 :]), np.array(levels[STEPS // 2 :])


def posterior(log_density, truths, slopes, covariances, rng):
    """Return how often the 95% region of highest density holds the truth, and the mean deviation.

    The curves' ``slopes`` (truths, d, k) and ``covariances`` (truths, k, k) only scale the steps.
    """
    d = truths.shape[1]
    precisions = slopes @ np.linalg.solve(covariances, slopes.transpose(0, 2, 1)) + 12 * np.eye(d)
    roots = np.linalg.cholesky(np.linalg.inv(precisions))
    starts = np.tile(truths, (CHAINS, 1))
    states, levels = metropolis(log_density, starts, np.tile(roots, (CHAINS, 1, 1)), rng)
    lowest = np.quantile(levels.reshape(-1, len(truths)), 0.05, axis=0)
    holds = log_density(starts)[: len(truths)] >= lowest
    return holds.mean(), gmean(states.reshape(-1, *truths.shape).std(axis=0), axis=None)


def calibration_trial(name, seed):
    """Return, for each noise, the columns of ``calibration``'s table."""
    problem, model = fitted_course(name, seed)
    rng = np.random.default_rng(seed)
    truths = rng.random((TRUTHS, len(problem.cube)))
    curves = problem.run(truths)
    steps = 1e-6 * np.eye(len(problem.cube))
    slopes = np.stack([problem.run(truths + step) - curves for step in steps], axis=1) / 1e-6

    def trial(noise):
        variance = (noise * problem.held_out[1].std(axis=0)) ** 2
        observed = curves + np.sqrt(variance) * rng.normal(size=curves.shape)
        for_walks = np.tile(observed, (CHAINS, 1))

        def emulated(U):
            # This is log_likelihood, with an observation for each row.
            gaps = gaps_of(View.of(model), problem.raw(U), 0 * variance, variance, 0)
            return replace(gaps, values=gaps.values - for_walks).log_density(problem.raw(U))

        def exact(U):
            return -0.5 * ((problem.run(U) - for_walks) ** 2 / variance).sum(axis=1)

        covariances = model.predict_output_covariance(problem.raw(truths)) + np.diag(variance)
        holds, width = posterior(emulated, truths, slopes, covariances, rng)
        ideal, least_width = posterior(exact, truths, slopes, np.diag(variance)[None], rng)
        return [holds, ideal, width, least_width]

    return [trial(noise) for noise in NOISES]


def calibration():
    calls = (delayed(calibration_trial)(name, seed) for name in COURSES for seed in DESIGNS)
    found = np.reshape(Parallel(-1)(calls), (len(COURSES), len(DESIGNS), len(NOISES), -1))
    header = ["", "input held", "by the simulator", "width", "the simulator's"]
    for noise, table in zip(NOISES, found.mean(axis=1).swapaxes(0, 1), strict=True):
        rows = []
        for name, (holds, ideal, width, least) in zip(COURSES, table, strict=True):
            shares = [f"{share:.0%}" for share in (holds, ideal)]
            rows.append([name, *shares, f"{width:.3f}", f"{least:.3f}"])
        print_table(f"Calibration, with noise of {noise:.0%} of the spread", header, rows)


def plume(nodes=slice(None)):
    def simulate(X):
        return PLUME.simulate(X)[:, nodes]

    return Problem("plume", simulate, np.array(PLUME.bounds), [Boundary({0: 0.0}, simulate)])


def by_components(U, y, Q):
    """Fit the Matérn to each principal component, for as many as hold 99.9% of the variance."""
    components = PCA(0.999).fit(y)
    scores = [peer_prediction(MATERN, False, U, z, Q)[0] for z in components.transform(y).T]
    return components.inverse_transform(np.transpose(scores))


def megabytes_for_field():
    """Return the most memory of a new process that fits, draws and scores."""
    problem = plume()
    X, Q = (problem.raw(problem.latin(seed, PLUME.n_runs)) for seed in (0, 1))
    model = problem.estimator().fit(X, problem.simulator(X))
    model.score(Q, problem.simulator(Q))
    model.sample_y(Q[:5], 10)
    log_likelihood(model, Q[:10], problem.simulator(Q[:1])[0], 0.01**2)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def field():
    warnings.simplefilter("ignore")
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        megabytes = pool.submit(megabytes_for_field).result()
    problem = plume()
    Q = np.random.default_rng(2024).random((200, len(problem.low)))
    truth = problem.run(Q)
    found = []
    for seed in range(3):
        U = problem.latin(seed, PLUME.n_runs)
        X, y = problem.raw(U), problem.run(U)
        model = problem.estimator()
        nodes = (2020, 5050, 7040)
        singles = [partial(plume(node).estimator().fit, X, y[:, node]) for node in nodes]
        whole, *each = best_times(partial(model.fit, X, y), *singles, repeats=2)
        mean, std = model.predict(problem.raw(Q), return_std=True)
        theirs, seconds = timed(partial(by_components, U, y, Q))
        errors = [np.sqrt(np.mean((each - truth) ** 2)) for each in (mean, theirs)]
        coverage = coverage_of(mean, std, truth)
        found.append([*errors, coverage, whole / seconds, whole / np.mean(each)])
    ours, theirs, coverage, over_peer, over_one = np.mean(found, axis=0)
    header = ["RMSE", "components'", "coverage", "time / components'", "/ one output's", "MB"]
    row = [f"{ours:.4f}", f"{theirs:.4f}", f"{coverage:.0%}", f"{over_peer:.2f}", f"{over_one:.0f}"]
    print_table("A field of 10,000 outputs, from 60 runs", header, [[*row, f"{megabytes:.0f}"]])


if __name__ == "__main__":
    for section in (field, roughness, regions, calibration):
        if section.__name__ in sys.argv or len(sys.argv) == 1:
            section()
