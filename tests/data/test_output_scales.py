"""An output_transformer, the default's power, and intervals."""

import numpy as np
import oracle
import pytest
from cases import KERNELS, LAYOUTS, beside, fixed, known, points, wave
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import boxcox
from scipy.stats import norm
from sklearn.compose import TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.preprocessing import FunctionTransformer, PowerTransformer, StandardScaler

from sklearn_kbe import Boundary, KnownBoundaryEnsemble, KnownBoundaryGPRegressor
from sklearn_kbe._data.outputs import Power
from sklearn_kbe.diagnostics import implausibility, leave_one_out, validate

X = points(14)
QUERIES = points(5, seed=1)
LOG = FunctionTransformer(np.log, np.exp)
PLACES = LAYOUTS["perpendicular"]


def positive(X):
    return np.exp(wave(X))


@pytest.fixture(scope="module")
def on_logs():
    return fixed(KERNELS["rbf"], PLACES).fit(X, wave(X))


@pytest.fixture(scope="module")
def transformed():
    return fixed(KERNELS["rbf"], PLACES, positive, output_transformer=LOG).fit(X, positive(X))


def test_a_log_transformer_is_the_model_of_the_logs_in_the_units_of_y(transformed, on_logs):
    assert_allclose(transformed.predict(QUERIES), np.exp(on_logs.predict(QUERIES)))
    assert_allclose(
        transformed.predict_interval(QUERIES), np.exp(on_logs.predict_interval(QUERIES))
    )
    assert_allclose(
        transformed.sample_y(QUERIES, 3), np.exp(on_logs.sample_y(QUERIES, 3)), rtol=1e-6
    )
    assert_allclose(leave_one_out(transformed)[0], np.exp(leave_one_out(on_logs)[0]))
    assert_array_equal(transformed.y_train_, positive(X))


def test_the_deviation_is_the_lognormal_distance_from_the_median(transformed, on_logs):
    rows = (X[:5] + X[5:10] / 5) / 1.2
    mean, std = on_logs.predict(rows, return_std=True)
    expected = np.exp(mean) * np.sqrt(np.exp(2 * std**2) - 2 * np.exp(std**2 / 2) + 1)
    found = transformed.predict(rows, return_std=True)[1]
    assert_allclose(found, expected, rtol=0.03)
    assert_allclose(transformed.predict(rows, return_cov=True)[1].diagonal(), found**2)


@pytest.mark.parametrize("kernel", [KERNELS["rbf"], None], ids=["given", "default"])
@pytest.mark.parametrize("transformer", [None, LOG, PowerTransformer()], ids=["none", "log", "fit"])
def test_boundaries_and_gradients_are_carried_along(kernel, transformer):
    model = fixed(kernel, PLACES, positive, output_transformer=transformer).fit(X, positive(X))
    on = beside(PLACES[0], QUERIES, 0)
    assert_array_equal(model.predict_interval(on), [positive(on)] * 2)
    assert_allclose(model.predict(beside(PLACES[0], QUERIES)), positive(on), atol=1e-6)
    slopes = oracle.central_differences(lambda x: model.predict([x])[0], QUERIES[0], 1e-5)
    assert_allclose(model.predict_gradient(QUERIES[:1])[0], slopes, atol=1e-5)


def test_a_linear_transformer_is_normalize_y_even_with_noise():
    options = ({"output_transformer": StandardScaler()}, {"normalize_y": True})
    models = [fixed(KERNELS["rbf"], PLACES, **each).fit(X, wave(X), 0.01) for each in options]
    assert_allclose(*(model.predict(QUERIES, return_std=True) for model in models), rtol=1e-7)


@pytest.mark.parametrize(
    ("transformer", "y", "words"),
    [
        (LOG, wave(X) - 1, "cannot take the value"),
        (PCA(), np.c_[wave(X), X[:, 0]], "monotone"),
        (np.log, positive(X), "such as FunctionTransformer"),
    ],
)
@pytest.mark.filterwarnings("ignore:The provided functions are not strictly inverse")
def test_a_transformer_that_cannot_serve_is_refused(transformer, y, words):
    with pytest.raises((TypeError, ValueError), match=words):
        fixed(KERNELS["rbf"], output_transformer=transformer).fit(X, y)


def test_a_plain_interval_is_normal(on_logs):
    mean, std = on_logs.predict(QUERIES, return_std=True)
    assert_allclose(on_logs.predict_interval(QUERIES, 0.8), norm(mean, std).interval(0.8))
    with pytest.raises(ValueError, match="coverage must be"):
        on_logs.predict_interval(QUERIES, 95)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("ensemble", [False, True])
def test_the_default_keeps_the_sign_of_an_output_that_spans_decades(sign, ensemble):
    runs = points(12, 2)
    queries = 1.4 * points(400, 2, seed=1) - 0.2
    model = KnownBoundaryGPRegressor()
    model = KnownBoundaryEnsemble(model, n_estimators=4, random_state=0) if ensemble else model
    model.fit(runs, sign * np.exp(5 * runs.prod(axis=1)))
    assert (sign * model.predict(queries)).min() >= 0
    assert (sign * np.array(model.predict_interval(queries))).min() >= 0
    assert (sign * model.sample_y(queries[:50], 20)).min() >= 0


def test_a_boundary_may_change_sign_where_no_run_saw_it():
    def f(X):
        return (X[:, 1] + 0.1) * np.exp(4 * X[:, 0])

    runs = points(15, 2)
    model = KnownBoundaryGPRegressor(boundaries=known([{0: 0.0}], f)).fit(runs, f(runs))
    assert_allclose(model.predict([[1e-9, -0.5], [0, -0.5]]), -0.4, atol=1e-6)


@pytest.mark.parametrize("exponent", [0, 1e-12, 1e-4, 0.0101, 0.5, 1, 1.7])
def test_the_power_is_scipys_box_cox_and_is_undone_to_round_off(exponent):
    power = Power(exponent, 0.05, origin=np.zeros(1), typical=np.ones(1), upper=np.array([100.0]))
    y = np.geomspace(0.01, 100, 50)[:, None]
    z = boxcox(y + 0.05, exponent)
    assert_allclose(power.forward(y), z, rtol=1e-13)
    assert_allclose(power.inverse(z), y, rtol=1e-12)


def test_a_boundary_of_zeros_suits_the_power():
    runs = points(20, 2)
    queries = points(200, 2, seed=1)
    model = KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0.0}, 0.0)])
    model.fit(runs, runs[:, 0] * np.exp(3 * runs[:, 1]))
    truth = queries[:, 0] * np.exp(3 * queries[:, 1])
    assert np.std(model.predict(queries) - truth) < 0.02 * truth.std()


def test_a_transformed_target_is_pointed_to_output_transformer():
    model = TransformedTargetRegressor(fixed(KERNELS["rbf"]), transformer=LOG).fit(X, positive(X))
    for call in (validate, lambda model: implausibility(model, QUERIES, 1.0)):
        with pytest.raises(TypeError, match="output_transformer"):
            call(model)
