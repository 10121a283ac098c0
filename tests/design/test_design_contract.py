"""What every design generator promises."""

import unittest

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import fixed, points
from numpy.testing import assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import estimator_checks_generator

from sklearn_kbe.design import BoundaryWarp, MaximinLatinHypercube, VOptimalDesign, v_criterion

EMULATOR, BOUNDS = fixed(None, [{0: 0.0}]), [(0, 2), (-5, 5)]
MAKERS = {
    "maximin": lambda bounds, seed=0: MaximinLatinHypercube(bounds, random_state=seed),
    "warp": lambda bounds, seed=0: BoundaryWarp(EMULATOR, bounds, random_state=seed),
    "v-optimal": lambda bounds, seed=0: VOptimalDesign(EMULATOR, bounds, random_state=seed),
}
X = points(6, 2) * [2, 10] - [0, 5]
each_design = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
WHOLE_DESIGNS = {
    "check_methods_subset_invariance": "a row's new place depends on the other rows",
    "check_methods_sample_order_invariance": "the result's rows are not those of the input",
}


@pytest.mark.parametrize("name", MAKERS)
def test_estimator_checks(name, monkeypatch):
    """A box has a fixed width, so each check gets the width that its data have."""
    # The checks are about the interface, so the searches need not be long.
    monkeypatch.setattr("sklearn_kbe.design._maximin._MOST_STEPS", 50)
    monkeypatch.setattr("sklearn_kbe.design._voptimal._JOINT_ITERATIONS", 3)
    monkeypatch.setattr("sklearn_kbe.design._voptimal._CANDIDATES", 4)

    def passes(index, width):
        design = MAKERS[name]([(-200, 200)] * width)
        estimator, check = list(estimator_checks_generator(design))[index]
        if name != "warp" and check.func.__name__ in WHOLE_DESIGNS:
            return True
        try:
            check(estimator)
        except (ValueError, AssertionError) as error:
            if "but bounds has" not in f"{error} {error.__cause__}":
                raise
            return False
        except unittest.SkipTest:
            pass
        return True

    for index, (_, check) in enumerate(estimator_checks_generator(MAKERS[name](BOUNDS))):
        assert any(passes(index, width) for width in (3, 2, 4, 5, 10, 1)), check


@each_design
@pytest.mark.parametrize("n", [1, 7])
def test_a_sample_is_inside_the_box(make, n):
    design = make(BOUNDS).sample(n)
    assert design.shape == (n, 2)
    assert ((design >= [0, -5]) & (design <= [2, 5])).all()


@each_design
@pytest.mark.parametrize("seed", [int, np.random.default_rng, np.random.RandomState])
def test_the_seed_decides(make, seed):
    first, again, other = (make(BOUNDS, seed(value)).sample(7) for value in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@each_design
def test_names_and_frames(make):
    design, start = make({"rate": (0, 2), "shift": (-5, 5)}), X.copy()
    assert list(design.get_feature_names_out()) == ["rate", "shift"]
    assert list(design.sample(3).columns) == list(design.fit_transform(start)) == ["rate", "shift"]
    assert_array_equal(start, X)
    frame = make(BOUNDS).set_output(transform="pandas").fit_transform(X)
    assert list(frame.columns) == ["x0", "x1"]
    with pytest.raises(ValueError, match="bounds names"):
        design.fit(pd.DataFrame(X, columns=["shift", "rate"]))


@each_design
@pytest.mark.parametrize("bounds", [BOUNDS, {"rate": (0, 2), "shift": (-5, 5)}])
def test_frames_follow_set_output_and_keep_their_index(make, bounds):
    frame = pd.DataFrame(X, columns=["rate", "shift"], index=list("uvwxyz"))
    polars = pl.DataFrame(X, ["rate", "shift"])
    for given in (frame, polars):
        assert isinstance(
            make(bounds).set_output(transform="polars").fit_transform(given), pl.DataFrame
        )
    result = make(bounds).set_output(transform="pandas").fit_transform(frame)
    assert list(result.index) == list("uvwxyz")
    assert_array_equal(result, make(bounds).transform(X))
    if isinstance(bounds, dict):
        assert list(make(bounds).transform(frame).index) == list("uvwxyz")
        assert isinstance(make(bounds).transform(polars), pl.DataFrame)


@each_design
@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ([(0, 2), (5, -5)], "input 1 must be .*low < high"),
        ([(0, 0), (5, 5)], "wide in at least one input"),
        ({"a": (0, np.inf), "b": (-5, 5)}, "input 'a' must be finite"),
        ([(0, 2), (np.nan, 5)], "finite"),
        ([], "bounds must be one"),
        ({}, "bounds must be one"),
        ([0, 2], "bounds must be one"),
        ([(0, 1), (-5, 5)], "Rows 0, 2, 3, 4, 5 of X are outside"),
        ([(0, 2)], "X has 2 features, but bounds has 1"),
    ],
)
def test_bad_bounds_are_named(make, bounds, message):
    with pytest.raises(ValueError, match=message):
        make(bounds).transform(X)


def test_each_step_of_a_pipeline_improves_the_design():
    steps = [make(BOUNDS) for make in MAKERS.values()]
    designs = [make_pipeline(*steps[:count]).fit_transform(X) for count in (1, 2, 3)]
    left = [v_criterion(EMULATOR, design, BOUNDS) for design in designs]
    assert left[0] > left[1] > left[2]
