import numpy as np
import oracle
import pytest
from cases import KERNELS, LAYOUTS, LENGTHS, fixed, known, points, wave
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as stock

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor
from sklearn_kbe.kernels import (
    BoundaryKernel,
    GaussianCorrelation,
    MaternCorrelation,
    PowerExponentialCorrelation,
)

X, Y = points(6), points(4, seed=1)
BOUNDED = {
    f"{name} given {layout}": BoundaryKernel(kernel, known(LAYOUTS[layout]))
    for name, kernel in KERNELS.items()
    for layout in ("parallel", "skew")
}
each_kernel = pytest.mark.parametrize("kernel", (KERNELS | BOUNDED).values(), ids=KERNELS | BOUNDED)


def test_gaussian_correlation_is_rbf_with_the_papers_length():
    assert_allclose(GaussianCorrelation(LENGTHS)(X, Y), stock.RBF(LENGTHS / np.sqrt(2))(X, Y))


@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5])
def test_matern_correlation_is_the_product_of_the_stock_one(nu):
    factors = [stock.Matern(h, nu=nu)(X[:, [i]], Y[:, [i]]) for i, h in enumerate(LENGTHS)]
    assert_allclose(MaternCorrelation(LENGTHS, nu=nu)(X, Y), np.prod(factors, axis=0))


def test_power_exponential_follows_its_formula():
    dense = oracle.product_kernel(lambda h: np.exp(-(np.abs(h) ** 1.3)), LENGTHS)
    assert_allclose(PowerExponentialCorrelation(LENGTHS, power=1.3)(X, Y), dense(X, Y))


@each_kernel
def test_gradient_matches_differences(kernel):
    _, gradient = kernel(X, eval_gradient=True)
    expected = oracle.central_differences(lambda t: kernel.clone_with_theta(t)(X), kernel.theta)
    assert_allclose(gradient, np.moveaxis(expected, 0, 2), atol=1e-7)


@each_kernel
def test_diagonal_and_clone(kernel):
    assert_allclose(kernel.diag(X), kernel(X).diagonal())
    assert clone(kernel) == kernel


@pytest.mark.parametrize("places", LAYOUTS.values(), ids=LAYOUTS)
def test_boundary_kernel_is_the_covariance_given_the_boundaries(places):
    dense = oracle.product_kernel(oracle.matern, LENGTHS)
    expected = oracle.given_boundaries(dense, wave, places, X[:4])[1]
    kernel = BoundaryKernel(MaternCorrelation(LENGTHS), known(places))
    assert_allclose(kernel(X[:4]), expected, atol=1e-8)
    assert_allclose(kernel(X[:1], X[1:4]), expected[:1, 1:], atol=1e-8)


def test_a_stock_regressor_optimises_a_boundary_kernel():
    runs, boundaries = points(20, 2), [Boundary({0: 0.0}, 0.0)]
    y = runs[:, 0] * np.sin(5 * runs[:, 1])
    kernel = BoundaryKernel(MaternCorrelation([0.3, 0.3]), boundaries)
    theirs = GaussianProcessRegressor(kernel).fit(runs, y)
    ours = KnownBoundaryGPRegressor(kernel).fit(runs, y)
    assert np.abs(theirs.kernel_.theta - kernel.theta).min() > 0.1
    assert_allclose(ours.kernel_.theta, theirs.kernel_.theta, atol=1e-3)
    assert_allclose(ours.predict(Y[:, :2]), theirs.predict(Y[:, :2]), atol=1e-4)


def test_a_boundary_kernel_stands_for_kernel_and_boundaries():
    places, inner = LAYOUTS["perpendicular"], MaternCorrelation(LENGTHS)
    wrapped = fixed(2.0 * BoundaryKernel(inner, known(places))).fit(X, wave(X))
    assert_allclose(wrapped.predict(Y), fixed(2.0 * inner, places).fit(X, wave(X)).predict(Y))


@pytest.mark.parametrize(
    ("kernel", "advice"),
    [
        (stock.Matern(), "product form is MaternCorrelation"),
        (stock.RationalQuadratic(), "not a product.*GaussianCorrelation"),
        (stock.RBF() + stock.RBF(2.0), "not one correlation"),
        (stock.RBF() + 1.0, "mean='constant'"),
        (stock.RBF() * stock.RBF(), "two correlations"),
        (GaussianCorrelation([1.0, 2.0]), "positive number, or 4"),
        (GaussianCorrelation(-1.0), "positive number"),
        (MaternCorrelation(nu=2), "nu must be one of"),
        (PowerExponentialCorrelation(power=3), "power must be in"),
        (GaussianCorrelation(active_inputs=[1, 2]), "Add it to active_inputs"),
    ],
)
def test_unusable_kernels_are_refused_with_advice(kernel, advice):
    with pytest.raises(ValueError, match=advice):
        fixed(kernel, LAYOUTS["one"]).fit(X, wave(X))


def test_the_stock_matern_is_accepted_in_one_dimension():
    x, places = X[:, :1], LAYOUTS["one"]
    ours, theirs = (fixed(k, places) for k in (MaternCorrelation(nu=1.5), stock.Matern(nu=1.5)))
    assert_allclose(
        ours.fit(x, wave(x)).predict(Y[:, :1]), theirs.fit(x, wave(x)).predict(Y[:, :1])
    )


@pytest.mark.parametrize("length", [0.1, 0.5, 100.0])
def test_a_large_gaussian_matrix_keeps_its_digits_on_both_sides_of_a_knot(length):
    a = np.append(np.linspace(-0.5, 1, 71), 1e-9)[:, None]
    kernel = BoundaryKernel(GaussianCorrelation(length), known([{0: 0.0}]))
    u = a / length
    expected = np.exp(-(u**2) - u.T**2) * np.expm1(2 * u * u.T)
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert_allclose(kernel(a, a) / scale, expected / scale, atol=1e-6)
    assert_allclose(
        kernel(a, a)[:-1, :-1] / scale[:-1, :-1], (expected / scale)[:-1, :-1], atol=1e-12
    )
