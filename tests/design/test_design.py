from itertools import pairwise, product

import numpy as np
import oracle
import pytest
from cases import KERNELS, LAYOUTS, LENGTHS, fixed, known, points, wave
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import fixed_quad
from scipy.spatial.distance import pdist
from scipy.stats import qmc
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.gaussian_process.kernels import Matern
from sklearn.preprocessing import FunctionTransformer

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, ObliqueBoundary
from sklearn_kbe._data.bounds import checked_box
from sklearn_kbe.design import BoundaryWarp, MaximinLatinHypercube, VOptimalDesign, v_criterion
from sklearn_kbe.design._objective import Objective
from sklearn_kbe.design._space import Space
from sklearn_kbe.kernels import AdaptiveKernel, GaussianCorrelation, MaternCorrelation

CUBE, X = [(0, 1)] * 4, points(18)
GRID = np.array(list(product(np.linspace(0, 1, 4), repeat=4)))
SQRT = FunctionTransformer(np.sqrt)
NOISY = KERNELS["matern 5/2"]
EMULATORS = {name: fixed(NOISY, places) for name, places in LAYOUTS.items()} | {
    "constant": fixed(KERNELS["rbf"], LAYOUTS["parallel"], mean="constant", alpha=0.01),
    "quadratic": fixed(NOISY, LAYOUTS["crossing"], mean="quadratic"),
    "transformed": fixed(KERNELS["power"], LAYOUTS["one"], input_transformer=SQRT, mean="linear"),
    "adaptive": fixed(KERNELS["adaptive matern"], LAYOUTS["crossing"], mean="constant"),
    "inactive": fixed(MaternCorrelation(active_inputs=[0, 2, 3]), LAYOUTS["one"], mean="linear"),
    "oblique": fixed(
        GaussianCorrelation(LENGTHS),
        boundaries=[ObliqueBoundary([1, -1, 0, 0], 0, wave), Boundary({3: 0}, wave)],
        mean="linear",
    ),
}
each_emulator = pytest.mark.parametrize("emulator", EMULATORS.values(), ids=EMULATORS)


def mean_variance(model, rows, weights=None):
    return np.average(model.predict(rows, return_std=True)[1] ** 2, weights=weights)


def forbidden(X):
    raise AssertionError("a design called a boundary function")


class TestMaximin:
    def test_sixty_points_in_six_inputs_are_latin_and_far_apart(self):
        design = MaximinLatinHypercube([(0, 1)] * 6, random_state=0).sample(60)
        assert_array_equal(np.sort(design * 60, axis=0).astype(int).T, [range(60)] * 6)
        assert pdist(design).min() >= 0.62

    @pytest.mark.parametrize("n", [3, 12, 70])
    def test_it_only_exchanges_values_and_is_never_worse(self, n):
        design = qmc.LatinHypercube(2, seed=0).random(n)
        for seed in range(3):
            better = MaximinLatinHypercube(CUBE[:2], random_state=seed).transform(design)
            assert_array_equal(np.sort(better, axis=0), np.sort(design, axis=0))
            assert pdist(better).min() >= pdist(design).min()
            design = better

    def test_a_seed_gives_the_first_release_s_design_which_caches_may_hold(self, monkeypatch):
        # A partition's order varies with numpy and the processor. The first release gave these
        # designs with that order fixed in the same way.
        monkeypatch.setattr(np, "argpartition", lambda values, _: values.argsort(kind="stable"))
        small = MaximinLatinHypercube(CUBE[:3], random_state=0).sample(8).argsort(axis=0)
        assert_array_equal(small[:, 1:].T, [[0, 3, 6, 1, 5, 7, 2, 4], [5, 0, 2, 1, 4, 6, 3, 7]])
        large = MaximinLatinHypercube(CUBE[:2], random_state=0).sample(70).argsort(axis=0)
        assert_array_equal(large[:6].T, [[59, 16, 32, 58, 19, 36], [1, 65, 13, 3, 69, 56]])

    def test_any_start_is_made_latin(self):
        design = MaximinLatinHypercube(CUBE).transform(np.zeros((5, 4)))
        assert_allclose(np.sort(design, axis=0).T, [[0.1, 0.3, 0.5, 0.7, 0.9]] * 4)


