"""The estimator among scikit-learn's tools, and its handling of arguments."""

import numpy as np
import pandas as pd
import pytest
from cases import KERNELS, LAYOUTS, beside, fixed, known, points, wave
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, StandardScaler

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor
from sklearn_kbe.kernels import GaussianCorrelation, MaternCorrelation

X, QUERIES, PLACES = points(25), points(6, seed=1), LAYOUTS["perpendicular"]
KERNEL, NAMES = MaternCorrelation(1.5), list("abcd")
y = wave(X)


def test_a_boundary_is_an_immutable_value():
    boundary = Boundary({0: 0, 2: 1}, wave, outputs=[1])
    assert boundary == clone(boundary) == Boundary({2: 1.0, 0: 0.0}, wave, outputs=(1,))
    assert boundary != Boundary({0: 0, 2: 1}, wave)
    assert len({boundary, clone(boundary)}) == 1
    assert repr(boundary) == "Boundary({0: 0.0, 2: 1.0}, wave, outputs=[1])"
    with pytest.raises(AttributeError, match="immutable"):
        boundary.function = 0


def test_draws_lie_on_the_boundaries_and_have_the_predicted_moments():
    model = fixed(KERNEL, PLACES).fit(X, y)
    queries = np.vstack([QUERIES[:2] * [0, 1, 1, 1], QUERIES[2:]])
    draws = model.sample_y(queries, 20_000)
    assert_array_equal(draws[:2], np.tile(wave(queries[:2])[:, None], 20_000))
    near = beside({0: 0.0}, queries)
    assert_allclose(model.sample_y(near, 5).T, [wave(near)] * 5, atol=1e-6)
    mean, covariance = model.predict(queries, return_cov=True)
    assert_allclose(draws.mean(axis=1), mean, atol=0.03 * np.sqrt(covariance.max()))
    assert_allclose(np.cov(draws), covariance, atol=0.05 * covariance.max())


# The default calls it once more, at the test points that weigh its members.
@pytest.mark.parametrize(("kernel", "count"), [(None, 2), (MaternCorrelation(), 1)])
def test_no_function_is_called_during_the_search(kernel, count):
    calls = []

    def counted(X):
        calls.append(len(X))
        return wave(X)

    boundaries = known(PLACES, counted)
    KnownBoundaryGPRegressor(kernel, boundaries=boundaries, n_restarts_optimizer=2).fit(X, y)
    assert len(calls) == count * len(boundaries)


def test_a_custom_optimiser_decides():
    def choose_three(objective, theta, bounds):
        return np.log([3.0]), objective(np.log([3.0]), eval_gradient=False)

    model = fixed(KERNEL, PLACES, optimizer=choose_three).fit(X, y)
    assert model.kernel_.correlation_length == pytest.approx(3)


def test_restarts_escape_a_flat_start_whatever_the_workers():
    model = KnownBoundaryGPRegressor(MaternCorrelation(1e-4, (1e-5, 10)), boundaries=known(PLACES))
    stuck = clone(model).fit(X, y).log_marginal_likelihood()
    model.set_params(n_restarts_optimizer=6, random_state=0)
    serial, parallel = (clone(model).set_params(n_jobs=n).fit(X, y) for n in (1, 2))
    assert serial.log_marginal_likelihood() > stuck + 10
    assert_allclose(serial.kernel_.theta, parallel.kernel_.theta)


def test_grid_search_over_length_and_boundaries_with_lambdas_in_workers():
    boundaries = known(PLACES, lambda X: np.sin(X @ np.linspace(3, 1, 4)) + X[:, 0] * X[:, 3] + 0.5)
    grid = {"kernel__correlation_length": [0.01, 1.0], "boundaries": [(), boundaries]}
    search = GridSearchCV(fixed(GaussianCorrelation()), grid, n_jobs=2).fit(X, y)
    assert search.best_params_ == {"kernel__correlation_length": 1.0, "boundaries": boundaries}


def test_boundaries_by_name_get_frames():
    frame, queries = pd.DataFrame(X, columns=NAMES), pd.DataFrame(QUERIES, columns=NAMES)
    boundaries = [Boundary({name: 0}, lambda X: wave(X[NAMES])) for name in "ac"]
    pipeline = make_pipeline(FunctionTransformer(), fixed(KERNEL, boundaries=boundaries))
    expected = fixed(KERNEL, PLACES).fit(X, y).predict(QUERIES)
    assert_allclose(pipeline.fit(frame, y).predict(queries), expected)
    assert cross_val_score(pipeline, frame, y).mean() > 0.8


