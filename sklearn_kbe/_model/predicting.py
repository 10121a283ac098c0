"""The steps of a prediction, which are the same for one emulator and for a stack of them."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from .._base.typing import Array
from .._known.values import BoundaryValues
from .._update.given_boundaries import Points
from .._update.given_runs import Update
from .scales import Scales
from .variance import inherited_variance, member_variance


class Twin(NamedTuple):
    """An emulator again, with one emulated approximation shifted by its standard deviation.

    What it predicts differently is the part of that approximation's error which neither the
    boundaries nor the runs correct. So it is zero on a boundary and at an exact run.
    """

    approximation: int
    signs: Array  # ([M], k): which way each output's is shifted
    emulator: Any


class Predicting(ABC):
    """From some rows' values to moments, (m, [M], k), on the scale of any output_transformer."""

    given_runs: Update
    inflation: Array | float  # a factor on the predicted covariance

    @property
    @abstractmethod
    def scales(self) -> Scales: ...

    @property
    @abstractmethod
    def twins(self) -> list[Twin]: ...

    def mean(self, values: BoundaryValues) -> Array:
        """Return the prediction."""
        modelled = self.scales.after_baseline(values)
        mean = self.given_runs.mean(*self._prepare(modelled))
        return modelled.restore(self.scales.scale.restore(mean))

    def moments(self, values: BoundaryValues) -> tuple[Array, Array]:
        """Return the prediction and its variance."""
        modelled = self.scales.after_baseline(values)
        points, known, basis = self._prepare(modelled)
        mean, variance = self.given_runs.moments(points, known, basis)
        inherited = inherited_variance(modelled, points.weights, self.scales.scale)
        variance = member_variance(variance, self.inflation, inherited)
        prediction, variance = self._restored(modelled, mean, variance)
        variance += self._from_approximations(values, prediction)
        return prediction, variance

    def _prepare(self, modelled: BoundaryValues) -> tuple[Points, Array, Array]:
        """Return some queries as points, the boundaries' values in kernel units, and the basis."""
        scales = self.scales
        known = scales.scale.standardised(modelled.table[:, 1:])
        basis, covariates = scales.basis_and_covariates(modelled, known)
        points = self.given_runs.given.prepare(modelled.Z, covariates)
        points.sigma[modelled.on_boundary] = 0
        return points, scales.scale.in_kernel_units(known), basis

    def _restored(
        self, modelled: BoundaryValues, mean: Array, variance: Array
    ) -> tuple[Array, Array]:
        """Return the outputs' prediction and variance, from those in the kernel's units."""
        mean, variance = self.scales.scale.moments(mean, variance)
        return modelled.restore(mean), variance * modelled.factor**2

    def _from_approximations(self, values: BoundaryValues, prediction: Array) -> Array | float:
        """Return the variance that emulated approximations pass on to a prediction."""
        if values.approximated_std is None:
            return 0.0
        total: Array | float = 0.0
        for approximation, signs, twin in self.twins:
            total += (twin.mean(values.shifted(approximation, signs)) - prediction) ** 2
        return total
