"""Users' runs and queries, checked and turned into arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils import check_array, check_consistent_length
from sklearn.utils.validation import validate_data

from .._arguments import check_variances
from .._exceptions import listed
from .._typing import Array


@dataclass(frozen=True)
class Runs:
    """Rows of inputs and outputs. ``noise`` is in the units of y, ``alpha`` in the kernel's."""

    X: Array  # (n, d)
    y: Array  # (n, k)
    noise: Array  # (n,)
    alpha: Array  # (n,)
    flat: bool  # whether y came as a vector

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Array) -> "Runs":
        return Runs(self.X[rows], self.y[rows], self.noise[rows], self.alpha[rows], self.flat)

    def shaped(self, table: Array) -> Array:
        """Return a column for each output as a vector, if y came as one."""
        return table.ravel() if self.flat else table

    def __add__(self, more: "Runs") -> "Runs":
        if more.y.shape[1] != self.y.shape[1]:
            raise ValueError(f"y must have {self.y.shape[1]} column(s); got {more.y.shape[1]}.")
        X, y, noise, alpha = (
            np.concatenate([getattr(self, name), getattr(more, name)])
            for name in ("X", "y", "noise", "alpha")
        )
        return Runs(X, y, noise, alpha, self.flat)


def check_runs(
    estimator: Any,
    X: Any,
    y: Any,
    noise_variance: Any,
    *,
    alpha: Array,
    on_vectors: bool,
    copy: bool,
    reset: bool,
) -> Runs:
    """Check the arguments of ``fit``; with ``reset``, record the columns on the estimator."""
    for_y = {"dtype": np.float64, "ensure_2d": False, "ensure_all_finite": False}
    separately = (_options(on_vectors), for_y)
    X, y = validate_data(
        estimator, X, y, reset=reset, validate_separately=separately, ensure_2d=on_vectors
    )
    check_consistent_length(X, y)
    check_finite("y", y, " Drop the failed runs, or run them again.")
    if on_vectors:
        check_finite("X", X)
    n = len(y)
    if len(alpha) not in (1, n):
        raise ValueError(
            f"alpha must be a scalar or an array with same number of entries as y. "
            f"({len(alpha)} != {n}) To give each row a variance that follows it "
            "through cross-validation, pass noise_variance to fit instead."
        )
    noise = check_variances("noise_variance", 0 if noise_variance is None else noise_variance)
    if np.ndim(noise_variance) and len(noise) != n:
        raise ValueError(f"noise_variance must have {n} entries, one a row; got {len(noise)}.")
    if copy:
        X = X.copy()
        y = y.copy()
    return Runs(X, y.reshape(n, -1), np.resize(noise, n), np.resize(alpha, n), y.ndim == 1)


def check_queries(estimator: Any, X: Any, on_vectors: bool) -> Array:
    """Check rows to predict at against the columns of ``fit``."""
    plain = (
        type(X) is np.ndarray
        and X.dtype == np.float64
        and X.size
        and X.shape[1:] == (getattr(estimator, "n_features_in_", None),)
        and not hasattr(estimator, "feature_names_in_")
    )
    # scikit-learn's validation would take longer than a one-row prediction.
    if not plain:
        X = validate_data(estimator, X, reset=False, **_options(on_vectors))
    if on_vectors:
        check_finite("X", X)
    return X


def check_unseen(X: Any, on_vectors: bool = True) -> Array:
    """Check rows where there is no fit to compare their columns with."""
    X = check_array(X, input_name="X", **_options(on_vectors))
    if on_vectors:
        check_finite("X", X)
    return X


def check_finite(name: str, values: Array, advice: str = "") -> None:
    """Raise, naming the rows, where there is a NaN or an infinity."""
    # The extremes find both without a temporary as large as the data.
    if values.size and not (np.isfinite(values.min()) and np.isfinite(values.max())):
        rows = np.flatnonzero(~np.isfinite(values.reshape(len(values), -1)).all(axis=1))
        raise ValueError(f"Input {name} contains NaN or infinity in rows {listed(rows)}.{advice}")


def squeezed(values: Array) -> Array:
    """Drop the last axis, which is the outputs', where there is only one."""
    return values[..., 0] if values.shape[-1] == 1 else values


@contextmanager
def restored_on_failure(estimator: Any) -> Iterator[None]:
    """Put an estimator's attributes back if the block does not finish."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        vars(estimator).clear()
        vars(estimator).update(before)
        raise


def _options(on_vectors: bool) -> dict[str, Any]:
    if on_vectors:
        return {"dtype": np.float64, "ensure_all_finite": False}
    return {"dtype": None, "ensure_2d": False}
