"""Everything about a fit that does not depend on the hyperparameters."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._geometry.geometry import Geometry
from .._geometry.inputs import Inputs
from .._typing import Array
from .._update.covariance import Covariance
from .._update.form import ProductForm
from .._update.likelihood import Observations
from ..kernels._opaque import OpaqueKernel
from ..kernels._reading import NotAProduct, read_product
from .prior_mean import PriorMean
from .runs import Runs
from .settings import Settings

Form: TypeAlias = ProductForm | OpaqueKernel


def read_kernel(kernel: Kernel, settings: Settings, inputs: Inputs) -> Form:
    """Read a kernel as a product where it is one; with boundaries it has to be."""
    try:
        if settings.on_vectors:
            return read_product(kernel, inputs)
    except NotAProduct:
        if settings.boundaries:
            raise
    return OpaqueKernel(kernel, inputs.extent)


@dataclass(frozen=True)
class Part:
    """Outputs that share a factorisation, with the runs that are off their boundaries."""

    geometry: Geometry
    support: Array
    table: Array  # in the units of y

    @property
    def outputs(self) -> list[int]:
        return list(self.geometry.outputs)

    def covariance(self, form: Form) -> Covariance:
        return self.geometry.covariance(form) if isinstance(form, ProductForm) else form


@dataclass(frozen=True)
class Scales:
    """Each output's units. ``centre`` and ``spread`` are those of ``normalize_y``.

    ``relative`` is a further factor, with which the default kernel gives each output a
    variance of its own.
    """

    centre: Array
    spread: Array
    relative: Array

    @cached_property
    def total(self) -> Array:
        return self.spread * self.relative


@dataclass(frozen=True)
class Problem:
    """Runs, boundaries and prior mean, ready for any hyperparameters."""

    settings: Settings
    runs: Runs
    inputs: Inputs
    mean: PriorMean
    scales: Scales
    parts: tuple[Part, ...]

    @cached_property
    def observations(self) -> list[Observations]:
        """Each part's runs in the kernel's units."""
        Z, result = self.inputs.transform(self.runs.X), []
        for part in self.parts:
            rows, scale = part.support, self.scales.total[part.outputs]
            table = part.table.copy()
            table[:, :, : len(scale)] /= scale
            noise, alpha = self.runs.noise[rows] / scale[0] / scale[0], self.runs.alpha[rows]
            if self.settings.kernel is not None:
                noise, alpha = noise + alpha, np.zeros(len(rows))
            result.append(Observations(Z[rows], table, len(scale), noise, alpha))
        return result

    @cached_property
    def moving(self) -> Array:
        """The entries of ``theta`` on which oblique projections depend."""
        return np.unique(np.concatenate([part.geometry.moving for part in self.parts]))

    @cached_property
    def log_jacobian(self) -> float:
        """What the relative scales add to the log likelihood."""
        logs = np.log(self.scales.relative)
        return -sum(len(part.support) * logs[part.outputs].sum() for part in self.parts)

    def aligned(self, form: Form) -> "Problem":
        """Return the problem with its projections for a form: itself, unless they move."""
        if not len(self.moving) or not isinstance(form, ProductForm):
            return self
        parts = []
        for part in self.parts:
            geometry = part.geometry.aligned(form)
            X, y = self.runs.X[part.support], self.runs.y[part.support][:, part.outputs]
            table = self.mean.table(geometry, X, geometry.evaluate(X, geometry.requests), y)
            parts.append(Part(geometry, part.support, table))
        return replace(self, parts=tuple(parts))

    def rescaled(self, relative: Array) -> "Problem":
        """Return the problem with other relative scales."""
        return replace(self, scales=replace(self.scales, relative=relative))
