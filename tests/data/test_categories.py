"""Inputs that are categories, from a user's file to a saved model."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc
from sklearn.gaussian_process.kernels import RBF
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.preprocessing import StandardScaler

from sklearn_kbe import (
    Approximation,
    Boundary,
    ExternalSimulator,
    KnownBoundaryEnsemble,
    KnownBoundaryGPRegressor,
    ObliqueBoundary,
    RunsPending,
    emulate,
    emulate_boundary,
    load,
    run_simulator,
    save,
)
from sklearn_kbe.analysis import history_match, propagate, sobol_indices
from sklearn_kbe.design import BoundaryWarp, MaximinLatinHypercube, VOptimalDesign, v_criterion
from sklearn_kbe.diagnostics import validate
from sklearn_kbe.plotting import (
    DesignDisplay,
    HistoryMatchDisplay,
    SensitivityDisplay,
    SliceDisplay,
)

SIZES = {"R32": 1.0, "R290": 2.0, "ammonia": 4.0}
BOUNDS = {"lift": (0, 1), "fluid": list(SIZES), "flow": (1, 2)}


def pump(X):
    size = np.array([SIZES[fluid] for fluid in X["fluid"]])
    return size * np.asarray(X["flow"]) + np.sin(2 * np.asarray(X["lift"]))


def no_lift(X):
    return np.array([SIZES[fluid] for fluid in X["fluid"]]) * np.asarray(X["flow"])


EDGE = Boundary({"lift": 0.0}, no_lift)


def table(n, seed=0):
    lift, flow = qmc.LatinHypercube(2, seed=seed).random(n).T
    return pd.DataFrame({"lift": lift, "fluid": np.resize(list(SIZES), n), "flow": 1 + flow})


X = table(24)
Q = table(60, seed=1)


@pytest.fixture(scope="module")
def model():
    return KnownBoundaryGPRegressor(boundaries=[EDGE]).fit(X, pump(X))


def test_from_a_file_to_a_saved_model(tmp_path):
    X.assign(heat=pump(X)).to_csv(tmp_path / "runs.csv", index=False)
    runs = pd.read_csv(tmp_path / "runs.csv")
    model = KnownBoundaryGPRegressor(boundaries=[EDGE]).fit(runs[list(BOUNDS)], runs["heat"])
    on_edge = Q.assign(lift=0.0)
    assert_array_equal(model.predict_interval(on_edge), [no_lift(on_edge)] * 2)
    assert_allclose(model.predict(Q), pump(Q), atol=0.02)

    report = validate(model)
    assert report.rmse < 0.05 and report.boundaries[0].gain > 1

    # The size has the mean 7/3 and the variance 14/9, and the flow 3/2 and 1/12.
    of_lift = 0.5 - np.sin(4) / 8 - ((1 - np.cos(2)) / 2) ** 2
    alone = np.array([of_lift, 14 / 9 * 9 / 4, 49 / 9 / 12])
    total = alone + np.array([0, 1, 1]) * 14 / 9 / 12
    variance = alone.sum() + 14 / 9 / 12
    indices = sobol_indices(model, BOUNDS, random_state=0)
    for exact, ends in (
        (alone, indices.first_order_interval),
        (total, indices.total_order_interval),
    ):
        assert (ends[:, 0] <= exact / variance).all() and (exact / variance <= ends[:, 1]).all()
        assert np.ptp(ends, axis=1).max() < 0.05

    bars = SensitivityDisplay(indices).plot().ax_[2]
    assert [each.get_text() for each in bars.get_yticklabels()] == list(SIZES)
    means = 1.5 * np.array([*SIZES.values()]) + (1 - np.cos(2)) / 2
    assert_allclose([bar.get_width() for bar in bars.patches], means, atol=0.02)

    assert save(model, tmp_path / "pump.kbe") == ["no_lift"]
    loaded = load(tmp_path / "pump.kbe", functions={"no_lift": no_lift})
    assert_array_equal(loaded.predict(Q, return_std=True), model.predict(Q, return_std=True))
    assert_array_equal(loaded.X_train_, runs[list(BOUNDS)].to_numpy())


class TestFit:
    def test_the_levels_names_and_order_do_not_count(self):
        expected = KnownBoundaryGPRegressor().fit(X, pump(X)).predict(Q, return_std=True)
        names = {"R32": "z", "R290": "a", "ammonia": "m"}
        kind = pd.CategoricalDtype(["m", "unused", "z", "a"], ordered=True)
        forms = (
            lambda X: X.assign(fluid=X["fluid"].map(names)),
            lambda X: X.assign(fluid=X["fluid"].map(names).astype(kind)),
            lambda X: X.assign(fluid=X["fluid"].map(SIZES).astype(int).astype("category")),
            lambda X: pl.DataFrame(X.to_dict("list"), schema_overrides={"fluid": pl.Categorical}),
            lambda X: X.to_numpy().tolist(),
        )
        for form in forms:
            model = KnownBoundaryGPRegressor().fit(form(X), pump(X))
            assert_array_equal(model.predict(form(Q), return_std=True), expected)
        backwards = KnownBoundaryGPRegressor().fit(X[::-1], pump(X[::-1]))
        assert_allclose(backwards.predict(Q), expected[0], atol=2e-3)

    def test_a_level_with_few_runs_learns_from_the_others(self):
        runs = X.drop(X.index[X["fluid"] == "R290"][3:])
        own, queries = (each[each["fluid"] == "R290"] for each in (runs, Q))
        together = KnownBoundaryGPRegressor().fit(runs, pump(runs)).predict(queries)
        alone = KnownBoundaryGPRegressor().fit(own, pump(own)).predict(queries)
        errors = [np.abs(each - pump(queries)).mean() for each in (together, alone)]
        assert errors[0] < errors[1] / 3

    def test_the_gradient_is_the_means_along_each_number(self, model):
        gradient = model.predict_gradient(Q)
        assert np.isnan(gradient[:, 1]).all()
        for i, name in ((0, "lift"), (2, "flow")):
            after, before = (model.predict(Q.assign(**{name: Q[name] + h})) for h in (1e-3, -1e-3))
            assert_allclose(gradient[:, i], (after - before) / 2e-3, atol=2e-3)

    @pytest.mark.parametrize(
        "options",
        [
            {"input_transformer": StandardScaler()},
            {"mean": "linear"},
            {"noise": "learn"},
            {"approximations": [no_lift]},
            {"approximations": ["table"]},
            {
                "boundaries": [
                    Boundary({0: 0.0}, lambda X: no_lift({"fluid": X[:, 1], "flow": X[:, 2]}))
                ]
            },
        ],
        ids=["transformer", "trend", "noise", "approximation", "table", "by position"],
    )
    def test_with_other_options(self, options):
        if options.get("approximations") == ["table"]:
            options = {"approximations": [Approximation.from_runs(Q, no_lift(Q))]}
        model = KnownBoundaryGPRegressor(**options).fit(X, pump(X))
        assert np.abs(model.predict(Q) - pump(Q)).mean() < 0.05

    def test_an_oblique_boundary_stays_exact(self):
        diagonal = ObliqueBoundary([1, 0, -1], -1.0, 0.0)
        y = (X["lift"] - X["flow"] + 1) * pump(X)
        model = KnownBoundaryGPRegressor(boundaries=[diagonal]).fit(X, y)
        assert_allclose(model.predict(Q.assign(flow=Q["lift"] + 1 + 1e-9)), 0, atol=1e-6)
        assert model.score(Q, (Q["lift"] - Q["flow"] + 1) * pump(Q)) > 0.99

    def test_partial_fit_takes_a_new_level(self):
        first, later = X[X["fluid"] != "R290"], X[X["fluid"] == "R290"]
        model = KnownBoundaryGPRegressor().fit(first[:-1], pump(first[:-1]))
        model.partial_fit(first[-1:], pump(first[-1:])).partial_fit(later, pump(later))
        assert model.score(Q, pump(Q)) > 0.999

    def test_a_search_an_ensemble_and_a_pickle(self, model):
        grid = {"boundaries": [(), [EDGE]]}
        search = GridSearchCV(KnownBoundaryGPRegressor(), grid, cv=KFold(2)).fit(X, pump(X))
        assert search.best_params_["boundaries"] == [EDGE]
        ensemble = KnownBoundaryEnsemble(n_estimators=3, random_state=0).fit(X, pump(X))
        assert ensemble.score(Q, pump(Q)) > 0.999
        assert_array_equal(pickle.loads(pickle.dumps(model)).predict(Q), model.predict(Q))


def changed(name, row, value):
    return X.astype(object).assign(**{name: [*X[name][:row], value, *X[name][row + 1 :]]})


class TestRefusals:
    @pytest.mark.parametrize(
        ("runs", "message"),
        [
            (changed("flow", 7, "failed"), "'flow' of X is mostly numbers.*'failed' in row 7"),
            (changed("flow", 7, "n/a").astype(str), "'flow'.*'n/a' in row 7"),
            (changed("flow", 7, "1,5"), "'flow' of X must be numbers.*'1,5' in row 7"),
            (changed("fluid", 5, 32), "'fluid' of X is mostly words.*32 in row 5"),
            (changed("fluid", 5, None), "'fluid' of X has no level in rows 5"),
            (changed("fluid", 5, "r32 "), "has both.*'r32 '"),
            (X.assign(name=[f"run {i}" for i in X.index]), "'name'.*different in every run"),
            (X.assign(flow=np.resize(["1,5", "2,5"], 24)), "'flow' of X must be numbers"),
        ],
    )
    def test_a_column_that_is_no_category(self, runs, message):
        with pytest.raises(ValueError, match=message):
            KnownBoundaryGPRegressor().fit(runs, pump(X))

    def test_a_level_that_no_run_has(self, model):
        with pytest.raises(ValueError, match="'fluid' has the level 'CO2' in row 0, which no run"):
            model.predict(Q.assign(fluid="CO2"))
        bounds = BOUNDS | {"fluid": ["R32", "CO2"]}
        for tool in (propagate, sobol_indices, lambda *both: VOptimalDesign(*both).sample(2)):
            with pytest.raises(ValueError, match="'CO2' in bounds, which no run has"):
                tool(model, bounds)

    def test_a_given_kernel_is_told_what_to_do(self):
        with pytest.raises(ValueError, match=r"'fluid' is a category.*Leave out kernel.*OneHot"):
            KnownBoundaryGPRegressor(RBF()).fit(X, pump(X))
        with pytest.raises(ValueError, match="'fluid' is a category"):
            emulate(pytest.fail, BOUNDS, n_runs=9, estimator=KnownBoundaryGPRegressor(RBF()))

    def test_a_boundary_on_a_category(self):
        with pytest.raises(ValueError, match="'fluid', which is a category"):
            KnownBoundaryGPRegressor(boundaries=[Boundary({"fluid": 0}, 1.0)]).fit(X, pump(X))

    @pytest.mark.parametrize(
        ("levels", "message"),
        [
            (["a", "b", "a"], "distinct labels"),
            (["1e-3", "1e3"], "two ends or two levels"),
            ([f"level {i}" for i in range(51)], "the limit is 50"),
            (list("abcdefghi"), "n_runs must be more than the 9 levels"),
        ],
    )
    def test_bounds(self, levels, message):
        with pytest.raises(ValueError, match=message):
            emulate(pytest.fail, BOUNDS | {"fluid": levels}, n_runs=9)


class TestDesigns:
    def test_each_level_has_a_latin_hypercube_of_its_own(self):
        design = MaximinLatinHypercube(BOUNDS, random_state=0).sample(18)
        assert sorted((design["lift"] * 18).astype(int)) == list(range(18))
        for _, own in design.groupby("fluid"):
            assert sorted((own["lift"] * 6).astype(int)) == list(range(6))
            assert sorted((own["flow"] * 6).astype(int)) == list(range(6, 12))

    def test_two_categories_are_crossed_evenly(self):
        bounds = BOUNDS | {"coil": ["bare", "finned"]}
        design = MaximinLatinHypercube(bounds, random_state=0).sample(12)
        assert (pd.crosstab(design["fluid"], design["coil"]) == 2).all(axis=None)

    @pytest.mark.parametrize("kind", [BoundaryWarp, VOptimalDesign])
    def test_the_others_use_the_levels_evenly(self, kind):
        design = kind(KnownBoundaryGPRegressor(boundaries=[EDGE]), BOUNDS, random_state=0)
        for points in (design.sample(18), design.fit_transform(X[:18])):
            assert points["fluid"].value_counts().between(5, 7).sum() == 3
            assert points["lift"].mean() > 0.5

    def test_a_batch_goes_by_the_labels_in_any_order(self):
        runs = X.drop(X.index[X["fluid"] == "R290"][2:])
        model = KnownBoundaryGPRegressor().fit(runs, pump(runs))
        for levels in (list(SIZES), ["R290", "ammonia"]):
            bounds = BOUNDS | {"fluid": levels}
            batch = VOptimalDesign(model, bounds, random_state=0).sample(2)
            assert (batch["fluid"] == "R290").any()
            assert v_criterion(model, batch, bounds) < v_criterion(model, batch[:0], bounds) / 2

    def test_allowed_gets_the_labels(self):
        def allowed(X):
            return (X["fluid"] != "ammonia") | (X["lift"] < 0.5)

        model = emulate(pump, BOUNDS, [EDGE], 12, batches=[3], allowed=allowed, spot_checks=2)
        assert allowed(pd.DataFrame(model.X_train_, columns=list(BOUNDS))).all()
        assert set(model.X_train_[:, 1]) == set(SIZES)

    def test_labels_that_look_like_numbers_stay_labels(self):
        bounds = {"grade": ["304", "316", "430"], "load": (0, 1)}
        model = emulate(lambda X: X["load"] * (X["grade"] == "316"), bounds, n_runs=12)
        with pytest.raises(ValueError, match="'310' in row 0, which no run has"):
            model.predict(pd.DataFrame({"grade": ["310"], "load": [0.5]}))


class TestRunning:
    def test_a_simulator_of_one_point_or_of_an_array(self):
        y = run_simulator(lambda x: SIZES[x["fluid"]], X, vectorized=False)
        assert_array_equal(y, X["fluid"].map(SIZES))
        model = emulate(lambda X: (X[:, 0] == "a") + X[:, 1], [["a", "b"], (0, 1)], n_runs=8)
        assert_allclose(model.predict([["a", 0.5], ["b", 0.5]]), [1.5, 0.5], atol=0.01)

    def test_a_cache_goes_by_the_labels(self, tmp_path):
        same = X[:3].assign(lift=0.5, flow=1.5)
        for rows in (same, same[::-1], same[1:]):
            assert_array_equal(run_simulator(pump, rows, cache=tmp_path), pump(rows))
        assert len(list(tmp_path.glob("*.npy"))) == 3

    def test_a_queue_gets_and_checks_the_labels(self, tmp_path):
        # These would pass for a column of statuses.
        bounds = {"valve": ["ok", "failed"], "flow": (1, 2)}
        with pytest.raises(RunsPending) as pending:
            emulate(ExternalSimulator(tmp_path), bounds, n_runs=8)
        asked = pd.read_csv(pending.value.inputs_file)
        results = asked.assign(loss=asked["flow"] * (1 + (asked["valve"] == "ok")))
        results.assign(valve="ok").to_csv(pending.value.results_file, index=False)
        with pytest.raises(ValueError, match="has ok for the input 'valve'"):
            emulate(ExternalSimulator(tmp_path), bounds, n_runs=8)
        results.to_csv(pending.value.results_file, index=False)
        model = emulate(ExternalSimulator(tmp_path), bounds, n_runs=8)
        assert_allclose(model.y_train_, results["loss"])
        with pytest.raises(ValueError, match=r"'=1\+1', which a spreadsheet"):
            emulate(ExternalSimulator(tmp_path), bounds | {"valve": ["ok", "=1+1"]}, n_runs=8)

    def test_a_level_that_always_fails_is_left_out(self, tmp_path):
        def fragile(X):
            return np.where(X["fluid"] == "R32", np.nan, pump(X))

        with pytest.warns(UserWarning, match="runs failed"):
            model = emulate(fragile, BOUNDS, n_runs=15, batches=[4])
        assert len(model.X_train_) == 14
        save(model, tmp_path / "model.kbe")
        assert list(load(tmp_path / "model.kbe").X_failed_[:, 1]) == ["R32"] * 5

    def test_a_costly_boundary(self):
        cheap = emulate_boundary(EDGE, BOUNDS, 15)
        assert_allclose(cheap.function(Q), no_lift(Q), atol=0.01)


class TestAnalyses:
    def test_propagate_over_some_levels(self, model):
        outcome = propagate(model, BOUNDS | {"fluid": ["ammonia", "R32"]}, random_state=0)
        assert outcome.mean.low <= 2.5 * 1.5 + (1 - np.cos(2)) / 2 <= outcome.mean.high
        assert outcome.probability(above=3.5).value == pytest.approx(0.5, abs=1e-3)

    def test_a_match_rules_out_levels(self, tmp_path):
        match = history_match(pump, BOUNDS, [EDGE], 7.0, 0.05**2, n_runs=15, n_waves=2)
        assert set(match.sample(50)["fluid"]) == set(match.design(4)["fluid"]) == {"ammonia"}
        save(match, tmp_path / "match.kbe")
        loaded = load(tmp_path / "match.kbe", functions={"no_lift": no_lift})
        assert_array_equal(loaded.implausibility(Q), match.implausibility(Q))
        panels = HistoryMatchDisplay(match, grid_resolution=6).plot().ax_
        assert [each.get_text() for each in panels[7].get_xticklabels()] == list(SIZES)

    def test_a_slice_has_a_column_for_each_level(self, model):
        display = SliceDisplay.from_estimator(model, BOUNDS, simulator=pump, grid_resolution=5)
        assert [ax.get_title() for ax in display.ax_[:3]] == [f"fluid = {each}" for each in SIZES]
        assert display.values["mean"].shape == (3, 5, 5)
        assert_allclose(display.values["truth"][:, 0, 0], [1, 2, 4])
        one = SliceDisplay.from_estimator(model, at={"fluid": "R290"}, grid_resolution=5)
        assert one.figure_.get_supxlabel() == "Held at fluid = R290"
        assert len(one.ax_[0].collections[-1].get_offsets()) == 8

    def test_a_design_has_a_marker_for_each_level(self):
        legend = DesignDisplay(X, BOUNDS).plot().ax_.get_legend()
        assert [each.get_text() for each in legend.get_texts()] == list(SIZES)
