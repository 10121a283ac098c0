"""Emulators of the same outputs, averaged."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ._blocks import even_blocks, for_each, row_blocks
from ._emulator import Batch, Emulator
from ._progress import tracked
from ._typing import Array

# The outputs' covariances are made together up to this size, which is 128 MB.
_HELD_ENTRIES = 2**24


@dataclass(frozen=True)
class Mixture:
    """Weighted emulators. A kernel that the user gives is a mixture of one.

    The first is the *lead*, which has a kernel and stands for all where one is needed. It may
    have no weight. ``signs`` is 1 or -1 for an output that is taken to keep that sign, and
    otherwise 0. ``slack`` is a variance that covers how far the mixture misses exact runs.
    """

    emulators: list[Emulator]
    weights: Array
    signs: Array  # (k,)
    slack: Array  # (k,)

    @classmethod
    def of(cls, emulator: Emulator) -> "Mixture":
        k = len(emulator.outputs)
        return cls([emulator], np.ones(1), np.zeros(k), np.zeros(k))

    @property
    def lead(self) -> Emulator:
        return self.emulators[0]

    @property
    def outputs(self) -> list[int]:
        return self.lead.outputs

    @cached_property
    def members(self) -> list[Emulator]:
        """The emulators that have weight."""
        return [each for each, weight in zip(self.emulators, self.weights, strict=True) if weight]

    @cached_property
    def shares(self) -> Array:
        """Their weights."""
        return self.weights[self.weights > 0]

    def keeping(self, kept: slice) -> "Mixture":
        """Return the mixture of some of the emulators."""
        emulators = self.emulators[kept]
        weights = self.weights[kept] + 1e-300 * (len(emulators) == 1)
        if emulators[0].kernel is None:
            emulators = [self.lead, *emulators]
            weights = np.append(0, weights)
        return replace(self, emulators=emulators, weights=weights / weights.sum())

    def average(self, moments: Iterable[tuple[Array, Array | None]]) -> tuple[Array, Array | None]:
        """Return the mixture's mean and variance from each member's, which it overwrites."""
        pairs = iter(moments)
        mean, variance = next(pairs)
        seen = self.shares[0]
        # Welford's update, which keeps members that agree on a boundary exact there.
        for weight, (other, spread) in zip(self.shares[1:], pairs, strict=True):
            seen += weight
            share = weight / seen
            shift = other - mean
            mean += share * shift
            if variance is not None and spread is not None:
                variance += share * (spread - variance + (1 - share) * shift**2)
        return mean, variance

    def moments(self, batch: Batch, with_variance: bool, n_threads: int) -> tuple[Array, Array]:
        """Return the prediction and its variance, (m, k), which is empty unless asked for."""
        values = self.members[0].view(batch)
        mean = np.empty(values.offset.shape)
        variance = np.empty(mean.shape if with_variance else 0)

        def fill(rows: slice) -> None:
            block = {key: each[rows] for key, each in batch.items()} if many else batch
            centre, spread = self.average(
                each.moments(block, with_variance) for each in self.members
            )
            mean[rows] = self.bounded(block, centre)
            if spread is not None:
                # What the sign has cut from a prediction counts as a possible error.
                variance[rows] = spread + self.slack + (mean[rows] - centre) ** 2

        # A thread's task is a few thousand rows: enough to outweigh its set-up, yet in the cache.
        tasks = even_blocks(len(mean), max(12, values.values.shape[1], values.X[:1].size))
        many = len(tasks) > 1
        for_each("Predicting a batch", fill, tasks, n_threads)
        return mean, variance

    def covariances(
        self, batch: Batch, outputs: Collection[int] | None = None
    ) -> Iterator[tuple[int, Array]]:
        """Yield each output, or each of some, with its covariance, (m, m)."""
        columns = [j for j, each in enumerate(self.outputs) if outputs is None or each in outputs]
        m = len(next(iter(batch.values())))
        for some in row_blocks(len(columns), m * m, _HELD_ENTRIES):
            held = columns[some]
            for j, matrix in zip(held, self._covariances(batch, held, m), strict=True):
                yield self.outputs[j], matrix

    def _covariances(self, batch: Batch, columns: list[int], m: int) -> list[Array]:
        totals = [np.zeros((m, m)) for _ in columns]
        predictions = []
        extra = self.slack
        for weight, each in zip(self.shares, self.members, strict=True):
            prediction, matrix, factors, inherited = each.covariance(batch)
            extra = extra + weight * inherited
            predictions.append(prediction)
            for j, total in zip(columns, totals, strict=True):
                for rows in row_blocks(m, m):
                    total[rows] += weight * np.outer(factors[rows, j], factors[:, j]) * matrix[rows]
        centre, _ = self.average((each.copy(), None) for each in predictions)
        shifts = (predictions - centre) * np.sqrt(self.shares)[:, None, None]
        extra = extra + (self.bounded(batch, centre) - centre) ** 2
        for j, total in zip(columns, totals, strict=True):
            if len(predictions) > 1:
                total += shifts[:, :, j].T @ shifts[:, :, j]
            total.flat[:: m + 1] += extra[:, j]
        return totals

    def draws(self, batch: Batch, count: int, rng: np.random.RandomState) -> Array:
        """Return draws of shape (count, m, k), each from one member."""
        chosen = np.zeros(count, dtype=int)
        if len(self.members) > 1:
            chosen = rng.choice(len(self.members), count, p=self.shares)
        draws = np.empty((count, *self.members[0].view(batch).offset.shape))
        for member in tracked("Drawing from each member", np.unique(chosen)):
            own = chosen == member
            draws[own] = self.members[member].draws(batch, own.sum(), rng)
        if self.slack.any():
            draws += np.sqrt(self.slack) * rng.normal(size=draws.shape)
        return self.bounded(batch, draws)

    def bounded(self, batch: Batch, y: Array) -> Array:
        """Keep values (..., m, k) to their signs, but for as far as a boundary there does not."""
        if not self.signs.any():
            return y
        least = (self.members[0].view(batch).values[:, 1:] * self.signs).min(axis=1, initial=0)
        return np.where(y * self.signs < least, least * self.signs, y)
