"""The kernels that are tried where the user gives none, and their fit to the input space."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Kernel

from .._geometry.inputs import Inputs
from .._geometry.oblique import Rotation
from .._geometry.surface import Surface
from .._typing import Array
from .._update.families import Family, RadialMatern
from ..kernels import AdaptiveKernel, GaussianCorrelation
from ..kernels._adaptive import NAMES
from ..kernels._reading import read_product

_RANGE = 1e3
# Space-filling runs stop short of their box by about this many n-ths of its width.
_MARGIN = 0.5
# The most that the domain grows, in widths, to take in a boundary.
_REACH = 0.5
# The prior's typical length, over the diagonal of the unit cube.
_LENGTH = 0.8
_ADAPTIVE: list[dict[str, Any]] = [
    {"warp_bounds": "fixed"},
    {"amplitude_power": np.inf},
    {"correlation": "matern52"},
]


class RadialKernel(AdaptiveKernel):
    """Matérn 5/2 in the joint distance over the inputs that no boundary fixes.

    It follows a kink better than a product does, and the update stays exact. It is private
    because its meaning depends on the boundaries, and designs cannot factorise it.
    """

    def _family(self) -> Family:
        return RadialMatern(2.5)


def kernel_without_runs() -> Kernel:
    """Return the kernel for when there is nothing to learn from: scikit-learn's own."""
    return ConstantKernel(1.0, "fixed") * RBF(1.0, "fixed")


def candidates(inputs: Inputs, surfaces: Sequence[Surface], n_runs: int) -> list[Kernel]:
    """Return the kernels to try, at the centres of their priors."""
    d = inputs.columns.count
    if any(surface.normal is not None for surface in surfaces):
        return [gaussian_for(_lengths(d) * inputs.extent, inputs, surfaces)]
    domain = domain_of(inputs, surfaces, n_runs)
    kernels = [stationary(kind, domain) for kind in (AdaptiveKernel, RadialKernel)]
    # With fewer runs, the two further hyperparameters of each input could only overfit.
    if n_runs > 2 * d + 1:
        shared: dict[str, Any] = {"warp": np.ones(d), "amplitude": np.ones(d), "domain": domain}
        for options in _ADAPTIVE:
            kernels.append(AdaptiveKernel(_lengths(d), **shared, **options))
    return kernels


def stationary(kind: type[AdaptiveKernel], domain: Array) -> Kernel:
    """Return an adaptive kernel of which only the lengths are free."""
    return kind(_lengths(len(domain)), warp_bounds="fixed", amplitude_bounds="fixed", domain=domain)


def _lengths(d: int) -> Array:
    return np.full(d, _LENGTH * np.sqrt(d))


def gaussian_for(lengths: Array, inputs: Inputs, surfaces: Sequence[Surface]) -> Kernel:
    """Return a Gaussian correlation with these lengths, if the boundaries allow them."""
    kernel = GaussianCorrelation(lengths, np.outer(lengths, [1 / _RANGE, _RANGE]))
    if any(surface.normal is not None for surface in surfaces):
        try:
            Rotation(surfaces, inputs, read_product(kernel, inputs))
        except ValueError:
            # Perpendicular families stay perpendicular only under one common length.
            length = float(np.exp(np.log(lengths).mean()))
            return GaussianCorrelation(length, (length / _RANGE, length * _RANGE))
    return kernel


def domain_of(inputs: Inputs, surfaces: Sequence[Surface], n_runs: float) -> Array:
    """Return the box that the runs seem to fill, stretched towards the boundaries."""
    half = np.full((2, inputs.columns.count), 0.5 + _MARGIN / max(n_runs - 1, 1))
    for surface in surfaces:
        t = (inputs.transform(surface.anchor[None])[0] - inputs.origin) / inputs.extent
        wanted = np.minimum([-t, t], 0.5 + _REACH)
        half[:, surface.columns] = np.maximum(half, wanted)[:, surface.columns]
    return np.transpose(inputs.origin + inputs.extent * half * [[-1], [1]])


def adaptive_parts(kernel: Kernel) -> list[AdaptiveKernel]:
    """Return the adaptive kernels in a kernel, which may be one itself."""
    parts = [kernel, *kernel.get_params().values()]
    return [part for part in parts if isinstance(part, AdaptiveKernel)]


def spread_over(kernel: Kernel, inputs: Inputs, domain: Array) -> Kernel:
    """Give a user's adaptive kernel a domain, and free hyperparameters for each input."""
    kernel = clone(kernel)
    for part in adaptive_parts(kernel):
        columns = part._structure(inputs).columns
        if part.domain is None:
            part.domain = domain[columns]
        for name in NAMES:
            if np.size(value := getattr(part, name)) == 1 and not part._hyperparameter(name).fixed:
                setattr(part, name, np.resize(value, len(columns)))
    return kernel
