"""The stationary product correlations."""

from abc import abstractmethod
from collections.abc import Sequence
from inspect import signature
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process.kernels import Hyperparameter, Kernel

from .._geometry.inputs import Inputs
from .._parameters import is_number, require
from .._typing import Array
from .._update.embedding import Scaling
from .._update.families import Family, Gaussian, Matern, PowerExponential
from ._evaluation import Evaluation
from ._reading import MATERN_ORDERS, Structure

Bounds: TypeAlias = ArrayLike | str
ActiveInputs: TypeAlias = Sequence[int | str] | None


class ProductKernel(Kernel):
    """A kernel that is a product of one factor for each active input."""

    correlation_length: ArrayLike
    correlation_length_bounds: Bounds
    active_inputs: ActiveInputs

    @abstractmethod
    def _family(self) -> Family:
        """Return the correlation along one input."""

    def _structure(self, inputs: Inputs) -> Structure:
        scaling, names = Scaling(inputs.origin), ("correlation_length",)
        return Structure(self._family(), scaling, self._columns(inputs), names)

    def _columns(self, inputs: Inputs) -> Array:
        given = self.active_inputs
        if given is None:
            return np.arange(inputs.columns.count)
        expected = "None or a list of distinct inputs"
        require(np.ndim(given) == 1 and len(given), "active_inputs", expected, given)
        columns = [inputs.columns.position(key, "active_inputs") for key in given]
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
        return Evaluation(self, (), X)(Y, eval_gradient)

    def diag(self, X: ArrayLike) -> Array:
        """Return the diagonal of the kernel matrix of X."""
        return Evaluation(self, (), X).diag()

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

    def _family(self) -> Family:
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

    def _family(self) -> Family:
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

    def _family(self) -> Family:
        require(is_number(self.power) and 0 < self.power <= 2, "power", "in (0, 2]", self.power)
        return Gaussian() if self.power == 2 else PowerExponential(self.power)
