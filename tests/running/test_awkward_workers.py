"""What goes wrong between a simulator and its workers, its clock and its disk."""

import importlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from cases import Counting, points, wave
from joblib import Parallel, delayed
from numpy.testing import assert_array_equal
from scipy.stats import qmc
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, SimulatorError, emulate, run_simulator
from sklearn_kbe._base import portable

X = points(6, 2)


@pytest.fixture
def module_from(tmp_path, monkeypatch):
    """Return a function that writes a user's module, and imports or reloads it."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def written(text):
        (tmp_path / "users_model.py").write_text(text)
        importlib.invalidate_caches()
        return importlib.reload(importlib.import_module("users_model"))

    yield written
    sys.modules.pop("users_model", None)


def test_workers_follow_an_edit_a_global_and_a_change_of_folder(module_from, tmp_path, monkeypatch):
    def outputs(module):
        return set(run_simulator(module.simulate, X, vectorized=False, n_jobs=2))

    assert outputs(module_from("def simulate(x): return 1")) == {1}
    module = module_from("RATE = 20\ndef simulate(x): return RATE")
    assert outputs(module) == {20}
    module.RATE = 3
    assert outputs(module) == {3}
    module = module_from("import pathlib\ndef simulate(x): return pathlib.Path('n').stat().st_size")
    for size in (4, 5):
        (tmp_path / str(size)).mkdir()
        monkeypatch.chdir(tmp_path / str(size))
        Path("n").write_text("x" * size)
        assert outputs(module) == {size}


class Scratchy:
    """A simulator that keeps its input in itself while it works."""

    def __call__(self, x):
        self.x = x
        time.sleep(0.05)
        return self.x[0]


@pytest.mark.long
@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_inside_another_loop_no_two_calls_share_a_simulator(backend):
    call = delayed(run_simulator)
    found = Parallel(2, backend)(call(Scratchy(), X, vectorized=False, n_jobs=2) for _ in range(2))
    assert_array_equal(found, [X[:, 0]] * 2)


def test_every_kind_of_stream_gives_each_run_its_own_noise():
    rng = np.random.default_rng(0)
    sequence = np.random.SeedSequence(0)
    bits = np.random.PCG64(0)
    seed = np.random.SeedSequence(1)

    def simulator(x):
        sources = rng.spawn(1)[0], sequence.spawn(1)[0], bits, seed
        return [np.random.default_rng(each).random() for each in sources]

    y = run_simulator(simulator, X, vectorized=False, n_jobs=2)
    assert [len(set(column)) for column in y.T] == [len(X)] * 3 + [1]
    engine = qmc.Halton(1, seed=0)
    with pytest.raises(SimulatorError, match="qmc engine"):
        run_simulator(lambda x: engine.random(1)[0], X, vectorized=False, n_jobs=2)


def test_a_cached_run_outlasts_errors_in_reading_it(tmp_path, monkeypatch):
    calls = []

    def simulator(X):
        calls.append(1)
        return wave(X)

    run_simulator(simulator, X[:1], cache=tmp_path)
    (path,) = tmp_path.glob("*.npy")
    kept = path.stat().st_ino, path.read_bytes()
    errors = [OSError("Stale file handle")]
    read_bytes = Path.read_bytes

    def failing(self):
        if errors and self == path:
            raise errors.pop()
        return read_bytes(self)

    monkeypatch.setattr(Path, "read_bytes", failing)
    run_simulator(simulator, X[:1], cache=tmp_path)
    assert len(calls) == 1
    errors += [OSError("Stale file handle")] * 3
    with pytest.warns(UserWarning, match="cannot be read .Stale file handle.. It is kept"):
        run_simulator(simulator, X[:1], cache=tmp_path)
    assert (path.stat().st_ino, path.read_bytes()) == kept


@pytest.mark.long
def test_slow_imports_do_not_count_against_a_timeout(module_from):
    text = f"import os, time\ntime.sleep(2 * (os.getpid() != {os.getpid()}))\n"
    module = module_from(text + "def simulate(x): return 7")
    assert run_simulator(module.simulate, X[:1], vectorized=False, timeout=1.5) == [7]


@pytest.mark.long
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no process groups.")
@pytest.mark.parametrize("timeout", [1, 600], ids=["it is late", "its caller is killed"])
def test_a_program_that_ignores_sigterm_is_ended(tmp_path, timeout):
    beats = tmp_path / "beats"
    program = f"trap '' TERM; for i in $(seq 900); do echo >> {beats}; sleep 0.1; done"
    script = f"""
import subprocess
from sklearn_kbe import SimulatorError, run_simulator
run_simulator(lambda x: subprocess.call(["sh", "-c", {program!r}]), [[0]], timeout={timeout})
"""
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.DEVNULL) as caller:
        while not beats.exists() and caller.poll() is None:
            time.sleep(0.05)
        if timeout == 600:
            caller.send_signal(signal.SIGTERM)
    time.sleep(1)
    size = beats.stat().st_size
    time.sleep(0.5)
    assert beats.stat().st_size == size


def test_a_misspelt_option_is_named_with_the_nearest():
    with pytest.raises(TypeError, match=r"no option 'vectorised'\. Did you mean 'vectorized'"):
        emulate(wave, [(0, 1)] * 2, [], 5, vectorised=False)
    with pytest.raises(TypeError, match="Did you mean 'batches'"):
        emulate(wave, [(0, 1)] * 2, [], 5, batchs=[2])


def test_fits_that_overlap_on_threads_restore_the_limit_on_blas():
    def limits():
        return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]

    def fit(n):
        KnownBoundaryGPRegressor().fit(points(n, 2), wave(points(n, 2)))

    with threadpool_limits(2, "blas"):
        before = limits()
        threads = [threading.Thread(target=fit, args=(n,)) for n in (10, 60)]
        for thread in threads:
            thread.start()
            time.sleep(0.03)
        for thread in threads:
            thread.join()
        assert limits() == before


def test_a_bound_method_loads_under_another_python_and_a_lambda_does_not(monkeypatch):
    method, code = (
        pickle.dumps(Boundary({0: 0}, each)) for each in (Counting().__call__, lambda X: X)
    )
    monkeypatch.setattr(portable, "_PYTHON", "3.99")
    assert_array_equal(pickle.loads(method).function(X), wave(X))
    with pytest.raises(ValueError, match=r"cannot load under Python 3\.99"):
        pickle.loads(code)
