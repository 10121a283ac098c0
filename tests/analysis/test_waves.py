"""``history_match``: waves of runs, and the check of each wave's emulator."""

import numpy as np
import pytest
from cases import Counting, known, points, wave
from numpy.testing import assert_allclose
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

from sklearn_kbe import KnownBoundaryGPRegressor, emulate, simulators
from sklearn_kbe.analysis import HistoryMatch, history_match

SQUARE = [(0, 1)] * 2
QUICK = KnownBoundaryGPRegressor(ConstantKernel(4.0) * RBF(0.5), optimizer=None)
Q = points(20_000, 2, seed=1)


def matched(simulator=wave, observed=1.0, boundaries=(), **options):
    options = {"n_runs": 8, "n_waves": 2, "estimator": QUICK} | options
    return history_match(simulator, SQUARE, boundaries, observed, 0.02**2, **options)


@pytest.mark.long
def test_the_waves_keep_the_good_inputs_and_close_in_on_them():
    sirs = simulators.load_sirs()
    X = np.random.default_rng(0).uniform(*sirs.bounds.T, (20_000, 4))
    truth = np.abs(sirs(X) - 0.3) / 0.01
    match = history_match(sirs, sirs.bounds, sirs.boundaries, 0.3, 0.01**2, n_runs=15)
    assert (match.implausibility(X[truth < 2]) <= 3).mean() >= 0.98
    assert match.remaining_ < 1.5 * (truth <= 3).mean()
    assert [len(model.X_train_) for model in match.models_] == [15, 30, 45]
    assert len(np.unique(match.X_, axis=0)) == 45
    assert np.abs(match.y_[30:] - 0.3).mean() < np.abs(match.y_[:15] - 0.3).mean() / 3


def overconfident(variance):
    return KnownBoundaryGPRegressor(ConstantKernel(variance) * RBF(0.25), mean=1.0, optimizer=None)


def test_an_overconfident_emulator_is_widened_and_then_keeps_the_good_inputs():
    with pytest.warns(UserWarning, match="wave 1, output 0 has its standard deviation multiplied"):
        match = matched(n_waves=1, n_runs=12, estimator=overconfident(2.5e-3))
    good = Q[np.abs(wave(Q) - 1) < 0.04]
    mean, std = match.models_[0].predict(good, return_std=True)
    assert (np.abs(mean - 1) <= 3 * np.hypot(std, 0.02)).mean() < 0.9
    assert (match.implausibility(good) <= 3).mean() >= 0.98
    assert match.remaining_ < 0.7


def test_a_hopeless_emulator_is_set_aside():
    with pytest.warns(UserWarning, match="wave 1, output 0 is set aside"):
        match = matched(n_waves=1, estimator=overconfident(1e-6))
    assert match.remaining_ == 1
    assert "Output 0 is set aside" in str(match)


def test_a_cache_serves_more_waves_emulate_and_another_observation(tmp_path):
    runs = []
    simulator = Counting()
    for call in [
        lambda: emulate(simulator, SQUARE, [], 8, estimator=QUICK, cache=tmp_path),
        lambda: matched(simulator, cache=tmp_path),
        lambda: matched(simulator, cache=tmp_path, n_waves=3),
        lambda: matched(simulator, 1.4, cache=tmp_path),
    ]:
        simulator.sizes.clear()
        result = call()
        runs.append(sum(simulator.sizes))
    assert runs == [8, 8, 8, 8]
    first = HistoryMatch(SQUARE, 1.4, 0.02**2)
    first.add_wave(result.models_[0], inflation=result.inflations_[0])
    assert first.implausibility(result.X_[8:]).max() <= 3


def test_failed_runs_are_left_out_and_outputs_go_by_name():
    def simulator(x):
        if x[0] > 0.9:
            raise RuntimeError("diverged")
        return {"unseen": x[0], "level": wave([x])[0]}

    with pytest.warns(UserWarning, match="left out"):
        match = matched(simulator, {"level": 1.0}, vectorized=False, n_runs=10)
    assert list(match.y_.columns) == ["unseen", "level"]
    assert len(match.X_) == len(match.y_) < 20
    assert match.inflations_.shape == (2, 1)


@pytest.mark.parametrize("observed", [[1.0, 2.0], {"levle": 1.0}, {"level": 1.0, "more": 2.0}])
def test_an_output_that_the_simulator_lacks_costs_one_run(observed):
    simulator = Counting(lambda X: {"level": wave(X)})
    with pytest.raises(ValueError, match="observed") as caught:
        matched(simulator, observed)
    assert simulator.sizes == [1]
    assert len(caught.value.y) == 1


def test_the_waves_stop_once_nothing_is_left():
    with pytest.warns(UserWarning, match="No input is left after wave 1"):
        match = matched(observed=50.0, boundaries=known([{0: 0.0}]), n_waves=4)
    assert match.remaining_by_wave_ == [0]
    assert_allclose(match.y_, wave(match.X_))
    assert len(match.X_) == 8


def test_a_first_wave_of_very_few_runs_rules_out_only_what_students_t_would():
    def plane(X):
        return X[:, 0] + 0.1 * np.sin(3 * X[:, 1])

    match = history_match(plane, [(0, 1)] * 2, [], 0.5, 0.01**2, n_runs=8, n_waves=1)
    # With two degrees of freedom, 19.2 deviations are as rare as three of a normal.
    assert 3 * np.sqrt(match.inflations_[0, 0]) == pytest.approx(19.2, abs=0.1)
    assert match.implausibility([[0.5, 0.0]]) < 3
