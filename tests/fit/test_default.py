"""The default kernel and the ensemble, which are both mixtures."""

import numpy as np
import pytest
from cases import LAYOUTS, assert_calibrated, beside, known, points, wave
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, RationalQuadratic

from sklearn_kbe import (
    Boundary,
    KnownBoundaryEnsemble,
    KnownBoundaryGPRegressor,
    ObliqueBoundary,
    simulators,
)
from sklearn_kbe._fit.draws import hamiltonian_draws
from sklearn_kbe.diagnostics import leave_one_out, validate
from sklearn_kbe.kernels import AdaptiveKernel, MaternCorrelation

SIRS = simulators.load_sirs()
X = qmc.scale(qmc.LatinHypercube(4, seed=0).random(30), *SIRS.bounds.T)
QUERIES = qmc.scale(points(300, seed=1), *SIRS.bounds.T)
Y, TRUTH = SIRS(X), SIRS(QUERIES)
DEFAULT = KnownBoundaryGPRegressor(boundaries=SIRS.boundaries)
ENSEMBLE = KnownBoundaryEnsemble(DEFAULT, n_estimators=8, random_state=0)


@pytest.fixture(scope="module", params=[DEFAULT, ENSEMBLE], ids=["default", "ensemble"])
def model(request):
    return clone(request.param).fit(X, Y)


def test_it_beats_a_tuned_stock_regressor_and_covers_the_truth(model):
    kernel = ConstantKernel() * Matern(np.ptp(SIRS.bounds, axis=1), nu=2.5)
    stock = GaussianProcessRegressor(kernel, normalize_y=True).fit(X, Y)
    report = validate(model, QUERIES, TRUTH)
    assert report.rmse < validate(stock, QUERIES, TRUTH).rmse / 2
    assert_calibrated(report.standardized_errors)


def test_units_do_not_matter(model):
    # The origin of y does: a power is taken from it.
    scale, shift = np.array([1e-6, 3.0, 1e5, 0.7]), np.array([0.0, -8.0, 3e5, 1.0])

    def moved(boundary):
        at = {i: value * scale[i] + shift[i] for i, value in boundary.at.items()}
        return Boundary(at, lambda X: -3e5 * boundary.function((X - shift) / scale))

    name = "boundaries" if hasattr(model, "boundaries") else "estimator__boundaries"
    other = clone(model).set_params(**{name: [moved(b) for b in SIRS.boundaries]})
    mean, std = other.fit(X * scale + shift, -3e5 * Y).predict(QUERIES * scale + shift, True)
    assert_allclose([-mean / 3e5, std / 3e5], model.predict(QUERIES, True), atol=1e-7)


def test_means_and_draws_are_exact_on_the_boundaries(model):
    on = QUERIES[:4] * [1, 0, 1, 1]
    values = SIRS.boundaries[1].function(on)
    assert_array_equal(model.predict(on, return_std=True), [values, np.zeros(4)])
    assert_array_equal(model.sample_y(np.vstack([on, QUERIES[:2]]), 20)[:4].T, [values] * 20)
    assert_allclose(model.sample_y(beside({1: 0.0}, on), 20).T, [values] * 20, atol=1e-6)


def test_the_covariance_is_that_of_the_draws(model):
    mean, covariance = model.predict(QUERIES[:3], return_cov=True)
    std = np.sqrt(covariance.diagonal())
    assert_allclose([mean, std], model.predict(QUERIES[:3], return_std=True), rtol=1e-6)
    draws = (model.sample_y(QUERIES[:3], 10**6) - mean[:, None]) / std[:, None]
    assert_allclose(draws @ draws.T / 10**6, covariance / np.outer(std, std), atol=0.04)


@pytest.mark.parametrize("kernel", [None, AdaptiveKernel()], ids=["default", "given"])
def test_the_ensemble_is_the_mixture_of_its_members(kernel):
    ensemble = clone(ENSEMBLE).set_params(estimator__kernel=kernel).fit(X, Y)
    assert len({member.predict(QUERIES[:1])[0] for member in ensemble.estimators_}) > 4
    for predict in (lambda model: model.predict(QUERIES, return_std=True), leave_one_out):
        means, stds = np.swapaxes([predict(member) for member in ensemble.estimators_], 0, 1)
        mean, std = predict(ensemble)
        assert_allclose(mean, ensemble.weights_ @ means)
        ratios = std / np.sqrt(ensemble.weights_ @ ((means - mean) ** 2 + stds**2))
        if kernel is None:
            # The whole is recalibrated by its own errors, and each member by its own.
            assert np.median(ratios) == pytest.approx(1, abs=0.2)
        else:
            assert_allclose(ratios, 1)


def test_the_ensemble_calls_a_boundary_once_for_all_members():
    calls = []

    def counted(X):
        calls.append(len(X))
        return wave(X)

    single = KnownBoundaryGPRegressor(boundaries=known([{0: 0.0}], counted), check_conflicts=False)
    ensemble = KnownBoundaryEnsemble(single, n_estimators=4, random_state=0)
    ensemble.fit(points(9, 2), wave(points(9, 2)))
    ensemble.predict(points(50, 2, seed=1), return_std=True)
    # The runs, the points that weigh the members, and the queries. Later calls add a recorded row.
    assert calls == [9, 201, 51]