class TestWarp:
    @pytest.mark.parametrize("transformer", [None, SQRT])
    @pytest.mark.parametrize("knots", [[0.0], [0.0, 3.0], [1.0, 2.2, 3.5]])
    @pytest.mark.parametrize(
        "kernel",
        [
            GaussianCorrelation(0.4),
            MaternCorrelation(2.0, nu=0.5),
            AdaptiveKernel(0.3, warp=3, amplitude=[4, 1], domain=(0, 3)),
        ],
    )
    def test_marginals_are_the_integral_of_the_variance(self, kernel, knots, transformer):
        model = fixed(kernel, [{0: knot} for knot in knots], input_transformer=transformer)
        warp, start = BoundaryWarp(model, [(0, 3), (5, 6)]), np.array([[0.1, 5.2], [1.9, 5.9]])

        def integral(end):
            # In the root of the input, and between knots, the variance is smooth.
            def variance(roots):
                rows = np.c_[roots**2, np.full(len(roots), 5)]
                return 2 * roots * model.predict(rows, return_std=True)[1] ** 2

            edges = np.sqrt([0, *(knot for knot in knots if 0 < knot < end), end])
            return sum(fixed_quad(variance, *ends, n=300)[0] for ends in pairwise(edges))

        warped = warp.transform(start)
        shares = np.array([integral(a) for a in warped[:, 0]]) / integral(3)
        assert_allclose(shares, start[:, 0] / 3, atol=1e-6)
        assert_allclose(warped[:, 1], start[:, 1])
        assert_allclose(warp.inverse_transform(warped), start)

    @pytest.mark.parametrize("name", ["line", "oblique"])
    def test_without_a_marginal_it_points_to_v_optimal_designs(self, name):
        with pytest.raises(ValueError, match=r"no marginal.*VOptimalDesign"):
            BoundaryWarp(EMULATORS[name], CUBE).transform(X)

    def test_without_boundaries_nothing_moves(self):
        assert_allclose(BoundaryWarp(fixed(Matern()), CUBE).transform(X), X)


class TestCriterion:
    @each_emulator
    def test_it_is_the_mean_predicted_variance_on_a_grid(self, emulator):
        design = np.vstack([X, [0, 0, 0.5, 0.5]])
        expected = mean_variance(clone(emulator).fit(design, wave(design)), GRID)
        assert v_criterion(emulator, design, CUBE, grid=4) == pytest.approx(expected, rel=1e-8)

    @pytest.mark.parametrize("places", [[{0: 0.0}, {1: 0.5}], [{0: 0.0, 1: 0.5}]])
    @pytest.mark.parametrize("kernel", [GaussianCorrelation(0.3), MaternCorrelation(0.4)])
    def test_it_is_the_integral_over_the_box(self, kernel, places):
        model = fixed(kernel, places, input_transformer=SQRT).fit(X[:5, :2], wave(X[:5, :2]))
        roots, weights = np.polynomial.legendre.leggauss(200)
        roots, weights = (roots + 1) / 2, weights * (roots + 1)
        rows = np.array(list(product(roots**2, repeat=2)))
        expected = mean_variance(model, rows, np.outer(weights, weights).ravel())
        assert v_criterion(model, X[:0, :2], CUBE[:2]) == pytest.approx(expected, rel=1e-6)

    def test_fitted_runs_count_and_outputs_keep_their_units(self):
        def two(X):
            return np.column_stack([wave(X), 30 * wave(X) ** 2])

        boundaries = [*known([{1: 0.0}], two), Boundary({0: 0.0}, wave, outputs=[0])]
        model = fixed(NOISY, boundaries=boundaries, normalize_y=True).fit(X[:9], two(X[:9]))
        ours = v_criterion(FrozenEstimator(model), X[9:], CUBE, grid=4)
        assert ours == pytest.approx(mean_variance(model.partial_fit(X[9:], two(X[9:])), GRID))

    def test_it_keeps_its_digits_when_almost_no_variance_is_left(self):
        model, design = fixed(GaussianCorrelation(2.0), LAYOUTS["one"]), points(30, 2)
        expected = mean_variance(clone(model).fit(design, wave(design)), GRID[::16, :2])
        assert expected < 1e-7
        assert v_criterion(model, design, CUBE[:2], grid=4) == pytest.approx(expected, rel=1e-4)

    def test_it_says_so_when_it_can_only_estimate(self):
        model = fixed(GaussianCorrelation(2.0), [dict.fromkeys(range(10), 0.0)])
        with pytest.warns(UserWarning, match="only an estimate"):
            ours = v_criterion(model, np.empty((0, 12)), [(0, 1)] * 12)
        assert ours == pytest.approx(mean_variance(model, points(20_000, 12)), rel=0.01)