def test_the_kernel_sees_transformed_inputs_and_the_boundaries_raw_ones():
    steps = make_pipeline(FunctionTransformer(np.sqrt), StandardScaler())
    model = fixed(KERNEL, PLACES, input_transformer=steps).fit(X, y)
    scaler = StandardScaler().fit(np.sqrt(X))
    zero = scaler.transform(np.zeros((1, 4)))[0]
    places = [{0: zero[0]}, {2: zero[2]}]
    by_hand = fixed(KERNEL, places, lambda Z: wave(scaler.inverse_transform(Z) ** 2))
    by_hand.fit(scaler.transform(np.sqrt(X)), y)
    expected = by_hand.predict(scaler.transform(np.sqrt(QUERIES)), return_std=True)
    assert_allclose(model.predict(QUERIES, return_std=True), expected)
    assert not hasattr(steps[1], "mean_")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"input_transformer": PCA()}, r"PCA\(\) mixes"),
        ({"input_transformer": FunctionTransformer(lambda X: (X - 0.5) ** 2)}, "monotone"),
        ({"input_transformer": FunctionTransformer(np.log)}, "NaN or inf for input 0"),
        ({"input_transformer": np.sqrt}, "FunctionTransformer"),
        ({"kernel": "rbf"}, "kernel must be .*; got 'rbf'"),
        ({"mean": "cubic"}, "mean must be .*; got 'cubic'"),
        ({"mean": np.nan}, "mean must be"),
        ({"alpha": -1}, "alpha must be .*; got -1"),
        ({"optimizer": "adam"}, "optimizer must be"),
        ({"n_restarts_optimizer": 1.5}, "n_restarts_optimizer must be an integer"),
        ({"normalize_y": "yes"}, "normalize_y must be a bool"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"random_state": "seed"}, "random_state must be"),
        ({"boundaries": [{0: 0.0}]}, "list of Boundary"),
        ({"boundaries": [Boundary({0: 0}, wave, outputs=[1])]}, "only 1 column"),
    ],
)
def test_a_bad_parameter_is_named_and_the_fitted_model_survives(options, message):
    model = fixed(KERNEL, PLACES).fit(X, y)
    before = model.predict(QUERIES)
    with pytest.raises((ValueError, TypeError), match=message):
        model.set_params(**options).fit(X[:, :3], y)
    assert_array_equal(model.predict(QUERIES), before)


def test_a_transformer_that_learns_needs_fit():
    with pytest.raises(NotFittedError, match="learns from data"):
        fixed(KERNEL, PLACES, input_transformer=MinMaxScaler()).predict(QUERIES)


def test_the_callers_arrays_are_never_changed_or_kept():
    def vandal(X):
        values = wave(X)
        X[:] = np.nan
        return values

    runs, outputs, queries = X.copy(), y.copy(), QUERIES.copy()
    options = {"mean": vandal, "input_transformer": StandardScaler(copy=False), "normalize_y": True}
    model = fixed(KERNEL, PLACES, vandal, **options).fit(runs, outputs)
    before = model.predict(queries)
    for after, original in [(runs, X), (outputs, y), (queries, QUERIES)]:
        assert_array_equal(after, original)
    runs[:] = outputs[:] = 0
    assert_array_equal(model.predict(queries), before)
    assert_array_equal(model.X_train_, X)


def test_draws_at_many_points_have_the_predicted_covariance():
    runs = points(8, 2)
    model = fixed(KERNELS["isotropic"], [{0: 0.0}]).fit(runs, wave(runs))
    queries = points(600, 2, seed=1)
    queries[:2, 0] = [0, 1e-7]
    mean, covariance = model.predict(queries, return_cov=True)
    draws = model.sample_y(queries, 10_000)
    std = np.sqrt(covariance.diagonal()[1:20])
    assert (draws[0] == mean[0]).all()
    assert np.abs((np.cov(draws[1:20]) - covariance[1:20, 1:20]) / np.outer(std, std)).max() < 0.06
