"""How often a wrong boundary is refused or left out, and how often a right one is."""

import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from measuring import print_table
from problems import FIELD_RUNS, RUNS, load
from scipy.stats import qmc
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from sklearn_kbe import Boundary, BoundaryConflictError, BoundaryConflictWarning
from sklearn_kbe.design import VOptimalDesign

DESIGNS = 12
WRONG_DESIGNS = 3
SIZES = RUNS | FIELD_RUNS
OUTCOMES = ("refused", "left out", "believed")


def outcome(model, X, y):
    """Return what fitting does with the boundaries."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model.fit(X, y)
        except ValueError as error:
            # Behind a scaler, a boundary's function may itself fail.
            if not isinstance(error, BoundaryConflictError) and "The function of" not in str(error):
                raise
            return "refused"
    is_dropped = any(each.category is BoundaryConflictWarning for each in caught)
    return "left out" if is_dropped else "believed"


def loss(name, seed):
    """Return the default's error over what it would be if it believed every boundary."""
    problem = load(name)
    U = design(problem, seed)
    Q, truth = problem.held_out
    errors = []
    for checks in (True, False):
        with warnings.catch_warnings(action="ignore"):
            model = problem.estimator(check_conflicts=checks).fit(problem.raw(U), problem.run(U))
        errors.append(np.linalg.norm(model.predict(problem.raw(Q)) - truth))
    return errors[0] / errors[1]


def design(problem, seed):
    """Take turns at random, Latin and V-optimal designs, of the usual size and twice it."""
    n, d = SIZES[problem.name] * (1 + seed % 2), len(problem.cube)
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
    first = right.boundaries[0]

    def altered(shift):
        # It is alone, since another would show the mistake where they meet.
        wrong = Boundary(first.at, lambda X: first.function(X) + shift)
        return problem.estimator(optimizer=None, boundaries=[wrong])

    scaler, scaled = StandardScaler().fit(X), []
    for boundary in right.boundaries:
        at = {i: (value - scaler.mean_[i]) / scaler.scale_[i] for i, value in boundary.at.items()}
        scaled.append(Boundary(at, partial(restated, boundary, scaler)))
    shift = 0.0 if y.min() > 0 else y.std() - y.min()
    on_run = X[:1].copy()
    on_run[0, list(first.at)] = list(first.at.values())
    correct = {"correct": outcome(right, X, y)}
    if seed >= WRONG_DESIGNS:
        return correct
    return correct | {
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
        "a boundary off by one sd": outcome(altered(y.std()), X, y),
        "a boundary off by 0.3 sd": outcome(altered(0.3 * y.std()), X, y),
        "a run on it off by 5% of the sd": outcome(
            right, np.vstack([X, on_run]), np.append(y, first.function(on_run) + 0.05 * y.std())
        ),
    }


if __name__ == "__main__":
    trials = [(name, seed) for name in SIZES for seed in range(DESIGNS)]
    found = dict(zip(trials, Parallel(-1)(delayed(trial)(*each) for each in trials), strict=True))
    rows = []
    for case in found[trials[0]]:
        outcomes = np.array([each[case] for each in found.values() if case in each])
        rows.append(
            [case, len(outcomes), *(f"{np.mean(outcomes == kind):.1%}" for kind in OUTCOMES)]
        )
    print_table(f"The boundaries of {len(SIZES)} simulators", ["", "fits", *OUTCOMES], rows)
    # The other fits are just what they would be without the checks.
    losses = {each: loss(*each) for each in trials if found[each]["correct"] == "left out"}
    print("Errors over those with every correct boundary believed:", losses)
    print(f"Over all designs: {np.prod(list(losses.values())) ** (1 / len(trials)):.4f}")
