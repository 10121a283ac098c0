import numpy as np
import pandas as pd
import pytest
from cases import Stated, fixed, points, wave
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_kbe import KnownBoundaryGPRegressor
from sklearn_kbe.analysis import log_likelihood, propagate, sobol_indices
from sklearn_kbe.design import MaximinLatinHypercube

X = points(6, 2)
Q = points(9, 2, seed=1)
SQUARE = [(0, 1)] * 2
BOX = [(-np.pi, np.pi)] * 3
# The Ishigami function's first-order and total indices.
EXACT = [[0.3139, 0.4424, 0], [0.5576, 0.4424, 0.2437]]


def ishigami(n, seed):
    X = MaximinLatinHypercube(BOX, random_state=seed).sample(n)
    y = np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2
    return sobol_indices(KnownBoundaryGPRegressor().fit(X, y), BOX, random_state=seed)


def test_the_likelihood_is_normal_with_all_three_variances():
    model = fixed(RBF(0.3)).fit(X, pd.DataFrame({"a": wave(X), "b": X[:, 0]}))
    mean, std = model.predict(Q, return_std=True)
    each = stats.norm.logpdf([1, 0.5], mean, np.sqrt(std**2 + [0.1, 0.2] + 0.3))
    assert_allclose(log_likelihood(model, Q, [1, 0.5], [0.1, 0.2], 0.3), each.sum(axis=1))
    assert_allclose(log_likelihood(model, Q, {"b": 0.5}, 0.2, 0.3), each[:, 1])
    assert_allclose(log_likelihood(model, Q, {"b": 0.5, "a": 1}, [0.2, 0.1], 0.3), each.sum(axis=1))


def test_a_certain_output_is_either_matched_or_impossible():
    model = fixed(RBF(0.3), [{0: 0.0}], 1.0)
    assert [log_likelihood(model, [[0, 0.5]], value)[0] for value in (1, 2)] == [0, -np.inf]


def test_the_ishigami_indices_from_200_runs():
    found = ishigami(200, 0)
    assert_allclose([found.first_order, found.total_order], EXACT, atol=0.02)


@pytest.mark.long
def test_from_60_runs_the_intervals_mostly_hold_and_say_something():
    ends = [
        [r.first_order_interval, r.total_order_interval] for r in map(ishigami, [60] * 4, range(4))
    ]
    low, high = np.moveaxis(ends, 3, 0)
    assert ((low <= EXACT) & (high >= EXACT)).mean() >= 0.9
    assert 0.1 < (high - low).mean() < 0.4


def test_the_intervals_are_those_of_a_linear_models_coefficients():
    model = GaussianProcessRegressor(DotProduct(1.0), alpha=0.02, optimizer=None)
    model.fit(X, X @ [1, 2])
    # The differences from the origin are the two slopes, whose squares share out the variance.
    draws = model.sample_y([[0, 0], [1, 0], [0, 1]], 100_000)
    squares = (draws[1:] - draws[0]) ** 2
    shares = model.predict([[1, 0], [0, 1]]) - model.predict([[0, 0]])
    shares = shares[:, None] ** 2 / (shares**2).sum()
    radius = np.quantile(np.abs(squares / squares.sum(axis=0) - shares), 0.8)
    expected = shares + radius * np.array([-1, 1])
    found = sobol_indices(model, SQUARE, coverage=0.8, random_state=0)
    assert np.ptp(expected[0]) > 0.1
    assert_allclose(
        [found.first_order_interval, found.total_order_interval], [expected] * 2, atol=0.02
    )


def test_several_outputs_and_the_inputs_go_by_name():
    runs = pd.DataFrame(points(30, 2), columns=["u", "v"])
    y = pd.DataFrame({"sum": runs.u + 2 * runs.v, "product": runs.u * runs.v, "flat": 0.0})
    model = make_pipeline(StandardScaler(), fixed(RBF(5.0))).fit(runs, y)
    found = sobol_indices(model, SQUARE, random_state=0)
    assert_allclose(found.first_order[:2], [[0.2, 0.8], [3 / 7, 3 / 7]], atol=0.01)
    assert_allclose(found["product"].total_order, [4 / 7, 4 / 7], atol=0.01)
    assert not found["flat"].total_order.any()
    assert_allclose(found["sum"].main_effects, found.levels * [[1], [2]] + [[1], [0.5]], atol=0.01)
    assert found.total_order_interval.shape == (3, 2, 2)
    assert "Output product" in str(found)
    assert "\nv  " in str(found)
    with pytest.raises(ValueError, match="the outputs are 'sum'"):
        found["mean"]


def test_inputs_follow_their_distributions_and_a_model_without_draws_has_no_intervals():
    bounds = {"a": stats.loguniform(1e-3, 1), "b": (0, 1)}
    variances = np.array([bounds["a"].var(), 1 / 12])
    found = sobol_indices(Stated(lambda X: X.sum(axis=1)), bounds, random_state=0)
    assert_allclose(found.first_order, variances / variances.sum(), atol=0.005)
    assert np.isnan(found.first_order_interval).all()


def test_one_input_has_all_the_variance():
    found = sobol_indices(fixed(RBF(1.0)).fit(X[:, :1], X[:, 0]), [(0, 1)], random_state=0)
    assert_allclose([found.first_order, found.total_order], [[1], [1]], atol=0.005)


FRACTIONS = np.random.default_rng(0).dirichlet([1, 1, 1], 30)


@pytest.mark.parametrize(
    ("runs", "tied"),
    [
        (np.c_[FRACTIONS, points(30, 1)], "0, 1, 2"),
        (np.c_[FRACTIONS.round(2), points(30, 1)], "0, 1, 2"),
        (np.c_[points(30, 3), 1 - points(30, 3)[:, 1]], "1, 3"),
        (np.c_[points(30, 3), points(30, 3)[:, 1] ** 4], "1, 3"),
    ],
)
def test_inputs_that_never_moved_alone_are_refused(runs, tied):
    model = KnownBoundaryGPRegressor(optimizer=None).fit(runs, wave(runs))
    for analysis in (sobol_indices, propagate):
        with pytest.raises(ValueError, match=f"The inputs {tied} never moved alone"):
            analysis(model, [(0, 1)] * 4)
