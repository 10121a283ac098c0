"""Runs and queries on which the default could be confidently wrong, unless it says so."""

import numpy as np
import pandas as pd
import pytest
from cases import known, points
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_kbe import KnownBoundaryGPRegressor, load, save
from sklearn_kbe.analysis import HistoryMatch, sobol_indices
from sklearn_kbe.design import VOptimalDesign
from sklearn_kbe.diagnostics import validate

X = points(30, 2)
Q = points(200, 2, seed=1)
DEFAULT = KnownBoundaryGPRegressor()


def f(X):
    return np.sin(3 * X[:, 0]) + X[:, 1] ** 2


def test_runs_that_vary_one_input_at_a_time_are_said_to_miss_interactions():
    steps = np.linspace(0, 1, 8)
    runs = np.vstack([np.outer(steps, [1, 0]), np.outer(steps[1:], [0, 1])])
    model = clone(DEFAULT).fit(runs, f(runs))
    assert "one input at a time" in validate(model).findings[0]


class TestConstantInputs:
    @pytest.mark.parametrize(
        "column",
        [[0.3, 0.3], [0.3, 0.1 + 0.2], [0.3, float(np.float32(0.3))]],
        ids=["exactly", "but for round-off", "but for single precision"],
    )
    def test_they_change_nothing(self, column):
        model = clone(DEFAULT).fit(np.c_[X, np.tile(column, 15)], f(X))
        queries = np.c_[Q, np.full(200, 0.3)].astype(np.float32)
        mean, std = model.predict(queries, return_std=True)
        assert np.abs(mean - f(Q)).max() < 2e-3
        assert std.max() < 2e-3

    def test_times_that_differ_only_in_their_last_digits_are_not_constant(self):
        model = clone(DEFAULT).fit(1.7e9 + X, f(X))
        assert model.score(1.7e9 + Q, f(Q)) > 0.999

    def test_no_effect_is_invented_and_varying_one_warns_once(self, tmp_path):
        save(clone(DEFAULT).fit(np.c_[X, np.full(30, 0.5)], f(X)), tmp_path / "model.kbe")
        model = load(tmp_path / "model.kbe")
        with pytest.warns(UserWarning, match="input 2 .* 0.5 in every run") as caught:
            indices = sobol_indices(model, [(0, 1)] * 3, random_state=0)
        assert len(caught) == 1
        assert indices.total_order[2] < 1e-9
        assert_array_equal(model.predict_gradient(np.c_[Q, np.full(200, 0.5)])[:, 2], 0)

    def test_further_runs_vary_one_and_teach_its_effect(self):
        model = clone(DEFAULT).fit(np.c_[X, np.full(30, 0.5)], f(X) + 0.5)
        more = VOptimalDesign(model, [(0, 1)] * 3, random_state=0).sample(12)
        assert np.ptp(more[:, 2]) > 0.5
        model.partial_fit(more, f(more) + more[:, 2])
        queries = points(100, 3, seed=2)
        assert model.score(queries, f(queries) + queries[:, 2]) > 0.999


class TestFarQueries:
    FRAME = pd.DataFrame(40 * X, columns=["celsius", "load"])

    @pytest.fixture(scope="class")
    @classmethod
    def fitted(cls):
        return clone(DEFAULT).fit(cls.FRAME, f(X))

    @pytest.mark.parametrize("method", ["predict", "predict_interval", "sample_y"])
    def test_one_warning_names_the_input_and_its_range(self, fitted, method):
        queries = pd.DataFrame({"celsius": [293.15, 20, 280], "load": 20})
        words = "input 'celsius' is asked for at 293.15, but the runs span 1.133 to 39.89[.]"
        with pytest.warns(UserWarning, match=words) as caught:
            getattr(fitted, method)(queries)
        assert [each.filename for each in caught] == [__file__]

    def test_points_just_outside_or_towards_a_boundary_get_none(self, fitted):
        assert np.isfinite(fitted.predict(self.FRAME * 1.3 - 6)).all()
        model = KnownBoundaryGPRegressor(boundaries=known([{0: -5.0}], f)).fit(X, f(X))
        assert np.isfinite(model.predict([[-4.5, 0.5]])).all()
        with pytest.warns(UserWarning, match="input 1 is asked for at -4.5"):
            model.predict([[0.5, -4.5]])

    def test_an_analysis_warns_once_of_wide_bounds(self):
        model = make_pipeline(StandardScaler(), clone(DEFAULT)).fit(X, f(X))
        match = HistoryMatch([(0, 1), (0, 10)], 1.0, 0.01, random_state=0)
        with pytest.warns(UserWarning, match="far outside its runs: input 1") as caught:
            match.add_wave(model).sample(10)
        assert len(caught) == 1


def fitted_in(unit):
    boundaries = known([{0: 0.0}], lambda X: unit * f(X))
    runs = np.vstack([X[:15], [0, 0.5]])
    return KnownBoundaryGPRegressor(boundaries=boundaries).fit(runs, unit * f(runs))


@pytest.fixture(scope="module")
def in_plain_units():
    model = fitted_in(1)
    return model, validate(model, gains=False)


class TestUnitsOfY:
    @pytest.mark.parametrize("offset", [273.15, -1e4])
    def test_an_output_far_from_zero_is_fitted_as_well_as_one_near_it(self, offset):
        def growth(X):
            return np.exp(3 * X[:, 0] * X[:, 1] + X[:, 0])

        near, far = (
            np.std(clone(DEFAULT).fit(X, growth(X) + each).predict(Q) - growth(Q))
            for each in (0, offset)
        )
        assert far < 3 * near

    @pytest.mark.parametrize("unit", [1e200, 1e-200])
    def test_extreme_units_give_the_scaled_result(self, unit, in_plain_units, tmp_path):
        plain, plain_report = in_plain_units
        extreme = fitted_in(unit)
        mean, std = np.array(extreme.predict(Q, return_std=True)) / unit
        assert_allclose(mean, plain.predict(Q), atol=1e-5)
        assert_allclose(std, plain.predict(Q, return_std=True)[1], rtol=0.02)
        assert_allclose(extreme.sample_y(Q[:5]) / unit, plain.sample_y(Q[:5]), atol=1e-4)
        left_out = validate(extreme)
        assert left_out.rmse / unit == pytest.approx(plain_report.rmse, rel=0.02)
        save(clone(DEFAULT).fit(X, unit * f(X)), tmp_path / "model.kbe")
        assert_allclose(load(tmp_path / "model.kbe").predict(Q) / unit, f(Q), atol=2e-3)

    @pytest.mark.filterwarnings("ignore:overflow")
    @pytest.mark.parametrize("unit", [1e200, 1e-200])
    def test_noise_whose_variance_floating_point_cannot_hold_is_refused(self, unit):
        y = unit * (f(X) + np.random.default_rng(0).normal(0, 0.1, 30))
        with pytest.raises(ValueError, match="Give y in other units"):
            KnownBoundaryGPRegressor(noise="learn").fit(X, y)
