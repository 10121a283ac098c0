"""emulate: from a simulator to an emulator, in batches, and through interruptions."""

import os
import pickle
import random
import subprocess
import sys
import time
from functools import partial
from hashlib import sha256

import numpy as np
import pytest
from cases import Counting, known, points, wave
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.gaussian_process.kernels import Matern

from sklearn_kbe import (
    Boundary,
    BoundaryConflictError,
    KnownBoundaryEnsemble,
    KnownBoundaryGPRegressor,
    SimulatorError,
    emulate,
    load,
    save,
)
from sklearn_kbe._fit.fitting import fit_model
from sklearn_kbe.design import BoundaryWarp
from sklearn_kbe.diagnostics import validate
from sklearn_kbe.kernels import MaternCorrelation

SQUARE, KNOWN = [(0, 1), (0, 1)], known([{0: 0.0}])
# For tests of the runs and not of the fit.
quickly = partial(emulate, estimator=KnownBoundaryGPRegressor(optimizer=None))


ONE_KERNEL = KnownBoundaryGPRegressor(MaternCorrelation(0.5, (0.01, 100)))


@pytest.mark.parametrize(
    "estimator", [None, KnownBoundaryEnsemble(ONE_KERNEL, n_estimators=3, random_state=0)]
)
def test_it_returns_a_fitted_model_with_its_runs_and_a_report(estimator):
    model = emulate(wave, SQUARE, KNOWN, 8, batches=[4], estimator=estimator)
    assert model.X_train_.shape == (12, 2)
    assert_allclose(model.y_train_, wave(model.X_train_))
    assert_allclose(model.report_.errors, validate(model, gains=False).errors)
    assert_allclose(model.predict([[1e-9, 0.3]]), wave([[0, 0.3]]), atol=1e-6)


def test_names_give_frames_and_a_second_call_runs_nothing(tmp_path):
    calls = []

    def simulator(X):
        calls.append(len(X))
        return X["a"] * np.exp(X["b"])

    arguments = simulator, {"a": (0, 1), "b": (1, 2)}, [Boundary({"a": 0}, 0.0)], 6
    first, second = (emulate(*arguments, batches=[2], cache=tmp_path) for _ in range(2))
    assert sum(calls) == 8
    assert_array_equal(first.X_train_, second.X_train_)
    assert list(first.feature_names_in_) == ["a", "b"]


def test_a_spot_check_finds_a_wrong_function():
    emulate(wave, SQUARE, KNOWN, 6, spot_checks=2)
    simulator = Counting()
    with pytest.raises(BoundaryConflictError, match="disagrees with the simulator"):
        emulate(simulator, SQUARE, known([{0: 0.0}], lambda X: 1.02 * wave(X)), 6, spot_checks=2)
    # Only the two checks and the five repeats of the worse were run.
    assert sum(simulator.sizes) == 7


def test_failed_runs_are_left_out():
    with pytest.warns(UserWarning, match="left out"):
        model = emulate(lambda X: np.where(X[:, 1] > 0.7, np.nan, wave(X)), SQUARE, KNOWN, 10)
    assert 4 < len(model.X_train_) < 10


def test_an_error_after_the_runs_carries_them():
    def fragile(X):
        calls.append(1)
        return wave(X) if len(calls) <= 6 else 1 / 0

    calls = []
    with pytest.raises(SimulatorError) as caught:
        emulate(fragile, SQUARE, KNOWN, 6, batches=[2], on_error="raise")
    assert_allclose(caught.value.y, wave(caught.value.X))


def test_a_broken_boundary_is_found_before_any_run():
    with pytest.raises(ValueError, match="batch of rows"):
        emulate(pytest.fail, SQUARE, [Boundary({0: 0}, lambda x: x[1])], 6)


