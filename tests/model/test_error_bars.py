"""The default's recalibrated error bars: their maths, and the designs on which they must hold."""

from itertools import product

import numpy as np
import pytest
from cases import beside, known, points, wave
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RegularGridInterpolator
from scipy.stats import qmc

from sklearn_kbe import Boundary, KnownBoundaryEnsemble, KnownBoundaryGPRegressor
from sklearn_kbe._data.levels import levels_of
from sklearn_kbe._model.variance import mixed
from sklearn_kbe.analysis import HistoryMatch
from sklearn_kbe.diagnostics import validate
from sklearn_kbe.kernels import MaternCorrelation

Q = points(500, 2, seed=1)
EDGE = [{0: 0.0}]


def grid(*counts):
    return np.array(list(product(*(np.linspace(0, 1, count) for count in counts))))


def saturating(X):
    return (1 + X[:, 1]) * X[:, 0] / (0.3 + X[:, 0])


def coverage(model, X, truth):
    low, high = model.predict_interval(X)
    return np.mean((low <= truth) & (truth <= high))


def rmse(model, X, truth):
    return np.sqrt(np.mean((model.predict(X) - truth) ** 2))


def test_the_variance_is_that_of_the_manuals_equation():
    X = points(20, 2)
    y = np.exp(2 * X.sum(axis=1))
    queries = np.vstack([Q[:30], [1.1, 1.1], [1.4, 1.4]])
    model = KnownBoundaryGPRegressor().fit(X, y)
    fitted = model._fitted()
    (mixture,) = fitted.mixtures
    weights = mixture.member_weights
    batch = fitted.batch(queries)
    m, v = np.squeeze(mixed(weights, (each.moments(each.view(batch)) for each in mixture.members)))
    left_out = np.squeeze(mixed(weights, (each.leave_one_out(True) for each in mixture.members)))

    squares = np.minimum((left_out[0] - y) ** 2 / left_out[1], 100)
    distances = np.linalg.norm((queries[:, None] - X) / np.ptp(X, axis=0), axis=2)
    z2 = distances**-4 @ squares / (distances**-4).sum(axis=1)
    floor = np.minimum(distances.min(axis=1) / 0.01, 1)
    floor /= v / (0.3 * np.median(left_out[1])) + 1 / 30
    outside = np.maximum(np.maximum(m - y.max(), y.min() - m), 0)
    doubt = outside**5 / (outside**4 + 4 * np.ptp(y) ** 4)
    assert doubt[-1] > 0 == doubt.min()
    factor = (1 + 6 * 2 / 20) * (1 + z2 + floor) / 2
    hidden = (
        0.4 * np.mean((left_out[0] - y) ** 2) / y.std() * np.minimum(4 * distances.min(axis=1), 1)
    )
    expected = factor * v + doubt**2 + hidden**2
    assert_allclose(model.predict(queries, return_std=True)[1] ** 2, expected, 1e-6)


def all_levels(X):
    return levels_of(X, list(range(X.shape[1])))


class TestLevels:
    def test_a_grid_has_them_in_every_input_however_they_are_spaced(self):
        X = np.array(list(product([0.01, 0.1, 1], [0, 0.5, 0.6, 1])))
        found = all_levels(X)
        assert [each.low.tolist() for each in found] == [[0.01, 0.1, 1], [0, 0.5, 0.6, 1]]

    @pytest.mark.parametrize("n", [12, 30, 200])
    def test_scattered_runs_and_their_replicates_have_none(self, n):
        for seed in range(20):
            latin = qmc.LatinHypercube(3, seed=seed).random(n)
            assert not all_levels(np.repeat(latin, 3, axis=0))
            assert not all_levels(np.exp(3 * latin))

    def test_the_span_gives_the_error_of_a_straight_line_through_a_parabola(self):
        X = np.array(list(product([0, 0.2, 0.7, 1], [0, 0.5, 1])))
        levels = all_levels(X)[0]
        errors = np.interp(Q[:, 0], levels.low, levels.low**2) - Q[:, 0] ** 2
        assert_allclose(levels.span(Q, np.inf), errors, atol=1e-12)


