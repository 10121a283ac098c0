"""A wrong boundary is reported, and a right one is not."""

import warnings

import numpy as np
import pytest
from cases import fixed, known, points, wave
from scipy.stats import qmc
from sklearn.compose import TransformedTargetRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from sklearn_kbe import (
    Boundary,
    BoundaryConflictWarning,
    KnownBoundaryEnsemble,
    KnownBoundaryGPRegressor,
    ObliqueBoundary,
    simulators,
)
from sklearn_kbe.kernels import MaternCorrelation

KERNEL = MaternCorrelation()


def decay(X):
    return X[:, 1] * np.exp(-X[:, 0] / 4)


RUNS = qmc.scale(qmc.LatinHypercube(2, seed=0).random(20), [0, 10], [5, 40])
NO_DECAY = Boundary({0: 0.0}, lambda X: X[:, 1])
MODELS = {
    "given": fixed(KERNEL, boundaries=[NO_DECAY]),
    "default": KnownBoundaryGPRegressor(boundaries=[NO_DECAY]),
    "ensemble": KnownBoundaryEnsemble(
        KnownBoundaryGPRegressor(boundaries=[NO_DECAY]), n_estimators=2, random_state=0
    ),
}
TRAPS = {
    "X is standardised": lambda model: make_pipeline(StandardScaler(), model),
    "a scaler in front": lambda model: make_pipeline(MinMaxScaler(), model),
    "y is standardised": lambda m: TransformedTargetRegressor(m, transformer=StandardScaler()),
    "transformed target": lambda m: TransformedTargetRegressor(m, func=np.log, inverse_func=np.exp),
}


def conflicts(model, X, y, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(X, y, **options)
    return " ".join(str(w.message) for w in caught if w.category is BoundaryConflictWarning)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("cause", TRAPS)
def test_a_trap_is_named_with_its_cure(cause, model):
    message = conflicts(TRAPS[cause](model), RUNS, decay(RUNS))
    assert cause in message
    assert "input_transformer" in message


def test_a_boundary_that_a_scaler_left_far_behind_is_noticed():
    model = fixed(KERNEL, [{0: 300.0}], lambda X: X[:, 1])
    assert "standardised" in conflicts(make_pipeline(StandardScaler(), model), RUNS, decay(RUNS))
    assert not conflicts(model, RUNS, decay(RUNS))


def test_the_cures_are_silent():
    y, scaler = decay(RUNS), StandardScaler().fit(RUNS)
    assert not conflicts(fixed(KERNEL, boundaries=[NO_DECAY], input_transformer=scaler), RUNS, y)
    assert not conflicts(fixed(KERNEL, [{0: 0.0}], lambda X: np.log(X[:, 1])), RUNS, np.log(y))
    at = {0: scaler.transform([[0, 0]])[0, 0]}
    restated = fixed(KERNEL, [at], lambda Z: scaler.inverse_transform(Z)[:, 1])
    assert not conflicts(make_pipeline(StandardScaler(), restated), RUNS, y)
    unchecked = fixed(KERNEL, boundaries=[NO_DECAY], check_conflicts=False)
    assert not conflicts(unchecked, RUNS, np.log(y))


def test_boundaries_that_disagree_where_they_meet():
    boundaries = [*known([{0: 0.0}]), *known([{1: 0.0}], lambda X: wave(X) + 0.01)]
    message = conflicts(fixed(KERNEL, boundaries=boundaries), points(9), wave(points(9)))
    assert "disagree where they meet" in message


def test_a_run_on_a_boundary_may_differ_only_by_its_noise():
    X = np.vstack([points(9), [0, 0.5, 0.5, 0.5]])
    y, model = wave(X) + 0.05 * (X[:, 0] == 0), fixed(KERNEL, [{0: 0.0}])
    assert "rows 9" in conflicts(model, X, y)
    assert not conflicts(model, X, y, noise_variance=0.01)


def test_one_wrong_output_and_an_oblique_boundary_are_named():
    X, boundary = points(30, 2), ObliqueBoundary([1, -1], 0, lambda X: np.c_[wave(X), wave(X)])
    message = conflicts(fixed(RBF(0.3), boundaries=[boundary]), X, np.c_[wave(X), 2 + wave(X)])
    assert "ObliqueBoundary" in message
    assert "output 1" in message


def test_runs_that_come_one_by_one_are_checked_too():
    model = fixed(KERNEL, boundaries=[NO_DECAY])
    with pytest.warns(BoundaryConflictWarning):
        for row in RUNS[:, None]:
            model.partial_fit(row, np.log(decay(row)))


def test_noise_is_no_conflict():
    y = decay(RUNS) + np.random.default_rng(0).normal(0, 5, len(RUNS))
    assert not conflicts(fixed(KERNEL + WhiteKernel(25), boundaries=[NO_DECAY]), RUNS, y)


@pytest.mark.parametrize("name", [name for name in simulators.__all__ if name.startswith("load")])
def test_the_examples_are_silent(name):
    simulator = getattr(simulators, name)(*[0] * ("gillespie" in name))
    d = len(simulator.bounds)
    for seed in range(3):
        X = qmc.scale(qmc.LatinHypercube(d, seed=seed).random(8 * d), *simulator.bounds.T)
        options = {key: getattr(simulator, key) for key in ("boundaries", "input_transformer")}
        assert not conflicts(fixed(None, **options), X, simulator(X))


def test_a_boundary_that_the_runs_do_not_come_near_is_no_conflict():
    # A river's height climbs steeply from no flow, and is gentle over the flows of interest.
    def height(X):
        return X[:, 0] ** 0.1 * X[:, 1]

    X = RUNS + np.array([2, 0])
    model = KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0.0}, 0.0)])
    assert not conflicts(model, X, height(X))