@pytest.mark.parametrize(
    ("estimator", "words"),
    [
        (KnownBoundaryGPRegressor(max_runs=9), "max_runs=9"),
        (KnownBoundaryGPRegressor(noise="some"), "noise must be"),
        (KnownBoundaryGPRegressor(alpha=np.full(5, 1e-6)), "alpha must be"),
        (KnownBoundaryGPRegressor(mean="quadratic"), "6 coefficients"),
        (KnownBoundaryGPRegressor(Matern()), "product"),
        (KnownBoundaryEnsemble(n_estimators=0), "n_estimators"),
        (KnownBoundaryEnsemble(KnownBoundaryGPRegressor(max_runs=9)), "max_runs=9"),
        (Matern(), "estimator must be"),
    ],
)
def test_a_bad_estimator_is_refused_before_any_run(estimator, words):
    simulator = Counting()
    with pytest.raises(ValueError, match=words):
        emulate(simulator, SQUARE, KNOWN, 5, batches=[3, 2], estimator=estimator, spot_checks=1)
    assert not simulator.sizes


@pytest.mark.parametrize(
    "options", [{"target_error": 0.1}, {"target_error": 0, "batches": [2]}, {"on_error": "ignore"}]
)
def test_a_bad_option_is_refused_before_any_run(options):
    simulator = Counting()
    with pytest.raises(ValueError, match=next(iter(options))):
        emulate(simulator, SQUARE, KNOWN, 5, **options)
    assert not simulator.sizes


def test_named_bounds_without_pandas_ask_for_the_extra(monkeypatch):
    monkeypatch.setattr("sklearn_kbe._data.labels.import_module", lambda _: __import__("absent_"))
    with pytest.raises(ImportError, match=r"'a'.*sklearn-kbe\[pandas\]"):
        emulate(wave, {"a": (0, 1)}, [], 5)


def failing_above(X):
    return np.where(X[:, 1] > 0.7, np.nan, wave(X))


def test_on_error_chooses_between_raising_and_going_on():
    with pytest.raises(SimulatorError) as caught:
        emulate(failing_above, SQUARE, KNOWN, 10, on_error="raise")
    assert_allclose(caught.value.y, wave(caught.value.X))
    simulator = Counting(lambda X: wave(X) if len(simulator.sizes) != 7 else 1 / 0)
    with pytest.warns(UserWarning, match="left out"):
        model = quickly(simulator, SQUARE, KNOWN, 6, batches=[1, 1], on_error="warn")
    assert len(model.X_train_) == 7


def test_a_run_that_failed_is_not_asked_for_again():
    asked = []
    with pytest.warns(UserWarning, match="left out"):
        simulator = Counting(lambda X: asked.append(X[0]) or wave(X) / (len(asked) != 9 or np.nan))
        quickly(simulator, SQUARE, KNOWN, 8, batches=[1, 1], on_error="warn")
    assert np.linalg.norm(asked[8] - asked[9]) > 0.2


