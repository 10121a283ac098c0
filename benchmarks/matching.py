"""History matching: the good inputs that are kept, and the runs that it takes to close in."""

import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from measuring import print_table
from models import COURSES
from problems import Problem, load

from sklearn_kbe import Boundary, simulators
from sklearn_kbe.analysis import history_match

N_RUNS = 20
N_WAVES = 5
SEEDS = range(3)
# The observation's error, as a share of half of the range in which 68% of each output lies.
ERROR = 0.04


def problems():
    plant = simulators.load_arabidopsis(["PLSp", "PLSm", "ET"])
    yield Problem("arabidopsis", plant, plant.bounds, plant.boundaries, plant.input_transformer)
    for name in ("river", "competition"):
        course = partial(COURSES[name], times=3)
        yield Problem(name, course, load(name).bounds, [Boundary({0: 0.0}, course)])


def measure(problem, boundaries, U, Y, seed):
    """Return, for each wave, the share of good inputs kept and the volume over the true one."""
    warnings.simplefilter("ignore")
    observed = Y[seed]
    variance = (ERROR * np.ptp(np.quantile(Y, [0.16, 0.84], axis=0), axis=0) / 2) ** 2
    truth = (np.abs(Y - observed) / np.sqrt(variance)).max(axis=1)
    options = {"n_runs": N_RUNS, "n_waves": N_WAVES, "batch_size": N_RUNS, "random_state": seed}
    match = history_match(problem.run, problem.cube, boundaries, observed, variance, **options)
    # The volumes are counted on the plain random points, without the match's own sampler.
    left = np.ones(len(U), dtype=bool)
    results = []
    for model, inflation in zip(match.models_, match.inflations_, strict=True):
        mean, std = model.predict(U[left], return_std=True)
        left[left] = (np.abs(mean - observed) <= 3 * np.sqrt(inflation * std**2 + variance)).all(1)
        results.append([left[truth < 2].mean(), left.sum() / (truth <= 3).sum()])
    return (truth <= 3).mean(), *np.transpose(results)


def runs_needed(volumes):
    close = np.flatnonzero(volumes <= 1.5)
    return str(N_RUNS * (close[0] + 1)) if len(close) else f"over {N_RUNS * N_WAVES}"


def rows(problem):
    U = np.random.default_rng(2025).random((200_000, len(problem.cube)))
    Y = problem.run(U)
    for label, boundaries in [("with", problem.unit_boundaries), ("without", [])]:
        results = Parallel(-1)(delayed(measure)(problem, boundaries, U, Y, seed) for seed in SEEDS)
        cells = [
            [
                f"{share:.2%}",
                f"{kept[2]:.1%}",
                f"{kept[-1]:.1%}",
                f"{volumes[2]:.2f}",
                runs_needed(volumes),
            ]
            for share, kept, volumes in results
        ]
        yield [problem.name, label, *map(", ".join, zip(*cells, strict=True))]


if __name__ == "__main__":
    header = ["simulator", "boundaries", "true region", "kept by 3 waves", f"by {N_WAVES}"]
    header += ["volume after 3", "runs to 1.5"]
    table = [row for problem in problems() for row in rows(problem)]
    print_table(f"Waves of {N_RUNS} runs, for three observations", header, table)
