"""The covariance given the boundaries, Cov_K, and the residual ``f - E_K[f]``."""

from collections.abc import Iterator
from functools import cached_property, reduce
from itertools import accumulate

import numpy as np

from .._typing import Array
from .blocks import BLOCK_ENTRIES, row_blocks
from .covariance import Covariance, Points, Seeds
from .crossing import Crossing
from .factors import Conditioned, Factor, Free, Gradient, Knots
from .form import ProductForm
from .layout import FREE, Layout
from .products import all_but_one, row_kron

_SMALLEST_BLOCK = 2**13
# Keeping a factor between the likelihood and its gradient takes half an n × n array.
_KEPT_FACTORS = 3


class AdjustedCovariance(Covariance):
    """A product kernel conditioned on any set of boundaries, or on none.

    ``anchors`` has a point of each boundary. ``rotation`` turns the embedded
    coordinates so that oblique boundaries are axis-aligned.
    """

    def __init__(
        self,
        form: ProductForm,
        layout: Layout,
        anchors: Array,
        rotation: Array | None = None,
    ) -> None:
        self.form, self.layout, self.anchors, self.rotation = form, layout, anchors, rotation
        knots, self.anchor_logs = self.embed(anchors)
        self.conditioned: list[Conditioned] = [
            Knots(form.family, group.axes[0].columns, group.axes[0].knots, knots)
            if len(group.axes) == 1
            else Crossing(form.family, group, knots)
            for group in layout.groups
        ]
        self._fixed = [(nodes != FREE).astype(float) for nodes in layout.group_nodes]
        self.singular = any(factor.singular for factor in self.conditioned)
        self.free_columns = np.flatnonzero(form.active & (layout.nodes[-1] == FREE))
        self.factors: list[Factor] = [*self.conditioned]
        if len(self.free_columns) or not self.factors:
            self.factors.append(Free(form.family.over_free_inputs(), self.free_columns))

    def embed(self, Z: Array) -> tuple[Array, Array | None]:
        """Return the coordinates that the factors see, and the log amplitudes."""
        U, logs = self.form.embed(Z)
        return U if self.rotation is None else U @ self.rotation, logs

    def prepare(self, Z: Array, on_boundary: Array | None = None) -> Points:
        U, logs = self.embed(Z)
        scale = self.form.scale(logs, len(Z))
        if on_boundary is not None:
            scale[on_boundary] = 0
        return Points(Z, scale, logs, [factor.prepare(U) for factor in self.factors])

    def unscaled(self, a: Points, b: Points) -> Array:
        parts = map(lambda f, x, y: f.cross(x, y), self.factors, a.states, b.states)
        return reduce(np.ndarray.__imul__, parts)

    def diag(self, a: Points) -> Array:
        variance = a.scale**2
        for factor, state in zip(self.conditioned, a.states, strict=False):
            variance *= factor.diag(state)
        return variance + self.form.nugget * (a.scale > 0)

    def upper(self, a: Points) -> Array:
        matrix = np.zeros((len(a), len(a)))
        for rows in self._blocks(a, a):
            block, right = a[rows], a[rows.start :]
            parts = self._parts(block, right)
            matrix[rows, rows.start :] = _scaled(reduce(np.multiply, parts), block, right)
            if a.kept is not None and len(parts) <= _KEPT_FACTORS:
                a.kept.append(parts)
        matrix.flat[:: len(a) + 1] = self.diag(a)
        return matrix

    def coefficients(self, a: Points) -> Array:
        """Return the coefficient of each projection in ``f - E_K[f]``."""
        return reduce(row_kron, self._group_coefficients(a), np.ones((len(a), 1)))

    def adjust(self, a: Points, table: Array) -> Array:
        if not self.conditioned:
            return table[:, 0]
        return np.einsum("mp,mpw->mw", self.coefficients(a), table)

    def pull_theta(self, a: Points, table: Array, seeds: Seeds) -> Array:
        out, logs = self._zero_gradient(a), self._zero_gradient(a)
        on_scale = 2 * self._pull_symmetric(a, seeds.matrix, out) + seeds.log_scale
        out.points *= 2
        out.anchors *= 2
        logs.points += on_scale[:, None]
        self._pull_adjust(a, table, seeds.adjusted, out, logs)

        form = self.form
        moves, grows = form.embedding.jacobian(form.parameters, np.vstack([a.Z, self.anchors]))
        on_parameters = (moves * self.unrotate(np.vstack([out.points, out.anchors]))).sum(axis=1)
        if grows is not None:
            on_parameters += (grows * np.vstack([logs.points, logs.anchors])).sum(axis=1)
        on_levels = [0.5 * on_scale.sum(), form.nugget * np.trace(seeds.matrix)]
        return np.concatenate([on_levels, on_parameters.ravel()]) @ form.loadings

    def mean_slopes(self, a: Points, b: Points, weights: Array, table: Array | None) -> Array:
        out, logs = self._zero_gradient(a), self._zero_gradient(a)
        seed = np.broadcast_to(weights, (len(a), len(b)))
        logs.points += self._pull_cross(a, b, seed, out)[:, None]
        if table is not None:
            self._pull_adjust(a, table, -np.ones((len(a), 1)), out, logs)
        moves, grows = self.form.embedding.slopes(self.form.parameters, a.Z)
        return moves * self.unrotate(out.points) + (0 if grows is None else grows * logs.points)

    def _blocks(self, a: Points, b: Points) -> Iterator[slice]:
        # All the temporaries of a block together stay below two full matrices.
        entries = min(BLOCK_ENTRIES, len(a) * len(b) // (len(self.factors) + 1))
        return row_blocks(len(a), len(b), max(entries, _SMALLEST_BLOCK))

    def _parts(self, a: Points, b: Points) -> list[Array]:
        return list(map(lambda f, x, y: f.cross(x, y), self.factors, a.states, b.states))

    def _pull_cross(self, a: Points, b: Points, seed: Array, out: Gradient) -> Array:
        """Differentiate ``sum(seed * cross(a, b))`` as the factors do; return its row sums."""
        totals = np.empty(len(a))
        for rows in self._blocks(a, b):
            block, own = a[rows], Gradient(out.points[rows], out.anchors)
            parts = self._parts(block, b)
            for i, others in enumerate(all_but_one(parts, _scaled(seed[rows], block, b))):
                self.factors[i].pull_cross(block.states[i], b.states[i], parts[i], others, own)
            totals[rows] = np.einsum("ij,ij->i", others, parts[-1])
        return totals

    def _pull_symmetric(self, a: Points, seed: Array, out: Gradient) -> Array:
        """Do as ``_pull_cross(a, a, ...)`` does, from the upper half alone."""
        totals = np.zeros(len(a))
        for number, rows in enumerate(self._blocks(a, a)):
            onward, beyond = slice(rows.start, None), slice(rows.stop, None)
            block, right, below = a[rows], a[onward], a[beyond]
            own, mirrored = (Gradient(out.points[r], out.anchors) for r in (rows, beyond))
            parts = a.kept[number] if a.kept else self._parts(block, right)
            scaled, off = _scaled(seed[rows, onward], block, right), np.s_[:, len(block) :]
            square = scaled[:, : len(block)]
            square += square.T
            square[np.diag_indices(len(block))] *= 0.5
            for i, others in enumerate(all_but_one(parts, scaled)):
                pull, part = self.factors[i].pull_cross, parts[i]
                pull(block.states[i], right.states[i], part, others, own)
                if len(below):
                    pull(below.states[i], block.states[i], part[off].T, others[off].T, mirrored)
            others *= parts[-1]
            totals[rows] += others.sum(axis=1)
            totals[beyond] += others[off].sum(axis=0)
        return totals

    def unrotate(self, gradient: Array) -> Array:
        """Turn a derivative in the factors' coordinates back to the embedding's."""
        return gradient if self.rotation is None else gradient @ self.rotation.T

    def _zero_gradient(self, a: Points) -> Gradient:
        return Gradient(np.zeros(a.Z.shape), np.zeros(self.anchors.shape))

    @cached_property
    def _projected_logs(self) -> list[Array]:
        """Each group's log amplitudes at its projections, over the inputs that they fix."""
        assert self.anchor_logs is not None
        columns = np.arange(self.anchors.shape[1])
        pairs = zip(self.layout.group_nodes, self._fixed, strict=True)
        return [(self.anchor_logs[nodes, columns] * fixed).sum(axis=1) for nodes, fixed in pairs]

    def _amplitude_ratios(self, a: Points, g: int) -> Array | float:
        """Return the amplitude at each point over that at each of a group's projections."""
        if a.log_amplitudes is None:
            return 1.0
        return np.exp(a.log_amplitudes @ self._fixed[g].T - self._projected_logs[g])

    def _group_coefficients(self, a: Points) -> list[Array]:
        result = []
        for g, factor in enumerate(self.conditioned):
            coefficients = np.ones((len(a), 1 + len(self._fixed[g])))
            coefficients[:, 1:] = -factor.weights(a.states[g]) * self._amplitude_ratios(a, g)
            result.append(coefficients)
        return result

    def _pull_adjust(
        self, a: Points, table: Array, seed: Array, out: Gradient, logs: Gradient
    ) -> None:
        groups = self._group_coefficients(a)
        before = list(accumulate(groups[:-1], row_kron, initial=np.ones((len(a), 1))))
        remaining = np.einsum("mpw,mw->mp", table, seed)
        for g in reversed(range(len(groups))):
            split = remaining.reshape(len(a), before[g].shape[1], groups[g].shape[1])
            on_group = np.einsum("mpq,mp->mq", split, before[g])[:, 1:]
            remaining = np.einsum("mpq,mq->mp", split, groups[g])
            nodes, ratios = self.layout.group_nodes[g], self._amplitude_ratios(a, g)
            self.conditioned[g].pull_weights(a.states[g], -on_group * ratios, out)
            if a.log_amplitudes is not None:
                on_ratio, fixed = on_group * groups[g][:, 1:], self._fixed[g]
                logs.points += on_ratio @ fixed
                index = (nodes, np.arange(nodes.shape[1]))
                np.subtract.at(logs.anchors, index, on_ratio.sum(axis=0)[:, None] * fixed)


def _scaled(matrix: Array, a: Points, b: Points) -> Array:
    result = matrix * b.scale
    result *= a.scale[:, None]
    return result
