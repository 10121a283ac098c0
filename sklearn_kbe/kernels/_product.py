"""The product kernels, which are those that the paper's update can condition."""

from abc import abstractmethod
from collections.abc import Sequence
from inspect import signature
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process.kernels import Hyperparameter, Kernel

from .._base.arguments import is_number, require
from .._base.typing import Array
from .._data.inputs import InputSpace
from .._update.correlations import MATERN_ORDERS, Correlation, Gaussian, Matern, PowerExponential
from .._update.embedding import Scaling, Warping
from .reading import Bounds, checked_domain, evaluate, variances

ActiveInputs: TypeAlias = Sequence[int | str] | None
CORRELATIONS: dict[str, Correlation] = {
    "gaussian": Gaussian(),
    "matern52": Matern(2.5),
    "matern32": Matern(1.5),
    "matern12": Matern(0.5),
    "power_exponential": PowerExponential(1.9),
}


class ProductKernel(Kernel):
    """A kernel that is a product of one factor for each active input."""

    correlation_length: ArrayLike
    correlation_length_bounds: Bounds
    active_inputs: ActiveInputs
    # The hyperparameters that give the rows of the embedding's parameters.
    _per_input: tuple[str, ...] = ("correlation_length",)

    @abstractmethod
    def _correlation(self) -> Correlation:
        """Return the correlation along one input."""

    def _embedding(self, inputs: InputSpace) -> Scaling | Warping:
        return Scaling(inputs.origin)

    def _columns(self, inputs: InputSpace) -> Array:
        given = self.active_inputs
        if given is None:
            return np.arange(len(inputs.extent))
        expected = "None or a list of distinct inputs"
        require(np.ndim(given) == 1 and len(given), "active_inputs", expected, given)
        columns = [inputs.position(key, "active_inputs") for key in given]
        require(len(set(columns)) == len(columns), "active_inputs", expected, given)
        return np.array(columns)

    def _hyperparameter(self, name: str) -> Hyperparameter:
        bounds = getattr(self, f"{name}_bounds")
        return Hyperparameter(name, "numeric", bounds, np.size(getattr(self, name)))

    @property
    def hyperparameter_correlation_length(self) -> Hyperparameter:
        """The specification of ``correlation_length``."""
        return self._hyperparameter("correlation_length")

    def __call__(
        self, X: ArrayLike, Y: ArrayLike | None = None, eval_gradient: bool = False
    ) -> Any:
        """Return the kernel matrix and, if asked, its gradient with respect to ``theta``."""
        return evaluate(self, (), X, Y, eval_gradient)

    def diag(self, X: ArrayLike) -> Array:
        """Return the diagonal of the kernel matrix of X."""
        return variances(self, (), X)

    def is_stationary(self) -> bool:
        """Return whether the kernel depends only on differences of inputs."""
        return True

    def __repr__(self) -> str:
        shown = []
        for name, parameter in signature(type(self)).parameters.items():
            value = getattr(self, name)
            changed = not np.array_equal(value, parameter.default)
            if name == "correlation_length" or (changed and not name.endswith("_bounds")):
                shown.append(f"{name}={_brief(value)}")
        return f"{type(self).__name__}({', '.join(shown)})"


def _brief(value: Any) -> str:
    if isinstance(value, list | tuple) or np.ndim(value):
        return f"[{', '.join(map(_brief, value))}]"
    return f"{value:.3g}" if is_number(value) else repr(value)


class GaussianCorrelation(ProductKernel):
    """The paper's correlation: ``exp(-h**2 / correlation_length**2)`` along each input.

    It equals ``RBF(correlation_length / sqrt(2))``.

    Parameters
    ----------
    correlation_length : float or array-like of shape (n_active_inputs,), default=1.0
        The paper's θ: one value, or one for each active input.
    correlation_length_bounds : pair of floats or "fixed", default=(1e-5, 1e5)
        The range that ``fit`` searches.
    active_inputs : sequence of int or str, default=None
        The inputs that the kernel depends on. None means all.

    See Also
    --------
    MaternCorrelation : A rougher product correlation.
    PowerExponentialCorrelation : A correlation between exponential and Gaussian.
    AdaptiveKernel : A product kernel that varies across the box.

    References
    ----------
    Vernon, Jackson and Cumming, "Known Boundary Emulation of Complex Computer Models",
    arXiv:1801.03184, equation (2.3).

    Examples
    --------
    >>> from sklearn_kbe.kernels import GaussianCorrelation
    >>> GaussianCorrelation(2.0)([[0.0]], [[2.0]]).round(4)
    array([[0.3679]])
    """

    def __init__(
        self,
        correlation_length: ArrayLike = 1.0,
        correlation_length_bounds: Bounds = (1e-5, 1e5),
        *,
        active_inputs: ActiveInputs = None,
    ) -> None:
        self.correlation_length = correlation_length
        self.correlation_length_bounds = correlation_length_bounds
        self.active_inputs = active_inputs

    def _correlation(self) -> Correlation:
        return Gaussian()


