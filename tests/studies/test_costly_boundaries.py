"""``emulate_boundary``, and the uncertainty that its result passes on."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cases import Counting, fixed, points, wave
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.gaussian_process.kernels import RBF
from sklearn.preprocessing import FunctionTransformer

from sklearn_kbe import (
    Boundary,
    BoundaryConflictError,
    KnownBoundaryGPRegressor,
    ObliqueBoundary,
    emulate,
    emulate_boundary,
    simulators,
)
from sklearn_kbe.diagnostics import leave_one_out

CUBE = [(0, 1)] * 3
X = points(15, 3)
Q = points(12, 3, seed=1)
ON = Q * [0, 1, 1]


def rough(boundary, n_runs=6, **options):
    """Emulate a boundary from so few runs that its error is plain."""
    return emulate_boundary(boundary, CUBE, n_runs, **{"estimator": fixed(RBF(0.5))} | options)


def as_if_exact(boundary):
    return Boundary(boundary.at, lambda X: boundary.function(X))


@pytest.fixture(scope="module")
def emulated():
    return rough(Boundary({0: 0.0}, wave))


def test_the_function_is_run_once_on_its_boundary_and_never_again():
    seen = []
    function = Counting(lambda X: seen.append(X) or wave(X))
    boundary = rough(Boundary({0: 0.25}, function), 20)
    model = KnownBoundaryGPRegressor(boundaries=[boundary]).fit(X, wave(X))
    loaded = pickle.loads(pickle.dumps(model))
    assert_array_equal(loaded.predict(Q, return_std=True), model.predict(Q, return_std=True))
    assert sum(function.sizes) == len(np.unique(np.vstack(seen), axis=0)) == 20
    assert (np.vstack(seen)[:, 0] == 0.25).all()


def test_one_cache_serves_a_second_call_and_the_simulator_too(tmp_path):
    function = Counting()
    for _ in range(2):
        boundary = rough(Boundary({0: 0.0}, function), cache=tmp_path)
        emulate(wave, CUBE, [boundary], 6, estimator=fixed(RBF(0.5)), cache=tmp_path)
    assert sum(function.sizes) == 6


def test_the_variance_gains_the_boundarys_times_its_weight_squared(emulated):
    models = [
        fixed(RBF(0.7), boundaries=[b]).fit(X, wave(X)) for b in (emulated, as_if_exact(emulated))
    ]
    (mean, std), (same, less) = (each.predict(np.vstack([Q, ON]), True) for each in models)
    own = emulated.function.model.predict(Q[:, 1:], return_std=True)[1]
    weights = np.exp(-0.5 * (Q[:, 0] / 0.7) ** 2)
    assert own.min() > 0.01
    assert_allclose(mean, same, atol=1e-12)
    assert_allclose(std**2 - less**2, np.append(weights * own, own) ** 2, atol=1e-10)
    more = leave_one_out(models[0])[1] ** 2 - leave_one_out(models[1])[1] ** 2
    own = emulated.function.model.predict(X[:, 1:], return_std=True)[1]
    assert_allclose(more, (np.exp(-0.5 * (X[:, 0] / 0.7) ** 2) * own) ** 2, atol=1e-10)


@pytest.mark.parametrize("transformer", [None, FunctionTransformer(np.log, np.exp)])
@pytest.mark.parametrize("k", [1, 2])
def test_the_std_the_covariance_the_intervals_and_the_draws_all_have_it(k, transformer):
    def f(X):
        return np.exp(np.outer(wave(X), [1, 0.5][:k]))

    boundary = rough(Boundary({0: 0.0}, f), 25)
    model = KnownBoundaryGPRegressor(boundaries=[boundary], output_transformer=transformer)
    mean, std = model.fit(X, f(X)).predict(ON, return_std=True)
    expected = boundary.function.model.predict(ON[:, 1:], return_std=True)
    assert_allclose([mean, std], expected, rtol=0.05)
    assert_allclose(np.einsum("ii...->i...", model.predict(ON, return_cov=True)[1]), std**2)
    assert_allclose(np.ptp(model.predict_interval(ON), axis=0), 2 * 1.96 * std, rtol=0.05)
    assert_allclose(model.sample_y(ON, 4000).std(axis=-1), std, rtol=0.1)


@pytest.mark.parametrize("order", [1, -1])
def test_beside_an_exact_boundary_the_prediction_still_tends_to_it(emulated, order):
    model = fixed(RBF(0.7), boundaries=[emulated, Boundary({1: 0.0}, wave)][::order]).fit(
        X, wave(X)
    )
    assert_allclose(model.predict(Q * [1, 1e-9, 1]), wave(Q * [1, 0, 1]), atol=1e-6)
    mean, std = model.predict(ON * [1, 0, 1], return_std=True)
    assert_array_equal([mean, std], [wave(ON * [1, 0, 1]), np.zeros(len(ON))])


@pytest.mark.parametrize("check", ["meeting", "runs on it", "spot checks"])
def test_a_mismatch_is_a_conflict_only_beyond_the_uncertainty(emulated, check):
    def fit(boundary):
        if check == "spot checks":
            return emulate(wave, CUBE, [boundary], 5, estimator=fixed(RBF(0.7)), spot_checks=3)
        others = [Boundary({1: 0.0}, wave)] * (check == "meeting")
        runs = X[:5] if others else np.vstack([X[:5], ON])
        return fixed(RBF(0.7), boundaries=[boundary, *others]).fit(runs, wave(runs))

    assert fit(emulated).predict(ON, return_std=True)[1].all()
    for wrong in (as_if_exact(emulated), rough(Boundary({0: 0.0}, lambda X: wave(X) + 1), 40)):
        with pytest.raises(BoundaryConflictError):
            fit(wrong)


def test_a_confident_emulator_may_miss_another_boundary_by_a_little():
    def plane(X):
        return X.sum(axis=1)

    exact = Boundary({0: 0.0}, plane)
    other = Boundary({1: 0.0}, lambda X: plane(X) + 0.003)
    fixed(RBF(0.7), boundaries=[emulate_boundary(exact, CUBE, 30), other]).fit(X, plane(X))
    with pytest.raises(BoundaryConflictError, match="where they meet"):
        fixed(RBF(0.7), boundaries=[exact, other]).fit(X, plane(X))
    # Two exact boundaries are held to that beside an emulated one too.
    third = emulate_boundary(Boundary({2: 0.0}, plane), CUBE, 30)
    with pytest.raises(BoundaryConflictError, match="where they meet"):
        fixed(RBF(0.7), boundaries=[exact, other, third]).fit(X, plane(X))


@pytest.mark.long
def test_200_runs_of_each_boundary_are_about_as_good_as_its_function():
    sirs = simulators.load_sirs()
    runs, tests = np.split(np.random.default_rng(0).uniform(*sirs.bounds.T, (530, 4)), [30])
    emulated = [emulate_boundary(b, sirs.bounds, 200, batch_size=200) for b in sirs.boundaries]
    errors = []
    for boundaries in (sirs.boundaries, emulated):
        model = KnownBoundaryGPRegressor(boundaries=boundaries).fit(runs, sirs(runs))
        mean, std = model.predict(tests, return_std=True)
        errors.append(np.linalg.norm(mean - sirs(tests)))
    assert errors[1] < 1.3 * errors[0]
    assert (np.abs(mean - sirs(tests)) < 1.96 * std).mean() > 0.9


@pytest.mark.parametrize("kind", [dict, pd.DataFrame])
def test_names_of_inputs_and_outputs_are_kept(kind):
    def f(X):
        return kind({"sum": X["b"] + X["c"], "product": X["b"] * X["c"]})

    costly = Boundary({"a": 0.0}, f, outputs=["product", "sum"])
    boundary = emulate_boundary(costly, dict(zip("abc", CUBE, strict=True)), 20)
    frame, on = (pd.DataFrame(each, columns=list("abc")) for each in (X, ON))
    y = pd.DataFrame(f(frame)).assign(other=X[:, 0])[["other", "sum", "product"]]
    mean, std = fixed(RBF(0.7), boundaries=[boundary]).fit(frame, y).predict(on, return_std=True)
    assert_allclose(mean[:, 1:], pd.DataFrame(f(on)), atol=0.01)
    assert_allclose(std[:, 1:], boundary.function.model.predict(ON[:, 1:], True)[1], rtol=1e-3)


def test_an_oblique_boundary_and_a_function_of_one_point():
    costly = ObliqueBoundary([1, -1, 0], 0.0, lambda x: x[0] + x[2] ** 2)
    boundary = emulate_boundary(costly, CUBE, 30, vectorized=False)
    on = Q[:, [0, 0, 2]]
    model = KnownBoundaryGPRegressor(boundaries=[boundary]).fit(X, X[:, 0] + X[:, 2] ** 2)
    mean, std = model.predict(on, return_std=True)
    assert_allclose(mean, on[:, 0] + on[:, 2] ** 2, atol=0.01)
    assert std.all()


def test_what_cannot_be_emulated(emulated):
    constant = Boundary({0: 0.0}, 2.0)
    assert rough(constant) is constant
    with pytest.raises(ValueError, match="for a point, pass its value"):
        rough(Boundary({0: 0, 1: 0, 2: 0}, wave))
    with pytest.raises(ValueError, match="one Boundary"):
        rough([constant])
    with pytest.raises(ValueError, match="emulated for 3 inputs"):
        fixed(RBF(0.7), boundaries=[emulated]).fit(points(5), wave(points(5)))
