"""Functions, layouts and kernels that many tests use."""

import io
import pickle

import numpy as np
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor
from sklearn_kbe.kernels import (
    AdaptiveKernel,
    GaussianCorrelation,
    MaternCorrelation,
    PowerExponentialCorrelation,
)

LENGTHS = np.array([0.5, 0.7, 0.6, 0.9])

HYPERPLANES = {
    "one": [{0: 0.0}],
    "perpendicular": [{0: 0.0}, {2: 0.0}],
    "parallel": [{1: 0.0}, {1: 1.0}],
    "five mixed": [{0: 0.0}, {0: 1.0}, {1: 0.45}, {2: -0.2}, {0: 0.6}],
}
LOWER_DIMENSIONS = {
    "line": [{0: 0.0, 1: 0.3, 2: 1.0}],
    "point": [{0: 0.1, 1: 0.2, 2: 0.3, 3: 0.4}],
    "parallel planes": [{0: 0.0, 1: 0.0}, {0: 0.0, 1: 1.0}],
    "nested": [{0: 0.0, 1: 0.5}, {0: 0.0}],
    "crossing": [{0: 0.0, 1: 0.0}, {1: 0.0, 2: 1.0}, {3: 0.0}],
    "skew": [{0: 0.0, 1: 0.0}, {1: 1.0, 2: 0.5}],
    "plane beside a hyperplane": [{0: 0.0, 1: 0.0}, {0: 1.0}],
}
LAYOUTS = {"none": []} | HYPERPLANES | LOWER_DIMENSIONS

KERNELS = {
    "gaussian": GaussianCorrelation(LENGTHS),
    "isotropic": GaussianCorrelation(0.6),
    "rbf": ConstantKernel(2.0) * RBF(LENGTHS / 2),
    "matern 1/2": MaternCorrelation(LENGTHS, nu=0.5),
    "matern 3/2": MaternCorrelation(0.8, nu=1.5) * ConstantKernel(0.5, "fixed"),
    "matern 5/2": ConstantKernel(2.0) * MaternCorrelation(LENGTHS) + WhiteKernel(0.01),
    "power": ConstantKernel(3.0) * (WhiteKernel(0.02) + PowerExponentialCorrelation(LENGTHS)),
    "adaptive": AdaptiveKernel(LENGTHS, warp=[3, 0.5, 1, 2], amplitude=[0.5, 4, 2, 1]),
    "adaptive matern": ConstantKernel(2.0)
    * AdaptiveKernel(
        0.9,
        warp=2.0,
        amplitude=3.0,
        amplitude_power=np.inf,
        correlation="matern52",
        domain=(0.2, 0.8),
    )
    + WhiteKernel(0.01),
}


def wave(X):
    X = np.asarray(X)
    return np.sin(X @ np.linspace(3, 1, X.shape[1])) + X[:, 0] * X[:, -1] + 0.5


def known(places, f=wave):
    return [Boundary(at, f) for at in places]


def points(n, d=4, seed=0):
    return np.random.default_rng(seed).random((n, d))


def fixed(kernel, places=(), f=wave, **options):
    """Return an estimator that keeps its kernel as given."""
    options = {"boundaries": known(places, f), "optimizer": None} | options
    return KnownBoundaryGPRegressor(kernel, **options)


def beside(at, X, distance=1e-9):
    """Return rows that are just off a boundary, where its value cannot simply be copied."""
    rows = X.copy()
    rows[:, list(at)] = np.array(list(at.values())) + distance
    return rows


def standardized(model, X, truth):
    mean, std = model.predict(X, return_std=True)
    return (mean - truth) / std


def assert_calibrated(standardized_errors):
    """Fail if error bars are too narrow, or so wide that a fifth of them would have done."""
    sizes = np.abs(standardized_errors)
    assert np.mean(sizes < 1.96) > 0.8
    assert np.mean(sizes < 1.96 / 5) < 0.95


class Counting:
    """A simulator that notes the size of each batch."""

    def __init__(self, function=wave):
        self.function = function
        self.sizes = []

    def __call__(self, X):
        self.sizes.append(len(X))
        return self.function(X)


class Stated:
    """An emulator whose prediction and standard deviation are simply stated."""

    def __init__(self, function, std=0.0):
        self.function = function
        self.std = std

    def predict(self, X, return_std=False):
        mean = self.function(np.asarray(X))
        return (mean, np.full(mean.shape, self.std)) if return_std else mean


class Recording(pickle.Unpickler):
    """An unpickler that notes the names which a pickle asks for."""

    def __init__(self, data):
        super().__init__(io.BytesIO(data))
        self.names = set()

    def find_class(self, module, name):
        self.names.add(f"{module}.{name}")
        return super().find_class(module, name)