class TestVOptimal:
    @each_emulator
    def test_the_search_follows_the_criterion_and_its_gradient(self, emulator):
        model = clone(emulator).fit(X, wave(X))
        space = Space(model, checked_box(CUBE))
        objective, (first, second) = Objective(space, 4, X[:0]), points(6, seed=1).reshape(2, 3, 4)
        expected = oracle.central_differences(
            lambda u: objective(u.reshape(3, 4))[0], first.ravel(), 1e-4
        )
        assert_allclose(objective(first)[1].ravel(), expected, atol=1e-3 * np.abs(expected).max())
        left = [v_criterion(model, space.from_unit(u), CUBE, grid=4) for u in (first, second)]
        gain = (objective(first)[0] - objective(second)[0]) * space.emulators[0].prior.variance
        assert gain == pytest.approx(left[1] - left[0], rel=0.02)

    @pytest.mark.parametrize(("theta", "limit"), [(0.7, 20_950), (1.2, 4_760)])
    def test_the_papers_problem(self, theta, limit):
        model = fixed(GaussianCorrelation(theta), [{1: -1.0}, {4: -1.0}], forbidden)
        bounds = [(-1, 1)] * 6
        design = VOptimalDesign(model, bounds, grid=6, random_state=0).sample(60)
        assert v_criterion(model, design, bounds, grid=6) * 6**6 <= limit

    def test_greedy_adds_the_best_point_each_time_and_joint_does_better(self):
        model, bounds = fixed(GaussianCorrelation(0.4), [{0: 0.0}]), CUBE[:2]
        greedy, joint = (
            VOptimalDesign(model, bounds, grid=10, method=method, random_state=0).sample(5)
            for method in ("greedy", "joint")
        )

        def left(design):
            return v_criterion(model, design, bounds, grid=10)

        rivals = [np.vstack([greedy[:2], point]) for point in points(50, 2)]
        assert left(greedy[:3]) <= min(map(left, rivals))
        assert left(joint) < left(greedy)
        again = VOptimalDesign(model, bounds, grid=10, method="greedy", random_state=0)
        assert_array_equal(again.transform(joint), joint)

    def test_the_next_batch_goes_where_the_runs_are_not(self):
        runs = points(20, 2) * [1, 0.5]
        model = fixed(None, [{0: 0.0}], optimizer="fmin_l_bfgs_b").fit(runs, wave(runs))
        batch = clone(VOptimalDesign(FrozenEstimator(model), CUBE[:2], random_state=0)).sample(3)
        assert batch[:, 1].min() > 0.6

    @pytest.mark.parametrize(
        ("design", "message"),
        [
            (VOptimalDesign(fixed(Matern()), CUBE), "needs a product kernel"),
            (VOptimalDesign("model", CUBE), "emulator must be"),
            (VOptimalDesign(fixed(None), CUBE, method="best"), "method must be"),
            (VOptimalDesign(fixed(None), CUBE, grid=1), "grid must be"),
        ],
    )
    def test_bad_arguments_are_named(self, design, message):
        with pytest.raises(ValueError, match=message):
            design.sample(3)

    def test_bounds_for_other_inputs_than_the_emulators_are_refused(self):
        with pytest.raises(ValueError, match="fitted on 4 input"):
            VOptimalDesign(fixed(NOISY).fit(X, wave(X)), CUBE[:2]).sample(3)

    def test_pending_points_count_as_run(self):
        model, bounds = fixed(GaussianCorrelation(0.4), [{0: 0.0}]), CUBE[:2]
        pending = VOptimalDesign(model, bounds, random_state=0).sample(2)
        last = VOptimalDesign(model, bounds, pending=pending, random_state=0).sample(1)
        left = [v_criterion(model, np.vstack([pending, x]), bounds) for x in [last, *points(30, 2)]]
        assert np.argmin(left) == 0