GRIDS = {
    "whole": grid(4, 4),
    "jitter": grid(4, 4) + np.random.default_rng(0).uniform(0, 1e-3, (16, 2)),
    "gaps": np.delete(grid(4, 4), [5, 12], axis=0),
    "extra runs": np.vstack([grid(4, 4), points(3, 2)]),
}


@pytest.mark.parametrize("X", GRIDS.values(), ids=GRIDS)
def test_on_a_grid_the_intervals_cover_and_still_vanish_at_the_runs(X):
    model = KnownBoundaryGPRegressor().fit(X, saturating(X))
    assert coverage(model, Q, saturating(Q)) > 0.95
    # They are no wider than the error of straight lines between the levels would warrant.
    straight = RegularGridInterpolator(
        [np.linspace(0, 1, 4)] * 2, saturating(grid(4, 4)).reshape(4, 4)
    )
    worst = np.abs(straight(Q) - saturating(Q)).max()
    assert model.predict(Q, return_std=True)[1].mean() < worst / 2
    assert model.predict(X, return_std=True)[1].max() < 1e-3


@pytest.mark.parametrize("kernel", [None, 1.0 * MaternCorrelation()], ids=["default", "given"])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_on_a_grid_the_report_does_not_flatter(kernel):
    X = GRIDS["whole"]
    model = KnownBoundaryGPRegressor(kernel).fit(X, saturating(X))
    report = validate(model)
    assert "on a grid, so they cannot tell" in report.findings[0]
    if kernel is None:
        assert rmse(model, Q, saturating(Q)) < report.rmse < report.spread / 4


@pytest.mark.parametrize("observed", [0.3, 0.6, 0.9, 1.2])
def test_a_match_on_a_grid_keeps_the_inputs_that_fit(observed):
    X = GRIDS["whole"]
    queries = points(20_000, 2, seed=2)
    model = KnownBoundaryGPRegressor().fit(X, saturating(X))
    match = HistoryMatch([(0, 1)] * 2, observed, 0.002**2, random_state=0).add_wave(model)
    is_left = match.implausibility(queries) <= 3
    assert is_left.mean() < 0.4
    assert is_left[np.abs(saturating(queries) - observed) < 0.004].all()


@pytest.mark.parametrize("wrap", [None, KnownBoundaryEnsemble], ids=["default", "ensemble"])
def test_on_a_grid_with_a_boundary_all_the_methods_agree(wrap):
    def both(X):
        return np.c_[wave(X), saturating(X)]

    X = grid(3, 4)
    model = KnownBoundaryGPRegressor(boundaries=known(EDGE, both))
    model = (model if wrap is None else wrap(model, n_estimators=3, random_state=0)).fit(X, both(X))
    _, std = model.predict(Q[:20], return_std=True)
    assert_allclose(model.predict(Q[:20], return_cov=True)[1].diagonal().T, std**2, rtol=1e-6)
    assert_allclose(model.sample_y(Q[:20], 20_000).std(axis=2), std, rtol=0.04)
    assert model.predict(beside(EDGE[0], Q), return_std=True)[1].max() < 1e-6


def test_with_few_runs_the_intervals_cover_on_average():
    def response(X):
        return np.log(0.3 + X[:, 0] * X[:, 1]) + np.sin(3 * X[:, 2] + X[:, 3]) / (1 + X[:, 0])

    queries = points(300, 4, seed=1)
    shares = []
    for seed in range(12):
        X = qmc.LatinHypercube(4, seed=seed).random(10)
        model = KnownBoundaryGPRegressor().fit(X, response(X))
        shares.append(coverage(model, queries, response(queries)))
    assert 0.9 < np.mean(shares) < 0.99
    assert "So few runs cannot tell" in validate(model).findings[0]


