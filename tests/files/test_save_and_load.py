"""Models as data: ``save`` and ``load``."""

import io
import json
import os
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import KERNELS, Stated, fixed, points, wave
from numpy.testing import assert_array_equal
from scipy import special, stats
from sklearn import preprocessing
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.gaussian_process import kernels as stock
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sklearn_kbe import (
    Boundary,
    KnownBoundaryEnsemble,
    KnownBoundaryGPRegressor,
    emulate_boundary,
    load,
    save,
)
from sklearn_kbe._state.format import FORMAT
from sklearn_kbe.analysis import HistoryMatch
from sklearn_kbe.diagnostics import validate
from sklearn_kbe.kernels import BlendedKernel, BoundaryKernel, MaternCorrelation

FOLDER = Path(__file__).parents[1] / "saved"
X, Q = points(12, 2), points(5, 2, seed=1)
KERNEL = MaternCorrelation(0.5)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.kbe"


def assert_same(one, other, queries=Q):
    assert_array_equal(
        one.predict(queries, return_std=True), other.predict(queries, return_std=True)
    )


def round_trip(model, path, **functions):
    assert save(model, path) == list(functions)
    return load(path, functions=functions)


def rewritten(path, edit):
    """Let a function change the members of a file, whose checksums are then right again."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["model.json"] = json.loads(members["model.json"])
    edit(members)
    members["model.json"] = json.dumps(members["model.json"])
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


AUTHOR = """
import numpy as np
from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, emulate_boundary, save

def simulator(X):
    return np.exp(X[:, 0] * X[:, 1]) + np.sin(3 * X[:, 1])

X, Q = np.random.default_rng(0).random((2, 14, 2))
emulated = emulate_boundary(Boundary({0: 0.0}, simulator), [(0, 1)] * 2, 8)
model = KnownBoundaryGPRegressor(boundaries=[emulated]).fit(X, simulator(X))
assert save(model, "model.kbe") == []
np.savez("expected.npz", queries=Q, found=model.predict(Q, return_std=True))
"""
READER = """
import pickle, sys
import numpy as np
import sklearn_kbe

def forbid(event, arguments):
    assert event not in ("pickle.find_class", "exec", "import"), (event, arguments)

