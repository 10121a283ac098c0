"""Stochastic simulators: noise that is given, shown by replicates, or learned."""

import pickle

import numpy as np
import pytest
from cases import assert_calibrated, fixed, known, points, standardized
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.gaussian_process import GaussianProcessRegressor

from sklearn_kbe import (
    Boundary,
    BoundaryConflictError,
    KnownBoundaryEnsemble,
    KnownBoundaryGPRegressor,
    emulate,
    simulators,
)
from sklearn_kbe.diagnostics import leave_one_out, validate
from sklearn_kbe.kernels import MaternCorrelation

Q = points(300, 2, seed=99)
EDGE = [{0: 0.0}]
SQUARE = [(0, 1), (0, 1)]


def f(X):
    return np.exp(-2 * X[:, 0]) * np.sin(6 * X[:, 1])


def noisy(X, deviation=0.05, seed=0):
    return f(X) + deviation * np.random.default_rng(seed).normal(size=len(X))


def replicated(sites, times, seed=0):
    return np.repeat(points(sites, 2, seed), times, axis=0)


def default(**options):
    return KnownBoundaryGPRegressor(boundaries=known(EDGE, f), **options)


def error_of(model):
    return np.sqrt(np.mean((model.predict(Q) - f(Q)) ** 2))


@pytest.mark.parametrize("boundaries", [[], known(EDGE, f)], ids=["none", "one"])
def test_decisive_noise_is_learned_without_replicates(boundaries):
    X = points(80, 2)
    model = KnownBoundaryGPRegressor(boundaries=boundaries).fit(X, noisy(X))
    assert model.noise_variance_.shape == (80,)
    assert np.sqrt(model.noise_variance_.mean()) == pytest.approx(0.05, rel=0.25)
    assert error_of(model) < 0.035
    assert_calibrated(standardized(model, Q, f(Q)))


def test_each_setting_is_obeyed():
    X = points(12, 2)
    assert not default().fit(X, f(X)).noise_variance_.any()
    assert default(noise="learn").fit(X, noisy(X)).noise_variance_.all()
    assert_array_equal(default(noise="learn").fit(X, noisy(X), 0.01).noise_variance_, 0.01)
    X = points(60, 2)
    assert_allclose(default(noise="exact").fit(X, noisy(X)).predict(X), noisy(X), atol=1e-3)
    with pytest.raises(ValueError, match="noise must be one of"):
        default(noise="yes").fit(X, f(X))
    with pytest.raises(ValueError, match="WhiteKernel"):
        fixed(MaternCorrelation(), noise="learn").fit(X, f(X))


@pytest.mark.parametrize(("n", "d", "seed"), [(80, 1, 2), (120, 2, 3), (120, 2, 5), (80, 4, 2)])
def test_a_cliff_is_not_taken_for_noise(n, d, seed):
    X = points(n, d, seed)
    y = (X.sum(axis=1) > d / 2) + np.sin(3 * X[:, 0])
    model = KnownBoundaryGPRegressor().fit(X, y)
    assert not model.noise_variance_.any()
    assert_array_equal(
        model.predict(X), KnownBoundaryGPRegressor(noise="exact").fit(X, y).predict(X)
    )


@pytest.mark.parametrize("seed", range(3))
def test_replicates_give_the_noise(seed):
    X = replicated(25, 4, seed)
    model = default().fit(X, noisy(X, seed=seed))
    assert_allclose(np.sqrt(model.noise_variance_), 0.05, rtol=0.4)
    assert_array_equal(model.support_, np.arange(0, 100, 4))
    assert error_of(model) < 0.025
    assert_calibrated(standardized(model, Q, f(Q)))


def test_two_replicates_at_a_site_do_no_harm():
    X = replicated(30, 2)
    y = noisy(X)
    y[:2] = y[0]
    model = default().fit(X, y)
    assert model.noise_variance_.max() < 4 * model.noise_variance_.min()
    pooled = default().fit(X, y, y.reshape(-1, 2).var(axis=1, ddof=1).mean())
    assert error_of(model) < 1.1 * error_of(pooled)


def test_one_pair_that_disagrees_is_enough():
    X = points(20, 2)[[0, *range(20)]]
    assert default().fit(X, noisy(X)).noise_variance_.all()


