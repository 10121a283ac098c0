"""The accuracy benchmark's sections on several outputs."""

import warnings
from functools import cache, partial

import numpy as np
from joblib import Parallel, delayed
from measuring import best_times, print_table
from models import COURSES
from peers import peer_prediction
from problems import SEEDS, Problem, coverage_of, load
from scipy.stats import gmean

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor

MATERN = "scikit-learn, tuned Matérn"
TIMES = 50


def unlike_outputs(U):
    """Three simulators side by side, each of its own inputs."""
    names = ["van_der_pol", "cooling", "allee"]
    parts = zip(names, np.split(U, 3, axis=1), strict=True)
    return np.column_stack([load(name).run(part) for name, part in parts])


def together_over_apart(seed):
    U, Q = np.split(np.random.default_rng(seed).random((1080, 12)), [80])
    y = unlike_outputs(U)
    together = KnownBoundaryGPRegressor().fit(U, y).predict(Q)
    apart = np.column_stack([KnownBoundaryGPRegressor().fit(U, each).predict(Q) for each in y.T])
    errors = np.array([together, apart]) - unlike_outputs(Q)
    return np.divide(*np.linalg.norm(errors, axis=1))


def unlike():
    ratios = Parallel(-1)(delayed(together_over_apart)(seed) for seed in SEEDS)
    row = [f"{np.min(ratios):.3f}", f"{np.max(ratios):.3f}"]
    print_table("Three unlike outputs: the error together over apart", ["least", "most"], [row])


@cache
def course(name, times=TIMES):
    problem = load(name)
    simulate = partial(COURSES[name], times=times)
    boundaries = [Boundary(each.at, simulate) for each in problem.boundaries]
    return Problem(name, simulate, problem.bounds, boundaries)


def course_trial(name, seed):
    """Return the errors of the Matérn's shared and separate fits, ours, and our coverage."""
    warnings.simplefilter("ignore")
    problem = course(name)
    Q, truth = (each[:500] for each in problem.held_out)
    U = problem.latin(seed)
    y = problem.run(U)
    shared = peer_prediction(MATERN, False, U, y, Q)[0]
    separate = np.column_stack([peer_prediction(MATERN, False, U, each, Q)[0] for each in y.T])
    mean, std = problem.estimator().fit(problem.raw(U), y).predict(problem.raw(Q), True)
    scaled = (np.array([shared, separate, mean]) - truth) / truth.std(axis=0)
    return [*np.sqrt((scaled**2).mean(axis=(1, 2))), coverage_of(mean, std, truth)]


def cost(name):
    """Return the time to fit 200 outputs, over the mean time for one of them."""
    problem = course(name, 200)
    X = problem.raw(problem.latin(0))
    y = problem.simulator(X)
    # Tables stand in for the closed forms, so that solving the equations is not timed.
    table = cache(lambda rows: problem.simulator(np.frombuffer(rows).reshape(-1, X.shape[1])))

    def fit(columns):
        def known(rows):
            return table(rows.tobytes())[:, columns]

        boundaries = [Boundary(each.at, known) for each in problem.boundaries]
        return partial(KnownBoundaryGPRegressor(boundaries=boundaries).fit, X, y[:, columns])

    whole, *singles = best_times(fit(slice(None)), *map(fit, range(19, 200, 40)), repeats=2)
    return whole / np.mean(singles)


def courses():
    warnings.simplefilter("ignore")
    found = Parallel(-1)(delayed(course_trial)(name, seed) for name in COURSES for seed in SEEDS)
    shared, separate, ours, coverage = np.median(np.reshape(found, (len(COURSES), -1, 4)), 1).T
    gains = np.minimum(shared, separate) / ours
    columns = [
        COURSES,
        *([f"{error:.4f}" for error in each] for each in (shared, separate, ours)),
        [f"{gain:.1f}" for gain in gains],
        [f"{share:.0%}" for share in coverage],
        [f"{cost(name):.1f}" for name in COURSES],
    ]
    header = ["", "Matérn, shared", "separate", "the default", "gain", "coverage", "cost of 200"]
    print_table(f"Time courses; mean gain {gmean(gains):.2f}", header, zip(*columns, strict=True))
