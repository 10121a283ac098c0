"""Uniform points in a region of the unit cube that may be tiny, thin and in several parts.

The region is where a score is at most some threshold. Subset simulation (Au and Beck, 2001) lowers
the threshold in steps: each keeps the best of the points, copies them, and moves the copies about.
The region's share of the cube is the product of the shares that were kept.

Points are held as normal scores, ``z = Φ⁻¹(u)``, so that no move leaves the cube and an inert
input is exactly Gaussian. Uniform in the cube is then standard normal.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri
from sklearn import config_context
from sklearn.mixture import GaussianMixture

from .._base.blas import serial_openmp
from .._base.typing import Array
from .._data.allowed import allowed_points_and_share
from .._parallel.progress import tracked

# Scores points of the unit cube, (m, d), and may give any score above the threshold as inf.
Score: TypeAlias = Callable[[Array, float], Array]

_POINTS = 2000
_KEPT = 0.3
# A region of 0.3 ** 60, or 4e-32 of the cube, counts as empty.
_MOST_STEPS = 60
_MOST_SWEEPS = 30
_STIRS = 10
_COMPONENTS = (1, 2, 4, 8, 16)
_BETTER = 0.05  # in log density for each point


@dataclass(frozen=True)
class Region:
    """Points that are uniform where the score is at most ``threshold``, a ``share`` of the cube."""

    normals: Array  # (n, d)
    scores: Array  # (n,)
    threshold: float
    share: float

    @classmethod
    def cube(cls, d: int, rng: np.random.RandomState) -> "Region":
        return cls(rng.standard_normal((_POINTS, d)), np.zeros(_POINTS), np.inf, 1.0)

    @classmethod
    def where(
        cls, accepts: Callable[[Array], Array], d: int, threshold: float, rng: np.random.RandomState
    ) -> "Region":
        """Return the part of the cube that passes a test. A score must be inf elsewhere."""
        seed = rng.randint(2**31)
        unit, share = allowed_points_and_share(accepts, d, _POINTS, seed, least=_POINTS // 20)
        return cls(ndtri(unit), np.zeros(len(unit)), threshold, share)

    @property
    def points(self) -> Array:
        return ndtr(self.normals)

    def narrowed(
        self,
        score: Score,
        threshold: float,
        rng: np.random.RandomState,
        *,
        least_share: float = 0.0,
        is_tail: bool = False,
    ) -> "Region":
        """Return the part where a new score is at most a threshold. Outside this region it is inf.

        If there is none, the result is where the score is least, and has a higher threshold. The
        search also stops once the share has fallen to ``least_share``. ``is_tail`` says that the
        part may lie far out in the normal scores, where the points need further moves.
        """
        thresholds: list[float] = []
        for region in self.steps(score, threshold, rng, is_tail=is_tail):
            thresholds.append(region.threshold)
            is_reached = region.threshold <= threshold or region.share <= least_share
            if is_reached or _settled(thresholds[1:], threshold):
                break
        return region

    def steps(
        self,
        score: Score,
        threshold: float,
        rng: np.random.RandomState,
        *,
        is_tail: bool = False,
        n: int = _POINTS,
        memory: float = 0.25,
    ) -> Iterator["Region"]:
        """Yield this region under a new score, and then ever smaller parts, down to a threshold.

        Each part has n points, and ``memory`` is as for ``resampled``.
        """
        region = replace(self, scores=score(self.points, np.inf), threshold=np.inf)
        yield region
        for _ in tracked("Closing in", iter(range(_MOST_STEPS))):
            # Only scores below the highest count, so that a plateau is left behind.
            lower = region.scores[region.scores < region.scores.max()]
            step = np.quantile(region.scores, _KEPT, method="lower")
            step = max(min(step, lower.max(initial=-np.inf)), threshold)
            kept = region.scores <= step
            if not kept.any():
                yield replace(region, threshold=region.scores.max())
                return
            share = region.share * float(kept.mean())
            best = Region(region.normals[kept], region.scores[kept], step, share)
            region = best.resampled(score, n, memory, rng)
            if is_tail:
                region = region._stirred(score, rng)
            yield region

    def sample(self, score: Score, n: int, rng: np.random.RandomState) -> Array:
        """Return n new, distinct points, (n, d)."""
        return self.resampled(score, n, 0.03, rng).points[rng.permutation(n)]

    def resampled(
        self, score: Score, n: int, memory: float, rng: np.random.RandomState
    ) -> "Region":
        """Copy the points, and move them until they keep about so much ``memory`` of the start."""
        count = len(self.scores)
        # Sorted, so that a point's relatives stay in its own half.
        parents = np.sort(np.resize(rng.permutation(count), n))
        normals = self.normals[parents]
        scores = self.scores[parents]
        # A mixture that was fitted to the points that it moves would herd them inwards.
        first, second = np.array_split(self.normals, 2)
        proposals = [Proposal(second, first, rng), Proposal(first, second, rng)]
        halves = parents >= len(first)

        def sweep(rows: Array, steps: Array) -> Array:
            """Make one Metropolis-Hastings move of some points, and return which moved."""
            tried = normals[rows]
            log_ratio = np.empty(len(rows))
            for half, proposal in enumerate(proposals):
                own = halves[rows] == half
                tried[own], log_ratio[own] = proposal.move(tried[own], steps[own], rng)
            # The cheap test comes first, and spares the emulators.
            moved = np.log1p(-rng.random_sample(len(rows))) < log_ratio
            if moved.any():
                found = score(ndtr(tried[moved]), self.threshold)
                inside = found <= self.threshold
                moved[moved] = inside
                normals[rows[moved]] = tried[moved]
                scores[rows[moved]] = found[inside]
            return moved

        travel = np.zeros(n)
        step = 0.5
        for _ in tracked("Moving the points", iter(range(_MOST_SWEEPS))):
            jumps = rng.random_sample(n) < 0.5
            steps = np.where(jumps, 1, step)
            moved = sweep(np.arange(n), steps)
            travel += moved * steps**2
            # Steps are best where about a third of them succeed.
            step = min(step * np.exp(2 * (moved - 0.35)[~jumps].sum() / max(n / 2, 20)), 0.9)
            if np.exp(-travel).mean() < memory:
                break
        # A copy steps until it succeeds. That favours easy places, so the steps are short.
        step *= 0.1
        while len(rows := np.flatnonzero(travel == 0)) and step > 1e-12:
            travel[rows] = sweep(rows, np.full(len(rows), step))
            step *= 0.7
        return replace(self, normals=normals, scores=scores)

    def _stirred(self, score: Score, rng: np.random.RandomState) -> "Region":
        """Move the points by Crank-Nicolson steps under the standard normal itself.

        A fitted mixture falls off faster than a tail does. With its moves alone, each step would
        leave the points nearer to the threshold than they should be, and the share too small.
        """
        normals = self.normals.copy()
        scores = self.scores.copy()
        # A tail at z deviations is about 1 / z deep.
        step = 1 / max(-ndtri(self.share), 1.5)
        for _ in tracked("Stirring the points", range(_STIRS)):
            tried = np.sqrt(1 - step**2) * normals + step * rng.standard_normal(normals.shape)
            found = score(ndtr(tried), self.threshold)
            inside = found <= self.threshold
            normals[inside] = tried[inside]
            scores[inside] = found[inside]
        return replace(self, normals=normals, scores=scores)


def _settled(thresholds: list[float], target: float) -> bool:
    """Return whether the thresholds are converging on a least score that is above the target."""
    drops = -np.diff(thresholds[-4:])
    slowing = len(drops) == 3 and (np.diff(drops) < 0).all()
    return bool(slowing and np.isfinite(target) and drops[-1] < 0.01 * (thresholds[-1] - target))


class Proposal:
    """Moves that are reversible under a Gaussian mixture, which is fitted to the points.

    A step below one is a Crank-Nicolson step within a point's own component, and so follows a
    thin region's local shape. A step of one is an independent draw, which carries points between
    a region's parts until each has its share.
    """

    def __init__(self, normals: Array, held_out: Array, rng: np.random.RandomState) -> None:
        n, d = normals.shape
        pooled = np.vstack([normals, held_out])
        centre = pooled.mean(axis=0)
        size = pooled.std(axis=0).max() or 1.0
        # Too few points to show the shape are padded to a ball.
        padding = rng.standard_normal((max(2 * d + 2 - n, 0), d))
        training = np.vstack([(normals - centre) / size, padding])
        candidates = []
        scores = []
        for count in (count for count in _COMPONENTS if 2 * d * count < len(training)):
            mixture = GaussianMixture(count, tol=0.01, reg_covar=1e-10, random_state=rng)
            # Any mixture gives valid moves, so it need not have converged.
            # Its k-means start is refused under the array API.
            with (
                warnings.catch_warnings(action="ignore"),
                config_context(array_api_dispatch=False),
                serial_openmp(),
            ):
                mixture.fit(training)
                scores.append(mixture.score((held_out - centre) / size) if len(held_out) else 0)
            candidates.append(mixture)
            # Larger ones take most of the time, and seldom fit better once two doublings have not.
            if len(scores) > 2 and max(scores[-2:]) < scores[-3] + _BETTER:
                break
        mixture = candidates[np.argmax(scores)]
        self.weights = mixture.weights_  # (c,)
        self.means = centre + size * mixture.means_  # (c, d)
        self.roots = size * np.linalg.cholesky(mixture.covariances_)  # (c, d, d)
        self.whiteners = mixture.precisions_cholesky_ / size  # (c, d, d)

    def move(self, normals: Array, steps: Array, rng: np.random.RandomState) -> tuple[Array, Array]:
        """Return proposed points, (m, d), and the log of their Metropolis-Hastings ratios."""
        logs = self._log_densities(normals)
        odds = np.where(steps[:, None] < 1, logs, np.log(self.weights))
        components = (odds + rng.gumbel(size=odds.shape)).argmax(axis=1)
        means = self.means[components]
        tried = means + np.sqrt(1 - steps[:, None] ** 2) * (normals - means)
        tried += steps[:, None] * self._noise(components, rng)
        log_ratio = logsumexp(logs, axis=1) - logsumexp(self._log_densities(tried), axis=1)
        return tried, log_ratio + (normals**2 - tried**2).sum(axis=1) / 2

    def draws(self, count: int, widening: float, rng: np.random.RandomState) -> Array:
        """Return independent draws, (count, d), with each component so many times as wide."""
        components = rng.choice(len(self.weights), count, p=self.weights)
        return self.means[components] + widening * self._noise(components, rng)

    def log_density(self, normals: Array, widening: float) -> Array:
        """Return the log density of those draws, (m,), but for the standard normal's constant."""
        return logsumexp(self._log_densities(normals, widening), axis=1)

    def _noise(self, components: Array, rng: np.random.RandomState) -> Array:
        """Return a draw from each of some components, less its mean."""
        noise = rng.standard_normal((len(components), self.means.shape[1]))
        for c, root in enumerate(self.roots):
            noise[components == c] = noise[components == c] @ root.T
        return noise

    def _log_densities(self, normals: Array, widening: float = 1.0) -> Array:
        """Return each weighted component's, but for a constant, (m, c)."""
        logs = np.empty((len(normals), len(self.weights)))
        for c, whitener in enumerate(self.whiteners / widening):
            white = (normals - self.means[c]) @ whitener
            logs[:, c] = np.log(whitener.diagonal()).sum() - (white**2).sum(axis=1) / 2
        return logs + np.log(self.weights)
