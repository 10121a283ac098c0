"""The boundaries' values at the projections of runs and queries, and the prior mean there."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from .._arguments import is_number
from .._boundaries import Boundary
from .._data.inputs import InputSpace, widths
from .._data.labels import Labels
from .._data.outputs import OutputScale, OutputTransformer, rounded
from .._data.runs import Runs
from .._exceptions import BoundaryConflictWarning, warn
from .._typing import Array
from .placed import (
    DEVIATIONS,
    PlacedBoundary,
    UserFunction,
    group_outputs,
    off_boundaries,
    solver_tolerance,
)
from .projections import Prior, Projections

TRENDS = ("constant", "linear", "quadratic")
_ONE = -1
_ALL = slice(None)


@dataclass(frozen=True)
class BoundaryValues:
    """Some rows, and what is known at their projections. No hyperparameter changes them."""

    projections: Projections
    outputs: list[int]
    X: Array  # (m, d)
    Z: Array  # (m, d)
    # (m, P, k): the outputs after any output_transformer, less any mean function. The first
    # projection is the row itself, where a run has its output and a query has nothing of use.
    values: Array
    basis: Array  # (m, P, p): the trend's functions
    offset: Array  # (m, k): the mean function at the row itself
    on_boundary: Array  # (m,)
    exact: Array  # (m, k): for a row on a boundary, that boundary's value in the units of y
    # (m, P - 1, k): that of the values at the other projections, once ``with_std`` has found any.
    std: Array | None = None

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, rows: Array | slice) -> "BoundaryValues":
        arrays = (each[rows] for each in self._arrays)
        values = BoundaryValues(self.projections, self.outputs, *arrays)
        return values if self.std is None else replace(values, std=self.std[rows])

    def __add__(self, more: "BoundaryValues") -> "BoundaryValues":
        arrays = map(np.concatenate, zip(self._arrays, more._arrays, strict=True))
        return BoundaryValues(self.projections, self.outputs, *arrays)

    def select(self, outputs: list[int]) -> "BoundaryValues":
        """Return the values of some of the outputs."""
        if outputs == self.outputs:
            return self
        columns = [self.outputs.index(output) for output in outputs]
        names = ["values", "offset", "exact"] + ["std"] * (self.std is not None)
        arrays = {name: getattr(self, name).take(columns, axis=-1) for name in names}
        return replace(self, outputs=outputs, **arrays)

    @property
    def _arrays(self) -> tuple[Array, ...]:
        return self.X, self.Z, self.values, self.basis, self.offset, self.on_boundary, self.exact


@dataclass(frozen=True)
class Knowledge:
    """All that is known of a simulator before its runs: inputs, boundaries and prior mean.

    Each row of ``terms`` names the two inputs whose product is a function of the trend, with
    -1 for a factor of one.
    """

    inputs: InputSpace
    placed: list[PlacedBoundary]
    labels: Labels
    mean: Any
    terms: Array = field(default_factory=lambda: np.empty((0, 2), dtype=int))  # (p, 2)
    transformer: OutputTransformer | None = None

    @property
    def n_outputs(self) -> int:
        return len(self.labels)

    def with_trend(self, active: Array, X: Array) -> "Knowledge":
        """Choose the trend's terms in the active inputs, for runs at X."""
        if self.mean not in TRENDS:
            return self
        factors = [_ONE, *np.flatnonzero(active & (self.inputs.high > self.inputs.low))]
        pairs = combinations_with_replacement(factors, 2)
        degree = TRENDS.index(self.mean)
        terms = np.array([pair for pair in pairs if 2 - pair.count(_ONE) <= degree])
        whole = replace(self, terms=terms)
        if len(terms) == 1 or not len(X):
            return whole
        basis = whole.basis(X)
        kept: list[int] = []
        for term in range(len(terms)):
            if np.linalg.matrix_rank(basis[:, [*kept, term]]) > len(kept):
                kept.append(term)
        # With runs to spare, a dependent term is redundant, as the last of one-hot columns is.
        spare = len(kept) < len(np.unique(X, axis=0))
        return replace(self, terms=terms[kept]) if spare else whole

    def basis(self, X: Array, columns: Array | slice = _ALL) -> Array:
        """Return the trend's functions, (m, p), or their factors in some of the inputs."""
        if len(self.terms) <= 1:
            return np.ones((len(X), len(self.terms)))
        low = self.inputs.low
        high = self.inputs.high
        factors = np.ones((len(X), len(low) + 1))
        factors[:, :-1][:, columns] = ((2 * X - low - high) / widths(low, high))[:, columns]
        return factors[:, self.terms[:, 0]] * factors[:, self.terms[:, 1]]

    def basis_table(self, projections: Projections, X: Array) -> Array:
        """Return the trend's functions at every projection, (m, P, p)."""
        nodes = projections.layout.nodes
        if len(self.terms) <= 1:
            return np.ones((len(X), len(nodes), len(self.terms)))
        points = projections.project(X, nodes).transpose(1, 0, 2).reshape(-1, X.shape[1])
        return np.ascontiguousarray(self.basis(points)).reshape(len(X), len(nodes), len(self.terms))

    def check_estimable(self, X: Array) -> None:
        """Refuse a trend that some runs cannot determine."""
        count = len(self.terms)
        if count > 1 and len(X) and (rank := np.linalg.matrix_rank(self.basis(X))) < count:
            raise ValueError(
                f"mean={self.mean!r} has {count} coefficients, but the {len(X)} runs off "
                f"the boundaries determine only {rank}. Add runs, or use a simpler mean or "
                "fewer active_inputs."
            )

    @cached_property
    def mean_function(self) -> UserFunction | None:
        if not callable(self.mean):
            return None
        boundaries = [each.boundary for each in self.placed]
        keys = [key for b in boundaries if isinstance(b, Boundary) for key in b.at]
        by_name = any(isinstance(key, str) for key in keys)
        name = "The prior mean function"
        return UserFunction(self.mean, name, self.inputs, by_name, self.labels)

    def transformed(self, y: Array, outputs: Sequence[int] | None = None) -> Array:
        """Return outputs after any ``output_transformer``."""
        return y if self.transformer is None else self.transformer.forward(y, outputs)

    def offset_at(self, X: Array) -> Array:
        """Return the mean function after any ``output_transformer``, or else zero, (m, k)."""
        if self.mean_function is None:
            return np.zeros((len(X), self.n_outputs))
        return self.transformed(self.mean_function(X))

    def values_at(
        self, projections: Projections, X: Array, y: Array | None = None, known: Array | None = None
    ) -> BoundaryValues:
        """Evaluate the boundaries for some rows, unless their values are ``known`` already."""
        outputs = list(projections.outputs)
        nodes = projections.layout.nodes
        if known is None:
            known = projections.evaluate(X, projections.requests)
        values = np.zeros((len(X), len(nodes), len(outputs)))
        values[:, 1:] = self.transformed(known, outputs)
        if y is not None:
            values[:, 0] = self.transformed(y[:, outputs], outputs)
        offset = np.zeros((len(X), len(outputs)))
        if self.mean_function is not None and len(X):
            points = np.concatenate([X, *projections.project(X, nodes[1:])])
            means = self.offset_at(points)[:, outputs]
            values -= means.reshape(len(nodes), len(X), -1).transpose(1, 0, 2)
            offset = means[: len(X)]
        homes = projections.locate(X)
        on_boundary = homes > 0
        exact = np.zeros(offset.shape)
        if on_boundary.any():
            exact[on_boundary] = known[on_boundary, homes[on_boundary] - 1]
        Z = self.inputs.transform(X)
        basis = self.basis_table(projections, X)
        return BoundaryValues(projections, outputs, X, Z, values, basis, offset, on_boundary, exact)

    def with_std(self, values: BoundaryValues) -> BoundaryValues:
        """Add the standard deviations of any values that come from emulated boundaries."""
        projections = values.projections
        if projections.are_exact:
            return values
        columns = [projections.outputs.index(output) for output in values.outputs]
        std = projections.evaluate(values.X, projections.requests, std=True)[:, :, columns]
        if self.transformer is not None:
            known = projections.evaluate(values.X, projections.requests)[:, :, columns]
            here, there = (self.transformed(known + t * std, values.outputs) for t in (0, 1e-3))
            std = np.abs(there - here) / 1e-3
        return replace(values, std=std)

    def scale_for(
        self, values: BoundaryValues, normalise: bool, present: Array | bool = True
    ) -> OutputScale:
        """Return the scale of some runs' outputs: their own, or that of ``normalize_y``."""
        centre, spread = standardising(values.values[:, 0] + values.offset, present)
        if is_number(self.mean):
            level = np.full(len(centre), float(self.mean))
            centre = self.transformed(level, values.outputs)
        elif callable(self.mean) or (self.mean is None and not normalise):
            centre = np.zeros(len(centre))
        unit = spread if normalise else np.ones(len(spread))
        return OutputScale(centre, unit, unit, unit)

    def group_projections(self, prior: Prior, with_runs: bool, limit: int) -> list[Projections]:
        """Return the projections of each group of outputs that have the same boundaries."""
        # Without runs, the box is only that of the queries, which must not affect each other.
        extent = self.inputs.extent if with_runs else prior.lengths
        groups = group_outputs(self.placed, self.n_outputs)
        return [
            Projections(self.placed, each, self.inputs, extent, prior, limit) for each in groups
        ]

    def values_of_runs(
        self, projections: Projections, runs: Runs, first: int, warns: bool
    ) -> tuple[Array, BoundaryValues]:
        """Return the leaders from ``first`` on that are off some boundaries, and their values."""
        rows = np.unique(runs.leaders[first:])
        X = runs.X[rows]
        known = _agreed_values(projections, X, runs.filled, warns)
        off = off_boundaries(self.placed, X, self.n_outputs)[:, projections.outputs[0]]
        rows = rows[off]
        return rows, self.values_at(projections, X[off], runs.pooled.filled[rows], known[off])


