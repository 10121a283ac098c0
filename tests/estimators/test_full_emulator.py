"""Trends, active inputs, several outputs, further runs and gradients."""

import numpy as np
import oracle
import pytest
from cases import KERNELS, LAYOUTS, LENGTHS, fixed, known, points, wave
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.gaussian_process.kernels import RationalQuadratic, WhiteKernel
from sklearn.preprocessing import FunctionTransformer, PolynomialFeatures

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, ObliqueBoundary
from sklearn_kbe._update import cholesky
from sklearn_kbe.kernels import AdaptiveKernel, GaussianCorrelation, MaternCorrelation

X, QUERIES, KERNEL = points(20), points(4, seed=1), MaternCorrelation(LENGTHS)


def three(X):
    return np.column_stack([wave(X), 1e6 * np.cos(X.sum(axis=1)), 1e-6 * wave(X[:, ::-1])])


PARTIAL = [
    Boundary({0: 0.0}, lambda X: three(X)[:, [2, 0]], outputs=[2, 0]),
    Boundary({1: 0.0}, three),
]


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("layout", ["none", "one", "parallel planes"])
def test_a_trend_is_a_very_wide_prior_on_the_adjusted_basis(layout, degree):
    places, rows, n = LAYOUTS[layout], np.vstack([X, QUERIES]), len(X)
    dense = oracle.product_kernel(oracle.matern, LENGTHS / 2)
    basis = PolynomialFeatures(degree).fit(X).transform
    mean, covariance = oracle.given_boundaries(dense, wave, places, rows)
    explained = [
        oracle.given_boundaries(
            dense, lambda X, j=j: basis(X)[:, j] if len(X) else [], places, rows
        )
        for j in range(basis(X).shape[1])
    ]
    adjusted = basis(rows) - np.column_stack([each[0] for each in explained])
    wide = covariance + 1e8 * adjusted @ adjusted.T
    weights = np.linalg.solve(wide[:n, :n], wide[:n, n:]).T

    trend = ["constant", "linear", "quadratic"][degree]
    model = fixed(MaternCorrelation(LENGTHS / 2), places, mean=trend).fit(X, wave(X))
    ours, spread = model.predict(QUERIES, return_cov=True)
    assert_allclose(ours, mean[n:] + weights @ (wave(X) - mean[:n]), atol=1e-5)
    assert_allclose(spread, wide[n:, n:] - weights @ wide[:n, n:], atol=1e-5)
    assert_allclose(model.predict(QUERIES, return_std=True)[1] ** 2, spread.diagonal())


def test_a_trend_that_the_runs_cannot_determine_is_refused():
    with pytest.raises(ValueError, match="15 coefficients, but the 10 runs"):
        fixed(KERNEL, mean="quadratic").fit(X[:10], wave(X[:10]))


def test_inactive_inputs_reach_neither_kernel_nor_trend():
    def f(X):
        return wave(X[:, :2])

    kernel = MaternCorrelation([0.7, 0.5], active_inputs=[1, 0]) + WhiteKernel(0.01)
    model = fixed(kernel, LAYOUTS["one"], f, mean="linear").fit(X, f(X))
    narrow = fixed(MaternCorrelation([0.5, 0.7]) + WhiteKernel(0.01), LAYOUTS["one"], mean="linear")
    expected = narrow.fit(X[:, :2], f(X)).predict(QUERIES[:, :2], return_std=True)
    assert_allclose(model.predict(QUERIES, return_std=True), expected)


def test_each_output_gets_its_own_boundaries_and_equals_share_a_factor():
    model = fixed(KERNEL, boundaries=PARTIAL, normalize_y=True).fit(X, three(X))
    assert [factor.shape for factor in model.L_] == [(20, 20)] * 2
    mean, std = model.predict(QUERIES, return_std=True)
    for j, places in enumerate([[{0: 0.0}, {1: 0.0}], [{1: 0.0}], [{0: 0.0}, {1: 0.0}]]):
        alone = fixed(KERNEL, places, lambda X, j=j: three(X)[:, j], normalize_y=True)
        expected = alone.fit(X, three(X)[:, j]).predict(QUERIES, return_std=True)
        assert_allclose([mean[:, j], std[:, j]], expected)


def test_under_the_default_kernel_the_sizes_of_outputs_do_not_matter():
    results = []
    for factors in ([1, 1, 1], [1, 1e-6, 1e6]):
        boundaries = known(LAYOUTS["one"], lambda X, f=factors: three(X) * f)
        model = KnownBoundaryGPRegressor(boundaries=boundaries).fit(X, three(X) * factors)
        results.append(np.array(model.predict(QUERIES, return_std=True)) / factors)
    assert_allclose(*results, rtol=1e-5)


