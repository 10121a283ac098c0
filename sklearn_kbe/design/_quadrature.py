"""Nodes and weights for averaging over a few inputs of the box."""

from dataclasses import dataclass
from functools import reduce
from math import prod

import numpy as np
from scipy.stats import qmc

from .._base.typing import Array
from .._model.emulator import Emulator
from .._update.correlations import Gaussian
from ._space import Space, product_of

_ORDER = 8
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_ORDER)


@dataclass(frozen=True)
class Resolution:
    """The most nodes for a set of inputs, and the panels for a kernel that has kinks."""

    nodes: int
    rough_panels: int


FINE = Resolution(2**17, 128)
COARSE = Resolution(2**11, 8)


@dataclass(frozen=True)
class Rule:
    """Whole rows in raw units, and weights that sum to one."""

    rows: Array
    weights: Array
    resolved: bool


def rule_over(
    space: Space, emulator: Emulator, columns: Array, grid: int | None, resolution: Resolution
) -> Rule:
    """Return a tensor rule over some inputs or, if that is too large, Sobol points."""
    box = space.box
    count = len(columns)
    if grid is None:
        panels = int(resolution.nodes ** (1 / count) + 1e-9) // _ORDER
        axes = [_panels(space, emulator, i, max(panels, 1), resolution) for i in columns]
    else:
        axes = [(np.linspace(0, 1, grid), np.full(grid, 1 / grid), True)] * count
    levels, shares, resolved = zip(*axes, strict=True)
    fits = count == 1 or prod(map(len, levels)) <= 4 * resolution.nodes
    if fits:
        points = np.stack(np.meshgrid(*levels, indexing="ij"), axis=-1).reshape(-1, count)
        weights = reduce(np.multiply.outer, shares).ravel()
    else:
        points = qmc.Sobol(count, seed=0).random(min(resolution.nodes, 2**14))
        points = points if grid is None else np.floor(points * grid) / (grid - 1)
        weights = np.full(len(points), 1 / len(points))
    unit = np.full((len(points), len(box)), 0.5)
    unit[:, columns] = points
    return Rule(np.where(unit == 1, box.high, box.from_unit(unit)), weights, fits and all(resolved))


def _panels(
    space: Space, emulator: Emulator, i: int, most: int, resolution: Resolution
) -> tuple[Array, Array, bool]:
    """Return Gauss-Legendre panels along one input, each a correlation length or less."""
    prior = product_of(emulator).select(np.array([i]))
    U = prior.embed(space.Z[:, [i]])[0][:, 0]
    travelled = np.abs(U - U[0])
    unit = space.box.to_unit(space.raw)[:, i]
    wanted = int(np.ceil(travelled[-1])) + 1
    if not isinstance(prior.correlation, Gaussian):
        wanted = max(2 * wanted, resolution.rough_panels)
    count = min(wanted, most, 2048)
    edges = np.interp(np.linspace(0, travelled[-1], count + 1), travelled, unit)
    placed = emulator.training.projections.placed
    extra = [space.box.to_unit(each.anchor)[i] for each in placed if i in each.columns]
    if not space.is_linear:
        # A square root has no Taylor series at the end of its range.
        extra += [
            end + step * 0.1**power for end, step in ((0, 1), (1, -1)) for power in (1, 2, 3, 5)
        ]
    if count + len(extra) <= most:
        edges = np.append(edges, extra)
    edges = np.unique(np.clip([0, *edges, 1], 0, 1))
    half = np.diff(edges)[:, None] / 2
    nodes = edges[:-1, None] + half * (1 + _NODES)
    return nodes.ravel(), (half * _WEIGHTS).ravel(), bool(travelled[-1] <= 2 * count)
