"""Fitting a simulator's slopes with its runs."""

import pickle

import numpy as np
import oracle
import pandas as pd
import pytest
from cases import assert_calibrated, known, points, wave
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sklearn_kbe import (
    Boundary,
    KnownBoundaryEnsemble,
    KnownBoundaryGPRegressor,
    ObliqueBoundary,
    load,
    save,
)
from sklearn_kbe._fit.default import committee
from sklearn_kbe.design import VOptimalDesign, v_criterion
from sklearn_kbe.diagnostics import leave_one_out, validate
from sklearn_kbe.kernels import BlendedKernel, GaussianCorrelation, MaternCorrelation

LENGTHS = np.array([0.3, 0.4, 0.35])
FIXED = ConstantKernel(2.0, "fixed") * GaussianCorrelation(LENGTHS, "fixed")
QUERIES = points(400, 3, seed=9)


def slopes_of(f, X):
    """Differentiate by complex steps, which is exact to round-off: (n, d[, k])."""
    return np.stack([f(X + 1e-30j * axis).imag * 1e30 for axis in np.eye(X.shape[1])], axis=1)


def growth(X):
    return np.exp(2 * X[:, 0] * X[:, 1]) * (1.5 + np.sin(4 * X[:, 2] + X[:, 0]))


def both(X):
    return np.column_stack([wave(X), growth(X)])


def fitted(f=wave, n=12, kernel=None, seed=0, **options):
    X = points(n, 3, seed)
    return KnownBoundaryGPRegressor(kernel, **options).fit(X, f(X), gradients=slopes_of(f, X))


def error_of(model, f=wave, Q=QUERIES):
    return np.sqrt(np.mean((model.predict(Q) - f(Q)) ** 2, axis=0)) / f(Q).std(axis=0)


def assert_has_its_slopes(model, f, share=2e-3):
    X = model.X_train_
    slopes = slopes_of(f, X)
    assert_allclose(model.predict_gradient(X), slopes, atol=share * np.abs(slopes).max())


