"""Pickled models: what they name, new processes, and functions."""

import copy
import pickle
import subprocess
import sys

import joblib
import numpy as np
import pandas as pd
import pytest
from cases import Recording, points, wave
from numpy.testing import assert_array_equal
from saved.make import examples
from sklearn.preprocessing import FunctionTransformer

from sklearn_kbe import Boundary, KnownBoundaryEnsemble, KnownBoundaryGPRegressor
from sklearn_kbe._base import portable
from sklearn_kbe._state.format import FORMAT

X = points(8, 2)


@pytest.fixture(scope="module")
def models():
    return list(examples())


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


def test_a_lambda_from_another_python_is_refused(monkeypatch):
    data = pickle.dumps(Boundary({0: 0}, lambda X: X[:, 1]))
    monkeypatch.setattr(portable, "_PYTHON", "4.0")
    with pytest.raises(ValueError, match=r"cannot load under Python 4\.0"):
        pickle.loads(data)


@pytest.mark.parametrize("kind", [KnownBoundaryGPRegressor, KnownBoundaryEnsemble])
def test_a_newer_format_is_refused(kind):
    with pytest.raises(ValueError, match=rf"format {FORMAT + 1} .*Upgrade"):
        kind().__setstate__({"format": FORMAT + 1})
