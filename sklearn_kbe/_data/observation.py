"""What was measured in the real system, and which of a model's outputs it is of."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arguments import require
from .._typing import Array
from .labels import Labels, in_order, names_in


@dataclass(frozen=True)
class Observation:
    """Observed values, in the user's order. ``keys`` are their names or positions, if given."""

    given: Any
    keys: Labels
    values: Array  # (k,)
    variances: Array  # (k,): the measurement's and the discrepancy's together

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
        valid = values.ndim == 1 and values.size and np.isfinite(values).all()
        expected = "a finite value for each output, or a mapping from some outputs to theirs"
        require(valid, "observed", expected, observed)
        k = len(values)
        variances = np.zeros(k)
        given = {"observation": observation_variance, "discrepancy": discrepancy_variance}
        for name, value in given.items():
            extra = for_each_output(value, keys or labels or tuple(range(k)), f"{name}_variance")
            valid = extra.shape in ((1,), (k,)) and (np.isfinite(extra) & (extra >= 0)).all()
            require(valid, f"{name}_variance", f"a number >= 0, or {k}: one an output", value)
            variances += extra
        return cls(observed, keys, values, variances)

    def __len__(self) -> int:
        return len(self.values)

    def paired(self, labels: Labels) -> tuple[list[int], list[int]]:
        """Return the outputs that are observed: their places here, and among a model's labels.

        Either side may have names that the other lacks. If both do, one is likely misspelt.
        """
        named = any(isinstance(key, str) for key in self.keys)
        own = labels if named else range(len(labels))
        columns = [j for j, label in enumerate(own) if label in self.keys]
        if columns and len(columns) in (len(self), named * len(labels)):
            return [self.keys.index(own[j]) for j in columns], columns
        everything = list(range(len(labels)))
        matches = for_each_output(self.given, labels, "observed").shape == (len(self),)
        expected = f"one finite value for each of the {len(labels)} output(s)"
        require(matches and len(self) == len(labels), "observed", expected, self.given)
        return everything, everything


def for_each_output(value: Any, labels: Labels, name: str) -> Array:
    """Return a number, or a value for each output, as a vector in the order of some labels."""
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
