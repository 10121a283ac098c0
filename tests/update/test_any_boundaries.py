"""Random sets of axis-aligned boundaries, and oblique ones."""

import numpy as np
import oracle
import pytest
from cases import fixed, known, points, wave
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import special_ortho_group
from sklearn.gaussian_process.kernels import ConstantKernel
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, ObliqueBoundary
from sklearn_kbe.kernels import BoundaryKernel, GaussianCorrelation, MaternCorrelation


@st.composite
def layouts(draw):
    d = draw(st.integers(1, 5))
    place = st.dictionaries(st.integers(0, d - 1), st.sampled_from([0.0, 0.5, 1.1]), min_size=1)
    places = draw(st.lists(place, min_size=1, max_size=5))
    return d, places, draw(st.permutations(places)), draw(st.integers(0, 999))


def guarded(at):
    def function(X):
        assert (X[:, list(at)] == list(at.values())).all(), "called off its boundary"
        return wave(X)

    return Boundary(at, function)


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(layouts())
def test_any_set_of_boundaries(layout):
    d, places, shuffled, seed = layout
    # Rows stay clear of the knots and of each other, so that the oracle keeps its digits.
    levels = np.tile([[0.15], [0.33], [0.7], [0.9]], d)
    X, queries = np.split(np.random.default_rng(seed).permuted(levels, axis=0), 2)
    lengths = 0.15 + 0.15 * points(1, d, seed)[0]

    def model(places):
        boundaries = [guarded(at) for at in places]
        return fixed(MaternCorrelation(lengths), boundaries=boundaries, alpha=0).fit(X, wave(X))

    full, dense = model(places), oracle.product_kernel(oracle.matern, lengths)
    expected = oracle.emulate(dense, wave, places, X, wave(X), queries)
    for each in (full, model(shuffled)):
        for ours, theirs in zip(each.predict(queries, return_cov=True), expected, strict=True):
            assert_allclose(ours, theirs, rtol=0, atol=1e-8)

    fewer = model(places[1:]).predict(queries, return_std=True)[1]
    assert (full.predict(queries, return_std=True)[1] <= fewer + 1e-12).all()

    for at in places:
        on = queries.copy()
        on[:, list(at)] = list(at.values())
        assert_allclose(full.predict(on, return_std=True), [wave(on), [0, 0]], rtol=0, atol=1e-14)
        # Just off the boundary the maths must get there by itself.
        mean, std = full.predict(on + 1e-10, return_std=True)
        assert_allclose(mean, wave(on), rtol=0, atol=1e-7)
        assert std.max() < 1e-6


def test_a_boundary_of_many_inputs_needs_one_projection():
    rows, X = [], points(30, 25)

    def counted(X):
        rows.append(len(X))
        return wave(X)

    places = [dict.fromkeys(range(20), 0.0)]
    model = fixed(MaternCorrelation(5.0), places, counted, check_conflicts=False).fit(X, wave(X))
    assert rows == [30]
    assert model.L_.shape == (30, 30)


