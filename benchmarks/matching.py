"""History matching: the good inputs that are kept, and the runs that it takes to close in."""

import warnings
from functools import partial
from itertools import islice

import numpy as np
from joblib import Parallel, delayed
from measuring import print_table
from models import COURSES
from problems import Problem, load

from sklearn_kbe import Boundary, simulators
from sklearn_kbe.analysis import history_match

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


if __name__ == "__main__":
    header = ["simulator", "runs a wave", "boundaries", "true region"]
    header += ["kept by 3 waves", "volume after 3", "runs to 1.5"]
    table = (row for problem in problems() for row in rows(problem))
    print_table("History matches for three observations", header, table)
