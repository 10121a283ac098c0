"""Calibration, against posteriors that are worked out on a grid or in closed form."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

from sklearn_kbe import KnownBoundaryGPRegressor, emulate
from sklearn_kbe.analysis import HistoryMatch, calibrate, history_match, propagate
from sklearn_kbe.plotting import CalibrationDisplay

PRIOR = {"size": (0.5, 2), "rate": (0.1, 1)}
TIMES = pd.DataFrame({"time": [0.5, 1.0, 2.0, 3.0]})


def decay(X):
    return {"left": X["size"] * np.exp(-X["rate"] * X["time"]), "flow": X["size"] * X["rate"]}


OBSERVED = pd.DataFrame(decay(TIMES.assign(size=1.2, rate=0.4)))


@pytest.fixture(scope="module")
def model():
    return emulate(decay, {"time": (0, 4), **PRIOR}, n_runs=40)


@pytest.fixture(scope="module")
def result(model):
    return calibrate(model, PRIOR, OBSERVED["left"], 0.04**2, conditions=TIMES, random_state=0)


def exact_moments(log_density):
    size, rate = np.meshgrid(np.linspace(0.5, 2, 301), np.linspace(0.1, 1, 301))
    weights = np.exp(log_density(size[..., None], rate[..., None])).ravel()
    points = np.column_stack([size.ravel(), rate.ravel()])
    return np.average(points, axis=0, weights=weights), np.cov(points.T, aweights=weights)


def assert_matches(samples, mean, covariance):
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), (np.asarray(samples) - mean).T)
    assert_allclose(whitened.mean(axis=1), 0, atol=0.12)
    assert_allclose(np.atleast_2d(np.cov(whitened)), np.eye(len(mean)), atol=0.15)


def misses(size, rate):
    return size * np.exp(-rate * TIMES["time"].to_numpy()) - OBSERVED["left"].to_numpy()


def test_with_conditions_it_is_the_exact_posterior(result):
    exact = exact_moments(lambda *both: stats.norm(0, 0.04).logpdf(misses(*both)).sum(axis=-1))
    assert list(result.samples) == list(PRIOR)
    assert_matches(result.samples, *exact)


def test_with_two_outputs_gaps_and_a_variance_for_each(model):
    observed = OBSERVED.assign(flow=[0.48, np.nan, np.nan, np.nan])[["flow", "left"]]
    variances = {"left": 0.04**2, "flow": 0.02**2}
    prior = dict(reversed(PRIOR.items()))
    samples = calibrate(model, prior, observed, variances, conditions=TIMES, random_state=0).samples

    def log_density(size, rate):
        of_flow = stats.norm(0.48, 0.02).logpdf(size * rate)[..., 0]
        return of_flow + stats.norm(0, 0.04).logpdf(misses(size, rate)).sum(axis=-1)

    assert_matches(samples[list(PRIOR)], *exact_moments(log_density))


def test_with_a_discrepancy_that_the_experiments_share(model):
    shared = 0.05**2 * np.ones((4, 4))
    options = {"conditions": TIMES, "random_state": 0}
    samples = calibrate(model, PRIOR, OBSERVED[["left"]], 0.03**2, shared, **options).samples
    errors = stats.multivariate_normal(cov=shared + 0.03**2 * np.eye(4))
    assert_matches(samples, *exact_moments(lambda *both: errors.logpdf(misses(*both))))


def test_it_predicts_at_new_conditions(result, model):
    value, low, high = result.predict({"time": [0.0, 4.0]})
    left = decay(result.samples.assign(time=4.0))["left"]
    assert value.shape == (2, 2)
    assert_allclose(
        [low[1, 0], value[1, 0], high[1, 0]], left.quantile([0.025, 0.5, 0.975]), rtol=0.04
    )
    assert_array_equal(pickle.loads(pickle.dumps(result)).predict().value, result.predict().value)
    outcome = propagate(model, samples=result.samples.assign(time=4.0))
    assert outcome["left"].mean.value == pytest.approx(left.mean(), rel=0.01)


def test_two_modes_get_their_shares():
    prior = [stats.norm(0.3, 0.6), (0, 1)]
    model = emulate(lambda X: X[:, 0] ** 2, prior, n_runs=16)
    result = calibrate(model, prior, 0.64, 0.02**2, random_state=0)
    left, right = prior[0].pdf([-0.8, 0.8])
    assert np.mean(result.samples[:, 0] < 0) == pytest.approx(left / (left + right), abs=0.04)
    assert np.abs(np.abs(result.samples[:, 0]) - 0.8).max() < 0.07
    assert result.undetermined == (1,)
    assert ", or 0." in str(result) and "leave x1 undetermined" in str(result)
    assert result.predict().low < 0.64 < result.predict().high


@pytest.mark.parametrize("kind", [GaussianProcessRegressor, KnownBoundaryGPRegressor])
def test_the_emulators_error_counts_once(kind):
    X = np.array([[0.0, 0.0], [0.5, 0.1], [1.0, 0.0]])
    model = kind(RBF([1.0, 3.0]), optimizer=None).fit(X, 5 * X[:, 0])
    once, often = (
        calibrate(model, [(0, 1)], [2.0] * n, 1e-4, conditions={1: [1.0] * n}, random_state=0)
        for n in (1, 25)
    )
    assert often.samples.std() > 0.9 * once.samples.std() > 0.04
    assert "more runs would narrow" in str(often).replace("\n", " ")


def test_levels_may_be_unknown_or_conditions():
    gains = {"low": 1.0, "high": 3.0}
    bounds = {"gain": list(gains), "probe": ["near", "far"], "source": (1, 2)}

    def signal(X):
        return X["gain"].map(gains) * X["source"] - (X["probe"] == "far")

    model = emulate(signal, bounds, n_runs=20)
    conditions = {"probe": bounds.pop("probe")[::-1]}
    result = calibrate(model, bounds, [3.5, 4.5], 0.1**2, conditions=conditions, random_state=0)
    assert "high 100%" in str(result)
    assert_matches(result.samples[["source"]], [1.5], [[0.1**2 / 18]])
    assert_allclose(result.predict({"probe": ["near"]}).value, [4.5], atol=0.02)
    ticks = CalibrationDisplay(result).plot().ax_[-1].get_xticklabels()
    assert {each.get_text() for each in ticks} == {"near", "far"}


def test_a_match_supplies_all_the_rest():
    def allowed(X):
        return X[:, 0] > X[:, 1]

    bounds = [(0, 1)] * 2
    options = {"n_runs": 12, "n_waves": 2, "allowed": allowed}
    match = history_match(lambda X: X.sum(axis=1), bounds, [], 1.0, 0.02**2, **options)
    result = calibrate(match, random_state=0)
    assert allowed(result.samples).all()
    assert_matches(result.samples.sum(axis=1)[:, None], [1.0], [[0.02**2]])
    assert "together far better than apart: x0 and x1" in str(result)


def test_what_a_match_has_set_aside_is_refused(model):
    bounds = {"time": (1, 1), **PRIOR}
    match = HistoryMatch(bounds, {"left": 0.8, "flow": 0.48}, 0.01, random_state=0)
    with pytest.raises(ValueError, match="'flow', which no emulator predicts"):
        calibrate(match.add_wave(model, inflation={"left": 1, "flow": np.inf}))


def test_data_that_no_input_explains_are_refused(model):
    observed = OBSERVED["left"] + [0, 0, 0.5, 0]
    with pytest.raises(ValueError, match=r"No input explains.*output 'left' in row 2 of the"):
        calibrate(model, PRIOR, observed, 0.04**2, conditions=TIMES, random_state=0)


def test_a_sampler_that_has_not_converged_raises(model, monkeypatch):
    monkeypatch.setattr("sklearn_kbe._exploring.region._MOST_STEPS", 1)
    with pytest.raises(RuntimeError, match="has not converged"):
        calibrate(model, PRIOR, OBSERVED["left"], 0.04**2, conditions=TIMES, random_state=0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"conditions": TIMES.assign(rate=0.4)}, "either in bounds or in conditions"),
        ({"conditions": TIMES.rename(columns={"time": "t"})}, "refers to input 't'"),
        ({"conditions": TIMES.to_numpy()}, "a data frame, or a mapping"),
        ({"conditions": TIMES.assign(time=np.nan)}, "NaN"),
        ({"observed": OBSERVED[:3]}, "each of the 4 experiments"),
        ({"observed": OBSERVED[::-1]}, "same index in different orders"),
        ({"observed": OBSERVED.rename(columns={"flow": "flux"})}, "refers to output 'flux'"),
        ({"observation_variance": [1, 2, 3]}, "observation_variance must be"),
        ({"bounds": None}, "bounds and observed must be given"),
    ],
)
def test_bad_arguments(model, changes, message):
    arguments = {"bounds": PRIOR, "observed": OBSERVED, "conditions": TIMES} | changes
    with pytest.raises(ValueError, match=message):
        calibrate(model, **arguments)


def test_the_picture_has_the_samples_and_the_measurements(result):
    *panels, fit, below = CalibrationDisplay.from_estimator(result).ax_
    assert_array_equal(panels[2].collections[0].get_offsets(), result.samples)
    assert (fit.get_ylabel(), below.get_xlabel()) == ("left", "time")
    assert_allclose(fit.containers[0][0].get_ydata().astype(float), OBSERVED["left"])
    assert np.abs(below.lines[0].get_ydata()).max() < 0.3
