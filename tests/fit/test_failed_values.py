"""Values that stand for a failed run are never fitted, and real ones are never accused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, SimulatorError, emulate
from sklearn_kbe.analysis import history_match
from sklearn_kbe.diagnostics import validate
from sklearn_kbe.kernels import MaternCorrelation

X = qmc.LatinHypercube(2, seed=np.random.default_rng(0)).random(40)
SQUARE = [(0, 1), (0, 1)]
CORNER = np.argsort(X.sum(axis=1))[-3:]
SQUARED_DISTANCE = ((X - X[7]) ** 2).sum(axis=1)


def f(X):
    return np.exp(-2 * X[:, 0]) * np.sin(3 * X[:, 1]) + X[:, 0] * X[:, 1]


def high(X):
    return 50 + 5 * np.sin(3 * X[:, 0]) + 3 * X[:, 1] ** 2


def quick(**options):
    return KnownBoundaryGPRegressor(optimizer=None, **options)


def with_values(y, rows, value):
    y = y.copy()
    y[rows] = value
    return y


@pytest.mark.parametrize(
    ("y", "rows", "value"),
    [
        (f(X), [7], -999),
        (f(X)[:7], [3], -999),
        (f(X)[:20], [0, 2, 3, 7, 11, 12, 19], -999),
        (1500 * f(X), [7], -999),
        (4000 * f(X) - 2000, [7], -999),
        (f(X), [7], np.float32(-999.9)),
        (f(X), sorted(CORNER), 9.97e36),
        (f(X), sorted(CORNER), -9999),
        (f(X), [7], 1234.5),
        (f(X), [3, 20, 31], [1e8, 3e12, 7e9]),
        (high(X), [7, 19, 30], 0),
        (high(X) - 49, [7, 19, 30], 0),
        (high(X).round(), [7, 19, 30], 0),
        (f(X), [19], -1),
    ],
)
def test_fit_refuses_them_by_row_unless_they_are_said_to_be_real(y, rows, value):
    y = with_values(y, rows, value)
    with pytest.raises(ValueError, match=f"In runs? {', '.join(map(str, rows))}, the output is"):
        quick().fit(X[: len(y)], y)
    assert_array_equal(quick(check_outliers=False).fit(X[: len(y)], y).y_train_, y)


def test_one_failure_does_not_hide_another():
    y = with_values(with_values(high(X), [7, 19, 30], 0), 4, 1e30)
    with pytest.raises(ValueError, match=r"In run 4, .* run\(s\) 7, 19, 30"):
        quick().fit(X, y)


REAL = {
    "peak": 1e4 * np.exp(-300 * SQUARED_DISTANCE),
    "peak on a slope": f(X) + 20 * np.exp(-200 * SQUARED_DISTANCE),
    "pole": 1 / (1e-5 + SQUARED_DISTANCE),
    "jump": f(X) + 1000 * (X[:, 0] > 0.8),
    "jump to a constant": np.where(X.sum(axis=1) > 1.5, 1000, f(X)),
    "jump to zero in a corner": with_values(high(X), CORNER, 0),
    "jump to zero at the edge": np.where(X[:, 0] > 0.975, 0, high(X)),
    "zero in a band": np.where(np.abs(X[:, 0] - 0.5) < 0.05, 0, high(X)),
    "zero outside a disc": np.where(((X - 0.5) ** 2).sum(axis=1) > 0.3, 0, high(X)),
    "limit": np.maximum(np.sin(9 * X[:, 0]) * np.sin(7 * X[:, 1]) + 0.4, 0),
    "limit at 999": np.minimum(1100 * f(X) + 200, 999),
    "growth": np.exp(30 * X.sum(axis=1)),
    "counts": np.random.default_rng(0).poisson(5 * f(X)),
}


@pytest.mark.parametrize("y", REAL.values(), ids=REAL)
def test_real_features_pass_without_a_word(y):
    assert_array_equal(quick().fit(X, y).y_train_, y)


def test_a_boundary_explains_a_steep_rise_towards_it():
    def steep(X):
        return f(X) + 1e4 * np.exp(-400 * X[:, 0])

    runs = np.vstack([X[X[:, 0] > 0.1], [0.001, 0.5]])
    model = quick(boundaries=[Boundary({0: 0.0}, steep)], check_conflicts=False)
    assert len(model.fit(runs, steep(runs)).X_train_) == len(runs)


def test_with_a_given_kernel_they_are_fitted_as_in_scikit_learn_and_the_report_names_them():
    model = KnownBoundaryGPRegressor(MaternCorrelation(), optimizer=None)
    assert "In run 7" in validate(model.fit(X, with_values(f(X), 7, -999))).findings[0]


def test_partial_fit_refuses_one_and_stays_as_it_was():
    model = quick().fit(X[:30], f(X[:30]))
    before = model.predict(X)
    with pytest.raises(ValueError, match="In run 30"):
        model.partial_fit(X[30:31], [-999])
    assert_array_equal(model.predict(X), before)


def failing(X):
    return np.where(X.sum(axis=1) > 1.5, -999, f(X))


def test_in_a_study_they_are_failed_runs():
    with pytest.warns(UserWarning, match="They count as failed"):
        model = emulate(failing, SQUARE, [], 24)
    assert len(model.X_failed_) + len(model.X_train_) == 24
    assert_array_equal(failing(model.X_failed_), -999)
    assert_allclose(model.predict(0.7 * X), f(0.7 * X), atol=0.02)
    with pytest.raises(SimulatorError, match="-999") as caught:
        emulate(failing, SQUARE, [], 24, on_error="raise")
    assert_array_equal(caught.value.X, model.X_train_)


def test_in_a_match_too_and_the_other_outputs_are_kept():
    def both(X):
        return np.c_[failing(X), X[:, 0]]

    options = {"n_runs": 24, "n_waves": 1, "estimator": quick()}
    with pytest.warns(UserWarning, match="They count as failed"):
        match = history_match(both, SQUARE, [], [0.5, 0.5], 0.01, **options)
    assert_array_equal(np.isnan(match.y_), both(match.X_) == -999)
    assert len(match.X_) == 24
