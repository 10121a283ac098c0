"""Which projections of a point a set of axis-aligned boundaries needs."""

from dataclasses import dataclass
from math import prod

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._arguments import check_limit
from .._typing import Array

FREE = -1
# A crossing group factorises a matrix over its whole grid of knots.
_MATRIX_ENTRIES_PER_PROJECTION = 250


@dataclass(frozen=True)
class Group:
    """Axes that boundaries tie together. Different groups multiply.

    An *axis* is the inputs that exactly the same boundaries fix, and its *knots* are the
    places where they do. ``known`` has one dimension an axis. Index 0 leaves the axis free and
    index j sets it to its j-th knot; an entry is true where that projection is on a boundary.
    """

    axes: list[Array]  # each axis's columns
    knots: list[Array]  # each axis's labels, of shape (knots, columns)
    known: Array

    def nodes(self, d: int) -> Array:
        """Return the labels of the known projections, in the order of ``known``."""
        indices = np.nonzero(self.known)
        nodes = np.full((len(indices[0]), d), FREE)
        for columns, knots, index in zip(self.axes, self.knots, indices, strict=True):
            nodes[np.ix_(index > 0, columns)] = knots[index[index > 0] - 1]
        return nodes


class Layout:
    """The groups and projections of a set of boundaries.

    ``labels[b, i]`` is FREE where boundary b leaves input i free, and otherwise the
    first boundary that fixes input i at the same value. A projection is a row of the
    same kind. ``nodes`` lists them all, starting with the point itself, and ``homes``
    gives for each boundary the node that leaves a point on it where it is.
    """

    def __init__(self, labels: Array, max_projections: int) -> None:
        self.labels = labels
        d = labels.shape[1]
        covers = passes_through(labels, labels)
        # A boundary that lies inside another adds nothing; of twins the first is kept.
        inside = (covers & ~(covers.T & np.tri(len(labels), dtype=bool).T)).any(axis=1)
        self.essential = np.flatnonzero(~inside)

        essential = labels[self.essential]
        grouped = [_axes(essential, columns) for columns in linked_columns(essential != FREE)]
        knots = [[_knots(essential, columns) for columns in axes] for axes in grouped]
        _check_size(knots, max_projections)
        self.groups = [_mark_known(*pair, essential) for pair in zip(grouped, knots, strict=True)]
        # The inputs that only hyperplanes fix.
        self.planes = [g.axes[0][0] for g in self.groups if sum(map(len, g.axes)) == 1]
        self.group_nodes = [group.nodes(d) for group in self.groups]

        self.nodes: Array = np.full((1, d), FREE)
        for nodes in self.group_nodes:
            choices = np.vstack([self.nodes[:1], nodes])
            self.nodes = np.maximum(self.nodes[:, None], choices).reshape(-1, d)
        covering = [essential[row.argmax()] for row in passes_through(labels, essential)]
        self.homes = np.array([(self.nodes == row).all(axis=1).argmax() for row in covering], int)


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


def _axes(labels: Array, columns: Array) -> list[Array]:
    merged: dict[bytes, list[int]] = {}
    for column in columns:
        merged.setdefault((labels[:, column] != FREE).tobytes(), []).append(column)
    return [np.array(same) for same in merged.values()]


def _knots(labels: Array, columns: Array) -> Array:
    return np.unique(labels[labels[:, columns[0]] != FREE][:, columns], axis=0)


def _check_size(groups: list[list[Array]], limit: int) -> None:
    count = prod(1 + len(knots) for group in groups for knots in group) - 1
    check_limit("max_projections", limit, count, "projections of each point")
    for group in groups:
        grid = prod(map(len, group))
        cost = grid**2 // _MATRIX_ENTRIES_PER_PROJECTION
        what = f"projections' worth of memory for a grid of {grid:,} knots"
        check_limit("max_projections", limit, cost, what)


def _mark_known(axes: list[Array], knots: list[Array], labels: Array) -> Group:
    known = np.zeros([1 + len(each) for each in knots], dtype=bool)
    for row in labels:
        pairs = zip(axes, knots, strict=True)
        hits = [np.flatnonzero((each == row[columns]).all(axis=1)) for columns, each in pairs]
        if any(hit.size for hit in hits):
            known[tuple(1 + hit[0] if hit.size else slice(None) for hit in hits)] = True
    return Group(axes, knots, known)