def test_the_noise_may_vary_over_the_box():
    X = replicated(30, 6)
    deviations = 0.01 * 20 ** X[:, 0]
    model = default().fit(X, noisy(X, deviations))
    assert_allclose(np.sqrt(model.noise_variance_), deviations, rtol=0.4)
    new = np.array([[0.1, 0.5], [0.9, 0.5]])
    loaded = pickle.loads(pickle.dumps(model))
    assert_array_equal(loaded.predict(Q, True), model.predict(Q, True))
    found = loaded.partial_fit(new, f(new)).noise_variance_[-2:]
    assert_allclose(np.sqrt(found), 0.01 * 20 ** new[:, 0], rtol=0.4)


def test_replicates_are_fitted_and_left_out_as_their_weighted_means():
    X = replicated(12, 2)
    y = noisy(X)
    model = default().fit(X, y, np.tile([0.01, 0.04], 12))
    means = default().fit(X[::2], 0.8 * y[::2] + 0.2 * y[1::2], 0.008)
    assert_allclose(model.predict(Q, True), means.predict(Q, True), atol=1e-6)
    assert_allclose(leave_one_out(model), np.repeat(leave_one_out(means), 2, axis=1), atol=1e-6)


def test_each_output_has_its_own_noise():
    X = replicated(15, 3)
    y = np.c_[f(X), noisy(X), 100 * noisy(X, 0.2)]
    model = KnownBoundaryEnsemble(n_estimators=2, random_state=0).fit(X, y)
    assert_allclose(np.sqrt(model.noise_variance_.mean(axis=0)), [0, 0.05, 20], rtol=0.3)
    assert_allclose(model.predict(X)[:, 0], f(X), atol=1e-4)


def test_grouped_outputs_keep_a_shared_noise_in_their_own_units():
    X = points(25, 2)
    y = np.c_[noisy(X), 1000 * f(X)]
    model = KnownBoundaryGPRegressor(max_groups=1).fit(X, y, 0.05**2)
    assert np.abs(model.predict(X) - y)[:, 1].max() < 0.1


def test_noise_for_each_run_and_output_is_accepted():
    X = points(15, 2)
    y = np.c_[noisy(X), noisy(X, seed=1)]
    noise = points(15, 2, seed=3) / 10
    model = fixed(MaternCorrelation()).fit(X, y, noise)
    assert_array_equal(model.noise_variance_, noise)
    for j in range(2):
        stock = GaussianProcessRegressor(MaternCorrelation(), alpha=noise[:, j], optimizer=None)
        assert_allclose(model.predict(Q)[:, j], stock.fit(X, y[:, j]).predict(Q), atol=1e-7)
    with pytest.raises(ValueError, match=r"noise_variance must be .* \(15, 2\)"):
        model.fit(X, y, np.ones((15, 3)))


def test_validation_allows_for_the_noise():
    X = np.vstack([replicated(20, 3), [[0, 0.3]]])
    model = default().fit(X, noisy(X))
    test = np.vstack([Q[:80], [[0, 0.6]]])
    for report in (validate(model, gains=False), validate(model, test, noisy(test, seed=5))):
        assert report.coverage > 0.85
        assert_calibrated(report.standardized_errors)
        assert not report.findings
        assert "noise, of about 0.0" in str(report)
    assert validate(model, Q, f(Q), noise_variance=0, gains=False).noise == 0


def test_spot_checks_are_judged_against_the_noise():
    rng = np.random.default_rng(0)

    def simulator(X):
        return f(X) + rng.normal(0, 0.05, len(X))

    options = {"estimator": fixed(MaternCorrelation(), check_conflicts=False), "spot_checks": 3}
    emulate(simulator, SQUARE, known(EDGE, f), 5, **options)
    with pytest.raises(BoundaryConflictError, match="disagrees with the simulator"):
        emulate(simulator, SQUARE, [Boundary({0: 0.0}, lambda X: f(X) + 0.4)], 5, **options)


def test_emulate_makes_replicates_of_the_stochastic_epidemic(tmp_path):
    epidemic = simulators.load_gillespie_sirs(0)
    options = {"replicates": 3, "spot_checks": 2, "batch_size": 100, "cache": tmp_path}
    model = emulate(epidemic, epidemic.bounds, epidemic.boundaries, 12, **options)
    assert len(model.X_train_) == 36
    assert len(model.support_) == 12
    assert 5 < model.report_.noise < 40
    assert_allclose(model.predict([[1e-9, 0.1, 0.2]]), 250 * np.exp(-1.5), rtol=1e-6)
