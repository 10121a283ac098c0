"""What the runs cannot show gets wide error bars, and the analyses inherit them."""

from itertools import product

import numpy as np
import pytest
from cases import points
from numpy.testing import assert_allclose
from scipy.stats import lognorm, norm, qmc
from sklearn.gaussian_process.kernels import Matern

from sklearn_kbe import Approximation, Boundary, KnownBoundaryGPRegressor, emulate
from sklearn_kbe._data.inputs import InputSpace
from sklearn_kbe._model.between_levels import _half_way_variances
from sklearn_kbe._model.unseen import UnseenEffects
from sklearn_kbe.analysis import HistoryMatch, propagate, sobol_indices
from sklearn_kbe.design import VOptimalDesign
from sklearn_kbe.diagnostics import validate

Q = points(500, 2, seed=1)
SQUARE = [(0, 1)] * 2
LINE = np.linspace(0, 1, 7)
CROSS = np.unique(np.r_[np.c_[LINE, 0 * LINE + 0.5], np.c_[0 * LINE + 0.5, LINE]], axis=0)


def latin(n, d=2, seed=0):
    return qmc.LatinHypercube(d, seed=seed).random(n)


def saddle(X):
    return X.sum(axis=1) + 8 * (X - 0.5).prod(axis=1)


def coverage(model, function):
    low, high = model.predict_interval(Q)
    return np.mean((low <= function(Q)) & (function(Q) <= high))


def test_between_levels_the_variance_is_that_of_a_process_with_its_length_integrated_out():
    levels = np.array([0, 0.2, 0.7, 1])
    y = np.array([0.3, 1.0, 0.8, -0.4])
    chances, variances = [], []
    for z in np.linspace(-2, 2, 9):
        # A large constant in the kernel stands for an unknown mean.
        K = Matern(np.exp(0.8 * z), nu=2.5)(np.r_[levels, 0.1, 0.45, 0.85][:, None]) + 1e5
        square = y @ np.linalg.solve(K[:4, :4], y)
        left = K[4:, 4:] - K[4:, :4] @ np.linalg.solve(K[:4, :4], K[:4, 4:])
        chances.append(norm.pdf(z) * square**-1.5 / np.sqrt(np.linalg.det(K[:4, :4])))
        variances.append(square / 3 * left.diagonal())
    expected = np.average(variances, axis=0, weights=chances)
    found = _half_way_variances(5 + 2 * levels, np.array([y, 3 * y + 1])[:, :, None])
    assert_allclose(found[:, :, 0], [expected, 9 * expected], rtol=2e-3)


@pytest.mark.parametrize("count", [4, 6])
def test_a_resonance_between_a_grids_levels_is_covered(count):
    def resonance(X):
        return (1 + X[:, 1]) / np.hypot(1 - (0.5 + X[:, 0]) ** 2, 0.5)

    X = np.array(list(product(np.linspace(0, 1, count), repeat=2)))
    assert coverage(KnownBoundaryGPRegressor().fit(X, resonance(X)), resonance) > 0.75


@pytest.mark.parametrize(
    ("X", "count"),
    [
        (CROSS, 1),
        (np.c_[LINE, 1 - 3 * LINE], 1),
        (np.array(list(product([0, 1.0], repeat=3))), 3),
        (np.array(list(product(LINE[::3], repeat=2))), 0),
        (latin(12, 6), 0),
    ],
    ids=["one at a time", "tied", "two levels", "three levels", "scattered"],
)
def test_the_unseen_effects_are_those_that_vanish_at_the_runs(X, count):
    unseen = UnseenEffects.of(InputSpace.spanning(X, None), X)
    at_runs = unseen.at(X, X, np.ones(len(X)))
    assert at_runs.shape[1] == count
    assert_allclose(at_runs, 0, atol=1e-9)


def test_runs_along_the_axes_leave_the_interaction_open():
    model = KnownBoundaryGPRegressor().fit(CROSS, saddle(CROSS))
    assert coverage(model, saddle) > 0.95
    assert model.predict([[0.25, 0.5]], return_std=True)[1] < 0.05
    low, high = sobol_indices(model, SQUARE, random_state=0).total_order_interval[0]
    assert low < 0.864 < high
    match = HistoryMatch(SQUARE, saddle(np.array([[0.9, 0.9]])), 0.01**2).add_wave(model)
    assert match.implausibility([[0.9, 0.9]]) < 3
    # The next run goes where that is settled.
    assert np.abs(VOptimalDesign(model, SQUARE, random_state=0).sample(1) - 0.5).min() > 0.15
    _, std = model.predict(Q[:20], return_std=True)
    assert_allclose(model.predict(Q[:20], return_cov=True)[1].diagonal(), std**2, rtol=1e-6)


def test_on_a_boundary_nothing_is_unseen():
    model = KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0.0}, saddle)])
    _, std = model.fit(CROSS, saddle(CROSS)).predict([[1e-9, 0.9], [0.9, 0.9]], return_std=True)
    assert std[0] < 1e-6 < 0.1 < std[1]


@pytest.mark.filterwarnings("ignore:.*outside .* runs")
def test_an_input_that_never_varied_may_matter():
    X = latin(15) * [1, 0] + [0, 0.5]
    model = KnownBoundaryGPRegressor().fit(X, saddle(X))
    assert coverage(model, saddle) > 0.95
    assert model.predict([[0.3, 0.5]], return_std=True)[1] < 1e-3
    assert sobol_indices(model, SQUARE, random_state=0).total_order_interval[1, 1] > 0.864


