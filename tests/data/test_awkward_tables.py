"""Masks, indexes and columns of text, and scikit-learn's global settings."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import sklearn
from cases import fixed, points, wave
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, SimulatorError, run_simulator
from sklearn_kbe.analysis import log_likelihood, sobol_indices
from sklearn_kbe.design import VOptimalDesign
from sklearn_kbe.diagnostics import validate
from sklearn_kbe.kernels import MaternCorrelation

X = points(12, 2)
Q = points(5, 2, seed=1)
Y = np.c_[wave(X), X[:, 0]]
FRAME = pd.DataFrame(X, columns=["a", "b"])
KERNEL = MaternCorrelation(0.5)


def test_a_mask_is_nan_wherever_values_come_in():
    mask = np.zeros(Y.shape, dtype=bool)
    mask[3, 1] = True
    masked = np.ma.array(np.where(mask, 9e36, Y), mask=mask)
    gapped = np.where(mask, np.nan, Y)
    model = fixed(KERNEL).fit(X, gapped)
    for y in (masked, list(masked)):
        assert_array_equal(fixed(KERNEL).fit(X, y).predict(Q), model.predict(Q))
    later = fixed(KERNEL).fit(X[6:], Y[6:]).partial_fit(X[:6], masked[:6])
    assert_allclose(later.predict(Q), model.predict(Q))
    assert model.score(X + 0.01, masked) == model.score(X + 0.01, gapped)
    assert len(validate(model, X + 0.01, masked)[1].errors) == len(X) - 1
    assert_array_equal(log_likelihood(model, Q, masked[3]), log_likelihood(model, Q, gapped[3]))
    with pytest.raises(ValueError, match="X contains NaN or infinity in rows 3"):
        model.predict(masked)
    with pytest.raises(ValueError, match="y contains NaN or infinity in rows 3"):
        fixed(KERNEL).fit(X, masked[:, 1])


def test_the_same_index_in_another_order_is_refused():
    y = pd.Series(wave(X))
    shuffled = FRAME.sample(frac=1, random_state=0)
    model = fixed(KERNEL).fit(shuffled, y.loc[shuffled.index])
    for call in (fixed(KERNEL).fit, model.score, lambda X, y: validate(model, X + 0.01, y)):
        with pytest.raises(ValueError, match="same index in different orders"):
            call(shuffled, y)


def test_a_boundarys_series_is_read_by_its_index():
    def predictions(function):
        model = KnownBoundaryGPRegressor(KERNEL, boundaries=[Boundary({"a": 0}, function)])
        return model.set_params(optimizer=None).fit(FRAME, X.sum(axis=1)).predict(FRAME / 2)

    assert_array_equal(predictions(lambda X: X["b"].sort_values()), predictions(lambda X: X["b"]))


def test_bounds_whose_rows_are_the_inputs_in_another_order_are_refused():
    model = fixed(KERNEL).fit(FRAME, wave(X))
    bounds = pd.DataFrame([(0, 1), (0, 0.5)], index=["b", "a"])
    with pytest.raises(ValueError, match="in the same order"):
        sobol_indices(model, bounds)
    with pytest.raises(ValueError, match="in the same order"):
        VOptimalDesign(model, bounds).sample(2)
    assert VOptimalDesign(model, bounds.sort_index()).sample(2).shape == (2, 2)
    with pytest.raises(ValueError, match=r"fitted on 2 input\(s\), but bounds has 3"):
        sobol_indices(model, [(0, 1)] * 3)


def test_an_observed_series_with_its_positions_shuffled_is_refused():
    with pytest.raises(ValueError, match=r"observed.sort_index\(\)"):
        log_likelihood(fixed(KERNEL).fit(X, Y), Q, pd.Series({1: 0.5, 0: 0.2}))


def test_a_frame_of_outputs_has_the_designs_index():
    design = FRAME.set_axis(range(100, 112))
    y = run_simulator(lambda X: {"twice": 2 * X["a"]}, design)
    assert_array_equal(design.join(y)["twice"], 2 * X[:, 0])
    with pytest.raises(SimulatorError) as caught:
        run_simulator(lambda X: {"a": X["a"].where(X["a"] < 0.5)}, design)
    assert caught.value.y.index.equals(design.index)


def test_a_column_of_text_is_named():
    with pytest.raises(ValueError, match=r"Input 'metal' is a category.*OneHotEncoder"):
        fixed(KERNEL).fit(FRAME.assign(metal=["steel", "brass"] * 6), wave(X))


def test_a_pipeline_is_analysed_under_metadata_routing():
    pipeline = make_pipeline(FunctionTransformer(np.sqrt), fixed(KERNEL)).fit(X, wave(X))
    expected = validate(pipeline, Q, wave(Q)).rmse, *log_likelihood(pipeline, Q, 0.5)
    with sklearn.config_context(enable_metadata_routing=True):
        assert (validate(pipeline, Q, wave(Q)).rmse, *log_likelihood(pipeline, Q, 0.5)) == expected


def test_an_optimiser_may_pass_theta_by_name():
    def one_step(obj_func, initial_theta, bounds):
        _, gradient = obj_func(theta=initial_theta)
        theta = initial_theta - 0.01 * np.sign(gradient)
        return theta, obj_func(theta=theta, eval_gradient=False)

    model = KnownBoundaryGPRegressor(KERNEL, optimizer=one_step).fit(X, wave(X))
    assert_allclose(np.abs(model.kernel_.theta - KERNEL.theta), 0.01)


@pytest.mark.long
def test_a_wave_is_added_under_the_array_api():
    script = """
import numpy as np, sklearn
from sklearn_kbe import KnownBoundaryGPRegressor
from sklearn_kbe.analysis import HistoryMatch
try:
    sklearn.set_config(array_api_dispatch=True)
except ImportError:
    pass  # These versions lack it.
X = np.random.default_rng(0).random((10, 2))
model = KnownBoundaryGPRegressor().fit(X, X[:, 0])
print(HistoryMatch([(0, 1)] * 2, 0.5, 0.05**2, random_state=0).add_wave(model).remaining_)
"""
    environment = os.environ | {"SCIPY_ARRAY_API": "1"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment)
    assert float(printed) == pytest.approx(0.3, abs=0.04)