class TestGivenKernel:
    @pytest.mark.parametrize("places", [[], [{0: 0.0}], [{0: 0.0}, {2: 1.0}], [{1: 0.0}, {1: 1.0}]])
    @pytest.mark.parametrize("noise", [0.0, 0.01])
    def test_it_matches_exact_derivative_covariances(self, places, noise):
        X = points(6, 3)
        gradients = slopes_of(wave, X)
        gradients[1] = gradients[3, 0] = np.nan
        Q = QUERIES[:4]
        kernel = FIXED + WhiteKernel(noise, "fixed") if noise else FIXED
        model = KnownBoundaryGPRegressor(kernel, boundaries=known(places), check_conflicts=False)
        mean, covariance = model.fit(X, wave(X), gradients=gradients).predict(Q, return_cov=True)
        arguments = (wave, lambda X: slopes_of(wave, X), places, X, gradients, Q, noise)
        expected = oracle.emulate_with_slopes(LENGTHS, 2.0, *arguments)
        assert_allclose(mean, expected[0], atol=1e-4)
        assert_allclose(covariance, expected[1] + noise * np.eye(4), atol=1e-4)
        assert_allclose(model.predict(Q, return_std=True)[1] ** 2, covariance.diagonal(), atol=1e-9)
        assert model.log_marginal_likelihood_value_ == pytest.approx(expected[2], abs=0.01)

    def test_many_queries_get_what_few_do(self):
        model = fitted(kernel=FIXED, mean="linear", boundaries=known([{0: 0.0}]))
        many = np.array(model.predict(QUERIES, return_std=True))
        assert_allclose(many[:, :5], model.predict(QUERIES[:5], return_std=True), atol=1e-9)

    def test_a_run_is_left_out_with_its_slopes(self):
        options = {"mean": "constant", "boundaries": known([{0: 0.0}])}
        model = fitted(kernel=FIXED, n=7, **options)
        X = model.X_train_
        for row, found in enumerate(np.transpose(leave_one_out(model))):
            rest = np.delete(X, row, axis=0)
            other = KnownBoundaryGPRegressor(FIXED, **options)
            other.fit(rest, wave(rest), gradients=slopes_of(wave, rest))
            assert_allclose(found, np.ravel(other.predict(X[[row]], return_std=True)), atol=2e-4)

    @pytest.mark.parametrize(
        "kernel",
        [
            ConstantKernel() * MaternCorrelation(LENGTHS) + WhiteKernel(0.01),
            BlendedKernel(ConstantKernel() * Matern(0.4, nu=2.5) + WhiteKernel(0.01)),
        ],
    )
    def test_the_likelihoods_gradient(self, kernel):
        model = fitted(kernel=kernel, n=6, optimizer=None, boundaries=known([{0: 0.0}]))
        theta = model.kernel_.theta
        _, gradient = model.log_marginal_likelihood(theta, eval_gradient=True)
        expected = oracle.central_differences(model.log_marginal_likelihood, theta, 1e-3)
        assert_allclose(gradient, expected, atol=1e-3)

    def test_partial_fit_is_one_fit(self):
        X = points(9, 3)
        gradients = slopes_of(wave, X)
        gradients[4:6] = np.nan
        whole = KnownBoundaryGPRegressor(FIXED).fit(X, wave(X), gradients=gradients)
        parts = KnownBoundaryGPRegressor(FIXED).fit(X[:4], wave(X[:4]), gradients=gradients[:4])
        parts.partial_fit(X[4:6], wave(X[4:6]))
        parts.partial_fit(X[6:], wave(X[6:]), gradients=gradients[6:])
        found, expected = (each.predict(QUERIES, return_std=True) for each in (parts, whole))
        assert_allclose(found, expected, atol=5e-4)

    @pytest.mark.parametrize("kernel", [Matern(nu=0.5), MaternCorrelation(1.0, nu=0.5)])
    def test_a_rough_kernel_is_refused(self, kernel):
        with pytest.raises(ValueError, match="need a smooth kernel"):
            fitted(kernel=kernel, optimizer=None)

    def test_the_search_does_not_end_in_a_corner(self):
        X = points(8, 2)
        kernel = ConstantKernel() * RBF([1, 1]) + WhiteKernel(1e-5, "fixed")
        model = KnownBoundaryGPRegressor(kernel, normalize_y=True)
        model.fit(X, wave(X), gradients=slopes_of(wave, X))
        assert model.kernel_.k1.k2.length_scale.min() > 0.3

    def test_a_matern_of_three_halves_will_do(self):
        assert_has_its_slopes(fitted(kernel=Matern(nu=1.5), optimizer=None), wave, 0.01)


@pytest.fixture(scope="module")
def default():
    return fitted(growth, boundaries=known([{0: 0.0}], growth))


