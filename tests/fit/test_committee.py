"""The default's table of members and parts, its weights, and its treatment of alpha."""

import math
from dataclasses import replace

import numpy as np
import pytest
from cases import known, points, wave
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_kbe import KnownBoundaryGPRegressor
from sklearn_kbe._fit.default import committee, members, weights
from sklearn_kbe._update.correlations import Matern, RadialMatern52

X, Q = points(16, 2), points(50, 2, seed=1)


def positive(X):
    return np.exp(wave(X))


def fitted(function=positive, **options):
    model = KnownBoundaryGPRegressor(boundaries=known([{0: 0.0}], function), **options)
    return model.fit(X, function(X))


def constant_members(means, variances):
    """Return the moments of members that each predict one value, at five points."""
    return (np.tile(np.reshape(each, (-1, 1, 1)), (1, 5, 1)) for each in (means, variances))


def weights_of(means, variances, log_evidence, spread=100.0):
    moments = constant_members(means, variances)
    return weights.weights_from(*moments, np.array(log_evidence), np.array([spread]))


def after_the_cut(shares):
    kept = np.maximum(np.divide(shares, sum(shares)) - 0.02, 0)
    return kept / kept.sum()


def equal_weights(emulators, counts, test_points):
    return np.full(len(emulators), 1 / len(emulators))


class TestWeights:
    def test_they_are_inverse_to_the_variances_of_members_that_agree(self):
        found = weights_of([3.0] * 3, [1.0, 2.0, 4.0], [0] * 3)
        assert_allclose(found, after_the_cut([4, 2, 1]))

    def test_an_outlier_pays_for_half_its_distance_from_the_nearest(self):
        found = weights_of([1.0, 1.0, 5.0], [1.0] * 3, [0] * 3)
        assert_allclose(found, after_the_cut([1, 1, 1 / (1 + 2**2)]))

    def test_the_evidence_counts_only_when_it_is_overwhelming(self):
        moments = [1.0, 1.0], [1.0, 1.0]
        assert_allclose(weights_of(*moments, [5, 0]), 0.5, atol=0.02)
        found = weights_of(*moments, [100, 0])
        assert_allclose(found, after_the_cut([math.e, 1]))
        assert_array_equal(weights_of(*moments, [500, 0]), [1, 0])

    def test_no_evidence_saves_members_that_stray_by_the_runs_whole_spread(self):
        members = [3.0, 3.0, 1.0, 1.0, 1.0], [0.1] * 5, [500, 500, 0, 0, 0]
        assert_allclose(weights_of(*members)[:2], 0.5)
        assert_array_equal(weights_of(*members, spread=1.0)[:2], 0)

    def test_a_fit_weighs_its_members_by_the_manuals_formula(self, monkeypatch):
        seen = []

        def spy(emulators, counts, test_points):
            seen.append((emulators, counts, test_points))
            return weights.weigh(emulators, counts, test_points)

        monkeypatch.setattr(committee, "weigh", spy)
        (mixture,) = fitted()._model.mixtures
        ((emulators, counts, test_points),) = seen
        # A power has two hyperparameters of its own.
        has_power = [each.scale.power is not None for (each,) in emulators]
        own = [each.prior.n_theta for (each,) in emulators]
        assert_array_equal(counts, own + 2 * np.array(has_power))
        moments = [each.moments(each.view(test_points)) for (each,) in emulators]
        shares = []
        for (emulator,), count, (mean, variance) in zip(emulators, counts, moments, strict=True):
            nearest = min(np.mean((mean - other) ** 2) for other, _ in moments if other is not mean)
            evidence = math.exp((emulator.log_likelihood() - count) / 100)
            shares.append(evidence / (variance.mean() + nearest / 4))
        expected = after_the_cut(shares)
        assert_allclose(mixture.member_weights, expected[expected > 0])
        assert np.ptp(expected) > 0.1

    @pytest.mark.parametrize(
        "function", [positive, lambda X: np.sin(3 * X[:, 0] + 2 * X[:, 1])], ids=["power", "ridge"]
    )
    def test_they_beat_equal_weights_where_some_members_suit_the_simulator(
        self, function, monkeypatch
    ):
        def error():
            return np.std(fitted(function).predict(Q) - function(Q))

        weighed = error()
        monkeypatch.setattr(committee, "weigh", equal_weights)
        assert weighed < 0.7 * error()


def test_a_row_of_the_table_decides_who_learns_a_part(monkeypatch):
    def learners(name):
        (mixture,) = fitted(optimizer=None)._model.mixtures
        return [name in getattr(member.prior, "free", ()) for member in mixture.emulators]

    monkeypatch.setattr(committee, "weigh", equal_weights)
    assert learners("ridge") == [False] * 5 + [True] * 2
    rows = [
        replace(part, members=(members.GAUSSIAN,)) if part.name == "ridge" else part
        for part in members.PARTS
    ]
    monkeypatch.setattr(members, "PARTS", rows)
    assert learners("ridge") == [False] * 3 + [True] + [False] * 3


def test_what_alpha_adds_has_no_jump_and_never_falls():
    alphas = [0, 1e-14, 1e-13, 1e-11, 1e-10, 1.000001e-10, 5e-10, 1e-9, 1e-8]
    added = [fitted(alpha=alpha, optimizer=None)._model.runs.alpha[0] for alpha in alphas]
    assert added == sorted(added)
    assert added[:5] + added[7:] == [0, 1e-14, 1e-13, 1e-13, 1e-13, 1e-9, 1e-8]
    assert added[5] == pytest.approx(1e-13, rel=0.01, abs=0)


def test_no_correlation_takes_an_order_that_it_ignores():
    with pytest.raises(TypeError):
        RadialMatern52(1.5)
    with pytest.raises(ValueError, match="nu must be one of"):
        Matern(2.0)


def test_a_check_changes_nothing(monkeypatch):
    with pytest.warns(UserWarning, match="misses its runs"):
        checked = fitted(alpha=0.1)
    monkeypatch.setattr("sklearn_kbe._fit.fitting.review", lambda model, before: None)
    assert_array_equal(fitted(alpha=0.1).predict(Q, True), checked.predict(Q, True))