def standardising(y: Array, present: Array | bool = True) -> tuple[Array, Array]:
    """Return each column's mean and standard deviation; that of a constant is one."""
    if not np.all(present):
        columns = [standardising(y[rows, j, None]) for j, rows in enumerate(np.transpose(present))]
        centre, spread = np.concatenate(columns, axis=1)
        return centre, spread
    if not len(y):
        return np.zeros(y.shape[1]), np.ones(y.shape[1])
    spread = np.where(np.ptp(y, axis=0) > 0, y.std(axis=0), 0)
    return y.mean(axis=0), np.where(spread > 0, spread, 1.0)


@dataclass(frozen=True)
class Support:
    """Some outputs' runs, off those outputs' boundaries. Once it is split, one factor covers it."""

    knowledge: Knowledge
    runs: Runs  # all of them
    rows: Array  # (n,)
    values: BoundaryValues
    scale: OutputScale
    relative_alpha: bool  # whether alpha is a fraction of the prior variance
    nugget: float = 0.0  # a learned noise variance, in the kernel's units

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, kept: Array) -> "Support":
        return replace(self, rows=self.rows[kept], values=self.values[kept])

    @property
    def outputs(self) -> list[int]:
        return self.values.outputs

    @property
    def projections(self) -> Projections:
        return self.values.projections

    @cached_property
    def levels(self) -> Array:
        """The standardised outputs at every projection, (n, P, k)."""
        return self.scale.levels(self.values.values)

    @cached_property
    def slopes(self) -> Array:
        """The kernel's units for each of y's, at the runs, (n, k)."""
        slopes = self.scale.slope(self.values.values[:, 0])
        transformer = self.knowledge.transformer
        if transformer is None:
            return slopes
        z = transformer.forward(self.runs.pooled.filled)
        back = transformer.inverse_slope(z, standardising(z)[1])
        return slopes / back[self.rows[:, None], self.outputs]

    @cached_property
    def noise(self) -> Array:
        """The runs' known noise variances in the kernel's units, (n, k)."""
        noise = self.runs.pooled.noise[self.rows[:, None], self.outputs]
        if not noise.any():
            return np.zeros((len(self), len(self.outputs)))
        return rounded(noise * self.slopes * self.slopes, self.scale.grain)

    @property
    def present(self) -> Array:
        """Which outputs each run has, (n, k)."""
        return self.runs.pooled.present[self.rows[:, None], self.outputs]

    @property
    def signs(self) -> Array:
        """The sign that each output has at every run and projection, or else zero, (k,)."""
        values = self.values.values
        signs = np.sign(values[:, 0].sum(axis=0))
        return signs * (values * signs >= 0).all(axis=(0, 1))

    def select(self, outputs: list[int]) -> "Support":
        """Return the support of some of the outputs."""
        scale = self.scale.select([self.outputs.index(output) for output in outputs])
        return replace(self, values=self.values.select(outputs), scale=scale)

    def split(self) -> list["Support"]:
        """Return a support for each set of outputs that can share a factor."""
        return [self.part(outputs) for outputs in sharing_a_factor([self])]

    def part(self, outputs: list[int]) -> "Support":
        """Return the support of some outputs that have the same runs, without the other runs."""
        support = self.select(outputs)
        present = support.present[:, 0]
        return support if present.all() else support[present]

    def aligned(self, prior: Prior) -> "Support":
        """Return the support for other hyperparameters: itself, unless its projections move."""
        projections = self.projections.aligned(prior)
        if projections is self.projections:
            return self
        values = self.knowledge.values_at(
            projections, self.values.X, self.runs.pooled.filled[self.rows]
        )
        return replace(self, values=values.select(self.outputs))

    def first_of_repeats(self, active: Array) -> Array:
        """Return, for each run, the first one that a kernel cannot tell from it."""
        inputs = self.knowledge.inputs
        if not len(self) or not len(inputs):
            return np.arange(len(self))
        keys = np.round((self.values.Z - inputs.corners[0]) / inputs.extent, 8)[:, active]
        _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return first[inverse.ravel()]