class MaternCorrelation(ProductKernel):
    """The product over the inputs of scikit-learn's one-dimensional ``Matern``.

    Parameters
    ----------
    correlation_length : float or array-like of shape (n_active_inputs,), default=1.0
        The length scale: one value, or one for each active input.
    correlation_length_bounds : pair of floats or "fixed", default=(1e-5, 1e5)
        The range that ``fit`` searches.
    nu : {0.5, 1.5, 2.5}, default=2.5
        The smoothness: continuous, once differentiable or twice.
    active_inputs : sequence of int or str, default=None
        The inputs that the kernel depends on. None means all.

    See Also
    --------
    GaussianCorrelation : The paper's correlation.
    BlendedKernel : Any kernel, made exact on the boundaries.

    Examples
    --------
    >>> from sklearn_kbe.kernels import MaternCorrelation
    >>> MaternCorrelation(2.0, nu=0.5)([[0.0, 0.0]], [[1.0, 1.0]]).round(4)
    array([[0.3679]])
    """

    def __init__(
        self,
        correlation_length: ArrayLike = 1.0,
        correlation_length_bounds: Bounds = (1e-5, 1e5),
        nu: float = 2.5,
        *,
        active_inputs: ActiveInputs = None,
    ) -> None:
        self.correlation_length = correlation_length
        self.correlation_length_bounds = correlation_length_bounds
        self.nu = nu
        self.active_inputs = active_inputs

    def _correlation(self) -> Correlation:
        require(self.nu in MATERN_ORDERS, "nu", f"one of {MATERN_ORDERS}", self.nu)
        return Matern(self.nu)


class PowerExponentialCorrelation(ProductKernel):
    """``exp(-(|h| / correlation_length)**power)`` along each input.

    Parameters
    ----------
    correlation_length : float or array-like of shape (n_active_inputs,), default=1.0
        The paper's θ: one value, or one for each active input.
    correlation_length_bounds : pair of floats or "fixed", default=(1e-5, 1e5)
        The range that ``fit`` searches.
    power : float, default=1.9
        The exponent, in (0, 2]. At 2 this is the Gaussian correlation.
    active_inputs : sequence of int or str, default=None
        The inputs that the kernel depends on. None means all.

    See Also
    --------
    GaussianCorrelation : The paper's correlation.
    MaternCorrelation : A rougher product correlation.

    Examples
    --------
    >>> from sklearn_kbe.kernels import PowerExponentialCorrelation
    >>> PowerExponentialCorrelation(1.0, power=1.5)([[0.0]], [[4.0]]).round(6)
    array([[0.000335]])
    """

    def __init__(
        self,
        correlation_length: ArrayLike = 1.0,
        correlation_length_bounds: Bounds = (1e-5, 1e5),
        power: float = 1.9,
        *,
        active_inputs: ActiveInputs = None,
    ) -> None:
        self.correlation_length = correlation_length
        self.correlation_length_bounds = correlation_length_bounds
        self.power = power
        self.active_inputs = active_inputs

    def _correlation(self) -> Correlation:
        require(is_number(self.power) and 0 < self.power <= 2, "power", "in (0, 2]", self.power)
        return Gaussian() if self.power == 2 else PowerExponential(self.power)


class AdaptiveKernel(ProductKernel):
    """A product correlation with a monotone warp and an amplitude along each input.

    Along one input it is ``s(a) s(b) r((u(a) - u(b)) / correlation_length)``. The warp
    ``u`` is a shifted logarithm that maps the domain to an interval of length one. The
    amplitude ``s`` is a power of a linear function, and is one in the domain's middle.
    Outside the domain, ``u`` goes on in a straight line and ``s`` flattens.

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

    See Also
    --------
    GaussianCorrelation : The paper's correlation.
    BlendedKernel : Any kernel, made exact on the boundaries.

    Examples
    --------
    >>> from sklearn_kbe.kernels import AdaptiveKernel
    >>> variances = AdaptiveKernel(amplitude=3.0).diag([[0.0], [1.0]])
    >>> print(round((variances[1] / variances[0]) ** 0.5, 6))
    3.0
    """

    _per_input = ("correlation_length", "warp", "amplitude")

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

    def _correlation(self) -> Correlation:
        known = isinstance(self.correlation, str) and self.correlation in CORRELATIONS
        require(known, "correlation", f"one of {list(CORRELATIONS)}", self.correlation)
        return CORRELATIONS[self.correlation]

    def _embedding(self, inputs: InputSpace) -> Warping:
        power = self.amplitude_power
        require(isinstance(power, Real) and power >= 1, "amplitude_power", "at least 1", power)
        columns = self._columns(inputs)
        ends = np.tile([0.0, 1.0], (len(inputs.extent), 1))
        ends[columns] = checked_domain(self.domain, len(columns))
        return Warping.over(ends, power)
