"""A fitted model: a mixture for each group of outputs, queried in batches and in y's units."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from ._blocks import BATCH_ENTRIES, row_blocks
from ._data.inputs import widths
from ._data.noise import NoiseModel
from ._data.outputs import moments_through
from ._data.runs import Runs
from ._emulator import Batch, Emulator, one_sided_slope
from ._known.projections import Projections
from ._known.values import Knowledge, sharing_a_factor, standardising
from ._mixture import Mixture
from ._progress import tracked
from ._typing import Array


@dataclass(frozen=True)
class Model:
    """The mixtures, in the order of their first outputs.

    ``normalising`` is the centre and the spread with which ``y_train_`` shows the outputs. The
    last ``n_draws`` emulators of each mixture are an ensemble's draws. It is ``reproducible``
    unless an earlier release's default fitted it. ``noise`` is whatever noise was learned.
    """

    mixtures: list[Mixture]
    normalising: Array  # (2, k)
    noise: NoiseModel | None = None
    n_draws: int = 0
    reproducible: bool = True

    @property
    def lead(self) -> Emulator:
        return self.mixtures[0].lead

    @property
    def knowledge(self) -> Knowledge:
        return self.lead.support.knowledge

    @property
    def runs(self) -> Runs:
        return self.lead.support.runs

    @property
    def is_default(self) -> bool:
        return self.lead.support.relative_alpha

    @property
    def jitter(self) -> float:
        return max(each.given_runs.jitter for m in self.mixtures for each in m.emulators)

    def moments(self, X: Array, with_std: bool, n_jobs: int | None) -> tuple[Array, Array]:
        """Return the prediction and its standard deviation, (m, k), which is empty unless asked."""
        mean = np.empty((len(X), self.knowledge.n_outputs))
        std = np.empty(mean.shape if with_std else 0)
        for rows, batch in self._batches(X, with_std):
            mean[rows], variance = self._restored(*self._normal(batch, with_std, n_jobs))
            self._pin(batch, mean[rows])
            if variance is not None:
                np.sqrt(variance, out=std[rows])
                self._pin(batch, std[rows], certain=True)
        return mean, std

    def interval(self, X: Array, deviations: float, n_jobs: int | None) -> Array:
        """Return the ends of an interval of so many standard deviations, (2, m, k)."""
        ends = np.empty((2, len(X), self.knowledge.n_outputs))
        for rows, batch in self._batches(X, True):
            mean, variance = self._normal(batch, True, n_jobs)
            assert variance is not None
            pair = mean + np.multiply.outer([-deviations, deviations], np.sqrt(variance))
            for mixture in self.mixtures:
                pair[:, :, mixture.outputs] = mixture.bounded(batch, pair[:, :, mixture.outputs])
            ends[:, rows] = np.sort(self._restored(pair, None)[0], axis=0)
            self._pin(batch, ends[:, rows])
        return ends

    def covariance(self, X: Array) -> tuple[Array, Array]:
        """Return the prediction, (m, k), and each output's covariance, (m, m, k)."""
        batch = self.batch(X)
        mean = self._restored(self._normal(batch, False, None)[0], None)[0]
        self._pin(batch, mean)
        covariance = np.empty((len(X), *mean.shape))
        for j, matrix in self.covariances(batch):
            covariance[:, :, j] = matrix
        return mean, covariance

    def covariances(
        self, batch: Batch, outputs: Collection[int] | None = None
    ) -> Iterator[tuple[int, Array]]:
        """Yield each output, or each of some, with its covariance, (m, m), in little memory."""
        mean, before = self._normal(batch, True, None)
        after = self._restored(mean, before)[1]
        assert before is not None and after is not None
        factors = np.sqrt(after / np.where(before > 0, before, np.inf))
        self._pin(batch, factors, certain=True)
        for mixture in self.mixtures:
            for j, matrix in mixture.covariances(batch, outputs):
                matrix *= factors[:, j]
                matrix *= factors[:, j, None]
                yield j, matrix

    def draws(self, X: Array, count: int, rng: np.random.RandomState) -> Array:
        """Return draws of shape (count, m, k)."""
        batch = self.batch(X)
        draws = np.empty((count, len(X), self.knowledge.n_outputs))
        if self.is_default and self.knowledge.n_outputs > 1:
            self._draw_jointly(batch, draws, rng)
        else:
            for mixture in self.mixtures:
                draws[:, :, mixture.outputs] = mixture.draws(batch, count, rng)
        draws = self._restored(draws, None)[0] if count else draws
        self._pin(batch, draws)
        return draws

    def gradient(self, X: Array) -> Array:
        """Return the prediction's gradient, with shape (m, d, k)."""
        inputs = self.knowledge.inputs
        gradient = np.empty((*X.shape, self.knowledge.n_outputs))
        for rows, batch in self._batches(X, False, copies=2 * len(inputs)):
            here = X[rows]
            steps = self._steps(here)
            stretch = np.ones(here.shape)
            if not inputs.is_raw:
                along = (inputs.transform(here + j * steps) for j in range(3))
                stretch = one_sided_slope(*along, step=steps)
            diagonal = np.arange(len(inputs))
            further = np.tile(here[:, None], (2, 1, len(inputs), 1))  # (2, m, d, d)
            further[:, :, diagonal, diagonal] += [steps, 2 * steps]
            moved = self.batch(further.reshape(-1, len(inputs)), False)
            for mixture in self.mixtures:
                slopes = (each.gradient(batch, moved, steps, stretch) for each in mixture.members)
                mean, _ = mixture.average((each, None) for each in slopes)
                if mixture.signs.any():
                    # Where the prediction is held to its sign, it is flat.
                    free, _ = mixture.average(e.moments(batch, False) for e in mixture.members)
                    on_boundary = mixture.members[0].view(batch).on_boundary[:, None]
                    mean *= ((mixture.bounded(batch, free) == free) | on_boundary)[:, None]
                gradient[rows, :, mixture.outputs] = mean
            transformer = self.knowledge.transformer
            if transformer is not None:
                spread = standardising(transformer.forward(self.runs.filled))[1]
                centre = self._normal(batch, False, None)[0]
                gradient[rows] *= transformer.inverse_slope(centre, spread)[:, None]
        return gradient

    def leave_one_out(self, with_noise: bool) -> tuple[Array, Array]:
        """Return each run's prediction from the others and its standard deviation, (n, k)."""
        runs = self.runs
        mean = self.knowledge.transformed(runs.filled).copy()
        variance = np.zeros(mean.shape)
        unseen = np.ones(mean.shape, dtype=bool)
        for mixture in self.mixtures:
            support = mixture.lead.support
            if len(support):
                cells = (support.rows[:, None], support.outputs)
                centre, spread = mixture.average(
                    e.leave_one_out(with_noise) for e in mixture.members
                )
                mean[cells] = np.where(centre * mixture.signs < 0, 0, centre)
                variance[cells] = spread + mixture.slack + (mean[cells] - centre) ** 2
                unseen[cells] = False
        mean, restored = self._restored(mean[runs.leaders], variance[runs.leaders])
        assert restored is not None
        # Pooled replicates are left out together, and each is noisier than their mean.
        restored += with_noise * (runs.noise - runs.pooled.noise[runs.leaders])
        unseen = unseen[runs.leaders]
        if unseen.any():
            # A run on a boundary, or one that lacks an output, is predicted as any point is.
            centre, std = self.moments(runs.X, True, None)
            mean = np.where(unseen, centre, mean)
            restored = np.where(unseen, std**2 + with_noise * runs.noise, restored)
        return mean, np.sqrt(restored)

    def with_runs(self, more: Runs, warns: bool) -> "Model":
        """Condition on further runs too, by extending the Cholesky factors."""
        runs = self.runs + (more.pooling_replicates() if self.is_default else more)
        everywhere = (each.support.projections for m in self.mixtures for each in m.emulators)
        added = {
            key: self.knowledge.values_of_runs(projections, runs, len(self.runs), warns)
            for key, projections in {each.key: each for each in everywhere}.items()
        }
        transformed = self.knowledge.transformed(runs.filled)
        mixtures = []
        for mixture in self.mixtures:
            supports = []
            for old in (each.support for each in mixture.emulators):
                rows, values = added[old.projections.key]
                values = old.values + values.select(old.outputs)
                supports.append(
                    replace(old, runs=runs, rows=np.append(old.rows, rows), values=values)
                )
            for outputs in sharing_a_factor(supports):
                self.knowledge.check_estimable(supports[0].part(outputs).values.X)
                emulators = []
                for before, support in zip(mixture.emulators, supports, strict=True):
                    factor = (before.given_runs.factor, before.given_runs.jitter)
                    # A blend's kernel depends on all the outputs that share it.
                    known = factor if outputs == mixture.outputs else None
                    part = support.part(outputs)
                    kept: dict[str, Any] = {"known": known, "inflation": before.inflation}
                    emulators.append(Emulator(before.prior, part, before.kernel, **kept))
                columns = [mixture.outputs.index(output) for output in outputs]
                signs = mixture.signs[columns]
                # A run of the other sign shows that the output does not keep to one.
                signs = signs * (transformed[:, outputs] * signs >= 0).all(axis=0)
                mixtures.append(Mixture(emulators, mixture.weights, signs, mixture.slack[columns]))
        return replace(self, mixtures=sorted(mixtures, key=lambda mixture: mixture.outputs))

    def batch(self, X: Array, with_std: bool = True) -> Batch:
        """Call the boundary functions for some queries, once for all emulators."""
        knowledge = self.knowledge
        batch = {key: knowledge.values_at(each, X) for key, each in self._projections.items()}
        return {key: knowledge.with_std(each) for key, each in batch.items()} if with_std else batch

    def noise_at(self, X: Array, mean: Array | None = None) -> Array:
        """Return the learned noise variance of a run at each row, (m, k), or zeros."""
        if self.noise is None:
            return np.zeros((len(X), self.knowledge.n_outputs))
        mean = self.moments(X, False, None)[0] if mean is None else mean
        return self.noise.variances(self.knowledge.inputs, X, mean)

    def _draw_jointly(self, batch: Batch, out: Array, rng: np.random.RandomState) -> None:
        """Fill (count, m, k) with normal draws that are correlated across the outputs."""
        normals = rng.standard_normal(out.shape) @ self._correlation_root
        for mixture in self.mixtures:
            for j, covariance in mixture.covariances(batch):
                # With the symmetric root, like covariances turn like normals into like draws.
                variances, axes = np.linalg.eigh(covariance)
                out[:, :, j] = normals[:, :, j] @ axes * np.sqrt(variances.clip(0)) @ axes.T
            mean, _ = mixture.moments(batch, False, 1)
            out[:, :, mixture.outputs] = mixture.bounded(batch, mean + out[:, :, mixture.outputs])

    @cached_property
    def _correlation_root(self) -> Array:
        """The symmetric root of the correlation between the outputs' left-out errors, (k, k)."""
        k = self.knowledge.n_outputs
        try:
            mean, std = self.leave_one_out(True)
        except ValueError:
            # Too few runs to leave one out say nothing of it.
            return np.eye(k)
        errors = (mean - self.runs.filled) * self.runs.present / np.where(std > 0, std, np.inf)
        sizes = np.linalg.norm(errors, axis=0)
        _, values, axes = np.linalg.svd(errors / np.where(sizes > 0, sizes, 1), full_matrices=False)
        return axes.T * values @ axes + np.diag(sizes == 0)

    @cached_property
    def _projections(self) -> dict[Any, Projections]:
        used = (each.support.projections for m in self.mixtures for each in m.members)
        return {each.key: each for each in used}

    def _batches(self, X: Array, with_std: bool, copies: int = 1) -> Iterator[tuple[slice, Batch]]:
        """Cut queries into batches that are large for users' functions, yet bounded."""
        columns = len(self.knowledge.inputs) + 2 * len(self.knowledge.terms)
        groups = self._projections.values()
        width = sum(len(each.layout.nodes) * (columns + 2 * len(each.outputs)) for each in groups)
        for rows in tracked("Predicting", list(row_blocks(len(X), copies * width, BATCH_ENTRIES))):
            yield rows, self.batch(X[rows], with_std)

    def _normal(
        self, batch: Batch, with_variance: bool, n_jobs: int | None
    ) -> tuple[Array, Array | None]:
        """Return the mean and, if asked, the variance on the scale of any output_transformer."""
        m = len(next(iter(batch.values())))
        # Asking joblib takes longer than a small prediction.
        n_threads = effective_n_jobs(n_jobs) if m > 256 else 1
        mean = np.empty((m, self.knowledge.n_outputs))
        variance = np.empty(mean.shape) if with_variance else None
        for mixture in self.mixtures:
            mean[:, mixture.outputs], spread = mixture.moments(batch, with_variance, n_threads)
            if variance is not None:
                variance[:, mixture.outputs] = spread
        return mean, variance

    def _restored(self, mean: Array, variance: Array | None) -> tuple[Array, Array | None]:
        transformer = self.knowledge.transformer
        if transformer is None:
            return mean, variance
        return moments_through(transformer.inverse, mean, variance)

    def _pin(self, batch: Batch, out: Array, certain: bool = False) -> None:
        """Give rows on a boundary its value to the last digit, or no spread, in (..., m, k)."""
        for values in batch.values():
            if values.on_boundary.any():
                rows = np.flatnonzero(values.on_boundary)
                out[..., rows[:, None], values.outputs] = 0 if certain else values.exact[rows]

    def _steps(self, X: Array) -> Array:
        """Return steps that are small in raw units and in the kernel's.

        They face the runs, where users' functions and the transformer are surely defined.
        """
        inputs = self.knowledge.inputs
        inwards = np.where(inputs.low + inputs.high < 2 * X, -1.0, 1.0)
        steps = 1e-5 * widths(inputs.low, inputs.high) * inwards
        for _ in range(0 if inputs.is_raw else 3):
            moved = np.abs(inputs.transform(X + steps) - inputs.transform(X))
            steps /= np.maximum(1, moved / (1e-5 * inputs.extent))
        return (X + inwards * np.maximum(np.abs(steps), 4 * np.spacing(np.abs(X)))) - X
