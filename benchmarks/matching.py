"""History matching: the good inputs that are kept, and the runs that it takes to close in."""

import sys
import warnings
from functools import partial
from itertools import islice

import numpy as np
from fields import HELD_OUT
from joblib import Parallel, delayed
from measuring import print_table
from models import COURSES
from problems import Problem, load
from regimes import applies, design

from sklearn_kbe import Boundary, simulators
from sklearn_kbe.analysis import HistoryMatch, history_match

# The runs in a wave, the waves, and whether the boundaries are used.
PLANS = [(60, 3, True), (60, 3, False), (20, 5, True), (20, 5, False)]
SEEDS = range(10, 13)
# The observation's error, as a share of half of the range in which 68% of each output lies.
ERROR = 0.04


def problems():
    plant = simulators.load_arabidopsis(["PLSp", "PLSm", "ET"])
    yield Problem("arabidopsis", plant, plant.bounds, plant.boundaries, plant.input_transformer)
    for name in ("river", "competition"):
        course = partial(COURSES[name], times=3)
        yield Problem(name, course, load(name).bounds, [Boundary({0: 0.0}, course)])


def measure(problem, boundaries, n_runs, n_waves, U, Y, seed):
    """Return, for each wave, the share of good inputs kept and the volume over the true one."""
    warnings.simplefilter("ignore")
    observed = Y[seed]
    variance = (ERROR * np.ptp(np.quantile(Y, [0.16, 0.84], axis=0), axis=0) / 2) ** 2
    truth = (np.abs(Y - observed) / np.sqrt(variance)).max(axis=1)
    options = {"n_runs": n_runs, "n_waves": n_waves, "batch_size": n_runs, "random_state": seed}
    match = history_match(problem.run, problem.cube, boundaries, observed, variance, **options)
    # The volumes are counted on the plain random points, without the match's own sampler.
    left = np.ones(len(U), dtype=bool)
    results = []
    for model, inflation in zip(match.models_, match.inflations_, strict=True):
        mean, std = model.predict(U[left], return_std=True)
        left[left] = (np.abs(mean - observed) <= 3 * np.sqrt(inflation * std**2 + variance)).all(1)
        results.append([left[truth < 2].mean(), left.sum() / (truth <= 3).sum()])
    return (truth <= 3).mean(), *np.transpose(results)


def runs_needed(volumes, n_runs):
    close = np.flatnonzero(volumes <= 1.5)
    return str(n_runs * (close[0] + 1)) if len(close) else f"over {n_runs * len(volumes)}"


def rows(problem):
    U = np.random.default_rng(2025).random((200_000, len(problem.cube)))
    Y = problem.run(U)
    calls = [
        delayed(measure)(problem, problem.unit_boundaries * used, n_runs, n_waves, U, Y, seed)
        for n_runs, n_waves, used in PLANS
        for seed in SEEDS
    ]
    results = iter(Parallel(-1)(calls))
    for n_runs, _, used in PLANS:
        cells = [
            [f"{share:.2%}", f"{kept[2]:.1%}", f"{volumes[2]:.1f}", runs_needed(volumes, n_runs)]
            for share, kept, volumes in islice(results, len(SEEDS))
        ]
        label = "with" if used else "without"
        yield [problem.name, n_runs, label, *map(", ".join, zip(*cells, strict=True))]


def closing_in():
    header = ["simulator", "runs a wave", "boundaries", "true region"]
    header += ["kept by 3 waves", "volume after 3", "runs to 1.5"]
    table = (row for problem in problems() for row in rows(problem))
    print_table("History matches for three observations", header, table)


def kept_share(name, plan, seed):
    """Return the share of the good inputs that one match keeps, and its volume over the true."""
    warnings.simplefilter("ignore")
    problem = load(name)
    U = np.random.default_rng(2025).random((20_000, len(problem.cube)))
    y = problem.run(U)
    observed = y[seed]
    variance = (ERROR * np.ptp(np.quantile(y, [0.16, 0.84])) / 2) ** 2
    if plan == "a grid":
        X = problem.raw(design("grid", problem, seed))
        match = HistoryMatch(problem.bounds, observed, variance, random_state=seed)
        match.add_wave(problem.estimator().fit(X, problem.simulator(X)))
    else:
        options = {"n_runs": 20, "n_waves": 3, "batch_size": 20, "random_state": seed}
        known = problem.simulator, problem.bounds, problem.boundaries
        match = history_match(*known, observed, variance, **options)
    is_left = match.implausibility(problem.raw(U)) <= 3
    truth = np.abs(y - observed) / np.sqrt(variance)
    return is_left[truth < 2].mean(), is_left.sum() / (truth <= 3).sum()


def kept():
    """On the simulators that no choice was made on, with their boundaries."""
    on_grids = [name for name in HELD_OUT if applies("grid", load(name))]
    plans = {"a grid": (on_grids, range(7)), "three waves of 20 runs": (HELD_OUT, range(3))}
    table = []
    for plan, (names, seeds) in plans.items():
        calls = (delayed(kept_share)(name, plan, seed) for name in names for seed in seeds)
        shares, volumes = np.transpose(Parallel(-1)(calls))
        cells = [f"{shares.mean():.1%}", f"{shares.min():.1%}", f"{np.median(volumes):.1f}"]
        table.append([plan, len(shares), *cells])
    header = ["runs", "matches", "kept on average", "least kept", "median volume"]
    print_table("Good inputs that are kept", header, table)


if __name__ == "__main__":
    for section in (kept, closing_in):
        if section.__name__ in sys.argv or len(sys.argv) == 1:
            section()
