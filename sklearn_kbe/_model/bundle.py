"""Mixtures that predict together, from their members' moments to each one's share of the result.

With few rows, the time goes into the number of steps, so a curve's groups take each step together.
With many, each mixture goes alone, which keeps its arrays in the cache.
"""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from .._base.blocks import even_blocks
from .._base.typing import Array
from .._known.values import BoundaryValues
from .._parallel.threads import for_each
from .emulator import Batch
from .mixture import Mixture
from .recalibration import Recalibration
from .stack import Members
from .variance import FinalStep

# A bundle's arrays for one row, and its members' factors, have at most so many entries.
_MOST_PER_ROW = 2**15
_MOST_IN_FACTORS = 2**22
# A thread's task has arrays of about this size. Its rows outweigh its set-up, and leave some work
# for the other threads.
_TASK_ENTRIES = 2**18
_LEAST_TASK_ROWS = 64
_MOST_TASK_ROWS = 6000


class Bundle:
    """Mixtures with the same boundaries and runs. Its *columns* are their outputs, in turn."""

    def __init__(self, mixtures: list[Mixture]) -> None:
        self._mixtures = mixtures
        self._members = mixtures[0].stacked
        if len(mixtures) > 1:
            self._members = Members([(each.members, each.member_weights) for each in mixtures])
        self._final = FinalStep.joined([each.final for each in mixtures])
        self._shares = np.concatenate([each.shares for each in mixtures])
        self._outputs = [output for each in mixtures for output in each.outputs]
        self._projections = mixtures[0].members[0].training.projections

        counts = [len(each.outputs) for each in mixtures]
        # Where each column is in the members' results, once they are flattened by columns.
        self._places = np.concatenate(
            [g + len(counts) * np.arange(k) for g, k in enumerate(counts)]
        )
        ends = np.cumsum(counts)
        self._spans = [slice(end - k, end) for end, k in zip(ends, counts, strict=True)]
        self._targets = [_index_of(each.outputs) for each in mixtures]

    def add_mean(self, batch: Batch, mean: Array, n_jobs: int | None) -> None:
        """Add the mixtures' shares to the prediction of all the outputs, (m, k)."""

        def add(rows: slice) -> None:
            block = _rows_of(batch, rows)
            known = self._values(block).table[:, 1:]
            own = self._final.clip(self._columns(self._members.mean(block)), known)
            self._add(own, mean[rows])

        for_each("Predicting a batch", add, self._tasks(len(mean)), n_jobs)

    def add_moments(self, batch: Batch, mean: Array, std: Array, n_jobs: int | None) -> None:
        """Do that, and the same for its standard deviation."""
        recalibration = self._recalibration

        def add(rows: slice) -> None:
            block = _rows_of(batch, rows)
            values = self._values(block)
            own, variance = map(self._columns, self._members.moments(block))
            if recalibration is not None:
                variance = recalibration.terms(values, own, variance).applied_to(variance)
            own, variance = self._final.moments(own, variance, values.table[:, 1:])
            self._add(own, mean[rows])
            self._add(np.sqrt(variance), std[rows])

        for_each("Predicting a batch", add, self._tasks(len(mean)), n_jobs)

    @cached_property
    def _recalibration(self) -> Recalibration | None:
        found = [each.recalibration for each in self._mixtures if each.recalibration is not None]
        return Recalibration.joined(found) if found else None

    def _tasks(self, m: int) -> list[slice]:
        projections = self._projections
        width = len(projections.layout.nodes) * self._members.n_outputs + len(projections.inputs)
        height = _TASK_ENTRIES // (len(self._members) * width)
        return even_blocks(m, min(max(height, _LEAST_TASK_ROWS), _MOST_TASK_ROWS))

    def _values(self, batch: Batch) -> BoundaryValues:
        return batch[self._projections.key].select(self._outputs)

    def _columns(self, stacked: Array) -> Array:
        """Return the members' results, (m, G, k), as the columns, (m, columns)."""
        return stacked.T.reshape(-1, len(stacked)).take(self._places, axis=0).T

    def _add(self, columns: Array, total: Array) -> None:
        shared = columns * self._shares
        for span, outputs in zip(self._spans, self._targets, strict=True):
            total[:, outputs] += shared[:, span]


def bundled(mixtures: list[Mixture]) -> list[Bundle]:
    """Return as few bundles as memory allows."""
    full: list[list[Mixture]] = []
    filling: dict[Hashable, list[Mixture]] = {}
    for mixture in mixtures:
        training = mixture.members[0].training
        # These settle the recalibration, but for each output's own errors.
        counts = (len(training) > training.n_terms, len(training.y[training.inside]))
        key = (training.projections.key, training.places, counts)
        own = filling.setdefault(key, [])
        if own and not _fit_together([*own, mixture]):
            full.append(own.copy())
            own.clear()
        own.append(mixture)
    return list(map(Bundle, [*full, *filling.values()]))


def _fit_together(mixtures: list[Mixture]) -> bool:
    n, n_projections, _ = mixtures[0].training.modelled_points.table.shape
    k = max(len(each.outputs) for each in mixtures)
    count = sum(len(each.members) for each in mixtures)
    return count * (n + n_projections * k) <= _MOST_PER_ROW and count * n**2 <= _MOST_IN_FACTORS


def _rows_of(batch: Batch, rows: slice) -> Batch:
    return {key: values[rows] for key, values in batch.items()}


def _index_of(outputs: list[int]) -> slice | Array:
    """Return an index for some outputs. Those of a curve are a slice, which is far quicker."""
    span = range(outputs[0], outputs[-1] + 1)
    return slice(span.start, span.stop) if outputs == list(span) else np.array(outputs)