def test_ctrl_c_leaves_every_finished_run_on_the_exception():
    def interrupted(X):
        if len(simulator.sizes) == 9:
            raise KeyboardInterrupt
        return wave(X)

    simulator = Counting(interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        emulate(simulator, SQUARE, KNOWN, 6, batches=[4])
    assert len(caught.value.X) == 8
    assert_allclose(caught.value.y, wave(caught.value.X))


class TestNamedOutputs:
    boundaries = (Boundary({0: 0.0}, wave, outputs="wave"),)

    def test_they_reach_the_boundaries_the_model_and_the_report(self):
        def simulator(X):
            return {"other": X[:, 1] ** 2, "wave": wave(X)}

        model = quickly(simulator, SQUARE, self.boundaries, 8, batches=[3], spot_checks=1)
        assert list(model.target_names_in_) == ["other", "wave"]
        assert_allclose(model.predict([[1e-9, 0.3]])[0, 1], wave([[0, 0.3]]), atol=1e-6)
        assert [len(step.errors) for step in model.report_["wave"].learning_curve] == [3]

    @pytest.mark.parametrize(
        ("function", "words"), [(wave, "Return a dict"), (lambda X: {"w": wave(X)}, "are 'w'")]
    )
    def test_a_name_that_the_simulator_lacks_costs_one_run(self, function, words):
        simulator = Counting(function)
        with pytest.raises(ValueError, match=words):
            emulate(simulator, SQUARE, self.boundaries, 8)
        assert simulator.sizes == [1]


class TestReport:
    @pytest.fixture
    def fits(self, monkeypatch):
        """The refits that validation makes."""
        calls = []

        def counted(*args, **options):
            calls.append(1)
            return fit_model(*args, **options)

        monkeypatch.setattr("sklearn_kbe._validation.left_out.fit_model", counted)
        return calls

    def test_it_is_made_once_when_it_is_first_read(self, fits):
        model = emulate(wave, SQUARE, [], 6)
        repr(model), model._repr_html_(), pickle.dumps(model)
        assert not fits
        assert model.report_ is model.report_
        assert len(fits) == 6
        assert repr(pickle.loads(pickle.dumps(model)).report_) == repr(model.report_)
        assert len(fits) == 6

    def test_unread_it_survives_a_pickle_and_a_file(self, tmp_path):
        def allowed(X):
            return X.sum(axis=1) < 1.5

        wide = [(0, 1), (-1, 1)]
        model = emulate(wave, wide, [], 6, batches=[2], allowed=allowed)
        assert save(model, tmp_path / "model.kbe") == []
        copies = [pickle.loads(pickle.dumps(model)), load(tmp_path / "model.kbe")]
        expected = validate(model, bounds=wide, allowed=allowed)
        for copy in copies:
            assert_allclose(copy.report_.errors, expected.errors)
            assert copy.report_.box_rmse == expected.box_rmse
            assert [step.n_runs for step in copy.report_.learning_curve] == [6]

    def test_more_runs_drop_it_unread(self):
        model = quickly(wave, SQUARE, KNOWN, 6).partial_fit([[0.3, 0.3]], [0.5])
        assert not hasattr(model, "report_")

    def test_a_function_that_has_changed_since_is_refused(self):
        shift = [0.0]
        model = quickly(wave, SQUARE, known([{0: 0.0}], lambda X: wave(X) + shift[0]), 6)
        shift[0] = 1.0
        with pytest.raises(ValueError, match="has changed since fit"):
            print(model.report_)


class TestLearningCurve:
    def test_each_batch_is_predicted_by_the_runs_before_it(self):
        unsearched = KnownBoundaryGPRegressor(boundaries=KNOWN, optimizer=None)
        model = emulate(wave, SQUARE, KNOWN, 6, batches=[3, 4], estimator=unsearched)
        X, y = model.X_train_, model.y_train_
        curve = pickle.loads(pickle.dumps(model)).report_.learning_curve
        for step, (first, last) in zip(curve, [(6, 9), (9, 13)], strict=True):
            earlier = unsearched.fit(X[:first], y[:first])
            errors = earlier.predict(X[first:last]) - y[first:last]
            assert step.n_runs == first
            assert_allclose(step.errors, errors)
            assert_allclose(step.relative_error, np.sqrt(np.mean(errors**2)) / y[:last].std())
        text = " ".join(repr(model.report_).split())
        assert "after 9 runs" in text
        assert "expect smaller errors" in text

    def test_the_batches_stop_at_the_target(self):
        simulator = Counting()
        model = emulate(
            simulator, SQUARE, KNOWN, 5, batches=[5] * 8, target_error=0.01, estimator=ONE_KERNEL
        )
        errors = [step.relative_error for step in model.report_.learning_curve]
        assert errors[-1] <= 0.01 < min(errors[:-1])
        assert sum(simulator.sizes) == len(model.X_train_) == 5 + 5 * len(errors) < 45
        Q = points(500, 2)
        assert np.std(model.predict(Q) - wave(Q)) < 0.01 * wave(Q).std()

    def test_a_few_runs_cannot_meet_it_by_luck(self):
        model = quickly(wave, SQUARE, KNOWN, 6, batches=[2] * 5, target_error=100)
        assert len(model.X_train_) == 12

    def test_every_output_must_meet_it(self):
        def two(X):
            return np.c_[1e6 * X[:, 0], np.sin(40 * X[:, 0] * X[:, 1])]

        assert len(quickly(two, SQUARE, [], 6, batches=[5, 2], target_error=0.1).X_train_) == 13


class TestResuming:
    def test_restarts_are_seeded(self, tmp_path):
        simulator = Counting()
        options = {"estimator": KnownBoundaryGPRegressor(n_restarts_optimizer=2), "cache": tmp_path}
        first, second = (emulate(simulator, SQUARE, KNOWN, 5, batches=[2], **options) for _ in "12")
        assert sum(simulator.sizes) == 7
        assert_array_equal(first.predict(points(9, 2)), second.predict(points(9, 2)))

    def test_a_failed_run_that_now_finishes_does_not_move_the_batches(self, tmp_path):
        simulator = Counting(lambda X: wave(X) if len(simulator.sizes) != 2 else 1 / 0)
        with pytest.warns(UserWarning, match="left out"):
            quickly(simulator, SQUARE, KNOWN, 6, batches=[4], cache=tmp_path)
        model = quickly(simulator, SQUARE, KNOWN, 6, batches=[4, 2], cache=tmp_path)
        assert len(model.X_train_) == 12
        assert sum(simulator.sizes) == 13

    def test_another_simulator_gets_batches_of_its_own(self, tmp_path):
        def other(X):
            return np.exp(8 * X[:, 1])

        quickly(wave, SQUARE, [], 6, batches=[3], cache=tmp_path)
        with pytest.warns(UserWarning, match="The simulator has changed"):
            model = quickly(other, SQUARE, [], 6, batches=[3], cache=tmp_path)
        assert_array_equal(model.X_train_, quickly(other, SQUARE, [], 6, batches=[3]).X_train_)

    def test_a_format_1_cache_keeps_its_first_design(self, tmp_path):
        X = BoundaryWarp(KnownBoundaryGPRegressor(boundaries=KNOWN), SQUARE, random_state=0).sample(
            9
        )
        for row in X:
            key = sha256(b"None" + row.tobytes()).hexdigest()[:32]
            np.save(tmp_path / f"{key}-0.npy", wave([row]))
        simulator = Counting()
        assert_array_equal(quickly(simulator, SQUARE, KNOWN, 9, cache=tmp_path).X_train_, X)
        assert simulator.sizes == [1]

    SCRIPT = """
import sys, time, numpy as np
from sklearn_kbe import Boundary, emulate

def simulator(X):
    print(X[0].tolist(), flush=True)
    time.sleep(0.05)
    return np.exp(-2 * X[:, 0]) * np.sin(6 * X[:, 1])

boundaries = [Boundary({0: 0}, lambda X: np.sin(6 * X[:, 1]))]
model = emulate(simulator, [(0, 1)] * 2, boundaries, 6, batches=[3, 3], cache=sys.argv[1])
np.save(sys.argv[1] + ".npy", model.predict(np.random.default_rng(0).random((20, 2)), True))
"""

    @pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
    @pytest.mark.long
    def test_a_campaign_that_is_killed_again_and_again_gives_the_same_model(self, tmp_path):
        command, options = [sys.executable, "-c", self.SCRIPT], {"cwd": tmp_path, "text": True}
        whole = subprocess.check_output([*command, "whole"], **options).splitlines()
        rng, paid = random.Random(0), []
        for _ in range(3):
            with subprocess.Popen([*command, "killed"], stdout=subprocess.PIPE, **options) as run:
                paid += [run.stdout.readline().strip() for _ in range(rng.randint(2, 4))]
                time.sleep(rng.uniform(0, 0.1))
                run.kill()
                paid += run.stdout.read().splitlines()
        paid += subprocess.check_output([*command, "killed"], **options).splitlines()
        paid = list(filter(None, paid))
        assert set(paid) == set(whole)
        assert len(paid) <= len(whole) + 3
        assert_array_equal(np.load(tmp_path / "killed.npy"), np.load(tmp_path / "whole.npy"))
