"""Kernels that wrap another, to adjust it by boundaries."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process.kernels import Hyperparameter, Kernel, Product, Sum

from .._base.arguments import require
from .._base.typing import Array
from .._data.inputs import InputSpace
from .._known.boundaries import AnyBoundary, check_boundaries
from .reading import Bounds, evaluate, variances


class BoundaryKernel(Kernel):
    """The covariance that is left once the boundaries are known: the paper's Cov_K.

    A stock ``GaussianProcessRegressor`` takes it, and then models a process that is zero
    on the boundaries: give it ``y`` less the boundaries' own prediction. As the kernel of
    :class:`~sklearn_kbe.KnownBoundaryGPRegressor` it stands for ``kernel`` and
    ``boundaries`` given separately.

    Parameters
    ----------
    kernel : Kernel
        A product kernel, optionally times a constant and plus white noise; or a
        :class:`BlendedKernel`.
    boundaries : sequence of Boundary or ObliqueBoundary
        Only their places matter here; their functions are not called. A stock regressor
        passes arrays to its kernel, so state them by position for it.

    See Also
    --------
    sklearn_kbe.KnownBoundaryGPRegressor : The emulator.
    sklearn_kbe.sufficient_points : The points that stand for the boundaries in any other package.

    References
    ----------
    Vernon, Jackson and Cumming, "Known Boundary Emulation of Complex Computer Models",
    arXiv:1801.03184, equations (3.11), (3.27) and (3.32).

    Examples
    --------
    >>> from sklearn_kbe import Boundary
    >>> from sklearn_kbe.kernels import BoundaryKernel, GaussianCorrelation
    >>> kernel = BoundaryKernel(GaussianCorrelation(0.5), [Boundary({0: 0.0}, 0.0)])
    >>> kernel.diag([[0.0], [0.5], [5.0]]).round(3)
    array([0.   , 0.865, 1.   ])
    """

    def __init__(self, kernel: Kernel, boundaries: Sequence[AnyBoundary]) -> None:
        self.kernel = kernel
        self.boundaries = boundaries

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters, with those of the wrapped kernel if ``deep``."""
        return _with_inner(self, ("kernel", "boundaries"), deep)

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        """The wrapped kernel's hyperparameters."""
        return _inner_hyperparameters(self.kernel)

    @property
    def theta(self) -> Array:
        """The wrapped kernel's free log hyperparameters."""
        return self.kernel.theta

    @theta.setter
    def theta(self, theta: Array) -> None:
        self.kernel.theta = theta

    @property
    def bounds(self) -> Array:
        """The bounds of ``theta``."""
        return self.kernel.bounds

    def __call__(
        self, X: ArrayLike, Y: ArrayLike | None = None, eval_gradient: bool = False
    ) -> Any:
        """Return the kernel matrix and, if asked, its gradient with respect to ``theta``."""
        return evaluate(*unwrap(self), X, Y, eval_gradient)

    def diag(self, X: ArrayLike) -> Array:
        """Return the variance that is left at each row of X."""
        return variances(*unwrap(self), X)

    def is_stationary(self) -> bool:
        """Return False: the variance falls towards a boundary."""
        return False

    def __repr__(self) -> str:
        return f"BoundaryKernel({self.kernel!r}, {self.boundaries!r})"


