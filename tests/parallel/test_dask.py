"""Work on a real cluster of processes, on loopback."""

import os
import pickle
import threading
import time
from contextlib import contextmanager, suppress

import dask
import joblib
import numpy as np
import pytest
from cases import points, wave
from distributed import Client, LocalCluster
from distributed.utils import get_mp_context
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, SimulatorError, run_simulator
from sklearn_kbe.kernels import MaternCorrelation

X = points(12, 2)
LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}


@pytest.fixture(autouse=True)
def _workers_start_with_their_imports_done():
    """Each of some twenty workers would otherwise spend seconds on them."""
    method = "spawn" if os.name == "nt" else "forkserver"
    with dask.config.set({"distributed.worker.multiprocessing-method": method}):
        get_mp_context().set_forkserver_preload(["distributed", "sklearn_kbe"])
        yield


@contextmanager
def on_cluster(n_workers=2, allowed_failures=1):
    """Use a new cluster. It must outlast a test's deaths, as Dask may not replace a worker."""
    with dask.config.set({"distributed.scheduler.allowed-failures": allowed_failures}):
        cluster = LocalCluster(n_workers=n_workers, threads_per_worker=1, **LOCAL)
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        client.wait_for_workers(n_workers, timeout=120)
        yield client


def dying_once(marker, function):
    """Wrap a function so that its first call in a worker ends that process."""
    parent = os.getpid()

    def wrapped(*arguments, **options):
        if os.getpid() != parent:
            with suppress(FileExistsError):
                marker.touch(exist_ok=False)
                os._exit(1)
        return function(*arguments, **options)

    return wrapped


def estimator(**options):
    boundary = Boundary({0: 0.0}, lambda X: np.sin(X[:, 1]) + 0.5)
    kernel = MaternCorrelation(0.5, (1e-2, 1e2))
    return KnownBoundaryGPRegressor(kernel, boundaries=[boundary], random_state=0, **options)


def test_runs_happen_in_the_workers_and_survive_a_death(tmp_path):
    simulator = dying_once(tmp_path / "died", lambda X: np.c_[X[:, 0], [os.getpid()]])
    with on_cluster():
        y = run_simulator(simulator, X, n_jobs=-1, cache=tmp_path / "runs")
    assert (tmp_path / "died").exists()
    assert_array_equal(y[:, 0], X[:, 0])
    assert os.getpid() not in y[:, 1]
    assert len(list(tmp_path.glob("runs/*.npy"))) == len(X)


def test_a_large_batch_is_run_again_when_its_worker_dies(tmp_path):
    rows, table = points(200, 4), np.arange(10_000.0)
    simulator = dying_once(tmp_path / "died", lambda X: X[:, 0] + table[1])
    with on_cluster():
        assert_array_equal(run_simulator(simulator, rows, batch_size=50), rows[:, 0] + 1)
    assert (tmp_path / "died").exists()


def test_a_run_that_always_kills_its_worker_is_one_failed_row():
    fatal = X[1, 0]
    with on_cluster(4, 0), pytest.raises(SimulatorError, match="worker died") as caught:
        run_simulator(lambda X: os._exit(1) if X[0, 0] == fatal else X[:, 1], X[:5])
    assert_array_equal(caught.value.y, np.where(X[:5, 0] == fatal, np.nan, X[:5, 1]))


def test_a_simulator_that_cannot_be_sent_is_refused_at_once():
    lock = threading.Lock()
    with on_cluster(1), pytest.raises(pickle.PicklingError, match="cannot be sent"):
        run_simulator(lambda X: lock and X, X)


def test_a_late_run_is_ended_without_its_worker():
    with on_cluster() as client:
        workers = client.run(os.getpid)
        with pytest.raises(SimulatorError, match="timeout") as caught:
            run_simulator(lambda X: time.sleep(X[0, 0]) or X, [[0], [600]], timeout=2)
        assert client.run(os.getpid) == workers
    assert_array_equal(caught.value.y, [0, np.nan])


def test_one_worker_with_one_thread_is_used_and_its_loss_is_told(monkeypatch):
    monkeypatch.setattr("sklearn_kbe._parallel.cluster._DESERTED", 0)
    with on_cluster(1) as client:
        assert os.getpid() not in run_simulator(lambda X: [os.getpid()], X[:2], n_jobs=-1)
        threading.Timer(2, client.cluster.scale, [0]).start()
        with pytest.raises(UserWarning, match="no workers left"):
            run_simulator(lambda X: time.sleep(0.5) or X, points(200, 2))


def test_restarts_give_the_serial_optimum_and_survive_a_death(tmp_path):
    def optimizer(loss, theta, bounds):
        from scipy.optimize import minimize

        result = minimize(loss, theta, jac=True, bounds=bounds)
        return result.x, result.fun

    options = {"n_restarts_optimizer": 3, "optimizer": dying_once(tmp_path / "died", optimizer)}
    serial = estimator(**options).fit(X, wave(X))
    with on_cluster():
        spread = estimator(n_jobs=-1, **options).fit(X, wave(X))
    assert (tmp_path / "died").exists()
    assert_allclose(spread.kernel_.theta, serial.kernel_.theta)


def test_a_search_gives_the_serial_scores():
    grid = {"kernel__correlation_length": [0.3, 1.0]}
    serial = GridSearchCV(estimator(optimizer=None), grid, cv=3).fit(X, wave(X))
    with on_cluster():
        spread = GridSearchCV(estimator(optimizer=None), grid, cv=3, n_jobs=-1).fit(X, wave(X))
    assert_allclose(spread.cv_results_["mean_test_score"], serial.cv_results_["mean_test_score"])


@pytest.mark.long
def test_a_fit_whose_workers_keep_dying_raises_and_one_job_stays_local():
    parent = os.getpid()

    def only_here(objective, start, bounds):
        if os.getpid() != parent:
            os._exit(1)
        return start, objective(start, eval_gradient=False)

    model = estimator(optimizer=only_here, n_restarts_optimizer=1)
    with on_cluster(n_workers=3, allowed_failures=0) as client:
        with pytest.raises(RuntimeError, match="workers kept dying"):
            model.set_params(n_jobs=-1).fit(X, wave(X))
        client.ncores = client.nthreads = None
        model.set_params(n_jobs=1).fit(X, wave(X))
        assert model.set_params(n_jobs=-1).predict(points(300, 2)).shape == (300,)
