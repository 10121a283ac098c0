"""All that is known of a simulator before its runs, and its values at any rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._base.typing import Array
from .._data.inputs import InputSpace
from .._data.labels import Labels, columns_of
from .._data.limits import Limits
from .._data.outputs import OutputScale, OutputTransformer, mean_and_std
from .._data.runs import Runs
from .approximations import PlacedApproximation
from .boundaries import AnyBoundary, Boundary
from .functions import UserFunction
from .meetings import agreed_values
from .placed import PlacedBoundary, group_outputs, off_boundaries
from .projections import Prior, Projections
from .trend import Trend
from .values import BoundaryValues


@dataclass(frozen=True)
class Problem:
    """A simulator's inputs and outputs, its boundaries and approximations, and a prior mean."""

    inputs: InputSpace
    placed: list[PlacedBoundary]
    labels: Labels
    trend: Trend
    transformer: OutputTransformer | None
    limits: Limits
    approximations: tuple[PlacedApproximation, ...]

    @classmethod
    def of(
        cls,
        inputs: InputSpace,
        placed: list[PlacedBoundary],
        labels: Labels,
        mean: Any,
        transformer: OutputTransformer | None,
        limits: Limits,
        approximations: Sequence[PlacedApproximation] = (),
    ) -> "Problem":
        """Return the problem for a checked ``mean``, whose trend has no terms yet."""
        # A mean function gets its rows as the boundaries' functions do.
        by_name = any(_uses_names(each.boundary) for each in placed)
        trend = Trend.of(mean, inputs, labels, by_name)
        return cls(inputs, placed, labels, trend, transformer, limits, tuple(approximations))

    @property
    def n_outputs(self) -> int:
        return len(self.labels)

    @property
    def boundaries(self) -> list[AnyBoundary]:
        """The boundaries as the user stated them."""
        return [each.boundary for each in self.placed]

    @property
    def functions(self) -> list[UserFunction]:
        """Each boundary's function, then any mean function, then each approximation's."""
        functions = [each.function for each in self.placed]
        if self.trend.function is not None:
            functions.append(self.trend.function)
        return functions + [each.function for each in self.approximations]

    def with_terms(self, active: Array, X: Array) -> "Problem":
        """Choose the trend's terms in the ``active`` inputs, (d,), for runs at X."""
        return replace(self, trend=self.trend.with_terms(active, X))

    def transformed(self, y: Array, outputs: Sequence[int] | None = None) -> Array:
        """Return all the outputs, or some, after any ``output_transformer``."""
        return y if self.transformer is None else self.transformer.forward(y, outputs)

    def transformed_gradients(self, runs: Runs) -> Array:
        """Return the slopes of those at some runs that have any, once pooled, (n, d, k)."""
        gradients = runs.pooled.gradients
        assert gradients is not None
        if self.transformer is None:
            return gradients
        y = self.transformer.forward(runs.pooled.filled)
        return gradients / self.transformer.inverse_slope(y, mean_and_std(y)[1])[:, None]

    def offset_at(self, X: Array) -> Array:
        """Return the mean function after any ``output_transformer``, or else zero, (m, k)."""
        if self.trend.function is None:
            return np.zeros((len(X), self.n_outputs))
        return self.transformed(self.trend.function(X))

    def basis_table(self, projections: Projections, X: Array) -> Array:
        """Return the trend's basis functions at every projection, (m, P, p)."""
        nodes = projections.layout.nodes
        shape = (len(X), len(nodes), self.trend.n_terms)
        if self.trend.n_terms <= 1:
            return np.ones(shape)
        points = projections.project(X, nodes).transpose(1, 0, 2)  # (m, P, d)
        basis = self.trend.basis(points.reshape(-1, X.shape[1]))
        return np.ascontiguousarray(basis).reshape(shape)

    def values_at(
        self, projections: Projections, X: Array, y: Array | None = None, known: Array | None = None
    ) -> BoundaryValues:
        """Evaluate the boundaries for some rows. Runs have all their outputs in y, (m, outputs).

        ``known`` (m, P - 1, k) may hold the boundaries' values already.
        """
        outputs = list(projections.outputs)
        nodes = projections.layout.nodes
        m = len(X)
        if known is None:
            known = projections.evaluate(X)
        table = np.zeros((m, len(nodes), len(outputs)))
        table[:, 1:] = self.transformed(known, outputs)
        if y is not None:
            table[:, 0] = self.transformed(y[:, outputs], outputs)

        offset = np.zeros((m, len(outputs)))
        if self.trend.function is not None and m:
            points = np.concatenate([X, *projections.project(X, nodes[1:])])
            means = self.offset_at(points)[:, outputs]  # (P × m, k)
            table -= means.reshape(len(nodes), m, -1).transpose(1, 0, 2)
            offset = means[:m]

        own_nodes = projections.locate(X)
        on_boundary = own_nodes > 0
        exact = np.zeros(offset.shape)
        if np.count_nonzero(on_boundary):
            exact[on_boundary] = known[on_boundary, own_nodes[on_boundary] - 1]
        Z = self.inputs.transform(X)
        basis = self.basis_table(projections, X)
        approximated = self._approximated(projections, X, std=False)
        values = BoundaryValues(
            projections, outputs, X, Z, table, basis, offset, on_boundary, exact, approximated
        )
        return values if y is None else self._with_approximated_std(values)

    def values_of_runs(
        self, projections: Projections, runs: Runs, first: int, checks: bool
    ) -> tuple[Array, BoundaryValues]:
        """Return which runs from ``first`` on are to be conditioned on, and their values.

        Those are the ones off the boundaries, with one for each set of pooled replicates.
        ``checks`` says whether to refuse boundaries that disagree where they meet.
        """
        rows = np.unique(runs.pooled_into[first:])
        X = runs.X[rows]
        known = agreed_values(projections, X, runs.filled, checks)
        off = off_boundaries(self.placed, X, self.n_outputs)[:, projections.outputs[0]]
        rows = rows[off]
        return rows, self.values_at(projections, X[off], runs.pooled.filled[rows], known[off])

    def with_std(self, values: BoundaryValues) -> BoundaryValues:
        """Add the standard deviations of any values that come from emulated functions."""
        values = self._with_approximated_std(values)
        projections = values.projections
        if projections.are_exact:
            return values
        columns = columns_of(values.outputs, projections.outputs)
        std = projections.evaluate(values.X, std=True)[:, :, columns]
        if self.transformer is not None:
            # To first order, by a difference over a thousandth of a deviation.
            known = projections.evaluate(values.X)[:, :, columns]
            here = self.transformed(known, values.outputs)
            there = self.transformed(known + 1e-3 * std, values.outputs)
            std = np.abs(there - here) / 1e-3
        return replace(values, std=std)

    def is_centred(self, normalise: bool) -> bool:
        """Return whether the outputs are measured from their mean, and not from a prior one."""
        trend = self.trend
        is_given = trend.constant is not None or trend.function is not None
        return not is_given and (trend.degree is not None or normalise)

    def scale_for(
        self, values: BoundaryValues, normalise: bool, present: Array | None = None
    ) -> OutputScale:
        """Return the scale of some runs' outputs: their own, or that of ``normalize_y``."""
        mean, std = mean_and_std(values.table[:, 0] + values.offset, present)
        k = len(mean)
        trend = self.trend
        if trend.constant is not None:
            centre = self.transformed(np.full(k, trend.constant), values.outputs)
        elif self.is_centred(normalise):
            centre = mean
        else:
            centre = np.zeros(k)
        unit = std if normalise else np.ones(k)
        return OutputScale(centre, unit, spread=unit, density_unit=unit)

    def group_projections(
        self, prior: Prior, *, with_runs: bool, max_projections: int
    ) -> list[Projections]:
        """Return the projections of each group of outputs that have the same boundaries."""
        # Without runs, the box is only that of the queries, which must not affect each other.
        extent = self.inputs.extent if with_runs else prior.lengths
        return [
            Projections(self.placed, outputs, self.inputs, extent, prior, max_projections)
            for outputs in group_outputs(self.placed, self.n_outputs)
        ]

    def _approximated(self, projections: Projections, X: Array, std: bool) -> Array:
        """Return the approximations, or their ``std``, at every projection, (m, P, a, k)."""
        outputs = projections.outputs
        nodes = projections.layout.nodes
        table = np.zeros((len(X), len(nodes), len(self.approximations), len(outputs)))
        for index, each in enumerate(self.approximations):
            columns = np.flatnonzero(np.isin(outputs, each.outputs))
            if len(columns) and len(X):
                function = partial(each.std if std else each.values, transformer=self.transformer)
                own = np.array(columns_of([outputs[j] for j in columns], each.outputs))
                table[:, :, index, columns] = projections.call(function, X, own)
        return table

    def _with_approximated_std(self, values: BoundaryValues) -> BoundaryValues:
        is_emulated = any(each.is_emulated for each in self.approximations)
        if not is_emulated or values.approximated_std is not None:
            return values
        std = self._approximated(values.projections, values.X, std=True)
        return replace(values, approximated_std=std)


def _uses_names(boundary: AnyBoundary) -> bool:
    return isinstance(boundary, Boundary) and any(isinstance(key, str) for key in boundary.at)
