"""Approximations from tables of runs, and approximations in the rest of the library."""

import pickle

import numpy as np
import oracle
import pandas as pd
import pytest
from cases import Counting, Stated, assert_calibrated, beside, fixed, known, points, standardized
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from test_approximations import EDGE, LOG, Q, X, default, error, ripples, scaled

from sklearn_kbe import (
    Approximation,
    EmulatedFunction,
    KnownBoundaryEnsemble,
    KnownBoundaryGPRegressor,
    emulate,
    load,
    save,
)
from sklearn_kbe.analysis import history_match, sobol_indices
from sklearn_kbe.design import VOptimalDesign
from sklearn_kbe.diagnostics import leave_one_out, validate
from sklearn_kbe.kernels import MaternCorrelation

BOX = [(0, 1), (0, 1)]
CHEAP = points(120, 2, seed=5)


@pytest.fixture(scope="module")
def table():
    return Approximation.from_runs(CHEAP, ripples(CHEAP))


@pytest.fixture(scope="module")
def model(table):
    return default(approximations=[table], places=EDGE)


def test_a_table_of_cheap_runs_helps_and_its_error_bars_hold(model):
    assert error(model) < error(default(approximations=(), places=EDGE)) / 5
    assert_calibrated(standardized(model, Q, scaled(Q)))


def test_its_uncertainty_vanishes_at_runs_and_beside_boundaries(model):
    rows = np.vstack([X, beside(EDGE[0], Q[:20])])
    mean, std = model.predict(rows, True)
    assert_allclose(mean, scaled(rows), atol=1e-4)
    assert std.max() < 1e-2 * np.median(model.predict(Q, True)[1])


def test_in_a_nested_design_its_variance_is_added_times_the_coefficient_squared():
    """This is Le Gratiet's recursive co-kriging."""
    cheap = np.vstack([X, CHEAP[:10]])
    low = fixed(MaternCorrelation(0.3), alpha=0)
    rough = Approximation.from_runs(cheap, ripples(cheap), estimator=low)
    plain = Approximation(lambda rows: rough.function(rows))
    variances = []
    for each in (rough, plain):
        high = fixed(MaternCorrelation(0.5), approximations=[each]).fit(X, 2 * ripples(X))
        variances.append(high.predict(Q, True)[1] ** 2)
    kernel = oracle.product_kernel(oracle.matern, 0.3)
    _, covariance = oracle.condition(kernel, cheap, ripples(cheap), Q)
    assert_allclose(variances[0] - variances[1], 4 * covariance.diagonal(), atol=1e-6)


def test_runs_correct_an_error_that_they_can_see():
    uncertain = Approximation(EmulatedFunction(Stated(ripples, std=0.5), [0, 1], 2))
    stds = []
    for each in (uncertain, ripples):
        high = fixed(MaternCorrelation(0.5), approximations=[each], mean="constant")
        stds.append(high.fit(X, scaled(X)).predict(Q, True)[1])
    assert_allclose(*stds, atol=1e-8)


def test_the_error_bars_hold_where_nested_runs_hide_its_error():
    cheap = np.vstack([X, CHEAP[:30]])
    model = default(approximations=[Approximation.from_runs(cheap, ripples(cheap))])
    assert_calibrated(standardized(model, Q, scaled(Q)))


@pytest.mark.parametrize("kernel", [None, MaternCorrelation(0.5)])
def test_deviations_covariances_and_draws_agree(table, kernel):
    model = default(approximations=[table], places=EDGE, kernel=kernel, optimizer=None)
    _, std = model.predict(Q[:8], True)
    assert_allclose(np.sqrt(model.predict(Q[:8], return_cov=True)[1].diagonal()), std, 1e-5)
    assert_allclose(model.sample_y(Q[:8], 4000).std(axis=1), std, 0.1)


def test_a_clone_keeps_the_fitted_table(table, model):
    assert clone(model).approximations[0] is table
    search = GridSearchCV(clone(model), {"approximations": [[], [table]]}, cv=3).fit(X, scaled(X))
    assert search.best_params_ == {"approximations": [table]}


def test_a_table_goes_by_name_and_may_lack_inputs():
    cheap = pd.DataFrame({"b": CHEAP[:, 1], "a": CHEAP[:, 0]})
    rough = Approximation.from_runs(cheap, pd.DataFrame({"flux": ripples(CHEAP)}), outputs=["flux"])
    runs, queries = (pd.DataFrame(points(n, 3, n), columns=["a", "b", "c"]) for n in (25, 100))
    y = pd.DataFrame({"height": runs["c"], "flux": scaled(runs)})
    model = KnownBoundaryGPRegressor(approximations=[rough]).fit(runs, y)
    assert np.std(model.predict(queries)[:, 1] - scaled(queries)) < 0.1 * scaled(queries).std()
    with pytest.raises(ValueError, match=r"Approximation\(EmulatedFunction.*'b'"):
        model.fit(runs.rename(columns={"b": "z"}), y)


def test_a_table_takes_any_estimator_with_deviations():
    stock = GaussianProcessRegressor(RBF(0.15), optimizer=None, alpha=1e-8, normalize_y=True)
    rough = Approximation.from_runs(CHEAP, ripples(CHEAP), estimator=stock)
    assert error(default(approximations=[rough])) < error(default(approximations=())) / 3
    assert not hasattr(stock, "X_train_")
    with pytest.raises(TypeError, match="must give standard deviations"):
        Approximation.from_runs(CHEAP, ripples(CHEAP), estimator=LinearRegression())


