"""A wrong boundary is refused or left out, and a right one is believed."""

import pickle

import numpy as np
import pytest
from cases import Counting, fixed, known, points, wave
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from sklearn_kbe import (
    Boundary,
    BoundaryConflictError,
    BoundaryConflictWarning,
    KnownBoundaryEnsemble,
    KnownBoundaryGPRegressor,
    ObliqueBoundary,
    emulate,
    simulators,
)
from sklearn_kbe._estimators.view import View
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
}


def is_believed(model, X, y, **options):
    """Fit, which fails the test if it warns, and return whether every boundary is in use."""
    fitted = View.of(model.fit(X, y, **options))
    return len(fitted.final.boundaries_) == len(fitted.settings.boundaries)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("cause", TRAPS)
def test_a_scaler_is_refused_with_its_cure(cause, model):
    with pytest.raises(BoundaryConflictError, match=f"{cause}.*put_transformer"):
        TRAPS[cause](model).fit(RUNS, decay(RUNS))


def test_a_boundary_that_a_scaler_left_far_behind_is_refused():
    model = fixed(KERNEL, [{0: 300.0}], lambda X: X[:, 1])
    with pytest.raises(BoundaryConflictError, match="standardised"):
        make_pipeline(StandardScaler(), model).fit(RUNS, decay(RUNS))
    assert is_believed(model, RUNS, decay(RUNS))


def test_the_cures_are_silent():
    y, scaler = decay(RUNS), StandardScaler().fit(RUNS)
    assert is_believed(fixed(KERNEL, boundaries=[NO_DECAY], input_transformer=scaler), RUNS, y)
    assert is_believed(fixed(KERNEL, [{0: 0.0}], lambda X: np.log(X[:, 1])), RUNS, np.log(y))
    at = {0: scaler.transform([[0, 0]])[0, 0]}
    restated = fixed(KERNEL, [at], lambda Z: scaler.inverse_transform(Z)[:, 1])
    assert is_believed(make_pipeline(StandardScaler(), restated), RUNS, y)
    assert is_believed(fixed(KERNEL, boundaries=[NO_DECAY], check_conflicts=False), RUNS, np.log(y))


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_a_boundary_that_the_runs_contradict_is_left_out(model):
    y = np.log(decay(RUNS))
    with pytest.warns(BoundaryConflictWarning, match="fitted without.*transformed target"):
        fitted = clone(model).fit(RUNS, y)
    key = "boundaries" if hasattr(model, "boundaries") else "estimator__boundaries"
    without = clone(model).set_params(**{key: []}).fit(RUNS, y)
    assert fitted.boundaries_ == ()
    assert fitted.get_params()[key] == [NO_DECAY]
    for copy in (fitted, pickle.loads(pickle.dumps(fitted))):
        assert_array_equal(copy.predict(RUNS * [0, 1]), without.predict(RUNS * [0, 1]))


@pytest.mark.parametrize("offset", [0.5, -0.1])
def test_only_the_wrong_one_is_left_out_unless_it_is_to_be_believed(offset):
    def f(X):
        return np.exp(-2 * X[:, 0]) * np.sin(3 * X[:, 1]) + X[:, 0] * X[:, 1]

    X = qmc.LatinHypercube(2, seed=0).random(20)
    Q = points(200, 2)
    wrong, right = Boundary({0: 0.0}, lambda X: f(X) + offset), Boundary({0: 1.0}, f)
    model = KnownBoundaryGPRegressor(boundaries=[wrong, right])
    with pytest.warns(BoundaryConflictWarning):
        assert model.fit(X, f(X)).boundaries_ == (right,)
    assert_allclose(model.predict(Q), f(Q), atol=0.02)
    model.set_params(check_conflicts=False).fit(X, f(X))
    assert_allclose(model.predict(Q * [0, 1]), f(Q * [0, 1]) + offset)


def test_boundaries_that_disagree_where_they_meet_cost_no_run():
    boundaries = [*known([{0: 0.0}]), *known([{1: 0.0}], lambda X: wave(X) + 0.01)]
    with pytest.raises(BoundaryConflictError, match="disagree where they meet"):
        fixed(KERNEL, boundaries=boundaries).fit(points(9), wave(points(9)))
    simulator = Counting()
    boundaries[1:] = known([{1: 0.0}], lambda X: wave(X) + 0.5)
    with pytest.raises(BoundaryConflictError, match="disagree where they meet"):
        emulate(simulator, [(0, 1)] * 2, boundaries, 10)
    assert not simulator.sizes


def test_round_off_between_boundaries_of_zero_is_no_conflict():
    boundaries = [Boundary({0: 0.0}, 0.0), Boundary({1: 0.0}, 1e-12)]
    model = emulate(lambda X: X.prod(axis=1), [(0, 1)] * 2, boundaries, 6, estimator=fixed(None))
    assert len(model.boundaries_) == 2


def test_a_run_on_a_boundary_may_differ_only_by_its_noise():
    X = np.vstack([points(9), [0, 0.5, 0.5, 0.5]])
    y, model = wave(X) + 0.05 * (X[:, 0] == 0), fixed(KERNEL, [{0: 0.0}])
    with pytest.raises(BoundaryConflictError, match="rows 9"):
        model.fit(X, y)
    with pytest.raises(BoundaryConflictError, match="rows 9"):
        model.fit(X[:9], y[:9]).partial_fit(X[9:], y[9:])
    assert len(model.X_train_) == 9
    assert is_believed(model, X, y, noise_variance=0.01)


def test_one_wrong_output_and_an_oblique_boundary_are_named():
    X, boundary = points(30, 2), ObliqueBoundary([1, -1], 0, lambda X: np.c_[wave(X), wave(X)])
    with pytest.warns(BoundaryConflictWarning, match="ObliqueBoundary.*output 1"):
        assert not is_believed(
            fixed(RBF(0.3), boundaries=[boundary]), X, np.c_[wave(X), 2 + wave(X)]
        )


def test_runs_that_come_one_by_one_are_checked_too():
    model = fixed(KERNEL, boundaries=[NO_DECAY])
    with pytest.warns(BoundaryConflictWarning):
        for row in RUNS[:, None]:
            model.partial_fit(row, np.log(decay(row)))
    assert (model.boundaries_, len(model.X_train_)) == ((), len(RUNS))


def test_noise_is_no_conflict():
    y = decay(RUNS) + np.random.default_rng(0).normal(0, 5, len(RUNS))
    assert is_believed(fixed(KERNEL + WhiteKernel(25), boundaries=[NO_DECAY]), RUNS, y)


@pytest.mark.parametrize("name", [name for name in simulators.__all__ if name.startswith("load")])
def test_the_examples_are_silent(name):
    simulator = getattr(simulators, name)(*[0] * ("gillespie" in name))
    d = len(simulator.bounds)
    for seed in range(3):
        X = qmc.scale(qmc.LatinHypercube(d, seed=seed).random(8 * d), *simulator.bounds.T)
        options = {key: getattr(simulator, key) for key in ("boundaries", "input_transformer")}
        assert is_believed(fixed(None, **options), X, simulator(X))


def test_a_boundary_that_the_runs_do_not_come_near_is_no_conflict():
    # A river's height climbs steeply from no flow, and is gentle over the flows of interest.
    def height(X):
        return X[:, 0] ** 0.1 * X[:, 1]

    X = RUNS + np.array([2, 0])
    model = KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0.0}, 0.0)])
    assert is_believed(model, X, height(X))
