"""The arguments of a calibration: which inputs were set, and what was measured under them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.arguments import require
from .._base.exceptions import listed
from .._base.typing import Array
from .._data.categories import Categories
from .._data.inputs import InputSpace
from .._data.labels import Labels, in_order, names_in, position
from .._data.observation import Observation
from .._data.runs import check_unseen
from .._data.tables import check_aligned, with_nans
from .._estimators.view import View

# Their errors' correlation is a dense matrix.
_MOST_MEASUREMENTS = 3000


@dataclass(frozen=True)
class Conditions:
    """The inputs that E experiments set, beside those that are unknown.

    With no such inputs there is one experiment.
    """

    whole: InputSpace  # of all the model's inputs
    unknown: list[int]
    rows: Array  # (E, d): raw rows of it, whose unknown inputs are yet to be filled in

    @classmethod
    def of(cls, view: View, prior: InputSpace, table: Any) -> "Conditions":
        """Check the argument ``conditions``, against a model and the unknown inputs' box."""
        if table is None:
            return cls(prior, list(range(len(prior))), np.zeros((1, len(prior))))
        columns = _columns_of(table)
        names = view.input_names
        d = getattr(view.whole, "n_features_in_", len(prior) + len(columns))
        whole = InputSpace(np.zeros(d), np.zeros(d), names, prior.library)
        known = [whole.position(key, "conditions") for key in columns]
        unknown = [i for i in range(d) if i not in known]
        if names and prior.names:
            unknown = [whole.position(name, "bounds") for name in prior.names]
        if sorted([*known, *unknown]) != list(range(d)) or len(unknown) != len(prior):
            raise ValueError(
                f"Each of the emulator's {d} inputs must be either in bounds or in conditions. But "
                f"bounds has {list(prior.names) if prior.names else len(prior)}, and conditions "
                f"{list(columns)}."
            )

        cells = np.zeros((len(next(iter(columns.values()))), d), dtype=object)
        for i, column in zip(known, columns.values(), strict=True):
            cells[:, i] = column
        if view.model is None or view.steps:
            categories = Categories.found_in(cells)
        else:
            levels = view.model.runs.categories.levels
            categories = Categories({i: levels[i] for i in known if i in levels})
        rows = check_unseen(cells, categories=categories)
        low, high = rows.min(axis=0), rows.max(axis=0)
        low[unknown], high[unknown] = prior.low, prior.high
        levels = {
            **categories.levels,
            **{unknown[i]: prior.categories[i] for i in prior.categories},
        }
        whole = replace(whole, low=low, high=high).with_categories(Categories(levels))
        return cls(whole, unknown, rows)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def known(self) -> list[int]:
        return [i for i in range(len(self.whole)) if i not in self.unknown]

    def with_unknown(self, X: Array) -> Array:
        """Return the raw rows of every experiment at each of some unknown inputs, (m × E, d)."""
        rows = np.tile(self.rows, (len(X), 1))
        rows[:, self.unknown] = np.repeat(X, len(self), axis=0)
        return rows


@dataclass(frozen=True)
class Measurements:
    """All that was measured, in one row. Those at the ``slots`` of the observation count."""

    observation: Observation
    slots: list[int]
    experiments: Array  # (slots,): each one's
    columns: list[int]  # (slots,): each one's output

    @classmethod
    def of_one(cls, observation: Observation, labels: Labels) -> "Measurements":
        """Return those of a single experiment."""
        slots, columns = observation.paired(labels)
        if not slots:
            raise ValueError("observed is NaN for every output that the model has.")
        return cls(observation, slots, np.zeros(len(slots), dtype=int), columns)

    @classmethod
    def of_several(
        cls, conditions: Any, n: int, labels: Labels, observed: Any, variances: dict[str, Any]
    ) -> "Measurements":
        """Check ``observed`` and its two variances, by their names, for n experiments."""
        check_aligned(conditions, observed, "observed")
        keys = tuple(observed) if isinstance(observed, Mapping) else names_in(observed)
        name = getattr(observed, "name", None)
        if keys is None and isinstance(name, str) and len(labels) > 1:
            keys, observed = (name,), {name: observed}
        if keys and (len(labels) > 1 or isinstance(labels[0], str) or len(keys) > 1):
            outputs = [position(labels, key, "observed") for key in keys]
        else:
            outputs = list(range(len(labels)))
        values = _numbers(in_order(observed, keys or (), "observed"))
        k = len(outputs)
        expected = f"a table with a row for each of the {n} experiments, and {k} column(s)"
        require(values.shape in ((n, k), (n,) * (k == 1)), "observed", expected, values.shape)
        if (count := np.isfinite(values).sum()) > _MOST_MEASUREMENTS:
            raise ValueError(
                f"observed has {count:,} measurements, and the limit is {_MOST_MEASUREMENTS:,}. "
                "Average the repeats, or thin a dense series."
            )

        own = tuple(labels[j] for j in outputs)
        flat = {name: _flattened(value, name, n, own) for name, value in variances.items()}
        observation = Observation.of(values.ravel(), labels=(), **flat)
        slots = np.flatnonzero(observation.present)
        return cls(observation, slots.tolist(), slots // k, np.take(outputs, slots % k).tolist())

    def __len__(self) -> int:
        return len(self.slots)

    @property
    def values(self) -> Array:
        return self.observation.values[self.slots]

    @property
    def std(self) -> Array:
        return np.sqrt(self.observation.variances[self.slots])

    def selected(self, is_kept: Array) -> "Measurements":
        slots, columns = (np.array(each)[is_kept].tolist() for each in (self.slots, self.columns))
        return Measurements(self.observation, slots, self.experiments[is_kept], columns)


def _columns_of(table: Any) -> dict[Any, Array]:
    expected = "a data frame, or a mapping from inputs' names or positions to their values"
    require(isinstance(table, Mapping) or hasattr(table, "columns"), "conditions", expected, table)
    keys = list(table if isinstance(table, Mapping) else table.columns)
    columns = [np.array(with_nans(table[key]), dtype=object, ndmin=1) for key in keys]
    lengths = {len(each) for each in columns}
    valid = keys and len(lengths - {1}) <= 1 and 0 not in lengths
    valid = valid and all(each.ndim == 1 for each in columns)
    require(valid, "conditions", "a table with a row for each experiment", table)
    return dict(zip(keys, np.broadcast_arrays(*columns), strict=True))


def _numbers(value: Any) -> Array:
    try:
        return np.array(with_nans(value), dtype=np.float64)
    except (TypeError, ValueError):
        return np.full((1, 1, 1), np.nan)


def _flattened(value: Any, name: str, n: int, labels: Labels) -> Array:
    """Return a variance for each measurement, or their covariance, row by row of ``observed``."""
    k = len(labels)
    names = names_in(value, on_rows=k > 1)
    is_named = isinstance(value, Mapping) or (names is not None and k > 1)
    variances = _numbers(in_order(value, labels, name, on_rows=True) if is_named else value)
    if variances.shape == (n * k, n * k) != (n, k):
        return variances
    if variances.shape == (n,) and not is_named:
        if n == k > 1:
            raise ValueError(
                f"{name} has {n} entries, which may be for the outputs or for the experiments. "
                "Give it the shape of observed."
            )
        variances = variances[:, None]
    shapes = listed([(k,), (n,), (n, k)])
    expected = f"a number, of the shape {shapes}, or a covariance of all {n * k} measurements"
    require(variances.shape in ((), (k,), (1, k), (n, 1), (n, k)), name, expected, value)
    return np.broadcast_to(variances, (n, k)).ravel()
