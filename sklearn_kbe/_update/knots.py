"""The factors of a product correlation, and what boundaries leave of each.

``Free`` covers the inputs that no boundary fixes, ``Knots`` one axis with its parallel
boundaries, and ``Crossing`` several axes that boundaries tie together. Each has these methods:

- ``prepare(U)`` precomputes a *state* for embedded points of shape (m, d).
- ``cross(a, b)`` is the correlation that is left between two states, of shape (m, n).
- ``cross_vjp(a, b, cross, cotangent, out)`` differentiates ``sum(cotangent * cross)`` through a.
  The anchors get that argument's half, so for a symmetric cotangent both results are to be doubled.

The last two also have ``diag(a)``, ``weights(a)`` on their projections, and ``weights_vjp``.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from .._base.typing import Array
from . import cholesky
from .correlations import Correlation, Offsets, Stationary
from .layout import Group


@dataclass
class Gradient:
    """Running derivatives with respect to the embedded points and boundaries."""

    points: Array  # (m, d)
    anchors: Array  # (boundaries, d)


class Free:
    """The inputs that no boundary fixes."""

    def __init__(self, correlation: Stationary, columns: Array) -> None:
        self.correlation = correlation
        self.columns = columns

    def prepare(self, U: Array) -> Array:
        return U[:, self.columns]

    def cross(self, a: Array, b: Array) -> Array:
        return self.correlation.matrix(a, b)

    def cross_vjp(self, a: Array, b: Array, cross: Array, cotangent: Array, out: Gradient) -> None:
        out.points[:, self.columns] += self.correlation.vjp(a, b, cross * cotangent)


@dataclass
class Interpolant:
    """Kriging on a few nodes, ``w(a) = k(a, nodes) k(nodes, nodes)^-1``: its derivatives."""

    correlation: Correlation
    columns: Array
    labels: Array  # (nodes, columns): the boundary that gives each coordinate
    nodes: Array  # (nodes, columns)
    factor: Array  # (nodes, nodes): the Cholesky factor of their correlations

    def resolved_vjp(
        self, A: Array, weights_a: Array, weights_b: Array, cotangent: Array, out: Gradient
    ) -> None:
        """Differentiate ``sum(cotangent * k(a, nodes) w(b)^T)`` as ``cross_vjp`` does."""
        d_cross = cotangent @ weights_b
        self._vjp(A, weights_a, d_cross, -weights_a.T @ d_cross, out)

    def weights_vjp(self, A: Array, weights: Array, cotangent: Array, out: Gradient) -> None:
        """Differentiate ``sum(cotangent * w(a))``."""
        d_cross = cholesky.solve(self.factor, cotangent.T).T
        d_nodes = weights.T @ d_cross
        self._vjp(A, weights, d_cross, -d_nodes - d_nodes.T, out)

    def correlations(self, A: Array, weights: Array) -> Array:
        """Return ``k(a, nodes)``."""
        return weights if len(self.nodes) == 1 else self.correlation.matrix(A, self.nodes)

    def _vjp(self, A: Array, weights: Array, d_cross: Array, d_nodes: Array, out: Gradient) -> None:
        correlation = self.correlation
        nodes = self.nodes
        weighted = d_cross * self.correlations(A, weights)
        if len(nodes) == 1:
            moved = weighted * correlation.slope(A - nodes)
            out.points[:, self.columns] += moved
            out.anchors[self.labels[0], self.columns] -= moved.sum(axis=0)
            return
        out.points[:, self.columns] += correlation.vjp(A, nodes, weighted)
        moved = correlation.vjp(nodes, A, weighted.T)
        moved += correlation.vjp(nodes, nodes, d_nodes * correlation.matrix(nodes, nodes))
        np.add.at(out.anchors, (self.labels, self.columns), moved)


class KnotsState(NamedTuple):
    offsets: Offsets  # from the first knot
    whitened: Array  # (m, knots - 1): the correlations with the other knots
    weights: Array  # (m, knots)


class Knots:
    """One axis given its knots: ``R(a, b) = k(a, b) - w(a) k(knots, b)``.

    The first knot is taken out in closed form, which avoids the worst cancellation.
    The others follow by a Cholesky factor of what it leaves. With one knot the weight is
    ``r(a)``, eq. (3.8); with two, the weights are those of eq. (3.31).
    """

    def __init__(
        self, correlation: Correlation, columns: Array, labels: Array, anchors: Array
    ) -> None:
        self.correlation = correlation
        self.columns = columns
        knots = anchors[labels, columns]
        self.origin = knots[0]
        self.others = correlation.from_knot(knots[1:] - self.origin)
        self.has_others = len(knots) > 1

        self.factor = np.eye(len(knots))
        self.singular = False
        if self.has_others:
            left = correlation.conditioned(self.others, self.others)
            rest, jitter = cholesky.factorise(left, rescue=True)
            self.factor[1:, 0] = np.exp(self.others.log_correlation)
            self.factor[1:, 1:] = rest
            self.singular = jitter > 0
        self.interpolant = Interpolant(
            correlation, columns, labels, knots - self.origin, self.factor
        )

    def prepare(self, U: Array) -> KnotsState:
        offsets = self.correlation.from_knot(U[:, self.columns] - self.origin)
        first = np.exp(offsets.log_correlation)[:, None]
        if not self.has_others:
            return KnotsState(offsets, whitened=first[:, :0], weights=first)
        left = self.correlation.conditioned(self.others, offsets)
        whitened = cholesky.solve_lower(self.factor[1:, 1:], left)
        weights = cholesky.solve_lower(self.factor, np.vstack([first.T, whitened]), transposed=True)
        return KnotsState(offsets, whitened.T, weights.T)

    def cross(self, a: KnotsState, b: KnotsState) -> Array:
        left = self.correlation.conditioned(a.offsets, b.offsets)
        if self.has_others:
            left -= np.dot(a.whitened, b.whitened.T)
        return left

    def diag(self, a: KnotsState) -> Array:
        left = np.abs(np.expm1(2 * a.offsets.log_correlation))
        if self.has_others:
            left = np.maximum(left - (a.whitened**2).sum(axis=1), 0)
        return left

    def weights(self, a: KnotsState) -> Array:
        return a.weights

    def cross_vjp(
        self, a: KnotsState, b: KnotsState, cross: Array, cotangent: Array, out: Gradient
    ) -> None:
        prior = np.dot(self.interpolant.correlations(a.offsets.values, a.weights), b.weights.T)
        prior += cross
        prior *= cotangent
        out.points[:, self.columns] += self.correlation.vjp(
            a.offsets.values, b.offsets.values, prior
        )
        self.interpolant.resolved_vjp(a.offsets.values, a.weights, -b.weights, cotangent, out)

    def weights_vjp(self, a: KnotsState, cotangent: Array, out: Gradient) -> None:
        self.interpolant.weights_vjp(a.offsets.values, a.weights, cotangent, out)


class TermState(NamedTuple):
    points: Array  # (m, columns)
    unresolved: Array  # (m, unknown): a root of the correlation that the unknown nodes leave
    weights: Array  # (m, known)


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
        labels = np.hstack([group.knots[i][knot] for i, knot in where])
        self.interpolant = Interpolant(
            axes[0].correlation, columns, labels, anchors[labels, columns], factor
        )

    def prepare(self, U: Array, axis_weights: list[Array]) -> TermState:
        grid = reduce(row_kron, [axis_weights[i] for i in self.inside])
        unknown = grid[:, ~self.known]
        weights = grid[:, self.known] + unknown @ self.regression.T
        return TermState(U[:, self.interpolant.columns], unknown @ self.unresolved.T, weights)


class CrossingState(NamedTuple):
    points: Array  # (m, columns)
    axes: list[KnotsState]
    terms: list[TermState]


class Crossing:
    """The correlation left within a group of axes: lines, points and planes that share inputs.

    Along each axis the process splits into the span of its knots and an independent
    remainder. So over a group it splits into one independent term for each subset of the
    axes, which lives on the grid of knots over that subset. The boundaries reveal some
    nodes of that grid, and each term is conditioned on those alone.
    """

    def __init__(self, correlation: Correlation, group: Group, anchors: Array) -> None:
        self.correlation = correlation
        self.columns = np.concatenate(group.axes)
        self.known = group.known
        self.free = Free(correlation, self.columns)
        self.axes = [
            Knots(correlation, *axis, anchors) for axis in zip(group.axes, group.knots, strict=True)
        ]
        subsets = list(product((False, True), repeat=len(self.axes)))[1:]
        self.terms = [_Term(chosen, group, self.axes, anchors) for chosen in subsets]
        self.singular = any(axis.singular for axis in self.axes)

    def prepare(self, U: Array) -> CrossingState:
        axes = [axis.prepare(U) for axis in self.axes]
        weights = [axis.weights(state) for axis, state in zip(self.axes, axes, strict=True)]
        terms = [term.prepare(U, weights) for term in self.terms]
        return CrossingState(self.free.prepare(U), axes, terms)

    def cross(self, a: CrossingState, b: CrossingState) -> Array:
        unresolved = (x.unresolved @ y.unresolved.T for x, y in zip(a.terms, b.terms, strict=True))
        return self._sum_terms(self._remainders(a, b), unresolved)

    def diag(self, a: CrossingState) -> Array:
        remainders = [axis.diag(state) for axis, state in zip(self.axes, a.axes, strict=True)]
        return self._sum_terms(remainders, ((x.unresolved**2).sum(axis=1) for x in a.terms))

    def weights(self, a: CrossingState) -> Array:
        grid = self._term_weights(a)
        for axis, weights in enumerate(self._axis_weights(a), start=1):
            view = np.moveaxis(grid, axis, 1)
            view[:, 1:] -= weights * view[:, :1]
        return grid[:, self.known]

    def cross_vjp(
        self, a: CrossingState, b: CrossingState, cross: Array, cotangent: Array, out: Gradient
    ) -> None:
        # Differentiates the equal form: the prior, less what each term resolves.
        self.free.cross_vjp(a.points, b.points, self.free.cross(a.points, b.points), cotangent, out)
        remainders = self._remainders(a, b)
        d_axes = [np.zeros(cotangent.shape) for _ in self.axes]
        for term, x, y in zip(self.terms, a.terms, b.terms, strict=True):
            if not len(term.cells):
                continue
            outside = [remainders[i] for i in term.outside]
            d_term = reduce(np.multiply, outside, -cotangent)
            term.interpolant.resolved_vjp(x.points, x.weights, y.weights, d_term, out)
            resolved = self.correlation.matrix(x.points, term.interpolant.nodes) @ y.weights.T
            for i, part in zip(
                term.outside, all_but_one(outside, cotangent * resolved), strict=True
            ):
                d_axes[i] -= part
        for i, axis in enumerate(self.axes):
            axis.cross_vjp(a.axes[i], b.axes[i], remainders[i], d_axes[i], out)

    def weights_vjp(self, a: CrossingState, cotangent: Array, out: Gradient) -> None:
        grid = np.zeros((len(cotangent), *self.known.shape))
        grid[:, self.known] = cotangent
        for axis, weights in enumerate(self._axis_weights(a), start=1):
            view = np.moveaxis(grid, axis, 1)
            view[:, 0] -= (weights * view[:, 1:]).sum(axis=1)
        flat = grid.reshape(len(cotangent), -1)
        for term, x in zip(self.terms, a.terms, strict=True):
            if len(term.cells):
                term.interpolant.weights_vjp(x.points, x.weights, flat[:, term.cells], out)
        term_weights = self._term_weights(a)
        for i, (knots, state) in enumerate(zip(self.axes, a.axes, strict=True), start=1):
            parts = np.moveaxis(term_weights, i, 1)[:, :1] * np.moveaxis(grid, i, 1)[:, 1:]
            knots.weights_vjp(state, -parts.reshape(*parts.shape[:2], -1).sum(axis=2), out)

    def _remainders(self, a: CrossingState, b: CrossingState) -> list[Array]:
        return [axis.cross(x, y) for axis, x, y in zip(self.axes, a.axes, b.axes, strict=True)]

    def _sum_terms(self, remainders: list[Array], parts: Iterable[Array]) -> Array:
        total = reduce(np.multiply, remainders)
        for term, part in zip(self.terms, parts, strict=True):
            total += reduce(np.multiply, [remainders[i] for i in term.outside], part)
        return total

    def _term_weights(self, a: CrossingState) -> Array:
        grid = np.zeros((len(a.points), self.known.size))
        for term, state in zip(self.terms, a.terms, strict=True):
            grid[:, term.cells] = state.weights
        return grid.reshape(len(grid), *self.known.shape)

    def _axis_weights(self, a: CrossingState) -> list[Array]:
        spare = tuple(range(2, 1 + len(self.axes)))
        pairs = zip(self.axes, a.axes, strict=True)
        return [np.expand_dims(axis.weights(state), spare) for axis, state in pairs]


def row_kron(a: Array, b: Array) -> Array:
    """Return the Kronecker product of each row of a with the same row of b."""
    # By columns, which are the long way.
    return (a.T[:, None] * b.T).reshape(a.shape[1] * b.shape[1], len(a)).T


def all_but_one(arrays: Sequence[Array], start: Array) -> Iterator[Array]:
    """Yield, for each array, ``start`` times all the others. No division: some are 0."""
    suffixes = [start]
    for array in arrays[:0:-1]:
        suffixes.append(suffixes[-1] * array)
    prefix = None
    for array in arrays:
        suffix = suffixes.pop()
        yield suffix if prefix is None else suffix * prefix
        if suffixes:
            prefix = array if prefix is None else prefix * array
