"""Inputs that trip up Gaussian-process libraries. Any warning not asked for is an error."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from cases import beside, fixed, known, points, wave
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from sklearn.model_selection import cross_val_predict

from sklearn_kbe import Boundary, KnownBoundaryEnsemble, KnownBoundaryGPRegressor
from sklearn_kbe.kernels import GaussianCorrelation, MaternCorrelation

X, QUERIES, KERNEL = points(12, 2), points(5, 2, seed=1), MaternCorrelation(0.8)
EDGE = [{0: 0.0}]
MAKERS = {
    "default": KnownBoundaryGPRegressor,
    "given": lambda **options: fixed(KERNEL, **options),
    "ensemble": lambda **options: KnownBoundaryEnsemble(
        KnownBoundaryGPRegressor(**options), n_estimators=3, random_state=0
    ),
}
each_model = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)


def grid(n):
    return np.linspace(0, 1, n)[:, None]


def sine(X):
    return np.sin(6 * X[:, 0])


def test_a_singular_matrix_gets_the_least_jitter_and_says_so():
    model = fixed(1e8 * RBF(1))
    with pytest.warns(UserWarning, match="jitter_"):
        model.fit(grid(15), sine(grid(15)))
    assert 0 < model.jitter_ < 1e-13
    assert_allclose(model.predict(grid(50)), sine(grid(50)), atol=0.01)
    with pytest.raises(np.linalg.LinAlgError, match="alpha=0 forbids"):
        model.set_params(alpha=0).fit(grid(15), sine(grid(15)))


@each_model
def test_repeats_are_named_if_they_disagree(make):
    runs = [[0], [0.5], [0.5], [1]]
    expected = pytest.warns(UserWarning, match="Rows 1, 2 .*WhiteKernel")
    if make is not MAKERS["given"]:
        expected = pytest.raises(ValueError, match=r"Rows 1, 2 .*noise='auto'")
    with expected:
        make(noise="exact").fit(runs, [0, 1, 3, 0])
    assert make().fit(runs, [0, 1, 1, 0]).predict([[0.5]]) == pytest.approx(1)
    fixed(KERNEL + WhiteKernel(1)).fit(runs, [0, 1, 3, 0])


def test_a_tiny_deviation_is_kept_and_round_off_is_clipped():
    model = fixed(RBF(0.1), alpha=1e-12).fit(grid(5), sine(grid(5)))
    assert_allclose(model.predict(grid(5), return_std=True)[1], 1e-6, rtol=1e-2)
    model = fixed(RBF(0.3), alpha=0).fit(grid(9), sine(grid(9)))
    assert (model.predict(grid(9), return_std=True)[1] >= 0).all()


@pytest.mark.parametrize(("n", "f"), [(8, sine), (10, lambda X: X[:, 0] ** 2), (200, sine)])
def test_the_default_fits_a_grid_in_any_units(n, f):
    one, other = (
        KnownBoundaryGPRegressor().fit(unit * grid(n), f(grid(n))).predict(unit * grid(99))
        for unit in (1, 1000)
    )
    assert np.abs(one - f(grid(99))).max() < 0.01
    assert_allclose(other, one, atol=1e-7)


DEGENERATE = {
    "one run": (X[:1], [2.0]),
    "constant y": (X, np.full(12, 3.0)),
    "zero y": (X, np.zeros(12)),
    "a constant column": (np.c_[X, np.full(12, 7.0)], wave(X)),
    "more inputs than runs": (points(3, 9), [1.0, 2.0, 0.5]),
    "huge y": (X, 1e120 * wave(X)),
    "tiny y": (X, 1e-120 * wave(X)),
}


@each_model
@pytest.mark.filterwarnings("ignore:.*is 7 in every run")
@pytest.mark.parametrize("places", [[], [{0: -0.5}]])
@pytest.mark.parametrize(("runs", "y"), DEGENERATE.values(), ids=DEGENERATE)
def test_degenerate_runs_give_finite_results(runs, y, places, make):
    model = make(boundaries=known(places, y[0]), check_conflicts=False).fit(runs, y)
    assert np.isfinite(model.predict(runs + 0.1, return_std=True)).all()
    assert_allclose(model.predict(runs), y, atol=1e-3 * np.abs(y).max())


@each_model
@pytest.mark.parametrize("bad", [np.nan, np.inf, None])
def test_failed_runs_are_named(make, bad):
    with pytest.raises(ValueError, match="rows 1"):
        make().fit(grid(3), [0, bad, 1])


@pytest.mark.parametrize("routing", [False, True])
def test_noise_follows_its_rows_through_cross_validation(routing):
    runs, noise = grid(10), np.linspace(0.01, 0.5, 10)
    with pytest.raises(ValueError, match="noise_variance"):
        cross_val_predict(fixed(KERNEL, alpha=noise), runs, sine(runs), cv=5)
    with sklearn.config_context(enable_metadata_routing=routing):
        found = cross_val_predict(fixed(KERNEL), runs, sine(runs), params={"noise_variance": noise})
    last = fixed(KERNEL, alpha=noise[:8]).fit(runs[:8], sine(runs[:8]))
    assert_allclose(found[8:], last.predict(runs[8:]))


@each_model
def test_swapped_columns_are_refused(make):
    frame = pd.DataFrame(X, columns=["a", "b"])
    with pytest.raises(ValueError, match="same order"):
        make().fit(frame, wave(X)).predict(frame[["b", "a"]])


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


@pytest.mark.parametrize("name", ["default", "given"])
@pytest.mark.parametrize(
    "convert",
    [
        np.float32,
        np.uint8,
        np.ndarray.tolist,
        np.asfortranarray,
        read_only,
        lambda X: pd.DataFrame(X, columns=["a", "b"]).astype({"a": "Int64"}),
        lambda X: pl.DataFrame(X, schema=["a", "b"]),
    ],
)
def test_any_container_gives_the_result_for_float64(convert, name):
    def f(X):
        assert X.dtype == np.float64
        return wave(X / 6)

    runs, queries = np.c_[np.arange(1.0, 7), [3, 0, 5, 1, 4, 2]], np.array([[2.0, 2], [5, 1]])
    model = MAKERS[name](boundaries=known(EDGE, f))
    expected = clone(model).fit(runs, f(runs)).predict(queries, return_std=True)
    found = model.fit(convert(runs), f(runs)).predict(convert(queries), return_std=True)
    assert_allclose(found, expected, rtol=1e-9)


def test_a_generator_serves_as_a_seed():
    def draws():
        single = KnownBoundaryGPRegressor(n_restarts_optimizer=1, random_state=rng(0))
        ensemble = KnownBoundaryEnsemble(single, n_estimators=2, random_state=rng(1))
        return ensemble.fit(X[:5], wave(X[:5])).sample_y(QUERIES, 3, random_state=rng(2))

    rng = np.random.default_rng
    assert_array_equal(draws(), draws())


@pytest.mark.parametrize("n", [1, 2, 12])
@pytest.mark.parametrize("function", [lambda x: np.sin(x[1]), lambda x: float(x[1])])
def test_a_function_of_one_point_is_told_about_batches(function, n):
    with pytest.raises(ValueError, match=r"batch of rows.*X\[:, 1\]"):
        fixed(KERNEL, EDGE, function).fit(X[:n], wave(X[:n]))


@pytest.mark.parametrize(
    "function",
    [
        lambda X: 1 / 0,
        lambda X: np.where(X[:, 1] > 0.5, np.nan, 0),
        lambda X: np.full(len(X), np.inf),
        lambda X: X,
        lambda X: X[1:, 1],
        lambda X: None,
    ],
)
def test_a_failing_function_is_named_with_a_point(function):
    model = fixed(KERNEL, EDGE).fit(X, wave(X))
    before = model.predict(QUERIES)
    with pytest.raises(ValueError, match=r"Boundary\(\{0: 0.0\}.*\[0.0, 0.\d+\]"):
        model.set_params(boundaries=known(EDGE, function)).fit(X, wave(X))
    assert_array_equal(model.predict(QUERIES), before)


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ({"c": 0}, "inputs are 'a', 'b'"),
        ({2: 0}, "inputs are 'a', 'b'"),
        ({-1: 0}, "inputs are 'a', 'b'"),
        ({"a": np.nan}, "finite values.*input 'a'"),
        ({}, "no inputs"),
    ],
)
def test_a_bad_place_is_refused(at, message):
    with pytest.raises(ValueError, match=message):
        fixed(KERNEL, [at]).fit(pd.DataFrame(X, columns=["a", "b"]), wave(X))


@each_model
@pytest.mark.parametrize("gap", [0, 1e-9])
def test_twin_boundaries_are_one_unless_they_disagree(make, gap):
    one, two = (make(boundaries=known(p)).fit(X, wave(X)) for p in (EDGE, [*EDGE, {0: gap}]))
    assert_allclose(two.predict(QUERIES, True), one.predict(QUERIES, True), atol=1e-6)
    with pytest.raises(ValueError, match="same boundary"):
        make(boundaries=[*known(EDGE), Boundary({0: gap}, 9.0)]).fit(X, wave(X))


@each_model
@pytest.mark.parametrize("gap", [0, 1e-12])
def test_runs_on_a_boundary_change_nothing(make, gap):
    more, model = np.vstack([X, [[gap, 0.3], [gap, 1.4]]]), make(boundaries=known(EDGE))
    expected = clone(model).fit(X, wave(X)).predict(QUERIES, return_std=True)
    assert_allclose(model.fit(more, wave(more)).predict(QUERIES, return_std=True), expected)


@pytest.mark.parametrize("kernel", [None, KERNEL])
@pytest.mark.parametrize("gap", [0, 1e-12])
def test_with_all_runs_on_the_boundary_it_stands_alone(kernel, gap):
    model, on = KnownBoundaryGPRegressor(kernel, boundaries=known(EDGE)), X * [0, 1] + [gap, 0]
    expected = model.predict(QUERIES, return_std=True)
    assert_allclose(model.fit(on, wave(on)).predict(QUERIES, return_std=True), expected)


@pytest.mark.filterwarnings("ignore:.*(jitter|too close)")
@pytest.mark.parametrize("length", [1e-3, 1e3])
@pytest.mark.parametrize("kind", [GaussianCorrelation, MaternCorrelation])
def test_extreme_lengths_stay_finite_and_exact(kind, length):
    model = fixed(kind(length), [{0: 0.0}, {0: 1.0}, {1: 0.0}]).fit(X, wave(X))
    assert np.isfinite(model.predict(QUERIES, return_std=True)).all()
    assert (model.predict(QUERIES, return_cov=True)[1].diagonal() >= 0).all()
    assert_array_equal(model.predict(QUERIES * [1, 0]), wave(QUERIES * [1, 0]))
    near = beside({1: 0.0}, QUERIES, 1e-12)
    assert_allclose(model.predict(near), wave(near), atol=1e-6)
