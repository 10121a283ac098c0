"""Work that lasts shows its progress to whoever is watching."""

import io
import sys

import joblib
import pytest
from cases import fixed, points, wave
from numpy.testing import assert_array_equal
from sklearn.gaussian_process.kernels import RBF

from sklearn_kbe import KnownBoundaryGPRegressor
from sklearn_kbe._parallel import progress
from sklearn_kbe.analysis import HistoryMatch, log_likelihood, propagate, sobol_indices
from sklearn_kbe.design import MaximinLatinHypercube, VOptimalDesign
from sklearn_kbe.plotting import HistoryMatchDisplay

X, SQUARE = points(8, 2), [(0, 1)] * 2
COVARIANCE = [[1, 0.5], [0.5, 1]]


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


def shown(work, stream, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream)
    work()
    return stream.getvalue()


@pytest.mark.parametrize("kind", [Terminal, Notebook, io.StringIO])
@pytest.mark.parametrize(
    ("task", "work"),
    [
        ("Fitting the committee", lambda: KnownBoundaryGPRegressor().fit(X, wave(X))),
        ("Searching", lambda: KnownBoundaryGPRegressor(RBF(0.5)).fit(X, wave(X))),
        ("Spreading points", lambda: MaximinLatinHypercube(SQUARE).sample(4)),
        ("Choosing points", lambda: VOptimalDesign(fixed(RBF(0.5)), SQUARE).sample(3)),
        ("Predicting", lambda: fixed(RBF(0.5)).fit(X, wave(X)).predict(points(10**6, 2))),
    ],
)
def test_a_bar_appears_on_a_terminal_and_in_a_notebook_only(task, work, kind, monkeypatch):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    assert (task in shown(work, kind(), monkeypatch)) == (kind is not io.StringIO)


def match(model):
    return HistoryMatch(SQUARE, 0.5, 0.1**2, random_state=0).add_wave(model)


@pytest.mark.parametrize(
    ("tasks", "work"),
    [
        (["indices", "intervals", "main effects"], lambda model: sobol_indices(model, SQUARE)),
        (["Sampling the inputs"], lambda model: propagate(model, SQUARE).mean),
        (["Closing in", "Moving the points"], match),
        (["Searching the cells"], lambda model: HistoryMatchDisplay.from_estimator(match(model))),
        (["Comparing"], lambda model: log_likelihood(model, points(10**5, 2), [0, 0], COVARIANCE)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*outside the runs")
def test_each_long_step_of_an_analysis_has_a_bar(tasks, work, monkeypatch):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    model = fixed(RBF(0.5)).fit(X, X if tasks == ["Comparing"] else wave(X))
    text = shown(lambda: work(model), Terminal(), monkeypatch)
    assert [task for task in tasks if task not in text] == []


def test_work_that_ends_before_the_delay_shows_nothing(monkeypatch):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 1000)
    assert not shown(lambda: MaximinLatinHypercube(SQUARE).sample(4), Terminal(), monkeypatch)


def test_a_backend_that_gives_its_results_all_at_once_still_fits():
    with joblib.parallel_config("multiprocessing"):
        found = KnownBoundaryGPRegressor().fit(X, wave(X)).predict(X / 2)
    assert_array_equal(found, KnownBoundaryGPRegressor().fit(X, wave(X)).predict(X / 2))
