import io
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import Stated, fixed, known, points, wave
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from sklearn_kbe import ObliqueBoundary
from sklearn_kbe.analysis import HistoryMatch
from sklearn_kbe.design import BoundaryWarp, MaximinLatinHypercube
from sklearn_kbe.diagnostics import leave_one_out
from sklearn_kbe.kernels import GaussianCorrelation
from sklearn_kbe.plotting import (
    DesignDisplay,
    HistoryMatchDisplay,
    SensitivityDisplay,
    SliceDisplay,
    ValidationDisplay,
)

X, CUBE, KERNEL = points(10, 3), [(0, 1)] * 3, GaussianCorrelation(0.6)


@pytest.fixture(scope="module")
def emulator():
    return fixed(KERNEL, [{0: 0.0}]).fit(pd.DataFrame(X, columns=list("abc")), wave(X))


def test_a_slice_shows_the_predictions_the_runs_and_the_names(emulator):
    options = {"features": ("c", "a"), "at": {"b": 0.2}, "simulator": wave, "grid_resolution": 5}
    display = SliceDisplay.from_estimator(emulator, CUBE, **options)
    row = pd.DataFrame({"a": [0.25], "b": 0.2, "c": 0.75})
    mean, std = emulator.predict(row, return_std=True)
    shown = [display.values[name][1, 3] for name in ("mean", "std", "error")]
    assert_allclose(shown, np.ravel([mean, std, (mean - wave(row)) / std]))
    assert [(ax.get_xlabel(), ax.get_ylabel()) for ax in display.ax_] == [("c", "a")] * 3
    assert_allclose(display.ax_[0].collections[-1].get_offsets(), X[:, [2, 0]])
    assert display.ax_[2].collections[0].get_clim() == (-3, 3)


@pytest.mark.parametrize(
    ("boundaries", "traces"),
    [
        (known([{0: 0.0}, {2: 0.0}]), [[[0, 0], [0, 1]]]),
        (known([{1: 0.3, 2: 0.5}, {1: 0.6, 2: 0.0}]), [[[0, 0.3], [1, 0.3]]]),
        (known([{0: 0.2, 1: 0.3}]), [[[0.2, 0.3]]]),
        ([ObliqueBoundary([2, 1, 1], 1.5, wave)], [[[0.5, 0], [0, 1]]]),
    ],
)
def test_boundaries_are_drawn_where_they_meet_the_slice(boundaries, traces):
    _, ax = plt.subplots()
    model = fixed(KERNEL, boundaries=boundaries)
    display = SliceDisplay.from_estimator(model, CUBE, panels=["std"], grid_resolution=4, ax=ax)
    assert display.figure_ is ax.figure
    assert_allclose([line.get_xydata() for line in ax.lines], traces)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"features": ("a", "z")}, "the inputs are 'a', 'b', 'c'"),
        ({"features": (0, 0)}, "two distinct"),
        ({"panels": ["error"]}, "need a simulator"),
        ({"output": 1}, "only 1 column"),
    ],
)
def test_bad_slices_are_refused(emulator, options, message):
    with pytest.raises(ValueError, match=message):
        SliceDisplay.from_estimator(emulator, **options)


def test_validation_shows_every_run_and_its_error(emulator):
    display = ValidationDisplay.from_estimator(emulator)
    mean, std = leave_one_out(emulator)
    shown = np.vstack([dots.get_offsets() for dots in display.ax_[1].collections])
    expected = np.column_stack([mean, (mean - wave(X)) / std])
    assert_allclose(np.sort(shown, axis=0), np.sort(expected, axis=0), rtol=1e-6)


def test_a_warp_is_drawn_as_a_line_from_each_point(emulator):
    bounds = dict(zip("abc", CUBE, strict=True))
    first = MaximinLatinHypercube(bounds, random_state=0)
    display = DesignDisplay.from_estimator(make_pipeline(first, BoundaryWarp(emulator, bounds)), X)
    lines = np.array([line.get_xydata() for line in display.ax_.lines])
    assert_allclose(lines[:10, 0], first.transform(X)[["a", "b"]])
    assert_allclose(lines[:10, 1], display.X[["a", "b"]])
    assert_allclose(lines[10], [[0, 0], [0, 1]])
    assert display.ax_.get_xlabel() == "a"


def matched(observed=0.5):
    bounds = {"a": (0, 1), "US$ per CA$": (0, 1), "c": (0, 1)}
    match = HistoryMatch(bounds, observed, 0.02**2, random_state=0)
    return match.add_wave(Stated(lambda X: X[:, 0] + X[:, 2] / 4))


def test_a_match_shows_the_least_implausibility_the_share_left_and_the_waves():
    match = matched()
    before = pickle.dumps(match)
    display = HistoryMatchDisplay.from_estimator(match, grid_resolution=10)
    assert pickle.dumps(match) == before
    # Along the first input, 0.19 to 0.56 can survive, and 0.31 to 0.44 does in 48% of the third.
    least = display.implausibility_[0, 1]
    assert_allclose(least[[0, 7, 9]].mean(axis=1), [7.5, 10, 20], atol=1.5)
    assert least[2:5].max() < 1
    assert_allclose(display.share_[0, 1].mean(axis=1)[[0, 3, 6]], [0, 0.48, 0], atol=0.07)
    lower, upper = (display.ax_[i].collections[0].get_array() for i in (3, 1))
    assert_allclose([lower.T, upper], [least, display.share_[0, 1]])
    assert (display.ax_[6].get_xlabel(), display.ax_[3].get_ylabel()) == ("a", r"US\$ per CA\$")
    assert_allclose(display.ax_[-1].lines[0].get_ydata(), [1, match.remaining_])
    display.figure_.savefig(io.BytesIO())


def test_a_match_can_be_drawn_in_part_closer_and_with_nothing_left():
    display = HistoryMatchDisplay(matched(), features=["a"], zoom=True).plot(plt.subplots(2)[1])
    assert_allclose(display.ax_[0].get_xlim(), [0.1, 0.65], atol=0.02)
    with pytest.warns(UserWarning, match="No input is left"):
        empty = HistoryMatchDisplay.from_estimator(matched(2.0), features=[2, 0], grid_resolution=4)
    assert empty.ax_[-1].get_title() == "Nothing is left\nafter wave 1"
    assert empty.implausibility_[2, 0].min() > 3
    empty.figure_.savefig(io.BytesIO())
    with pytest.raises(ValueError, match="with a wave"):
        HistoryMatchDisplay.from_estimator(HistoryMatch(CUBE, 1.0))


def test_the_indices_are_drawn_in_order_beside_the_main_effects(emulator):
    display = SensitivityDisplay.from_estimator(emulator, CUBE)
    bars, curves = display.ax_
    found = display.indices
    order = np.argsort(-found.total_order)
    assert [label.get_text() for label in bars.get_yticklabels()] == ["abc"[i] for i in order]
    widths = [bar.get_width() for bar in bars.patches]
    assert_allclose(widths, np.append(found.first_order[order], found.total_order[order]))
    assert_allclose([line.get_ydata() for line in curves.lines], found.main_effects[order])
