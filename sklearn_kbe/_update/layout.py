"""Which projections of a point a set of axis-aligned boundaries needs."""

from dataclasses import dataclass
from math import prod

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._base.arguments import check_limit
from .._base.typing import Array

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
    same kind, called a *node*. ``nodes`` lists them all, starting with the point itself.
    ``boundary_nodes`` gives each boundary's own node, which leaves a point on it where it is.
    """

    def __init__(self, labels: Array, max_projections: int) -> None:
        self.labels = labels
        d = labels.shape[1]
        # A boundary that lies inside another adds nothing. Of twins, the first is kept.
        is_inside = passes_through(labels, labels)  # (boundaries, boundaries)
        is_self_or_later_twin = is_inside.T & np.tri(len(labels), dtype=bool).T
        is_redundant = (is_inside & ~is_self_or_later_twin).any(axis=1)
        self.essential = np.flatnonzero(~is_redundant)

        essential = labels[self.essential]
        group_axes = []
        group_knots = []
        for columns in linked_columns(essential != FREE):
            axes = _axes(essential, columns)
            group_axes.append(axes)
            group_knots.append([_knots(essential, axis) for axis in axes])
        _check_size(group_knots, max_projections)
        self.groups: list[Group] = []
        for axes, knots in zip(group_axes, group_knots, strict=True):
            self.groups.append(_mark_known(axes, knots, essential))
        # The inputs that only hyperplanes fix.
        self.planes = [g.axes[0][0] for g in self.groups if sum(map(len, g.axes)) == 1]
        self.group_nodes = [group.nodes(d) for group in self.groups]

        self.nodes: Array = np.full((1, d), FREE)
        for nodes in self.group_nodes:
            choices = np.vstack([self.nodes[:1], nodes])
            self.nodes = np.maximum(self.nodes[:, None], choices).reshape(-1, d)
        self.boundary_nodes = np.zeros(len(labels), dtype=int)
        for b, lies_on in enumerate(passes_through(labels, essential)):
            covering = essential[lies_on.argmax()]
            self.boundary_nodes[b] = (self.nodes == covering).all(axis=1).argmax()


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
    """Merge the columns that exactly the same boundaries fix."""
    merged: dict[bytes, list[int]] = {}
    for column in columns:
        merged.setdefault((labels[:, column] != FREE).tobytes(), []).append(column)
    return [np.array(same) for same in merged.values()]


def _knots(labels: Array, axis: Array) -> Array:
    """Return the labels of the distinct places at which an axis is fixed, (knots, columns)."""
    fixing = labels[labels[:, axis[0]] != FREE]
    return np.unique(fixing[:, axis], axis=0)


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
        # A boundary picks one knot of each axis that it fixes, and spans the other axes.
        index: list[int | slice] = []
        for axis, own_knots in zip(axes, knots, strict=True):
            matches = np.flatnonzero((own_knots == row[axis]).all(axis=1))
            index.append(1 + int(matches[0]) if matches.size else slice(None))
        if any(isinstance(each, int) for each in index):
            known[tuple(index)] = True
    return Group(axes, knots, known)
