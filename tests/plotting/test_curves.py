"""Many outputs as one curve: its indices, its pictures, and what is printed of it."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import Stated, fixed, points
from numpy.testing import assert_allclose

from sklearn_kbe.analysis import HistoryMatch, sobol_indices
from sklearn_kbe.kernels import MaternCorrelation
from sklearn_kbe.plotting import CurveDisplay, SensitivityDisplay, SliceDisplay, ValidationDisplay

TIMES = np.linspace(0, 1, 12)
BOX = [(0, 1), (0, 1)]
X = points(15, 2)


def handover(X):
    """The first input matters at the start, and the second twice as much at the end."""
    return np.outer(X[:, 0], 1 - TIMES) + np.outer(X[:, 1], 2 * TIMES)


@pytest.fixture(scope="module")
def curve():
    return fixed(MaternCorrelation(3.0)).fit(X, handover(X))


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def indices(curve):
    return sobol_indices(curve, BOX, random_state=0)


def test_the_overall_indices_weigh_each_output_by_its_variance(indices):
    overall = indices.overall
    assert_allclose([overall.first_order, overall.total_order], [[0.2, 0.8]] * 2, atol=0.01)
    low, high = overall.total_order_interval.T
    assert ((low < [0.2, 0.8]) & (high > [0.2, 0.8]) & (high - low < 0.1)).all()
    assert indices[0].overall is None


def test_the_indices_print_on_one_screen(indices):
    assert repr(indices).startswith("All 12 outputs, weighted by their variances")
    assert len(repr(indices).splitlines()) == 5
    wide = sobol_indices(Stated(lambda X: X @ np.arange(30.0)), [(0, 1)] * 30, random_state=0)
    assert len(repr(wide).splitlines()) <= 24
    assert "x29" in repr(wide)
    assert "The other 10 inputs" in repr(wide)


def test_the_indices_are_drawn_along_the_curve(indices):
    positions = pd.Series(TIMES[::-1], name="time left")
    bars, along = SensitivityDisplay(indices, output=None, positions=positions).plot().ax_
    assert bars.get_title() == "Sobol indices: all 12 outputs"
    assert along.get_xlabel() == "time left"
    assert_allclose(along.lines[0].get_xydata(), np.c_[TIMES, indices.total_order[::-1, 1]])
    with pytest.raises(ValueError, match="only one output"):
        SensitivityDisplay(indices[0], output=None).plot()


def test_a_curve_is_drawn_with_its_band_draws_runs_and_observation(curve):
    x = np.array([[0.3, 0.9]])
    options = {"observed": {2: 1.0, 5: 1.5}, "observation_variance": 0.01, "n_draws": 3}
    display = CurveDisplay.from_estimator(curve, x, positions=TIMES, **options)
    assert_allclose([[display.low], [display.high]], curve.predict_interval(x))
    lines = display.ax_.lines
    assert len(lines) == len(X) + 3 + 2
    assert_allclose(lines[-2].get_xydata(), np.c_[TIMES, curve.predict(x)[0]])
    assert_allclose(lines[-1].get_xydata(), [[TIMES[2], 1.0], [TIMES[5], 1.5]])
    assert display.ax_.get_title().split() == [
        "The",
        "curve",
        "at",
        "x0",
        "=",
        "0.3,",
        "x1",
        "=",
        "0.9",
    ]


def test_a_band_that_is_thinner_than_a_line_fills_the_strip(curve):
    display = CurveDisplay.from_estimator(curve, X[:1] + 1e-3, n_draws=0)
    width = (display.high - display.low).max()
    assert width < 0.01 * np.ptp(display.ax_.get_ylim())
    assert width > 0.8 * np.ptp(display.band_ax_.get_ylim())


def test_a_curves_title_names_its_inputs(curve):
    named = fixed(MaternCorrelation(3.0)).fit(pd.DataFrame(X, columns=["dose", "age"]), handover(X))
    for display in (
        CurveDisplay.from_estimator(named, pd.DataFrame({"dose": [0.3], "age": [0.9]})),
        CurveDisplay.from_estimator(curve, [[0.3, 0.9]], feature_names=["dose", "age"]),
    ):
        assert display.ax_.get_title().split() == [
            "The",
            "curve",
            "at",
            "dose",
            "=",
            "0.3,",
            "age",
            "=",
            "0.9",
        ]
    with pytest.raises(ValueError, match="2 names"):
        CurveDisplay.from_estimator(curve, X[:1], feature_names=["dose"])


def test_what_is_no_curve_is_refused(curve):
    with pytest.raises(ValueError, match="one row"):
        CurveDisplay.from_estimator(curve, X[:2])
    with pytest.raises(ValueError, match="12 finite numbers"):
        CurveDisplay.from_estimator(curve, X[:1], positions=[1, 2])
    with pytest.raises(ValueError, match="several outputs"):
        CurveDisplay.from_estimator(fixed(MaternCorrelation()).fit(X, X[:, 0]), X[:1])


def test_a_display_of_one_output_says_which(curve):
    for display in (
        ValidationDisplay.from_estimator(curve),
        SliceDisplay.from_estimator(curve, BOX),
    ):
        assert all(ax.get_title().endswith(": output 0 of 12") for ax in display.ax_)


def test_a_match_on_a_curve_prints_on_one_screen(curve):
    match = HistoryMatch(BOX, handover(X[:1])[0], 0.1**2, random_state=0)
    match.add_wave(curve, inflation=[np.inf, 1, *np.arange(2.0, 12) ** 2])
    assert str(match).splitlines()[1:] == [
        "  10 outputs have their standard deviations multiplied by 2 to 11; see inflations_.",
        "  1 output(s) are set aside.",
    ]
