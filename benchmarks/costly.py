"""Boundaries that are emulated from some hundreds of their own runs, beside the exact functions."""

import warnings

import numpy as np
from joblib import Parallel, delayed
from measuring import print_table
from problems import SEEDS, SETS, coverage_of, load

from sklearn_kbe import BoundaryConflictWarning, KnownBoundaryGPRegressor, emulate_boundary

NAMES = ["arabidopsis", "sirs", *SETS["smooth"], *SETS["rough"]]
SIZES = (200, 400)


def measure(name, size):
    """Return the ratio of the errors, both coverages, that on the boundaries, and false alarms."""
    problem = load(name)
    exact = problem.unit_boundaries
    emulated = [emulate_boundary(each, problem.cube, size, batch_size=size) for each in exact]
    Q, truth = problem.held_out
    on = Q.copy()
    for rows, each in zip(np.array_split(on, len(exact)), exact, strict=True):
        rows[:, list(each.at)] = list(each.at.values())
    results = []
    for seed in SEEDS:
        U = problem.latin(seed)
        errors, coverages, alarms = [], [], []
        for boundaries in (exact, emulated):
            with warnings.catch_warnings(record=True, action="always") as caught:
                model = KnownBoundaryGPRegressor(boundaries=boundaries).fit(U, problem.run(U))
            mean, std = model.predict(Q, return_std=True)
            errors.append(np.sqrt(np.mean((mean - truth) ** 2)))
            coverages.append(coverage_of(mean, std, truth))
            alarms.append(any(each.category is BoundaryConflictWarning for each in caught))
        own = coverage_of(*model.predict(on, return_std=True), problem.run(on))
        results.append([np.log(errors[1] / errors[0]), *coverages, own, alarms[1] > alarms[0]])
    return np.mean(results, axis=0)


def row(name, result):
    ratio, *shares = result
    return [name, f"{np.exp(ratio):.2f}", *(f"{share:.0%}" for share in shares)]


if __name__ == "__main__":
    header = ["simulator", "error over exact", "coverage, exact", "emulated", "on it", "alarms"]
    for size in SIZES:
        results = Parallel(-1)(delayed(measure)(name, size) for name in NAMES)
        rows = [*map(row, NAMES, results), row("all", np.mean(results, axis=0))]
        print_table(f"{size} runs of each boundary", header, rows)
