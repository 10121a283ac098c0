"""run_simulator: reading results, failures, workers and the progress bar."""

import io
import os
import pickle
import random
import subprocess
import sys
import threading
import time

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import Counting, points, wave
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_kbe import SimulatorError, run_simulator

X = points(7, 2)
FRAME = pd.DataFrame(X, columns=["a", "b"], index=list("gfedcba"))


@pytest.mark.parametrize(("batch_size", "sizes"), [(1, [1] * 7), (3, [3, 3, 1]), (50, [7])])
def test_batches(batch_size, sizes):
    simulator = Counting()
    assert_allclose(run_simulator(simulator, X, batch_size=batch_size), wave(X))
    assert simulator.sizes == sizes


def test_workers_take_lambdas_and_keep_the_order():
    assert_array_equal(run_simulator(lambda X: X * 2, X, n_jobs=2), X * 2)


def test_a_simulator_of_one_point_gets_a_vector_or_a_dict():
    frame = pd.DataFrame(X, columns=["a", "b"])
    assert_array_equal(run_simulator(lambda x: x[1], X, vectorized=False), X[:, 1])
    assert_array_equal(run_simulator(lambda x: x["b"], frame, vectorized=False), X[:, 1])
    assert_array_equal(run_simulator(lambda X: X["b"], frame), X[:, 1])
    with pytest.raises(SimulatorError, match="vectorized=False"):
        run_simulator(lambda x: x[1], X)


def failing(rows):
    if (rows == X[2]).all(axis=1).any():
        raise ArithmeticError("the solver diverged")
    return np.where((rows == X[5]).all(axis=1), np.nan, wave(rows))


@pytest.mark.parametrize("batch_size", [1, 4])
def test_failed_runs_are_named_and_the_others_are_kept(batch_size):
    with pytest.raises(SimulatorError, match=r"(?s)rows 2, 5.*the solver diverged") as caught:
        run_simulator(failing, X, batch_size=batch_size)
    expected = np.where(np.isin(np.arange(7), [2, 5]), np.nan, wave(X))
    assert_allclose(caught.value.y, expected)
    assert list(caught.value.failures) == [2, 5]
    with pytest.warns(UserWarning, match="2 of 7 runs failed"):
        assert_allclose(run_simulator(failing, X, on_error="warn"), expected)


def test_a_run_that_kills_its_worker_fails_alone():
    fatal = X[3, 0]
    with pytest.raises(SimulatorError, match="worker died") as caught:
        run_simulator(lambda X: os._exit(1) if X[0, 0] == fatal else X[:, 1], X, n_jobs=2)
    assert_array_equal(caught.value.y, np.where(X[:, 0] == fatal, np.nan, X[:, 1]))


def test_one_array_that_is_written_again_gives_each_run_its_own_value():
    work = np.empty((1, 2))
    assert_array_equal(run_simulator(lambda X: np.multiply(X, 2, out=work), X), 2 * X)


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize(
    ("simulator", "batch_size"),
    [
        (lambda x: x[0] * x[1], 2),
        (lambda x: [x[0] * x[1], x[0] + x[1], x[0] - x[1]], 3),
        (lambda X: (X[:, 0], X[:, 1], wave(X)), 3),
        (lambda X: np.array([X[:, 0], X[:, 1], wave(X)]), 3),
    ],
)
def test_a_transposed_batch_is_refused(simulator, batch_size, n_jobs):
    with pytest.raises(SimulatorError) as caught:
        run_simulator(simulator, X[:6], batch_size=batch_size, n_jobs=n_jobs)
    assert np.isnan(caught.value.y).all()


def test_a_square_batch_that_is_right_costs_one_run_to_show():
    simulator = Counting(lambda X: np.c_[X, wave(X)])
    assert_allclose(run_simulator(simulator, X, batch_size=3), np.c_[X, wave(X)])
    assert simulator.sizes == [3, 1, 3, 1]


@pytest.mark.parametrize(
    "simulator",
    [
        lambda X: X["b"].sort_values(),
        lambda X: X.sort_values("a")[["b"]],
        lambda X: {"b": X["b"].sort_values()},
        lambda X: X.groupby("a")["b"].sum(),
        lambda X: pd.concat(pd.Series([value]) for value in X["b"]),
    ],
)
def test_a_series_or_a_frame_is_read_by_its_index(simulator):
    assert_array_equal(np.ravel(run_simulator(simulator, FRAME, batch_size=4)), X[:, 1])


def test_dicts_give_named_outputs_in_any_order():
    def simulator(x):
        outputs = {"sum": x["a"] + x["b"], "first": x["a"]}
        return outputs if x["a"] == X[0, 0] else dict(reversed(outputs.items()))

    expected = pd.DataFrame({"sum": X.sum(axis=1), "first": X[:, 0]}, index=FRAME.index)
    pd.testing.assert_frame_equal(run_simulator(simulator, FRAME, vectorized=False), expected)
    y = run_simulator(lambda X: {"b": X["b"]}, pl.DataFrame(X, ["a", "b"]), batch_size=3)
    assert y.equals(pl.DataFrame({"b": X[:, 1]}))


def test_frames_still_give_an_array_and_are_matched_by_name():
    y = run_simulator(lambda X: X if X["a"][0] == FRAME["a"].iloc[0] else X[["b", "a"]], FRAME)
    assert isinstance(y, np.ndarray)
    assert_array_equal(y, X)


