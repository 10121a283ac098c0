"""``HistoryMatch``, on stand-ins for emulators whose regions are known exactly."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cases import Stated, fixed, points, wave
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import cdist, pdist
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.pipeline import make_pipeline

from sklearn_kbe._state.format import FORMAT
from sklearn_kbe.analysis import HistoryMatch
from sklearn_kbe.diagnostics import implausibility

SQUARE = [(0, 1)] * 2
Q = points(200, 2, seed=1)
# Two balls that fill 80% and 20% of a millionth of the six-dimensional cube.
CENTRES = np.array([[0.3] * 6, [0.75] * 6])
RADII = (np.array([0.8, 0.2]) * 1e-6 / (np.pi**3 / 6)) ** (1 / 6)


def radii(X):
    return cdist(X, CENTRES) / RADII


def both(X):
    return np.c_[X[:, 0], X[:, 1]]


def matched(*models, observed=0.5, variance=0.01**2, bounds=SQUARE, **options):
    match = HistoryMatch(bounds, observed, variance, **{"random_state": 0} | options)
    for model in models:
        match.add_wave(model)
    return match


def named(f, names):
    """Return one of our emulators, with names for its outputs, that predicts f closely."""
    X = points(40, 2)
    return fixed(RBF(2.0), alpha=1e-9).fit(X, pd.DataFrame(f(X), columns=names))


@pytest.mark.parametrize("seed", range(2))
def test_a_millionth_of_the_box_in_two_parts_is_sampled_uniformly(seed):
    match = HistoryMatch([(0, 1)] * 6, 0.0, 1.0, random_state=seed)
    match.add_wave(Stated(lambda X: 3 * radii(X).min(axis=1)))
    assert 0.5e-6 < match.remaining_ < 2e-6
    X = match.sample(3000)
    part = radii(X).argmin(axis=1)
    assert radii(X).min(axis=1).max() <= 1
    assert pdist(X).min() > 1e-5
    assert abs(part.mean() - 0.2) < 0.04
    assert stats.kstest(radii(X).min(axis=1) ** 6, "uniform").statistic < 0.04
    for along in ((X - CENTRES[part]) / RADII[part, None]).T:
        assert stats.kstest(along, stats.beta(3.5, 3.5, -1, 2).cdf).statistic < 0.04


def test_a_thin_curved_region_has_its_volume():
    match = matched(Stated(lambda X: np.hypot(*(X - 0.5).T)), observed=0.4, variance=1e-5**2)
    assert_allclose(match.remaining_, 2 * np.pi * 0.4 * 6e-5, rtol=0.3)
    angles = np.arctan2(*(match.sample(1000) - 0.5).T)
    assert stats.kstest(angles, stats.uniform(-np.pi, 2 * np.pi).cdf).statistic < 0.1


def test_a_flat_prediction_is_no_obstacle():
    match = matched(Stated(lambda X: np.where(X[:, 0] < 0.05, 0.5, 9.0)))
    assert_allclose(match.remaining_, 0.05, rtol=0.3)
    assert match.sample(50)[:, 0].max() < 0.05


def test_each_output_takes_its_largest_over_the_waves_and_then_the_nth_largest_counts():
    waves = [Stated(both, std=0.1), Stated(lambda X: both(X) ** 2, std=0.2)]
    each = [implausibility(w, Q, [0.5, 0.4], 0.01, nth_largest=None) for w in waves]
    for nth, pick in [(1, np.max), (2, np.min)]:
        match = matched(*waves, observed=[0.5, 0.4], variance=0.01, nth_largest=nth, cutoff=1.0)
        expected = pick(np.maximum(*each), axis=1)
        assert_allclose(match.implausibility(Q), expected)
        assert match.implausibility(match.sample(300)).max() <= 1
        share = (match.implausibility(points(20_000, 2)) <= 1).mean()
        assert_allclose(match.remaining_, share, rtol=0.2)


def test_what_is_ruled_out_stays_ruled_out():
    X = points(12, 2)
    model = fixed(RBF(0.7)).fit(X, X[:, 0])
    match = matched(model)
    before = match.implausibility(Q)
    model.fit(X, np.full(12, 0.5))
    assert_array_equal(match.implausibility(Q), before)
    match.add_wave(model)
    assert (match.implausibility(Q) >= before).all()
    assert match.implausibility(match.sample(200)).max() <= 3
    assert match.remaining_by_wave_[1] <= match.remaining_by_wave_[0] < 0.2


def test_an_inflation_widens_the_emulators_variance_alone_or_sets_an_output_aside():
    match = matched(observed=[0.5, 0.5], variance=0.01)
    match.add_wave(Stated(both, std=0.1), inflation=[4, np.inf])
    assert_allclose(match.implausibility(Q), np.abs(Q[:, 0] - 0.5) / np.sqrt(0.05))
    assert_array_equal(match.inflations_, [[4, np.inf]])
    assert "Output 0 has its standard deviation multiplied by 2." in str(match)
    assert "Output 1 is set aside." in str(match)


def test_waves_may_judge_different_outputs_by_name():
    first = named(lambda X: X[:, 1], ["b"])
    second = named(lambda X: np.c_[X.sum(axis=1), X[:, 1], X[:, 0]], ["unseen", "b", "a"])
    match = matched(first, observed={"a": 0.2, "b": 0.7}, variance={"b": 0.01**2, "a": 0.02**2})
    assert_allclose(match.remaining_, 0.06, rtol=0.25)
    assert_allclose(match.add_wave(second).remaining_, 0.06 * 0.12, rtol=0.3)
    assert_allclose(match.sample(200).mean(axis=0), [0.2, 0.7], atol=0.01)
    with pytest.raises(ValueError, match="lacks the output"):
        matched(second, observed={"a": 0.2, "c": 0.7})


def test_some_outputs_can_be_observed_by_position():
    match = matched(Stated(both), observed={1: 0.7})
    assert_allclose(match.implausibility(Q), np.abs(Q[:, 1] - 0.7) / 0.01)
    with pytest.raises(ValueError, match="observed"):
        matched(Stated(both), observed={0: 0.1, 1: 0.2, 2: 0.7})


def test_a_design_is_spread_over_what_is_left_and_away_from_the_runs():
    X = np.c_[np.full(5, 0.5), np.linspace(0.05, 0.45, 5)]
    model = Stated(lambda X: X[:, 0])
    model.X_train_ = X
    match = matched(model)
    design = match.design(5)
    assert match.implausibility(design).max() <= 3
    # Ten points that are evenly spaced along the strip would be 0.1 apart.
    gaps = np.diff(np.sort(np.vstack([X, design])[:, 1]))
    assert 0.05 < gaps.min() <= gaps.max() < 0.15


def test_before_any_wave_the_whole_box_is_left():
    match = matched(bounds=[(0, 2), stats.loguniform(1e-3, 10)])
    X = match.sample(2000)
    assert match.remaining_ == 1
    assert not match.implausibility(X).any()
    assert stats.kstest(X[:, 1], stats.loguniform(1e-3, 10).cdf).statistic < 0.05
    assert match.design(1).shape == match.sample(1).shape == (1, 2)


@pytest.mark.parametrize("on_frames", [False, True])
@pytest.mark.parametrize("bounds", [SQUARE, {"a": (0, 1), "b": (0, 1)}])
def test_a_model_gets_the_kind_of_rows_that_it_was_fitted_on(bounds, on_frames):
    X = pd.DataFrame(points(12, 2), columns=["a", "b"]) if on_frames else points(12, 2)
    model = make_pipeline(GaussianProcessRegressor(RBF(0.7), optimizer=None)).fit(X, wave(X))
    match = matched(model, observed=1.0, bounds=bounds)
    assert isinstance(match.sample(3), pd.DataFrame) == isinstance(bounds, dict)
    if on_frames:
        with pytest.raises(ValueError, match="fitted on the inputs"):
            matched(model, bounds={"b": (0, 1), "a": (0, 1)})


@pytest.mark.parametrize(
    ("observed", "blame"),
    [
        ({"a": 0.5, "b": 7.0, "c": 0.5}, "Output 'b' cannot be matched:"),
        ({"a": 0.2, "b": 0.5, "c": 0.8}, "outputs 'a', 'c' cannot be matched together"),
    ],
)
def test_if_nothing_is_left_the_outputs_to_blame_are_named(observed, blame):
    match = matched(observed=observed)
    with pytest.warns(UserWarning, match=blame):
        match.add_wave(named(lambda X: X[:, [0, 1, 0]], list("abc")))
    assert match.remaining_ == 0
    assert blame in str(match)
    for use in (match.sample, match.design):
        with pytest.raises(ValueError, match=blame):
            use(5)


def test_a_match_goes_on_after_pickling_as_it_would_have():
    match = matched(Stated(lambda X: X[:, 0], std=0.02))
    loaded = pickle.loads(pickle.dumps(match))
    for each in (match, loaded):
        each.add_wave(Stated(lambda X: X[:, 1]))
    assert loaded.remaining_by_wave_ == match.remaining_by_wave_
    assert_array_equal(loaded.design(4), match.design(4))
    with pytest.raises(ValueError, match="newer sklearn-kbe"):
        loaded.__setstate__({"format": FORMAT + 1})


def test_a_wave_that_fails_leaves_the_match_as_it_was():
    match = matched(Stated(lambda X: X[:, 0]))
    with pytest.raises(ValueError, match="predicts NaN"):
        match.add_wave(Stated(lambda X: np.where(X[:, 1] > 0.99, np.nan, 0.5)))
    assert len(match.models_) == len(match.remaining_by_wave_) == 1
    assert match.sample(3).shape == (3, 2)


@pytest.mark.parametrize(
    ("cause", "mistake"),
    [
        ("observed must be a finite", lambda: matched(observed=np.nan)),
        ("observed must be a finite", lambda: matched(observed="high")),
        ("observation_variance must", lambda: matched(variance=[1, 1])),
        ("each of the 2 output", lambda: matched(Stated(both))),
        ("cutoff", lambda: matched(cutoff=0)),
        ("nth_largest must be at most 1", lambda: matched(nth_largest=2)),
        ("model must be an emulator", lambda: matched(wave)),
        ("inflation must", lambda: matched().add_wave(Stated(wave), inflation=0)),
        ("outside the bounds", lambda: matched().implausibility([[2, 0]])),
        ("n must", lambda: matched().sample(0)),
    ],
)
def test_mistakes_are_named(cause, mistake):
    with pytest.raises(ValueError, match=cause):
        mistake()
