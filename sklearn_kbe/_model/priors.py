"""Priors on ``theta``, each a map from independent standard normal coordinates."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit
from sklearn.gaussian_process.kernels import Kernel

from .._typing import Array

# Standard deviations of the logarithms.
_DEVIATIONS = {"warp": 1.0, "amplitude": 1.0, "constant_value": 5.0, "noise_level": 4.0}
_OWN_LENGTH, _SHARED_LENGTH = 0.8, 1.0
# Inputs may be inert, so beyond one unit a log length's prior is three times as wide.
_TAIL_START, _TAIL_GAIN, _TAIL_SHARPNESS = 1.0, 2.0, 3.0
_AROUND_FIT = 1.5


@dataclass(frozen=True)
class Prior:
    """``theta = centre + root @ z``, with a long upper tail where ``tailed``, within bounds."""

    centre: Array
    root: Array
    tailed: Array
    bounds: Array

    def __call__(self, z: Array) -> tuple[Array, Array]:
        """Return ``theta``, and its slope in each entry of ``root @ z``."""
        shift, gain = self.root @ z, _TAIL_GAIN * self.tailed
        excess = _TAIL_SHARPNESS * (shift - _TAIL_START)
        theta = self.centre + shift + gain * np.logaddexp(0, excess) / _TAIL_SHARPNESS
        clipped = theta.clip(*self.bounds.T)
        return clipped, (1 + gain * expit(excess)) * (clipped == theta)


def entry_names(kernel: Kernel) -> Array:
    """Return the name of the hyperparameter behind each entry of ``theta``."""
    free = [h for h in kernel.hyperparameters if not h.fixed]
    return np.array([h.name.rpartition("__")[2] for h in free for _ in range(h.n_elements)], str)


def default_prior(kernel: Kernel) -> Prior:
    """Return a prior around a kernel's values, in which the lengths share a common factor."""
    names = entry_names(kernel)
    lengths = names == "correlation_length"
    count = lengths.sum()
    shared = (np.sqrt(_OWN_LENGTH**2 + count * _SHARED_LENGTH**2) - _OWN_LENGTH) / count
    own = np.diag([_DEVIATIONS.get(name, _OWN_LENGTH) for name in names])
    return Prior(kernel.theta, own + shared * np.outer(lengths, lengths), lengths, kernel.bounds)


def prior_around(kernel: Kernel) -> Prior:
    """Return a weak prior around the fitted values of a user's kernel."""
    count = len(kernel.theta)
    return Prior(kernel.theta, _AROUND_FIT * np.eye(count), np.zeros(count), kernel.bounds)


def adaptive_precisions(kernel: Kernel) -> Array:
    """Return the precisions of the normal prior on a kernel that has an adaptive part."""
    deviations = {name: _DEVIATIONS[name] for name in ("warp", "amplitude")}
    deviations["correlation_length"] = _AROUND_FIT
    return np.array([deviations.get(name, np.inf) for name in entry_names(kernel)]) ** -2.0
