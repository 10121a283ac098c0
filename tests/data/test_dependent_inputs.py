"""Inputs that depend on each other: a copula, a table of samples, groups, and mixtures."""

from math import factorial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, emulate, load, save
from sklearn_kbe._data.bounds import checked_box
from sklearn_kbe.analysis import HistoryMatch, propagate, sobol_indices
from sklearn_kbe.design import BoundaryWarp, Correlated, MaximinLatinHypercube, VOptimalDesign
from sklearn_kbe.plotting import HistoryMatchDisplay, PropagationDisplay, SensitivityDisplay

LOADS = {"wind": stats.lognorm(0.3), "waves": stats.lognorm(0.2), "steel": stats.lognorm(0.1)}
JOINT = Correlated(LOADS, {("wind", "waves"): 0.7})
OF_SCORES = 2 * np.sin(np.pi * 0.7 / 6)
LOG_STD = np.sqrt(0.3**2 + 0.2**2 + 2 * OF_SCORES * 0.3 * 0.2 + 0.1**2)


def stress(X):
    return X["wind"] * X["waves"] / X["steel"]


@pytest.fixture(scope="module")
def model():
    return emulate(stress, JOINT, n_runs=30)


def test_a_rare_event_follows_the_joint_distribution(model):
    threshold = np.exp(LOG_STD * stats.norm.isf(1e-4))
    value, low, high = propagate(model, JOINT, random_state=0).probability(above=threshold)
    assert value == pytest.approx(1e-4, rel=0.15)
    assert low <= 1e-4 <= high


def test_any_marginals_keep_their_ranks_correlation():
    marginals = [(2, 3), stats.gamma(2), stats.randint(0, 1000), ["a", "b"]]
    ranks = np.array([[1, -0.6, 0.3, 0], [-0.6, 1, 0, 0], [0.3, 0, 1, 0], [0, 0, 0, 1]])
    X = checked_box(Correlated(marginals, ranks)).quantiles(
        stats.qmc.Sobol(4, seed=0).random(2**14)
    )
    assert_allclose(stats.spearmanr(X[:, :3]).statistic, ranks[:3, :3], atol=0.005)
    assert stats.kstest(X[:, 1], stats.gamma(2).cdf).statistic < 0.005


def test_a_frame_goes_by_name():
    names = ["waves", "wind"]
    frame = pd.DataFrame([[0.7, 1], [1, 0.7]], columns=names, index=names[::-1])
    assert_array_equal(
        *(checked_box(b).copula.correlation for b in (Correlated(LOADS, frame), JOINT))
    )


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        (np.eye(2), r"shape \(3, 3\)"),
        (np.diag([1, 4, 1]), "4 for the inputs 'waves' and 'waves'.*covariance"),
        ({("wind", "waves"): 70}, "not between -1 and 1"),
        ({("wind", "waves"): 0.5, ("waves", "wind"): 0.4}, "not symmetric"),
        ({("wind", "waves"): 1}, "singular.*'wind', 'waves' follows"),
        ({("wind", "waves"): 0.9, ("wind", "steel"): 0.9}, "not positive definite"),
        ({("wind", "rain"): 0.1}, "refers to input 'rain'"),
        ({"wind": 0.1}, "pairs of inputs"),
        (np.full((3, 3), np.nan), "no number"),
    ],
)
def test_what_is_no_correlation_is_refused(correlation, message):
    with pytest.raises(ValueError, match=message):
        Correlated(LOADS, correlation)


def test_a_category_has_no_ranks():
    with pytest.raises(ValueError, match="is a category or is fixed"):
        Correlated([["a", "b"], (0, 1)], {(0, 1): 0.5})


NORMAL = stats.multivariate_normal([1, 2], [[1, 1.9], [1.9, 4]])
EMULATOR = KnownBoundaryGPRegressor(boundaries=[Boundary({0: -3.0}, 0.0)])
DESIGNS = [
    MaximinLatinHypercube(NORMAL, random_state=0),
    BoundaryWarp(EMULATOR, NORMAL, random_state=0),
    VOptimalDesign(EMULATOR, NORMAL, random_state=0),
]


@pytest.mark.parametrize("design", DESIGNS, ids=lambda each: type(each).__name__)
def test_designs_go_where_the_inputs_can_be(design):
    first = design.sample(30)
    for X in (first, design.transform(first)):
        scores = (X - NORMAL.mean) / [1, 2]
        distances = np.sqrt(2 * (NORMAL.logpdf(NORMAL.mean) - NORMAL.logpdf(X)))
        assert distances.max() < 4 * np.sqrt(2)
        assert (scores.max(axis=0) > 2.5).all() and (scores.min(axis=0) < -2).all()
        assert len(np.unique(X[:, 0])) == 30


def test_a_designs_cube_goes_there_and_back():
    box = checked_box(Correlated([stats.norm(), (0, 1)], {(0, 1): 0.8})).for_design()
    unit = np.random.default_rng(0).uniform(0.01, 0.99, (200, 2))
    assert_allclose(box.to_unit(box.from_unit(unit)), unit, atol=1e-8)


