"""Each run of a random simulator has noise of its own, and the same on another day."""

import os
import pickle
import sys
from copy import deepcopy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_kbe import run_simulator

X = np.zeros((6, 1))
SEEDED = """
import random
import numpy as np
np.random.seed(0)
random.seed(0)
def f(X):
    return [[np.random.normal(), random.random()]]
"""


@pytest.fixture
def seeded(tmp_path, monkeypatch):
    """A function that imports, afresh, a module which seeds the shared streams."""
    (tmp_path / "seeded_at_the_top.py").write_text(SEEDED)
    monkeypatch.syspath_prepend(tmp_path)

    def imported():
        sys.modules.pop("seeded_at_the_top", None)
        return __import__("seeded_at_the_top").f

    yield imported
    del sys.modules["seeded_at_the_top"]


def test_workers_that_import_a_seed_do_not_repeat_each_other(seeded):
    simulator = seeded()
    first, second = (run_simulator(simulator, X, n_jobs=2) for _ in range(2))
    assert len(np.unique([first, second])) == 4 * len(X)
    assert_array_equal(run_simulator(seeded(), X, n_jobs=2), first)


def test_nor_do_processes_with_a_timeout(seeded):
    assert len(np.unique(run_simulator(seeded(), X[:2], timeout=60))) == 4


def holding_a_generator():
    rng = np.random.default_rng(0)
    return lambda X: rng.normal(size=(1, 2))


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("stream", ["shared", "held"])
def test_more_replicates_are_not_the_first_ones_again(stream, n_jobs, seeded, tmp_path):
    fresh = seeded if stream == "shared" else holding_a_generator
    seeded()

    def resumed(folder):
        for n in (2, 4, 6):
            y = run_simulator(fresh(), X[:n], cache=tmp_path / folder, n_jobs=n_jobs)
        return y

    y = resumed("first")
    assert len(np.unique(y)) == y.size
    assert_array_equal(resumed("second"), y)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_exact_simulator_leaves_the_callers_stream_alone(n_jobs, tmp_path):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    for n in (2, 4):
        run_simulator(np.exp, X[:n], cache=tmp_path, n_jobs=n_jobs)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_workers_have_the_environment_as_it_is_now(monkeypatch):
    def scaled(X):
        return float(os.environ.get("SCALE", 0)) + X[:, 0]

    for scale in (1, 2):
        monkeypatch.setenv("SCALE", str(scale))
        assert_array_equal(run_simulator(scaled, X, n_jobs=2), scale)
    monkeypatch.delenv("SCALE")
    assert_array_equal(run_simulator(scaled, X, n_jobs=2), 0)


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs scipy 1.15")
def test_a_newer_distribution_reaches_workers_and_copies_whole():
    normal = stats.Normal(mu=2, sigma=0.1)
    held = [normal, stats.exp(normal), stats.Mixture([normal, 3 * normal])]
    expected = [each.icdf(0.3) for each in held]
    y = run_simulator(lambda X: [[each.icdf(0.3) for each in held]], X[:2], n_jobs=2)
    assert_allclose(y, [expected] * 2)
    assert_allclose([each.icdf(0.3) for each in deepcopy(held)], expected)
