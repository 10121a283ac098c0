"""The argument ``bounds``, in all the forms that users give it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .._base.arguments import is_number, require
from .._base.exceptions import listed
from .._base.typing import Array
from .categories import Categories, check_number_of_levels, is_categorical, look_like_numbers
from .copula import Copula
from .distributions import Distribution
from .inputs import InputSpace
from .labels import names_in
from .tables import first_time_column, index_of, with_nans

_LOW = re.compile(r"(.*[\W_])?(min(imum)?|lo(w(er)?)?|lb|from|start|left)([\W_].*|bound)?")
_HIGH = re.compile(r"(.*[\W_])?(max(imum)?|hi(gh)?|up(per)?|ub|to|stop|end|right)([\W_].*|bound)?")
# A correlation that was stored in single precision is off by about this much.
_ROUND_OFF = 1e-6
_MULTIVARIATE_NORMAL = type(stats.multivariate_normal())


class Correlated:
    """Inputs that depend on each other. It stands for ``bounds`` anywhere.

    Each input keeps its own distribution, and a Gaussian copula joins them. Designs then go where
    the inputs can be, and the analyses follow their joint distribution.

    Parameters
    ----------
    bounds : array-like of shape (n_features, 2) or mapping
        Each input's (low, high) or distribution, as for :func:`~sklearn_kbe.emulate`.
    correlation : array-like of shape (n_features, n_features), data frame or mapping
        Spearman's rank correlation. A mapping goes from pairs of inputs, by name or position, to
        their correlation. A frame is matched by name, as ``table.corr("spearman")`` gives it.
        Inputs that either one leaves out are independent. A category must be.

    See Also
    --------
    sklearn_kbe.analysis.propagate : Find an output's distribution.
    MaximinLatinHypercube : A design that knows no boundary.

    Examples
    --------
    >>> from scipy.stats import lognorm
    >>> from sklearn_kbe.design import Correlated, MaximinLatinHypercube
    >>> loads = {"wind": lognorm(0.3), "waves": lognorm(0.2), "depth": (20, 30)}
    >>> bounds = Correlated(loads, {("wind", "waves"): 0.9})
    >>> design = MaximinLatinHypercube(bounds, random_state=0).sample(30)
    >>> bool(design.corr("spearman").loc["wind", "waves"] > 0.8)
    True
    """

    def __init__(self, bounds: Any, correlation: Any) -> None:
        self.bounds = bounds
        self.correlation = correlation
        checked_box(self)

    def __repr__(self) -> str:
        return f"Correlated({self.bounds!r}, {self.correlation!r})"


# Each input has a (low, high), one of scipy's distributions, or a list of levels.
BoxBounds: TypeAlias = ArrayLike | Sequence[Any] | Mapping[str, Any] | Correlated | InputSpace


def is_multivariate_normal(value: Any) -> bool:
    return type(value) is _MULTIVARIATE_NORMAL


def checked_box(bounds: Any) -> InputSpace:
    """Check a ``bounds`` argument. A study passes on a box that it has checked already."""
    if isinstance(bounds, InputSpace):
        return bounds
    if is_multivariate_normal(bounds):
        return _multivariate_normal(bounds.mean, bounds.cov)
    if isinstance(bounds, Correlated):
        box = checked_box(bounds.bounds)
        require(box.copula is None, "The bounds of Correlated", "independent inputs", bounds.bounds)
        return replace(box, copula=_copula(bounds.correlation, box))
    if _has_a_column_for_each_input(bounds):
        columns = {name: np.asarray(bounds[name]) for name in bounds.columns}
        return checked_box(columns if names_in(bounds) else [*columns.values()]).named_like(bounds)
    return _independent(bounds)


def _independent(bounds: Any) -> InputSpace:
    names = tuple(bounds) if isinstance(bounds, Mapping) else None
    entries = list(bounds.values()) if names else bounds
    distributions = {}
    levels = {}
    if isinstance(entries, list | tuple):
        entries = list(entries)
        for i, entry in enumerate(entries):
            if found := _levels(entry, names[i] if names else i):
                levels[i] = found
                entries[i] = (0, len(found) - 1)
    try:
        for i, entry in enumerate(entries if isinstance(entries, list) else ()):
            if Distribution.is_one(entry):
                distributions[i] = Distribution(entry)
                entries[i] = distributions[i].ends
        is_time = first_time_column(entries) is not None
        ends = np.empty(0) if is_time else np.array(entries, dtype=np.float64)
    except (TypeError, ValueError):
        ends = np.empty(0)
    paired = ends.size and ends.shape[1:] == (2,)
    named = all(isinstance(name, str) for name in names or ())
    expected = "one (low, high) for each input, or a mapping from names to them (a frozen or a "
    expected += "newer scipy.stats distribution may stand for a pair, and so may a list of texts)"
    require(paired and named, "bounds", expected, bounds)
    index = tuple(index_of(bounds) or ())
    row_names = index if index and all(isinstance(each, str) for each in index) else None
    box = InputSpace(
        ends[:, 0], ends[:, 1], names, distributions=distributions, row_names=row_names
    )
    for i, (low, high) in enumerate(ends.tolist()):
        name = f"The bounds of input {box.label(i)}"
        require(np.isfinite(high - low), name, "finite", (low, high))
        require(low <= high, name, "(low, high) with low < high, or equal", (low, high))
    require((box.low < box.high).any(), "bounds", "wide in at least one input", bounds)
    return box.with_categories(Categories(levels))


def _levels(entry: Any, name: str | int) -> tuple[Any, ...] | None:
    """Return the labels in one input's entry, if it is a category."""
    is_declared = is_categorical(getattr(entry, "dtype", None))
    is_list = isinstance(entry, list | tuple) or len(getattr(entry, "shape", ())) == 1
    if not (is_list and (is_declared or all(isinstance(each, str) for each in entry))):
        return None
    levels = tuple(np.asarray(entry, dtype=object).tolist())
    subject = f"The levels of input {name!r}"
    is_blank = any(not str(label).strip() or label != label for label in levels)
    require(len(set(levels)) == len(levels) and not is_blank, subject, "distinct labels", entry)
    check_number_of_levels(levels, f"Input {name!r}")
    if len(levels) == 2 and not is_declared and all(look_like_numbers((each,)) for each in levels):
        raise ValueError(
            f"The bounds of input {name!r} are the texts {list(levels)}, which may be two ends or "
            "two levels. Give numbers for a range, or a pandas.Categorical for a category."
        )
    expected = "words, unless bounds is a mapping from the inputs' names"
    require(isinstance(name, str) or not look_like_numbers(levels), subject, expected, entry)
    return levels