def test_a_boundary_value_far_beyond_the_runs_is_not_trusted_far_from_the_boundary():
    def capped(X):
        free = np.exp(3 * X[:, 1:].sum(axis=1) - 6)
        return free / (1 + 0.3 * X[:, 0] * free)

    X = qmc.LatinHypercube(4, seed=np.random.default_rng(3)).random(24)
    X = X[X[:, 1:].sum(axis=1) < 2.1]
    model = KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0.0}, capped)]).fit(X, capped(X))
    queries = np.array([[0.9, 0.95, 0.95, 0.95], [1e-4, 0.95, 0.95, 0.95]])
    mean, std = model.predict(queries, return_std=True)
    # The trap is in the data: the boundary's value there is far above the truth and every run.
    assert capped(queries[:1] * [0, 1, 1, 1]) > 2 * max(capped(queries)[0], capped(X).max())
    assert (np.abs(mean - capped(queries)) < 3 * std)[0]
    assert std[1] < 0.01


def test_the_std_the_interval_and_the_draws_are_one_distribution_though_it_keeps_its_sign():
    X = points(8, 2)
    model = KnownBoundaryGPRegressor().fit(X, np.exp(6 * X.prod(axis=1) + np.sin(9 * X[:, 0])))
    mean, std = model.predict(Q[:40], return_std=True)
    low, high = model.predict_interval(Q[:40], coverage=0.8)
    draws = model.sample_y(Q[:40], 50_000)
    assert_array_equal([low.min(), draws.min()], 0)
    assert_allclose(draws.std(axis=1), std, rtol=0.03)
    gaps = np.quantile(draws, [0.1, 0.5, 0.9], axis=1) - [low, mean, high]
    assert_allclose(gaps / std, 0, atol=0.05)


class TestTheReportsError:
    X = 0.15 + 0.7 * qmc.LatinHypercube(2, seed=0).random(25)

    @pytest.fixture(scope="class")
    @classmethod
    def fitted(cls):
        return KnownBoundaryGPRegressor().fit(cls.X, wave(cls.X))

    def test_it_is_for_the_runs_own_box_unless_bounds_are_given(self, fitted):
        inner = 0.15 + 0.7 * Q
        own = validate(fitted)
        whole = validate(fitted, bounds=[(0, 1)] * 2)
        assert 1 / 3 < own.rmse / rmse(fitted, inner, wave(inner)) < 3
        # Values that no run has had are in doubt, though here they are predicted well.
        assert rmse(fitted, Q, wave(Q)) < whole.rmse < 0.02 * wave(Q).std()
        assert whole.rmse > 3 * own.rmse
        assert f"expect an RMSE of {own.rmse:.3g}" in str(own)

    def test_with_test_runs_it_is_theirs(self, fitted):
        assert validate(fitted, Q, wave(Q)).rmse == pytest.approx(rmse(fitted, Q, wave(Q)))
        with pytest.raises(ValueError, match="bounds must be None where X is given"):
            validate(fitted, Q, wave(Q), bounds=[(0, 1)] * 2)

    def test_related_inputs_are_not_judged_in_their_empty_corners(self):
        X = np.linspace(0, 1, 30)[:, None] + 0.01 * points(30, 2)
        report = validate(KnownBoundaryGPRegressor().fit(X, wave(X)))
        assert np.isnan(report.box_rmse)
        assert report.rmse == pytest.approx(np.sqrt(np.mean(report.errors**2)))

    def test_a_switch_is_not_judged_between_its_settings(self):
        def switched(n, seed):
            return np.c_[points(n, 1, seed), np.arange(n) % 2]

        model = KnownBoundaryGPRegressor().fit(switched(20, 0), wave(switched(20, 0)))
        report = validate(model)
        assert not report.about_runs
        assert report.rmse < 0.01 * wave(switched(200, 1)).std()
