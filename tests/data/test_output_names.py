"""Where y has names, whatever has a value for each output is matched to them."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import fixed, points, wave
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline

from sklearn_kbe import Boundary, KnownBoundaryEnsemble, sufficient_points
from sklearn_kbe.design import VOptimalDesign
from sklearn_kbe.diagnostics import implausibility, log_score, standardized_errors, validate
from sklearn_kbe.kernels import MaternCorrelation
from sklearn_kbe.plotting import SliceDisplay, ValidationDisplay

X = points(20, 2)
Q = points(15, 2, seed=1)
KERNEL = MaternCorrelation(0.8)


def both(X):
    return np.c_[wave(X), 10 + X[:, 1]]


def frame(X, library=pd):
    peak, total = both(X).T
    return library.DataFrame({"peak": peak, "total": total})


def swapped(X, library=pd):
    return frame(X, library)[["total", "peak"]]


def fitted(y=None, function=both, outputs=None, **options):
    boundaries = [Boundary({0: 0.0}, function, outputs=outputs)]
    return fixed(KERNEL, boundaries=boundaries, **options).fit(X, frame(X) if y is None else y)


@pytest.mark.parametrize("library", [pd, pl])
def test_names_are_remembered_saved_and_forgotten(library):
    model = fitted(frame(X, library))
    assert pickle.loads(pickle.dumps(model)).target_names_in_.tolist() == ["peak", "total"]
    assert KnownBoundaryEnsemble(model).fit(X, frame(X, library)).target_names_in_[1] == "total"
    assert type(model.predict(Q)) is np.ndarray
    assert not hasattr(model.fit(X, both(X)), "target_names_in_")
    assert fixed(KERNEL).fit(X, frame(X, library)["peak"]).target_names_in_.tolist() == ["peak"]


@pytest.mark.parametrize("kind", [dict, pd.Series, lambda row: pd.DataFrame([row])])
def test_observations_and_their_variances_are_matched_by_name(kind):
    model = fitted()
    expected = implausibility(model, Q, [1, 10.5], [0.1, 4], [0.2, 0], nth_largest=None)
    named = [kind({"total": b, "other": 7, "peak": a}) for a, b in [(1, 10.5), (0.1, 4), (0.2, 0)]]
    assert_array_equal(implausibility(make_pipeline(model), Q, *named, nth_largest=None), expected)
    with pytest.raises(ValueError, match=r"observed lacks the output.* 'total'"):
        implausibility(model, Q, kind({"peak": 1, "totl": 2}))


def test_unrelated_names_are_refused():
    with pytest.raises(ValueError, match="Rename them, or pass an array"):
        implausibility(fitted(), Q, pd.Series({"a": 1, "b": 10.5}))
    with pytest.raises(ValueError, match="Names need a data frame"):
        implausibility(fitted(both(X)), Q, {"peak": 1, "total": 2})


@pytest.mark.parametrize("library", [pd, pl])
def test_further_runs_and_test_runs_are_matched_by_name(library):
    model = fitted()
    for judge in (standardized_errors, log_score, type(model).score):
        assert_array_equal(judge(model, Q, swapped(Q, library)), judge(model, Q, both(Q)))
    reports = validate(model, Q, swapped(Q, library))
    assert reports["total"].rmse == validate(model, Q, both(Q))[1].rmse
    assert "Output total" in str(reports)
    with pytest.raises(ValueError, match="lacks the output"):
        model.partial_fit(Q, frame(Q, library)[["peak"]])
    model.partial_fit(Q, swapped(Q, library))
    assert_array_equal(model.y_train_[len(X) :], both(Q))


@pytest.mark.parametrize(
    "function", [swapped, lambda X: dict(swapped(X)), lambda X: swapped(X, pl)]
)
def test_the_results_of_functions_are_matched_by_name(function):
    assert_array_equal(fitted(function=function).predict(Q), fitted().predict(Q))
    assert_allclose(fitted(mean=function).predict(Q), both(Q))
    one = fitted(function=lambda X: both(X)[:, 1], outputs=[1]).predict(Q)
    assert_array_equal(fitted(function=function, outputs="total").predict(Q), one)


def test_noise_is_matched_by_name():
    model = fixed(KERNEL).fit(X, frame(X), noise_variance={"total": 0.5, "peak": 0.0})
    assert_array_equal(model.noise_variance_, np.tile([0, 0.5], (len(X), 1)))


def test_a_boundary_names_its_outputs():
    model = fitted(function=lambda X: both(X)[:, ::-1], outputs=["total", "peak"])
    assert_array_equal(model.predict(Q), fitted().predict(Q))
    with pytest.raises(ValueError, match="'totl', but the outputs are 'peak', 'total'"):
        fitted(outputs=["totl"])
    with pytest.raises(ValueError, match="Names need a data frame"):
        fitted(both(X), outputs=["total"])
    with pytest.raises(TypeError, match="all by position or all by name"):
        Boundary({0: 0.0}, 1.0, outputs=["total", 0])


def test_without_runs_the_boundaries_give_the_names():
    boundaries = [Boundary({0: 0.0}, 1.0, outputs="total"), Boundary({1: 0.0}, 2.0, outputs="peak")]
    model = fixed(KERNEL, boundaries=boundaries)
    assert model.predict([[0.0, 0.0]]).tolist() == [[1, 2]]
    assert (sufficient_points(X, boundaries, output="peak")[1] == 2).all()
    assert VOptimalDesign(model, [(0, 1)] * 2, random_state=0).sample(3).min() > 0.1


def test_pictures_take_and_show_names():
    picture = SliceDisplay.from_estimator(fitted(), simulator=swapped, output="total")
    assert picture.ax_[0].get_title() == "Mean: total"
    assert picture.values["truth"].min() >= 10
    picture = ValidationDisplay.from_estimator(fitted(), Q, swapped(Q), output="peak")
    assert picture.ax_[0].get_title().endswith("peak")
    assert_array_equal(picture.y, wave(Q))