def sharing_a_factor(supports: list[Support]) -> list[list[int]]:
    """Gather the outputs that have the same runs and noise, in each of their supports."""
    if supports[0].relative_alpha and supports[0].noise.any():
        # The default gives each output a unit of its own, in which equal noises differ.
        return [[output] for output in supports[0].outputs]
    table = np.vstack([supports[0].present, *(each.noise for each in supports)])
    groups: dict[bytes, list[int]] = {}
    for output, column in zip(supports[0].outputs, table.T, strict=True):
        groups.setdefault(column.tobytes(), []).append(output)
    return list(groups.values())


def _agreed_values(projections: Projections, X: Array, y: Array, warns: bool) -> Array:
    """Return the values at the projections of X, comparing boundaries in the same calls.

    ``y`` serves only to tell how large the outputs are.
    """
    meetings = projections.meetings()
    requests = np.vstack([projections.requests, *meetings])
    # Where a request repeats, as half of those of the meetings do, the first has its values.
    slots: dict[bytes, int] = {}
    firsts = np.array([slots.setdefault(row.tobytes(), i) for i, row in enumerate(requests)], int)
    distinct, columns = np.unique(firsts, return_inverse=True)
    values = projections.evaluate(X, requests[distinct])
    count = len(projections.requests)
    if meetings and len(X):
        seen = np.vstack([values.reshape(-1, values.shape[2]), y[:, list(projections.outputs)]])
        strict = solver_tolerance(seen)
        # An emulated boundary meets others at the edge of its runs, where it overrates itself.
        lenient = solver_tolerance(seen, 1e-2)
        for meeting, both in zip(meetings, columns[count:].reshape(-1, 2), strict=True):
            pair = values[:, both]
            b, c = meeting[:, 0]
            tolerance = strict
            if not (projections.placed[b].is_exact and projections.placed[c].is_exact):
                std = projections.evaluate(X, meeting, std=True).sum(axis=1)
                tolerance = lenient + DEVIATIONS * std
            excess = np.abs(pair[:, 0] - pair[:, 1]) - tolerance
            row, column = np.unravel_index(excess.argmax(), excess.shape)
            if excess[row, column] > 0:
                point = projections.project(X[[row]], meeting[0, 1:])[0]
                _disagree(projections, b, c, point, pair[row, :, column], warns)
    return values[:, :count]


def _disagree(
    projections: Projections, b: int, c: int, point: Array, pair: Array, warns: bool
) -> None:
    both = f"{projections.placed[b].boundary!r} and {projections.placed[c].boundary!r}"
    found = f"at {point.tolist()} they give {pair[0]:.6g} and {pair[1]:.6g}"
    if np.array_equal(*projections.layout.labels[[b, c]]):
        raise ValueError(
            f"{both} are the same boundary, or too close to tell apart, but they disagree: "
            f"{found}. Keep only one."
        )
    if warns:
        warn(
            f"{both} disagree where they meet: {found}. One of them is wrong, or their inputs "
            "are in other units than those that reach fit. If a scaler comes before this "
            "estimator in a Pipeline, pass it as input_transformer instead.",
            BoundaryConflictWarning,
        )
