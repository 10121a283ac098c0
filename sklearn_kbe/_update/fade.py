"""How a blend fades from the boundaries' values into its interior process."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._base.typing import Array
from .layout import Group, Layout


class Faded(NamedTuple):
    """A fade at some points: its two results, and then what its derivative needs."""

    weights: Array  # (m, [M], P - 1): on the projections, in E_K
    h: Array  # (m, [M]): the share that is left to the interior
    state: dict[str, Array]


class Fade:
    """The weights on a layout's projections, and the share h that they leave to the interior.

    Along an axis, each knot has odds ``1 / expm1(distance / reach)`` against staying free, so a
    lone knot has the share ``exp(-distance / reach)``. With those shares as P, the identity
    ``∏ (P + (I - P))`` multiplies out into one *term* for each choice of knots. The terms that a
    boundary reveals make E_K, and the others, which vanish on every boundary, make h. For
    perpendicular boundaries E_K is eq. (3.25) under an exponential correlation.

    An *entry* is one coordinate of one knot, and *offsets* from those are in reaches. Arrays
    called ``shares`` have a column for each knot, and then one for each axis's staying free.
    """

    def __init__(self, layout: Layout) -> None:
        axes: list[Array] = []
        knots = []  # each knot's axis, columns and labels
        for group in layout.groups:
            for columns, rows in zip(group.axes, group.knots, strict=True):
                knots += [(len(axes), columns, row) for row in rows]
                axes.append(columns)
        knot_axes, knot_columns, knot_labels = zip(*knots, strict=True)

        self.columns = np.concatenate(knot_columns)  # (entries,)
        self.labels = np.concatenate(knot_labels)  # (entries,)
        self.planes = np.isin(self.columns, layout.planes)  # (entries,)
        # The rest are matrices of ones and zeros, which say what belongs to what.
        self.to_inputs = np.eye(layout.nodes.shape[1])[self.columns]  # (entries, d)
        self._knot = block_diag(
            *(np.ones((len(row), 1)) for row in knot_labels)
        )  # (entries, knots)
        self._axis = np.eye(len(axes))[list(knot_axes)]  # (knots, axes)
        self._rivals = self._axis @ self._axis.T - np.eye(len(knots))  # (knots, knots)
        self._uses = np.zeros((len(knots), len(layout.nodes) - 1))  # (knots, P - 1)
        for knot, (_, columns, row) in enumerate(knots):
            self._uses[knot] = (layout.nodes[1:, columns] == row).all(axis=1)

        terms = []
        first_axis = 0
        for group in layout.groups:
            terms.append(self._unknown_terms(group, first_axis))
            first_axis += len(group.axes)
        self._terms = np.vstack(terms)  # (terms, knots + axes)
        self._group = block_diag(*(np.ones((len(each), 1)) for each in terms))  # (terms, groups)
        counts = map(_projection_counts, layout.groups)
        self._counts = -reduce(np.kron, counts)[1:]  # (P - 1,)

    def __call__(self, offsets: Array) -> Faded:
        """Return the fade at some offsets, (m, [M], entries). It is the same for all members."""
        shape = offsets.shape[:-1]
        offsets = offsets.reshape(-1, offsets.shape[-1], order="F")
        distances = np.sqrt(offsets**2 @ self._knot)  # (m, knots)
        faded = -np.expm1(-distances)
        log_odds = -distances - np.log(faded)
        log_free = -np.log1p(np.exp(log_odds) @ self._axis)  # (m, axes)
        log_knots = log_odds + log_free @ self._axis.T
        weights = np.exp(log_knots @ self._uses) * self._counts
        log_shares = np.concatenate([log_knots, log_free], axis=1)
        terms = np.exp(log_shares @ self._terms.T)  # (m, terms)
        left = np.maximum(terms @ self._group, 1e-300)  # (m, groups)
        state = {
            "offsets": offsets,
            "divisors": distances * faded,
            "log_shares": log_shares,
            "terms": terms,
            "left": left,
        }
        weights = weights.reshape(*shape, weights.shape[1], order="F")
        return Faded(weights, left.prod(axis=1).reshape(shape, order="F"), state)

    def vjp(self, state: dict[str, Array], d_log_weights: Array, d_log_h: Array) -> Array:
        """Return the derivative in the offsets, with shape (m, entries)."""
        count = len(self._axis)
        fractions = state["terms"] / (state["left"] @ self._group.T)
        d_shares = (d_log_h[:, None] * fractions) @ self._terms
        d_knots = d_shares[:, :count] + d_log_weights @ self._uses.T
        shares = np.exp(state["log_shares"])
        knots = shares[:, :count]
        # Summing the rivals' shares, and not subtracting from one, keeps the digits at a knot.
        rivals = knots @ self._rivals + shares[:, count:] @ self._axis.T
        d_rivals = d_knots @ self._rivals + d_shares[:, count:] @ self._axis.T
        d_log_odds = d_knots * rivals - knots * d_rivals
        return -state["offsets"] * ((d_log_odds / state["divisors"]) @ self._knot.T)

    def _unknown_terms(self, group: Group, first_axis: int) -> Array:
        """Return which shares multiply in each of a group's terms of h, (terms, knots + axes)."""
        n_knots, n_axes = self._axis.shape
        unknown = ~group.known
        terms = np.zeros((unknown.sum(), n_knots + n_axes))
        for axis, index in enumerate(np.nonzero(unknown), start=first_axis):
            # Index 0 leaves the axis free, and index j picks its j-th knot.
            choices = np.append(n_knots + axis, np.flatnonzero(self._axis[:, axis]))
            terms[np.arange(len(index)), choices[index]] = 1
        return terms


def _projection_counts(group: Group) -> Array:
    """Return how often the point and each projection occur, with their signs, in h's terms."""
    grid = (~group.known).astype(float)
    for axis in range(grid.ndim):
        view = np.moveaxis(grid, axis, 0)
        view[1:] -= view[:1]
    return np.append(1, grid[group.known])
