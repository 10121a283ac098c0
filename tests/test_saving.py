"""Pickled models: new processes, the format, and files from earlier releases."""

import copy
import io
import pickle
import subprocess
import sys
from inspect import signature
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from cases import points, wave
from numpy.testing import assert_allclose, assert_array_equal
from saved.make import examples
from sklearn.base import clone
from sklearn.preprocessing import FunctionTransformer

from sklearn_kbe import Boundary, KnownBoundaryEnsemble, KnownBoundaryGPRegressor, load
from sklearn_kbe._base import portable as _portable
from sklearn_kbe._state.format import FORMAT
from sklearn_kbe.diagnostics import validate

FOLDER, X = Path(__file__).with_name("saved"), points(8, 2)


@pytest.fixture(scope="module")
def models():
    return list(examples())


class Recording(pickle.Unpickler):
    def __init__(self, data):
        super().__init__(io.BytesIO(data))
        self.names = set()

    def find_class(self, module, name):
        self.names.add(f"{module}.{name}")
        return super().find_class(module, name)


def test_a_copy_is_whole_and_names_only_public_classes(models):
    for _, model, queries in models:
        reader = Recording(pickle.dumps(model))
        for other in (reader.load(), copy.deepcopy(model)):
            assert vars(other).keys() == vars(model).keys()
            assert repr(other) == repr(model)
            assert_array_equal(other.predict(queries, True), model.predict(queries, True))
            assert_array_equal(other.sample_y(queries, 3), model.sample_y(queries, 3))
        ours = [name for name in reader.names if name.startswith("sklearn_kbe")]
        assert ours
        assert not [name for name in ours if "._" in name]


def test_a_loaded_model_keeps_its_fit_apart_from_later_parameters():
    model = KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0}, wave)]).fit(X[:6], wave(X[:6]))
    loaded = pickle.loads(pickle.dumps(model.set_params(boundaries=())))
    assert loaded.boundaries == ()
    one, other = (each.partial_fit(X[6:], wave(X[6:])).predict(X / 2) for each in (model, loaded))
    assert_array_equal(one, other)


LOAD = """
import joblib, pickle, numpy as np
for load in (pickle.load, joblib.load):
    for model, queries, expected in load(open(load.__module__.strip("_")[:6], "rb")):
        np.testing.assert_allclose(model.predict(queries, return_std=True), expected, atol=1e-12)
"""


def test_lambdas_and_frames_reach_a_new_process(tmp_path):
    single = KnownBoundaryGPRegressor(
        boundaries=[Boundary({"a": 0}, lambda X: np.sin(X["b"]))],
        mean=lambda X: X["a"] / 2,
        input_transformer=FunctionTransformer(lambda X: X + X**3),
    )
    frame, y, saved = pd.DataFrame(X, columns=["a", "b"]), X[:, 0] + np.sin(X[:, 1]), []
    for model in (single, KnownBoundaryEnsemble(single, n_estimators=3, random_state=0)):
        saved.append((model, frame / 2, model.fit(frame, y).predict(frame / 2, return_std=True)))
    (tmp_path / "pickle").write_bytes(pickle.dumps(saved))
    joblib.dump(saved, tmp_path / "joblib")
    subprocess.run([sys.executable, "-c", LOAD], cwd=tmp_path, check=True)


class Owner:
    def __init__(self, wrapped):
        self.boundary = Boundary({0: 0}, (lambda X: self.limit(X)) if wrapped else self.limit)

    def limit(self, X):
        return X[:, 1]


@pytest.mark.parametrize("wrapped", [False, True])
def test_a_function_may_belong_to_the_object_that_holds_its_boundary(wrapped):
    owner = Owner(wrapped)
    assert pickle.loads(pickle.dumps(owner.boundary)).function(X).tolist() == X[:, 1].tolist()
    assert pickle.loads(pickle.dumps(owner)).boundary.function(X).tolist() == X[:, 1].tolist()


@pytest.mark.parametrize("name", ["match1/match.pickle", "match3/match.pickle", "match3/match.kbe"])
def test_a_saved_match_and_its_emulated_boundary_open_and_go_on(name):
    path = FOLDER / name
    match = load(path) if path.suffix == ".kbe" else pickle.loads(path.read_bytes())
    expected = np.load(path.with_suffix(".npz"))
    assert_allclose(match.implausibility(expected["queries"]), expected["scores"], rtol=1e-6)
    assert_allclose(match.remaining_by_wave_, expected["remaining"])
    assert len(match.X_) == 16
    match.add_wave(match.models_[0])
    assert match.implausibility(match.design(3)).max() <= 3
    reader = Recording(pickle.dumps(match))
    reader.load()
    assert not [name for name in reader.names if name.startswith("sklearn_kbe") and "._" in name]


def test_a_lambda_from_another_python_is_refused(monkeypatch):
    data = pickle.dumps(Boundary({0: 0}, lambda X: X[:, 1]))
    monkeypatch.setattr(_portable, "_PYTHON", "4.0")
    with pytest.raises(ValueError, match=r"cannot load under Python 4\.0"):
        pickle.loads(data)


@pytest.mark.parametrize("kind", [KnownBoundaryGPRegressor, KnownBoundaryEnsemble])
def test_a_newer_format_is_refused(kind):
    with pytest.raises(ValueError, match=rf"format {FORMAT + 1} .*Upgrade"):
        kind().__setstate__({"format": FORMAT + 1})


# scikit-learn warns of its own transformers whenever its version has changed.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_models_of_every_format_predict_as_they_did(number):
    paths = sorted(FOLDER.glob(f"format{number}/*.pkl"))
    assert len(paths) >= 6
    for path in paths:
        model, expected = pickle.loads(path.read_bytes()), np.load(path.with_suffix(".npz"))
        found = model.predict(expected["queries"], return_std=True)
        assert_allclose(found, [expected["mean"], expected["std"]], atol=1e-8, err_msg=path.name)
        assert hasattr(model, "report_") == (path.stem == "default")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*/*.pkl")), ids=lambda p: "/".join(p.parts[-2:])
)
def test_saved_models_can_be_saved_again_validated_cloned_and_refitted(path):
    model = pickle.loads(path.read_bytes())
    queries = np.load(path.with_suffix(".npz"))["queries"]
    again = pickle.loads(pickle.dumps(model))
    assert_array_equal(again.predict(queries, True), model.predict(queries, True))
    assert "RMSE" in str(getattr(model, "report_", None) or validate(model, gains=False))
    assert clone(model).get_params(deep=False).keys() == type(model)().get_params(deep=False).keys()
    runs = model._model.runs
    names = getattr(model, "target_names_in_", None)
    y = runs.shaped(runs.y) if names is None else pd.DataFrame(runs.y, columns=names)
    fresh, refitted = (other.fit(runs.X, y, runs.noise) for other in (clone(model), again))
    assert_array_equal(refitted.predict(queries, True), fresh.predict(queries, True))
    # Today's fit of the same runs agrees with the saved one, away from those runs.
    mean, std = model.predict(queries, return_std=True)
    assert (np.abs(fresh.predict(queries) - mean) <= 3 * std + 1e-9).all()


def test_an_earlier_default_is_not_judged_by_refitting_todays():
    report = validate(pickle.loads((FOLDER / "format1" / "default.pkl").read_bytes()))
    assert not report.honest
    assert np.isnan(report.boundaries[0].gain)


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
