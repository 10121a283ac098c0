"""Which projections of a point a set of axis-aligned boundaries needs."""

from dataclasses import dataclass
from math import prod

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._limits import check_limit
from .._typing import Array

FREE = -1
# A crossing group factorises a matrix over its whole grid of knots.
_MATRIX_ENTRIES_PER_PROJECTION = 250


@dataclass(frozen=True)
class Axis:
    """Inputs that exactly the same boundaries fix, treated as one vector input."""

    columns: Array
    knots: Array  # (n_knots, n_columns) labels


@dataclass(frozen=True)
class Group:
    """Axes that boundaries tie together. Different groups multiply.

    ``known`` has one dimension an axis. Index 0 leaves the axis free and index j sets
    it to its j-th knot; an entry is true where that projection lies on a boundary.
    """

    axes: tuple[Axis, ...]
    known: Array

    @property
    def columns(self) -> Array:
        return np.concatenate([axis.columns for axis in self.axes])

    def nodes(self, n_features: int) -> Array:
        """Return the labels of the known projections, in the order of ``known``."""
        indices = np.nonzero(self.known)
        nodes = np.full((len(indices[0]), n_features), FREE)
        for axis, index in zip(self.axes, indices, strict=True):
            nodes[np.ix_(index > 0, axis.columns)] = axis.knots[index[index > 0] - 1]
        return nodes


class Layout:
    """The groups and projections of a set of boundaries.

    ``labels[b, i]`` is FREE where boundary b leaves input i free, and otherwise the
    first boundary that fixes input i at the same value. A projection is a row of the
    same kind. ``nodes`` lists them all, starting with the point itself.
    """

    def __init__(self, labels: Array, max_projections: int) -> None:
        self.labels = labels
        n_features = labels.shape[1]
        covers = passes_through(labels, labels)
        # A boundary that lies inside another adds nothing; of twins the first is kept.
        inside = (covers & ~(covers.T & np.tri(len(labels), dtype=bool).T)).any(axis=1)
        self.essential = np.flatnonzero(~inside)

        grouped = _group_axes(labels[self.essential])
        _check_size(grouped, max_projections)
        self.groups = [_mark_known(axes, labels[self.essential]) for axes in grouped]
        self.group_nodes = [group.nodes(n_features) for group in self.groups]

        self.nodes: Array = np.full((1, n_features), FREE)
        for nodes in self.group_nodes:
            choices = np.vstack([self.nodes[:1], nodes])
            self.nodes = np.maximum(self.nodes[:, None], choices).reshape(-1, n_features)


def passes_through(nodes: Array, labels: Array) -> Array:
    """Return whether each node (rows) lies on each boundary (columns)."""
    result = np.empty((len(nodes), len(labels)), dtype=bool)
    for b, row in enumerate(labels):
        result[:, b] = (nodes[:, row != FREE] == row[row != FREE]).all(axis=1)
    return result


def linked_columns(touches: Array) -> list[Array]:
    """Split the touched columns into the sets that rows of a mask tie together."""
    if not touches.any():
        return []
    _, component = connected_components(touches.T @ touches, directed=False)
    used = touches.any(axis=0)
    return [np.flatnonzero(component == c) for c in np.unique(component[used])]


def _group_axes(labels: Array) -> list[tuple[Axis, ...]]:
    fixed = labels != FREE
    groups = []
    for columns in linked_columns(fixed):
        merged: dict[bytes, list[int]] = {}
        for column in columns:
            merged.setdefault(fixed[:, column].tobytes(), []).append(column)
        groups.append(
            tuple(
                Axis(np.array(same), np.unique(labels[fixed[:, same[0]]][:, same], axis=0))
                for same in merged.values()
            )
        )
    return groups


def _check_size(groups: list[tuple[Axis, ...]], limit: int) -> None:
    count = prod(1 + len(axis.knots) for axes in groups for axis in axes) - 1
    check_limit("max_projections", limit, count, "projections of each point")
    for axes in groups:
        grid = prod(len(axis.knots) for axis in axes)
        cost = grid**2 // _MATRIX_ENTRIES_PER_PROJECTION
        what = f"projections' worth of memory for a grid of {grid:,} knots"
        check_limit("max_projections", limit, cost, what)


def _mark_known(axes: tuple[Axis, ...], labels: Array) -> Group:
    known = np.zeros([1 + len(axis.knots) for axis in axes], dtype=bool)
    for row in labels:
        hits = [np.flatnonzero((axis.knots == row[axis.columns]).all(1)) for axis in axes]
        if any(hit.size for hit in hits):
            known[tuple(1 + hit[0] if hit.size else slice(None) for hit in hits)] = True
    return Group(axes, known)
