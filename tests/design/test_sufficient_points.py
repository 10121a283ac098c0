import numpy as np
import pandas as pd
import pytest
from cases import LAYOUTS, fixed, known, points, wave
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

from sklearn_kbe import Boundary, ObliqueBoundary, sufficient_points

N = 5
X, QUERY, KERNEL = points(N), points(1, seed=1), RBF([0.2, 0.25, 0.3, 0.2])
BOUNDARIES = {name: known(places) for name, places in LAYOUTS.items() if name != "five mixed"}
BOUNDARIES["oblique"] = [ObliqueBoundary([1, -2, 0, 0], 0.1, wave), Boundary({3: 0.0}, wave)]


@pytest.mark.parametrize("boundaries", BOUNDARIES.values(), ids=BOUNDARIES)
def test_a_stock_regressor_reproduces_our_prediction(boundaries):
    extra, values = sufficient_points(np.vstack([X, QUERY]), boundaries, kernel=KERNEL)
    stock = GaussianProcessRegressor(KERNEL, optimizer=None, alpha=0)
    stock.fit(np.vstack([X, extra]), np.append(wave(X), values))
    ours = fixed(KERNEL, boundaries=boundaries, alpha=0).fit(X, wave(X))
    assert_allclose(*(m.predict(QUERY, return_std=True) for m in (ours, stock)), rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("layout", "total"), [("one", 2 * N + 1), ("perpendicular", 4 * N + 3), ("parallel", 3 * N + 2)]
)
def test_totals_are_the_papers(layout, total):
    extra, values = sufficient_points(np.vstack([X, QUERY]), BOUNDARIES[layout])
    assert N + len(extra) == N + len(values) == total


def test_frames_give_frames():
    frame = pd.DataFrame({"a": [1.0, 2.0], "b": [3.0, 4.0]})
    extra, values = sufficient_points(frame, [Boundary({"b": 0}, lambda X: -X["a"])])
    pd.testing.assert_frame_equal(extra, frame.assign(b=0.0))
    assert_allclose(values, [-1, -2])


def test_outputs_with_different_boundaries_are_asked_for_one_at_a_time():
    boundaries = [Boundary({0: 0}, 1.0, outputs=[0]), Boundary({1: 0}, 2.0, outputs=[1])]
    with pytest.raises(ValueError, match="output must be"):
        sufficient_points(X, boundaries)
    extra, values = sufficient_points(X, boundaries, output=1)
    assert_allclose(extra, X * [1, 0, 1, 1])
    assert_allclose(values, 2)