def test_a_table_of_the_wrong_width_is_refused(table):
    with pytest.raises(ValueError, match="emulated for 2 inputs"):
        default(approximations=[table], runs=points(20, 3))


@pytest.mark.parametrize("options", [{}, {"output_transformer": LOG}])
def test_pickles_and_files_predict_the_same(table, options, tmp_path):
    model = default(approximations=[table, lambda X: X[:, 0] ** 3], places=EDGE, **options)
    model.report_ = validate(model, Q[:30], scaled(Q[:30]))
    path = tmp_path / "model.kbe"
    assert set(save(model, path)) == {"scaled", "approximations[1]"}
    functions = {"scaled": scaled, "approximations[1]": lambda X: X[:, 0] ** 3}
    for copy in (pickle.loads(pickle.dumps(model)), load(path, functions=functions)):
        assert_array_equal(copy.predict(Q, True), model.predict(Q, True))
        assert repr(copy.report_) == repr(model.report_)
        assert error(copy.partial_fit(Q[:5], scaled(Q[:5]))) < 1.5 * error(model)
    with pytest.raises(ValueError, match=r"approximations\[1\].* is not the one"):
        load(path, functions=functions | {"approximations[1]": lambda X: X[:, 0] ** 2})


def test_a_model_of_a_table_stands_alone(table, tmp_path):
    model = default(approximations=[table])
    assert not save(model, tmp_path / "model.kbe")
    assert_array_equal(load(tmp_path / "model.kbe").predict(Q, True), model.predict(Q, True))


def test_the_ensemble_uses_it_and_calls_it_once_for_all_members():
    counted = Counting(ripples)
    single = KnownBoundaryGPRegressor(boundaries=known(EDGE, scaled), approximations=[counted])
    ensemble = KnownBoundaryEnsemble(single, n_estimators=6, random_state=0).fit(X, scaled(X))
    counted = ensemble._model.settings.approximations[0]
    counted.sizes.clear()
    assert error(ensemble) < error(default(approximations=(), places=EDGE)) / 10
    # Each query, its projection, and the row that shows a change.
    assert counted.sizes == [2 * len(Q) + 1]


@pytest.mark.parametrize("test_runs", [(), (Q[:50], scaled(Q[:50]))], ids=["left out", "held out"])
def test_the_report_says_what_each_gained(test_runs):
    model = default(approximations=[ripples, lambda X: np.sin(20 * X[:, 0])])
    report = validate(model, *test_runs)
    useful, useless = report.approximations
    assert useful.gain > 5 > useless.gain
    assert "Approximation(ripples) divides the error by" in repr(report)


def test_the_gains_can_be_left_out(model):
    assert validate(model, Q, scaled(Q), gains=False).approximations == ()


def test_left_out_errors_are_calibrated(model):
    mean, std = leave_one_out(model)
    assert_calibrated((mean - scaled(X)) / std)


@pytest.mark.parametrize("kernel", [None, MaternCorrelation(1.0)])
def test_a_design_goes_where_only_the_approximation_is_large(kernel):
    def bump(rows):
        return 0.01 * ripples(rows) + 50 * np.exp(-(((rows - 0.9) / 0.1) ** 2).sum(axis=1))

    runs = 0.6 * X
    model = default(
        lambda X: bump(X) + np.sin(4 * X[:, 0] * X[:, 1]),
        [bump],
        (),
        runs,
        kernel=kernel,
        optimizer=None,
    )
    (point,) = VOptimalDesign(model, BOX, random_state=0).sample(1)
    assert np.abs(point - 0.9).max() < 0.15


@pytest.mark.long
def test_emulate_gains_from_it():
    boundaries = known(EDGE, scaled)
    model = emulate(scaled, BOX, boundaries, 10, batches=[4], approximations=[ripples])
    assert error(model) < error(emulate(scaled, BOX, boundaries, 14)) / 10
    assert validate(model, Q, scaled(Q)).approximations[0].gain > 3


def test_the_report_of_emulate_has_its_gain():
    estimator = fixed(MaternCorrelation(0.5), mean="constant")
    model = emulate(scaled, BOX, [], 14, approximations=[ripples], estimator=estimator)
    assert model.report_.approximations[0].gain > 3


def test_emulate_refuses_a_bad_one_before_any_run():
    simulator = Counting(scaled)
    with pytest.raises(ValueError, match="NaN or inf"):
        emulate(
            simulator,
            BOX,
            known(EDGE, scaled),
            10,
            approximations=[lambda X: np.where(X[:, 0] > 0, 1, np.inf)],
        )
    own = KnownBoundaryGPRegressor(approximations=[ripples])
    with pytest.raises(ValueError, match="estimator's approximations"):
        emulate(simulator, BOX, [], 10, approximations=[scaled], estimator=own)
    assert not simulator.sizes


def test_a_history_match_rules_out_more_and_keeps_what_fits():
    arguments = (scaled, BOX, [], 2.0, 0.02**2)
    match = history_match(*arguments, n_runs=15, n_waves=1, approximations=[ripples])
    assert match.remaining_ < history_match(*arguments, n_runs=15, n_waves=1).remaining_ / 2
    rows = points(5000, 2, seed=3)
    assert np.mean(match.implausibility(rows[np.abs(scaled(rows) - 2) < 0.04]) < 3) > 0.98


def test_sensitivity_sees_what_only_the_approximation_shows():
    expected = sobol_indices(Stated(scaled), BOX, random_state=0)
    found = sobol_indices(default(), BOX, random_state=0)
    assert_allclose(found.total_order, expected.total_order, atol=0.02)
