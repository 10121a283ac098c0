import numpy as np
import pytest
from cases import known, wave
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_kbe import (
    Boundary,
    BoundaryConflictWarning,
    KnownBoundaryEnsemble,
    SimulatorError,
    emulate,
)
from sklearn_kbe.diagnostics import validate

SQUARE, KNOWN = [(0, 1), (0, 1)], known([{0: 0.0}])


@pytest.mark.parametrize("estimator", [None, KnownBoundaryEnsemble(n_estimators=3, random_state=0)])
def test_it_returns_a_fitted_model_with_its_runs_and_a_report(estimator):
    model = emulate(wave, SQUARE, KNOWN, 8, batches=[4], estimator=estimator)
    assert model.X_train_.shape == (12, 2)
    assert_allclose(model.y_train_, wave(model.X_train_))
    assert_allclose(model.report_.errors, validate(model, gains=False).errors)
    assert model.predict([[0, 0.3]]) == wave([[0, 0.3]])


def test_names_give_frames_and_a_second_call_runs_nothing(tmp_path):
    calls = []

    def simulator(X):
        calls.append(len(X))
        return X["a"] * np.exp(X["b"])

    arguments = simulator, {"a": (0, 1), "b": (1, 2)}, [Boundary({"a": 0}, 0.0)], 6
    first, second = (emulate(*arguments, batches=[2], cache=tmp_path) for _ in range(2))
    assert sum(calls) == 8
    assert_array_equal(first.X_train_, second.X_train_)
    assert list(first.feature_names_in_) == ["a", "b"]


def test_a_spot_check_finds_a_wrong_function():
    emulate(wave, SQUARE, KNOWN, 6, spot_checks=2)
    with pytest.warns(BoundaryConflictWarning) as caught:
        emulate(wave, SQUARE, known([{0: 0.0}], lambda X: 1.02 * wave(X)), 6, spot_checks=2)
    assert "disagrees with the simulator" in str(caught[0].message)


def test_failed_runs_are_left_out():
    with pytest.warns(UserWarning, match="left out"):
        model = emulate(lambda X: np.where(X[:, 1] > 0.7, np.nan, wave(X)), SQUARE, KNOWN, 10)
    assert 4 < len(model.X_train_) < 10


def test_an_error_after_the_runs_carries_them():
    def fragile(X):
        calls.append(1)
        return wave(X) if len(calls) <= 6 else 1 / 0

    calls = []
    with pytest.raises(SimulatorError) as caught:
        emulate(fragile, SQUARE, KNOWN, 6, batches=[2])
    assert_allclose(caught.value.y, wave(caught.value.X))


def test_a_broken_boundary_is_found_before_any_run():
    with pytest.raises(ValueError, match="batch of rows"):
        emulate(pytest.fail, SQUARE, [Boundary({0: 0}, lambda x: x[1])], 6)
