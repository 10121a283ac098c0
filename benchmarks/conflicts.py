"""How often BoundaryConflictWarning catches a mistake, and how often it is a false alarm."""

import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from measuring import print_table
from problems import RUNS, SETS, load
from scipy.stats import qmc
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from sklearn_kbe import Boundary, BoundaryConflictWarning
from sklearn_kbe.design import VOptimalDesign

DESIGNS = 24


def outcome(model, X, y):
    """Return whether fitting warns of a conflict, or refuses a function's NaN."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model.fit(X, y)
        except ValueError as error:
            if "NaN or inf" not in str(error):
                raise
            return True
    return any(each.category is BoundaryConflictWarning for each in caught)


def design(problem, seed):
    """Take turns at random, Latin and V-optimal designs, of the usual size and twice it."""
    n, d = RUNS[problem.name] * (1 + seed % 2), len(problem.cube)
    if seed % 3 == 0:
        return np.random.default_rng(seed).random((n, d))
    if seed % 3 == 1:
        return qmc.LatinHypercube(d, seed=seed).random(n)
    emulator = problem.estimator(boundaries=problem.unit_boundaries, input_transformer=None)
    return VOptimalDesign(emulator, problem.cube, random_state=seed).sample(n)


def restated(boundary, scaler, Z):
    X = scaler.inverse_transform(Z)
    X[:, list(boundary.at)] = list(boundary.at.values())
    return boundary.function(X)


def trial(name, seed):
    problem = load(name)
    U = design(problem, seed)
    X, y = problem.raw(U), problem.run(U)
    # The check does not use the fitted kernel, so none is fitted.
    right, raw = (problem.estimator(optimizer=None, **o) for o in ({}, {"input_transformer": None}))
    first, *others = right.boundaries

    def altered(change):
        wrong = Boundary(first.at, lambda X: change(first.function(X)))
        return problem.estimator(optimizer=None, boundaries=[wrong, *others])

    scaler, scaled = StandardScaler().fit(X), []
    for boundary in right.boundaries:
        at = {i: (value - scaler.mean_[i]) / scaler.scale_[i] for i, value in boundary.at.items()}
        scaled.append(Boundary(at, partial(restated, boundary, scaler)))
    shift = 0.0 if y.min() > 0 else y.std() - y.min()
    on_run = X[:1].copy()
    on_run[0, list(first.at)] = list(first.at.values())
    return {
        "correct": outcome(right, X, y),
        "correct, raw scale": outcome(raw, X, y),
        "correct, restated for a scaler": outcome(
            clone(raw).set_params(boundaries=scaled), scaler.transform(X), y
        ),
        "StandardScaler in front": outcome(make_pipeline(StandardScaler(), raw), X, y),
        "MinMaxScaler in front": outcome(make_pipeline(MinMaxScaler(), raw), X, y),
        "standardised target": outcome(
            TransformedTargetRegressor(right, transformer=StandardScaler()), X, y
        ),
        "logarithm of the target": outcome(right, X, np.log(y + shift)),
        "a boundary off by one sd": outcome(altered(lambda v: v + y.std()), X, y),
        "a run on it off by 5% of the sd": outcome(
            right, np.vstack([X, on_run]), np.append(y, first.function(on_run) + 0.05 * y.std())
        ),
    }


if __name__ == "__main__":
    found = {
        name: Parallel(-1)(delayed(trial)(name, seed) for seed in range(DESIGNS)) for name in RUNS
    }
    rows = []
    sets = SETS | {"all": list(RUNS)}
    for case in found["toy"][0]:
        flags = ([each[case] for name in names for each in found[name]] for names in sets.values())
        rows.append([case, *(f"{np.mean(each):.1%}" for each in flags)])
    print_table(f"Designs flagged, of {DESIGNS} for each simulator", ["", *sets], rows)
