"""Blends: a user's kernel in a BlendedKernel, and the members of the default."""

import numpy as np
import oracle
import pytest
from cases import HYPERPLANES, LAYOUTS, LENGTHS, beside, fixed, known, points, wave
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import DotProduct, Matern, RationalQuadratic

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, ObliqueBoundary
from sklearn_kbe._fit.default import members, modes, priors
from sklearn_kbe.kernels import BlendedKernel, BoundaryKernel

X = points(9)
QUERIES = points(4, seed=1)
INTERIOR = 1.5 * Matern(LENGTHS, nu=1.5) + 0.2 * DotProduct()
REACH = np.array([0.2, 0.5, 0.1, 0.8])
KERNEL = BlendedKernel(INTERIOR, REACH)
each_layout = pytest.mark.parametrize("places", LAYOUTS.values(), ids=LAYOUTS)


@pytest.mark.parametrize("places", HYPERPLANES.values(), ids=HYPERPLANES)
def test_it_is_a_dense_process_faded_into_the_boundaries(places):
    def faded(X):
        return oracle.blend(wave, places, REACH, X)[0]

    def dense(A, B):
        left, right = (oracle.blend(wave, places, REACH, each)[1] for each in (A, B))
        return left[:, None] * INTERIOR(A, B) * right

    model = fixed(KERNEL, places, alpha=0).fit(X, wave(X))
    mean, covariance = model.predict(QUERIES, return_cov=True)
    expected = oracle.condition(dense, X, wave(X) - faded(X), QUERIES)
    assert_allclose(mean, faded(QUERIES) + expected[0], atol=1e-9)
    assert_allclose(covariance, expected[1], atol=1e-9)
    density = multivariate_normal(faded(X), dense(X, X)).logpdf(wave(X))
    assert model.log_marginal_likelihood() == pytest.approx(density)


@each_layout
def test_the_weights_and_what_they_leave_sum_to_one(places):
    model = fixed(BlendedKernel(Matern(), REACH), places, 1.0)
    mean, std = model.predict(points(30), return_std=True)
    assert_allclose(mean + std, 1)


@each_layout
@pytest.mark.parametrize("kernel", [KERNEL, None], ids=["given", "default"])
def test_it_is_exact_just_beside_every_boundary(kernel, places):
    model = fixed(kernel, places, check_conflicts=False).fit(points(12), wave(points(12)))
    for at in places:
        mean, std = model.predict(beside(at, QUERIES), return_std=True)
        assert_allclose(mean, wave(beside(at, QUERIES)), atol=1e-6)
        assert 0 < std.max() < 1e-6
    assert model.predict(QUERIES, return_std=True)[1].min() > 1e-5


def test_it_is_exact_just_beside_an_oblique_boundary():
    boundaries = [ObliqueBoundary([1, -2, 0, 0], 0.1, wave)]
    rows = QUERIES.copy()
    rows[:, 0] = 0.1 + 2 * rows[:, 1] + 1e-9
    for kernel in (KERNEL, None):
        model = fixed(kernel, boundaries=boundaries).fit(X, wave(X))
        assert_allclose(model.predict(rows), wave(rows), atol=1e-6)


def test_with_no_reach_it_is_the_ordinary_process():
    stock = GaussianProcessRegressor(INTERIOR, optimizer=None).fit(X, wave(X))
    ours = fixed(BlendedKernel(INTERIOR, 1e-5), LAYOUTS["crossing"]).fit(X, wave(X))
    assert_allclose(ours.predict(QUERIES, True), stock.predict(QUERIES, True), atol=1e-9)


@each_layout
def test_its_gradients_match_differences(places):
    model = fixed(KERNEL, places, mean="constant", check_conflicts=False).fit(X, wave(X))
    expected = oracle.central_differences(model.log_marginal_likelihood, KERNEL.theta, 1e-5)
    assert_allclose(model.log_marginal_likelihood(KERNEL.theta, True)[1], expected, 1e-5, 1e-6)
    slopes = oracle.central_differences(lambda x: model.predict([x])[0], QUERIES[0])
    assert_allclose(model.predict_gradient(QUERIES[:1])[0], slopes, atol=1e-6)
    left = BoundaryKernel(KERNEL, known(places))
    slopes = oracle.central_differences(lambda t: left.clone_with_theta(t)(X), KERNEL.theta)
    assert_allclose(left(X, eval_gradient=True)[1], np.moveaxis(slopes, 0, 2), atol=1e-7)


