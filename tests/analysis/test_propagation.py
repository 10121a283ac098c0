"""Inputs with distributions that have no ends, and what they give the output."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import Stated, fixed, points
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.gaussian_process.kernels import RBF
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, emulate, emulate_boundary, load, save
from sklearn_kbe.analysis import HistoryMatch, propagate, sobol_indices
from sklearn_kbe.design import BoundaryWarp, MaximinLatinHypercube, VOptimalDesign
from sklearn_kbe.plotting import PropagationDisplay

NORMALS = [stats.norm(1, 3), stats.norm(0, 4)]
SUM = stats.norm(1, 5)
newer_scipy = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs scipy's newer kind")


def total(X):
    return np.asarray(X).sum(axis=1)


class Shifting(Stated):
    """An emulator whose draws are its prediction plus one normal number each."""

    def sample_y(self, X, n_samples, random_state):
        shifts = self.std * stats.norm.ppf((np.arange(n_samples) + 0.5) / n_samples)
        return self.function(np.asarray(X))[..., None] + shifts


def holds(estimate, truth):
    return estimate.low <= truth <= estimate.high


@pytest.fixture(scope="module")
def exact():
    return propagate(Shifting(total), NORMALS, coverage=0.999, random_state=0)


@pytest.mark.parametrize("distribution", [stats.norm(5, 2), stats.lognorm(0.5), stats.gumbel_r()])
def test_a_design_is_even_in_the_normal_score(distribution):
    X = MaximinLatinHypercube([distribution, (0, 1)], random_state=0).sample(16)
    scores = stats.norm.ppf(distribution.cdf(X[:, 0]))
    assert sorted(np.floor(2 * scores)) == list(range(-8, 8))


@pytest.mark.parametrize("kind", [BoundaryWarp, VOptimalDesign])
def test_the_other_designs_reach_the_tails_too(kind):
    design = kind(KnownBoundaryGPRegressor(), NORMALS, random_state=0)
    scores = (design.sample(12) - [1, 0]) / [3, 4]
    assert 2.5 < np.abs(scores).max(axis=0).min() <= np.abs(scores).max() <= 4 + 1e-9
    # A point beyond the box is still within the bounds.
    assert np.isfinite(design.fit_transform([[100.0, 0.0], [0.0, 1.0]])).all()


def test_a_finite_end_still_bounds_the_rows():
    with pytest.raises(ValueError, match=r"outside the bounds.*\(0.0, inf\)"):
        MaximinLatinHypercube([stats.lognorm(1)]).fit([[-1.0]])


@newer_scipy
def test_the_newer_distributions_serve_alike():
    newer = [stats.Normal(mu=1, sigma=3), 4 * stats.Normal()]
    designs = [MaximinLatinHypercube(each, random_state=0).sample(5) for each in (newer, NORMALS)]
    assert_allclose(*designs, atol=1e-9)
    assert propagate(Stated(total), newer).std.value == pytest.approx(5, rel=1e-2)
    counts = MaximinLatinHypercube([stats.Binomial(n=2, p=0.5)]).sample(4)
    assert sorted(counts[:, 0]) == [0, 1, 1, 2]


def test_a_match_follows_the_probability_and_is_saved(tmp_path):
    X = MaximinLatinHypercube(NORMALS, random_state=0).sample(12)
    match = HistoryMatch(NORMALS, 6.0, 0.5**2, random_state=0)
    match.add_wave(KnownBoundaryGPRegressor().fit(X, total(X)))
    assert match.remaining_ == pytest.approx(SUM.cdf(7.5) - SUM.cdf(4.5), rel=0.15)
    save(match, tmp_path / "match.kbe")
    assert_allclose(load(tmp_path / "match.kbe").sample(3), match.sample(3))


def test_sobol_indices_follow_the_tails():
    indices = sobol_indices(Stated(total), NORMALS, random_state=0)
    assert_allclose(indices.first_order, [9 / 25, 16 / 25], atol=0.01)
    assert_allclose(indices.main_effects[0], indices.levels[0], atol=0.1)
    assert_allclose(indices.levels[0, [0, -1]], [-11, 13])


def test_a_boundary_is_emulated_over_them():
    costly = Boundary({0: 0.0}, lambda X: np.sin(X[:, 1] / 8))
    emulated = emulate_boundary(costly, NORMALS, 12).function
    assert emulated([[0.0, 14.0]]) == pytest.approx(np.sin(14 / 8), abs=1e-3)


def test_the_moments_are_the_known_ones(exact):
    assert_allclose(exact.mean, 1, atol=0.01)
    assert_allclose(exact.std, 5, atol=0.02)
    assert holds(exact.mean, 1)


@pytest.mark.parametrize("q", [1e-5, 0.3, 0.999])
def test_the_quantiles_are_the_known_ones(exact, q):
    estimate = exact.quantile(q)
    assert holds(estimate, SUM.ppf(q))
    assert estimate.high - estimate.low < 0.2


@pytest.mark.parametrize(
    ("event", "truth"),
    [
        ({"above": 3}, SUM.sf(3)),
        ({"below": SUM.ppf(1e-5)}, 1e-5),
        ({"above": SUM.isf(1e-8)}, 1e-8),
        ({"above": 10, "below": 10.1}, SUM.sf(10) - SUM.sf(10.1)),
        ({"below": SUM.isf(1e-4)}, 1 - 1e-4),
    ],
)
def test_the_probabilities_are_the_known_ones(exact, event, truth):
    estimate = exact.probability(**event)
    assert holds(estimate, truth)
    assert estimate.high - estimate.low < 0.4 * min(truth, 1 - truth)


@pytest.mark.long
def test_a_rare_event_in_two_parts_is_found_in_ten_inputs():
    model = Shifting(lambda X: np.abs(X.sum(axis=1)) / np.sqrt(10))
    estimate = propagate(model, [stats.norm()] * 10, random_state=0).probability(above=4.4)
    assert estimate.value == pytest.approx(2 * stats.norm.sf(4.4), rel=0.1)


def test_the_intervals_are_those_of_the_emulators_uncertainty():
    result = propagate(Shifting(total, std=1.0), NORMALS, random_state=0)
    assert_allclose(result.mean, [1, 1 - 1.96, 1 + 1.96], atol=0.05)
    assert_allclose(result.quantile(1e-3), SUM.ppf(1e-3) + np.array([0, -1.96, 1.96]), atol=0.15)
    assert_allclose(result.probability(above=20), SUM.sf([20, 21.96, 18.04]), rtol=0.25)


def test_an_event_that_only_draws_reach_has_an_upper_end():
    result = propagate(Shifting(total, std=0.1), [(0, 1), (0, 1)], random_state=0)
    value, low, high = result.probability(above=2.05)
    assert value == low == 0
    assert high == pytest.approx((0.196 - 0.05) ** 2 / 2, rel=0.3)
    assert result.probability(above=5) == (0, 0, 0)


def test_an_emulator_gives_an_interval_that_holds_the_truth():
    bounds = {"load": stats.lognorm(0.15, scale=70), "area": stats.lognorm(0.05)}
    model = emulate(lambda X: X["load"] / X["area"], bounds, [], 12)
    truth = stats.lognorm(np.hypot(0.15, 0.05), scale=70)
    result = propagate(model, bounds, coverage=0.99, random_state=0)
    estimate = result.probability(above=truth.isf(1e-3))
    assert holds(estimate, 1e-3)
    assert estimate.high < 3 * estimate.low
    assert result.probability(above=truth.isf(1e-3)) == estimate


def test_several_outputs_give_arrays_and_go_by_name():
    X = MaximinLatinHypercube([(0, 1)] * 2, random_state=0).sample(12)
    y = pd.DataFrame({"first": X[:, 0], "twice": 2 * X[:, 1]})
    model = make_pipeline(StandardScaler(), KnownBoundaryGPRegressor()).fit(X, y)
    result = propagate(model, [(0, 1)] * 2, random_state=0)
    model.fit(X, -y)
    assert_allclose(result.mean.value, [0.5, 1], atol=1e-3)
    assert_allclose(result.probability(below={"twice": 0.5, "first": 0.1}).value, [0.1, 0.25], 0.01)
    assert result["twice"].mean == tuple(np.array(result.mean)[:, 1])


def test_many_outputs_print_on_one_screen():
    text = repr(propagate(Shifting(lambda X: X * np.arange(60)), [(0, 1)], random_state=0))
    assert len(text.splitlines()) == 10
    assert "8 of 60" in text
    assert "29.5" in text


def test_a_model_without_draws_gives_values_alone():
    value, low, high = propagate(Stated(total), NORMALS, random_state=0).probability(above=15)
    assert value == pytest.approx(SUM.sf(15), rel=0.05)
    assert np.isnan([low, high]).all()


def test_it_warns_where_the_inputs_or_a_tail_lie_outside_the_runs():
    X = points(30, 2)
    model = fixed(RBF(5.0), alpha=1e-8).fit(X, total(X))
    with pytest.warns(UserWarning, match=r"4\d% of the inputs' probability .* input\(s\) 1\."):
        propagate(model, [(0, 1), (0, 2)], random_state=0)
    result = propagate(model, [(0, 1), stats.norm(0.5, 0.2)], random_state=0)
    with pytest.warns(UserWarning, match="of this tail lies outside the runs"):
        result.probability(above=2.2)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda result: result.probability(), "above or below must be given"),
        (lambda result: result.probability(above=2, below=1), "two tails"),
        (lambda result: result.probability(above=np.nan), "above must be a number"),
        (lambda result: result.probability(below=[1, 2]), "below must be a number"),
        (lambda result: result.quantile(1), "q must be"),
        (lambda result: result["flux"], "refers to output"),
        (lambda result: PropagationDisplay(result, above=1, below=0).plot(), "below must be None"),
    ],
)
def test_bad_questions_are_refused(exact, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(exact)


def test_the_picture_shows_the_tail_and_says_which_output():
    model = Shifting(lambda X: np.c_[X[:, 0], total(X)], std=0.1)
    display = PropagationDisplay.from_estimator(model, NORMALS, output=1, below=-9)
    whole, tail = display.ax_
    assert whole.get_title() == "Distribution: output 1 of 2"
    values, shares = tail.lines[-1].get_data()
    assert_allclose(SUM.cdf(values), shares, 0.05)
    assert "below -9: 0.023" in tail.get_legend().get_texts()[0].get_text()
    plt.close(display.figure_)