def _has_a_column_for_each_input(bounds: Any) -> bool:
    """Return whether bounds are a frame with two rows, which are the ends."""
    if not hasattr(bounds, "columns") or len(bounds) != 2:
        return False
    columns = list(bounds.columns)
    rows = index_of(bounds) or [0, 1]
    if len(columns) != 2 or (_are_ends(rows) and not _are_ends(columns)):
        return True
    if isinstance(columns[0], str) and not _are_ends(columns) and not isinstance(rows[0], str):
        raise ValueError(
            f"bounds is a frame with the columns {columns}, which may be two inputs or two ends. "
            "Pass bounds.to_dict('list') if they are inputs, or name them 'low' and 'high'."
        )
    return False


def _are_ends(labels: list[Any]) -> bool:
    low, high = (str(label).lower() for label in labels)
    orders = ((low, high), (high, low))
    return any(_LOW.fullmatch(first) and _HIGH.fullmatch(second) for first, second in orders)


def _multivariate_normal(mean: Array, covariance: Array) -> InputSpace:
    std = np.sqrt(covariance.diagonal())
    require(std.all(), "The variances of a multivariate_normal", "positive", std**2)
    box = _independent(list(map(stats.norm, mean, std)))
    correlation = covariance / std / std[:, None]
    _check_positive_definite(correlation, box, "The covariance of bounds")
    return replace(box, copula=Copula(correlation))


