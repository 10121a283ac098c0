"""Users' runs and queries, checked and turned into arrays."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.utils import check_array, check_consistent_length
from sklearn.utils.validation import validate_data

from .._base.arguments import require
from .._base.exceptions import listed
from .._base.typing import Array
from .categories import NO_CATEGORIES, Categories
from .gradients import read_gradients
from .labels import Labels, in_order, names_in, spelt_as
from .tables import check_aligned, check_columns, check_no_times, naming_other_columns, with_nans


@dataclass(frozen=True)
class Runs:
    """Rows of inputs and outputs. ``noise`` is in the units of y, ``alpha`` in the kernel's.

    A run that lacks an output has NaN there. ``pooled_into`` gives, for each run, the one that
    stands for it in a fit: itself, or the first of the replicates with which it is pooled.
    """

    X: Array  # (n, d)
    y: Array  # (n, k)
    noise: Array  # (n, k)
    alpha: Array  # (n,)
    pooled_into: Array  # (n,)
    flat: bool  # whether y came as a vector
    labels: Labels
    categories: Categories = NO_CATEGORIES  # whose codes X has
    gradients: Array | None = None  # (n, d, k), with NaN for a slope that is not known

    @classmethod
    def empty(cls, d: int, labels: Labels) -> "Runs":
        return cls.exact(np.empty((0, d)), np.empty((0, len(labels))), labels)

    @classmethod
    def exact(cls, X: Array, y: Array, labels: Labels) -> "Runs":
        return cls(
            X=X,
            y=y,
            noise=np.zeros(y.shape),
            alpha=np.zeros(len(y)),
            pooled_into=np.arange(len(y)),
            flat=len(labels) == 1,
            labels=labels,
        )

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Array) -> "Runs":
        """Return some of the runs, with none pooled."""
        y = self.y[rows]
        return replace(
            self,
            X=self.X[rows],
            y=y,
            noise=self.noise[rows],
            alpha=self.alpha[rows],
            pooled_into=np.arange(len(y)),
            gradients=None if self.gradients is None else self.gradients[rows],
        )

    def __add__(self, more: "Runs") -> "Runs":
        gradients = None
        if self.gradients is not None or more.gradients is not None:
            gradients = np.concatenate([self._all_gradients, more._all_gradients])
        return replace(
            self,
            gradients=gradients,
            X=np.concatenate([self.X, more.X]),
            y=np.concatenate([self.y, more.y]),
            noise=np.concatenate([self.noise, more.noise]),
            alpha=np.concatenate([self.alpha, more.alpha]),
            pooled_into=np.concatenate([self.pooled_into, len(self) + more.pooled_into]),
            categories=more.categories,
        )

    @property
    def n_slopes(self) -> int:
        """How many pairs of a run and an input have a slope, of any output."""
        if self.gradients is None:
            return 0
        return int(np.count_nonzero(~np.isnan(self.gradients).all(axis=2)))

    @property
    def _all_gradients(self) -> Array:
        unknown = np.broadcast_to(np.nan, (*self.X.shape, len(self.labels)))
        return unknown if self.gradients is None else self.gradients

    def shaped(self, table: Array) -> Array:
        """Return a column for each output as a vector, if y came as one."""
        return table.ravel() if self.flat else table

    @cached_property
    def present(self) -> Array:
        """Which outputs each run has, (n, k)."""
        return ~np.isnan(self.y)

    @cached_property
    def filled(self) -> Array:
        """The outputs, with a median in each gap. No fit believes those; they keep sums finite."""
        if self.present.all():
            return self.y
        return np.where(self.present, self.y, np.nanmedian(self.y, axis=0))

    @cached_property
    def first_replicates(self) -> Array:
        """For each run, the first one at the same inputs, (n,)."""
        if self.X.ndim != 2 or self.X.dtype != np.float64:
            return np.arange(len(self))
        _, first, inverse = np.unique(self.X, axis=0, return_index=True, return_inverse=True)
        return first[inverse.ravel()]

    def pooling_replicates(self) -> "Runs":
        """Let the first of some noisy replicates stand for them all."""
        if not self.noise.any():
            return self
        first = self.first_replicates
        # Exact replicates that disagree stay apart, for the checks to find.
        exact = (self.noise == 0) | (self.noise[first] == 0)
        apart = (exact & self.present & (self.y != self.y[first])).any(axis=1)
        return replace(self, pooled_into=np.where(apart, np.arange(len(self)), first))

    @cached_property
    def pooled(self) -> "Runs":
        """The runs as a fit sees them: pooled replicates have their mean in one row, else NaN."""
        if (self.pooled_into == np.arange(len(self))).all():
            return self
        # The mean is weighted by the precisions.
        precisions = self.present / np.where(self.noise > 0, self.noise, 1)
        totals, sums, noise = np.zeros((3, *self.y.shape))
        np.add.at(totals, self.pooled_into, precisions)
        shares = precisions / np.where(totals > 0, totals, 1)[self.pooled_into]
        np.add.at(sums, self.pooled_into, shares * self.filled)
        np.add.at(noise, self.pooled_into, shares**2 * self.noise)
        y = np.where(totals > 0, sums, np.nan)
        pooled = replace(self, y=y, noise=noise, pooled_into=np.arange(len(self)))
        if self.gradients is None:
            return pooled
        counts, sums = np.zeros((2, *self.gradients.shape))
        np.add.at(counts, self.pooled_into, ~np.isnan(self.gradients))
        np.add.at(sums, self.pooled_into, np.nan_to_num(self.gradients))
        return replace(pooled, gradients=sums / np.where(counts > 0, counts, np.nan))


def check_runs(
    estimator: Any,
    X: Any,
    y: Any,
    noise_variance: Any,
    *,
    alpha: Array,
    on_vectors: bool,
    copy: bool,
    categories: Categories,
    labels: Labels | None,
) -> Runs:
    """Check the arguments of ``fit``.

    ``labels`` are those of the runs so far. With None, the columns are recorded on the estimator.
    """
    reset = labels is None
    name = getattr(y, "name", None)
    names = names_in(y) or ((name,) if isinstance(name, str) and name else None)
    for_y = {"dtype": np.float64, "ensure_2d": False, "ensure_all_finite": False}
    check_aligned(X, y, "y")
    check_aligned(X, noise_variance, "noise_variance")
    check_no_times(y, "y")
    if not reset:
        check_columns(X, estimator)
    y = with_nans(y) if labels is None else in_order(y, labels, "y")
    if categories:
        validate_data(estimator, X, y, reset=reset, skip_check_array=True)
        X = check_unseen(X, categories=categories)
        y = check_array(y, input_name="y", **for_y)
    else:
        options = {"validate_separately": (_options(on_vectors), for_y), "ensure_2d": on_vectors}
        with naming_other_columns(X):
            X, y = validate_data(estimator, with_nans(X), y, reset=reset, **options)
    check_consistent_length(X, y)
    check_outputs(y, " Drop the failed runs, or run them again.")
    if on_vectors:
        check_finite("X", X)
    n = len(y)
    if len(alpha) not in (1, n):
        raise ValueError(
            f"alpha must be a scalar or an array with same number of entries as y. "
            f"({len(alpha)} != {n}) To give each row a variance that follows it "
            "through cross-validation, pass noise_variance to fit instead."
        )
    if copy:
        X = X.copy()
        y = y.copy()
    table = y.reshape(n, -1)
    labels = labels or names or tuple(range(table.shape[1]))
    if table.shape[1] != len(labels):
        raise ValueError(f"y must have {len(labels)} column(s); got {table.shape[1]}.")
    noise = check_noise(0 if noise_variance is None else noise_variance, table, labels)
    alpha = np.resize(alpha, n)
    return Runs(X, table, noise, alpha, np.arange(n), y.ndim == 1, labels, categories)


def with_gradients(runs: Runs, given: Any, X: Any) -> Runs:
    """Check the argument ``gradients`` of some checked runs, whose inputs were given as X."""
    if given is None:
        return runs
    for entry in given.values() if isinstance(given, Mapping) else [given]:
        check_aligned(X, entry, "gradients")
    inputs: Labels = names_in(X) or tuple(range(runs.X.shape[1]))
    gradients = read_gradients(given, len(runs), inputs, runs.labels)
    if (rows := np.flatnonzero(np.isinf(gradients).any(axis=(1, 2)))).size:
        raise ValueError(
            f"gradients contains infinity in rows {listed(rows)}. Put NaN for a slope that is not "
            "known."
        )
    for i in runs.categories:
        if np.nan_to_num(gradients[:, i]).any():
            raise ValueError(f"Input {inputs[i]!r} is a category, so its gradients must be NaN.")
        gradients[:, i] = np.nan
    return runs if np.isnan(gradients).all() else replace(runs, gradients=gradients)


def check_outputs(y: Array, advice: str = "") -> None:
    """Raise where y has an infinity, or a run has no output at all."""
    lacking = np.isnan(y.reshape(len(y), -1))
    gaps = lacking & ~lacking.all(axis=1, keepdims=True)
    check_finite("y", np.where(gaps, 0, y.reshape(gaps.shape)), advice)


def check_noise(noise_variance: Any, y: Array, labels: Labels) -> Array:
    """Return a ``noise_variance`` argument in the shape of y, (n, k)."""
    noise_variance = with_nans(noise_variance)
    n, k = y.shape
    given = noise_variance
    # A Series may be labelled by run, and one output's column may have any name.
    names = names_in(given, on_rows=True) or ()
    is_unknown = set(spelt_as(names, labels)).isdisjoint(labels)
    is_by_run = len(names) == n and np.ndim(given) == 1
    if not (is_unknown and (is_by_run or len(names) == k == 1)):
        given = in_order(given, labels, "noise_variance", on_rows=True)
    try:
        noise = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        noise = np.array(np.nan)
    if noise.ndim == 1 and given is noise_variance:
        if len(noise) != n:
            raise ValueError(f"noise_variance must have {n} entries, one a row; got {len(noise)}.")
        noise = noise[:, None]
    fits = noise.shape in ((), (k,), (1, k), (n, 1), (n, k))
    require(fits, "noise_variance", f"a number, or of shape {(n,)} or {(n, k)}", noise.shape)
    noise = np.where(np.isnan(y), 0, noise)
    valid = (np.isfinite(noise) & (noise >= 0)).all()
    require(valid, "noise_variance", "a finite number >= 0, or one for each row", noise_variance)
    return noise


def check_queries(estimator: Any, X: Any, on_vectors: bool, categories: Categories) -> Array:
    """Check rows to predict at against the columns of ``fit``."""
    if categories:
        check_columns(X, estimator)
        validate_data(estimator, X, reset=False, skip_check_array=True)
        return check_unseen(X, categories=categories)
    plain = (
        type(X) is np.ndarray
        and X.dtype == np.float64
        and X.size
        and X.shape[1:] == (getattr(estimator, "n_features_in_", None),)
        and not hasattr(estimator, "feature_names_in_")
    )
    # scikit-learn's validation would take longer than a one-row prediction.
    if not plain:
        check_columns(X, estimator)
        with naming_other_columns(X):
            X = validate_data(estimator, with_nans(X), reset=False, **_options(on_vectors))
    if on_vectors:
        check_finite("X", X)
    return X


def check_unseen(
    X: Any,
    on_vectors: bool = True,
    categories: Categories = NO_CATEGORIES,
    absence: str = "no run has",
) -> Array:
    """Return a table's raw rows, with no check of its columns' names.

    ``absence`` says what is wrong with a level that the ``categories`` lack.
    """
    with naming_other_columns(X, categories):
        X = check_array(
            categories.coded(with_nans(X), absence), input_name="X", **_options(on_vectors)
        )
    if on_vectors:
        check_finite("X", X)
    return X


def is_finite(values: Array) -> bool:
    # For a few values, counting takes a fifth of the time of ``all``.
    return bool(np.count_nonzero(np.isfinite(values)) == values.size)


def check_finite(name: str, values: Array, advice: str = "") -> None:
    """Raise, naming the rows, where there is a NaN or an infinity."""
    if not is_finite(values):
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