@pytest.mark.parametrize(
    "single",
    [
        KnownBoundaryGPRegressor(RationalQuadratic(alpha_bounds="fixed"), alpha=1e-4),
        KnownBoundaryGPRegressor(MaternCorrelation(), boundaries=known(LAYOUTS["one"])),
        KnownBoundaryGPRegressor(boundaries=[ObliqueBoundary([1, 1], 0.0, wave)]),
    ],
)
def test_the_ensemble_draws_any_kernel_whatever_the_number_of_jobs(single):
    runs = points(12, 2)
    serial, parallel = (
        KnownBoundaryEnsemble(single, n_estimators=4, n_jobs=n, random_state=1).fit(
            runs, wave(runs)
        )
        for n in (None, 2)
    )
    assert np.ptp([member.predict(runs / 2) for member in serial.estimators_], axis=0).min() > 0
    assert_allclose(serial.predict(runs), wave(runs), atol=0.02)
    assert_allclose(parallel.predict(runs / 2, True), serial.predict(runs / 2, True), atol=1e-7)


def test_the_ensemble_refuses_what_it_cannot_use():
    with pytest.raises(NotFittedError):
        ENSEMBLE.predict(QUERIES)
    with pytest.raises(TypeError, match="estimator must be"):
        KnownBoundaryEnsemble(GaussianProcessRegressor(RBF())).fit(X, Y)


def test_the_sampler_finds_the_moments_of_a_skewed_density():
    # The logarithm of a Gamma(3) variable, beside a normal one.
    def loss(z):
        return np.exp(z[0]) - 3 * z[0] + 2 * z[1] ** 2, np.array([np.exp(z[0]) - 3, 4 * z[1]])

    draws = np.array(hamiltonian_draws(loss, np.array([np.log(3), 0]), 4000, seed=0))
    assert_allclose(draws.mean(axis=0), [0.9228, 0], atol=0.04)
    assert_allclose(draws.var(axis=0), [0.3949, 0.25], rtol=0.12)


@pytest.mark.parametrize(("n", "adapts"), [(8, False), (30, True)])
def test_with_few_runs_the_default_is_stationary(n, adapts):
    kernel = clone(DEFAULT).fit(X[:n], Y[:n]).kernel_.k2
    assert type(kernel) is AdaptiveKernel
    assert np.any(kernel.amplitude != 1) == adapts


def test_partial_fit_updates_every_member():
    model = clone(DEFAULT).fit(X[:20], Y[:20]).partial_fit(X[20:], Y[20:])
    mean, std = model.predict(X, return_std=True)
    assert_allclose(mean, Y, atol=1e-5)
    assert std.max() < 1e-4


def test_known_noise_is_smoothed():
    runs = points(60, 1)
    noisy = np.sin(6 * runs[:, 0]) + np.random.default_rng(0).normal(0, 0.2, 60)
    mean = KnownBoundaryGPRegressor().fit(runs, noisy, noise_variance=0.04).predict(runs)
    assert np.std(mean - np.sin(6 * runs[:, 0])) < 0.1


def test_a_step_is_passed_through_and_not_smoothed_away():
    runs = np.random.default_rng(2).random((80, 1))
    y = (runs[:, 0] > 0.5) + runs[:, 0]
    assert_allclose(KnownBoundaryGPRegressor().fit(runs, y).predict(runs), y, atol=2e-3)


def test_a_large_alpha_is_announced_and_reaches_the_deviation():
    runs = points(40, 1)
    y = 100 * np.sin(6 * runs[:, 0]) + np.random.default_rng(0).normal(0, 5, 40)
    with pytest.warns(UserWarning, match="noise_variance"):
        model = KnownBoundaryGPRegressor(alpha=25).fit(runs, y)
    mean, std = model.predict(runs, return_std=True)
    assert (np.abs(mean - y) <= 2 * std).all()


def test_a_redundant_term_of_a_trend_is_dropped():
    runs = np.c_[points(18, 1), np.eye(3)[np.arange(18) % 3]]
    slopes = [2, 1, 5, -3]
    model = KnownBoundaryGPRegressor(mean="linear").fit(runs[:15], runs[:15] @ slopes)
    assert_allclose(model.predict(runs[15:]), runs[15:] @ slopes, atol=1e-6)


@pytest.mark.parametrize("where", ["boundaries", "mean"])
def test_a_function_that_changes_after_fit_is_noticed(where):
    size = [1.0]

    def function(X):
        return size[0] * np.sin(6 * X[:, 1])

    runs = points(10, 2)
    options = {"boundaries": known([{0: 0.0}], function), "mean": function}
    model = KnownBoundaryGPRegressor(**{where: options[where]})
    model.fit(runs, np.exp(-2 * runs[:, 0]) * function(runs))
    size[0] = 2.0
    with pytest.raises(ValueError, match="has changed since fit"):
        model.predict(runs / 2)


def test_a_boundary_that_misleads_does_no_harm():
    def layered(X):
        return wave(X) + 3 * np.exp(-X[:, 0] / 0.02) * np.cos(9 * X[:, 1])

    runs = qmc.LatinHypercube(3, seed=0).random(30)
    queries = 0.1 + 0.9 * points(300, 3, seed=1)
    errors = [
        KnownBoundaryGPRegressor(boundaries=each, check_conflicts=False)
        .fit(runs, layered(runs))
        .predict(queries)
        - layered(queries)
        for each in (known([{0: 0.0}], layered), ())
    ]
    assert np.std(errors[0]) < np.std(errors[1])


def test_a_boundary_function_need_only_hold_where_there_are_runs():
    def on_simplex(X):
        return np.sqrt(1 - X[:, 1] - X[:, 2]) * np.exp(-X[:, 0])

    def checked(X):
        assert (X[:, 1] + X[:, 2] <= 1).all()
        return on_simplex(X)

    rows = np.c_[points(40, 1), np.random.default_rng(0).dirichlet([2, 2, 2], 40)[:, :2]]
    model = KnownBoundaryGPRegressor(boundaries=known([{0: 0.0}], checked))
    assert (
        model.fit(rows[:20], on_simplex(rows[:20])).score(rows[20:], on_simplex(rows[20:])) > 0.99
    )
