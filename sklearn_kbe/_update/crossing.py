"""The factor for a group of several axes: lines, points and planes that share inputs.

Along each axis the process splits into the span of its knots and an independent
remainder. So over a group it splits into one independent term for each subset T of
the axes, which lives on the grid of knots over T. The boundaries reveal some nodes of
that grid, and each term is conditioned on those alone.
"""

from collections.abc import Iterable
from functools import reduce
from itertools import product

import numpy as np
from scipy.linalg import qr

from .._typing import Array
from . import cholesky
from .factors import Free, Gradient, Interpolant, Knots, State
from .families import Family
from .layout import Group
from .products import all_but_one, row_kron


class _Term:
    """The grid of knots over one subset of the axes, given its known nodes."""

    def __init__(
        self, chosen: tuple[bool, ...], group: Group, axes: list[Knots], anchors: Array
    ) -> None:
        self.inside = [i for i, take in enumerate(chosen) if take]
        self.outside = [i for i, take in enumerate(chosen) if not take]
        index = tuple(slice(1, None) if take else 0 for take in chosen)
        grid = group.known[index]
        self.known = grid.ravel()
        cells = np.arange(group.known.size).reshape(group.known.shape)
        self.cells = cells[index].ravel()[self.known]
        count = len(self.cells)

        # A QR of the Kronecker root never squares its condition number.
        factors: list[Array] = [axes[i].factor for i in self.inside]
        root = reduce(np.kron, factors)
        upper = qr(np.vstack([root[self.known], root[~self.known]]).T, mode="r")[0]
        factor = upper[:count, :count].T
        self.regression = cholesky.solve_lower(factor, upper[:count, count:], transposed=True)
        self.unresolved = upper[count:, count:]

        columns = np.concatenate([axes[i].columns for i in self.inside])
        where = zip(self.inside, np.nonzero(grid), strict=True)
        labels = np.hstack([group.axes[i].knots[knot] for i, knot in where])
        self.interpolant = Interpolant(
            axes[0].family, columns, labels, anchors[labels, columns], factor
        )

    def prepare(self, U: Array, axis_weights: list[Array]) -> State:
        grid = reduce(row_kron, [axis_weights[i] for i in self.inside])
        unknown = grid[:, ~self.known]
        weights = grid[:, self.known] + unknown @ self.regression.T
        return [U[:, self.interpolant.columns], unknown @ self.unresolved.T, weights]


class Crossing:
    """The correlation left within a group of axes, as a ``Conditioned`` factor."""

    def __init__(self, family: Family, group: Group, anchors: Array) -> None:
        self.family, self.columns, self.known = family, group.columns, group.known
        self.free = Free(family, self.columns)
        self.axes = [Knots(family, axis.columns, axis.knots, anchors) for axis in group.axes]
        subsets = list(product((False, True), repeat=len(self.axes)))[1:]
        self.terms = [_Term(chosen, group, self.axes, anchors) for chosen in subsets]
        self.singular = any(axis.singular for axis in self.axes)

    def prepare(self, U: Array) -> State:
        axes = [axis.prepare(U) for axis in self.axes]
        weights = [axis.weights(state) for axis, state in zip(self.axes, axes, strict=True)]
        return [self.free.prepare(U), axes, [term.prepare(U, weights) for term in self.terms]]

    def cross(self, a: State, b: State) -> Array:
        unresolved = (x[1] @ y[1].T for x, y in zip(a[2], b[2], strict=True))
        return self._sum_terms(self._remainders(a, b), unresolved)

    def diag(self, a: State) -> Array:
        remainders = [axis.diag(state) for axis, state in zip(self.axes, a[1], strict=True)]
        return self._sum_terms(remainders, ((x[1] ** 2).sum(axis=1) for x in a[2]))

    def weights(self, a: State) -> Array:
        grid = self._term_weights(a)
        for axis, weights in enumerate(self._axis_weights(a), start=1):
            view = np.moveaxis(grid, axis, 1)
            view[:, 1:] -= weights * view[:, :1]
        return grid[:, self.known]

    def pull_cross(self, a: State, b: State, cross: Array, seed: Array, out: Gradient) -> None:
        # Differentiates the equal form: the prior, less what each term resolves.
        self.free.pull_cross(a[0], b[0], self.free.cross(a[0], b[0]), seed, out)
        remainders = self._remainders(a, b)
        on_axes = [np.zeros(seed.shape) for _ in self.axes]
        for term, x, y in zip(self.terms, a[2], b[2], strict=True):
            if not len(term.cells):
                continue
            outside = [remainders[i] for i in term.outside]
            on_term = reduce(np.multiply, outside, -seed)
            term.interpolant.pull_resolved(x[0], x[2], y[2], on_term, out)
            resolved = self.family.matrix(x[0], term.interpolant.nodes) @ y[2].T
            for i, part in zip(term.outside, all_but_one(outside, seed * resolved), strict=True):
                on_axes[i] -= part
        for i, axis in enumerate(self.axes):
            axis.pull_cross(a[1][i], b[1][i], remainders[i], on_axes[i], out)

    def pull_weights(self, a: State, seed: Array, out: Gradient) -> None:
        grid = np.zeros((len(seed), *self.known.shape))
        grid[:, self.known] = seed
        for axis, weights in enumerate(self._axis_weights(a), start=1):
            view = np.moveaxis(grid, axis, 1)
            view[:, 0] -= (weights * view[:, 1:]).sum(axis=1)
        flat = grid.reshape(len(seed), -1)
        for term, x in zip(self.terms, a[2], strict=True):
            if len(term.cells):
                term.interpolant.pull_weights(x[0], x[2], flat[:, term.cells], out)
        term_weights = self._term_weights(a)
        for i, (knots, state) in enumerate(zip(self.axes, a[1], strict=True), start=1):
            parts = np.moveaxis(term_weights, i, 1)[:, :1] * np.moveaxis(grid, i, 1)[:, 1:]
            knots.pull_weights(state, -parts.reshape(*parts.shape[:2], -1).sum(axis=2), out)

    def _remainders(self, a: State, b: State) -> list[Array]:
        return [axis.cross(x, y) for axis, x, y in zip(self.axes, a[1], b[1], strict=True)]

    def _sum_terms(self, remainders: list[Array], parts: Iterable[Array]) -> Array:
        total = reduce(np.multiply, remainders)
        for term, part in zip(self.terms, parts, strict=True):
            total += reduce(np.multiply, [remainders[i] for i in term.outside], part)
        return total

    def _term_weights(self, a: State) -> Array:
        grid = np.zeros((len(a[0]), self.known.size))
        for term, state in zip(self.terms, a[2], strict=True):
            grid[:, term.cells] = state[2]
        return grid.reshape(len(grid), *self.known.shape)

    def _axis_weights(self, a: State) -> list[Array]:
        spare = tuple(range(2, 1 + len(self.axes)))
        pairs = zip(self.axes, a[1], strict=True)
        return [np.expand_dims(axis.weights(state), spare) for axis, state in pairs]
