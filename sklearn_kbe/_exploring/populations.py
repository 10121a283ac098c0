"""How the inputs are distributed: as ``bounds`` says, or as the rows of a table are."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import ndtr
from scipy.stats import qmc

from .._base.typing import Array
from .._data.allowed import Allowed, allowed_points, is_allowed
from .._data.inputs import InputSpace
from .estimates import DRAWN_POINTS, Points
from .focus import thinned
from .region import Region
from .surface import Surface
from .tails import SETS, Sample

# Gives a number for each of some raw rows, (m,).
Function: TypeAlias = Callable[[Array], Array]

# A rare event is sought where the prediction is within each of these deviations of it.
_DEVIATIONS = (3.0, 1.0, 0.0)
# A table's tail needs so many rows to show a quantile.
_LEAST_IN_TAIL = 5
# Where less than this share of so many points is allowed, those that are make up a table.
_LEAST_ALLOWED = 0.1
_COUNTED = 2**16


class Population(ABC):
    """The source of weighted points. A *margin* is in standard deviations, and negative inside."""

    box: InputSpace

    @property
    @abstractmethod
    def least_probability(self) -> float:
        """That of the furthest tail which it can show."""

    @abstractmethod
    def plain(self, rng: np.random.RandomState) -> Points: ...

    @abstractmethod
    def stretched(self, rng: np.random.RandomState) -> Points | None:
        """Return points that reach further into any endless tails."""

    @abstractmethod
    def around(self, margin: Function, rng: np.random.RandomState) -> Points:
        """Return points that crowd into a rare event, and wherever else a draw may have it."""

    @abstractmethod
    def around_tail(
        self,
        value: Function,
        share: float,
        margin_below: Callable[[float], Function],
        rng: np.random.RandomState,
    ) -> Points:
        """Do the same for the share of the inputs at which some value is least."""


@dataclass(frozen=True)
class Distributed(Population):
    """The inputs of a box, tails and all, given that they are among the share that is allowed."""

    box: InputSpace
    allowed: Allowed = None
    share: float = 1.0

    @property
    def least_probability(self) -> float:
        return 1e-10

    def plain(self, rng: np.random.RandomState) -> Points:
        return self._points(Sample.plain(len(self.box), rng))

    def stretched(self, rng: np.random.RandomState) -> Points | None:
        endless = [i for i, each in self.box.distributions.items() if each.is_open]
        if not endless:
            return None
        return self._points(Sample.plain(len(self.box), rng).stretched(endless))

    def around(self, margin: Function, rng: np.random.RandomState) -> Points:
        return self._points(Sample.around(self._regions(margin, rng), rng))

    def around_tail(
        self,
        value: Function,
        share: float,
        margin_below: Callable[[float], Function],
        rng: np.random.RandomState,
    ) -> Points:
        cube = Region.cube(len(self.box), rng)
        tail = self._narrowed(cube, value, -np.inf, share, rng)
        regions = self._regions(margin_below(tail.threshold), rng)
        return self._points(Sample.around([*regions, tail], rng))

    def _regions(self, margin: Function, rng: np.random.RandomState) -> list[Region]:
        """Return nested regions: from where a draw might have a negative margin, to where it is."""
        region = Region.cube(len(self.box), rng)
        regions = []
        for deviations in _DEVIATIONS:
            region = self._narrowed(region, margin, deviations, self.least_probability, rng)
            regions.append(region)
            if region.threshold > deviations:
                break
        return regions

    def _narrowed(
        self,
        region: Region,
        function: Function,
        threshold: float,
        least_share: float,
        rng: np.random.RandomState,
    ) -> Region:
        def score(unit: Array, _: float) -> Array:
            X = self.box.quantiles(unit)
            return np.where(is_allowed(self.allowed, self.box, X), function(X), np.inf)

        return region.narrowed(score, threshold, rng, least_share=least_share, is_tail=True)

    def _points(self, sample: Sample) -> Points:
        X = self.box.quantiles(ndtr(np.concatenate(sample.normals)))
        weights = sample.weights.ravel() / SETS * is_allowed(self.allowed, self.box, X) / self.share
        drawn_weights = weights[:DRAWN_POINTS] * len(X) / DRAWN_POINTS
        return Points(X, weights, np.arange(DRAWN_POINTS), drawn_weights, SETS)


@dataclass(frozen=True)
class Tabulated(Population):
    """Rows that are an independent sample of the inputs. Every figure uses them all."""

    box: InputSpace
    X: Array  # (n, d)

    @property
    def least_probability(self) -> float:
        return min(_LEAST_IN_TAIL / len(self.X), 0.5)

    def plain(self, rng: np.random.RandomState) -> Points:
        return self._drawn_by(np.ones(len(self.X)), rng)

    def stretched(self, rng: np.random.RandomState) -> None:
        return None

    def around(self, margin: Function, rng: np.random.RandomState) -> Points:
        nearness = ndtr(-margin(self.X) / 2)
        return self._drawn_by(nearness + 0.1 * nearness.mean() + 1e-9, rng)

    def around_tail(
        self,
        value: Function,
        share: float,
        margin_below: Callable[[float], Function],
        rng: np.random.RandomState,
    ) -> Points:
        return self.around(margin_below(np.quantile(value(self.X), share)), rng)

    def _drawn_by(self, importance: Array, rng: np.random.RandomState) -> Points:
        """Return the rows, of which each is drawn with a chance that follows its importance."""
        n = len(self.X)
        weights = np.full(n, 1 / n)
        drawn, chances = thinned(importance, DRAWN_POINTS, rng)
        return Points(self.X, weights, drawn, weights[drawn] / chances, n_sets=None)


def population_of(surface: Surface, seed: int) -> Population:
    """Return that of a box's inputs, given that they are allowed."""
    box = surface.box
    if surface.allowed is None:
        return Distributed(box)

    def accepts(unit: Array) -> Array:
        return is_allowed(surface.allowed, box, box.quantiles(unit))

    unit = qmc.Sobol(len(box), seed=seed).random(_COUNTED)
    if (share := accepts(unit).mean()) >= _LEAST_ALLOWED:
        return Distributed(box, surface.allowed, share)
    unit = allowed_points(accepts, len(box), _COUNTED // 4, seed, least=DRAWN_POINTS)
    return Tabulated(box, box.quantiles(unit))
