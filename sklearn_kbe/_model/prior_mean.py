"""The prior mean: a known part, and the basis of an estimated trend."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from .._boundaries import Boundary
from .._geometry.functions import BatchFunction
from .._geometry.geometry import Geometry
from .._geometry.inputs import Inputs, widths
from .._parameters import is_number
from .._typing import Array
from .settings import TRENDS, Settings

_ONE = -1
_ALL = slice(None)


@dataclass(frozen=True)
class PriorMean:
    """``level + function(x) + basis(x) @ coefficients``, in the units of X and y.

    Each row of ``terms`` names the two inputs whose product is a basis function, with
    -1 for a factor of one.
    """

    settings: Settings
    inputs: Inputs
    level: Array
    terms: Array

    @classmethod
    def of(cls, settings: Settings, inputs: Inputs, active: Array, centre: Array) -> "PriorMean":
        """Choose the terms. ``centre`` is the mean of each output over the runs."""
        mean, terms = settings.mean, []
        level = np.full(len(centre), float(mean) if is_number(mean) else 0.0)
        if mean in TRENDS or (mean is None and settings.normalize_y):
            level = centre
        if mean in TRENDS:
            factors = [_ONE, *np.flatnonzero(active & (inputs.high > inputs.low))]
            pairs = combinations_with_replacement(factors, 2)
            terms = [pair for pair in pairs if 2 - pair.count(_ONE) <= TRENDS.index(mean)]
        return cls(settings, inputs, level, np.array(terms, dtype=int).reshape(-1, 2))

    def basis(self, X: Array, columns: Array | slice = _ALL) -> Array:
        """Return the trend's basis functions, or their factors in some of the inputs."""
        if len(self.terms) <= 1:
            return np.ones((len(X), len(self.terms)))
        low, high = self.inputs.low, self.inputs.high
        factors = np.ones((len(X), len(low) + 1))
        factors[:, :-1][:, columns] = ((2 * X - low - high) / widths(low, high))[:, columns]
        return factors[:, self.terms[:, 0]] * factors[:, self.terms[:, 1]]

    def check_estimable(self, X: Array) -> None:
        """Refuse a trend that some runs cannot determine."""
        count = len(self.terms)
        if count > 1 and len(X) and (rank := np.linalg.matrix_rank(self.basis(X))) < count:
            raise ValueError(
                f"mean={self.settings.mean!r} has {count} coefficients, but the {len(X)} runs off "
                f"the boundaries determine only {rank}. Add runs, or use a simpler mean or "
                "fewer active_inputs."
            )

    def table(self, geometry: Geometry, X: Array, values: Array, y: Array | float = 0.0) -> Array:
        """Return the outputs less their known mean, then the basis, at every projection.

        ``values`` are the boundaries' values, and ``y`` the outputs at X itself.
        """
        outputs, nodes = list(geometry.outputs), geometry.layout.nodes
        k = len(outputs)
        table = np.ones((len(X), len(nodes), k + len(self.terms)))
        table[:, 0, :k], table[:, 1:, :k] = y, values
        table[:, :, :k] -= self.level[outputs]
        if len(X) and (self._function is not None or len(self.terms) > 1):
            points = np.concatenate([X, *(geometry.project(X, node) for node in nodes[1:])])
            by_node = table.transpose(1, 0, 2)
            if self._function is None:
                by_node[:, :, k:] = self.basis(points).reshape(len(nodes), len(X), -1)
            else:
                by_node -= self._function(points)[:, outputs].reshape(by_node.shape)
        return table

    @cached_property
    def _function(self) -> BatchFunction | None:
        mean, columns = self.settings.mean, self.inputs.columns
        if not callable(mean):
            return None
        keys = [key for b in self.settings.boundaries if isinstance(b, Boundary) for key in b.at]
        by_name = any(isinstance(key, str) for key in keys)
        return BatchFunction(mean, "The prior mean function", columns, by_name, len(self.level))