@pytest.mark.parametrize(
    "bounds", [NORMAL, Correlated([stats.norm(1), stats.norm(2, 2)], {(0, 1): 0.945})]
)
def test_a_match_follows_it_and_is_saved(bounds, tmp_path):
    model = emulate(lambda X: X[:, 0], bounds, n_runs=12)
    match = HistoryMatch(bounds, 2.0, 0.03**2, random_state=0).add_wave(model)
    assert match.remaining_ == pytest.approx(np.ptp(stats.norm.cdf([0.91, 1.09])), rel=0.2)
    save(match, tmp_path / "match.kbe")
    other = load(tmp_path / "match.kbe").sample(500)[:, 1]
    assert (other.mean(), other.std()) == pytest.approx((3.9, np.sqrt(4 - 1.9**2)), abs=0.1)
    least = HistoryMatchDisplay(match, grid_resolution=6).plot().implausibility_[0, 1]
    assert np.isnan(least[0, -1]) and np.isfinite(least.diagonal()).all()


class TestGroups:
    def test_their_indices_are_the_exact_ones(self, model):
        # For a product of independent lognormals, each factor's variance is exp(s²) - 1.
        alone = np.expm1([LOG_STD**2 - 0.1**2, 0.1**2]) / np.expm1(LOG_STD**2)
        groups = {"sea": ["waves", "wind"]}
        indices = SensitivityDisplay.from_estimator(model, JOINT, groups=groups).indices
        assert indices.feature_names == ("sea", "steel")
        orders = (
            (alone, indices.first_order_interval),
            (1 - alone[::-1], indices.total_order_interval),
        )
        for exact, ends in orders:
            assert (ends[:, 0] <= exact).all() and (exact <= ends[:, 1]).all()
            assert np.ptp(ends, axis=1).max() < 0.1

    @pytest.mark.parametrize(
        ("groups", "message"),
        [
            (None, r"'wind', 'waves' depend on each other.*groups="),
            ({"a": ["wind", "steel"]}, "depend on each other"),
            ({"a": ["wind", "waves"], "b": ["wind"]}, "'wind' is in both"),
            ({"steel": ["wind", "waves"]}, "has the name of an input"),
            ({"a": "wind"}, "lists of inputs"),
        ],
    )
    def test_refusals(self, model, groups, message):
        with pytest.raises(ValueError, match=message):
            sobol_indices(model, JOINT, groups=groups)


class TestSamples:
    @pytest.fixture
    def samples(self):
        X = checked_box(JOINT).quantiles(np.random.default_rng(0).random((5000, 3)))
        return pd.DataFrame(X, columns=list(LOADS)).assign(day="Monday").iloc[:, ::-1]

    def test_the_figures_are_those_of_all_the_rows(self, model, samples):
        outcome = PropagationDisplay.from_estimator(model, samples=samples, above=4).propagation
        y = model.predict(samples[list(LOADS)])
        assert (outcome.mean.value, outcome.std.value) == pytest.approx((y.mean(), y.std()))
        assert outcome.mean.high - outcome.mean.low == pytest.approx(4 * stats.sem(y), rel=0.25)
        assert outcome.quantile(0.99).value == pytest.approx(np.quantile(y, 0.99), rel=0.01)
        value, low, high = outcome.probability(above=4)
        assert value == pytest.approx(np.mean(y > 4))
        assert value / 3 < low <= stats.norm.sf(np.log(4) / LOG_STD) <= high < 3 * value

    def test_what_no_row_reaches_is_not_impossible(self, model, samples):
        outcome = propagate(model, samples=samples[:100], random_state=0)
        assert outcome.probability(above=50) == pytest.approx((0, 0, 0.036), abs=1e-3)
        with pytest.raises(ValueError, match=r"between 0\.05 and"):
            outcome.quantile(0.999)

    def test_a_column_may_be_constant(self, model, samples):
        outcome = propagate(model, samples=samples[:50].assign(steel=1.0))
        assert outcome.mean.value == pytest.approx(
            samples[:50].eval("wind * waves").mean(), rel=0.01
        )

    def test_refusals(self, model, samples):
        with pytest.raises(ValueError, match=r"lacks the input\(s\) 'steel'"):
            propagate(model, samples=samples.drop(columns="steel"))
        for both in ({}, {"bounds": JOINT, "samples": samples}):
            with pytest.raises(ValueError, match="One of bounds and samples"):
                propagate(model, **both)


class TestMixtures:
    def test_twenty_fractions_fill_their_simplex(self):
        design = MaximinLatinHypercube(
            [(0, 1)] * 19, allowed=lambda X: X.sum(axis=1) <= 1, random_state=0
        )
        X = design.sample(100)
        fractions = np.column_stack([X, 1 - X.sum(axis=1)])
        assert fractions.min() >= 0
        assert_allclose(fractions.mean(axis=0), 0.05, atol=0.02)
        assert (fractions.max(axis=0) > 0.12).all()

    def test_a_match_knows_their_share_and_their_distribution(self):
        match = HistoryMatch(
            [(0, 1)] * 11, 0.0, allowed=lambda X: X.sum(axis=1) <= 1, random_state=0
        )
        assert match.remaining_ * factorial(11) == pytest.approx(1, rel=0.3)
        rest = 1 - match.sample(1000).sum(axis=1)
        assert stats.kstest(rest, stats.beta(1, 11).cdf).statistic < 0.06

    def test_a_cache_tells_two_small_regions_apart(self, tmp_path):
        for total in (1.0, 0.5):
            options = {"allowed": lambda X, total=total: X.sum(axis=1) <= total, "cache": tmp_path}
            model = emulate(lambda X: X[:, 0], [(0, 1)] * 10, n_runs=6, **options)
            assert total / 2 < model.X_train_.sum(axis=1).max() <= total


def test_emulate_needs_no_boundaries_but_needs_its_size():
    with pytest.raises(TypeError, match="n_runs=25"):
        emulate(stress, LOADS, 25)