class TestOblique:
    X, queries = points(8, 3), points(4, 3, seed=1)
    turn = special_ortho_group.rvs(3, random_state=0)

    def on(self, normal, offset):
        def function(X):
            assert_allclose(X @ normal, offset, atol=1e-12)
            return wave(X)

        return ObliqueBoundary(normal, offset, function)

    @pytest.mark.parametrize(
        "places", [[{0: 0.1}], [{0: -0.4}, {0: 0.9}], [{0: 0.1}, {1: 0.2}, {1: 1.0}, {2: 0.0}]]
    )
    def test_it_is_the_aligned_emulator_in_rotated_coordinates(self, places):
        X, turn, kernel = self.X, self.turn, GaussianCorrelation(0.6)
        pairs = [pair for at in places for pair in at.items()]
        boundaries = [self.on(-3 * turn[:, i], -3 * value) for i, value in pairs]
        ours = fixed(kernel, boundaries=boundaries).fit(X, wave(X))
        aligned = fixed(kernel, places, lambda U: wave(U @ turn.T)).fit(X @ turn, wave(X))
        expected = aligned.predict(self.queries @ turn, return_std=True)
        assert_allclose(ours.predict(self.queries, return_std=True), expected, atol=1e-9)

    def test_with_unequal_lengths_it_is_a_dense_process_on_its_projections(self):
        X, lengths, normal = self.X[:4], np.array([0.2, 0.4, 0.3]), np.array([1.0, -2.0, 0.0])
        boundaries = [self.on(normal, 0.3), Boundary({2: 0.0}, wave)]
        model = fixed(GaussianCorrelation(lengths), boundaries=boundaries, alpha=0).fit(X, wave(X))
        rows, towards = np.vstack([X, self.queries]), normal * lengths**2
        slanted = rows - np.outer(rows @ normal - 0.3, towards) / (normal @ towards)
        runs = np.vstack([X, slanted, rows * [1, 1, 0], slanted * [1, 1, 0]])
        dense = oracle.product_kernel(oracle.gaussian, lengths)
        mean, covariance = oracle.condition(dense, runs, wave(runs), self.queries)
        expected = mean, np.sqrt(covariance.diagonal())
        assert_allclose(model.predict(self.queries, return_std=True), expected, atol=1e-7)

    @pytest.mark.parametrize("lengths", [0.5, [0.4, 0.8, 0.6]])
    def test_gradients_match_differences(self, lengths):
        X, boundaries = self.X, [self.on([1, 1, 0], 0.1), self.on([2, 2, 0], 4)]
        kernel = ConstantKernel() * GaussianCorrelation(lengths)
        model = fixed(kernel, boundaries=boundaries, mean="constant").fit(X, wave(X))
        expected = oracle.central_differences(model.log_marginal_likelihood, kernel.theta, 1e-4)
        assert_allclose(model.log_marginal_likelihood(kernel.theta, True)[1], expected, 1e-5)
        wrapped = BoundaryKernel(kernel, boundaries)
        slopes = oracle.central_differences(lambda t: wrapped.clone_with_theta(t)(X), kernel.theta)
        assert_allclose(wrapped(X, eval_gradient=True)[1], np.moveaxis(slopes, 0, 2), atol=1e-7)

    @pytest.mark.parametrize("normals", [[[1, 1, 0]], [[1, 1, 0], [1, -1, 0]]])
    def test_the_default_kernel_gains_from_it(self, normals):
        # The wave alone is a ridge, which the default finds without any boundary.
        def f(X):
            return wave(X) + np.sin(8 * X[:, 2])

        X, queries = points(15, 3), points(200, 3, seed=1)
        boundaries = [ObliqueBoundary(normal, 0.5, f) for normal in normals]
        models = [KnownBoundaryGPRegressor(boundaries=b).fit(X, f(X)) for b in (boundaries, ())]
        errors = [np.std(model.predict(queries) - f(queries)) for model in models]
        assert errors[0] < 0.7 * errors[1]

    def test_it_stays_exact_through_a_linear_transformer(self):
        X, boundaries = self.X * [1, 10, 1], [self.on([1, 1, 0], 1.0)]
        scaled = fixed(GaussianCorrelation(), boundaries=boundaries, check_conflicts=False)
        scaled.set_params(input_transformer=StandardScaler()).fit(X, wave(X))
        raw = fixed(
            GaussianCorrelation(X.std(axis=0)), boundaries=boundaries, check_conflicts=False
        )
        assert_allclose(scaled.predict(self.queries), raw.fit(X, wave(X)).predict(self.queries))
        on = np.array([[0.25, 0.75, 0.3]])
        assert_array_equal(scaled.predict(on, return_std=True), [wave(on), [0]])
        assert_allclose(scaled.predict(on + 1e-10, return_std=True), [wave(on), [0]], atol=1e-7)

    @pytest.mark.parametrize(
        ("options", "other", "reason"),
        [
            ({"kernel": MaternCorrelation()}, [], "needs GaussianCorrelation"),
            ({}, [ObliqueBoundary([1, 2, 0], 0, wave)], "neither parallel nor perpendicular"),
            ({}, known([{0: 0.0}]), "fixes some but not all"),
            (
                {"kernel": GaussianCorrelation([1.0, 1.0, 1.0])},
                [ObliqueBoundary([1, -1, 0], 0, wave)],
                "cannot stay perpendicular",
            ),
            ({"input_transformer": FunctionTransformer(np.exp)}, [], "bends"),
            ({}, [ObliqueBoundary([1, 1], 0, wave)], "each of the 3 inputs"),
        ],
    )
    def test_an_inexact_combination_is_refused(self, options, other, reason):
        model = fixed(GaussianCorrelation(), boundaries=[self.on([1, 1, 0], 1.0), *other])
        with pytest.raises(ValueError, match=reason):
            model.set_params(**options).fit(self.X, wave(self.X))
