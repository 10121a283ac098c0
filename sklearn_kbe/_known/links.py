"""How one emulator uses the approximations of its outputs.

With c an approximation and g the emulator's power, a *link* makes g(c) a term of the trend, a
coordinate of the correlation, or both. A *baseline* has the emulator model f / c or f - ρ c in
place of the output f.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.typing import Array
from .._data.outputs import OutputScale, mean_and_std
from .values import BoundaryValues

# A term adds nothing if the others leave less than this share of it unexplained.
_DEPENDENT = 1e-7
_ROUND_OFF = 1e-12


@dataclass(frozen=True)
class Link:
    """One approximation of some outputs. ``index`` is its place among the approximations.

    Each output has its own term, with its own coefficient. They share one coordinate.
    """

    index: int
    scale: OutputScale
    is_used: (
        Array  # (k,): whether the runs can estimate it, as they can for all that share a factor
    )
    is_term: bool = True
    is_coordinate: bool = False

    def table(self, values: BoundaryValues) -> Array:
        """Return the approximation at every projection of some rows, (m, P, k)."""
        return values.approximated[:, :, self.index]

    def select(self, columns: Sequence[int]) -> "Link":
        """Return the link of some of the outputs."""
        return replace(self, scale=self.scale.select(columns), is_used=self.is_used[columns])


@dataclass(frozen=True)
class Baseline:
    """An approximation c that some outputs f are measured against.

    With ``size = max(c / typical, floor)``, the emulator models ``f / size``. Where there is a
    ``coefficient``, it models ``f - coefficient × size``. Either has the outputs' units.
    """

    index: int
    typical: Array  # (k,), as are the next two
    floor: Array
    coefficient: Array | None = None

    def apply(self, values: BoundaryValues) -> BoundaryValues:
        """Return the values of the ratio or the difference, with the way back to the outputs."""
        sizes = np.maximum(values.approximated[:, :, self.index] / self.typical, self.floor)
        if self.coefficient is not None:
            parts = self.coefficient * sizes  # (m, P, k)
            table = values.table - parts
            # Where the two agree, round-off must not give the difference a sign.
            table[np.abs(table) <= _ROUND_OFF * np.abs(parts)] = 0
            return replace(values, table=table, offset=values.offset + parts[:, 0])
        std = None if values.std is None else values.std / sizes[:, 1:]
        return replace(values, table=values.table / sizes, std=std, factor=sizes[:, 0])

    def select(self, columns: Sequence[int]) -> "Baseline":
        """Return the baseline of some of the outputs."""
        coefficient = None if self.coefficient is None else self.coefficient[columns]
        return Baseline(self.index, self.typical[columns], self.floor[columns], coefficient)


def links_of(
    values: BoundaryValues, present: Array, outputs: Sequence[Sequence[int]], is_centred: bool
) -> tuple[Link, ...]:
    """Return the links that some runs can estimate. ``present`` (n, k) says which has what.

    ``outputs`` has those of each approximation. ``is_centred`` says whether the outputs are
    measured from their mean, as the approximations then are too.
    """
    shape = (len(outputs), len(values.outputs))
    is_used = np.zeros(shape, dtype=bool)
    means = np.zeros(shape)
    stds = np.ones(shape)
    polynomial = np.column_stack([np.ones(len(values)), values.basis[:, 0, 1:]])
    for column, output in enumerate(values.outputs):
        rows = present[:, column]
        terms = polynomial[rows]
        for index in range(len(outputs)):
            own = values.approximated[rows, 0, index, column, None]  # (n, 1)
            if output not in outputs[index] or not len(own):
                continue
            (mean,), (std,) = mean_and_std(own)
            varies = np.ptp(own) > _ROUND_OFF * np.abs(own).max()
            if varies and _can_estimate((own - mean) / std, terms):
                terms = np.hstack([terms, (own - mean) / std])
                is_used[index, column] = True
                means[index, column] = mean
                stds[index, column] = std
    links = []
    for index in np.flatnonzero(is_used.any(axis=1)).tolist():
        std = stds[index]
        scale = OutputScale(means[index] * is_centred, std, spread=std, density_unit=std)
        links.append(Link(index, scale, is_used[index]))
    return tuple(links)


def _can_estimate(term: Array, others: Array) -> bool:
    """Return whether a term (n, 1) is more than the others (n, p), even with any run left out."""
    inverse = np.linalg.pinv(others)
    rest = (term - others @ (inverse @ term))[:, 0]
    if np.linalg.norm(rest) <= _DEPENDENT * np.linalg.norm(term):
        return False
    # A run whose leverage the term raises to one would settle its coefficient alone.
    room = 1 - np.einsum("np,pn->n", others, inverse)
    added_leverage = rest**2 / (rest @ rest)
    return bool((added_leverage < (1 - _DEPENDENT) * room + _ROUND_OFF).all())
