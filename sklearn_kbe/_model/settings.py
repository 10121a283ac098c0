"""The estimator's parameters, checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.gaussian_process.kernels import Kernel

from .._boundaries import AnyBoundary, check_boundaries
from .._parameters import check_count, check_jobs, is_number, random_source, require
from .._typing import Array, Seed
from ..kernels._boundary import unwrap

TRENDS = ("constant", "linear", "quadratic")
_FLAGS = ("normalize_y", "copy_X_train", "check_conflicts")
_LIMITS = ("max_runs", "max_projections", "max_covariance_size")


@dataclass(frozen=True)
class Settings:
    """The parameters, with any ``BoundaryKernel`` taken apart and ``mean`` resolved."""

    kernel: Kernel | None
    boundaries: tuple[AnyBoundary, ...]
    mean: Any
    input_transformer: Any
    alpha: Array
    optimizer: Any
    n_restarts_optimizer: int
    normalize_y: bool
    copy_X_train: bool
    n_targets: int | None
    n_jobs: int | None
    random_state: Seed
    check_conflicts: bool
    max_runs: int
    max_projections: int
    max_covariance_size: int

    @classmethod
    def of(cls, parameters: dict[str, Any]) -> "Settings":
        """Check the result of ``get_params``."""
        _check_plain(parameters)
        kernel, mean = parameters["kernel"], parameters["mean"]
        boundaries = check_boundaries(parameters["boundaries"])
        if kernel is not None:
            require(isinstance(kernel, Kernel), "kernel", "a scikit-learn Kernel or None", kernel)
            kernel, more = unwrap(clone(kernel))
            boundaries += more
        elif mean is None:
            mean = "constant"
        alpha = check_variances("alpha", parameters["alpha"])
        changed = {"kernel": kernel, "boundaries": boundaries, "mean": mean, "alpha": alpha}
        settings = cls(**{name: parameters[name] for name in cls.__annotations__} | changed)
        needs_vectors = boundaries or settings.input_transformer is not None or mean in TRENDS[1:]
        expected = "on vectors where there are boundaries, a trend or an input_transformer"
        require(settings.on_vectors or not needs_vectors, "kernel", expected, kernel)
        return settings

    @property
    def on_vectors(self) -> bool:
        """Whether X is a table of numbers, and not strings or other objects."""
        return self.kernel is None or self.kernel.requires_vector_input

    @property
    def allows_jitter(self) -> bool:
        return bool(self.alpha.any())


def check_variances(name: str, value: Any) -> Array:
    """Return one variance, or one for each row, as a vector."""
    expected = "a finite number >= 0, or one for each row"
    try:
        variances = np.array(value, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError):
        variances = np.array([np.nan])
    if variances.shape[1:] == (1,):
        variances = variances[:, 0]
    valid = variances.ndim == 1 and (np.isfinite(variances) & (variances >= 0)).all()
    require(valid, name, expected, value)
    return variances


def _check_plain(parameters: dict[str, Any]) -> None:
    mean, optimizer = parameters["mean"], parameters["optimizer"]
    named = mean in TRENDS if isinstance(mean, str) else is_number(mean)
    expected = f"None, a finite number, a callable or one of {TRENDS}"
    require(mean is None or callable(mean) or named, "mean", expected, mean)
    valid = optimizer is None or callable(optimizer) or str(optimizer) == "fmin_l_bfgs_b"
    require(valid, "optimizer", "'fmin_l_bfgs_b', a callable or None", optimizer)
    transformer = parameters["input_transformer"]
    valid = transformer is None or (
        hasattr(transformer, "fit") and hasattr(transformer, "transform")
    )
    expected = "None or a scikit-learn transformer, such as FunctionTransformer(np.sqrt)"
    require(valid, "input_transformer", expected, transformer)
    for name in _FLAGS:
        require(isinstance(parameters[name], bool | np.bool_), name, "a bool", parameters[name])
    for name in _LIMITS:
        check_count(name, parameters[name])
    check_count("n_restarts_optimizer", parameters["n_restarts_optimizer"], 0)
    if parameters["n_targets"] is not None:
        check_count("n_targets", parameters["n_targets"])
    check_jobs(parameters["n_jobs"])
    random_source(parameters["random_state"])
