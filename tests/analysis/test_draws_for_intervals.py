"""The draws behind the intervals of ``propagate`` and ``sobol_indices``, held to ``sample_y``."""

import pickle

import numpy as np
import pytest
from cases import Counting, fixed, known, points
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.preprocessing import PowerTransformer

from sklearn_kbe import KnownBoundaryEnsemble, KnownBoundaryGPRegressor
from sklearn_kbe._estimators.view import View
from sklearn_kbe._exploring import draws as _draws
from sklearn_kbe._exploring import figures
from sklearn_kbe._exploring.draws import Draws
from sklearn_kbe.analysis import propagate

X = points(14, 2)
Q = np.vstack([points(4, 2, seed=1), [0.0, 0.5]])
EDGE = [{0: 0.0}]
COUNT = 20_000


def curve(X):
    return 2 + np.cos(np.linspace(2, 4, 12) * X[:, :1] + 3 * X[:, 1:])


def unlike(X):
    return np.column_stack([np.sin(9 * X[:, 0]), np.abs(X[:, 1] - 0.4), np.exp(X.sum(axis=1))])


def default(f, **options):
    return KnownBoundaryGPRegressor(boundaries=known(EDGE, f), **options)


MODELS = {
    "curve": (default(curve), curve),
    "unlike": (default(unlike), unlike),
    "transformed": (default(curve, output_transformer=PowerTransformer()), curve),
    "given kernel": (fixed(RBF(0.3), EDGE, unlike), unlike),
    "members": (
        KnownBoundaryEnsemble(default(unlike, kernel=RBF(0.3)), random_state=0),
        unlike,
    ),
    "scikit-learn": (GaussianProcessRegressor(RBF(0.3), optimizer=None), unlike),
}


def moments(draws):
    """Return the mean and the covariance between the queries, of draws (m, count)."""
    return draws.mean(axis=1), np.cov(draws)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("model", "f"), MODELS.values(), ids=MODELS)
def test_they_have_the_moments_of_sample_y(model, f, monkeypatch):
    # There is room for two outputs, so both ways of cutting up the work are used.
    monkeypatch.setattr(_draws, "_HELD_ENTRIES", 2 * COUNT * len(Q))
    reference = model.fit(X, f(X)).sample_y(Q, COUNT)  # (m, k, count)
    k = reference.shape[1]
    draws = Draws(View.of(model), Q, k, COUNT, seed=1)
    joint = np.concatenate(list(draws)).transpose(1, 2, 0)
    assert joint.shape == reference.shape
    for j in range(k):
        mean, covariance = moments(reference[:, j])
        std = np.sqrt(covariance.diagonal()) + 1e-9
        for own_mean, own_covariance in map(moments, (draws.of(j), joint[:, j])):
            assert np.abs((own_mean - mean) / std).max() < 0.05
            assert np.abs((own_covariance - covariance) / np.outer(std, std)).max() < 0.1
    assert np.abs(np.corrcoef(joint[0]) - np.corrcoef(reference[0])).mean() < 0.05


class TestPropagation:
    @pytest.fixture
    def model(self):
        return fixed(RBF(0.3), EDGE, Counting(curve)).fit(X, curve(X))

    def test_the_outputs_share_one_prediction(self, model):
        outcome = propagate(model, [(0, 1)] * 2, random_state=0)
        assert len(outcome.mean.value) == len(outcome.std.value) == 12
        asked = outcome._figures.surface.model._model.problem.placed[0].boundary.function.sizes
        assert 8 * 4096 < sum(asked) < 2 * 8 * 4096

    def test_figures_do_not_depend_on_what_is_kept(self, model, monkeypatch):
        whole = propagate(model, [(0, 1)] * 2, random_state=0)
        expected = whole[7].mean
        assert_allclose(pickle.loads(pickle.dumps(whole))[7].mean, expected)
        monkeypatch.setattr(figures, "_KEPT", 5)
        some = propagate(model, [(0, 1)] * 2, random_state=0)
        assert some[11].mean != expected
        assert_allclose(some[7].mean, expected)
