"""How to fit: the estimator's parameters once they are checked, and the recipe that they choose."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from sklearn.gaussian_process.kernels import Kernel

from ._approximations import Approximation
from ._boundaries import AnyBoundary
from ._data.inputs import InputSpace
from ._data.noise import NoiseModel
from ._data.runs import Runs
from ._fit.optimise import Fit, Optimiser
from ._known.placed import PlacedBoundary
from ._known.problem import Problem
from ._typing import Array


class Fitted(NamedTuple):
    """What a recipe makes of some runs."""

    problem: Problem  # with the trend's terms
    runs: Runs  # with any learned noise, and any replicates pooled
    fits: list[Fit]  # one for each set of hyperparameters
    noise: NoiseModel | None


class Recipe(ABC):
    """All that differs between the default and a given kernel. ``_fit/recipes.py`` has the two."""

    kernel: Kernel | None  # the user's
    usual_mean: ClassVar[str | None]  # what mean=None stands for
    is_committee: ClassVar[bool]  # whether no one kernel describes the predictions
    relative_alpha: ClassVar[bool]  # whether alpha is a fraction of the prior variance
    # Whether it settles the scales itself: logarithms for inputs that span decades, nothing for
    # constant ones, and a unit for outputs that are too large or too small to square.
    chooses_scales: ClassVar[bool]
    doubts_runs: ClassVar[bool]  # whether it warns of suspect runs, and of queries far from them
    pools_replicates: ClassVar[bool]  # whether noisy replicates are fitted as their mean
    correlates_outputs: ClassVar[bool]  # whether a draw's outputs are correlated
    allows_for_misfit: ClassVar[bool]  # whether missing exact runs widens the error bars
    noise_advice: ClassVar[str]  # how a user has the noise learned

    @abstractmethod
    def diagonal(self, alpha: Array) -> Array:
        """Return what the parameter ``alpha`` adds to the diagonal of the runs' covariance."""

    @abstractmethod
    def fit(self, settings: "Settings", problem: Problem, runs: Runs, off: Array) -> Fitted:
        """Fit the hyperparameters. ``off`` (n,) masks the runs that are off the boundaries."""

    @abstractmethod
    def kernel_without_runs(self) -> Kernel:
        """Return the kernel with which to predict from the boundaries alone."""

    @abstractmethod
    def kernel_for_design(
        self, settings: "Settings", inputs: InputSpace, placed: list[PlacedBoundary]
    ) -> Kernel:
        """Return the kernel that a first design of a box assumes."""


@dataclass(frozen=True)
class Settings:
    """The parameters of ``KnownBoundaryGPRegressor``, which documents them.

    A model keeps its own, so that later changes to an estimator do not reach its fit.
    """

    recipe: Recipe
    boundaries: tuple[AnyBoundary, ...]  # with those of any BoundaryKernel
    approximations: tuple[Approximation, ...]
    mean: Any
    input_transformer: Any
    output_transformer: Any
    noise: str
    alpha: Array  # (1,) or (n,), as the recipe adds it
    optimiser: Optimiser
    normalize_y: bool
    copy_X_train: bool
    n_targets: int | None
    check_conflicts: bool
    max_groups: int
    max_runs: int
    max_projections: int

    @property
    def on_vectors(self) -> bool:
        """Whether X is a table of numbers, and not strings or other objects."""
        return bool(getattr(self.recipe.kernel, "requires_vector_input", True))
