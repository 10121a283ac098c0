"""The update against a dense process and against the paper's closed forms."""

import numpy as np
import oracle
import pytest
from cases import KERNELS, LAYOUTS, LENGTHS, fixed, known, points, wave
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal
from sklearn.gaussian_process.kernels import ConstantKernel, WhiteKernel

from sklearn_kbe import KnownBoundaryGPRegressor
from sklearn_kbe.kernels import BoundaryKernel, GaussianCorrelation, MaternCorrelation
from sklearn_kbe.simulators import load_toy

X, QUERIES = points(6), points(3, seed=1)
KERNEL = ConstantKernel(1.7) * MaternCorrelation(LENGTHS)
DENSE = oracle.product_kernel(oracle.matern, LENGTHS, 1.7)
each_layout = pytest.mark.parametrize("places", LAYOUTS.values(), ids=LAYOUTS)


def assert_same(ours, theirs, tolerance):
    for a, b in zip(ours, theirs, strict=True):
        assert_allclose(a, b, rtol=0, atol=tolerance)


@each_layout
def test_mean_and_covariance_match_the_dense_process(places):
    model = fixed(KERNEL, places, alpha=0).fit(X, wave(X))
    expected = oracle.emulate(DENSE, wave, places, X, wave(X), QUERIES)
    assert_same(model.predict(QUERIES, return_cov=True), expected, 1e-8)
    assert_allclose(model.predict(QUERIES, return_std=True)[1] ** 2, expected[1].diagonal(), 1e-7)


@each_layout
def test_gaussian_correlation_matches_the_dense_process(places):
    model = fixed(GaussianCorrelation(LENGTHS / 5), places, alpha=0).fit(X[:2], wave(X[:2]))
    dense, queries = oracle.product_kernel(oracle.gaussian, LENGTHS / 5), X[:2] + 0.1
    expected = oracle.emulate(dense, wave, places, X[:2], wave(X[:2]), queries)
    assert_same(model.predict(queries, return_cov=True), expected, 1e-8)


@each_layout
def test_before_fit_the_prediction_is_given_the_boundaries_alone(places):
    expected = oracle.given_boundaries(DENSE, wave, places, QUERIES)
    assert_same(fixed(KERNEL, places).predict(QUERIES, return_cov=True), expected, 1e-8)


@each_layout
def test_factor_and_likelihood_are_those_of_the_runs_given_the_boundaries(places):
    model = fixed(KERNEL, places, alpha=0).fit(X, wave(X))
    mean, covariance = oracle.given_boundaries(DENSE, wave, places, X)
    assert_allclose(model.L_, np.linalg.cholesky(covariance), atol=1e-8)
    expected = multivariate_normal(mean, covariance).logpdf(wave(X))
    assert model.log_marginal_likelihood() == pytest.approx(expected, rel=1e-6)
    assert model.log_marginal_likelihood(model.kernel_.theta) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("mean", [None, "constant"])
