"""How noisy a stochastic simulator is, across its box."""

from copy import deepcopy
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np
from sklearn.linear_model import GammaRegressor

from .._base.blas import serial_openmp
from .._base.typing import Array
from .inputs import InputSpace
from .runs import Runs

# The deviations of the slopes that are tried, and their prior probabilities. At zero the noise is
# the same everywhere.
_DEVIATIONS = {0.0: 0.7, 0.3: 0.1, 1.0: 0.1, 3.0: 0.1}
# Replicates of a deterministic simulator may differ by this share of the outputs' range.
_ROUND_OFF = 1e-6
# The square of a larger output overflows.
_LARGEST = 1e150


@dataclass(frozen=True)
class Scatter:
    """What some runs show of one output's noise.

    Each square is an unbiased estimate of its run's noise variance, with ``dof`` degrees of
    freedom, which may be none. ``means`` are estimates of the simulator's mean.
    """

    means: Array  # (n,), as are the others
    squares: Array
    dof: Array

    @classmethod
    def of_replicates(cls, runs: Runs, output: int) -> "Scatter":
        """Return the scatter of runs about the mean of those at the same inputs."""
        sites = runs.first_replicates
        present = runs.present[:, output]
        y = runs.filled[:, output]
        counts = np.bincount(sites, present)[sites]
        totals = np.bincount(sites, y * present)[sites]
        means = np.where(present, totals / np.maximum(counts, 1), y)
        dof = present * (1 - 1 / np.maximum(counts, 1))
        if np.abs(y - means).max() <= _ROUND_OFF * np.ptp(y) + 1e-14 * np.abs(y).max():
            dof = np.zeros(len(y))
        return cls(means, (y - means) ** 2 / np.where(dof > 0, dof, 1), dof)


@dataclass(frozen=True)
class NoiseModel:
    """Each output's noise variance, whose logarithm is linear in a few features.

    They are the inputs, and the logarithms of how far the mean is from each end of its range,
    since counts and shares are least noisy there. That is smooth enough for two replicates a site.
    """

    ranges: Array  # (2, k): each output's least and greatest mean
    intercepts: Array  # (k,): minus infinity where no noise is learned
    slopes: Array  # (d + 2, k)

    @classmethod
    def zero(cls, d: int, k: int) -> "NoiseModel":
        return cls(np.zeros((2, k)), np.full(k, -np.inf), np.zeros((d + 2, k)))

    @property
    def learned(self) -> Array:
        """Which outputs have a noise, (k,)."""
        return np.isfinite(self.intercepts)

    def variances(self, inputs: InputSpace, X: Array, means: Array) -> Array:
        """Return the noise variance of a run at each row, given the means there, (m, k)."""
        logs = np.tile(self.intercepts, (len(X), 1))
        for j in np.flatnonzero(self.learned):
            logs[:, j] += _features(inputs, X, means[:, j], self.ranges[:, j]) @ self.slopes[:, j]
        return np.exp(logs)

    def learn(
        self, inputs: InputSpace, runs: Runs, scatters: dict[int, Scatter]
    ) -> tuple["NoiseModel", Runs]:
        """Return the model with some more outputs' noise, and the runs with that noise."""
        model = deepcopy(self)
        noise = runs.noise.copy()
        for j, scatter in scatters.items():
            size = np.abs(scatter.means).max()
            if size and not 1 / _LARGEST < size < _LARGEST:
                raise ValueError(
                    f"Output {runs.labels[j]!r} is noisy and reaches {size:.3g}, so its noise "
                    "variance is beyond floating point. Give y in other units."
                )
            model.ranges[:, j] = scatter.means.min(), scatter.means.max()
            features = _features(inputs, runs.X, scatter.means, model.ranges[:, j])
            model.intercepts[j], model.slopes[:, j] = _regress(features, scatter)
            noise[:, j] = np.exp(model.intercepts[j] + features @ model.slopes[:, j])
        return model, replace(runs, noise=noise)


def _features(inputs: InputSpace, X: Array, means: Array, ends: Array) -> Array:
    """Return features that each vary by about one, and are flat outside the runs, (m, d + 2)."""
    places = np.clip((inputs.transform(X) - inputs.origin) / inputs.extent, -0.5, 0.5)
    shares = np.clip((means - ends[0]) / (np.ptp(ends) or 1), 0, 1)
    return np.column_stack([places, np.log(shares + 0.03), np.log(1.03 - shares)])


def _regress(features: Array, scatter: Scatter) -> tuple[float, Array]:
    """Return the intercept and the slopes, shrunk as far as the evidence favours."""
    used = scatter.dof > 0
    shapes = scatter.dof[used] / 2  # of the squares' gamma distributions
    pooled = np.average(scatter.squares[used], weights=shapes) + np.finfo(float).tiny
    # The floor stops replicates that happen to agree, as small counts do, from claiming no noise.
    ratios = scatter.squares[used] / pooled + 1e-3
    centre = np.average(features[used], axis=0, weights=shapes)
    centred = features[used] - centre
    information = np.linalg.eigvalsh(centred.T * shapes @ centred)

    fits = []
    for deviation, probability in _DEVIATIONS.items():
        # In units of its deviation, each slope has a standard normal prior.
        regression = GammaRegressor(alpha=1 / shapes.sum())
        with serial_openmp():
            regression.fit(deviation * centred, ratios, sample_weight=shapes)
        fitted = regression.predict(deviation * centred)
        # Laplace's approximation to minus twice the log posterior probability.
        loss = 2 * shapes @ (np.log(fitted) + ratios / fitted) + regression.coef_ @ regression.coef_
        loss += np.log1p(deviation**2 * information).sum() - 2 * np.log(probability)
        fits.append((loss, regression.intercept_, deviation * regression.coef_))
    _, intercept, slopes = min(fits, key=itemgetter(0))
    return np.log(pooled) + intercept - centre @ slopes, slopes