expected = dict(np.load("expected.npz"))
pickle.load = pickle.loads = pickle.Unpickler = None
sys.addaudithook(forbid)
found = sklearn_kbe.load("model.kbe").predict(expected["queries"], return_std=True)
assert (np.array(found) == expected["found"]).all()
"""


def test_an_emulated_boundary_loads_without_pickle_or_its_authors_script(tmp_path):
    script = tmp_path / "author.py"
    script.write_text(AUTHOR)
    subprocess.run([sys.executable, script], cwd=tmp_path, check=True)
    script.unlink()
    subprocess.run([sys.executable, "-c", READER], cwd=tmp_path, check=True)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize(
    "old", sorted(FOLDER.glob("format*/*.pkl")), ids=lambda p: "/".join(p.parts[-2:])
)
def test_a_pickle_of_any_format_can_be_saved_as_data_and_is_whole(old, path):
    model = pickle.loads(old.read_bytes())
    queries = np.load(old.with_suffix(".npz"))["queries"]
    loaded = round_trip(model, path)
    # Nothing was lost, or the second file would differ.
    first = path.read_bytes()
    save(loaded, path)
    assert path.read_bytes() == first
    assert vars(loaded).keys() == vars(model).keys()
    assert repr(loaded) == repr(model)
    assert str(getattr(loaded, "report_", None)) == str(getattr(model, "report_", None))
    assert_same(loaded, model, queries)
    assert_array_equal(loaded.sample_y(queries, 3), model.sample_y(queries, 3))


STOCK_KERNELS = [
    stock.Matern(nu=np.inf) ** 2 + stock.DotProduct() * stock.RationalQuadratic(),
    stock.ExpSineSquared(periodicity=50) * stock.RBF() + stock.WhiteKernel(0.1, "fixed"),
    stock.PairwiseKernel(metric="laplacian"),
    BlendedKernel(stock.Matern(), reach=[0.2, 0.3, 0.4, 0.5]),
    BoundaryKernel(stock.RBF(0.5), [Boundary({0: 0}, 1.0)]),
    MaternCorrelation(active_inputs=range(4)),
]


@pytest.mark.parametrize("kernel", [*KERNELS.values(), *STOCK_KERNELS], ids=str)
def test_kernels(kernel, path):
    model = fixed(kernel).fit(points(9), wave(points(9)))
    loaded = round_trip(model, path)
    assert loaded.kernel == kernel
    assert_same(loaded, model, points(4, seed=1))


@pytest.mark.parametrize("side", ["input_transformer", "output_transformer"])
@pytest.mark.parametrize(
    "transformer",
    [
        preprocessing.StandardScaler(with_mean=False),
        preprocessing.MinMaxScaler((-1, 1)),
        preprocessing.MaxAbsScaler(),
        preprocessing.RobustScaler(),
        preprocessing.PowerTransformer(),
        preprocessing.QuantileTransformer(n_quantiles=5, random_state=np.random.RandomState(0)),
        FunctionTransformer(special.logit, special.expit),
        make_pipeline(FunctionTransformer(np.log, np.exp), StandardScaler()),
    ],
    ids=lambda each: type(each).__name__,
)
def test_scalers(transformer, side, path):
    model = fixed(KERNEL, **{side: transformer}).fit(X, X.mean(axis=1))
    loaded = round_trip(model, path)
    assert_same(loaded, model, X / 2 + 0.25)
    assert_same(clone(loaded).fit(X, X.mean(axis=1)), model, X / 2 + 0.25)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_names_reports_and_further_runs(frame, path):
    inputs = frame({"a": X[:, 0], "b": X[:, 1]})
    outputs = frame({"u": X[:, 0] * X[:, 1], "v": wave(X)})
    boundaries = [Boundary({"a": 0}, 0.0, outputs=["u"])]
    model = fixed(KERNEL, boundaries=boundaries, random_state=np.random.default_rng(0))
    model.report_ = validate(model.fit(inputs[:9], outputs[:9]))
    model.notes = {"author": "us", 3: (np.inf, None), "$": [np.float32(0.5)]}
    loaded = round_trip(model, path)
    assert str(loaded.report_["u"]) == str(model.report_["u"])
    assert loaded.notes == model.notes
    assert loaded.random_state.random() == model.random_state.random()
    assert loaded.target_names_in_.tolist() == ["u", "v"]
    loaded, model = (each.partial_fit(inputs[9:], outputs[9:]) for each in (loaded, model))
    assert_same(loaded, model, frame({"a": Q[:, 0], "b": Q[:, 1]}))


def test_an_estimator_that_is_not_fitted_or_ends_a_pipeline(path):
    model = fixed(KERNEL, [{0: 0.0}])
    assert_same(round_trip(model, path, wave=wave), model)
    pipeline = make_pipeline(StandardScaler(), fixed(KERNEL)).fit(X, wave(X))
    assert_same(round_trip(pipeline, path), pipeline)


def test_a_match_goes_on_as_it_would_have(path):
    bounds = {"a": stats.uniform(0, 1), "b": (0, 1)}
    inputs = pd.DataFrame(X, columns=["a", "b"], index=range(5, 17))
    emulated = emulate_boundary(Boundary({0: 0}, wave), bounds, 6, estimator=fixed(KERNEL))
    model = fixed(KERNEL, boundaries=[emulated, Boundary({1: 0}, wave)])
    match = HistoryMatch(bounds, pd.Series({"y": 1.2}), {"y": 1e-3}, random_state=0)
    for n in (6, 12):
        match.add_wave(model.fit(inputs[:n], pd.Series(wave(X[:n]), name="y")))
    match.X_ = inputs
    loaded = round_trip(match, path, wave=wave)
    assert str(loaded) == str(match)
    pd.testing.assert_frame_equal(loaded.X_, inputs)
    pd.testing.assert_frame_equal(loaded.design(3), match.design(3))
    first, second = loaded.models_
    assert first.boundaries[0].function is second.boundaries[0].function


def cube(X):
    return X + X**3


def half(X):
    return X[:, 1] / 2


def unsquash(z):
    return np.sinh(z)


FUNCTIONS = {
    "wave": wave,
    "boundaries[1]": lambda X: wave(X),
    "half": half,
    "cube": cube,
    "output_transformer.func": lambda y: np.arcsinh(y),
    "unsquash": unsquash,
}


@pytest.fixture(scope="module")
def with_functions():
    first, second, mean, inward, forward, back = FUNCTIONS.values()
    model = fixed(
        KERNEL,
        boundaries=[Boundary({0: 0}, first), Boundary({1: 0}, second)],
        mean=mean,
        input_transformer=FunctionTransformer(inward),
        output_transformer=FunctionTransformer(forward, back),
    )
    return model.fit(X, wave(X))


class TestFunctions:
    def test_save_names_them_and_load_asks_for_them(self, with_functions, path):
        assert save(with_functions, path) == list(FUNCTIONS)
        assert_same(load(path, functions=FUNCTIONS | {"other": 3}), with_functions)
        with pytest.raises(ValueError, match=r"'boundaries\[1\]', 'half' for mean, 'cube' for"):
            load(path, functions={"wave": wave})
        with pytest.raises(TypeError, match="a mapping from the names"):
            load(path, functions=list(FUNCTIONS.values()))
        with pytest.raises(TypeError, match=r"functions\['half'\] must be a callable"):
            load(path, functions=FUNCTIONS | {"half": 0.5})

    @pytest.mark.parametrize("name", FUNCTIONS)
    def test_each_is_checked(self, with_functions, name, path):
        save(with_functions, path)
        wrong = {name: lambda X: 1.01 * FUNCTIONS[name](X)}
        with pytest.raises(ValueError, match="not the one that the model was fitted") as caught:
            load(path, functions=FUNCTIONS | wrong)
        assert repr(name) in str(caught.value)

    def test_one_that_differs_in_part_of_the_box_is_found(self, path):
        save(fixed(KERNEL, [{0: 0}], half).fit(X, half(X)), path)
        with pytest.raises(ValueError, match="not the one"):
            load(path, functions={"half": lambda X: half(X) * (X[:, 1] > 0.3)})

    def test_the_values_are_from_fit_and_not_from_save(self, path):
        factor = [1.0]
        model = fixed(KERNEL, [{0: 0}], lambda X: factor[0] * half(X)).fit(X, half(X))
        factor[0] = 2.0
        (name,) = save(model, path)
        assert load(path, functions={name: half}).predict([[0, 0.5]]) == 0.25
        with pytest.raises(ValueError, match="not the one"):
            load(path, functions={name: model.boundaries[0].function})

    def test_a_model_with_no_recorded_call_gets_one(self, path):
        state = fixed(KERNEL, [{0: 0}], half).fit(X, half(X)).__getstate__()
        state["model"]["problem"]["recorded_calls"] = [None]
        model = KnownBoundaryGPRegressor()
        model.__setstate__(state)
        save(model, path)
        with pytest.raises(ValueError, match="not the one"):
            load(path, functions={"half": wave})

    def test_those_of_one_name_go_by_their_places(self, path):
        def limit_of(a):
            def limit(X):
                return a * X.sum(axis=1)

            return limit

        boundaries = [Boundary({0: 0}, limit_of(1)), Boundary({0: 1}, limit_of(2))]
        ensemble = KnownBoundaryEnsemble(fixed(KERNEL, boundaries=boundaries))
        assert save(ensemble, path) == ["estimator.boundaries[0]", "estimator.boundaries[1]"]

    def test_pickling_first_adds_no_names(self, with_functions, path):
        assert save(pickle.loads(pickle.dumps(with_functions)), path) == list(FUNCTIONS)


class OwnKernel(stock.RBF):
    pass


class OwnRegressor(KnownBoundaryGPRegressor):
    pass


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (fixed(stock.ConstantKernel() * OwnKernel()), r"OwnKernel at kernel\.k2 "),
        (fixed(stock.PairwiseKernel(metric=np.dot)), "PairwiseKernel at kernel .*metric"),
        (fixed(KERNEL, input_transformer=PCA()), "PCA at input_transformer "),
        (OwnRegressor(), "OwnRegressor at the top "),
        (make_pipeline(FunctionTransformer(cube), fixed(KERNEL)), "could not check"),
        (HistoryMatch([(0, 1)] * 2, 1, 1).add_wave(Stated(wave)), r"Stated at waves\[0\]\.model "),
        (StandardScaler(), "model must be a KnownBoundaryGPRegressor"),
    ],
)
def test_what_cannot_be_data_is_refused_by_name(model, message, path):
    path.write_bytes(b"earlier")
    with pytest.raises(TypeError, match=message):
        save(model, path)
    assert path.read_bytes() == b"earlier"


class TestFiles:
    @pytest.fixture
    def model(self, path):
        model = fixed(KERNEL, boundaries=[Boundary({0: 0}, 0.0)]).fit(X[:3], X[:3].prod(axis=1))
        save(model, path)
        return model

    @pytest.mark.parametrize("error", [OSError("The disk is full."), KeyboardInterrupt()])
    def test_a_failed_save_leaves_the_old_file(self, model, path, error, monkeypatch):
        before = path.read_bytes()

        def fail(descriptor):
            raise error

        monkeypatch.setattr(os, "fsync", fail)
        with pytest.raises(type(error)):
            save(fixed(KERNEL), path)
        assert path.read_bytes() == before
        assert list(path.parent.iterdir()) == [path]

    def test_a_file_that_is_replaced_keeps_its_mode_and_its_links(self, model, path):
        path.chmod(0o600)
        link = path.with_name("latest")
        link.symlink_to(path)
        save(fixed(KERNEL, alpha=0.5), str(link))
        assert link.is_symlink()
        assert load(path).alpha == 0.5
        assert path.stat().st_mode & 0o777 == 0o600

    def test_bad_paths(self, model, path):
        with pytest.raises(FileNotFoundError, match="there is no folder"):
            save(model, path.parent / "missing" / "model.kbe")
        with pytest.raises(IsADirectoryError):
            save(model, path.parent)
        with pytest.raises(TypeError, match="model must be"):
            save(path, model)
        with pytest.raises(FileNotFoundError):
            load(path.with_name("other.kbe"))

    def test_any_cut_is_refused(self, model, path):
        whole = path.read_bytes()
        for length in [0, 1, *range(2, len(whole), 97), len(whole) - 1]:
            path.write_bytes(whole[:length])
            with pytest.raises(ValueError, match=r"model\.kbe is (empty|damaged|not a file)"):
                load(path)

    def test_a_changed_byte_is_refused_or_harmless(self, model, path):
        whole = path.read_bytes()
        refused = 0
        places = range(0, len(whole), 23)
        for place in places:
            path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x10]) + whole[place + 1 :])
            try:
                loaded = load(path)
            except ValueError as error:
                refused += "damaged" in str(error)
            else:
                assert_same(loaded, model)
        assert refused > 0.8 * len(places)

    def test_other_files_are_told_apart(self, model, path):
        path.write_bytes(pickle.dumps(model))
        with pytest.raises(ValueError, match="looks like a pickle"):
            load(path)
        with path.open("wb") as file:
            np.savez(file, X=X)
        with pytest.raises(ValueError, match="not a file that save wrote"):
            load(path)

    def test_a_newer_format_is_refused(self, model, path):
        newer = {"signature": "sklearn-kbe", "format": FORMAT + 1}
        rewritten(path, lambda members: members.update({"model.json": newer}))
        with pytest.raises(ValueError, match=rf"format {FORMAT + 1} .*Upgrade"):
            load(path)

    @pytest.mark.parametrize(
        "entry",
        [
            {"kind": "Path", "state": {}},
            {"kind": "ufunc", "state": {"module": "numpy", "name": "load"}},
            {"kind": "ufunc", "state": {"module": "math", "name": "exp"}},
            {"kind": "distribution", "state": {"name": "mode", "arguments": [[1]], "keywords": {}}},
        ],
    )
    def test_only_the_known_kinds_are_built(self, model, path, entry):
        rewritten(path, lambda members: members["model.json"]["objects"].append(entry))
        with pytest.raises(ValueError, match="damaged"):
            load(path)

    def test_a_pickled_array_is_not_opened(self, model, path):
        stream = io.BytesIO()
        np.save(stream, np.array([None]), allow_pickle=True)
        rewritten(path, lambda members: members.update({"arrays/0.npy": stream.getvalue()}))
        with pytest.raises(ValueError, match=r"damaged.*allow_pickle"):
            load(path)

    def test_a_file_cannot_name_a_module_to_import(self, path):
        inputs = pd.DataFrame(X, columns=["a", "b"])
        model = fixed(KERNEL, input_transformer=StandardScaler()).fit(inputs, wave(X))
        save(model, path)

        def edit(members):
            members["model.json"]["objects"][-1]["state"]["model"]["problem"]["library"] = "wave"

        with pytest.raises(ValueError, match="pandas or polars"):
            load(rewritten(path, edit)).predict(inputs)
