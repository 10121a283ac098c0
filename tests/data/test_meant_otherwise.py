"""Tables and distributions that could be read otherwise than they were meant."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import points, wave
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.model_selection import KFold, cross_val_score

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, SimulatorError, run_simulator
from sklearn_kbe.analysis import HistoryMatch, log_likelihood
from sklearn_kbe.design import MaximinLatinHypercube
from sklearn_kbe.diagnostics import validate

X = pd.DataFrame(points(20, 2), columns=["a", "b"])
y = pd.Series(wave(X))


def quick(**options):
    return KnownBoundaryGPRegressor(optimizer=None, **options)


class TestIndexes:
    SHUFFLED = np.random.default_rng(0).permutation(20)

    @pytest.mark.parametrize(
        ("runs", "outputs", "cure"),
        [
            (X, y[SHUFFLED], r"y.loc\[X.index\]"),
            (X.drop(3), y.drop(11), "only X has 11, and only y has 3"),
            (X.loc[SHUFFLED].drop(3), y[SHUFFLED].drop(11), "X.align"),
            (X.rename(index=str).drop("3"), y.rename(index=str).drop("11"), "X.align"),
        ],
    )
    def test_rows_that_do_not_belong_together_are_refused(self, runs, outputs, cure):
        fitted = quick().fit(X, y)
        for use in (quick().fit, fitted.score, lambda *both: validate(fitted, *both)):
            with pytest.raises(ValueError, match=cure):
                use(runs, outputs)

    @pytest.mark.parametrize("kept", [y.index.drop([3, 11]), y.index.drop(0), SHUFFLED[:15]])
    def test_a_reset_index_goes_by_position_in_every_fold(self, kept):
        runs, outputs = X.loc[kept].reset_index(drop=True), y[kept]
        assert_array_equal(quick().fit(runs, outputs).y_train_, outputs)
        options = {"cv": KFold(3, shuffle=True, random_state=0), "error_score": "raise"}
        scores = cross_val_score(quick(), runs, outputs, **options)
        assert_array_equal(scores, cross_val_score(quick(), runs, outputs.to_numpy(), **options))


def both(X):
    X = np.asarray(X)
    return pd.DataFrame({"temp": wave(X), "pressure": 10 + X[:, 1]})


def shouted(table):
    return table[["pressure", "temp"]].rename(columns=str.title)


class TestNamesOfOutputs:
    def test_they_match_whatever_their_case(self):
        noise = both(X) ** 2 / 1e4
        boundary = Boundary({0: 0.0}, lambda X: shouted(both(X)))
        model = quick(boundaries=[boundary]).fit(X, both(X), shouted(noise))
        assert_array_equal(model.noise_variance_, noise)
        assert_allclose(model.predict(X.assign(a=0)), both(X.assign(a=0)))
        observed = both(X).iloc[0]
        expected = log_likelihood(model, X, observed.to_numpy(), [0.1, 0.2])
        variances = {"PRESSURE": 0.2, "TEMP": 0.1}
        assert_allclose(log_likelihood(model, X, shouted(both(X)).iloc[0], variances), expected)

    def test_other_names_are_refused(self):
        other = both(X).set_axis(["p", "t"], axis=1)
        boundary = Boundary({0: 0.0}, lambda X: both(X).set_axis(["p", "t"], axis=1))
        for use in (
            lambda: quick().fit(X, both(X), other**2),
            lambda: quick(boundaries=[boundary]).fit(X, both(X)),
            lambda: log_likelihood(quick().fit(X, both(X)), X, other.iloc[0], 0.1),
        ):
            with pytest.raises(ValueError, match=r"lacks the output\(s\) 'temp', 'pressure'"):
                use()

    def test_ten_thousand_in_any_order_are_matched(self):
        names = [f"t{j}" for j in range(10_000)]

        def simulator(X):
            return pd.DataFrame([range(10_000)], columns=names).iloc[:, :: int(X[0, 0])]

        assert_array_equal(run_simulator(simulator, [[1], [-1]]), [range(10_000)] * 2)


class TestFramesOfBounds:
    @pytest.mark.parametrize(
        "bounds",
        [
            pd.DataFrame({"a": [0, 1], "b": [2, 5]}, index=["min", "max"]),
            pd.DataFrame({"a": [0, 1], "b": [2, 5]}, index=["Lower bound", "Upper bound"]),
            pd.DataFrame({"low": [0, 2], "high": [1, 5]}, index=["a", "b"]),
            pd.DataFrame({"min": [0, 2], "max": [1, 5]}),
            pd.DataFrame({"a": [0, 1], "b": [2, 5], "c": [7, 8]}),
        ],
    )
    def test_they_go_by_column_where_the_rows_are_the_ends(self, bounds):
        design = np.asarray(MaximinLatinHypercube(bounds, random_state=0).sample(20))[:, :2]
        assert_allclose([design.min(axis=0), design.max(axis=0)], [[0, 2], [1, 5]], atol=0.16)

    def test_one_that_could_be_either_is_refused(self):
        with pytest.raises(ValueError, match="two inputs or two ends"):
            MaximinLatinHypercube(pd.DataFrame({"a": [0, 1], "b": [2, 5]})).sample(3)


def test_a_polars_frame_with_swapped_columns_is_refused():
    frame = pl.DataFrame(X.to_dict("list"))
    model = quick().fit(frame, y.to_numpy())
    for use in (model.predict, lambda X: model.partial_fit(X, y.to_numpy())):
        with pytest.raises(ValueError, match="feature names should match"):
            use(frame.select("b", "a"))


HOURS = pd.to_timedelta(np.arange(20), unit="h")


@pytest.mark.parametrize(
    "table",
    [
        X.assign(b=HOURS),
        X.assign(b=pd.Timestamp("2024-01-01") + HOURS),
        X.assign(b=HOURS.astype(object)),
        pl.DataFrame({"a": X["a"].to_numpy(), "b": HOURS.to_numpy()}),
    ],
)
def test_dates_and_durations_are_refused_by_name(table):
    fitted = quick().fit(X, y)
    for use in (
        lambda: quick().fit(table, y),
        lambda: fitted.predict(table),
        lambda: run_simulator(wave, table),
    ):
        with pytest.raises(ValueError, match="Column 'b' of X holds dates or durations"):
            use()


def test_so_they_are_as_outputs():
    with pytest.raises(ValueError, match="of y holds dates or durations"):
        quick().fit(X, pd.Series(HOURS))
    with pytest.raises(SimulatorError, match="dates or durations"):
        run_simulator(lambda X: HOURS[:1].to_numpy(), X)


@pytest.mark.parametrize("kind", [object, "Float64"])
def test_pandas_missing_value_is_nan(kind):
    def simulator(X):
        return pd.DataFrame({"u": [1.5], "v": [pd.NA if X[0, 0] else 2]}, dtype=kind)

    found = run_simulator(simulator, [[1], [0]], allow_missing=True)
    assert_array_equal(found, [[1.5, np.nan], [1.5, 2]])
    model = quick().fit(X, both(X))
    expected = log_likelihood(model, X, [1.0, np.nan], 0.1)
    for observed in ([1.0, pd.NA], pd.Series({"temp": 1.0, "pressure": pd.NA}, dtype=kind)):
        assert_array_equal(log_likelihood(model, X, observed, 0.1), expected)


@pytest.mark.parametrize(
    "constants", [np.array([0.5, 10]), {"pressure": 10, "temp": 0.5}, pd.Series([0.5, 10])]
)
def test_a_boundary_may_be_a_constant_for_each_output(constants):
    outputs = pd.DataFrame({"temp": 0.5 + X["a"] * X["b"], "pressure": 10 - X["a"]})
    model = quick(boundaries=[Boundary({"a": 0}, constants)]).fit(X, outputs)
    assert_array_equal(model.predict(X.assign(a=0)), [[0.5, 10]] * 20)
    with pytest.raises(ValueError, match="is 3 constants, but it is for 2 output"):
        quick(boundaries=[Boundary({"a": 0}, [1, 2, 3])]).fit(X, outputs)


@pytest.mark.parametrize("given", [stats.vonmises(2), stats.foldnorm(1), stats.betabinom(9, 2, 3)])
def test_a_distribution_with_no_inverse_is_searched_at_only_a_few_shares(given, monkeypatch):
    searched = []
    search = given.ppf
    monkeypatch.setattr(given, "ppf", lambda q: searched.append(np.size(q)) or search(q))
    sample = HistoryMatch([given, (0, 1)], 0.0, random_state=0).sample(5000)[:, 0]
    assert sum(searched) < 100
    levels = search([0.1, 0.5, 0.9])
    assert_allclose((sample[:, None] <= levels).mean(axis=0), given.cdf(levels), atol=0.03)
