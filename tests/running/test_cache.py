"""The run cache: never stale, never lost, and able to read every released format."""

import errno
import os
import shutil
import signal
import site
import subprocess
import sys
import threading
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import Counting, points, wave
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_kbe import SimulatorError, run_simulator, simulators

X = points(6, 2)
SAVED = Path(__file__).parents[1] / "saved"


def scaled(X, k=1):
    return k * wave(X)


def closure(k):
    return lambda X: k * wave(X)


class Scaled:
    def __init__(self, k):
        self.k = np.array([k])
        self.lock = threading.Lock()

    def __call__(self, X):
        return self.k * wave(X)


def defined(source):
    namespace = {"wave": wave, "__name__": "script"}
    exec(source, namespace)
    return namespace["f"]


HELPED = "def helper(X): return {} * wave(X)\ndef f(X): return helper(X)"
CHANGES = {
    "edited": [defined(f"def f(X): return {k} * wave(X)") for k in (1, 10)],
    "helper": [defined(HELPED.format(k)) for k in (1, 10)],
    "global": [defined(f"K = {k}\ndef f(X): return K * wave(X)") for k in (1, 10)],
    "lambda": [lambda X: wave(X), lambda X: 10 * wave(X)],
    "closure": [closure(k) for k in (1, 10)],
    "partial": [partial(scaled, k=k) for k in (1, 10)],
    "state": [Scaled(k) for k in (1, 10)],
    "method": [Scaled(k).__call__ for k in (1, 10)],
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_simulator_never_gets_stale_runs(change, tmp_path):
    before, after = CHANGES[change]
    run_simulator(before, X, cache=tmp_path)
    with pytest.warns(UserWarning, match="so they are kept but not used"):
        assert_allclose(run_simulator(after, X, cache=tmp_path), 10 * wave(X))
    assert_allclose(run_simulator(before, X, cache=tmp_path), wave(X))
    assert len(list(tmp_path.glob("*.npy"))) == 2 * len(X)


def test_another_species_of_an_example_is_another_simulator(tmp_path):
    first, second = map(simulators.load_arabidopsis, ["PLSp", "ET"])
    rows = first.bounds[:, 1] * points(2, 6)
    run_simulator(first, rows, cache=tmp_path)
    with pytest.warns(UserWarning, match="has changed"):
        assert_allclose(run_simulator(second, rows, cache=tmp_path), second(rows))


@pytest.mark.parametrize("name", ["rates_of_mine", "wave", "environment"])
def test_an_edit_to_the_users_own_module_is_noticed_whatever_its_name(name, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    # So it is on Windows, beside a virtual environment that is named env.
    folders = [str(tmp_path / "env"), *site.getsitepackages()]
    monkeypatch.setattr(site, "getsitepackages", lambda: folders)
    (tmp_path / f"{name}.py").write_text("K = 1\ndef f(X): return K * X[:, 0]")
    monkeypatch.setitem(sys.modules, name, None)
    del sys.modules[name]
    module = __import__(name)
    run_simulator(lambda X: module.f(X), X, cache=tmp_path)
    module.K = 2
    with pytest.warns(UserWarning, match="has changed"):
        assert_allclose(run_simulator(lambda X: module.f(X), X, cache=tmp_path), 2 * X[:, 0])


@pytest.mark.filterwarnings("ignore:The simulator has changed")
def test_an_edit_that_changes_only_some_runs_gets_no_stale_ones(tmp_path):
    rows = np.linspace(0, 1, 11)[:, None]
    for floor in (0, 0.8, 0.8, 0):
        y = run_simulator(partial(np.maximum, floor), rows, cache=tmp_path)
        assert_array_equal(y, np.maximum(floor, rows[:, 0]))
    assert len(list(tmp_path.glob("*.npy"))) == 22


@pytest.mark.filterwarnings("ignore:The simulator has changed")
def test_an_environment_variable_that_it_reads_is_part_of_it_unless_it_is_the_jobs(
    tmp_path, monkeypatch
):
    def simulator(X):
        return float(os.environ["SCALE"]) * wave(X) + 0 * int(os.getenv("SLURM_JOB_ID"))

    for job, scale in enumerate([1, 2, 1, 2]):
        monkeypatch.setenv("SCALE", str(scale))
        monkeypatch.setenv("SLURM_JOB_ID", str(job))
        assert_allclose(run_simulator(simulator, X, cache=tmp_path), scale * wave(X))
    assert len(list(tmp_path.glob("*.npy"))) == 2 * len(X)


def test_comments_and_line_numbers_are_no_change(tmp_path):
    run_simulator(defined("def f(X): return wave(X)"), X, cache=tmp_path)
    run_simulator(defined("\n\ndef f(X):\n    # why\n    return wave(X)"), X, cache=tmp_path)
    assert len(list(tmp_path.iterdir())) == len(X)


def vouch_for(simulator, rows, cache):
    """Do as the warning says, which comes before any run is made again."""
    with pytest.raises(UserWarning, match="in truth the same") as caught:
        run_simulator(simulator, rows, cache=cache)
    shelf, file = str(caught.value).partition("write ")[2].split(" into the file ")
    Path(file.removesuffix(".")).write_text(shelf + "\n", "utf-16")


def test_a_random_simulator_keeps_its_runs_and_can_be_vouched_for(tmp_path):
    def noisy(rng, edit=0):
        return lambda X: wave(X) + rng.normal(size=len(X)) + 0 * edit

    first = run_simulator(noisy(np.random.default_rng()), X, cache=tmp_path)
    assert_array_equal(run_simulator(noisy(np.random.default_rng()), X, cache=tmp_path), first)
    edited = noisy(np.random.default_rng(), edit=1)
    vouch_for(edited, X, tmp_path)
    assert_array_equal(run_simulator(edited, X, cache=tmp_path), first)


def test_only_new_and_failed_runs_are_run_again(tmp_path):
    def flaky(X):
        return np.nan * X[:, 0] if len(simulator.sizes) in (2, 5) else wave(X)

    simulator = Counting(flaky)
    with pytest.raises(SimulatorError):
        run_simulator(simulator, X, cache=tmp_path)
    more = np.vstack([points(1, 2, seed=1), X[::-1]])
    assert_allclose(run_simulator(simulator, more, cache=tmp_path), wave(more))
    assert sum(simulator.sizes) == len(X) + 3


@pytest.mark.parametrize(
    "part", [slice(None), slice(10, 40), slice(128, 132), slice(128, None), slice(-8, None), None]
)
def test_a_run_with_zeroed_or_lost_bytes_is_made_again(part, tmp_path):
    simulator = Counting()
    run_simulator(simulator, X, cache=tmp_path)
    path = next(tmp_path.glob("*.npy"))
    data = np.fromfile(path, np.uint8)
    data[part] = 0
    path.write_bytes(b"" if part is None else data.tobytes())
    with pytest.warns(UserWarning, match="damaged"):
        assert_array_equal(run_simulator(simulator, X, cache=tmp_path), run_simulator(wave, X))
    assert sum(simulator.sizes) == len(X) + 1


def test_a_full_disk_loses_no_run(tmp_path, monkeypatch):
    def fsync(_):
        if len(simulator.sizes) >= 5:
            raise OSError(errno.ENOSPC, "No space left on device")

    simulator = Counting()
    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.warns(UserWarning, match="No space left") as caught:
        assert_allclose(run_simulator(simulator, X, cache=tmp_path), wave(X))
    assert len(caught) == 1
    assert len(list(tmp_path.glob("*.npy"))) == 4
    assert not list(tmp_path.glob("*.part"))


@pytest.mark.parametrize("first_call", [X, X[:1]], ids=["among others", "alone"])
def test_a_run_with_too_few_outputs_is_not_kept(first_call, tmp_path):
    simulator = Counting(lambda X: X[:, :1] if len(simulator.sizes) == 1 else X)
    if len(first_call) > 1:
        with pytest.raises(SimulatorError, match=r"1 output\(s\), where others have 2"):
            run_simulator(simulator, first_call, cache=tmp_path)
        assert len(list(tmp_path.glob("*.npy"))) == len(X) - 1
    else:
        run_simulator(simulator, first_call, cache=tmp_path)
    assert_array_equal(run_simulator(simulator, X, cache=tmp_path), X)
    assert sum(simulator.sizes) == len(X) + 1


def test_names_come_back_from_the_cache(tmp_path):
    simulator = Counting(lambda X: {"b": X[:, 1], "a": X[:, 0]})
    first, second = (run_simulator(simulator, X, cache=tmp_path) for _ in range(2))
    pd.testing.assert_frame_equal(first, second)
    assert sum(simulator.sizes) == len(X)


def product(X):
    X = np.asarray(X)
    return np.c_[X[:, 0] * X[:, 1], X[:, 0] + X[:, 1]]


# What each released format's folder holds runs of `product` for. The folders are never rewritten.
ROWS = [[1, 2], [3, 4], [3, 4], [0.5, 0]]
FRAME = pd.DataFrame([[5, 6], [7, 8], [9, 1]], columns=["a", "b"])


@pytest.mark.parametrize(("folder", "n_repeated"), [("cache1", 1), ("cache2", 0)])
def test_a_released_cache_serves_its_runs(folder, n_repeated, tmp_path):
    cache = shutil.copytree(SAVED / folder, tmp_path / "runs")
    simulator = Counting(product)
    if folder == "cache2":
        # Its fingerprint is that of the function without this counter.
        vouch_for(simulator, ROWS, cache)
    for rows in (ROWS, FRAME, ROWS):
        assert_array_equal(run_simulator(simulator, rows, cache=cache), product(rows))
    assert len(simulator.sizes) == n_repeated


class TestFormat1:
    @pytest.fixture
    def cache(self, tmp_path):
        return shutil.copytree(SAVED / "cache1", tmp_path / "runs")

    def test_it_is_not_served_to_another_simulator(self, cache):
        y = run_simulator(lambda X: 2 * product(X), ROWS, cache=cache)
        assert_array_equal(y, 2 * product(ROWS))
        assert_array_equal(run_simulator(product, ROWS, cache=cache), product(ROWS))

    def test_nor_to_an_edit_of_the_one_that_it_has_served(self, cache):
        run_simulator(product, ROWS, cache=cache)
        with pytest.warns(UserWarning, match="has changed"):
            y = run_simulator(lambda X: product(X).clip(min=3), ROWS, cache=cache)
        assert_array_equal(y, product(ROWS).clip(min=3))

    def test_a_random_simulator_is_given_the_benefit_of_the_doubt(self, cache):
        rng = np.random.default_rng(0)
        with pytest.warns(UserWarning, match="no record of their simulator"):
            y = run_simulator(lambda X: product(X) + rng.random(), ROWS, cache=cache)
        assert (y == product(ROWS)).all(axis=1).sum() == len(ROWS) - 1

    def test_zeroed_values_are_made_again(self, cache):
        for path in cache.glob("*.npy"):
            if np.load(path)[0] == 2:
                path.write_bytes(path.read_bytes()[:-16] + bytes(16))
        simulator = Counting(product)
        assert_array_equal(run_simulator(simulator, ROWS, cache=cache), product(ROWS))
        assert simulator.sizes == [1, 1]


CAMPAIGN = """
import sys, time, numpy as np, sklearn_kbe

def simulator(X):
    print(int(X[0, 0]), flush=True)
    if sys.argv[1] in {str(int(X[0, 0])), "all", "every"}:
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
