"""The estimator's parameters, once they are checked."""

from dataclasses import dataclass, replace
from typing import Any

from sklearn.gaussian_process.kernels import Kernel

from .._base.typing import Array, Seed
from .._data.limits import StatedLimits
from .._known.approximations import AnyApproximation
from .._known.boundaries import AnyBoundary


@dataclass(frozen=True)
class Settings:
    """The parameters of ``KnownBoundaryGPRegressor``, which documents them.

    A model keeps its own, so that later changes to an estimator do not reach its fit.
    """

    kernel: Kernel | None
    boundaries: tuple[AnyBoundary, ...]  # with those of any BoundaryKernel
    approximations: tuple[AnyApproximation, ...]
    mean: Any
    input_transformer: Any
    output_transformer: Any
    output_limits: StatedLimits
    noise: str
    alpha: Array  # (1,) or (n,): what is really added
    optimizer: Any
    n_restarts_optimizer: int
    random_state: Seed
    n_jobs: int | None
    normalize_y: bool
    copy_X_train: bool
    n_targets: int | None
    check_conflicts: bool
    check_outliers: bool
    max_groups: int
    max_runs: int
    max_projections: int

    def without_boundary(self, b: int) -> "Settings":
        return replace(self, boundaries=self.boundaries[:b] + self.boundaries[b + 1 :])

    @property
    def is_default(self) -> bool:
        """Whether the user gave no kernel, and so left the priors, the scales and the noise to us.

        With a kernel the model is the paper's, and scikit-learn's, with nothing added.
        """
        return self.kernel is None

    @property
    def on_vectors(self) -> bool:
        """Whether X is a table of numbers, and not strings or other objects."""
        return bool(getattr(self.kernel, "requires_vector_input", True))
