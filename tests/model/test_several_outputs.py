"""Unlike outputs, time courses, and outputs that lack some runs."""

import pickle
import threading

import numpy as np
import pytest
from cases import fixed, known, points, wave
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from sklearn.preprocessing import StandardScaler

from sklearn_kbe import (
    Boundary,
    KnownBoundaryEnsemble,
    KnownBoundaryGPRegressor,
    SimulatorError,
    emulate,
    run_simulator,
)
from sklearn_kbe.diagnostics import leave_one_out, log_score, validate
from sklearn_kbe.kernels import MaternCorrelation

X = points(20, 2)
Q = points(60, 2, seed=1)
EDGE = [{0: 0.0}]


def ringing(X, times=30):
    t = np.linspace(0.1, 2, times)
    return np.exp(-X[:, :1] * t) * np.cos((1 + 2 * X[:, 1:]) * t)


def solved(rates, start, times):
    def flat(_, state):
        return np.concatenate(rates(*state.reshape(len(start), -1)))

    result = solve_ivp(flat, (0, times[-1]), np.concatenate(start), t_eval=times, rtol=1e-7)
    return result.y.reshape(len(start), -1, len(times))


def seir(U):
    contact, onset, recovery = (U * [1.2, 0.45, 0.4] + [0, 0.15, 0.1]).T

    def rates(s, e, i):
        return [-contact * s * i, contact * s * i - onset * e, onset * e - recovery * i]

    return solved(rates, np.outer([0.98, 0.01, 0.01], np.ones(len(U))), np.arange(2, 25, 2))[2]


def repressilator(U):
    strength = 60 * U[:, 0] + 20
    decays = 10 ** (U[:, 1:].T - 0.5)

    def rates(a, b, c):
        return [
            strength / (1 + c**2) - a,
            50 / (1 + a**2) - decays[0] * b,
            50 / (1 + b**2) - decays[1] * c,
        ]

    return solved(rates, np.outer([0, 20, 0], np.ones(len(U))), np.linspace(0.5, 6, 12))[0]


@pytest.fixture(scope="module")
def course():
    return KnownBoundaryGPRegressor(boundaries=known(EDGE, ringing), max_groups=4).fit(
        X, ringing(X)
    )


def test_unlike_outputs_are_fitted_as_if_apart():
    X = points(25, 3)
    y = np.c_[np.sin(9 * X[:, 0]), np.exp(4 * X[:, 1]), np.abs(X[:, 2] - 0.4)]
    together = KnownBoundaryGPRegressor().fit(X, y).predict(points(9, 3, 1), True)
    for j in range(3):
        apart = KnownBoundaryGPRegressor().fit(X, y[:, j]).predict(points(9, 3, 1), True)
        assert_allclose(np.array(together)[..., j], apart, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("simulator", "zero"), [(seir, 0.0), (repressilator, -1 / 3)])
def test_a_time_course_beats_the_stock_matern(simulator, zero):
    X = points(30, 3)
    Q = points(200, 3, seed=1)
    ours = KnownBoundaryGPRegressor(boundaries=[Boundary({0: zero}, simulator)])
    stock = GaussianProcessRegressor(ConstantKernel() * Matern([1] * 3, nu=2.5), normalize_y=True)
    misses = [1 - model.fit(X, simulator(X)).score(Q, simulator(Q)) for model in (ours, stock)]
    assert misses[0] < 0.7 * misses[1]


def test_many_outputs_share_a_few_fits_and_each_call_of_a_boundary():
    calls = []

    def counted(X):
        calls.append(len(X))
        return ringing(X, times)

    counts = []
    runs = np.vstack([X, [0, 0.5]])
    for times in (2, 40):
        model = KnownBoundaryGPRegressor(boundaries=known(EDGE, counted), max_groups=3)
        model.fit(runs, ringing(runs, times)).predict(Q)
        counts.append(len(calls))
    assert counts[1] == 2 * counts[0]
    assert len(model._model.mixtures) == 3
    assert model.score(Q, ringing(Q, 40)) > 0.999