@pytest.mark.parametrize("mean", [None, "linear"])
@pytest.mark.parametrize("layout", ["none", "five mixed", "skew"])
def test_partial_fit_equals_a_refit_without_factorising_again(layout, mean, monkeypatch):
    runs = X.copy()
    runs[15, :2] = 0
    y, noise = wave(runs), np.linspace(0, 0.01, 20)
    # The conflict check would factorise a small matrix of its own.
    whole = fixed(KERNELS["matern 5/2"], LAYOUTS[layout], mean=mean, check_conflicts=False)
    whole.fit(runs, y, noise)
    model, sizes, factorise = (
        clone(whole).partial_fit(runs[:12], y[:12], noise[:12]),
        [],
        cholesky.factorise,
    )
    monkeypatch.setattr(
        cholesky, "factorise", lambda m, **k: sizes.append(len(m)) or factorise(m, **k)
    )
    for rows in (slice(12, 15), slice(15, 16), slice(16, 20)):
        model.partial_fit(runs[rows], y[rows], noise[rows])
    assert max(sizes) == 4
    assert_allclose(*(m.predict(QUERIES, return_std=True) for m in (model, whole)), rtol=1e-9)
    assert_allclose(model.L_, whole.L_, atol=1e-12)
    assert_array_equal(model.X_train_, runs)
    assert model.log_marginal_likelihood() == pytest.approx(whole.log_marginal_likelihood())


def test_partial_fit_keeps_the_default_kernel_and_takes_noise_for_scaled_outputs():
    model = KnownBoundaryGPRegressor(boundaries=PARTIAL).fit(X[:15], three(X[:15]))
    kernel = model.kernel_
    model.partial_fit(X[15:], three(X[15:]), noise_variance=1e-24)
    assert model.kernel_ == kernel
    assert_allclose(model.predict(X), three(X), rtol=1e-3)


def test_a_failed_partial_fit_changes_nothing():
    model = fixed(KERNEL).fit(X, wave(X))
    with pytest.raises(ValueError, match="y must have 1 column"):
        model.partial_fit(QUERIES, three(QUERIES))
    assert len(model.X_train_) == len(X)


UNITS = np.array([1e3, 1.0, 1e-3, 5.0])


def in_units(X):
    return three(X / UNITS)


@pytest.mark.parametrize(
    "options",
    [
        {"boundaries": known(LAYOUTS["five mixed"][:2] + LAYOUTS["skew"], in_units)},
        {"kernel": None, "optimizer": "fmin_l_bfgs_b"},
        {"kernel": AdaptiveKernel(warp=3, amplitude=0.3, domain=np.outer(UNITS, [0.2, 0.8]))},
        {"mean": "linear", "normalize_y": True},
        {"mean": lambda X: in_units(X / 2)},
        {
            "kernel": MaternCorrelation(np.sqrt(UNITS)),
            "input_transformer": FunctionTransformer(np.sqrt),
        },
        {"boundaries": [ObliqueBoundary([1e-3, 1, 0, 0], 0.5, in_units)]},
        {
            "kernel": RationalQuadratic(),
            "boundaries": [],
            "input_transformer": FunctionTransformer(lambda X: X / UNITS),
        },
    ],
)
def test_predicted_gradient_matches_differences_in_raw_units(options):
    model = fixed(GaussianCorrelation(LENGTHS * UNITS), LAYOUTS["perpendicular"], in_units)
    model.set_params(**options, check_conflicts=False).fit(X * UNITS, three(X))
    for query, ours in zip(QUERIES, model.predict_gradient(QUERIES * UNITS), strict=True):
        expected = oracle.central_differences(lambda u: model.predict([u * UNITS])[0], query, 1e-5)
        size = np.abs(expected).max(axis=0)
        assert_allclose(ours * UNITS[:, None] / size, expected / size, atol=1e-6)


def test_the_gradient_along_a_boundary_is_the_boundarys_own():
    on = QUERIES * [0, 1, 1, 1]
    for model in (fixed(KERNEL, LAYOUTS["one"]), fixed(KERNEL, LAYOUTS["one"]).fit(X, wave(X))):
        expected = [oracle.central_differences(lambda x: wave([x])[0], row)[1:] for row in on]
        assert_allclose(model.predict_gradient(on)[:, 1:], expected, atol=1e-7)
