"""Inputs that span decades: distributions as bounds, and the default's log scale."""

import pickle

import numpy as np
import pytest
from cases import fixed, points
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.preprocessing import FunctionTransformer

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, emulate
from sklearn_kbe.design import BoundaryWarp, MaximinLatinHypercube, VOptimalDesign, v_criterion
from sklearn_kbe.kernels import MaternCorrelation
from sklearn_kbe.plotting import DesignDisplay, SliceDisplay

BOUNDS = [stats.loguniform(1e-6, 1), (0, 1)]
AT_ZERO = [Boundary({0: 0.0}, lambda X: np.cos(X[:, 1]))]


def dose(X):
    X = np.asarray(X)
    return np.cos(X[:, 1]) + (1 + X[:, 1]) * X[:, 0] / (X[:, 0] + 1e-3)


def spread(n, seed=0):
    U = points(n, 2, seed)
    return np.c_[1e-6 ** U[:, 0], U[:, 1]]


@pytest.fixture(scope="module")
def model():
    return KnownBoundaryGPRegressor(boundaries=AT_ZERO).fit(spread(30), dose(spread(30)))


def test_a_latin_hypercube_is_even_in_probability():
    bounds = {"rate": BOUNDS[0], "share": stats.beta(2, 5)}
    design = clone(MaximinLatinHypercube(bounds, random_state=0)).sample(10)
    for name, distribution in bounds.items():
        assert_allclose(np.sort(distribution.cdf(design[name])), np.arange(0.05, 1, 0.1))


@pytest.mark.parametrize("kind", [BoundaryWarp, VOptimalDesign])
def test_designs_reach_the_low_decades(kind, model):
    for emulator in (KnownBoundaryGPRegressor(boundaries=AT_ZERO), model):
        rates = kind(emulator, BOUNDS, random_state=0).sample(20)[:, 0]
        assert 1e-6 <= rates.min() < 1e-3
        assert 0.05 < rates.max() <= 1


def test_the_criterion_averages_over_the_distributions():
    emulator = fixed(MaternCorrelation(0.5), [{0: 0.0}], lambda X: X[:, 1])
    bounds = [stats.loguniform(0.01, 1), stats.beta(2, 5)]
    design = np.array([[0.1, 0.3], [0.6, 0.5]])
    unit = stats.qmc.Sobol(2, seed=0).random(2**14)
    sample = np.column_stack([each.ppf(u) for each, u in zip(bounds, unit.T, strict=True)])
    std = clone(emulator).fit(design, design[:, 1]).predict(sample, return_std=True)[1]
    assert v_criterion(emulator, design, bounds) == pytest.approx(np.mean(std**2), rel=1e-3)


def test_a_distribution_that_is_not_frozen_is_refused():
    with pytest.raises(ValueError, match="frozen"):
        MaximinLatinHypercube([stats.beta, (0, 1)]).sample(3)


def test_the_default_notices_decades_and_copes_with_zero(model):
    Q = spread(300, seed=1)
    raw = clone(model).set_params(input_transformer=FunctionTransformer())
    raw.fit(spread(30), dose(spread(30)))
    errors = [np.linalg.norm(each.predict(Q) - dose(Q)) for each in (model, raw)]
    assert errors[0] < errors[1] / 5
    below = np.array([[0, 0.5], [1e-12, 0.5], [1e-7, 0.5]])
    assert_allclose(model.predict(below), dose(below), atol=1e-3)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(Q), model.predict(Q))


def test_the_log_scale_has_the_right_gradient_in_any_units(model):
    Q = spread(10, seed=1)
    step = 1e-3 * Q * [1, 0]
    change = (model.predict(Q + step) - model.predict(Q - step)) / 2
    assert_allclose((model.predict_gradient(Q) * step).sum(axis=1), change, rtol=1e-2, atol=1e-7)
    other = clone(model).fit(spread(30) * [-1e4, 1], dose(spread(30)))
    assert_allclose(other.predict(Q * [-1e4, 1]), model.predict(Q), atol=1e-2)


@pytest.mark.parametrize("power", [1, 2])
def test_runs_that_merely_come_near_zero_stay_as_they_are(power):
    X = points(30, 2) ** power
    X[0] = 1e-7
    assert KnownBoundaryGPRegressor(optimizer=None).fit(X, dose(X))._model.problem.inputs.is_raw


def test_a_logarithm_at_a_boundary_names_its_cure():
    model = KnownBoundaryGPRegressor(boundaries=AT_ZERO)
    model.set_params(input_transformer=FunctionTransformer(np.log))
    with pytest.raises(ValueError, match=r"arcsinh.*give no transformer"):
        model.fit(spread(10), dose(spread(10)))


def test_emulate_takes_a_distribution():
    model = emulate(dose, BOUNDS, AT_ZERO, 16, batches=[4])
    assert model.score(spread(200), dose(spread(200))) > 0.99


def test_pictures_are_on_the_same_scale(model):
    picture = SliceDisplay.from_estimator(model, BOUNDS, grid_resolution=7)
    assert_allclose(picture.grid[0], np.geomspace(1e-6, 1, 7))
    assert (picture.ax_[0].get_xscale(), picture.ax_[0].get_yscale()) == ("log", "linear")
    assert SliceDisplay.from_estimator(model).ax_[0].get_xscale() == "symlog"
    assert DesignDisplay(spread(5), BOUNDS).plot().ax_.get_xscale() == "log"
    assert DesignDisplay(spread(5), [(1e-6, 1), (0, 1)]).plot().ax_.get_xscale() == "linear"