@pytest.mark.parametrize("kernel", KERNELS.values(), ids=KERNELS)
@each_layout
def test_likelihood_gradient_matches_differences(places, kernel, mean):
    runs = points(10)
    model = fixed(kernel, places, mean=mean, alpha=1e-6, check_conflicts=False)
    model.fit(runs, wave(runs))
    _, gradient = model.log_marginal_likelihood(kernel.theta, eval_gradient=True)
    fine, coarse = (
        oracle.central_differences(model.log_marginal_likelihood, kernel.theta, step)
        for step in (1e-4, 2e-4)
    )
    assert_allclose(gradient, (4 * fine - coarse) / 3, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("mean", [2.5, lambda X: X[:, 0] ** 2 - X[:, 2]])
def test_known_prior_mean_and_noise_match_the_dense_process(mean):
    places, noise = LAYOUTS["five mixed"], np.linspace(0.01, 0.1, len(X))
    model = fixed(KERNEL, places, mean=mean, alpha=0).fit(X, wave(X), noise_variance=noise)
    function = mean if callable(mean) else lambda X: np.full(len(X), mean)
    expected = oracle.emulate(DENSE, wave, places, X, wave(X), QUERIES, noise, function)
    assert_same(model.predict(QUERIES, return_cov=True), expected, 1e-8)


def test_normalize_y_scales_the_boundaries_and_the_noise():
    def f(X):
        return np.column_stack([1000 + 50 * wave(X), -(wave(X) ** 2)])

    places, y = LAYOUTS["perpendicular"], f(X)
    model = fixed(KERNEL, places, f, normalize_y=True, alpha=0).fit(X, y, noise_variance=0.01)
    mean, covariance = model.predict(QUERIES, return_cov=True)
    for j, column in enumerate(y.T):
        dense = oracle.product_kernel(oracle.matern, LENGTHS, 1.7 * column.var())
        parts = (lambda X, j=j: f(X)[:, j]), places, X, column, QUERIES, 0.01
        expected = oracle.emulate(dense, *parts, lambda X, c=column: np.full(len(X), c.mean()))
        assert_same((mean[:, j], covariance[:, :, j]), expected, 1e-8)


def test_a_nugget_is_noise_off_the_boundary_and_nothing_on_it():
    places = LAYOUTS["one"]
    model = fixed(KERNEL + WhiteKernel(0.04), places, alpha=0).fit(X, wave(X))
    mean, covariance = oracle.emulate(DENSE, wave, places, X, wave(X), QUERIES, 0.04)
    assert_same(
        model.predict(QUERIES, return_cov=True), (mean, covariance + 0.04 * np.eye(3)), 1e-8
    )
    assert_array_equal(model.predict(QUERIES * [0, 1, 1, 1], return_std=True)[1], 0)


class TestPaper:
    """The summary table, with the paper's toy function, θ and prior."""

    f, theta = load_toy(), 0.4
    X = points(7, 2)

    def r(self, h):
        return np.exp(-(h**2) / self.theta**2)

    def predict(self, boundaries):
        model = KnownBoundaryGPRegressor(GaussianCorrelation(self.theta), boundaries=boundaries)
        return model.predict(self.X, return_cov=True)

    def left(self, a):
        return self.r(a[:, None] - a) - np.outer(self.r(a), self.r(a))

    def test_one_boundary(self):
        a, rest = self.X.T
        mean, covariance = self.predict(self.f.boundaries[:1])
        assert_allclose(mean, -1.9 * self.r(a) * np.sin(2 * np.pi * rest), rtol=0, atol=1e-12)
        expected = self.left(a) * self.r(rest[:, None] - rest), 1 - np.exp(-2 * a**2 / 0.16)
        assert_same((covariance, covariance.diagonal()), expected, 1e-12)

    def test_perpendicular_boundaries(self):
        (a, b), r, f = self.X.T, self.r, self.f
        mean = r(a) * f(self.X * [0, 1]) + r(b) * f(self.X * [1, 0]) - r(a) * r(b) * f(self.X * 0)
        assert_same(self.predict(f.boundaries), (mean, self.left(a) * self.left(b)), 1e-12)

    def test_parallel_boundaries(self):
        (a, rest), r, f = self.X.T, self.r, load_toy(parallel=True)
        ra, rb, rc = r(a), r(1 - a), r(1)
        mean = (ra - rb * rc) * f(self.X * [0, 1]) + (rb - ra * rc) * f(self.X * [0, 1] + [1, 0])
        braces = r(a[:, None] - a) * (1 - rc**2) - np.outer(ra, ra) - np.outer(rb, rb)
        braces += rc * (np.outer(ra, rb) + np.outer(rb, ra))
        expected = mean / (1 - rc**2), braces * r(rest[:, None] - rest) / (1 - rc**2)
        assert_same(self.predict(f.boundaries), expected, 1e-12)


@pytest.mark.parametrize("length", [0.3, 1.0, 300.0])
def test_large_blocks_keep_the_digits_of_the_closed_form(length):
    a = np.append(np.linspace(-1, 1, 300), [1e-9, -1e-5]) / length
    expected = np.exp(-(a[:, None] ** 2) - a**2) * np.expm1(2 * np.outer(a, a))
    ours = BoundaryKernel(GaussianCorrelation(1.0), known([{0: 0.0}]))(a[:, None], a[:, None])
    std = np.sqrt(expected.diagonal())
    assert_allclose(ours / np.outer(std, std), expected / np.outer(std, std), rtol=0, atol=1e-13)


@pytest.mark.parametrize("layout", ["none", "perpendicular", "five mixed", "crossing"])
def test_the_gradient_over_many_blocks_matches_differences(layout):
    kernel, runs = KERNELS["adaptive"], points(200)
    model = fixed(kernel, LAYOUTS[layout], alpha=1e-3, check_conflicts=False).fit(runs, wave(runs))
    expected = oracle.central_differences(model.log_marginal_likelihood, kernel.theta, 1e-5)
    assert_allclose(model.log_marginal_likelihood(kernel.theta, True)[1], expected, atol=1e-5)
