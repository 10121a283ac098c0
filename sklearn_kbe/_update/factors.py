"""Factors of the correlation: free inputs, and one axis conditioned on its knots."""

from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np

from .._typing import Array
from . import cholesky
from .families import Family

# What a factor precomputes for some points: arrays, or lists of them, a row a point.
State: TypeAlias = Any


@dataclass
class Gradient:
    """Running derivatives with respect to the embedded points and boundaries."""

    points: Array
    anchors: Array


class Factor(Protocol):
    """A correlation over some columns. The full correlation is a product of these."""

    columns: Array

    def prepare(self, U: Array) -> State:
        """Precompute what the other methods need of some embedded points."""

    def cross(self, a: State, b: State) -> Array:
        """Return the correlation of each point of a with each of b."""

    def diag(self, a: State) -> Array:
        """Return the correlation of each point with itself."""

    def pull_cross(self, a: State, b: State, cross: Array, seed: Array, out: Gradient) -> None:
        """Differentiate ``sum(seed * cross)`` through a, where ``cross`` is ``cross(a, b)``.

        The anchors get the half of their derivative that belongs to that argument, so
        for a symmetric seed over ``cross(a, a)`` both results are to be doubled.
        """


class Conditioned(Factor, Protocol):
    """A factor that boundaries have adjusted."""

    singular: bool

    def weights(self, a: State) -> Array:
        """Return the weight of each known projection in the adjusted expectation."""

    def pull_weights(self, a: State, seed: Array, out: Gradient) -> None:
        """Differentiate ``sum(seed * weights(a))``."""


class Free:
    """The inputs that no boundary fixes."""

    def __init__(self, family: Family, columns: Array) -> None:
        self.family, self.columns = family, columns

    def prepare(self, U: Array) -> State:
        return U[:, self.columns]

    def cross(self, a: State, b: State) -> Array:
        return self.family.matrix(a, b)

    def diag(self, a: State) -> Array:
        return np.ones(len(a))

    def pull_cross(self, a: State, b: State, cross: Array, seed: Array, out: Gradient) -> None:
        out.points[:, self.columns] += self.family.pull(a, b, cross * seed)


@dataclass
class Interpolant:
    """Kriging on a few nodes, ``w(a) = k(a, nodes) k(nodes, nodes)^-1``: its derivatives."""

    family: Family
    columns: Array
    labels: Array
    nodes: Array
    factor: Array

    def pull_resolved(
        self, A: Array, weights_a: Array, weights_b: Array, seed: Array, out: Gradient
    ) -> None:
        """Differentiate ``sum(seed * k(a, nodes) w(b)^T)`` as ``pull_cross`` does."""
        on_cross = seed @ weights_b
        self._pull(A, weights_a, on_cross, -weights_a.T @ on_cross, out)

    def pull_weights(self, A: Array, weights: Array, seed: Array, out: Gradient) -> None:
        """Differentiate ``sum(seed * w(a))``."""
        on_cross = cholesky.solve(self.factor, seed.T).T
        on_nodes = weights.T @ on_cross
        self._pull(A, weights, on_cross, -on_nodes - on_nodes.T, out)

    def correlations(self, A: Array, weights: Array) -> Array:
        """Return ``k(a, nodes)``."""
        return weights if len(self.nodes) == 1 else self.family.matrix(A, self.nodes)

    def _pull(
        self, A: Array, weights: Array, on_cross: Array, on_nodes: Array, out: Gradient
    ) -> None:
        family, nodes = self.family, self.nodes
        weighted = on_cross * self.correlations(A, weights)
        if len(nodes) == 1:
            moved = weighted * family.slope(A - nodes)
            out.points[:, self.columns] += moved
            out.anchors[self.labels[0], self.columns] -= moved.sum(axis=0)
            return
        out.points[:, self.columns] += family.pull(A, nodes, weighted)
        moved = family.pull(nodes, A, weighted.T)
        moved += family.pull(nodes, nodes, on_nodes * family.matrix(nodes, nodes))
        np.add.at(out.anchors, (self.labels, self.columns), moved)


class Knots:
    """One axis given its knots: ``R(a, b) = k(a, b) - w(a) k(knots, b)``.

    The first knot is taken out in closed form, which avoids the worst cancellation.
    The others follow by a Cholesky factor of what it leaves.
    """

    def __init__(self, family: Family, columns: Array, labels: Array, anchors: Array) -> None:
        self.family, self.columns = family, columns
        knots = anchors[labels, columns]
        self.origin = knots[0]
        self.others = knots[1:] - self.origin

        self.factor = np.eye(len(knots))
        self.singular = False
        if len(self.others):
            left = family.conditioned(self.others, self.others)
            rest, jitter = cholesky.factorise(left, rescue=True)
            self.factor[1:, 0] = np.exp(family.log(self.others).sum(axis=1))
            self.factor[1:, 1:] = rest
            self.singular = jitter > 0
        self.interpolant = Interpolant(family, columns, labels, knots - self.origin, self.factor)

    def prepare(self, U: Array) -> State:
        offsets = U[:, self.columns] - self.origin
        first = np.exp(self.family.log(offsets).sum(axis=1, keepdims=True))
        if not len(self.others):
            return [offsets, first[:, :0], first]
        left = self.family.conditioned(self.others, offsets)
        whitened = cholesky.solve_lower(self.factor[1:, 1:], left)
        weights = cholesky.solve_lower(self.factor, np.vstack([first.T, whitened]), transposed=True)
        return [offsets, whitened.T, weights.T]

    def cross(self, a: State, b: State) -> Array:
        left = self.family.conditioned(a[0], b[0])
        if len(self.others):
            left -= np.dot(a[1], b[1].T)
        return left

    def diag(self, a: State) -> Array:
        left = -np.expm1(2 * self.family.log(a[0]).sum(axis=1))
        return np.maximum(left - (a[1] ** 2).sum(axis=1), 0)

    def weights(self, a: State) -> Array:
        return a[2]

    def pull_cross(self, a: State, b: State, cross: Array, seed: Array, out: Gradient) -> None:
        prior = np.dot(self.interpolant.correlations(a[0], a[2]), b[2].T)
        prior += cross
        prior *= seed
        out.points[:, self.columns] += self.family.pull(a[0], b[0], prior)
        self.interpolant.pull_resolved(a[0], a[2], -b[2], seed, out)

    def pull_weights(self, a: State, seed: Array, out: Gradient) -> None:
        self.interpolant.pull_weights(a[0], a[2], seed, out)
