"""Checking a regressor's parameters, and turning them into settings."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.gaussian_process.kernels import Kernel

from .._base.arguments import (
    check_count,
    check_jobs,
    check_variances,
    is_number,
    random_source,
    require,
)
from .._base.typing import Array
from .._data.limits import check_output_limits
from .._fit.default.noise import NOISES
from .._known.approximations import check_approximations
from .._known.boundaries import check_boundaries
from .._known.trend import POLYNOMIALS
from .._model.settings import Settings
from ..kernels.adjusted import unwrap


def settings_of(regressor: Any) -> Settings:
    """Return a ``KnownBoundaryGPRegressor``'s settings as of now, or say which is wrong."""
    _check_each(regressor)
    boundaries = check_boundaries(regressor.boundaries)
    alpha = check_variances("alpha", regressor.alpha)
    kernel = regressor.kernel
    if kernel is not None:
        require(isinstance(kernel, Kernel), "kernel", "a scikit-learn Kernel or None", kernel)
        expected = "'auto' or 'exact' with a kernel, which learns noise through a WhiteKernel"
        require(regressor.noise != "learn", "noise", expected, regressor.noise)
        kernel, kernel_boundaries = unwrap(clone(kernel))
        boundaries += kernel_boundaries
    mean = regressor.mean
    if kernel is None:
        mean = "constant" if mean is None else mean
        alpha = _added_by_default(alpha)
    settings = Settings(
        kernel=kernel,
        boundaries=boundaries,
        approximations=check_approximations(regressor.approximations),
        mean=mean,
        input_transformer=regressor.input_transformer,
        output_transformer=regressor.output_transformer,
        output_limits=check_output_limits(regressor.output_limits),
        noise=regressor.noise,
        alpha=alpha,
        optimizer=regressor.optimizer,
        n_restarts_optimizer=regressor.n_restarts_optimizer,
        random_state=regressor.random_state,
        n_jobs=regressor.n_jobs,
        normalize_y=regressor.normalize_y,
        copy_X_train=regressor.copy_X_train,
        n_targets=regressor.n_targets,
        check_conflicts=regressor.check_conflicts,
        check_outliers=regressor.check_outliers,
        max_groups=regressor.max_groups,
        max_runs=regressor.max_runs,
        max_projections=regressor.max_projections,
    )
    has_slopes = settings.mean in POLYNOMIALS[1:]
    if (
        boundaries
        or settings.approximations
        or has_slopes
        or settings.input_transformer is not None
    ):
        expected = "on vectors with boundaries, approximations, a trend or an input_transformer"
        require(settings.on_vectors, "kernel", expected, regressor.kernel)
    return settings


def _added_by_default(alpha: Array) -> Array:
    """Return the share of the prior variance that the default adds for some ``alpha``."""
    # Up to scikit-learn's 1e-10, alpha only guards against round-off. As a share of a large
    # prior variance that much would cost easy outputs digits, and 1e-13 is guard enough.
    # The cap rises from there without a jump, and from 1e-9 alpha counts in full.
    cap = np.interp(alpha, [1e-10, 1e-9], [1e-13, 1e-9], right=np.inf)
    return np.minimum(alpha, cap)


def _check_each(regressor: Any) -> None:
    """Check the parameters that can be judged on their own."""
    mean = regressor.mean
    is_plain = mean in POLYNOMIALS if isinstance(mean, str) else is_number(mean)
    expected = f"None, a finite number, a callable or one of {POLYNOMIALS}"
    require(mean is None or callable(mean) or is_plain, "mean", expected, mean)

    optimizer = regressor.optimizer
    valid = optimizer is None or callable(optimizer) or str(optimizer) == "fmin_l_bfgs_b"
    require(valid, "optimizer", "'fmin_l_bfgs_b', a callable or None", optimizer)

    for name, method, example in [
        ("input_transformer", "transform", "np.sqrt"),
        ("output_transformer", "inverse_transform", "np.log, np.exp"),
    ]:
        value = getattr(regressor, name)
        valid = value is None or (hasattr(value, "fit") and hasattr(value, method))
        expected = f"None or a scikit-learn transformer, such as FunctionTransformer({example})"
        require(valid, name, expected, value)

    for name in ("normalize_y", "copy_X_train", "check_conflicts", "check_outliers"):
        value = getattr(regressor, name)
        require(isinstance(value, bool | np.bool_), name, "a bool", value)
    require(str(regressor.noise) in NOISES, "noise", f"one of {NOISES}", regressor.noise)
    for name in ("max_groups", "max_runs", "max_projections", "max_covariance_size"):
        check_count(name, getattr(regressor, name))
    check_count("n_restarts_optimizer", regressor.n_restarts_optimizer, minimum=0)
    if regressor.n_targets is not None:
        check_count("n_targets", regressor.n_targets)
    check_jobs(regressor.n_jobs)
    random_source(regressor.random_state)
