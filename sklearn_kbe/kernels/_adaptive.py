"""A product kernel whose length and size vary along each input."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process.kernels import Hyperparameter

from .._geometry.inputs import Inputs
from .._parameters import require
from .._typing import Array
from .._update.families import Family, Gaussian, Matern, PowerExponential
from .._update.warping import Warping
from ._correlations import ActiveInputs, Bounds, ProductKernel
from ._reading import Structure

FAMILIES: dict[str, Family] = {
    "gaussian": Gaussian(),
    "matern52": Matern(2.5),
    "matern32": Matern(1.5),
    "matern12": Matern(0.5),
    "power_exponential": PowerExponential(1.9),
}
NAMES = ("correlation_length", "warp", "amplitude")


class AdaptiveKernel(ProductKernel):
    """A product correlation with a monotone warp and an amplitude along each input.

    Along one input it is ``s(a) s(b) r((u(a) - u(b)) / correlation_length)``. The warp
    ``u`` is a shifted logarithm that maps the domain to an interval of length one. The
    amplitude ``s`` is a power of a linear function, and is one in the domain's middle.
    Outside the domain, ``u`` goes on in a straight line and ``s`` levels off.

    Where :class:`~sklearn_kbe.KnownBoundaryGPRegressor` optimises this kernel, each input
    gets hyperparameters of its own, with weak log-normal priors around the values given.

    Parameters
    ----------
    correlation_length : float or array-like of shape (n_active_inputs,), default=1.0
        The mean correlation length, as a fraction of the domain's width.
    correlation_length_bounds : pair of floats or "fixed", default=(1e-5, 1e5)
        The range that ``fit`` searches.
    warp : float or array-like of shape (n_active_inputs,), default=1.0
        The local correlation length at the domain's high end over that at its low end.
    warp_bounds : pair of floats or "fixed", default=(1e-4, 1e4)
        The range that ``fit`` searches.
    amplitude : float or array-like of shape (n_active_inputs,), default=1.0
        The standard deviation at the domain's high end over that at its low end.
    amplitude_bounds : pair of floats or "fixed", default=(1e-4, 1e4)
        The range that ``fit`` searches.
    amplitude_power : float, default=2.0
        The power in the amplitude, at least one. ``np.inf`` makes it exponential.
    correlation : {"gaussian", "matern52", "matern32", "matern12", "power_exponential"}, \
default="gaussian"
        The correlation ``r``. The power exponential's power is 1.9.
    domain : array-like of shape (2,) or (n_active_inputs, 2), default=None
        The (low, high) of each input, as the kernel sees it. None is the unit cube, until
        the estimator optimises the kernel and puts the range of the runs in its place.
    active_inputs : sequence of int or str, default=None
        The inputs that the kernel depends on. None means all.

    Examples
    --------
    >>> from sklearn_kbe.kernels import AdaptiveKernel
    >>> variances = AdaptiveKernel(amplitude=3.0).diag([[0.0], [1.0]])
    >>> print(round((variances[1] / variances[0]) ** 0.5, 6))
    3.0
    """

    def __init__(
        self,
        correlation_length: ArrayLike = 1.0,
        correlation_length_bounds: Bounds = (1e-5, 1e5),
        *,
        warp: ArrayLike = 1.0,
        warp_bounds: Bounds = (1e-4, 1e4),
        amplitude: ArrayLike = 1.0,
        amplitude_bounds: Bounds = (1e-4, 1e4),
        amplitude_power: float = 2.0,
        correlation: str = "gaussian",
        domain: ArrayLike | None = None,
        active_inputs: ActiveInputs = None,
    ) -> None:
        self.correlation_length = correlation_length
        self.correlation_length_bounds = correlation_length_bounds
        self.warp = warp
        self.warp_bounds = warp_bounds
        self.amplitude = amplitude
        self.amplitude_bounds = amplitude_bounds
        self.amplitude_power = amplitude_power
        self.correlation = correlation
        self.domain = domain
        self.active_inputs = active_inputs

    @property
    def hyperparameter_warp(self) -> Hyperparameter:
        """The specification of ``warp``."""
        return self._hyperparameter("warp")

    @property
    def hyperparameter_amplitude(self) -> Hyperparameter:
        """The specification of ``amplitude``."""
        return self._hyperparameter("amplitude")

    def is_stationary(self) -> bool:
        """Return False: the kernel depends on where the inputs are."""
        return False

    def _family(self) -> Family:
        known = isinstance(self.correlation, str) and self.correlation in FAMILIES
        require(known, "correlation", f"one of {list(FAMILIES)}", self.correlation)
        return FAMILIES[self.correlation]

    def _structure(self, inputs: Inputs) -> Structure:
        power, columns = self.amplitude_power, self._columns(inputs)
        require(isinstance(power, Real) and power >= 1, "amplitude_power", "at least 1", power)
        ends = np.tile([0.0, 1.0], (inputs.columns.count, 1))
        if self.domain is not None:
            ends[columns] = self._checked_domain(len(columns))
        warping = Warping(ends.mean(axis=1), ends[:, 1] - ends[:, 0], power)
        return Structure(self._family(), warping, columns, NAMES)

    def _checked_domain(self, count: int) -> Array:
        try:
            ends = np.broadcast_to(np.asarray(self.domain, dtype=np.float64), (count, 2))
            valid = bool(np.isfinite(ends).all() and (ends[:, 0] < ends[:, 1]).all())
        except (TypeError, ValueError):
            valid = False
        expected = f"a finite (low, high) with low < high, or {count}: one an input"
        require(valid, "domain", expected, self.domain)
        return ends
