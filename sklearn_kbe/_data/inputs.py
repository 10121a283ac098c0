"""The input space: its columns, its box, and the kernel's view of it."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from .._base.exceptions import listed
from .._base.typing import Array
from .categories import Categories, look_like_numbers
from .copula import Copula
from .distributions import Distribution
from .labels import as_frame, names_in
from .runs import check_unseen

# Runs can be said to span decades only over this ratio, and with this many distinct values.
_LEAST_RATIO = 30
_LEAST_VALUES = 4


@dataclass(frozen=True)
class InputSpace:
    """A box of inputs: that of some runs, or a user's ``bounds``.

    Rows are called X in raw units, (m, d), where each of the ``categories`` has a code. They are Z
    in the kernel's coordinates, (m, D), where it has indicators. The other coordinates are the
    fitted ``transformer``'s or else raw, but ``asinh(x / floor)`` along an input in ``floors``: a
    logarithm that goes on through zero. An input in ``held`` has that value in Z, whatever it is
    in X.

    Designs and analyses see only the unit cube, whose uniform points follow any ``distributions``
    and any ``copula``. Where X is not a table of numbers, the space has no columns.
    """

    low: Array  # (d,)
    high: Array  # (d,)
    names: tuple[str, ...] | None = None
    library: str = "pandas"
    transformer: Any = None
    floors: dict[int, float] = field(default_factory=dict)
    distributions: dict[int, Distribution] = field(default_factory=dict)
    held: dict[int, float] = field(default_factory=dict)
    row_names: tuple[str, ...] | None = None  # of a frame as bounds, whose inputs go by position
    categories: Categories = field(default_factory=Categories)
    copula: Copula | None = None

    @classmethod
    def spanning(cls, rows: Array, given: Any = None) -> "InputSpace":
        """Return the box around some rows, with the column names of the X that was ``given``."""
        return cls(rows.min(axis=0), rows.max(axis=0)).named_like(given)

    @classmethod
    def of_table(cls, X: Any) -> tuple["InputSpace", Array]:
        """Check a user's table that no fit has seen. Return the box around it, and its raw rows."""
        categories = Categories.found_in(X)
        rows = check_unseen(X, categories=categories)
        return cls.spanning(rows, X).with_categories(categories), rows

    @classmethod
    def without_columns(cls) -> "InputSpace":
        """Return the space of inputs that are not a table of numbers."""
        return cls(np.empty(0), np.empty(0))

    def with_categories(self, categories: Categories) -> "InputSpace":
        """Return the space in which some inputs are categories, whose levels are equally likely."""
        if not categories:
            return self
        low, high = self.low.copy(), self.high.copy()
        distributions = dict(self.distributions)
        for i in categories:
            low[i], high[i] = 0, len(categories[i]) - 1
            distributions[i] = Distribution.of_codes(len(categories[i]))
        return replace(self, low=low, high=high, distributions=distributions, categories=categories)

    def __len__(self) -> int:
        return len(self.low)

    @property
    def fixed(self) -> list[int]:
        """The inputs that have one value only."""
        return np.flatnonzero(self.low == self.high).tolist()

    @property
    def stepped(self) -> list[int]:
        """The inputs that cannot take every value in a range: the fixed and the discrete."""
        discrete = [i for i, each in self.distributions.items() if each.is_discrete]
        return sorted({*self.fixed, *discrete})

    @property
    def numeric(self) -> list[int]:
        """The inputs that are no categories."""
        return [i for i in range(len(self)) if i not in self.categories]

    @property
    def dependent(self) -> list[int]:
        """The inputs that depend on others."""
        return sorted(i for each in self.copula.sets for i in each) if self.copula else []

    @property
    def marginals(self) -> "InputSpace":
        """The space in which each input keeps its distribution, but none depends on another."""
        return self if self.copula is None else replace(self, copula=None)

    def for_design(self) -> "InputSpace":
        """Return the space whose unit cube reaches evenly into any endless tails."""
        spread = {i: replace(each, for_design=True) for i, each in self.distributions.items()}
        return replace(self, distributions=spread)

    def for_analysis(self) -> "InputSpace":
        """Undo ``for_design``."""
        own = {i: replace(each, for_design=False) for i, each in self.distributions.items()}
        return replace(self, distributions=own)

    def selected(self, inputs: list[int]) -> "InputSpace":
        """Return the box of some inputs alone, without their names."""
        distributions = {}
        levels = {}
        for new, old in enumerate(inputs):
            if old in self.distributions:
                distributions[new] = self.distributions[old]
            if old in self.categories:
                levels[new] = self.categories[old]
        copula = self.copula and Copula(self.copula.correlation[np.ix_(inputs, inputs)])
        box = InputSpace(self.low[inputs], self.high[inputs], distributions=distributions)
        return replace(box, categories=Categories(levels), copula=copula)

    def relaxed(self) -> "InputSpace":
        """Return the space in which each input varies freely. A fixed one gets a narrow range."""
        stepped = self.stepped
        kept = {i: each for i, each in self.distributions.items() if i not in stepped}
        high = np.where(
            self.low < self.high, self.high, self.low + 1e-3 * widths(self.low, self.high)
        )
        return replace(self, high=high, distributions=kept, copula=None)

    def is_whole(self, X: Array) -> Array:
        """Return which raw rows have one of its own values in each of those inputs, (m,)."""
        each = self.marginals
        return np.asarray((each.from_unit(each.to_unit(X)) == X)[:, self.stepped].all(axis=1))

    def snapped(self, unit: Array) -> Array:
        """Move points of the unit cube, (m, d), to the middles of those inputs' values."""
        if not (stepped := sorted(set(self.stepped) - set(self.dependent))):
            return unit
        unit = unit.copy()
        unit[:, stepped] = self.to_unit(self.from_unit(unit))[:, stepped]
        return unit

    def spaced(self, unit: Array) -> Array:
        """Return points of the unit cube in coordinates whose distances mean something, (m, D).

        Any two levels of a category are then as far apart as any others.
        """
        if not self.categories:
            return unit
        coded = np.where(self.is_indicator[: len(self)], self.from_unit(unit), unit)
        return self.categories.as_indicators(coded)

    def check_fits(self, count: int | None, names: tuple[str, ...] | None) -> None:
        """Refuse an emulator whose inputs are not these. It may not know their number or names."""
        if count not in (None, len(self)):
            raise ValueError(
                f"The emulator was fitted on {count} input(s), but bounds has {len(self)}."
            )
        if self._are_other(names):
            raise ValueError(
                f"The emulator was fitted on the inputs {names}, but bounds has "
                f"{self.names or self.row_names}. They must be the same, and in the same order."
            )

    def _are_other(self, names: tuple[str, ...] | None) -> bool:
        if not names or self.names:
            return bool(names) and names != self.names
        # A frame's rows need not be named after the inputs. If they are, their order counts.
        return set(names) == set(self.row_names or ()) and names != self.row_names

    def named_like(self, X: Any) -> "InputSpace":
        """Return the space with the column names of a user's X, if that has any."""
        names = tuple(getattr(X, "columns", ()))
        if not names or not all(isinstance(name, str) for name in names):
            return self
        library = "polars" if type(X).__module__.startswith("polars") else "pandas"
        return replace(self, names=names, library=library)

    def named(self, names: tuple[str, ...]) -> "InputSpace":
        return replace(self, names=names)

    def present(self, X: Array) -> Any:
        """Return raw rows as users get them: labelled, and in a frame where there are names."""
        if self.names is None:
            return self.labelled(X)
        if not self.categories:
            return as_frame(X, self.names, self.library)
        columns = dict(zip(self.names, X.T, strict=True))
        labelled = self.labelled(X)
        for i in self.categories:
            columns[self.names[i]] = labelled[:, i].tolist()
        # Others stay plain text, since a categorical column that is mapped to numbers has no sums.
        declared = [self.names[i] for i in self.categories if look_like_numbers(self.categories[i])]
        return as_frame(columns, self.names, self.library, declared)

    def labelled(self, X: Array) -> Array:
        """Return raw rows with labels for their codes. Spaces pass rows to each other like this."""
        return self.categories.labelled(X)

    def coded(self, X: Array) -> Array:
        """Undo ``labelled``, for an array that has been checked."""
        if self.categories and len(X):
            return check_unseen(X, categories=self.categories)
        return np.asarray(X, dtype=np.float64)

    def label(self, position: int) -> str:
        """Name one input in a message."""
        return str(position) if self.names is None else repr(self.names[position])

    def position(self, key: Any, owner: str) -> int:
        """Find an input by name or position."""
        if isinstance(key, str) and self.names is not None and key in self.names:
            return self.names.index(key)
        if isinstance(key, int | np.integer) and 0 <= key < len(self):
            return int(key)
        inputs = ", ".join(map(self.label, range(len(self))))
        hint = (
            " Names need a data frame as X; in a Pipeline, use set_output(transform='pandas')."
            if isinstance(key, str) and self.names is None
            else ""
        )
        raise ValueError(f"{owner} refers to input {key!r}, but the inputs are {inputs}.{hint}")

    def rows(self, X: Any) -> Array:
        """Return a user's points as an array, checked to lie within the bounds."""
        given = names_in(X)
        if given and len(given) == len(self) and self._are_other(given):
            names = list(self.names or self.row_names or ())
            raise ValueError(f"X has the columns {list(given)}, but bounds names {names}.")
        rows = check_unseen(X, categories=self.categories, absence="is not in bounds")
        if rows.shape[1] != len(self):
            raise ValueError(f"X has {rows.shape[1]} features, but bounds has {len(self)} inputs.")
        low, high = self._support
        round_off = 1e-12 * np.maximum(np.abs(self.low), np.abs(self.high))
        at, column = np.nonzero((rows < low - round_off) | (rows > high + round_off))
        if len(at):
            i = column[0]
            raise ValueError(
                f"Rows {listed(np.unique(at))} of X are outside the bounds: row {at[0]} has "
                f"{rows[at[0], i]} for input {self.label(i)}, whose bounds are "
                f"({low[i]}, {high[i]})."
            )
        return np.clip(rows, low, high)

    @property
    def _support(self) -> Array:
        """The least and the greatest that each input can be, (2, d): the box, or beyond it."""
        ends = np.array([self.low, self.high])
        for i, distribution in self.distributions.items():
            ends[:, i] = distribution.support
        return ends

    def to_unit(self, X: Array) -> Array:
        """Map raw rows to the unit cube, through any log scales, distributions and copula."""
        low, high = self._logarithms(np.array([self.low, self.high]))
        unit = (self._logarithms(X) - low) / np.where(low < high, high - low, np.inf)
        for i, distribution in self.distributions.items():
            unit[..., i] = distribution.to_unit(X[..., i])
        return self.copula.separated(unit, self.distributions) if self.copula else unit

    def joined(self, unit: Array) -> Array:
        """Return where points of the unit cube are in that of the ``marginals``."""
        return self.copula.joined(unit, self.distributions) if self.copula else unit

    def from_unit(self, unit: Array) -> Array:
        """Undo ``to_unit``."""
        unit = self.joined(unit)
        low, high = self._logarithms(np.array([self.low, self.high]))
        X = low + unit * (high - low)
        for i, floor in self.floors.items():
            X[..., i] = floor * np.sinh(X[..., i])
        for i, distribution in self.distributions.items():
            X[..., i] = distribution.from_unit(np.broadcast_to(unit, X.shape)[..., i].clip(0, 1))
        return np.clip(X, self.low, self.high)

    def quantiles(self, unit: Array) -> Array:
        """Do the same for rows (m, d), but go on beyond the box into any endless tails."""
        unit = self.joined(unit)
        X = self.marginals.from_unit(unit)
        for i, distribution in self.distributions.items():
            if distribution.is_open:
                # At zero and at one it would be infinite.
                X[:, i] = distribution.own_quantile(unit[:, i].clip(2.0**-53, 1 - 2.0**-53))
        return X

    def noticing_decades(self, X: Array, columns: Iterable[int]) -> "InputSpace":
        """Put on a log scale those of some inputs along which the rows are far more even there."""
        floors = {}
        for i in sorted(set(columns) - set(self.categories)):
            values = np.unique(np.abs(X[X[:, i] != 0, i]))
            if X[:, i].min() < 0 < X[:, i].max() or len(values) < _LEAST_VALUES:
                continue
            wide = values[-1] >= _LEAST_RATIO * values[0]
            if wide and 2 * _unevenness(np.log(values)) < _unevenness(values):
                floors[int(i)] = float(values[0] / 2)
        return replace(self, floors=floors)

    def holding_constants(self, X: Array, exempt: Iterable[int]) -> "InputSpace":
        """Hold the inputs that are the same in all of some rows, but for those that are exempt."""
        is_constant = np.array([_is_constant(column) for column in X.T])
        is_constant[list(self.categories)] = False
        # With one point alone, any distance from it is all that there is to go by.
        columns = set() if is_constant.all() else set(np.flatnonzero(is_constant).tolist())
        held = {i: float(self.low[i]) for i in sorted(columns - set(exempt))}
        return replace(self, high=np.where(is_constant, self.low, self.high), held=held)

    def varies_held(self, X: Array) -> bool:
        """Return whether some rows differ in an input that is held."""
        return not all(_is_constant(X[:, i]) for i in self.held)

    def with_transformer(self, transformer: Any, X: Array) -> "InputSpace":
        """Return the space with a clone of a transformer, fitted to some rows."""
        if transformer is None:
            return self
        with np.errstate(all="ignore"):
            fitted = clone(transformer).fit(self._for_transformer(X), None)
        return replace(self, transformer=fitted)

    def transform(self, X: Array) -> Array:
        """Return rows in the coordinates that the kernel sees, (m, D)."""
        return self.categories.as_indicators(self.transform_each(X))

    def transform_each(self, X: Array) -> Array:
        """Do the same for each input that is a number, and leave the categories' codes, (m, d)."""
        if self.held:
            X = X.copy()
            X[..., list(self.held)] = list(self.held.values())
        if self.transformer is None or not len(X):
            return self._logarithms(X)
        with np.errstate(all="ignore"):
            result = self.transformer.transform(self._for_transformer(X))
        Z = X.astype(np.float64)
        shape = (len(X), len(self.numeric))
        if np.shape(result) != shape:
            raise ValueError(
                f"input_transformer must map each column to one column, but "
                f"{self.transformer!r} turned shape {shape} into {np.shape(result)}."
            )
        Z[:, self.numeric] = np.asarray(result, dtype=np.float64)
        if not np.isfinite(Z).all():
            rows, columns = np.nonzero(~np.isfinite(Z))
            raise ValueError(
                f"input_transformer {self.transformer!r} gives NaN or inf for input "
                f"{self.label(columns[0])} at {listed(np.unique(X[rows, columns]))}. "
                "It must be finite at every run, query and boundary. If a logarithm meets a zero, "
                "use np.arcsinh(x / s), with s below the least run; or give no transformer, since "
                "with kernel=None runs that span decades are put on such a scale."
            )
        return Z

    def steps(self, X: Array, share: float) -> Array:
        """Return steps, (m, d), of at most some share of the range, in raw units and the kernel's.

        They face the runs, where users' functions and the transformer are surely defined.
        """
        inwards = np.where(self.low + self.high < 2 * X, -1.0, 1.0)
        steps = share * widths(self.low, self.high) * inwards
        if not self.is_raw:
            for _ in range(3):
                moved = np.abs(self.transform_each(X + steps) - self.transform_each(X))
                steps /= np.maximum(1, moved / (share * self.extent[: len(self)]))
        steps = inwards * np.maximum(np.abs(steps), 4 * np.spacing(np.abs(X)))
        # This is the step as floating point will take it.
        return (X + steps) - X

    def _for_transformer(self, X: Array) -> Any:
        """Return a copy of the inputs that are numbers, in a frame where they have names."""
        numbers = X.take(self.numeric, axis=1)
        if self.names is None:
            return numbers
        return as_frame(numbers, tuple(self.names[i] for i in self.numeric), self.library)

    def scaled(self, X: Array) -> Array:
        """Return rows in those coordinates, in which the box then has sides of one."""
        return self.transform(X) / self.extent

    @property
    def is_raw(self) -> bool:
        """Whether the kernel sees the inputs as they are."""
        return self.transformer is None and not self.floors and not self.held

    def _logarithms(self, X: Array) -> Array:
        """Return rows with the inputs in ``floors`` on their log scales."""
        Z = X.copy() if self.floors else X
        for i, floor in self.floors.items():
            Z[..., i] = np.arcsinh(X[..., i] / floor)
        return Z

    @cached_property
    def corners(self) -> Array:
        """The low and the high corner, in the kernel's coordinates."""
        corners = self.transform(np.array([self.low, self.high]))
        return np.where(self.is_indicator, [[0], [1]], corners)

    @cached_property
    def is_indicator(self) -> Array:
        """Which of the kernel's coordinates are the indicators of levels, (D,)."""
        return np.isin(self.categories.inputs_of_columns(len(self)), list(self.categories))

    @property
    def origin(self) -> Array:
        """The middle of the box in the kernel's coordinates."""
        return self.corners.mean(axis=0)

    @cached_property
    def extent(self) -> Array:
        """The width of the box in the kernel's coordinates; never zero."""
        return widths(*self.corners)

    def check_transformer(self, anchors: Array) -> None:
        """Refuse a transformer that mixes columns or is not monotone up to the anchors."""
        if self.transformer is None:
            return
        probe = np.vstack([np.linspace(self.low, self.high, 64), anchors])
        probe.sort(axis=0)
        try:
            Z = self.transform_each(probe)
        except NotFittedError as error:
            raise NotFittedError(
                f"input_transformer {self.transformer!r} learns from data, so predict needs "
                "fit first. To predict without runs, pass a transformer that is already "
                "fitted, or one without state such as FunctionTransformer."
            ) from error

        # Shuffling each column on its own must shuffle the result alike.
        order = np.random.default_rng(0).random(probe.shape).argsort(axis=0)
        shuffled = self.transform_each(np.take_along_axis(probe, order, axis=0))
        tolerance = 1e-9 * np.ptp(Z, axis=0) + 1e-13 * np.abs(Z).max(axis=0)
        if (np.abs(shuffled - np.take_along_axis(Z, order, axis=0)) > tolerance).any():
            raise ValueError(
                f"input_transformer must treat each column on its own, but {self.transformer!r} "
                "mixes or reorders columns. Use it as an ordinary Pipeline step instead, with "
                "the boundaries stated in the coordinates that it gives."
            )

        steps = np.diff(Z, axis=0) * np.sign(Z[-1] - Z[0])
        distinct = np.diff(probe, axis=0) > 1e-9 * widths(probe[0], probe[-1])
        folded = (distinct & (steps <= 0)).any(axis=0)
        if folded.any():
            raise ValueError(
                f"input_transformer must be strictly monotone over the runs and boundaries, but "
                f"{self.transformer!r} is not, along input "
                f"{self.label(int(folded.argmax()))}."
            )


def _is_constant(values: Array) -> bool:
    """Return whether values differ only by round-off, or by a trip through single precision."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    is_single = single == values
    if single[0] and (single == single[0]).all() and not is_single.all():
        values = values[~is_single]
    return bool(np.ptp(values) <= 1e-14 * np.abs(values).max())


def _unevenness(values: Array) -> float:
    """Return how far sorted values are from evenly spaced ones, as a share of their range."""
    shares = (values - values[0]) / (values[-1] - values[0])
    return float(np.abs(shares - np.linspace(0, 1, len(values))).mean())


def widths(low: Array, high: Array) -> Array:
    """Return ``|high - low|``; a constant column has its own size, or one, instead."""
    width = np.abs(high - low)
    return np.where(width > 0, width, np.where(low != 0, np.abs(low), 1.0))
