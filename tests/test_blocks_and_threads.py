"""Results do not depend on how the work is cut up, and its memory is bounded."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cases import KERNELS, LAYOUTS, fixed, points, wave
from numpy.testing import assert_allclose
from sklearn.gaussian_process.kernels import RBF
from threadpoolctl import threadpool_info

from sklearn_kbe import _blocks, _mixture, _model
from sklearn_kbe._update import given_runs, product

X, QUERIES = points(80), points(3000, seed=1)


def fitted(layout="crossing", **options):
    return fixed(KERNELS["matern 5/2"], LAYOUTS[layout], mean="linear", **options).fit(X, wave(X))


@pytest.mark.parametrize("layout", ["none", "perpendicular", "crossing"])
@pytest.mark.parametrize(("n_jobs", "entries"), [(2, 2**10), (-1, 2**12), (None, 2**7)])
def test_threads_and_block_sizes_change_nothing(layout, n_jobs, entries, monkeypatch):
    expected = fitted(layout).predict(QUERIES, return_std=True)
    for module in (_blocks, given_runs, product, _mixture):
        monkeypatch.setattr(module, "BLOCK_ENTRIES", entries)
    monkeypatch.setattr(_model, "BATCH_ENTRIES", 256 * entries)
    found = fitted(layout, n_jobs=n_jobs).predict(QUERIES, return_std=True)
    assert_allclose(found, expected, rtol=1e-9, atol=1e-11)


def test_threads_share_a_model_and_leave_blas_as_it_was(monkeypatch):
    monkeypatch.setattr(_mixture, "BLOCK_ENTRIES", 2**8)
    before, model, parts = threadpool_info(), fitted(n_jobs=2), np.array_split(QUERIES, 8)
    with ThreadPoolExecutor(4) as pool:
        found = np.hstack(list(pool.map(lambda Q: model.predict(Q, return_std=True), parts)))
    assert_allclose(found, fitted().predict(QUERIES, return_std=True), rtol=1e-9, atol=1e-11)
    assert threadpool_info() == before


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
