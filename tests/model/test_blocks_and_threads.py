"""Results do not depend on how the work is cut up, and its memory is bounded."""

import tracemalloc
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cases import KERNELS, LAYOUTS, Counting, fixed, known, points, wave
from numpy.testing import assert_allclose
from scipy.stats import gmean
from sklearn.gaussian_process.kernels import RBF
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_kbe import KnownBoundaryGPRegressor
from sklearn_kbe._base import blas, blocks
from sklearn_kbe._fit.default import modes
from sklearn_kbe._fit.likelihood import Likelihood
from sklearn_kbe._model import bundle, posterior
from sklearn_kbe._update import cholesky, given_runs, product
from sklearn_kbe.design import MaximinLatinHypercube, _maximin
from sklearn_kbe.diagnostics import validate

X, QUERIES = points(80), points(3000, seed=1)


def fitted(layout="crossing", **options):
    return fixed(KERNELS["matern 5/2"], LAYOUTS[layout], mean="linear", **options).fit(X, wave(X))


@pytest.mark.parametrize("layout", ["none", "perpendicular", "crossing"])
@pytest.mark.parametrize(("n_jobs", "entries"), [(2, 2**10), (-1, 2**12), (None, 2**7)])
def test_threads_and_block_sizes_change_nothing(layout, n_jobs, entries, monkeypatch):
    expected = fitted(layout).predict(QUERIES, return_std=True)
    for module in (blocks, given_runs, product):
        monkeypatch.setattr(module, "BLOCK_ENTRIES", entries)
    monkeypatch.setattr("sklearn_kbe._model.model.BATCH_ENTRIES", 256 * entries)
    monkeypatch.setattr(bundle, "_TASK_ENTRIES", 4 * entries)
    found = fitted(layout, n_jobs=n_jobs).predict(QUERIES, return_std=True)
    assert_allclose(found, expected, rtol=1e-9, atol=1e-11)


def test_threads_share_a_model_and_leave_blas_as_it_was(monkeypatch):
    monkeypatch.setattr(bundle, "_MOST_TASK_ROWS", 100)
    before, model, parts = threadpool_info(), fitted(n_jobs=2), np.array_split(QUERIES, 8)
    with ThreadPoolExecutor(4) as pool:
        found = np.hstack(list(pool.map(lambda Q: model.predict(Q, return_std=True), parts)))
    assert_allclose(found, fitted().predict(QUERIES, return_std=True), rtol=1e-9, atol=1e-11)
    assert threadpool_info() == before


def test_a_few_queries_wake_none_of_scipys_threads(monkeypatch):
    model, solve, threads = fitted(), cholesky.solve_lower, set()

    def watched(*arguments):
        threads.update(each["num_threads"] for each in blas._blas().info())
        return solve(*arguments)

    monkeypatch.setattr(cholesky, "solve_lower", watched)
    with threadpool_limits(2):
        model.predict(QUERIES[:100], return_std=True)
    assert threads == {1}


def test_a_grid_asks_for_each_projection_once():
    sizes = []

    def counted(X):
        sizes.append(len(X))
        return wave(X)

    model = fixed(RBF(0.3), [{0: 0.0}], counted).fit(X[:20, :2], wave(X[:20, :2]))
    sizes.clear()
    model.predict(np.mgrid[0.1:1:40j, 0:1:30j].reshape(2, -1).T)
    # One more row shows that the function has not changed.
    assert sizes == [31]


def peak(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("d", [4, 40])
def test_the_gradient_holds_no_array_for_each_hyperparameter(d):
    runs = points(400, d)
    model = fixed(RBF(np.ones(d)), LAYOUTS["perpendicular"], alpha=1e-6).fit(runs, wave(runs))
    used = peak(lambda: model.log_marginal_likelihood(np.zeros(d), eval_gradient=True))
    assert used < 6 * 400**2 * 8


def test_validation_holds_the_covariances_of_a_few_outputs_at_a_time(monkeypatch):
    def course(X):
        return np.outer(wave(X), np.arange(1, 101)) + np.outer(X[:, 1], np.arange(100) % 3)

    model = fixed(KERNELS["matern 5/2"]).fit(X, course(X))
    Q = QUERIES[:200]
    together = validate(model, Q, course(Q))
    monkeypatch.setattr(posterior, "_HELD_ENTRIES", 3 * 200**2)
    model.set_params(max_covariance_size=1)
    apart = []
    assert peak(lambda: apart.extend(validate(model, Q, course(Q)))) < 30 * 200**2 * 8
    assert_allclose([each.mahalanobis for each in apart], [each.mahalanobis for each in together])


def test_a_maximin_design_holds_no_square_array(monkeypatch):
    monkeypatch.setattr(_maximin, "_MOST_STEPS", 100)
    design = MaximinLatinHypercube([(0, 1)] * 3, random_state=0)
    assert peak(lambda: design.sample(3000)) < 3000**2


def test_a_gradient_calls_a_boundary_twice_however_many_inputs_there_are():
    function = Counting()
    runs = points(20, 30)
    model = fixed(RBF(2.0), [{0: 0.0}], function).fit(runs, wave(runs))
    function.sizes.clear()
    model.predict_gradient(points(5, 30, seed=1))
    assert len(function.sizes) == 2


def test_the_default_is_the_same_on_workers():
    serial, shared = (
        KnownBoundaryGPRegressor(boundaries=known([{0: 0.0}]), n_jobs=n).fit(X[:20], wave(X[:20]))
        for n in (1, 2)
    )
    assert_allclose(shared.predict(QUERIES[:50], True), serial.predict(QUERIES[:50], True), 1e-9)


def test_a_search_that_starts_on_few_of_many_runs_ends_as_well(monkeypatch):
    sizes = Counter()
    likelihood = Likelihood.__call__

    def counted(self, *arguments):
        sizes[len(self.sets[0])] += 1
        return likelihood(self, *arguments)

    def error_on(runs):
        model = KnownBoundaryGPRegressor(noise="exact").fit(runs, np.abs(wave(runs)) ** 1.5)
        return np.std(model.predict(QUERIES[:, :3]) - np.abs(wave(QUERIES[:, :3])) ** 1.5)

    def error():
        sizes.clear()
        # On one design, round-off alone moves either search's error by a factor of two.
        return gmean([error_on(points(240, 3, seed=seed)) for seed in range(2, 8)])

    monkeypatch.setattr(Likelihood, "__call__", counted)
    whole = error()
    steps = sizes[240]
    monkeypatch.setattr(modes, "_MANY_RUNS", 100)
    assert error() < 1.2 * whole
    assert sizes[60] > 0
    assert sizes[240] < 0.7 * steps


def test_a_search_that_has_settled_stops_and_loses_little(monkeypatch):
    evaluate = Likelihood.__call__
    values = []

    def recorded(self, theta, gradient=False):
        values.append(evaluate(self, theta, gradient))
        return values[-1]

    def error():
        values.clear()
        model = KnownBoundaryGPRegressor(noise="exact").fit(X[:20, :2], wave(X[:20, :2]))
        return np.std(model.predict(QUERIES[:, :2]) - wave(QUERIES[:, :2]))

    monkeypatch.setattr(Likelihood, "__call__", recorded)
    early = error()
    steps = len(values)
    monkeypatch.setattr(modes, "_LEAST_GAIN", -np.inf)
    assert early < 1.1 * error()
    assert steps < len(values)
