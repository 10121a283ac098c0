"""Work on a real cluster of processes, on loopback."""

import os

import joblib
import numpy as np
import pytest
from cases import points, wave
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, run_simulator
from sklearn_kbe.kernels import MaternCorrelation

X = points(12, 2)


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as c:
        yield c


def on_cluster(client):
    client.wait_for_workers(2)
    return joblib.parallel_config(backend="dask")


def dying_once(marker, function):
    """Wrap a function so that its first call in a worker ends that process."""
    parent = os.getpid()

    def wrapped(*arguments, **options):
        if os.getpid() != parent and not marker.exists():
            marker.touch()
            os._exit(1)
        return function(*arguments, **options)

    return wrapped


def estimator(**options):
    boundary = Boundary({0: 0.0}, lambda X: np.sin(X[:, 1]) + 0.5)
    kernel = MaternCorrelation(0.5, (1e-2, 1e2))
    return KnownBoundaryGPRegressor(kernel, boundaries=[boundary], random_state=0, **options)


def test_runs_happen_in_the_workers_and_survive_a_death(client, tmp_path):
    simulator = dying_once(tmp_path / "died", lambda X: np.c_[X[:, 0], [os.getpid()]])
    with on_cluster(client):
        y = run_simulator(simulator, X, n_jobs=-1, cache=tmp_path / "runs")
    assert (tmp_path / "died").exists()
    assert_array_equal(y[:, 0], X[:, 0])
    assert os.getpid() not in y[:, 1]
    assert len(list(tmp_path.glob("runs/*.npy"))) == len(X)


def test_restarts_give_the_serial_optimum_and_survive_a_death(client, tmp_path):
    def optimizer(loss, theta, bounds):
        from scipy.optimize import minimize

        result = minimize(loss, theta, jac=True, bounds=bounds)
        return result.x, result.fun

    options = {"n_restarts_optimizer": 3, "optimizer": dying_once(tmp_path / "died", optimizer)}
    serial = estimator(**options).fit(X, wave(X))
    with on_cluster(client):
        spread = estimator(n_jobs=-1, **options).fit(X, wave(X))
    assert (tmp_path / "died").exists()
    assert_allclose(spread.kernel_.theta, serial.kernel_.theta)


def test_a_search_gives_the_serial_scores(client):
    grid = {"kernel__correlation_length": [0.3, 1.0]}
    serial = GridSearchCV(estimator(optimizer=None), grid, cv=3).fit(X, wave(X))
    with on_cluster(client):
        spread = GridSearchCV(estimator(optimizer=None), grid, cv=3, n_jobs=-1).fit(X, wave(X))
    assert_allclose(spread.cv_results_["mean_test_score"], serial.cv_results_["mean_test_score"])
