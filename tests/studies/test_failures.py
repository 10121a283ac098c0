"""Simulators that fail in a region of their box, or at random."""

import pickle
from copy import deepcopy

import numpy as np
import pytest
from cases import points, wave
from numpy.testing import assert_array_equal
from scipy.stats import qmc

from sklearn_kbe import KnownBoundaryGPRegressor, SimulatorError, emulate, load, save
from sklearn_kbe._data.failures import Failures
from sklearn_kbe.analysis import HistoryMatch, history_match, propagate, sobol_indices
from sklearn_kbe.design import BoundaryWarp, VOptimalDesign

SQUARE = [(0, 1), (0, 1)]
pytestmark = pytest.mark.filterwarnings(r"ignore:\d+ of \d+ runs failed")


def diverges(X):
    return X[:, 0] + X[:, 1] > 1.2


def cornered(X):
    return np.where(diverges(X), np.nan, wave(X))


def failures_of(X, has_failed):
    return Failures.of(X[~has_failed], X[has_failed])


@pytest.fixture(scope="module")
def model():
    return emulate(cornered, SQUARE, [], 16, batches=[5, 5])


def test_later_batches_keep_away_and_the_report_says_where(model):
    first = emulate(cornered, SQUARE, [], 16)
    assert len(model.X_failed_) <= len(first.X_failed_) + 1
    assert diverges(model.X_failed_).all()
    finding = model.report_.findings[0]
    assert finding.startswith(f"{len(model.X_failed_)} of 26 runs failed, mostly where input")
    assert "0 is high" in finding and "1 is high" in finding


@pytest.mark.filterwarnings("ignore:.*lies outside the runs")
def test_an_analysis_refuses_where_much_of_its_range_fails_even_after_saving(model, tmp_path):
    save(model, tmp_path / "model.kbe")
    for copy in (load(tmp_path / "model.kbe"), pickle.loads(pickle.dumps(model))):
        with pytest.raises(ValueError, match=r"About [23]\d% of .* where the simulator fails"):
            propagate(copy, SQUARE, random_state=0)
    with pytest.raises(ValueError, match="where the simulator fails"):
        sobol_indices(model, SQUARE, random_state=0)
    mean = propagate(model, SQUARE, extrapolate=True, random_state=0).mean
    assert mean.low < wave(qmc.Sobol(2, seed=0).random(2**14)).mean() < mean.high
    propagate(model, [(0.05, 0.5)] * 2, random_state=0)
    assert not hasattr(copy.fit(points(5, 2), wave(points(5, 2))), "X_failed_")


@pytest.mark.parametrize("kind", [VOptimalDesign, BoundaryWarp])
def test_further_runs_keep_the_failures_and_designs_keep_away(model, kind):
    more = points(3, 2) / 2
    extended = deepcopy(model).partial_fit(more, wave(more))
    assert_array_equal(extended.X_failed_, model.X_failed_)
    assert diverges(kind(extended, SQUARE, random_state=0).sample(20)).sum() <= 2


def test_a_match_keeps_away_from_where_a_matched_output_is_missing():
    X = points(50, 2)
    y = np.c_[np.where(diverges(X), np.nan, X[:, 0] - X[:, 1]), X[:, 0] - X[:, 1]]
    model = KnownBoundaryGPRegressor(optimizer=None).fit(X, y)
    for observed, low, high in [([0, 0], 0, 0.05), ({1: 0}, 0.3, 0.5)]:
        match = HistoryMatch(SQUARE, observed, 0.05**2, random_state=0).add_wave(model)
        assert low <= diverges(match.sample(500)).mean() < high


def test_a_region_is_found_among_inert_inputs_and_chance_seldom_makes_one():
    X = points(40, 6)
    Q = points(500, 6, seed=1)
    is_safe = failures_of(X, diverges(X)).is_safe(Q)
    assert diverges(Q[is_safe]).mean() < 0.05
    assert is_safe[~diverges(Q)].mean() > 0.8
    at_random = np.random.default_rng(0).random((12, 40)) < 0.15
    found = [failures_of(X[:, :3], each) for each in at_random]
    assert sum(each.has_region for each in found) <= 1
    assert "no clear pattern" in str(next(each for each in found if not each.has_region))


def test_a_batch_that_fails_wholly_does_not_cost_the_model():
    def tiring(X):
        calls.append(1)
        return wave(X) * (np.nan if len(calls) > 8 else 1)

    calls = []
    model = emulate(tiring, SQUARE, [], 8, batches=[3])
    assert (len(model.X_train_), len(model.X_failed_)) == (8, 3)
    calls = []
    with pytest.raises(SimulatorError):
        emulate(tiring, SQUARE, [], 8, batches=[3], on_error="raise")


@pytest.mark.long
def test_a_match_says_so_and_its_waves_and_samples_keep_away():
    def difference(X):
        return np.where(diverges(X), np.nan, X[:, 0] - X[:, 1])

    match = history_match(difference, SQUARE, [], 0.0, 0.05**2, n_runs=20, n_waves=2)
    assert len(match.X_) + len(match.X_failed_) == 40
    assert len(match.X_failed_) <= 9
    assert "runs failed, mostly where" in str(match)
    assert "of what is left lies there" in str(match)
    copy = pickle.loads(pickle.dumps(match))
    sample = match.sample(500)
    assert diverges(sample).mean() < 0.05
    assert sample.sum(axis=1).max() > 1
    assert_array_equal(copy.sample(500), sample)