def test_outputs_of_different_kinds_are_never_grouped():
    y = np.c_[np.exp(5 * wave(X)), np.exp(4 * wave(X)), wave(X) - 1, np.ones(len(X))]
    model = KnownBoundaryGPRegressor(max_groups=1).fit(X, y)
    assert [outputs for _, outputs in model._model.owners] == [[0, 1], [2], [3]]
    assert_allclose(model.predict(X), y, rtol=1e-4, atol=1e-4)


def test_workers_give_the_same_fit_and_a_function_need_not_be_picklable():
    lock = threading.Lock()

    def guarded(X):
        with lock:
            return ringing(X, 2)

    fits = [
        KnownBoundaryGPRegressor(boundaries=known(EDGE, function), n_jobs=n_jobs).fit(X, guarded(X))
        for function, n_jobs in [(guarded, 1), (guarded, 2), (lambda X: ringing(X, 2), 2)]
    ]
    for fit in fits[1:]:
        assert_allclose(fit.predict(Q), fits[0].predict(Q), atol=1e-9)


def test_a_group_is_exact_beside_the_boundary_and_survives_saving(course):
    beside = Q * [1e-9, 1]
    assert_allclose(course.predict(beside), ringing(beside), atol=1e-6)
    assert_array_equal(pickle.loads(pickle.dumps(course)).predict(Q, True), course.predict(Q, True))
    after, before = (course.predict(Q + step * np.array([0, 1e-3])) for step in (1, -1))
    assert_allclose(course.predict_gradient(Q)[:, 1], (after - before) / 2e-3, atol=1e-3)


def test_draws_of_a_time_course_are_as_smooth_as_its_errors():
    def likeness(deviations):
        neighbours = (deviations[..., 1:] * deviations[..., :-1]).mean()
        return neighbours / (deviations**2).mean()

    Q = points(30, 3, seed=1)
    model = KnownBoundaryGPRegressor(boundaries=known(EDGE, seir), max_groups=4)
    found = []
    # One design's errors are anything from 0.4 to 0.9 alike.
    for seed in (0, 2, 3, 4, 5):
        X = points(20, 3, seed)
        mean, std = model.fit(X, seir(X)).predict(Q, return_std=True)
        deviations = (np.moveaxis(model.sample_y(Q, 500), -1, 0) - mean) / std
        assert_allclose((deviations**2).mean(axis=(0, 1)), 1, rtol=0.35)
        found.append([likeness(deviations), likeness((seir(Q) - mean) / std)])
    of_draws, expected = np.mean(found, axis=0)
    # Independent outputs would give zero.
    assert expected > 0.4
    assert of_draws == pytest.approx(expected, abs=0.2)


def test_draws_of_opposite_outputs_are_opposite():
    y = np.sin(9 * X[:, 0] * X[:, 1]) - 0.5
    draws = KnownBoundaryGPRegressor().fit(X, np.c_[y, -y]).sample_y(Q[:1], 500)[0]
    assert np.corrcoef(draws)[0, 1] < -0.3


def with_gaps(X):
    y = ringing(X, 3)
    y[::3, 0] = np.nan
    y[1:4, 2] = np.nan
    return y


@pytest.mark.parametrize("options", [{"normalize_y": True}, {"mean": "linear"}])
def test_each_output_uses_the_runs_that_it_has(options):
    def model(function):
        return fixed(MaternCorrelation(0.8), EDGE, function, **options)

    y = with_gaps(X)
    together = model(lambda X: ringing(X, 3)).fit(X, y)
    for j, has in enumerate(~np.isnan(y.T)):
        apart = model(lambda X, j=j: ringing(X, 3)[:, j]).fit(X[has], y[has, j])
        assert_allclose(np.array(together.predict(Q, True))[..., j], apart.predict(Q, True), 1e-7)
        assert_allclose(leave_one_out(together)[0][has, j], leave_one_out(apart)[0], 1e-7)
    assert_array_equal(np.isnan(together.y_train_), np.isnan(y))


def test_runs_with_gaps_can_be_added():
    whole, grown = (fixed(MaternCorrelation(0.8), EDGE, lambda X: ringing(X, 3)) for _ in range(2))
    y = np.vstack([ringing(X[:10], 3), with_gaps(X[10:])])
    grown.fit(X[:10], y[:10]).partial_fit(X[10:], y[10:])
    assert_allclose(grown.predict(Q, True), whole.fit(X, y).predict(Q, True), atol=1e-9)


