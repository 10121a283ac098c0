"""Outputs that stop at a limit: finding it, runs as inequalities, and all that respects it."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from cases import points
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal, norm, qmc
from sklearn.gaussian_process.kernels import RBF
from sklearn.preprocessing import FunctionTransformer

import sklearn_kbe
from sklearn_kbe import Boundary, KnownBoundaryEnsemble, KnownBoundaryGPRegressor
from sklearn_kbe._data.limits import Limits
from sklearn_kbe._fit.default import committee
from sklearn_kbe.analysis import log_likelihood, propagate
from sklearn_kbe.design import VOptimalDesign
from sklearn_kbe.diagnostics import implausibility, log_score, validate

X = qmc.LatinHypercube(2, seed=0).random(30)
Q = points(400, 2, seed=1)
SQUARE = [(0, 1)] * 2
NONE = [-np.inf, np.inf]


def smooth(X):
    return X[:, 0] * (1 + X[:, 1]) + 0.2 * np.sin(4 * X[:, 1]) - 0.8


def harvest(X):
    return np.maximum(smooth(X), 0)


def error(model, function):
    return np.sqrt(np.mean((model.predict(Q) - function(Q)) ** 2)) / function(Q).std()


def limits_found(X, y, **parameters):
    model = KnownBoundaryGPRegressor(optimizer=None, check_outliers=False, **parameters)
    return model.fit(X, y).output_limits_.tolist()


@pytest.fixture(scope="module")
def model():
    return KnownBoundaryGPRegressor().fit(X, harvest(X))


class TestTheMaths:
    runs = np.array([[0.0], [0.3], [0.55], [0.8], [1.1], [1.4]])
    y = np.array([0.9, 0.4, 0, 0, 0, 0.5])

    def fitted(self, **parameters):
        model = KnownBoundaryGPRegressor(RBF(0.3), optimizer=None, output_limits=(0, None))
        return model.set_params(**parameters).fit(self.runs, self.y)

    def test_the_posterior_is_that_of_draws_which_keep_to_the_inequalities(self):
        queries = np.array([[0.15], [0.4], [0.7], [1.25], [1.7]])
        K = RBF(0.3)(np.vstack([self.runs, queries]))
        exact, others = [0, 1, 5], [2, 3, 4, *range(6, 11)]
        gain = np.linalg.solve(K[np.ix_(exact, exact)], K[np.ix_(exact, others)]).T
        covariance = K[np.ix_(others, others)] - gain @ K[np.ix_(exact, others)]
        draws = np.random.default_rng(0).multivariate_normal(
            gain @ self.y[exact], covariance, 400_000
        )
        is_kept = (draws[:, :3] <= 0).all(axis=1)
        model = self.fitted()
        mean, std = model._fitted().moments(queries, clipped=False)
        assert_allclose(mean[:, 0], draws[is_kept, 3:].mean(axis=0), atol=0.01)
        assert_allclose(std[:, 0], draws[is_kept, 3:].std(axis=0), rtol=0.05)
        density = multivariate_normal(cov=K[np.ix_(exact, exact)]).logpdf(self.y[exact])
        chance = multivariate_normal(gain[:3] @ self.y[exact], covariance[:3, :3]).cdf([0, 0, 0])
        expected = density + np.log(chance)
        assert model.log_marginal_likelihood_value_ == pytest.approx(expected, abs=0.02)

    @pytest.mark.parametrize("mean", [None, "constant"])
    def test_the_likelihoods_gradient_is_its_slope(self, mean):
        model = self.fitted(mean=mean)
        value, gradient = model.log_marginal_likelihood(model.kernel_.theta, eval_gradient=True)
        assert value == pytest.approx(model.log_marginal_likelihood_value_)
        slope = approx_fprime(model.kernel_.theta, model.log_marginal_likelihood, 1e-5)
        assert_allclose(gradient, slope, rtol=5e-3)

    def test_so_is_that_of_each_of_the_defaults_members(self, monkeypatch):
        searched = []
        find_modes = committee.find_modes

        def spy(objectives, optimiser):
            searched.extend(each for own in objectives for each in own)
            return find_modes(objectives, optimiser)

        monkeypatch.setattr(committee, "find_modes", spy)
        boundaries = [Boundary({1: 0.0}, harvest)]
        KnownBoundaryGPRegressor(boundaries=boundaries, optimizer=None).fit(X, harvest(X))
        assert len(searched) == 2 * 7
        for objective in searched[7:]:
            likelihood, theta = objective.likelihood, objective.centre
            assert likelihood.sets[0].is_censored
            step = 1e-3 * np.random.default_rng(0).normal(size=len(theta))
            change = (likelihood(theta + step)[0] - likelihood(theta - step)[0]) / 2
            assert likelihood(theta, True)[1] @ step == pytest.approx(change, rel=0.02, abs=2e-5)

    @pytest.mark.parametrize("mean", [-0.7, 0.0, 0.3, 1.4])
    def test_a_clipped_normal_has_the_moments_and_the_density_of_its_integral(self, mean):
        limits = Limits(np.zeros(1), np.ones(1))
        normal = np.array([[mean]]), np.array([[0.4]])

        def average(function):
            def weighted(y):
                return function(np.clip(y, 0, 1)) * norm.pdf(y, mean, 0.4)

            return quad(weighted, -5, 5, points=[0, 1])[0]

        median, std = limits.moments(*normal)
        assert median == np.clip(mean, 0, 1)
        assert_allclose(std**2, average(lambda y: (y - median.item()) ** 2))
        for observed in (-0.1, 0.05, 1.0):
            density = np.exp(limits.log_density(*normal, np.array([observed]), np.array([0.01])))
            assert_allclose(density, average(norm(observed, 0.1).pdf), rtol=1e-6)
        exact = np.exp(limits.log_density(*normal, np.array([[0], [0.5], [2]]), np.zeros(1)))
        assert_allclose(exact[:, 0], [norm.cdf(0, mean, 0.4), norm.pdf(0.5, mean, 0.4), 0])


class TestFindingALimit:
    def test_either_end_is_found_in_any_units(self):
        assert limits_found(X, harvest(X)) == [0, np.inf]
        assert limits_found(X, 273.15 - harvest(X)) == [-np.inf, 273.15]
        assert limits_found(X, smooth(X).clip(-0.3, 0.4)) == [-0.3, 0.4]
        assert limits_found(X, harvest(X).round(6)) == [0, np.inf]
        assert limits_found(X, np.c_[smooth(X), harvest(X)]) == [NONE, [0, np.inf]]

    @pytest.mark.parametrize("step", [1, 0.25, 0.1, 0.01, 1 / 30])
    def test_whole_and_rounded_outputs_have_none(self, step):
        y = np.rint(40 * np.exp(-9 * X[:, 0] - X[:, 1])) * step
        assert np.count_nonzero(y == 0) > 3
        assert limits_found(X, y) == NONE

    def test_ties_that_the_design_explains_are_none(self):
        G = np.array(list(product(np.linspace(0, 1, 5), repeat=2)))
        assert limits_found(G, np.sin(5 * G[:, 0])) == NONE
        assert limits_found(G, np.sin(G[:, 0]) * np.exp(G[:, 1])) == NONE
        assert limits_found(np.tile(X, (3, 1)), np.tile(smooth(X), 3)) == NONE

    def test_a_boundary_that_passes_it_shows_that_it_is_none(self):
        def dipping(X):
            return harvest(X) - (X[:, 0] < 1e-3)

        parameters = {"boundaries": [Boundary({0: 0.0}, dipping)], "check_conflicts": False}
        model = KnownBoundaryGPRegressor(**parameters).fit(X, harvest(X))
        assert model.output_limits_.tolist() == NONE

    def test_none_and_a_given_kernel_look_for_none(self):
        assert limits_found(X, harvest(X), output_limits=None) == NONE
        assert limits_found(X, harvest(X), kernel=RBF(0.2)) == NONE

    def test_a_later_run_that_passes_it_undoes_it(self, model):
        later = pickle.loads(pickle.dumps(model))
        later.partial_fit(Q[:5], harvest(Q[:5]))
        assert later.output_limits_[0] == 0
        assert error(later, harvest) < 0.02
        later.partial_fit([[0.02, 0.03]], [-0.05])
        assert later.output_limits_.tolist() == NONE
        assert later.predict([[0.02, 0.03]]) == pytest.approx(-0.05, abs=1e-4)


class TestStatedLimits:
    def test_a_dict_goes_by_name_or_position(self):
        y = pd.DataFrame({"margin": smooth(X), "crop": harvest(X).round(1)})
        for key in ("crop", 1):
            assert limits_found(X, y, output_limits={key: (0, None)}) == [NONE, [0, np.inf]]
        with pytest.raises(ValueError, match="output_limits refers to output 'yield'"):
            limits_found(X, y, output_limits={"yield": (0, None)})

    @pytest.mark.parametrize("given", ["on", "01", 0, (1, 0), (0, np.nan), (0, 1, 2), {0: "auto"}])
    def test_nonsense_is_refused(self, given):
        with pytest.raises(ValueError, match="output_limits must be"):
            limits_found(X, harvest(X), output_limits=given)

    def test_exact_runs_and_boundaries_may_not_pass_them(self):
        with pytest.raises(ValueError, match=r"rows .* pass the output_limits: output 0 is -0"):
            limits_found(X, smooth(X), output_limits=(0, None))
        parameters = {"boundaries": [Boundary({0: 0.0}, smooth)], "check_conflicts": False}
        with pytest.raises(ValueError, match="A boundary passes the output_limits"):
            limits_found(X, harvest(X), output_limits=(0, None), **parameters)

    def test_noisy_runs_may(self):
        y = harvest(X) + np.random.default_rng(0).normal(0, 0.02, len(X))
        model = KnownBoundaryGPRegressor(output_limits=(0, None)).fit(X, y, noise_variance=0.02**2)
        assert model.predict(Q).min() == 0 > y.min()

    def test_one_that_no_run_reaches_only_clips(self):
        free = KnownBoundaryGPRegressor().fit(X[:8], smooth(X[:8]))
        high = smooth(X[:8]).max() + 0.01
        capped = KnownBoundaryGPRegressor(output_limits=(None, high)).fit(X[:8], smooth(X[:8]))
        assert free.predict(Q).max() > high
        assert_allclose(capped.predict(Q), free.predict(Q).clip(max=high))


def test_the_error_is_far_below_that_without_the_limit(model):
    blind = KnownBoundaryGPRegressor(output_limits=None).fit(X, harvest(X))
    assert error(model, harvest) < error(blind, harvest) / 4
    assert_allclose(model.predict(X), harvest(X), atol=1e-4)


def test_a_jump_to_the_limit_is_no_worse_for_it():
    def jump(X):
        return (1 + np.sin(2 * X[:, 1])) * (X[:, 0] + 0.3 * X[:, 1] > 0.6)

    model = KnownBoundaryGPRegressor().fit(X, jump(X))
    blind = KnownBoundaryGPRegressor(output_limits=None).fit(X, jump(X))
    assert model.output_limits_[0] == 0
    assert error(model, jump) < 1.1 * error(blind, jump)


def test_the_std_the_interval_and_the_draws_are_one_clipped_distribution():
    model = KnownBoundaryGPRegressor().fit(X[:12], harvest(X[:12]))
    edge = Q[np.abs(smooth(Q)).argsort()[:15]]
    mean, std = model.predict(edge, return_std=True)
    draws = model.sample_y(edge, 100_000)
    assert draws.min() == 0 == mean.min() < mean.max()
    assert_allclose(np.sqrt(np.mean((draws.T - mean) ** 2, axis=0)), std, atol=0.02 * std.max())
    assert_allclose(model.predict(edge, return_cov=True)[1].diagonal(), std**2)
    ends = np.quantile(draws, [0.1, 0.9], axis=1)
    assert_allclose(model.predict_interval(edge, 0.8), ends, atol=0.03 * std.max())


def test_the_gradient_is_zero_at_the_limit(model):
    gradient = model.predict_gradient(Q)
    assert_array_equal(gradient[smooth(Q) < -0.05], 0)
    assert_allclose(gradient[smooth(Q) > 0.05, 0], 1 + Q[smooth(Q) > 0.05, 1], atol=0.05)


def test_the_chance_of_any_yield_is_right():
    def crop(X):
        return np.maximum(X[:, 0] * (1 + X[:, 1]) - 1, 0) ** 1.5

    runs = qmc.LatinHypercube(2, seed=0).random(40)
    model = KnownBoundaryGPRegressor().fit(runs, crop(runs))
    value, low, high = propagate(model, SQUARE, random_state=0).probability(above=0)
    assert_allclose([value, low, high], 1 - np.log(2), atol=0.01)


def test_an_observation_at_the_limit_fits_wherever_the_output_stops(model):
    stopped, growing = smooth(Q) < -0.05, smooth(Q) > 0.05
    scores = implausibility(model, Q, 0.0, 0.001**2)
    assert scores[stopped].max() == 0
    assert scores[growing].min() > 3
    assert_allclose(log_likelihood(model, Q[stopped], 0.0, 0.01**2), norm.logpdf(0, 0, 0.01), 0.01)
    assert_allclose(log_likelihood(model, Q[stopped], 0.0), 0, atol=0.03)
    assert implausibility(model, Q[stopped], 0.2, 0.01**2).min() > 3


def test_the_report_names_the_limit_and_finds_no_fault(model):
    for report in (validate(model), validate(model, Q, harvest(Q))):
        assert "stops at a lower limit of 0" in str(report)
        assert report.limits == (0, np.inf)
        assert report.coverage > 0.9
        assert not any("narrow" in each or "certainty" in each for each in report.findings)
    # A value at the limit has a probability, which is at most one.
    assert -0.1 < log_score(model, Q[smooth(Q) < 0], harvest(Q)[smooth(Q) < 0]) <= 0


@pytest.mark.parametrize("at", [{1: 0.0}, {0: 0.0}], ids=["crossing the edge", "at the limit"])
def test_with_a_boundary_it_is_exact_there_and_still_gains(at):
    boundaries = [Boundary(at, harvest)]
    model = KnownBoundaryGPRegressor(boundaries=boundaries).fit(X, harvest(X))
    blind = KnownBoundaryGPRegressor(boundaries=boundaries, output_limits=None).fit(X, harvest(X))
    on = Q * (np.arange(2) != next(iter(at)))
    assert_array_equal(model.predict(on, return_std=True), [harvest(on), np.zeros(len(on))])
    assert error(model, harvest) < error(blind, harvest) / 2


def test_it_holds_through_a_decreasing_transformer():
    def valve(X):
        return np.minimum(2 + smooth(X), 2)

    inverse = FunctionTransformer(np.reciprocal, np.reciprocal)
    model = KnownBoundaryGPRegressor(output_transformer=inverse).fit(X, valve(X))
    assert model.predict_interval(Q)[1].max() == 2
    assert error(model, valve) < 0.03


def test_each_point_of_a_curve_has_its_own_runs_at_the_limit():
    def curve(X):
        return np.maximum(smooth(X)[:, None] + np.linspace(-0.2, 0.4, 8), 0)

    model = KnownBoundaryGPRegressor(max_groups=2).fit(X, curve(X))
    assert_array_equal(model.output_limits_[:, 0], 0)
    assert error(model, curve) < 0.02
    assert_allclose(model.predict(Q[:3]), model.predict(Q)[:3], atol=1e-7)


def test_an_ensemble_has_it_too():
    ensemble = KnownBoundaryEnsemble(n_estimators=2, random_state=0).fit(X[:16], harvest(X[:16]))
    assert ensemble.sample_y(Q[:50], 5).min() == 0
    assert error(ensemble, harvest) < 0.1


def test_further_runs_are_not_spent_where_the_output_has_stopped():
    model = KnownBoundaryGPRegressor().fit(X[:12], harvest(X[:12]))
    assert smooth(VOptimalDesign(model, SQUARE, random_state=0).sample(6)).min() > -0.3


def test_a_saved_model_predicts_the_same(tmp_path):
    model = KnownBoundaryGPRegressor(output_limits={0: (0, None)}).fit(X, harvest(X))
    sklearn_kbe.save(model, tmp_path / "model.kbe")
    loaded = sklearn_kbe.load(tmp_path / "model.kbe")
    assert_array_equal(loaded.output_limits_, model.output_limits_)
    assert_array_equal(loaded.predict(Q, return_std=True), model.predict(Q, return_std=True))


class TestAKinkIsNotNoise:
    CAP = 0.9

    def pump(self, X):
        flow = np.sin(1.3 * X[:, 0]) * np.exp(0.5 * X[:, 1] - 0.2 * X[:, 2]) * (1 + 0.03 * X[:, 3])
        return np.minimum(flow, self.CAP)

    def fit(self, X, y):
        return KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0.0}, 0.0)]).fit(X, y)

    def test_exact_runs_stay_exact(self):
        X, Q = qmc.LatinHypercube(4, seed=0).random(40), points(400, 4)
        model = self.fit(X, self.pump(X))
        assert not model.noise_variance_.any()
        assert np.abs(model.predict(Q) - self.pump(Q)).mean() < 1e-3

    def test_noisy_runs_beside_a_limit_stay_noisy(self):
        X = qmc.LatinHypercube(4, seed=7).random(80)
        y = self.pump(X)
        noise = np.random.default_rng(7).normal(0, 0.03, len(X))
        model = self.fit(X, np.minimum(y + noise * (y < self.CAP), self.CAP))
        assert model.output_limits_[1] == self.CAP
        assert model.noise_variance_.any()
