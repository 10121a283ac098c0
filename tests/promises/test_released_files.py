"""What users stored with any release opens, whole. The files are in ``tests/saved``."""

import pickle
from inspect import signature
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import Recording, points
from numpy.testing import assert_allclose, assert_array_equal
from saved.make_study import FUNCTIONS
from sklearn.base import clone

import sklearn_kbe
from sklearn_kbe import KnownBoundaryGPRegressor, load
from sklearn_kbe._state.format import FORMAT
from sklearn_kbe.diagnostics import ValidationReport, leave_one_out, validate
from sklearn_kbe.kernels import BlendedKernel

# scikit-learn warns of its own transformers whenever its version has changed.
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")

FOLDER = Path(__file__).parents[1] / "saved"
X = points(8, 2)


def short(path):
    return "/".join(path.parts[-2:])


def opened(path):
    if path.suffix == ".kbe":
        return load(path, functions=FUNCTIONS)
    return pickle.loads(path.read_bytes())


each_pickle = pytest.mark.parametrize("path", sorted(FOLDER.glob("format*/*.pkl")), ids=short)


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_models_of_every_format_predict_as_they_did(number):
    pickles = sorted(FOLDER.glob(f"format{number}/*.pkl"))
    files = sorted(FOLDER.glob(f"format{number}/*.kbe"))
    assert len(pickles) >= 6
    assert len(files) == (len(pickles) if number >= 3 else 0)
    for path in pickles + files:
        model = opened(path)
        expected = np.load(path.with_suffix(".npz"))
        mean, std = model.predict(expected["queries"], return_std=True)
        assert_allclose(mean, expected["mean"], atol=1e-8, err_msg=path.name)
        assert hasattr(model, "report_") == (path.stem == "default")
        if number == FORMAT or not model._model.settings.is_default:
            assert_allclose(std, expected["std"], atol=1e-8, err_msg=path.name)
        else:
            # These error bars get today's recalibration, which at most halves a variance.
            assert (std >= expected["std"] / np.sqrt(2) - 1e-8).all()
            assert_array_equal(std == 0, expected["std"] == 0)


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
@pytest.mark.parametrize("name", ["default", "crossing", "outputs"])
def test_models_of_every_format_can_be_validated(name, number):
    model = opened(FOLDER / f"format{number}" / f"{name}.pkl")
    assert "RMSE" in str(validate(model, gains=False))
    if name == "default":
        assert "RMSE" in str(model.report_)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("study*/study.[pk]*")), ids=short)
def test_a_study_keeps_its_failed_runs_and_its_unread_report(path):
    model = opened(path)
    expected = np.load(path.with_suffix(".npz"))
    assert_array_equal(model.X_failed_, expected["failed"])
    report = model.report_
    assert report.box_rmse == expected["box_rmse"]
    assert [step.rmse for step in report.learning_curve] == pytest.approx(expected["curve"])
    assert report.findings[0].startswith(f"{len(expected['failed'])} of 13 runs failed")


@pytest.mark.parametrize("path", sorted(FOLDER.glob("study*/curve.[pk]*")), ids=short)
def test_a_curve_with_an_approximation_predicts_as_it_did(path):
    expected = np.load(path.with_suffix(".npz"))
    mean, std = opened(path).predict(expected["queries"], return_std=True)
    assert_allclose(mean, expected["mean"], atol=1e-7)
    if path.parent.name == f"study{FORMAT}":
        assert_allclose(std, expected["std"], atol=1e-7)
    else:
        # From so few runs, today's error bars are wider.
        assert (std >= expected["std"]).all()


@pytest.mark.parametrize(
    ("module", "kind"),
    [
        ("_regressor", KnownBoundaryGPRegressor),
        ("_boundaries", sklearn_kbe.Boundary),
        ("_running.external", sklearn_kbe.ExternalSimulator),
        ("_saving.files", sklearn_kbe.save),
        ("diagnostics._report", ValidationReport),
        ("kernels._adjusted", BlendedKernel),
    ],
)
def test_a_class_that_a_pickled_lambda_names_by_its_old_module_is_found(module, kind):
    assert pickle.loads(f"csklearn_kbe.{module}\n{kind.__name__}\n.".encode()) is kind


@pytest.mark.parametrize("path", sorted(FOLDER.glob("match*/match.[pk]*")), ids=short)
def test_a_saved_match_and_its_emulated_boundary_open_and_go_on(path):
    match = opened(path)
    expected = np.load(path.with_suffix(".npz"))
    assert_allclose(match.implausibility(expected["queries"]), expected["scores"], rtol=1e-6)
    assert_allclose(match.remaining_by_wave_, expected["remaining"])
    assert len(match.X_) == 16
    match.add_wave(match.models_[0])
    assert match.implausibility(match.design(3)).max() <= 3
    reader = Recording(pickle.dumps(match))
    reader.load()
    assert not [name for name in reader.names if name.startswith("sklearn_kbe") and "._" in name]


@each_pickle
def test_saved_models_can_be_saved_again_checked_cloned_and_refitted(path):
    model = pickle.loads(path.read_bytes())
    queries = np.load(path.with_suffix(".npz"))["queries"]
    again = pickle.loads(pickle.dumps(model))
    assert_array_equal(again.predict(queries, True), model.predict(queries, True))
    assert np.isfinite(leave_one_out(model)).all()
    assert clone(model).get_params(deep=False).keys() == type(model)().get_params(deep=False).keys()
    runs = model._model.runs
    names = getattr(model, "target_names_in_", None)
    y = runs.shaped(runs.y) if names is None else pd.DataFrame(runs.y, columns=names)
    fresh, refitted = (other.fit(runs.X, y, runs.noise) for other in (clone(model), again))
    assert_array_equal(refitted.predict(queries, True), fresh.predict(queries, True))
    # Today's fit of the same runs agrees with the saved one, away from those runs.
    mean, std = model.predict(queries, return_std=True)
    assert (np.abs(fresh.predict(queries) - mean) <= 3 * std + 1e-9).all()


def test_a_saved_model_loads_once_the_constructor_has_another_parameter(monkeypatch):
    original = KnownBoundaryGPRegressor.__init__

    def extended(self, *args, novelty="usual", **options):
        original(self, *args, **options)
        self.novelty = novelty

    parameters = list(signature(original).parameters.values())
    novelty = parameters[-1].replace(name="novelty", default="usual")
    extended.__signature__ = signature(original).replace(parameters=[*parameters, novelty])
    monkeypatch.setattr(KnownBoundaryGPRegressor, "__init__", extended)
    for path in FOLDER.glob("*/default.pkl"):
        model = pickle.loads(path.read_bytes())
        assert clone(model).novelty == "usual"
        expected = KnownBoundaryGPRegressor(boundaries=model.boundaries)
        runs = (model.X_train_, model.y_train_)
        assert_array_equal(model.fit(*runs).predict(X), expected.fit(*runs).predict(X))