@pytest.mark.parametrize("options", [{"max_groups": 1}, {"output_transformer": StandardScaler()}])
def test_the_default_and_its_checks_take_gaps(options):
    boundaries = known(EDGE, lambda X: ringing(X, 3))
    model = KnownBoundaryGPRegressor(boundaries=boundaries, **options)
    # With so few runs, one design's error varies a hundredfold from the next one's.
    designs = [points(20, 2, seed=seed) for seed in range(2, 6)] + [X]
    scores = [model.fit(each, with_gaps(each)).score(Q, with_gaps(Q)) for each in designs]
    assert np.median(scores) > 0.999
    assert log_score(model, Q, with_gaps(Q)) > 2
    assert [len(each.errors) for each in validate(model, Q, with_gaps(Q))] == [40, 60, 57]
    assert np.isfinite(model.sample_y(Q, 2)).all()
    ensemble = KnownBoundaryEnsemble(model, n_estimators=2, random_state=0).fit(X, with_gaps(X))
    assert ensemble.score(Q, ringing(Q, 3)) > 0.999


def test_emulate_keeps_and_caches_the_rest_of_a_run_that_lacks_an_output(tmp_path):
    def simulator(X):
        return np.c_[wave(X), np.where(X[:, 0] < 0.7, X[:, 1], np.nan)]

    options = {"estimator": fixed(MaternCorrelation()), "cache": tmp_path}
    with pytest.warns(UserWarning, match="3 runs lack some of their outputs"):
        model = emulate(simulator, [(0, 1)] * 2, [], 10, **options)
    assert [len(rows) for rows in model.support_] == [10, 7]
    assert len(list(tmp_path.glob("*.npy"))) == 10
    with pytest.raises(SimulatorError, match="3 of 10 runs failed"):
        run_simulator(simulator, model.X_train_, cache=tmp_path)


def test_a_group_may_split_unevenly_around_a_gap():
    y = np.outer(2 + wave(X), [1, 2, 3])
    y[0, 1] = np.nan
    model = KnownBoundaryGPRegressor(max_groups=1).fit(X, y)
    assert [mixture.outputs for mixture in model._model.mixtures] == [[0, 2], [1]]
    assert model.score(Q, np.outer(2 + wave(Q), [1, 2, 3])) > 0.999


def test_a_run_or_an_output_with_nothing_is_refused():
    for cells, message in [(np.s_[4], "rows 4"), (np.s_[:, 1], r"every run for the output\(s\) 1")]:
        y = ringing(X, 3)
        y[cells] = np.nan
        with pytest.raises(ValueError, match=message):
            KnownBoundaryGPRegressor().fit(X, y)
    with pytest.raises(ValueError, match="NaN or infinity in rows 0, 3"):
        KnownBoundaryGPRegressor().fit(X, with_gaps(X)[:, :1])


def test_the_report_of_many_outputs_fits_on_one_screen():
    model = fixed(MaternCorrelation(2.0), EDGE, lambda X: ringing(X, 300)).fit(X, ringing(X, 300))
    y = ringing(Q, 300)
    y[:, 17] += 5
    lines = str(validate(model, Q, y)).splitlines()
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 88
    assert "have a fault. Output 17:" in lines[0]
    verdict, table = "\n".join(lines).split("\n\n")
    assert "300 outputs" in verdict
    assert table.splitlines()[1].startswith("Output 17 ")


def test_noisy_outputs_of_one_group_each_keep_their_own_variance():
    def course(X):
        # What the boundary leaves unexplained grows by decades along the course.
        return wave(X * [0, 1])[:, None] + np.outer(X[:, 0] * wave(X), np.geomspace(1e-5, 0.3, 7))

    y = course(X) + np.random.default_rng(0).normal(0, 1e-6, (len(X), 7))
    model = KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0.0}, course)], max_groups=1)
    mean, std = model.fit(X, y, noise_variance=1e-12).predict(Q, return_std=True)
    assert (np.abs(mean - course(Q)) < 2 * std).mean(axis=0).min() > 0.8
