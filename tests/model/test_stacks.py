"""Members that predict side by side give what each gives on its own."""

import numpy as np
import pytest
from cases import LAYOUTS, Stated, known, points, wave
from numpy.testing import assert_allclose

from sklearn_kbe import (
    Approximation,
    EmulatedFunction,
    KnownBoundaryGPRegressor,
    ObliqueBoundary,
    _model,
)
from sklearn_kbe._model import bundle
from sklearn_kbe._model.stack import Members

X = points(16)
Q = np.vstack([points(300, seed=1), [0, 0, 0, 0.5], [1.3, 0.5, -0.2, 0.5]])
TIMES = np.linspace(0.2, 1, 11)


def curve(X):
    return np.exp(np.outer(wave(X), TIMES) + np.outer(X[:, 1], np.sin(6 * TIMES)))


def rough(X):
    return curve(0.9 * np.asarray(X))


CASES = {
    "no boundaries": {},
    "five mixed": {"boundaries": known(LAYOUTS["five mixed"], curve), "mean": "linear"},
    "crossing": {"boundaries": known(LAYOUTS["crossing"], curve)},
    "oblique": {"boundaries": [ObliqueBoundary([1, 1, 0, 0], 0.1, curve)]},
    "approximated": {"boundaries": known(LAYOUTS["one"], curve), "approximations": [rough]},
    "a table": {
        "approximations": [Approximation(EmulatedFunction(Stated(rough, 0.01), range(4), 4))]
    },
}


@pytest.fixture(scope="module", params=CASES)
def model(request):
    """Return a curve in three groups of different sizes, whose members all differ."""

    def anywhere(objective, start, bounds):
        return np.random.default_rng(len(start)).normal(-0.3, 0.3, len(start)), 0.0

    options = {"max_groups": 3, "optimizer": anywhere, "noise": "exact", "check_conflicts": False}
    return KnownBoundaryGPRegressor(**options, **CASES[request.param]).fit(X, curve(X))


@pytest.mark.parametrize("rows", [Q[:1], Q[-5:], Q], ids=len)
def test_a_mixtures_moments_are_those_of_its_members_one_by_one(model, rows):
    fitted = model._model
    batch = fitted.batch(rows)
    members = Members([(each.members, each.member_weights) for each in fitted.mixtures])
    assert len(members._stacks) < len(members)
    mean, variance = members.moments(batch)
    assert_allclose(members.mean(batch), mean, rtol=1e-12)
    for g, mixture in enumerate(fitted.mixtures):
        alone = [each.moments(each.view(batch)) for each in mixture.members]
        means, variances = np.swapaxes(alone, 0, 1)
        expected = np.average(means, axis=0, weights=mixture.member_weights)
        spread = variances + (means - expected) ** 2
        k = len(mixture.outputs)
        assert_allclose(mean[:, g, :k], expected, rtol=1e-7)
        expected = np.average(spread, axis=0, weights=mixture.member_weights)
        assert_allclose(variance[:, g, :k], expected, rtol=1e-5, atol=1e-10)


@pytest.mark.parametrize("room", [2**15, 300], ids=["one bundle", "several"])
def test_groups_give_together_what_they_give_apart(model, room, monkeypatch):
    monkeypatch.setattr(bundle, "_MOST_PER_ROW", room)
    vars(model._model).pop("_together", None)
    together = model.predict(Q[-20:], return_std=True)
    assert "_together" in vars(model._model)
    monkeypatch.setattr(_model.model, "_FEW_ROWS", 0)
    assert_allclose(together, model.predict(Q[-20:], return_std=True), rtol=1e-6, atol=1e-9)