class TestDefault:
    def test_slopes_cut_the_error_and_are_kept(self, default):
        X = default.X_train_
        plain = KnownBoundaryGPRegressor(boundaries=default.boundaries).fit(X, growth(X))
        assert error_of(default, growth) < error_of(plain, growth) / 3
        assert_has_its_slopes(default, growth)
        mean, std = default.predict(QUERIES, return_std=True)
        assert_calibrated((mean - growth(QUERIES)) / std)

    def test_it_stays_exact_on_the_boundary(self, default):
        on = QUERIES * [0, 1, 1]
        mean, std = default.predict(on, return_std=True)
        assert_array_equal(mean, growth(on))
        assert not std.any()

    def test_each_members_search_has_the_right_gradient(self, monkeypatch):
        objectives = []

        def at_the_start(groups, optimiser):
            objectives.extend(groups[0] if groups else [])
            return [[np.zeros(len(each.centre)) for each in own] for own in groups]

        monkeypatch.setattr(committee, "find_modes", at_the_start)
        rough = [lambda X: growth(0.9 * X)]
        fitted(growth, 8, boundaries=known([{0: 0.0}], growth), approximations=rough, noise="exact")
        assert len(objectives) >= 7
        for objective in objectives:
            z = np.random.default_rng(0).normal(-0.3, 0.4, len(objective.centre))
            expected = oracle.central_differences(lambda z, f=objective: f(z, False), z, 3e-3)
            assert_allclose(objective(z)[1], expected, atol=0.02, rtol=0.01)

    def test_an_error_in_the_slopes_is_learned(self):
        X = points(25, 3)
        exact = slopes_of(wave, X)
        rough = exact * np.random.default_rng(0).normal(1, 0.05, exact.shape)
        model = KnownBoundaryGPRegressor().fit(X, wave(X), gradients=rough)
        assert np.std(model.predict_gradient(X) - exact) < np.std(rough - exact) / 2
        assert error_of(model) < error_of(KnownBoundaryGPRegressor().fit(X, wave(X)))

    def test_shuffled_slopes_count_for_nothing(self):
        X = points(25, 3)
        model = KnownBoundaryGPRegressor().fit(X, wave(X), gradients=slopes_of(wave, X)[::-1])
        assert error_of(model) < 2 * error_of(KnownBoundaryGPRegressor().fit(X, wave(X)))

    def test_outputs_may_lack_different_slopes(self):
        X = points(12, 3)
        gradients = slopes_of(both, X)
        gradients[:, 1, 0] = gradients[::3, :, 1] = np.nan
        model = KnownBoundaryGPRegressor().fit(X, both(X), gradients=gradients)
        assert np.nanmax(np.abs(model.predict_gradient(X) - gradients)) < 0.02

    def test_a_curve(self):
        def curve(X):
            return np.sin(np.outer(1 + X[:, 0], np.linspace(1, 3, 12)) + X[:, 1:2]) * X[:, 2:]

        X = points(10, 3)
        gradients = slopes_of(curve, X)
        gradients[0, :, :6] = gradients[1, :, 6:] = np.nan
        model = KnownBoundaryGPRegressor(max_groups=2).fit(X, curve(X), gradients=gradients)
        assert np.nanmax(np.abs(model.predict_gradient(X) - gradients)) < 0.02
        model = pickle.loads(pickle.dumps(model))
        few = np.array(model.predict(QUERIES[:3], return_std=True))
        assert_allclose(few, np.array(model.predict(QUERIES, return_std=True))[:, :3], atol=1e-6)

    @pytest.mark.parametrize(
        "options",
        [
            {"output_transformer": FunctionTransformer(np.log, np.exp, check_inverse=False)},
            {"input_transformer": FunctionTransformer(np.sqrt)},
            {"approximations": [lambda X: growth(0.9 * X)]},
            {"mean": lambda X: 3 * X[:, 0]},
            {"boundaries": [ObliqueBoundary([1, 1, 0], 0.0, growth)]},
            {"boundaries": [Boundary({0: points(12, 3)[0, 0] + 1e-3}, growth)]},
        ],
    )
    def test_it_goes_with_all_else_that_is_known(self, options):
        assert_has_its_slopes(fitted(growth, 10, **options), growth, 0.01)

    def test_a_log_scale_and_any_units(self):
        def simulator(X):
            return 1e-8 * np.sin(np.log(X[:, 0]) / 3) * X[:, 1]

        U = points(14, 2)
        X = np.column_stack([10 ** (-6 * U[:, 0]), 1e4 * (1 + U[:, 1])])
        slopes = slopes_of(simulator, X)
        model = KnownBoundaryGPRegressor().fit(X, simulator(X), gradients=slopes)
        assert_allclose(model.predict_gradient(X) * X, slopes * X, rtol=0.01)

    def test_runs_at_a_limit_have_no_slopes(self):
        X = points(24, 3)
        gradients = slopes_of(wave, X) * (wave(X) > 0.8)[:, None]
        model = KnownBoundaryGPRegressor().fit(X, wave(X).clip(0.8), gradients=gradients)
        assert model.output_limits_[0] == 0.8
        assert error_of(model, lambda X: wave(X).clip(0.8)) < 0.03

    def test_a_category_has_no_slope(self):
        X = points(12, 3)
        frame = pd.DataFrame(X, columns=list("abc")).assign(kind=["p", "q"] * 6)
        y = wave(X) + (frame["kind"] == "p")
        gradients = pd.DataFrame(slopes_of(wave, X), columns=list("abc"))
        model = KnownBoundaryGPRegressor().fit(frame, y, gradients=gradients)
        assert_allclose(model.predict_gradient(frame)[:, :3], gradients, atol=0.01)
        with pytest.raises(ValueError, match="'kind' is a category"):
            model.fit(frame, y, gradients=gradients.assign(kind=1.0))

    def test_the_first_slopes_bring_a_new_fit(self):
        X = points(12, 3)
        model = KnownBoundaryGPRegressor().fit(X[:4], wave(X[:4]))
        model.partial_fit(X[4:10], wave(X[4:10]), gradients=slopes_of(wave, X[4:10]))
        model.partial_fit(X[10:], wave(X[10:]), gradients=slopes_of(wave, X[10:]))
        assert_allclose(model.predict_gradient(X[4:]), slopes_of(wave, X[4:]), atol=0.01)

    def test_the_ensemble(self):
        X = points(8, 3)
        model = KnownBoundaryEnsemble(n_estimators=3, random_state=0)
        assert_has_its_slopes(
            model.fit(X, wave(X), gradients=slopes_of(wave, X)).estimators_[-1], wave, 0.01
        )

    def test_saving_keeps_them(self, default, tmp_path):
        save(default, tmp_path / "model.kbe")
        loaded = load(tmp_path / "model.kbe", functions={"growth": growth})
        expected = default.predict(QUERIES, return_std=True)
        for copy in (loaded, pickle.loads(pickle.dumps(default))):
            assert_allclose(copy.predict(QUERIES, return_std=True), expected, rtol=1e-7)
            assert_array_equal(copy._model.runs.gradients, default._model.runs.gradients)

    def test_the_report_says_what_they_gained(self, default):
        report = validate(default, QUERIES[:50], growth(QUERIES[:50]))
        assert report.gradient_gain > 3
        assert "Knowing the gradients divides the error" in repr(report)


