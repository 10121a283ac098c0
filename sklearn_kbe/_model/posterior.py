"""A model at some queries, taken together: covariances between them, intervals and draws.

On the scale of any output_transformer it is a normal distribution, clipped to the outputs' signs
and limits. Each of the default's families has one correlation between the queries.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.blocks import BATCH_ENTRIES, row_blocks
from .._base.division import divided
from .._base.typing import Array
from .._data.labels import columns_of
from .._parallel.progress import tracked
from .._update import cholesky
from .emulator import MANY_DRAWN, Batch
from .families import Family
from .model import Model, pin_values, pin_zeros

# The outputs' covariances are made together up to this size, which is 64 MB.
_HELD_ENTRIES = 2**23
_ALL = slice(None)


@dataclass(frozen=True)
class Posterior:
    """A model, and the boundaries' values for m queries."""

    model: Model
    batch: Batch
    n_jobs: int | None = None

    @classmethod
    def at(cls, model: Model, X: Array) -> "Posterior":
        return cls(model, model.batch(X))

    @cached_property
    def prediction(self) -> Array:
        """The prediction in the units of y, (m, k)."""
        mean, _ = self._moments
        prediction = self.model.limits.clip(self.model.inverse(mean.copy()))
        pin_values(self.batch, prediction)
        return prediction

    @property
    def is_normal(self) -> bool:
        """False where a draw is that of one member, picked at random."""
        is_single = all(len(mixture.members) == 1 for mixture in self.model.mixtures)
        return is_single or self._draws_by_roots

    def covariance(self) -> Array:
        """Return each output's covariance, (m, m, k)."""
        m, k = self.prediction.shape
        covariance = np.empty((m, m, k))
        for j, matrix in self.covariances():
            covariance[:, :, j] = matrix
        return covariance

    def covariances(self, outputs: Collection[int] | None = None) -> Iterator[tuple[int, Array]]:
        """Yield each output, or each of some, with its covariance, (m, m), in little memory."""
        mean, std = self._moments
        # The correlations stay as they are on the scale of any output_transformer.
        median = self.model.inverse(mean)
        std = self.model.std_in_units(mean, std.copy(), median)
        _, std = self.model.limits.moments(median, std)
        pin_zeros(self.batch, std)
        for sharing, correlation in self._correlations(outputs):
            for j in sharing:
                covariance = correlation * std[:, j]
                covariance *= std[:, j, None]
                yield j, covariance

    def interval(self, deviations: float) -> Array:
        """Return the ends of an interval of so many standard deviations, (2, m, k)."""
        ends = self.outputs_at(np.reshape([-deviations, deviations], (2, 1, 1)))
        # A decreasing transformer swaps the ends.
        return np.sort(ends, axis=0)

    def draws(self, count: int, rng: np.random.RandomState) -> Array:
        """Return draws of shape (count, m, k)."""
        model = self.model
        shape = (count, len(next(iter(self.batch.values()))), model.n_outputs)
        if not self._draws_by_roots:
            draws = np.empty(shape)
            for mixture in model.mixtures:
                draws[:, :, mixture.outputs] = mixture.draws(self.batch, count, rng)
            return self._finished(draws)
        normals = model.output_correlation.normals(shape, rng)
        for sharing, root in self.roots(symmetric=model.n_outputs > len(self.sharing_with(0))):
            normals[:, :, sharing] = times_root(root, normals[:, :, sharing])
        return self.outputs_at(normals)

    def roots(
        self, outputs: Collection[int] | None = None, *, symmetric: bool = False
    ) -> Iterator[tuple[list[int], Array]]:
        """Yield the outputs that share each correlation between the queries, and its root.

        A ``symmetric`` root turns like normals into like draws, across outputs and across machines.
        For many queries it is slow, and so is given only if it is asked for.
        """
        for sharing, correlation in self._correlations(outputs):
            if not symmetric and len(correlation) > MANY_DRAWN:
                yield sharing, cholesky.root(correlation)
            else:
                variances, axes = np.linalg.eigh(correlation)
                yield sharing, axes * np.sqrt(variances.clip(0)) @ axes.T

    def sharing_with(self, j: int) -> list[int]:
        """Return the outputs that have the same correlation between the queries as one does."""
        if not self.model.recalibrates:
            return [j]
        return next(each.outputs for each in self.model.families if j in each.outputs)

    def outputs_at(self, normals: Array) -> Array:
        """Return the outputs in the units of y, at some standard normals, (count, m, k)."""
        return self._finished(self._clipped(normals, _ALL))

    def output_at(self, j: int, normals: Array) -> Array:
        """Return one of them, (count, m), without the cost of the others where that can be."""
        if self.model.problem.transformer is None:
            y = self._clipped(normals[:, :, None], slice(j, j + 1))
            y = self.model.limits[[j]].clip(y)[:, :, 0]
            is_sure = self._moments[1][:, j] == 0
            y[:, is_sure] = self.prediction[is_sure, j]
            return y
        # A transformer takes all the outputs at once.
        y = np.empty(normals.shape)
        for some in row_blocks(len(y), self.prediction.size, BATCH_ENTRIES):
            y[some] = self.outputs_at(normals[some, :, None])[:, :, j]
        return y

    @property
    def _draws_by_roots(self) -> bool:
        model = self.model
        is_correlated = model.settings.is_default and model.n_outputs > 1
        return is_correlated or model.recalibrates

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """The mean and the deviation, (m, k), on the scale of any output_transformer."""
        return self.model.transformed_moments(self.batch, self.n_jobs)

    @cached_property
    def _clipping(self) -> tuple[Array, Array, Array]:
        """The normal's deviation before it is clipped, and its two limits, each (m, k)."""
        mean, std = self._moments
        wider, low, high = np.empty((3, *mean.shape))
        # The mixtures of an output agree on its sign.
        for mixture, _ in self.model.owners:
            own = mixture.outputs
            factors = mixture.before_clipping(self.batch, mean[:, own], std[:, own] ** 2)
            wider[:, own] = factors * std[:, own]
            low[:, own], high[:, own] = mixture.limits(self.batch)
        return wider, low, high

    def _clipped(self, normals: Array, columns: slice) -> Array:
        mean, _ = self._moments
        wider, low, high = self._clipping
        y = normals * wider[:, columns]
        y += mean[:, columns]
        np.maximum(y, low[:, columns], out=y)
        return np.minimum(y, high[:, columns], out=y)

    def _finished(self, transformed: Array) -> Array:
        """Return values (count, m, k) in the units of y, and exact on the boundaries."""
        y = self.model.inverse(transformed) if transformed.size else transformed
        y = self.model.limits.clip(y)
        pin_values(self.batch, y)
        return y

    def _correlations(self, outputs: Collection[int] | None) -> Iterator[tuple[list[int], Array]]:
        """Yield the outputs that share each correlation between the queries, and that, (m, m)."""
        m, k = self.prediction.shape
        wanted = np.arange(k) if outputs is None else list(outputs)
        for family in tracked("Correlating the queries", self.model.families):
            sharing = np.intersect1d(family.outputs, wanted)
            if not len(sharing):
                continue
            if self.model.recalibrates:
                yield sharing.tolist(), normalised(_pooled(family, self.batch))
                continue
            # Under a given kernel, each output keeps its own.
            (mixture,) = family.mixtures
            columns = np.array(columns_of(sharing.tolist(), mixture.outputs))
            for some in row_blocks(len(sharing), m * m, _HELD_ENTRIES):
                matrices = mixture.covariances(self.batch, columns[some, None])
                for j, covariance in zip(sharing[some].tolist(), matrices, strict=True):
                    yield [j], normalised(covariance)


def times_root(root: Array, normals: Array) -> Array:
    """Correlate standard normals (count, m, c) between the queries, by a root (m, rank)."""
    return np.tensordot(root, normals[:, : root.shape[1]], axes=(1, 1)).swapaxes(0, 1)


def _pooled(family: Family, batch: Batch) -> Array:
    """Return the sum of the outputs' correlations between the queries, weighted by their shares.

    If each output kept its own, a draw would wobble along a curve as those changed.
    """
    total: Any = 0
    for mixture in tracked("Pooling the groups", family.mixtures):
        pool = np.arange(len(mixture.outputs))
        total += mixture.covariances(batch, pool[None], by_shares=True)[0]
    return total


def normalised(covariance: Array) -> Array:
    """Overwrite a covariance with its correlation. A point that is certain is independent."""
    std = np.sqrt(covariance.diagonal().clip(min=0))
    inverse = divided(1, std)
    covariance *= inverse
    covariance *= inverse[:, None]
    np.fill_diagonal(covariance, 1)
    return covariance