def test_an_output_that_never_varied_may_do_so_elsewhere():
    X = latin(15)
    model = KnownBoundaryGPRegressor().fit(X, np.zeros(15))
    value, low, high = propagate(model, SQUARE, random_state=0).probability(above=0.01)
    assert value == low == 0
    # So large a chance would leave 15 runs at zero once in forty times.
    assert (1 - high) ** 15 == pytest.approx(0.025)
    assert "never varied" in validate(model).findings[0]
    assert np.median(model.predict(Q, return_std=True)[1]) > 0.1
    assert model.predict(X, return_std=True)[1].max() < 1e-6
    assert_allclose(sobol_indices(model, SQUARE, random_state=0).total_order_interval, [[0, 1]] * 2)


@pytest.mark.filterwarnings("ignore:.*outside the runs")
def test_the_interval_of_a_probability_beyond_the_runs_holds():
    def flow(Z):
        a, b, c, d = Z.T
        return (1 + 0.1 * a) * (1 + 0.08 * b) ** 2 / (1 + 0.07 * c + 0.02 * np.log1p(np.exp(d)))

    shift = np.array([1.5, 2.5, -2, 0])
    Z = np.random.default_rng(0).normal(size=(10**6, 4)) + shift
    truth = np.mean((flow(Z) > 2) * np.exp(shift @ shift / 2 - Z @ shift))
    assert 1e-5 < truth < 1e-3
    X = norm.ppf(latin(40, 4))
    model = KnownBoundaryGPRegressor().fit(X, flow(X))
    _, low, high = propagate(model, [norm()] * 4, random_state=0).probability(above=2)
    assert truth / 10 < low < truth < high < 10 * truth


def test_the_moments_count_a_heavy_tail():
    bounds = [lognorm(1.5), (1, 2)]
    model = emulate(lambda X: X.prod(axis=1), bounds, [], 20, random_state=0)
    value, low, high = propagate(model, bounds, random_state=0).std
    truth = np.sqrt(np.exp(4.5) * 7 / 3 - np.exp(2.25) * 2.25)
    assert low < truth < high
    assert value == pytest.approx(truth, rel=0.04)


def test_runs_that_may_be_noisy_get_error_bars_that_allow_for_it():
    def smooth(X):
        return np.exp(X[:, 0]) * np.sin(2 * X[:, 1] + X[:, 2])

    queries = points(300, 3, seed=1)
    shares = []
    for seed, n in product(range(6), (24, 36)):
        X = latin(n, 3, seed)
        y = smooth(X) + np.random.default_rng(seed).normal(0, 0.15 * smooth(queries).std(), n)
        fits = [KnownBoundaryGPRegressor(noise=each).fit(X, y) for each in ("auto", "exact")]
        if not fits[0].noise_variance_.any():
            intervals = np.array([each.predict_interval(queries) for each in fits])
            is_inside = (intervals[:, 0] <= smooth(queries)) & (smooth(queries) <= intervals[:, 1])
            shares.append(is_inside.mean(axis=1))
    doubting, sure = np.mean(shares, axis=0)
    assert doubting > max(0.9, sure + 0.02)


def test_three_runs_that_bear_an_approximation_out_take_it_as_about_right():
    def coarse(X):
        return np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2] + X[:, 3] - X[:, 4] ** 2

    def fine(X):
        return coarse(X) + 0.3 + 0.02 * X[:, 0]

    table = Approximation.from_runs(latin(50, 5), coarse(latin(50, 5)))
    X, queries = latin(3, 5, seed=1), points(200, 5)
    mean, std = (
        KnownBoundaryGPRegressor(approximations=[table]).fit(X, fine(X)).predict(queries, True)
    )
    cheap = table.function.model.predict
    by_hand = cheap(queries) + np.mean(fine(X) - cheap(X))
    assert np.linalg.norm(mean - fine(queries)) < 1.3 * np.linalg.norm(by_hand - fine(queries))
    assert np.mean(np.abs(mean - fine(queries)) < 1.96 * std) > 0.9


@pytest.mark.parametrize(("name", "seed"), [("plume", 0), ("plume", 6), ("pulse", 0)])
def test_an_output_of_many_decades_is_not_far_worse_than_its_mean(name, seed):
    def plume(a, b, c, d, e):
        t = 0.05 + a
        return np.exp(-((8 * b - 6 * c * t) ** 2) / ((0.1 + d) * t)) / np.sqrt(t) * (e >= 0.15)

    def pulse(a, b, c, d):
        kt = (0.5 + 3 * c) * np.maximum(30 * a - 6 * b, 0)
        return (0.5 + 3 * c) * kt ** (1 + 3 * d) * np.exp(-kt)

    output, n, d = {"plume": (plume, 60, 5), "pulse": (pulse, 50, 4)}[name]
    X, queries = latin(n, d, np.random.default_rng(seed)), points(3000, d, seed=1)
    model = KnownBoundaryGPRegressor().fit(X, output(*X.T))
    assert not model.noise_variance_.any()
    mean, std = model.predict(queries, return_std=True)
    errors = np.abs(mean - output(*queries.T))
    spread = output(*queries.T).std()
    assert np.sqrt(np.mean(errors**2)) < 1.3 * spread
    assert np.mean((errors > 10 * std) & (errors > 0.01 * spread)) < 0.01