class TestBatches:
    def test_the_criterion_counts_the_new_runs_slopes(self):
        model = fitted(kernel=FIXED, n=5)
        X = np.vstack([model.X_train_, points(4, 3, seed=1)])
        after = KnownBoundaryGPRegressor(FIXED).fit(X, wave(X), gradients=slopes_of(wave, X))
        left = np.mean(after.predict(points(4000, 3, seed=2), return_std=True)[1] ** 2)
        assert v_criterion(model, X[5:], [(0, 1)] * 3) == pytest.approx(left, rel=0.05)

    def test_a_batch_leaves_less_than_random_runs_do(self):
        model = fitted(kernel=FIXED, n=5)
        batch = VOptimalDesign(model, [(0, 1)] * 3, random_state=0).sample(4)
        others = [points(4, 3, seed) for seed in (1, 2, 3)]
        own, *theirs = (v_criterion(model, each, [(0, 1)] * 3) for each in (batch, *others))
        assert own < min(theirs)


def quick(X, y, gradients, **options):
    return KnownBoundaryGPRegressor(RBF(0.5, "fixed"), **options).fit(X, y, gradients=gradients)


class TestForms:
    X = pd.DataFrame(points(6, 3), columns=["rate", "depth", "angle"])
    y = pd.DataFrame(both(X.to_numpy()), columns=["lift", "drag"])
    slopes = slopes_of(both, X.to_numpy())

    def test_all_the_forms_by_name_agree(self):
        X, y, slopes = self.X, self.y, self.slopes
        cells = {(b, a): slopes[:, i, j] for i, a in enumerate(X) for j, b in enumerate(y)}
        forms = [
            pd.DataFrame(cells).iloc[:, ::-1],
            pd.DataFrame({f"d({b})/d({a})": cell for (b, a), cell in cells.items()}),
            {f"d{b.title()}/d{a}": cell for (b, a), cell in cells.items()},
            {a: slopes[:, i] for i, a in enumerate(X)},
            {b: pd.DataFrame(slopes[:, ::-1, j], columns=X.columns[::-1]) for j, b in enumerate(y)},
        ]
        for form in forms:
            assert_array_equal(quick(X, y, form)._model.runs.gradients, slopes)

    @pytest.mark.parametrize(
        ("gradients", "message"),
        [
            (slopes[:, :, 0].T, r"shape \(6, 3\)"),
            (slopes[:5, :, 0], r"shape \(6, 3\)"),
            ({"rat": slopes[:, 0, 0]}, "'rat', which names no slope"),
            ({"rate": slopes[:, 0, 0], "dlift/drate": slopes[:, 0, 0]}, "two entries"),
            (slopes[:, :, 0] * np.inf, "infinity in rows 0"),
            ([["a"] * 3] * 6, "real numbers"),
            (pd.DataFrame(slopes[:, :, 0], columns=X.columns)[::-1], "different orders"),
        ],
    )
    def test_bad_ones_are_refused(self, gradients, message):
        with pytest.raises(ValueError, match=message):
            quick(self.X, self.y["lift"], gradients)

    def test_none_known_is_none_given(self):
        nothing = quick(self.X, self.y, np.full(self.slopes.shape, np.nan))
        assert_array_equal(nothing.L_, quick(self.X, self.y, None).L_)

    def test_the_limit_counts_the_slopes(self):
        model = quick(self.X, self.y, self.slopes, max_runs=24)
        with pytest.raises(ValueError, match=r"runs and slopes \(7 and 18\).*max_runs"):
            model.partial_fit(self.X[:1] / 2, self.y[:1])

    @pytest.mark.parametrize("routing", [False, True])
    def test_they_split_with_their_rows(self, routing):
        X = points(12, 3)
        params = {"gradients": slopes_of(wave, X)}
        model = KnownBoundaryGPRegressor(FIXED)
        with config_context(enable_metadata_routing=routing):
            folds = cross_validate(model, X, wave(X), cv=3, params=params, return_estimator=True)
            search = GridSearchCV(model, {"mean": [None, "constant"]}, cv=3)
            search.fit(X, wave(X), **params)
        for each in (*folds["estimator"], search.best_estimator_):
            assert_has_its_slopes(each, wave)


