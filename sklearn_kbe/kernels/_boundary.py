"""The adjusted covariance as a scikit-learn kernel."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike
from sklearn.gaussian_process.kernels import Hyperparameter, Kernel, Product, Sum

from .._boundaries import AnyBoundary, check_boundaries
from .._typing import Array
from ._evaluation import Evaluation


class BoundaryKernel(Kernel):
    """The covariance that is left once the boundaries are known: the paper's Cov_K.

    A stock ``GaussianProcessRegressor`` takes it, and then models a process that is zero
    on the boundaries: give it ``y`` less the boundaries' own prediction. As the kernel of
    :class:`~sklearn_kbe.KnownBoundaryGPRegressor` it stands for ``kernel`` and
    ``boundaries`` given separately.

    Parameters
    ----------
    kernel : Kernel
        A product kernel, optionally times a constant and plus white noise.
    boundaries : sequence of Boundary or ObliqueBoundary
        Only their places matter here; their functions are not called. A stock regressor
        passes arrays to its kernel, so state them by position for it.
    """

    def __init__(self, kernel: Kernel, boundaries: Sequence[AnyBoundary]) -> None:
        self.kernel = kernel
        self.boundaries = boundaries

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters, with those of the wrapped kernel if ``deep``."""
        inner = self.kernel.get_params() if deep else {}
        own = {"kernel": self.kernel, "boundaries": self.boundaries}
        return own | {f"kernel__{name}": value for name, value in inner.items()}

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        """The wrapped kernel's hyperparameters."""
        return [h._replace(name=f"kernel__{h.name}") for h in self.kernel.hyperparameters]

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
        return Evaluation(*unwrap(self), X)(Y, eval_gradient)

    def diag(self, X: ArrayLike) -> Array:
        """Return the variance that is left at each row of X."""
        return Evaluation(*unwrap(self), X).diag()

    def is_stationary(self) -> bool:
        """Return False: the variance falls towards a boundary."""
        return False

    def __repr__(self) -> str:
        return f"BoundaryKernel({self.kernel!r}, {self.boundaries!r})"


def unwrap(kernel: Kernel) -> tuple[Kernel, tuple[AnyBoundary, ...]]:
    """Separate a kernel from the boundaries of any ``BoundaryKernel`` in it."""
    if isinstance(kernel, BoundaryKernel):
        inner, boundaries = unwrap(kernel.kernel)
        return inner, boundaries + check_boundaries(kernel.boundaries)
    if type(kernel) in (Sum, Product):
        (left, first), (right, second) = unwrap(kernel.k1), unwrap(kernel.k2)
        return type(kernel)(left, right), first + second
    return kernel, ()
