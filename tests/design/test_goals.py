"""Runs that are spent on a question: an event's probability, or an optimum."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

from sklearn_kbe import (
    Boundary,
    ExternalSimulator,
    RunsPending,
    emulate,
    load,
    save,
)
from sklearn_kbe.analysis import optimum, propagate
from sklearn_kbe.design import Maximum, Minimum, Threshold, VOptimalDesign

SQUARE = [(0, 1), (0, 1)]


def pair(X):
    return {"sum": X[:, 0] + X[:, 1], "gap": X[:, 0] - X[:, 1]}


@pytest.fixture(scope="module")
def planes():
    return emulate(pair, SQUARE, n_runs=12)


def bowl(X):
    return np.cosh(4 * (X[:, 0] - 0.3)) + np.sin(3 * (X[:, 1] - 0.6)) ** 2


class TestEvents:
    def test_they_combine_over_outputs(self, planes):
        outcome = propagate(planes, SQUARE, random_state=0)
        high, right = Threshold(above=1, output="sum"), Threshold(above=0, output="gap")
        for event, exact in ((high & right, 0.25), (high | right, 0.75)):
            value, low, top = outcome.probability(event=event)
            assert low <= exact <= top and value == pytest.approx(exact, abs=0.005)
        assert outcome["gap"].probability(event=Threshold(0, 0.5)) == outcome["gap"].probability(
            0, 0.5
        )

    def test_a_rare_one_over_two_outputs(self, planes):
        event = Threshold(above=1.9, output="sum") & Threshold(above=0, output="gap")
        value, low, high = propagate(planes, SQUARE, random_state=0).probability(event=event)
        assert low <= 0.0025 <= high and value == pytest.approx(0.0025, rel=0.05)

    def test_refusals(self, planes):
        with pytest.raises(TypeError, match="Combine events with & and"):
            Threshold(above=1) or Threshold(below=0)
        for arguments, message in (((), "given"), ((2, 1), "join two events"), (("1",), "number")):
            with pytest.raises(ValueError, match=message):
                Threshold(*arguments)
        with pytest.raises(ValueError, match="needs an output, since there are 'sum', 'gap'"):
            propagate(planes, SQUARE).probability(event=Threshold(above=1))
        with pytest.raises(ValueError, match="subject_to must be"):
            Minimum(subject_to=lambda y: y < 1)
        with pytest.raises(ValueError, match="batches must be given with a goal"):
            emulate(pytest.fail, SQUARE, n_runs=5, goal=Minimum())
        with pytest.raises(ValueError, match="goal must be"):
            emulate(pytest.fail, SQUARE, n_runs=5, batches=[2], goal=Minimum)

    def test_a_wrong_output_is_refused_at_the_first_run(self):
        calls = []
        with pytest.raises(ValueError, match="refers to output 'cost'"):
            emulate(
                lambda X: calls.append(X) or pair(X),
                SQUARE,
                [],
                9,
                batches=[2],
                goal=Minimum("cost"),
            )
        assert len(calls) == 1

    def test_a_goal_is_a_value(self):
        goal = Maximum(
            "a", subject_to=Threshold(np.float64(1), output=1) | Threshold(below=0, output=1)
        )
        assert pickle.loads(pickle.dumps(goal)) == goal != Minimum("a", subject_to=goal.subject_to)
        assert "Threshold(above=1.0, output=1) |" in repr(goal)


class TestThreshold:
    def test_runs_reach_each_piece_of_a_rare_event(self):
        def simulator(X):
            return np.cosh((X[:, 0] + np.sin(X[:, 1])) / 2)

        normals = [stats.norm()] * 2
        edge = np.cosh(5.4 / 2)
        z, weights = np.polynomial.hermite_e.hermegauss(60)
        exact = 2 * np.average(stats.norm.sf(5.4 - np.sin(z)), weights=weights)
        model = emulate(simulator, normals, n_runs=14, batches=[4, 4], goal=Threshold(above=edge))
        later = model.X_train_[14:]
        on_edge = later[np.abs(simulator(later) / edge - 1) < 0.15]
        assert on_edge[:, 0].min() < -4 and on_edge[:, 0].max() > 4
        first, *_, last = model._record.answers
        assert 1e-6 < last.low <= exact <= last.high < 1e-5
        assert last.value == pytest.approx(exact, rel=0.1)
        assert last.relative_error < first.relative_error / 3

    @pytest.mark.long
    def test_it_misjudges_less_than_an_even_batch(self):
        def simulator(X):
            return np.sin(7 * X[:, 0]) * np.cos(4 * X[:, 1]) + X[:, 0]

        edge = [Boundary({0: 0.0}, 0.0)]
        Q = stats.qmc.Sobol(2, seed=0).random(2**13)

        def wrong(goal, seed):
            model = emulate(
                simulator, SQUARE, edge, 10, batches=[4, 4], goal=goal, random_state=seed
            )
            return np.sum((model.predict(Q) > 1.3) != (simulator(Q) > 1.3))

        aimed, even = (sum(wrong(goal, s) for s in range(3)) for goal in (Threshold(1.3), None))
        assert aimed < even / 2

    def test_allowed_conditions_the_probability(self):
        options = {"goal": Threshold(above=1.0), "allowed": lambda X: X[:, 0] > 0.5}
        model = emulate(lambda X: X.sum(axis=1), SQUARE, n_runs=8, batches=[3], **options)
        assert (model.X_train_[:, 0] > 0.5).all()
        assert_allclose(model.X_train_[8:].sum(axis=1), 1, atol=0.06)
        assert model._record.answers[-1].value == pytest.approx(0.75, abs=0.01)

    def test_an_event_that_cannot_happen_still_gets_its_batch(self, planes):
        batch = VOptimalDesign(planes, SQUARE, goal=Threshold(50, output=0), random_state=0).sample(
            5
        )
        assert len(np.unique(batch, axis=0)) == 5


@pytest.fixture(scope="module")
def study():
    return emulate(bowl, SQUARE, n_runs=10, batches=[3] * 8, goal=Minimum(), target_error=0.01)


class TestOptimum:
    def test_a_study_closes_in_and_stops(self, study):
        best = optimum(study, SQUARE, Minimum(), random_state=0)
        assert_allclose(best.x, [0.3, 0.6], atol=0.02)
        assert best.value.low <= bowl(best.X)[0] <= best.value.high
        assert bowl(best.X)[0] - 1 <= best.possible_gain + 1e-4 < 0.02
        assert 10 < len(study.X_train_) < 34

    def test_the_report_shows_the_answers_and_is_saved(self, study, tmp_path):
        save(study, tmp_path / "study.kbe")
        report = load(tmp_path / "study.kbe").report_
        assert [step.n_runs for step in report.answers] == list(
            range(10, len(study.X_train_) + 1, 3)
        )
        assert report.answers[-1].low <= 1 <= report.answers[-1].high
        assert "    10 runs: " in str(report) and "The rest of the box" in str(report)

    def test_it_keeps_just_inside_a_constraint(self):
        def simulator(X):
            return {"gain": X[:, 0] + 2 * X[:, 1], "radius": np.hypot(*X.T)}

        goal = Maximum("gain", subject_to=Threshold(below=0.8, output="radius"))
        model = emulate(simulator, SQUARE, n_runs=10, batches=[3, 3], goal=goal)
        best = optimum(model, SQUARE, goal, random_state=0)
        assert 0.79 < np.hypot(*best.x) < 0.8 and 0.9 < best.chance_feasible < 1
        assert best.value.value == pytest.approx(0.8 * np.sqrt(5), abs=0.01)

    def test_where_nothing_is_feasible_it_says_so(self, planes):
        goal = Minimum("gap", subject_to=Threshold(above=3, output="sum"))
        with pytest.raises(
            ValueError, match=r"No input is predicted to be feasible.*a chance of 0%"
        ):
            optimum(planes, SQUARE, goal, random_state=0)
        model = emulate(pair, SQUARE, n_runs=8, batches=[2], goal=goal, target_error=0.1)
        assert np.isnan(model._record.answers[-1].value)

    def test_with_levels_whole_numbers_noise_and_a_constraint_on_inputs(self):
        rng = np.random.default_rng(0)
        bounds = {"shape": ["flat", "ribbed"], "plies": stats.randint(1, 7), "angle": (0, 1)}

        def cost(X):
            exact = (
                (X["plies"] - 4.8) ** 2 / 4 + 4 * (X["angle"] - 0.4) ** 2 + (X["shape"] == "flat")
            )
            return exact + rng.normal(0, 0.01, len(X))

        options = {"allowed": lambda X: X["plies"] <= 4}
        model = emulate(
            cost, bounds, n_runs=16, batches=[4], replicates=2, goal=Minimum(), **options
        )
        assert set(model.X_train_[:, 1]) <= {1, 2, 3, 4}
        best = optimum(model, bounds, Minimum(), random_state=0, **options)
        assert best.x.to_dict() == {
            "shape": "ribbed",
            "plies": 4,
            "angle": pytest.approx(0.4, abs=0.05),
        }
        assert "shape = ribbed\n  plies = 4\n  angle = 0." in str(best)

    def test_it_keeps_out_of_where_runs_fail(self):
        def fragile(X):
            return np.where(X[:, 0] > 0.6, np.nan, (X[:, 1] - 0.5) ** 2 - X[:, 0])

        with pytest.warns(UserWarning, match="runs failed"):
            model = emulate(fragile, SQUARE, n_runs=24, batches=[3], goal=Minimum())
        assert 0.4 < optimum(model, SQUARE, Minimum(), random_state=0).x[0] < 0.62

    def test_of_another_librarys_model(self):
        X = stats.qmc.Sobol(2, seed=0).random(32)
        model = GaussianProcessRegressor(RBF(0.4), optimizer=None).fit(X, bowl(X))
        assert_allclose(optimum(model, SQUARE, Minimum(), random_state=0).x, [0.3, 0.6], atol=0.03)


class TestRunning:
    def test_a_cache_keeps_each_goals_batches_apart(self, tmp_path):
        options = {"n_runs": 8, "batches": [2], "cache": tmp_path}
        options["approximations"] = [lambda X: np.cosh(3 * X[:, 0] - 1)]
        runs = [
            emulate(bowl, SQUARE, goal=kind(), **options).X_train_ for kind in (Minimum, Maximum)
        ]
        assert bowl(runs[0][8:]).max() < 2 and bowl(runs[1][8:]).min() > 5
        assert len(list(tmp_path.glob("*.npy"))) == 12

    def test_a_queue_gives_the_same_runs(self, tmp_path, study):
        for _ in range(3):
            try:
                model = emulate(
                    ExternalSimulator(tmp_path), SQUARE, [], 10, batches=[3], goal=Minimum()
                )
            except RunsPending as pending:
                asked = pd.read_csv(pending.inputs_file)
                asked.assign(y=bowl(asked[["x0", "x1"]].to_numpy())).to_csv(
                    pending.results_file, index=False
                )
        assert_allclose(model.X_train_, study.X_train_[:13], atol=1e-3)
