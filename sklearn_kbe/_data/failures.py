"""Where a simulator fails, learned from the runs that did and those that did not.

A few of scikit-learn's Gaussian-process classifiers compete, by their evidence, with the plain
account that runs fail at random. Unless they win there is no region, so failures at random wall
off no inputs.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betaln, logsumexp, softmax
from scipy.stats import qmc, rankdata
from sklearn.gaussian_process import GaussianProcessClassifier
from sklearn.gaussian_process.kernels import RBF, DotProduct, Kernel

from .._base.typing import Array
from .inputs import InputSpace

# The log Bayes factor by which a region must beat chance.
_CLEAR = 1.0
# Later runs keep to where the chance of a failure is below this.
_SAFE = 0.3
# The variance of the log odds. A region's edge is sharp.
_CONTRAST = 100.0
# A classifier's time grows as the cube of the runs.
_MOST_RUNS = 400
_MOST_INPUTS = 6


@dataclass(frozen=True)
class _Guess:
    """A classifier of some of the inputs."""

    columns: list[int]
    classifier: GaussianProcessClassifier
    log_evidence: float  # with its prior probability


@dataclass(frozen=True)
class Failures:
    """The inputs of the runs that finished and of those that failed, and any region of those."""

    finished: Array  # (n, d)
    failed: Array  # (f, d)
    space: InputSpace  # which spans them all
    guesses: list[_Guess]  # none where the failures look random

    @classmethod
    def of(cls, finished: Array, failed: Array, inputs: InputSpace | None = None) -> "Failures":
        """Look for a region of the runs that failed. Any ``inputs`` name them and their levels."""
        X = np.vstack([finished, failed])
        space = InputSpace(X.min(axis=0), X.max(axis=0))
        if inputs is not None:
            space = replace(space, names=inputs.names).with_categories(inputs.categories)
        space = space.noticing_decades(X, range(len(space)))
        has_failed = np.arange(len(X)) >= len(finished)
        return cls(finished, failed, space, _guesses(_centred(space, X), has_failed))

    @property
    def has_region(self) -> bool:
        return bool(self.guesses)

    def chance(self, X: Array) -> Array:
        """Return the chance that a run fails at some labelled rows, where there is a region."""
        points = _centred(self.space, self.space.coded(X))
        weights = softmax([guess.log_evidence for guess in self.guesses])
        chances = [each.classifier.predict_proba(points[:, each.columns]) for each in self.guesses]
        return np.tensordot(weights, chances, axes=1)[:, 1]

    def is_safe(self, X: Array) -> Array:
        """Return which of some labelled rows are well clear of any region."""
        if not (self.has_region and len(X)):
            return np.ones(len(X), dtype=bool)
        # Where runs also fail at random, no chance is low. Most of those that finished must pass.
        usual = np.median(self.chance(self.space.labelled(self.finished)))
        return self.chance(X) <= max(_SAFE, usual)

    def is_inside(self, X: Array) -> Array:
        """Return at which of some labelled rows a run is likelier to fail than not."""
        return self.chance(X) > 0.5 if self.has_region and len(X) else np.zeros(len(X), dtype=bool)

    def __str__(self) -> str:
        count = f"{len(self.failed)} of {len(self.failed) + len(self.finished)} runs failed"
        if not self.has_region:
            return f"{count}, with no clear pattern in their inputs."
        X = self.space.from_unit(qmc.Sobol(len(self.space), seed=0).random(1024))
        X = self.space.labelled(X)
        return (
            f"{count}{self.where()}. That is about {self.is_inside(X).mean():.0%} of the runs' "
            "range, and the emulator only extrapolates there."
        )

    def where(self) -> str:
        """Name the inputs that best tell the failed runs from the others."""
        X = np.vstack([self.failed, self.finished])
        ranks = (rankdata(X, axis=0) - 0.5) / len(X)
        extremity = 2 * np.abs(ranks - 0.5)
        f = len(self.failed)
        higher, further = (
            each[:f].mean(axis=0) - each[f:].mean(axis=0) for each in (ranks, extremity)
        )
        shifts = np.array([higher, -higher, further, -further])  # (4, d)
        words = np.array(["high", "low", "extreme", "middling"])[shifts.argmax(axis=0)]
        words = words.astype(object)
        sizes = shifts.max(axis=0)
        for i in self.space.categories:
            levels = self.space.categories[i]
            has = X[:, i, None] == np.arange(len(levels))
            excess = has[:f].mean(axis=0) - has[f:].mean(axis=0)
            worst = np.flatnonzero(excess >= excess.max() / 2)
            words[i] = " or ".join(repr(levels[j]) for j in worst)
            # On the scale of the ranks, whose two halves are a half apart.
            sizes[i] = excess.clip(min=0).sum() / 2
        named = [i for i in np.argsort(-sizes)[:3] if sizes[i] >= sizes.max() / 2]
        phrases = [f"input {self.space.label(i)} is {words[i]}" for i in named]
        return f", mostly where {' and '.join(phrases)}"


def _centred(space: InputSpace, X: Array) -> Array:
    return 2 * space.spaced(space.to_unit(X)) - 1


def _guesses(points: Array, has_failed: Array) -> list[_Guess]:
    """Return the classifiers that count, or none unless they clearly beat chance together."""
    order = np.random.default_rng(0).permutation(len(points))[:_MOST_RUNS]
    points = points[order]
    has_failed = has_failed[order]
    if has_failed.all() or not has_failed.any():
        return []

    def guess(columns: list[int], kernel: Kernel, log_prior: float) -> _Guess:
        classifier = GaussianProcessClassifier(_CONTRAST * kernel, optimizer=None)
        classifier.fit(points[:, columns], has_failed)
        return _Guess(columns, classifier, classifier.log_marginal_likelihood_value_ + log_prior)

    # A region seldom involves every input. So inputs are added one at a time, the best first.
    left = list(range(points.shape[1]))
    chosen: list[int] = []
    log_prior = 0.0
    guesses = []
    while left and len(chosen) < _MOST_INPUTS:
        # Each size of set is half as likely as the last, and its sets and two kernels share that.
        log_prior -= np.log(2 * len(left) / (len(chosen) + 1))
        kernels = [DotProduct(1.0), RBF(np.sqrt((len(chosen) + 1) / 2))]
        tried = [guess([*chosen, i], each, log_prior - np.log(2)) for i in left for each in kernels]
        guesses += tried
        chosen = max(tried, key=lambda each: each.log_evidence).columns
        left.remove(chosen[-1])

    total = logsumexp([each.log_evidence for each in guesses])
    at_random = betaln(has_failed.sum() + 1, (~has_failed).sum() + 1)
    if total < at_random + _CLEAR:
        return []
    return [each for each in guesses if each.log_evidence > total - np.log(50)]