@pytest.mark.parametrize(
    ("result", "words", "runs"),
    [
        ("done", "not a table of numbers", 1),
        (object(), "not a table of numbers", 1),
        ({"a": [[1, 2]]}, "several numbers for a run under 'a'", 1),
        ({0: 1.0}, "not names", 1),
        (np.zeros((1, 2, 2)), r"shape \(1, 2, 2\)", 1),
        (None, "returned None", 3),
    ],
)
def test_a_result_that_cannot_be_read_stops_the_runs(result, words, runs):
    simulator = Counting(lambda X: result)
    with pytest.raises(SimulatorError, match=f"were stopped.*{words}"):
        run_simulator(simulator, X, on_error="warn")
    assert sum(simulator.sizes) == runs


def test_after_a_result_one_that_cannot_be_read_is_one_failed_run():
    with pytest.raises(SimulatorError) as caught:
        run_simulator(lambda x: "diverged" if x[0] == X[1, 0] else x[0], X, vectorized=False)
    assert list(caught.value.failures) == [1]


def test_ctrl_c_leaves_the_finished_runs_on_the_exception():
    def simulator(rows):
        if rows[0, 0] == X[4, 0]:
            raise KeyboardInterrupt
        return rows

    with pytest.raises(KeyboardInterrupt) as caught:
        run_simulator(simulator, X)
    assert_array_equal(caught.value.y, np.where(np.arange(7)[:, None] < 4, X, np.nan))


def test_names_without_pandas_ask_for_the_extra_at_once(monkeypatch):
    simulator = Counting(lambda X: {"a": X[:, 0]})
    monkeypatch.setattr("sklearn_kbe._data.labels.import_module", lambda _: __import__("absent_"))
    with pytest.raises(ImportError, match=r"sklearn-kbe\[pandas\]") as caught:
        run_simulator(simulator, X)
    assert simulator.sizes == [1]
    assert caught.value.y[0] == X[0, 0]


class TestWorkers:
    @pytest.mark.parametrize("kind", [np.random.default_rng, np.random.RandomState, random.Random])
    def test_a_seeded_generator_gives_distinct_and_repeatable_replicates(self, kind):
        def twice(rng):
            options = {"vectorized": False, "n_jobs": 2}
            calls = (run_simulator(lambda _: rng.random(), [[1]] * 4, **options) for _ in range(2))
            return np.concatenate(list(calls))

        y = twice(kind(0))
        assert len(set(y)) == 8
        assert_array_equal(twice(kind(0)), y)

    def test_a_large_work_array_can_be_written(self):
        work = np.zeros(2**18)

        def simulator(X):
            work[:] = X[0, 0]
            return work[-1:]

        assert_array_equal(run_simulator(simulator, X, n_jobs=2), X[:, 0])

    def test_an_import_error_is_told_once(self):
        class Absent:
            __call__ = wave

            def __reduce__(self):
                return __import__, ("a_solver_that_workers_lack",)

        with pytest.raises(SimulatorError, match="cannot load the simulator") as caught:
            run_simulator(Absent(), X, n_jobs=2)
        assert str(caught.value).count("No module named 'a_solver_that_workers_lack'") == 1

    def test_threads_need_no_pickle_and_processes_say_so_at_once(self):
        lock = threading.Lock()
        with joblib.parallel_config(backend="threading"):
            assert_array_equal(run_simulator(lambda X: lock and X, X, n_jobs=2), X)
        with pytest.raises(pickle.PicklingError, match=r"cannot be sent.*lock"):
            run_simulator(lambda X: lock and X, X, n_jobs=2)

    def test_the_multiprocessing_backend_is_told_which_to_use(self):
        with (
            joblib.parallel_config(backend="multiprocessing"),
            pytest.raises(ValueError, match="Use the backend 'loky'"),
        ):
            run_simulator(wave, X, n_jobs=2)


class TestTimeout:
    @pytest.mark.parametrize("n_jobs", [1, 2])
    def test_a_run_that_never_ends_fails_alone(self, n_jobs):
        def simulator(X):
            # The first holds the GIL for ever, and the second ends its process.
            return [lambda: sum(range(10**15)), lambda: os._exit(3), lambda: X][int(X[0, 0])]()

        with pytest.raises(SimulatorError) as caught:
            run_simulator(simulator, [[0], [1], [2]], n_jobs=n_jobs, timeout=2)
        assert caught.value.y[2] == 2
        assert caught.value.failures == {
            0: "it took longer than its timeout of 2 s",
            1: "its process died with the exit code 3",
        }

    @pytest.mark.skipif(os.name != "posix", reason="needs process groups")
    def test_the_programs_that_a_late_run_started_are_ended(self, tmp_path):
        import fcntl

        path = tmp_path / "lock"

        def simulator(X):
            with open(path, "w") as file:
                fcntl.flock(file, fcntl.LOCK_EX)
                subprocess.run(["sleep", "100"], pass_fds=[file.fileno()])

        with pytest.raises(SimulatorError, match="timeout"):
            run_simulator(simulator, [[0]], timeout=2)
        time.sleep(0.5)
        with open(path) as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


@pytest.mark.parametrize("terminal", [False, True])
def test_the_progress_bar_appears_on_a_terminal_only(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    run_simulator(wave, X)
    assert ("7/7" in stream.getvalue()) == terminal


@pytest.mark.parametrize(
    "option", [{"batch_size": 0}, {"timeout": 0}, {"on_error": "ignore"}, {"n_jobs": 0}]
)
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        run_simulator(wave, X, **option)
