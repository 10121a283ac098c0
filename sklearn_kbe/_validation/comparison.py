"""True values beside their predictions."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._base.typing import Array
from .._data.labels import Labels, position
from .._data.limits import Limits, normal_log_density
from .._data.observation import ratio
from .._data.runs import check_outputs
from .._data.tables import with_nans

# What a run on a boundary may differ by, as fractions of the range and of the size.
_SOLVER_ERROR = 1e-3, 1e-8


@dataclass(frozen=True)
class Comparison:
    """True values, with NaN for any that are missing, beside their predictions.

    ``std`` includes the variance ``noise`` of the true values. It is ``honest`` unless the
    hyperparameters have bent to those.
    """

    truth: Array  # (m, k), as are the next three
    mean: Array
    std: Array
    noise: Array
    labels: Labels
    honest: bool = True
    clipped_log_densities: Array | None = None  # (m, k), where the predictions have limits

    @classmethod
    def checked(cls, y: ArrayLike, mean: ArrayLike, std: ArrayLike) -> "Comparison":
        truth, mean, std = (
            np.array(each, dtype=np.float64, ndmin=1) for each in (with_nans(y), mean, std)
        )
        truth = truth[:, 0] if truth.shape[1:] == (1,) and mean.ndim == 1 else truth
        if not truth.shape == mean.shape == std.shape:
            raise ValueError(
                f"y has shape {truth.shape}, but the predicted mean and standard deviation "
                f"have {mean.shape} and {std.shape}."
            )
        check_outputs(truth)
        truth, mean, std = (each.reshape(len(each), -1) for each in (truth, mean, std))
        return cls(truth, mean, std, np.zeros(truth.shape), tuple(range(truth.shape[1])))

    def within(self, limits: Limits, mean: Array, std: Array) -> "Comparison":
        """Return it for predictions that some limits have clipped, from their moments before."""
        judged = np.hypot(limits.std_beside(mean, std, self.truth), np.sqrt(self.noise))
        truth = np.where(self.present, self.truth, self.mean)
        densities = limits.log_density(mean, np.where(std > 0, std, 1), truth, self.noise)
        densities = np.where(std > 0, densities, self.log_densities)
        return replace(self, std=judged, clipped_log_densities=densities)

    @property
    def log_densities(self) -> Array:
        """Those of the true values, (m, k). They are NaN where a prediction is certain."""
        if self.clipped_log_densities is not None:
            return np.where(self.present, self.clipped_log_densities, np.nan)
        densities = normal_log_density(self.mean - self.truth, self.std)
        return np.where(self.std > 0, densities, np.nan)

    @property
    def present(self) -> Array:
        return ~np.isnan(self.truth)

    def output(self, key: int | str) -> "Comparison":
        """Return one output, at the points that have it."""
        j = position(self.labels, key, "The argument")
        rows = self.present[:, j]
        if not rows.any():
            raise ValueError(f"y is NaN at every point for the output {self.labels[j]!r}.")
        truth, mean, std, noise = (
            each[rows, j, None] for each in (self.truth, self.mean, self.std, self.noise)
        )
        return Comparison(truth, mean, std, noise, (self.labels[j],), self.honest)

    @cached_property
    def standardized(self) -> Array:
        errors = self.mean - self.truth
        seen = np.where(self.present, self.truth, self.mean)
        size = np.maximum(np.abs(seen).max(axis=0), self.std.max(axis=0))
        tolerance = np.dot(_SOLVER_ERROR, [np.ptp(seen, axis=0), np.where(size > 1e-14, size, 1)])
        return ratio(np.where((self.std == 0) & (np.abs(errors) <= tolerance), 0, errors), self.std)