class TestFittedDefault:
    """The oracle is the textbook update of the covariance that predict returns."""

    bounds = CUBE[:2]
    grid = np.array(list(product(np.linspace(0, 1, 12), repeat=2)))

    @staticmethod
    def fitted(f, n=12, **options):
        model = KnownBoundaryGPRegressor(boundaries=known([{0: 0.0}], f), **options)
        return model.fit(points(n, 2), f(points(n, 2)))

    def left(self, model, design, noise=0.0):
        m = len(self.grid)
        covariances = model.predict(np.vstack([self.grid, design]), return_cov=True)[1]
        left = []
        for C in np.atleast_3d(covariances).T:
            weights = np.linalg.solve(C[m:, m:] + noise * np.eye(len(design)), C[m:, :m])
            left.append(np.diag(C[:m, :m] - C[:m, m:] @ weights).mean())
        return np.array(left)

    @pytest.mark.parametrize("transformer", [None, FunctionTransformer(np.log, np.exp)])
    def test_the_criterion_is_the_committees_variance_in_the_units_of_y(self, transformer):
        model = self.fitted(lambda X: 50 * np.exp(2 * wave(X)), output_transformer=transformer)
        design = points(3, 2, seed=1)
        before, after = (v_criterion(model, each, self.bounds, grid=12) for each in ([], design))
        assert before == pytest.approx(mean_variance(model, self.grid))
        assert after == pytest.approx(self.left(model, design)[0], rel=1e-5)

    def test_new_runs_have_the_noise_of_the_old(self):
        model = KnownBoundaryGPRegressor().fit(X[:, :2], wave(X[:, :2]), noise_variance=0.01)
        design = points(3, 2, seed=1)
        ours = v_criterion(model, design, self.bounds, grid=12)
        assert ours == pytest.approx(self.left(model, design, 0.01)[0], rel=1e-5)

    def test_each_point_is_the_best_for_all_outputs_on_their_own_scales(self):
        def two(X):
            return np.c_[1e6 * wave(X), np.exp(3 * X[:, 0] * X[:, 1]) * np.sin(7 * X[:, 1])]

        model = self.fitted(two)
        batch = VOptimalDesign(model, self.bounds, grid=12, random_state=0).sample(3)
        weights = 1 / model.y_train_.var(axis=0)
        rivals = [self.left(model, np.vstack([batch[:2], x])) @ weights for x in points(60, 2, 1)]
        assert self.left(model, batch) @ weights <= min(rivals)

    def test_of_many_outputs_the_uncertain_one_is_served(self):
        def many(X):
            hard = np.sin(25 * X[:, 0] * X[:, 1])
            return np.column_stack([*(X @ [1, k] for k in range(20)), hard])

        model = self.fitted(many, max_groups=2)
        batch = VOptimalDesign(model, self.bounds, grid=12, random_state=0).sample(1)
        rivals = [self.left(model, [x])[-1] for x in points(10, 2, seed=1)]
        assert self.left(model, batch)[-1] <= min(rivals)

    @pytest.mark.parametrize("f", [lambda X: 0 * X[:, 0], lambda X: X @ [1, 2], wave])
    def test_a_large_batch_is_spread_even_where_no_variance_is_left(self, f):
        batch = VOptimalDesign(self.fitted(f, 30), self.bounds, random_state=0).sample(140)
        assert len(np.unique(batch, axis=0)) == 140
        assert np.histogram2d(*batch.T, 2, self.bounds)[0].min() >= 10

    def test_transform_keeps_a_design_unless_it_finds_a_better(self):
        model = self.fitted(wave)
        crowded = 0.5 + points(4, 2) / 100
        design = VOptimalDesign(model, self.bounds, random_state=0)
        better = design.transform(crowded)
        assert self.left(model, better) < self.left(model, crowded)
        again = design.set_params(random_state=1).transform(better)
        assert v_criterion(model, again, self.bounds) <= v_criterion(model, better, self.bounds)

    def test_a_fitted_kernel_need_not_be_a_product(self):
        runs = points(20, 2) * [1, 0.5]
        model = fixed(Matern(0.3)).fit(runs, wave(runs))
        assert VOptimalDesign(model, self.bounds, random_state=0).sample(3)[:, 1].min() > 0.6