def _copula(correlation: Any, box: InputSpace) -> Copula:
    """Check Spearman's correlation, and return the copula that has it."""
    if isinstance(correlation, Mapping):
        ranks = _from_pairs(correlation, box)
    else:
        ranks = _from_table(correlation, box)

    def refuse_where(is_wrong: Array, fault: str) -> None:
        for i, j in np.argwhere(is_wrong).tolist():
            pair = f"{box.label(i)} and {box.label(j)}"
            raise ValueError(f"correlation has {ranks[i, j]:.4g} for the inputs {pair}, {fault}.")

    is_diagonal = np.eye(len(box), dtype=bool)
    refuse_where(~np.isfinite(ranks), "which is no number")
    fault = "where it must have 1. Divide a covariance by the two standard deviations"
    refuse_where(is_diagonal & (np.abs(ranks - 1) > _ROUND_OFF), fault)
    refuse_where(np.abs(ranks) > 1 + _ROUND_OFF, "which is not between -1 and 1")
    refuse_where(np.abs(ranks - ranks.T) > _ROUND_OFF, "but not the other way: it is not symmetric")
    has_no_ranks = np.isin(np.arange(len(box)), [*box.categories, *box.fixed])
    fault = "but the first is a category or is fixed, and so has no ranks to correlate"
    refuse_where(has_no_ranks[:, None] & ~is_diagonal & (ranks != 0), fault)
    _check_positive_definite(ranks, box, "correlation")

    # Two normal scores with this correlation have that one of their ranks.
    of_scores = np.where(is_diagonal, 1, 2 * np.sin(np.pi / 12 * (ranks + ranks.T)))
    _check_positive_definite(of_scores, box, "correlation, as a Gaussian copula's,")
    return Copula(of_scores)


def _from_pairs(pairs: Mapping[Any, Any], box: InputSpace) -> Array:
    ranks = np.eye(len(box))
    for pair, value in pairs.items():
        valid = isinstance(pair, tuple) and len(pair) == 2 and is_number(value)
        expected = "a mapping from pairs of inputs to numbers, such as {('a', 'b'): 0.5}"
        require(valid, "correlation", expected, {pair: value})
        i, j = (box.position(key, "correlation") for key in pair)
        ranks[i, j] = value
        ranks[j, i] = pairs.get(pair[::-1], value)
    return ranks


def _from_table(table: Any, box: InputSpace) -> Array:
    d = len(box)
    try:
        matrix = np.array(with_nans(table), dtype=np.float64)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    names = names_in(table) if box.names else None
    size = len(names) if names else d
    expected = f"a matrix of shape ({size}, {size}), or a mapping from pairs of inputs to numbers"
    require(matrix.shape == (size, size), "correlation", expected, table)
    if not names:
        return matrix
    rows = index_of(table) or []
    if set(rows) == set(names):
        matrix = matrix[[rows.index(name) for name in names]]
    inputs = [box.position(name, "correlation") for name in names]
    ranks = np.eye(d)
    ranks[np.ix_(inputs, inputs)] = matrix
    return ranks


def _check_positive_definite(correlation: Array, box: InputSpace, subject: str) -> None:
    variances, axes = np.linalg.eigh(correlation)
    if variances[0] > _ROUND_OFF:
        return
    parts = np.abs(axes[:, 0])
    inputs = listed(map(box.label, np.flatnonzero(parts > 0.1 * parts.max()).tolist()))
    if variances[0] > -_ROUND_OFF:
        raise ValueError(
            f"{subject} is singular: each of the inputs {inputs} follows from the others. Leave "
            "one out, and work it out in the simulator."
        )
    raise ValueError(
        f"{subject} is not positive definite: it has the eigenvalue {variances[0]:.3g}, so the "
        f"inputs {inputs} cannot have those correlations all at once. A pair that is left out has "
        "none."
    )