class TestFalseSlopes:
    X = points(25, 3)
    slopes = slopes_of(growth, X)

    @pytest.mark.parametrize(
        ("gradients", "message"),
        [
            (-slopes, r"wrong sign along the input\(s\) 0, 1, 2"),
            (slopes * [1, 1, -1], r"wrong sign along the input\(s\) 2\."),
            (slopes[:, [2, 1, 0]], "swapped: input 2 has those of 0"),
            (slopes * [1, 1, 57.3], r"input\(s\) 2, they are 5\d times"),
        ],
    )
    def test_they_are_refused_with_the_cause(self, gradients, message):
        with pytest.raises(ValueError, match=message):
            quick(self.X, growth(self.X), gradients)
        quick(self.X, growth(self.X), gradients, check_conflicts=False)

    def test_a_scaler_in_front(self):
        pipeline = make_pipeline(StandardScaler(), KnownBoundaryGPRegressor())
        with pytest.raises(ValueError, match="scaler in front belongs in input_transformer"):
            pipeline.fit(self.X, growth(self.X), knownboundarygpregressor__gradients=self.slopes)

    def test_partial_fit_refuses_them_and_loses_nothing(self):
        model = quick(self.X[:15], growth(self.X[:15]), self.slopes[:15])
        with pytest.raises(ValueError, match="wrong sign"):
            model.partial_fit(self.X[15:], growth(self.X[15:]), gradients=-self.slopes[15:])
        assert len(model.X_train_) == 15
