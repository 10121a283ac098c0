"""run_simulator: order, failures, the cache and the progress bar."""

import io
import os
import signal
import subprocess
import sys
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from cases import points, wave
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_kbe import SimulatorError, run_simulator

X = points(7, 2)


class Counting:
    def __init__(self, function=wave):
        self.function, self.sizes = function, []

    def __call__(self, X):
        self.sizes.append(len(X))
        return self.function(X)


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


def test_only_new_failed_and_damaged_runs_are_run_again(tmp_path):
    with pytest.raises(SimulatorError):
        run_simulator(Counting(failing), X, cache=tmp_path)
    simulator, more = Counting(), np.vstack([points(1, 2, seed=1), X[::-1]])
    assert_allclose(run_simulator(simulator, more, cache=tmp_path), wave(more))
    assert sum(simulator.sizes) == 3
    next(tmp_path.glob("*.npy")).write_bytes(b"")
    with pytest.warns(UserWarning, match="damaged"):
        assert_allclose(run_simulator(simulator, more, cache=tmp_path), wave(more))
    assert sum(simulator.sizes) == 4


def test_another_simulators_cache_is_noticed(tmp_path):
    run_simulator(wave, X, cache=tmp_path)
    with pytest.warns(UserWarning, match="filled by the simulator 'wave'"):
        run_simulator(failing, X, cache=tmp_path)


CAMPAIGN = """
import sys, time, numpy as np, sklearn_kbe

def simulator(X):
    print(int(X[0, 0]), flush=True)
    if X[0, 0] == int(sys.argv[1]):
        time.sleep(600)
    return X[:, 0] ** 2

y = sklearn_kbe.run_simulator(simulator, np.arange(10.0)[:, None], cache="runs")
assert (y == np.arange(10) ** 2).all()
"""


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_a_killed_campaign_repeats_no_finished_run(name, tmp_path):
    # A shell's background jobs inherit an ignored SIGINT.
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + CAMPAIGN
    command, options = [sys.executable, "-c", script], {"cwd": tmp_path, "text": True}
    with subprocess.Popen([*command, "6"], stdout=subprocess.PIPE, **options) as process:
        started = [process.stdout.readline().strip() for _ in range(7)]
        process.send_signal(getattr(signal, name))
        assert process.wait(timeout=60) != 0
    started += subprocess.check_output([*command, "-1"], **options).split()
    assert Counter(map(int, started)) == dict.fromkeys(range(10), 1) | {6: 2}


@pytest.mark.parametrize("terminal", [False, True])
def test_the_progress_bar_appears_on_a_terminal_only(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    run_simulator(wave, X)
    assert ("7/7" in stream.getvalue()) == terminal


@pytest.mark.parametrize("option", [{"batch_size": 0}, {"on_error": "ignore"}, {"n_jobs": 0}])
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        run_simulator(wave, X, **option)
