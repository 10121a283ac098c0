"""What was measured in the real system, and which of a model's outputs it is of."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from .._base.arguments import require
from .._base.typing import Array
from .labels import Labels, in_order, names_in, spelt_as
from .tables import shuffled_order

# A correlation that was stored in single precision is asymmetric or indefinite by about this much.
_ROUND_OFF = 1e-5


@dataclass(frozen=True)
class Observation:
    """Observed values, in the user's order. ``keys`` are their names or positions, if given."""

    given: Any
    keys: Labels
    values: Array  # (k,): NaN where a measurement is missing
    variances: Array  # (k,): the measurement's and the discrepancy's together
    off_diagonal: Array | None  # (k, k): their covariance less those, if they are correlated

    @classmethod
    def of(
        cls,
        observed: Any,
        observation_variance: Any,
        discrepancy_variance: Any,
        labels: Labels = (),
    ) -> "Observation":
        """Check the three arguments. A model's ``labels`` stand in for any keys that lack."""
        keys = tuple(observed) if isinstance(observed, Mapping) else names_in(observed, True) or ()
        values = for_each_output(observed, keys, "observed")
        valid = values.ndim == 1 and np.isfinite(values).any() and not np.isinf(values).any()
        expected = "a finite value for each output, or a mapping from some outputs to theirs"
        require(valid, "observed", expected, observed)
        is_missing = np.isnan(values)
        labels = keys or labels or tuple(range(len(values)))
        variances = np.zeros(len(values))
        matrices = []
        given = {"observation": observation_variance, "discrepancy": discrepancy_variance}
        for name, value in given.items():
            if _is_matrix(value):
                matrices.append(_covariance(value, labels, is_missing, f"{name}_variance"))
                variances += matrices[-1].diagonal()
            else:
                variances += _variances(value, labels, is_missing, f"{name}_variance")
        off_diagonal = np.sum(matrices, axis=0) if matrices else np.zeros((1, 1))
        np.fill_diagonal(off_diagonal, 0)
        return cls(observed, keys, values, variances, off_diagonal if off_diagonal.any() else None)

    @property
    def present(self) -> Array:
        return ~np.isnan(self.values)

    def __len__(self) -> int:
        return len(self.values)

    def paired(self, labels: Labels) -> tuple[list[int], list[int]]:
        """Return the outputs that are observed: their places here, and among a model's labels.

        Either side may have names that the other lacks. If both do, one is likely misspelt.
        """
        named = any(isinstance(key, str) for key in self.keys)
        own = labels if named else range(len(labels))
        slot_of = {key: slot for slot, key in enumerate(spelt_as(self.keys, labels))}
        columns = [j for j, label in enumerate(own) if label in slot_of]
        if columns and len(columns) in (len(self), named * len(labels)):
            slots = [slot_of[own[j]] for j in columns]
        else:
            slots = columns = list(range(len(labels)))
            matches = for_each_output(self.given, labels, "observed").shape == (len(self),)
            expected = f"one finite value for each of the {len(labels)} output(s)"
            require(matches and len(self) == len(labels), "observed", expected, self.given)
        is_present = self.present[slots]
        return list(compress(slots, is_present)), list(compress(columns, is_present))


def _is_matrix(value: Any) -> bool:
    """Return whether a variance is a table of several rows. One row is a value for each output."""
    try:
        return np.ndim(value) == 2 and len(value) > 1
    except ValueError:
        return False


def _variances(value: Any, labels: Labels, is_missing: Array, name: str) -> Array:
    """Check a number, or a variance for each output. A missing measurement needs none."""
    k = len(is_missing)
    variances = for_each_output(value, labels, name)
    valid = variances.shape in ((1,), (k,))
    if valid:
        variances = np.where(is_missing & np.isnan(variances), 0, variances)
        valid = bool((np.isfinite(variances) & (variances >= 0)).all())
    require(valid, name, f"a number >= 0, or {k}: one an output, or a covariance matrix", value)
    return variances


def _covariance(value: Any, labels: Labels, is_missing: Array, name: str) -> Array:
    """Check a covariance matrix, (k, k). A data frame is matched by name."""
    k = len(is_missing)
    matrix = for_each_output(value, labels, name)
    names = spelt_as(names_in(value) or (), labels)
    if set(labels) <= set(names):
        # The columns are in order now. Rows with no names of their own are as the columns were.
        rows = spelt_as(getattr(value, "index", ()), labels)
        rows = rows if set(labels) <= set(rows) else names
        if len(matrix) == len(rows):
            matrix = matrix[[rows.index(label) for label in labels]]
    if matrix.shape != (k, k):
        raise ValueError(
            f"{name} has the shape {np.shape(value)}, but a covariance matrix of the {k} observed "
            f"output(s) is ({k}, {k})."
        )
    matrix = np.where(is_missing | is_missing[:, None], 0, matrix)
    if not (np.isfinite(matrix).all() and (matrix.diagonal() >= 0).all()):
        raise ValueError(f"{name} has NaN, inf or a negative variance.")
    std = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1e-150))
    correlation = matrix / std / std[:, None]
    if np.abs(correlation - correlation.T).max() > _ROUND_OFF:
        raise ValueError(f"{name} is not symmetric, as a covariance matrix must be.")
    least = np.linalg.eigvalsh(correlation)[0]
    if least < -_ROUND_OFF:
        raise ValueError(
            f"{name} is not positive semidefinite, as a covariance matrix must be: its correlation "
            f"has the eigenvalue {least:.3g}."
        )
    # Round-off must not leave it indefinite.
    return matrix - 2 * min(least, 0) * np.diag(matrix.diagonal())


def for_each_output(value: Any, labels: Labels, name: str) -> Array:
    """Return a number, or a value for each output, as a vector in the order of some labels."""
    if shuffled_order(value) is not None and value.ndim == 1:
        raise ValueError(
            f"{name} is a Series whose index is the outputs' positions in another order. Pass "
            f"{name}.sort_index() to go by those, or an array to go by its order."
        )
    ordered = in_order(value, labels, name, on_rows=True)
    try:
        vector = np.array(ordered, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError):
        return np.array([np.nan])
    return vector[0] if vector.shape[:-1] == (1,) else vector


def ratio(errors: Array, deviations: Array) -> Array:
    """Return errors in standard deviations, where no error is none even if that is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(errors == 0, 0.0, errors / deviations)
