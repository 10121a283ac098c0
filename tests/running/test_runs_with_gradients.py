"""Slopes on their way from a simulator to a fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_kbe import (
    ExternalSimulator,
    KnownBoundaryGPRegressor,
    RunsPending,
    SimulatorError,
    emulate,
    run_simulator,
)
from sklearn_kbe.analysis import history_match

SQUARE = [(0, 1)] * 2
X = np.random.default_rng(0).random((4, 2))


def sloped(X):
    a, b = X.T
    return np.sin(3 * a) * b, np.column_stack([3 * np.cos(3 * a) * b, np.sin(3 * a)])


def one_point(x):
    outputs = {"area": x["a"] * x["b"], "side": x["a"]}
    return outputs, {"side": {"a": 1.0}, "area": pd.Series({"b": x["a"], "a": x["b"]})}


@pytest.mark.parametrize("batch_size", [1, 3])
def test_run_simulator_returns_both(batch_size):
    found = run_simulator(sloped, X, gradients=True, batch_size=batch_size)
    for own, expected in zip(found, sloped(X), strict=True):
        assert_allclose(own, expected, rtol=1e-14)


def test_a_simulator_of_one_point_gives_them_by_name():
    frame = pd.DataFrame(X, columns=["a", "b"])
    _, gradients = run_simulator(one_point, frame, gradients=True, vectorized=False)
    assert_array_equal(gradients[:, :, 0], X[:, ::-1])
    assert_array_equal(gradients[:, :, 1], np.tile([1, np.nan], (4, 1)))


def test_a_cache_keeps_them(tmp_path, capsys):
    def loud(X):
        print("ran")
        y, gradients = sloped(X)
        return y, gradients * [1, np.inf]

    first, again = (run_simulator(loud, X, gradients=True, cache=tmp_path)[1] for _ in range(2))
    assert capsys.readouterr().out.count("ran") == len(X)
    assert_array_equal(first, again)
    assert np.isfinite(again[:, 0]).all() and np.isnan(again[:, 1]).all()


@pytest.mark.parametrize(
    ("simulator", "gradients", "message"),
    [
        (sloped, False, "pass gradients=True"),
        (lambda X: sloped(X)[0], True, "must return a pair"),
        (lambda X: (sloped(X)[0], np.ones((1, 3))), True, r"shape \(1, 2\)"),
    ],
)
def test_a_misfit_stops_at_the_first_run(simulator, gradients, message):
    with pytest.raises(SimulatorError, match=message):
        run_simulator(simulator, X, gradients=gradients)


def test_a_study_fits_them_and_skips_failed_runs():
    def fragile(X):
        assert X[0, 0] > 0.15
        return sloped(X)

    with pytest.warns(UserWarning, match="left out"):
        model = emulate(fragile, SQUARE, n_runs=8, batches=[2], gradients=True)
    assert_allclose(model.predict_gradient(model.X_train_), sloped(model.X_train_)[1], atol=5e-3)


def test_a_study_that_is_refused_keeps_its_slopes():
    def backwards(X):
        y, gradients = sloped(X)
        return y, -gradients

    with pytest.raises(ValueError, match="wrong sign") as caught:
        emulate(backwards, SQUARE, n_runs=16, gradients=True)
    assert_allclose(caught.value.gradients, -sloped(caught.value.X)[1])


def test_too_many_slopes_are_refused_before_any_run():
    estimator = KnownBoundaryGPRegressor(max_runs=20)
    with pytest.raises(ValueError, match="runs and slopes"):
        emulate(pytest.fail, SQUARE, n_runs=8, gradients=True, estimator=estimator)


@pytest.mark.long
def test_a_history_match_fits_them():
    match = history_match(sloped, SQUARE, [], 0.5, 0.01**2, n_runs=6, n_waves=2, gradients=True)
    assert_allclose(match.models_[-1].predict_gradient(match.X_), sloped(match.X_)[1], atol=5e-3)
    assert np.abs(sloped(match.sample(200))[0] - 0.5).max() < 0.06


def through_a_queue(folder, names, **options):
    program = ExternalSimulator(folder, **options)
    frame = pd.DataFrame(X, columns=["rate", "depth"])
    with pytest.raises(RunsPending) as caught:
        run_simulator(program, frame, gradients=True)
    results = pd.read_csv(caught.value.inputs_file)
    results["flow"], slopes = sloped(X)
    for name, column in zip(names, slopes.T, strict=False):
        results[name] = [np.nan, *column[1:]]
    results[::-1].to_csv(caught.value.results_file, index=False)
    return run_simulator(program, frame, gradients=True)


@pytest.mark.parametrize("options", [{}, {"outputs": ["flow"]}])
def test_a_results_file_has_them_in_named_columns(tmp_path, options):
    y, gradients = through_a_queue(tmp_path, ["d(flow)/d(rate)", "dFlow / dDepth"], **options)
    assert list(y) == ["flow"]
    assert np.isnan(gradients[0]).all()
    assert_array_equal(gradients[1:], sloped(X)[1][1:])


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["slope"], r"named like 'd\(flow\)/d\(rate\)'"),
        (["dflux/drate"], "slope of no output"),
        (["dflow/drate", "dflow/ddept"], "slope of no output"),
    ],
)
def test_columns_that_are_no_slopes_are_refused(tmp_path, names, message):
    with pytest.raises(ValueError, match=message):
        through_a_queue(tmp_path, names)