def test_the_reach_follows_the_width_of_a_boundary_layer():
    runs = points(40, 2)
    reaches = []
    for width in (0.02, 0.4):

        def layered(X, width=width):
            return np.sin(3 * X[:, 1]) + np.exp(-X[:, 0] / width) * np.cos(25 * X[:, 1])

        kernel = BlendedKernel(RationalQuadratic(alpha_bounds="fixed"))
        model = KnownBoundaryGPRegressor(kernel, boundaries=known([{0: 0.0}], layered), alpha=1e-6)
        model.set_params(check_conflicts=False)
        reaches.append(model.fit(runs, layered(runs)).kernel_.reach[0])
    assert_allclose(reaches, [0.02, 0.4], rtol=0.1)


def test_the_refusal_of_a_kernel_points_to_a_blend():
    model = fixed(RationalQuadratic(), LAYOUTS["one"])
    with pytest.raises(ValueError, match="BlendedKernel"):
        clone(model).fit(X, wave(X))


@pytest.mark.parametrize("noise", [None, 0.01])
@pytest.mark.parametrize("layout", ["none", "perpendicular", "five mixed", "crossing", "oblique"])
@pytest.mark.parametrize("approximated", [False, True])
def test_every_member_of_the_default_has_the_right_gradient(
    layout, noise, approximated, monkeypatch
):
    objectives = []
    learned = set()

    def record(objective, starts, optimiser):
        objectives.append(objective)
        return np.zeros(len(objective.centre))

    def positive(X):
        return np.exp(wave(X))

    def entries(*arguments, original=priors._entries):
        names, start = original(*arguments)
        learned.update(names)
        return names, start

    monkeypatch.setattr(modes, "_mode", record)
    monkeypatch.setattr(priors, "_entries", entries)
    boundaries = known(LAYOUTS.get(layout, []), positive)
    boundaries += [ObliqueBoundary([1, 1, 0, 0], 0.1, positive)] * (layout == "oblique")
    model = KnownBoundaryGPRegressor(boundaries=boundaries, check_conflicts=False)
    if approximated:
        # The first lies below the simulator, so that the difference has a power too.
        model.approximations = [lambda X: positive(X) * (0.8 - X[:, 1] / 4), lambda X: wave(2 * X)]
    model.fit(points(14), positive(points(14)), noise)
    assert len(objectives) >= 5
    if layout == "five mixed" and approximated:
        assert sum(each.likelihood.sets[0].baseline is not None for each in objectives) == 2
    if layout == "five mixed":
        # This layout has every part, so a new row of the table is tested here too.
        unused = {"log_std", "nugget", "" if approximated else "approximation_length"}
        unused.add("slope_noise")  # test_gradients.py checks that one
        assert learned >= {part.name for part in members.PARTS} - unused - {"likeness", "size"}
    check_gradients(objectives)


def test_the_gradients_of_the_parts_for_levels(monkeypatch):
    objectives = []
    monkeypatch.setattr(
        modes, "_mode", lambda each, starts, _: objectives.append(each) or starts[0]
    )
    X = np.column_stack([points(18).astype(object), np.resize(["a", "b", "c"], 18)])
    boundary = Boundary({0: 0.0}, lambda X: 2 + X[:, 1] + (X[:, 4] == "a"))
    model = KnownBoundaryGPRegressor(boundaries=[boundary], check_conflicts=False)
    model.fit(X, 5 + wave(points(18)) + (X[:, 4] == "a"))
    assert any(
        {"likeness", "size"} <= set(getattr(each.likelihood.prior, "free", ()))
        for each in objectives
    )
    check_gradients(objectives)


def check_gradients(objectives):
    rng = np.random.default_rng(0)
    for objective in objectives:
        z = rng.normal(-0.2, 0.3, len(objective.centre))
        # The search sees rounded data, so the steps cannot be very small.
        fine, coarse = (
            oracle.central_differences(lambda z, f=objective: f(z, False), z, step)
            for step in (2e-3, 4e-3)
        )
        assert_allclose(objective(z)[1], (4 * fine - coarse) / 3, rtol=1e-3, atol=2e-3)
