"""Inputs that are constrained, whole or fixed, through the designs, analyses and pictures."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import fixed, points
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.stats import poisson, randint

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, emulate, load, save
from sklearn_kbe.analysis import HistoryMatch, history_match, propagate, sobol_indices
from sklearn_kbe.design import BoundaryWarp, MaximinLatinHypercube, VOptimalDesign, v_criterion
from sklearn_kbe.kernels import MaternCorrelation
from sklearn_kbe.plotting import (
    DesignDisplay,
    HistoryMatchDisplay,
    SensitivityDisplay,
    SliceDisplay,
)

CUBE = [(0, 1)] * 3
MIXED = [(0.5, 0.5), (0, 1), randint(1, 7)]
DESIGNS = {
    "maximin": lambda _, *arguments, **options: MaximinLatinHypercube(*arguments, **options),
    "warp": BoundaryWarp,
    "V-optimal": VOptimalDesign,
}


def under_one(X):
    return X.sum(axis=1) < 1


def layered(X):
    """A simulator that refuses whatever MIXED does not have."""
    assert (X[:, 0] == 0.5).all() and np.isin(X[:, 2], range(1, 7)).all()
    return X[:, 1] + X[:, 2] * X[:, 0] / 3


@pytest.fixture(scope="module")
def model():
    return emulate(layered, MIXED, [], 12, batches=[4], on_error="raise")


@pytest.mark.parametrize("kind", DESIGNS)
def test_a_design_fills_what_is_allowed(kind):
    design = DESIGNS[kind](KnownBoundaryGPRegressor(), CUBE, allowed=under_one, random_state=0)
    inside = np.random.default_rng(0).dirichlet(np.ones(4), 3000)[:, :3]

    def mean_gap(X):
        return cdist(inside, X).min(axis=1).mean()

    by_chance = np.mean([mean_gap(each) for each in np.split(inside[:400], 20)])
    for X in (design.sample(20), design.transform(points(20, 3))):
        assert X.shape == (20, 3) and under_one(X).all()
        assert mean_gap(X) < 0.87 * by_chance


def test_a_design_that_is_all_allowed_is_unchanged():
    free = MaximinLatinHypercube(CUBE, allowed=lambda X: X[:, 0] < 2, random_state=0)
    assert_array_equal(free.sample(6), MaximinLatinHypercube(CUBE, random_state=0).sample(6))


@pytest.mark.parametrize(
    ("allowed", "message"),
    [
        (lambda X: X.sum(axis=1), "allowed returned float64"),
        (lambda x: x[0] + x[1] < 1, r"allowed returned bool of shape \(2,\)"),
        (lambda X: X["a"] < 1, "allowed raised IndexError"),
        (lambda X: X.sum(axis=1) == 0.7, "Only 0 of .* are allowed"),
        (True, "allowed must be None, or a function"),
    ],
)
def test_a_constraint_that_cannot_serve_is_refused(allowed, message):
    with pytest.raises(ValueError, match=message):
        MaximinLatinHypercube(CUBE[:2], allowed=allowed).sample(2)


@pytest.mark.long
def test_a_study_asks_for_nothing_that_is_not_allowed(tmp_path):
    def blend(X):
        assert under_one(X).all()
        return X["a"] * np.exp(X["b"]) + X["c"]

    bounds = dict(zip("abc", CUBE, strict=True))
    known = [Boundary({"a": 0}, lambda X: X["c"])]
    options = {"allowed": under_one, "on_error": "raise"}
    model = emulate(blend, bounds, known, 12, batches=[4], spot_checks=2, **options)
    assert len(model.X_train_) == 16
    match = history_match(blend, bounds, [], 0.5, 0.02**2, n_runs=12, n_waves=2, **options)
    assert under_one(match.sample(200)).all()
    assert match.implausibility([[0.01, 0.9, 0.49]]) == np.inf
    assert save(match, tmp_path / "match.kbe") == ["under_one"]
    assert under_one(
        load(tmp_path / "match.kbe", functions={"under_one": under_one}).sample(9)
    ).all()


def test_a_match_starts_from_what_is_allowed():
    match = HistoryMatch(CUBE, 0.0, allowed=lambda X: X.sum(axis=1) < 1, random_state=0)
    assert match.remaining_ == pytest.approx(1 / 6, rel=0.03)
    sample = pickle.loads(pickle.dumps(match)).sample(1000)
    assert under_one(sample).all()
    assert_allclose(sample.mean(axis=0), 0.25, atol=0.025)


@pytest.mark.parametrize("kind", DESIGNS)
def test_a_design_uses_each_whole_value_about_equally(kind):
    emulator = KnownBoundaryGPRegressor(boundaries=[Boundary({1: 0.0}, 1.0)])
    design = DESIGNS[kind](emulator, MIXED, random_state=0)
    latin = MaximinLatinHypercube([(0.5, 0.5), (0, 1), (1, 6)], random_state=1).sample(20)
    for X in (design.sample(20), design.transform(latin)):
        values, counts = np.unique(X[:, 2], return_counts=True)
        assert list(values) == [1, 2, 3, 4, 5, 6]
        assert set(counts) <= ({2, 3, 4, 5} if kind == "V-optimal" else {3, 4})
        assert (X[:, 0] == 0.5).all()
        assert len(np.unique(X, axis=0)) == 20


def test_a_warp_skips_a_whole_value_that_is_on_a_boundary():
    emulator = KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0.0}, 1.0)])
    X = BoundaryWarp(emulator, [randint(0, 5), poisson(3), (0, 1)], random_state=0).sample(20)
    assert list(np.bincount(X[:, 0].astype(int))) == [0, 5, 5, 5, 5]
    assert (X[:, 1] % 1 == 0).all() and X[:, 1].min() == 0


def test_the_criterion_averages_over_the_whole_values_alone():
    X = np.array([[1.0], [2.0], [3.0]])
    emulator = fixed(MaternCorrelation(0.3))
    assert v_criterion(emulator, X, [randint(1, 4)]) < 1e-6 < v_criterion(emulator, X, [(1, 3)])


def test_the_analyses_follow_the_whole_and_the_fixed(model):
    # The variances are 1/12 and 35/12/36.
    indices = sobol_indices(model, MIXED, random_state=0)
    assert_allclose(indices.total_order, [0, 36 / 71, 35 / 71], atol=0.01)
    result = propagate(model, MIXED, random_state=0)
    assert result.mean.value == pytest.approx(0.5 + 3.5 / 6, abs=0.003)
    assert result.probability(above=2 - 0.003).value == pytest.approx(0.003 / 6, rel=0.2)
    plt.close(SensitivityDisplay(indices).plot().figure_)


@pytest.mark.long
def test_a_match_and_the_pictures_keep_to_them(model, tmp_path):
    match = history_match(layered, MIXED, [], 1.6, 0.02**2, n_runs=8, n_waves=2, on_error="raise")
    save(match, tmp_path / "match.kbe")
    assert_allclose(layered(load(tmp_path / "match.kbe").sample(100)), 1.6, atol=0.1)
    for display in (
        SliceDisplay.from_estimator(model, MIXED, simulator=layered),
        DesignDisplay(model.X_train_, MIXED).plot(),
    ):
        ax = np.ravel(display.ax_)[0]
        assert (ax.get_xlabel(), list(ax.get_yticks())) == ("x1", [1, 2, 3, 4, 5, 6])
        plt.close(display.figure_)
    display = HistoryMatchDisplay.from_estimator(match)
    assert list(display.implausibility_) == [(1, 2)]
    plt.close(display.figure_)
    with pytest.raises(ValueError, match=r"input 0, which is fixed at 0\.5"):
        SliceDisplay.from_estimator(model, MIXED, features=(0, 1))


def test_a_design_in_a_cut_box_of_many_inputs_reaches_its_edges():
    def allowed(X):
        return X[:, 0] + X[:, 1] < 1.5

    X = MaximinLatinHypercube([(0, 1)] * 8, allowed=allowed, random_state=0).sample(40)
    assert allowed(X).all()
    assert (X.min(axis=0) < 0.03).all()
    assert (X.max(axis=0) > 0.95).all()
    assert (np.diff(np.sort(X, axis=0), axis=0) < 0.1).all()


def test_no_exact_run_is_made_twice():
    def simulator(X):
        calls.append(tuple(X[0]))
        return np.sin(X[:, 0] / 2) + X[:, 1] / 5

    grid = [randint(1, 7), randint(1, 6)]
    options = {"estimator": KnownBoundaryGPRegressor(optimizer=None)}
    calls = []
    match = history_match(simulator, grid, [], 1.2, 0.1**2, n_runs=10, **options)
    assert len(calls) == len(set(calls)) == len(match.X_) > 10
    calls = []
    emulate(simulator, grid, [], 25, batches=[4, 4], **options)
    assert len(calls) == len(set(calls)) == 30
