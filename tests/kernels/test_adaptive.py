"""The adaptive kernel against its formula, and as the estimator fits it."""

import numpy as np
import oracle
import pytest
from cases import LAYOUTS, LENGTHS, fixed, known, points, wave
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.gaussian_process.kernels import ConstantKernel, WhiteKernel

from sklearn_kbe import KnownBoundaryGPRegressor, ObliqueBoundary
from sklearn_kbe.kernels import AdaptiveKernel, GaussianCorrelation

WARP, AMPLITUDE = np.array([3, 0.5, 1.5, 2]), np.array([0.5, 4, 2, 1.2])
LOW, HIGH = -0.25, 1.25
KERNEL = AdaptiveKernel(
    LENGTHS / 2, warp=WARP, amplitude=AMPLITUDE, correlation="matern52", domain=(LOW, HIGH)
)
X, QUERIES = points(6), points(3, seed=1)


def dense(A, B):
    """The kernel as its docstring describes it, inside the domain."""

    def line(X, ratio):
        return 1 + (ratio - 1) * (X - LOW) / (HIGH - LOW)

    def u(X):
        return np.log(line(X, WARP)) / np.log(WARP)

    def s(X):
        root = np.sqrt(AMPLITUDE)
        return ((line(X, root) / line((LOW + HIGH) / 2, root)) ** 2).prod(axis=1)

    return np.outer(s(A), s(B)) * oracle.product_kernel(oracle.matern, LENGTHS / 2)(u(A), u(B))


@pytest.mark.parametrize("places", LAYOUTS.values(), ids=LAYOUTS)
def test_the_update_is_the_dense_one(places):
    model = fixed(KERNEL, places, alpha=0, check_conflicts=False).fit(X, wave(X))
    expected = oracle.emulate(dense, wave, places, X, wave(X), QUERIES)
    for ours, theirs in zip(model.predict(QUERIES, return_cov=True), expected, strict=True):
        assert_allclose(ours, theirs, atol=1e-8)


def test_with_no_warp_and_no_amplitude_it_is_stationary():
    assert_allclose(AdaptiveKernel(LENGTHS)(5 * X - 2), GaussianCorrelation(LENGTHS)(5 * X - 2))


@pytest.mark.parametrize("far", [-1e9, -3.0, 40.0, 1e9])
def test_far_outside_the_domain_the_amplitude_flattens(far):
    edge, outside = (np.c_[np.full(3, a), QUERIES[:, 1:]] for a in (np.clip(far, LOW, HIGH), far))
    assert np.abs(np.log(KERNEL.diag(outside) / KERNEL.diag(edge))).max() <= 2 + 1e-12
    model = fixed(KERNEL, [{0: far}]).fit(X, wave(X))
    assert_array_equal(model.predict(outside), wave(outside))
    near = np.c_[np.nextafter(outside[:, 0], 0), outside[:, 1:]]
    assert_allclose(model.predict(near), wave(outside), rtol=1e-9, atol=1e-6)
    assert_allclose(model.predict(X), wave(X), atol=1e-6)


def test_fitting_learns_each_inputs_amplitude_in_any_units():
    def growing(X):
        return np.exp(2.5 * X[:, 1] / 500) * np.sin(9 * X[:, 0] / 500 + 3 * X[:, 1] / 500)

    runs, kernel = (
        500 * points(40, 2),
        ConstantKernel() * AdaptiveKernel(0.5) + WhiteKernel(1e-6, "fixed"),
    )
    model = KnownBoundaryGPRegressor(kernel, boundaries=known([{0: 0.0}], growing))
    first, second = model.fit(runs, growing(runs)).kernel_.k1.k2.amplitude
    assert 0.5 < first < 2
    assert second > 5
    assert kernel.k1.k2.domain is None


@pytest.mark.parametrize(
    "option", [{"domain": (1, 0)}, {"correlation": "cubic"}, {"amplitude_power": 0}, {"warp": -1}]
)
def test_bad_parameters_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        KnownBoundaryGPRegressor(AdaptiveKernel(**option)).fit(X, wave(X))


def test_an_oblique_boundary_is_refused():
    with pytest.raises(ValueError, match="needs GaussianCorrelation"):
        fixed(KERNEL, boundaries=[ObliqueBoundary([1, 1, 0, 0], 0, wave)]).fit(X, wave(X))
