"""Means, variances and covariances at queries, in bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from joblib import effective_n_jobs

from .._geometry.geometry import BATCH_ENTRIES
from .._threads import for_each
from .._typing import Array
from .._update.blocks import BLOCK_ENTRIES, row_blocks
from .._update.covariance import Points
from .emulator import Emulator
from .problem import Part, Problem

# A thread's task is this many blocks of cross-covariances, to outweigh its set-up.
_BLOCKS_PER_TASK = 32


@dataclass(frozen=True)
class Projected:
    """One part's view of some queries. ``home`` is ``Geometry.locate``'s result."""

    home: Array
    values: Array
    table: Array

    def pin(self, mean: Array) -> None:
        """Give the rows on a boundary that boundary's value, to the last digit."""
        rows = np.flatnonzero(self.home)
        mean[rows] = self.values[rows, self.home[rows] - 1]


class Batch:
    """Some queries and their boundary values, which emulators of one problem can share."""

    def __init__(self, problem: Problem, X: Array) -> None:
        self.X, self.Z, self._mean = X, problem.inputs.transform(X), problem.mean
        self._projected: dict[object, Projected] = {}

    def project(self, part: Part) -> Projected:
        geometry = part.geometry
        rotation = geometry.rotation
        key = (
            geometry.outputs,
            rotation.matrix.tobytes() if rotation and len(geometry.moving) else 0,
        )
        if key not in self._projected:
            values = geometry.evaluate(self.X, geometry.requests)
            table = self._mean.table(geometry, self.X, values)
            self._projected[key] = Projected(geometry.locate(self.X), values, table)
        return self._projected[key]


def batches(problem: Problem, X: Array) -> Iterator[tuple[slice, Batch]]:
    """Cut queries into batches that are large for users' functions, yet bounded."""
    d = problem.inputs.columns.count
    width = sum(part.table.shape[1] * (d + 2 * part.table.shape[2]) for part in problem.parts)
    for rows in row_blocks(len(X), width, BATCH_ENTRIES):
        yield rows, Batch(problem, X[rows])


def count_threads(n_jobs: int | None, n_rows: int) -> int:
    """Return how many threads to predict on."""
    # Asking joblib takes longer than a small prediction.
    return effective_n_jobs(n_jobs) if n_rows > 256 else 1


def moments(
    emulator: Emulator, batch: Batch, with_variance: bool, n_threads: int
) -> tuple[Array, Array | None]:
    """Return the mean and, if asked, the variance, each of shape (rows, outputs)."""
    problem = emulator.problem
    mean = np.empty((len(batch.X), problem.runs.y.shape[1]))
    variance = np.empty(mean.shape) if with_variance else None
    for i, part in enumerate(problem.parts):
        projected, own = batch.project(part), np.empty((len(mean), len(part.outputs)))
        width = max(len(part.support), 8 * part.table.shape[1], 8 * problem.inputs.columns.count)
        tasks = row_blocks(len(mean), width, _BLOCKS_PER_TASK * BLOCK_ENTRIES)
        for_each(partial(_fill, emulator, i, batch, own, variance), tasks, n_threads)
        projected.pin(own)
        mean[:, part.outputs] = own
    return mean, variance


def joint_covariance(emulator: Emulator, batch: Batch) -> Array:
    """Return the covariance of each output, of shape (rows, rows, outputs)."""
    problem = emulator.problem
    m, k = len(batch.X), problem.runs.y.shape[1]
    result = np.empty((m, m, k)) if k > 1 else None
    for i, part in enumerate(problem.parts):
        matrix = emulator.posteriors[i].joint_covariance(*_view(emulator, i, batch, slice(None)))
        matrix.flat[:: m + 1] = np.maximum(matrix.diagonal(), 0)
        for output in part.outputs:
            target = matrix if result is None else result[:, :, output]
            np.multiply(matrix, problem.scales.total[output] ** 2, out=target)
    return matrix[:, :, None] if result is None else result


def _view(emulator: Emulator, i: int, batch: Batch, rows: slice) -> tuple[Points, Array]:
    """Return some queries as one part's posterior takes them."""
    part, covariance = emulator.problem.parts[i], emulator.posteriors[i].covariance
    projected = batch.project(part)
    points = covariance.prepare(batch.Z[rows], projected.home[rows] > 0)
    adjusted = covariance.adjust(points, projected.table[rows]).copy()
    adjusted[:, : len(part.outputs)] /= emulator.problem.scales.total[part.outputs]
    return points, adjusted


def _fill(
    emulator: Emulator, i: int, batch: Batch, mean: Array, variance: Array | None, rows: slice
) -> None:
    outputs = emulator.problem.parts[i].outputs
    scale = emulator.problem.scales.total[outputs]
    points, adjusted = _view(emulator, i, batch, rows)
    centre, spread = emulator.posteriors[i].moments(points, adjusted, variance is not None)
    mean[rows] = centre * scale
    if variance is not None and spread is not None:
        variance[rows, outputs] = np.maximum(spread, 0)[:, None] * scale**2