class BlendedKernel(Kernel):
    """Any scikit-learn kernel, made exact on the boundaries of the estimator that takes it.

    A process with ``kernel`` is faded into the boundaries' values: at a distance a from a
    boundary, its value has the weight ``exp(-a / reach)``. ``fit`` learns the reach, and shrinks
    it where a boundary does not help. Called on its own, this is ``kernel``.

    Whatever is added to it or multiplies it fades too, a ``WhiteKernel`` included. For noise that
    is as large beside a boundary as elsewhere, pass ``noise_variance`` to ``fit``.

    Parameters
    ----------
    kernel : Kernel
        The covariance far from the boundaries.
    reach : float or array-like of shape (n_features,), default=0.3
        How far a boundary carries along each input, as a fraction of the domain's width. Where
        it is optimised, each input gets its own, with a weak log-normal prior around this.
    reach_bounds : pair of floats or "fixed", default=(1e-5, 1e5)
        The range that ``fit`` searches.
    domain : array-like of shape (2,) or (n_features, 2), default=None
        The (low, high) of each input, as the kernel sees it. None is the unit cube, until
        the estimator optimises the kernel and puts the range of the runs in its place.

    See Also
    --------
    AdaptiveKernel : A product kernel that varies across the box.
    BoundaryKernel : The covariance that the boundaries leave.

    Examples
    --------
    >>> from sklearn.gaussian_process.kernels import RationalQuadratic
    >>> from sklearn_kbe import Boundary, KnownBoundaryGPRegressor
    >>> from sklearn_kbe.kernels import BlendedKernel
    >>> kernel = BlendedKernel(RationalQuadratic(), reach=0.5)
    >>> model = KnownBoundaryGPRegressor(kernel, boundaries=[Boundary({0: 0.0}, 1.0)])
    >>> model.predict([[0.0, 0.3], [0.5, 0.3]]).round(3)
    array([1.   , 0.368])
    """

    _per_input = ("reach",)

    def __init__(
        self,
        kernel: Kernel,
        reach: ArrayLike = 0.3,
        reach_bounds: Bounds = (1e-5, 1e5),
        *,
        domain: ArrayLike | None = None,
    ) -> None:
        self.kernel = kernel
        self.reach = reach
        self.reach_bounds = reach_bounds
        self.domain = domain

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters, with those of the wrapped kernel if ``deep``."""
        return _with_inner(self, ("kernel", "reach", "reach_bounds", "domain"), deep)

    @property
    def hyperparameter_reach(self) -> Hyperparameter:
        """The specification of ``reach``."""
        return Hyperparameter("reach", "numeric", self.reach_bounds, np.size(self.reach))

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        """The wrapped kernel's hyperparameters, and then the reach."""
        return [*_inner_hyperparameters(self.kernel), self.hyperparameter_reach]

    @property
    def theta(self) -> Array:
        """The logarithms of the free hyperparameters."""
        own = np.empty(0) if self.hyperparameter_reach.fixed else np.log(self.reach)
        return np.append(self.kernel.theta, own)

    @theta.setter
    def theta(self, theta: Array) -> None:
        require(len(theta) == self.n_dims, "theta", f"a vector of {self.n_dims} entries", theta)
        count = self.kernel.n_dims
        self.kernel.theta = theta[:count]
        if not self.hyperparameter_reach.fixed:
            self.reach = np.exp(theta[count:] if np.ndim(self.reach) else theta[count])

    @property
    def requires_vector_input(self) -> bool:
        """Whether the wrapped kernel works on vectors only."""
        return self.kernel.requires_vector_input

    def __call__(
        self, X: ArrayLike, Y: ArrayLike | None = None, eval_gradient: bool = False
    ) -> Any:
        """Return the wrapped kernel's matrix and, if asked, its gradient in ``theta``."""
        if not eval_gradient:
            return self.kernel(X, Y)
        matrix, gradient = self.kernel(X, Y, eval_gradient=True)
        return matrix, np.pad(gradient, [(0, 0), (0, 0), (0, self.n_dims - gradient.shape[2])])

    def diag(self, X: ArrayLike) -> Array:
        """Return the wrapped kernel's diagonal."""
        return self.kernel.diag(X)

    def is_stationary(self) -> bool:
        """Return False: the variance falls towards a boundary."""
        return False

    def __repr__(self) -> str:
        reach = np.array2string(np.asarray(self.reach), precision=3, separator=", ")
        return f"BlendedKernel({self.kernel!r}, reach={reach})"

    def _columns(self, inputs: InputSpace) -> Array:
        return np.arange(len(inputs))


def _with_inner(wrapper: Kernel, names: Sequence[str], deep: bool) -> dict[str, Any]:
    inner = wrapper.kernel.get_params() if deep else {}
    own = {name: getattr(wrapper, name) for name in names}
    return own | {f"kernel__{name}": value for name, value in inner.items()}


def _inner_hyperparameters(kernel: Kernel) -> list[Hyperparameter]:
    return [h._replace(name=f"kernel__{h.name}") for h in kernel.hyperparameters]


def unwrap(kernel: Kernel) -> tuple[Kernel, tuple[AnyBoundary, ...]]:
    """Separate a kernel from the boundaries of any ``BoundaryKernel`` in it."""
    if isinstance(kernel, BoundaryKernel):
        inner, boundaries = unwrap(kernel.kernel)
        return inner, boundaries + check_boundaries(kernel.boundaries)
    if type(kernel) in (Sum, Product):
        left, first = unwrap(kernel.k1)
        right, second = unwrap(kernel.k2)
        return type(kernel)(left, right), first + second
    return kernel, ()
