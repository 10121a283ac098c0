"""The outputs of a curve or a field together: their smoothness, covariance and likelihood."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import Stated, fixed, known, points
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp
from scipy.stats import chi2, multivariate_normal, norm, qmc
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from sklearn_kbe import Boundary, KnownBoundaryEnsemble, KnownBoundaryGPRegressor
from sklearn_kbe.analysis import HistoryMatch, history_match, log_likelihood
from sklearn_kbe.diagnostics import implausibility
from sklearn_kbe.kernels import MaternCorrelation

TIMES = np.linspace(0.1, 3, 40)
EDGE = [{0: 0.0}]
BOX = [(0, 1)] * 3
X = points(20, 3)
Q = points(60, 3, seed=1)
FACTORS = np.array([1, 6, 36])
CHANCES = np.array([36, 6, 1]) / 43


def ringing(X, times=TIMES):
    damping, speed, height = X.T[:, :, None]
    return (1 + height) * np.exp(-damping * times) * np.cos((1 + speed + damping) * times)


def roughness(curves):
    return np.sqrt(np.mean(np.diff(curves, 2) ** 2))


def like_neighbours(k, variance):
    return variance * 0.7 ** np.abs(np.subtract.outer(range(k), range(k)))


@pytest.fixture(scope="module")
def model():
    return KnownBoundaryGPRegressor(boundaries=known(EDGE, ringing)).fit(X, ringing(X))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_error_and_the_draws_are_about_as_smooth_as_a_shared_kernels_error(model):
    shared = GaussianProcessRegressor(ConstantKernel() * Matern([1] * 3, nu=2.5), normalize_y=True)
    reference = roughness(shared.fit(X, ringing(X)).predict(Q) - ringing(Q))
    mean = model.predict(Q)
    assert roughness(mean - ringing(Q)) < 2 * reference
    assert roughness(np.moveaxis(model.sample_y(Q, 10), -1, 0) - mean) < 2 * reference


def test_a_real_jump_stays():
    def switched(X):
        return np.where(TIMES < 1.5, ringing(X), 5 + X[:, 2:] * TIMES)

    errors = KnownBoundaryGPRegressor(max_groups=4).fit(X, switched(X)).predict(Q) - switched(Q)
    assert np.abs(errors[:, TIMES >= 1.5]).max() < 1e-3


def test_more_unlike_outputs_than_groups_are_not_shared():
    X = points(40, 6)
    y = np.sin(3 * X)
    model = KnownBoundaryGPRegressor(max_groups=6).fit(X, np.c_[y, 2 * y[:, 0]])
    apart = KnownBoundaryGPRegressor().fit(X, y)
    Q = points(20, 6, seed=1)
    assert_allclose(model.predict(Q)[:, :6], apart.predict(Q), atol=1e-4)


def test_the_order_of_the_columns_changes_nothing(model):
    order = np.random.default_rng(0).permutation(len(TIMES))

    def shuffled(X):
        return ringing(X)[:, order]

    other = KnownBoundaryGPRegressor(boundaries=known(EDGE, shuffled)).fit(X, shuffled(X))
    mean, std = model.predict(Q, return_std=True)
    assert (np.abs(other.predict(Q) - mean[:, order]) < 0.01 * std[:, order]).all()
    expected = model.predict_output_covariance(Q)[:, order][:, :, order]
    differences = (other.predict_output_covariance(Q) - expected) / std[:, order, None]
    assert np.abs(differences / std[:, None, order]).max() < 0.01


def test_shared_outputs_are_exact_and_agree_in_every_method(model):
    assert_allclose(model.predict(X), ringing(X), atol=1e-4)
    _, std = model.predict(Q[:5], return_std=True)
    _, covariance = model.predict(Q[:5], return_cov=True)
    assert_allclose(np.einsum("mmk->mk", covariance), std**2, rtol=1e-3)
    after, before = (model.predict(Q[:5] + step * np.eye(3)[1]) for step in (1e-3, -1e-3))
    assert_allclose(model.predict_gradient(Q[:5])[:, 1], (after - before) / 2e-3, atol=1e-3)
    assert model.alpha_.shape == (len(X), len(TIMES))

    extended = pickle.loads(pickle.dumps(model)).partial_fit(Q[:5], ringing(Q[:5]))
    assert_allclose(extended.predict(Q[:5]), ringing(Q[:5]), atol=1e-4)


def test_the_output_covariance_has_the_variances_and_is_that_of_the_draws(model):
    rows = np.vstack([Q[:1], [0, 0.5, 0.5]])
    covariance = model.predict_output_covariance(rows)
    _, std = model.predict(rows, return_std=True)
    assert_array_equal(np.einsum("mkk->mk", covariance), std**2)
    assert not covariance[1].any()
    correlation = covariance[0] / np.outer(std[0], std[0])
    assert np.linalg.eigvalsh(correlation).min() > 0
    assert np.diagonal(correlation, 1).min() > 0.5
    assert_allclose(np.corrcoef(model.sample_y(Q[:1], 4000)[0]), correlation, atol=0.08)


def test_draws_at_many_rows_have_both_of_the_predicted_covariances(model):
    rows = 0.5 + 0.3 * (Q[:12] - 0.5)
    draws = model.sample_y(rows, 20_000)
    _, between_rows = model.predict(rows, return_cov=True)
    for expected, sample in [
        (model.predict_output_covariance(rows)[3], draws[3]),
        (between_rows[:, :, 30], draws[:, 30]),
    ]:
        std = np.sqrt(expected.diagonal())
        assert np.abs((np.cov(sample) - expected) / np.outer(std, std)).max() < 0.05


def test_outputs_that_do_not_overlap_keep_their_own_correlation_between_rows():
    y = np.c_[np.sin(6 * X[:, 0]), np.exp(X[:, 1] * X[:, 2])]
    _, together = KnownBoundaryGPRegressor().fit(X, y).predict(Q[:8], return_cov=True)
    for j, column in enumerate(y.T):
        _, apart = KnownBoundaryGPRegressor().fit(X, column).predict(Q[:8], return_cov=True)
        assert_allclose(together[:, :, j], apart, atol=1e-3 * apart.max())


def test_a_given_kernel_has_independent_outputs_and_one_output_has_a_matrix_too():
    given = fixed(MaternCorrelation(0.5)).fit(X, ringing(X))
    _, std = given.predict(Q, return_std=True)
    assert_array_equal(given.predict_output_covariance(Q), std[:, None] ** 2 * np.eye(len(TIMES)))
    ensemble = KnownBoundaryEnsemble(n_estimators=2, random_state=0).fit(X, ringing(X)[:, 9])
    assert ensemble.predict_output_covariance(Q).shape == (len(Q), 1, 1)
    with pytest.raises(ValueError, match="max_covariance_size"):
        given.set_params(max_covariance_size=1000).predict_output_covariance(Q)


def by_definition(model, row, observed, covariance):
    """Return the log likelihood and the joint implausibility, from whole matrices."""
    has = ~np.isnan(observed)
    mean, std = (each[0, has] for each in model.predict([row], return_std=True))
    gaps = mean - observed[has]
    own = model.predict_output_covariance([row])[0][np.ix_(has, has)]
    added = 0.97 * own + 0.03 * np.diag(std**2)
    totals = [own + (factor - 1) * added + covariance[np.ix_(has, has)] for factor in FACTORS]
    tails = [chi2(len(gaps)).sf(gaps @ np.linalg.solve(total, gaps)) for total in totals]

    heaviest = [
        replace(each, weights=1.0 * (each.weights == each.weights.max()))
        for each in model._model.mixtures
    ]
    gradient = replace(model._model, mixtures=heaviest).gradient(row[None])[0]
    slopes = np.ptp(X, axis=0)[:, None] * gradient[:, has]
    precisions = [slopes @ np.linalg.solve(total, slopes.T) + 12 * np.eye(3) for total in totals]
    shifts = np.linalg.inv(precisions[-1]) - np.linalg.inv(precisions)
    effective_rank = len(gaps) ** 2 / ((own / np.outer(std, std)) ** 2).sum()
    totals += (1 - (effective_rank + 3) / len(gaps)) * slopes.T @ shifts @ slopes
    densities = [multivariate_normal(cov=total).logpdf(gaps) for total in totals]
    return logsumexp(densities, b=CHANCES), norm.isf(CHANCES @ tails / 2)


@pytest.mark.parametrize("times", [TIMES, np.linspace(0.1, 3, 300)], ids=["dense", "low rank"])
def test_the_likelihood_and_the_joint_measure_are_as_defined(times):
    k = len(times)
    model = KnownBoundaryGPRegressor(max_groups=2).fit(X, ringing(X, times))
    assert (2 * model._model.output_correlation.rank < k) == (k == 300)
    rows = Q[0] + 0.004 * points(4, 3)
    observed = ringing(Q[:1], times)[0] + np.random.default_rng(0).normal(0, 0.01, k)
    observed[3] = np.nan
    for matrix in (0.0, like_neighbours(k, 1e-5)):
        expected = [by_definition(model, row, observed, 1e-4 * np.eye(k) + matrix) for row in rows]
        density, score = np.transpose(expected)
        # Its slopes are chords, and these are tangents.
        assert_allclose(log_likelihood(model, rows, observed, 1e-4, matrix), density, atol=0.02)
        found = implausibility(model, rows, observed, 1e-4, matrix, joint=True)
        assert_allclose(found, score, rtol=1e-5, atol=1e-6)


def test_any_model_takes_correlated_errors_which_a_frame_gives_by_name():
    matrix = np.array([[2.0, 0.5, 0], [0.5, 1, -0.3], [0, -0.3, 3]])
    observed = pd.Series([0.1, 0.2, 0.3], index=list("abc"))
    model = fixed(MaternCorrelation(0.5)).fit(X, pd.DataFrame(X, columns=list("abc")))
    mean, std = model.predict(Q[:1], return_std=True)
    expected = multivariate_normal(mean[0], matrix + np.diag(std[0] ** 2)).logpdf(observed)
    frame = pd.DataFrame(matrix, index=list("abc"), columns=list("abc"))
    for given in (matrix, frame.loc[list("cab"), list("bca")]):
        assert_allclose(log_likelihood(model, Q[:1], observed, given), expected)
    assert_allclose(log_likelihood(model, Q[:1], observed[::-1], matrix[::-1, ::-1]), expected)


def test_a_missing_observation_is_as_one_that_is_left_out(model):
    observed = ringing(Q[:1])[0]
    some = dict(enumerate(observed[:30]))
    observed[30:] = np.nan
    variance = np.where(np.isnan(observed), np.nan, 1e-4)
    expected = log_likelihood(model, Q, some, 1e-4)
    assert_allclose(log_likelihood(model, Q, observed, variance), expected)
    assert implausibility(model, Q, observed, 1e-4, nth_largest=None).shape == (len(Q), 30)


def test_on_a_boundary_an_exact_observation_is_certain_or_impossible(model):
    rows = np.array([[0, 0.5, 0.5], [0, 0.5, 0.6]])
    observed = ringing(rows)[0]
    assert_allclose(log_likelihood(model, rows, observed), [0, -np.inf], atol=1e-12)
    assert_allclose(implausibility(model, rows, observed, joint=True), [0, np.inf], atol=1e-7)


def test_the_joint_measure_of_one_output_is_the_usual_one_however_large():
    model = Stated(lambda X: 10 ** (4 * X[:, 0] - 1), 1.0)
    assert_allclose(implausibility(model, Q, 0, joint=True), implausibility(model, Q, 0), rtol=1e-6)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.eye(2), r"shape \(2, 2\), but a covariance matrix of the 3"),
        (np.triu(np.ones((3, 3))), "not symmetric"),
        (2 * np.ones((3, 3)) - np.eye(3), "not positive semidefinite"),
        (np.full((3, 3), np.nan), "NaN"),
    ],
)
def test_what_is_no_covariance_is_refused(matrix, message):
    with pytest.raises(ValueError, match=f"discrepancy_variance .*{message}"):
        HistoryMatch(BOX, [1, 2, 3], 0.1, matrix)


@pytest.mark.long
def test_the_true_curve_lies_in_the_likelihoods_region():
    rng = np.random.default_rng(0)
    scores = []
    for seed in range(3):
        X = points(20, 3, seed + 2)
        model = KnownBoundaryGPRegressor(max_groups=4).fit(X, ringing(X))
        for row in Q[:40, None]:
            observed = ringing(row)[0] + rng.normal(0, 0.005, len(TIMES))
            scores.append(implausibility(model, row, observed, 0.005**2, joint=True))
    assert np.mean(np.array(scores) < 1.96) >= 0.88
    # The region is no wider than it may be: nearly all other inputs lie outside it.
    assert np.mean(implausibility(model, Q, observed, 0.005**2, joint=True) > 3) > 0.9


@pytest.mark.long
def test_so_does_one_whose_error_is_rougher_than_its_runs_show():
    def squared_wave(X):
        a, b, c = X.T[:, :, None]
        return np.tanh((1 + 3 * a) * np.cos((1 + b) * np.linspace(0, 7, 60) + c))

    runs = qmc.LatinHypercube(3, seed=0).random(18)
    model = KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0.0}, squared_wave)])
    model.fit(runs, squared_wave(runs))
    observed = squared_wave(Q) + np.random.default_rng(0).normal(0, 0.01, (len(Q), 60))
    pairs = zip(Q[:, None], observed, strict=True)
    scores = np.array([implausibility(model, row, each, 0.01**2) for row, each in pairs])
    assert np.mean(scores < 1.96) >= 0.88
    assert scores.max() < 3


def test_a_long_curve_loses_the_truth_output_by_output_and_not_jointly():
    times = np.linspace(0.1, 3, 200)
    exact = Stated(lambda X: ringing(X, times), 0.0)
    observations = ringing(Q[:1], times) + np.random.default_rng(0).normal(0, 0.1, (300, 200))
    for joint, low, high in [(False, 0.3, 0.55), (True, 0, 0.015), (None, 0, 0.015)]:
        scores = [implausibility(exact, Q[:1], each, 0.01, joint=joint) for each in observations]
        assert low <= np.mean(np.array(scores) > 3) < high
    by_default = HistoryMatch(BOX, observations[0], 0.01, random_state=0).add_wave(exact)
    expected = implausibility(exact, Q, observations[0], 0.01, joint=True)
    assert_allclose(by_default.implausibility(Q), expected)
    with pytest.warns(UserWarning, match=r"up to 42% of the time\. Leave out joint"):
        match = HistoryMatch(BOX, observations[0], 0.01, joint=False)
    # Neither of these warns.
    pickle.loads(pickle.dumps(match))
    HistoryMatch(BOX, observations[0], 0.01, nth_largest=3)
    with pytest.raises(ValueError, match="nth_largest must be left at 1"):
        HistoryMatch(BOX, observations[0], 0.01, nth_largest=2, joint=True)


@pytest.mark.long
def test_a_joint_match_closes_in_on_the_truth_and_survives_saving():
    observed = ringing(Q[:1])[0] + np.random.default_rng(0).normal(0, 0.03, len(TIMES))
    observed[5] = np.nan
    options = {"n_runs": 20, "n_waves": 2, "estimator": KnownBoundaryGPRegressor(max_groups=2)}
    match = history_match(ringing, BOX, [], observed, 0.03**2, joint=True, **options)
    assert match.implausibility(Q[:1]) < 3
    assert match.remaining_ < 0.02
    assert_allclose(pickle.loads(pickle.dumps(match)).implausibility(Q), match.implausibility(Q))


@pytest.mark.long
def test_a_field_needs_no_matrix_between_its_outputs():
    times = np.linspace(0.1, 3, 6000)

    def field(X):
        return ringing(X, times)

    tracemalloc.start()
    model = KnownBoundaryGPRegressor(boundaries=known(EDGE, field), max_groups=3).fit(X, field(X))
    draws = model.sample_y(Q[:2], 3)
    scores = log_likelihood(model, Q[:3], field(Q[:1])[0], 1e-4)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    # Half of such a matrix would be all of this.
    assert peak < 4 * len(times) ** 2
    assert scores.argmax() == 0
    assert np.abs(draws - field(Q[:2])[..., None]).max() < 0.2
