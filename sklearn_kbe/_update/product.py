"""The paper's update: a product kernel conditioned exactly on its boundaries.

Every such kernel is ``scale(x) scale(x') ∏ r(u_i(x_i) - u_i(x'_i))``. An *embedding* maps the
inputs to ``u``, where the correlation ``r`` has unit length. The update is written once in those
coordinates, and so is its derivative, from which the likelihood, the predicted gradient and the
designs take theirs.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate
from typing import Any

import numpy as np

from .._blocks import BLOCK_ENTRIES, row_blocks
from .._typing import Array
from .correlations import Correlation, Gaussian, RadialMatern
from .embedding import Scaling, Warping
from .given_boundaries import GivenBoundaries, Points
from .knots import Crossing, Free, Gradient, Knots, all_but_one, row_kron
from .layout import FREE, Layout

# Keeping a factor between the likelihood and its gradient takes half an n × n array.
_KEPT_FACTORS = 3


@dataclass(frozen=True)
class ProductPrior:
    """``variance * ∏ k_i + nugget`` as plain numbers, eq. (2.2), cheap to move to another theta.

    ``values`` holds the log variance, the log nugget and then the embedding's
    parameters. They are ``offset + loadings @ theta``, which covers fixed, shared and
    repeated hyperparameters alike.
    """

    correlation: Correlation
    embedding: Scaling | Warping
    active: Array  # (d,)
    values: Array
    offset: Array
    loadings: Array  # (values, theta)
    # Some members of format 1 models are radial over the inputs that no boundary fixes.
    radial: bool = False

    def at(self, theta: Array) -> "ProductPrior":
        """Return the same kernel with other hyperparameters."""
        return replace(self, values=self.offset + self.loadings @ theta)

    def given(self, layout: Layout, anchors: Array, rotation: Array | None) -> "Product":
        return Product(self, layout, anchors, rotation)

    def select(self, columns: Array) -> "ProductPrior":
        """Return the factor for some inputs, fixed, with unit variance and no nugget."""
        values = np.concatenate([[0.0, -np.inf], self.parameters[:, columns].ravel()])
        embedding = self.embedding.select(columns)
        fixed = np.empty((len(values), 0))
        active = self.active[columns]
        return ProductPrior(self.correlation, embedding, active, values, values, fixed)

    @property
    def n_theta(self) -> int:
        return self.loadings.shape[1]

    @property
    def variance(self) -> float:
        return float(np.exp(self.values[0]))

    @property
    def nugget(self) -> float:
        return float(np.exp(self.values[1]))

    @property
    def parameters(self) -> Array:
        return self.values[2:].reshape(-1, len(self.active))

    @property
    def rotates(self) -> bool:
        """Whether it stays a product when the inputs, over their lengths, are rotated."""
        return isinstance(self.correlation, Gaussian) and isinstance(self.embedding, Scaling)

    @property
    def lengths(self) -> Array:
        return np.exp(self.parameters[0])

    @property
    def length_loadings(self) -> Array:
        return self.loadings[2 : 2 + len(self.active)]

    def embed(self, Z: Array) -> tuple[Array, Array | None]:
        """Return the unit-length coordinates and the log amplitudes of some points."""
        return self.embedding.apply(self.parameters, Z)

    def scale(self, log_amplitudes: Array | None, m: int) -> Array:
        """Return the prior standard deviation, nugget aside, from ``embed``'s result."""
        logs = np.zeros(m) if log_amplitudes is None else log_amplitudes.sum(axis=1)
        return np.exp(0.5 * self.values[0] + logs)

    def derivatives(self, A: Array, B: Array) -> Array:
        """Return the derivative of the smooth part in ``theta``, with shape (m, n, theta)."""
        U, log_a = self.embed(A)
        V, log_b = self.embed(B)
        moves_a, grows_a = self.embedding.jacobian(self.parameters, A)
        moves_b, grows_b = self.embedding.jacobian(self.parameters, B)
        loadings = self.loadings[2:].reshape(*self.parameters.shape, self.n_theta)
        logs = np.zeros((len(A), len(B), 1)) + self.loadings[0]
        for i in np.flatnonzero(self.active):
            slope = self.correlation.slope(U[:, i, None] - V[:, i])
            change = slope * (moves_a[:, :, i, None] - moves_b[:, None, :, i])
            if grows_a is not None and grows_b is not None:
                change += grows_a[:, :, i, None] + grows_b[:, None, :, i]
            logs += np.tensordot(change, loadings[:, i], axes=(0, 0))
        prior = self.correlation.matrix(U[:, self.active], V[:, self.active])
        prior *= np.outer(self.scale(log_a, len(A)), self.scale(log_b, len(B)))
        return logs * prior[:, :, None]


class Product(GivenBoundaries):
    """A product prior conditioned on any set of boundaries.

    ``anchors`` has a point of each boundary. ``rotation`` turns the embedded coordinates so
    that oblique boundaries are axis-aligned. A state holds the log amplitudes, and then the
    state of each factor.
    """

    def __init__(
        self, prior: ProductPrior, layout: Layout, anchors: Array, rotation: Array | None
    ) -> None:
        self.prior = prior
        self.layout = layout
        self.anchors = anchors
        self.rotation = rotation
        knots, logs = self._embed(anchors)
        self._conditioned: list[Knots | Crossing] = [
            Knots(prior.correlation, group.axes[0], group.knots[0], knots)
            if len(group.axes) == 1
            else Crossing(prior.correlation, group, knots)
            for group in layout.groups
        ]
        self._fixed = [(nodes != FREE).astype(float) for nodes in layout.group_nodes]
        # The log amplitude that each group's projections have from the inputs that they fix.
        self._knot_logs = [
            0.0 if logs is None else (logs[nodes, np.arange(logs.shape[1])] * fixed).sum(axis=1)
            for nodes, fixed in zip(layout.group_nodes, self._fixed, strict=True)
        ]
        self.singular = any(factor.singular for factor in self._conditioned)
        self._factors: list[Knots | Crossing | Free] = [*self._conditioned]
        free = np.flatnonzero(prior.active & (layout.nodes[-1] == FREE))
        if len(free) or not self._factors:
            self._factors.append(Free(RadialMatern() if prior.radial else prior.correlation, free))

    def prepare(self, Z: Array, levels: Array | None = None) -> Points:
        U, logs = self._embed(Z)
        state: list[Any] = [logs, *(factor.prepare(U) for factor in self._factors)]
        # f - E_K[f] = ∏ (I - P) Δf over the groups, and its first term is f itself.
        residual = reduce(row_kron, self._group_residuals(state), np.ones((len(Z), 1)))
        return Points(Z, self.prior.scale(logs, len(Z)), -residual[:, 1:], state)

    def correlation(self, a: Points, b: Points) -> Array:
        return reduce(np.ndarray.__imul__, self._parts(a, b))

    def variance(self, a: Points) -> Array:
        variance = a.scale**2
        for factor, state in zip(self._conditioned, a.state[1:], strict=False):
            variance *= factor.diag(state)
        return variance + self.prior.nugget * (a.scale > 0)

    def upper(self, a: Points) -> Array:
        matrix = np.zeros((len(a), len(a)))
        for rows in self._blocks(a, a):
            block = a[rows]
            right = a[rows.start :]
            parts = list(self._parts(block, right))
            matrix[rows, rows.start :] = _scaled(reduce(np.multiply, parts), block, right)
            if a.kept is not None and len(parts) <= _KEPT_FACTORS:
                a.kept.append(parts)
        matrix.flat[:: len(a) + 1] = self.variance(a)
        return matrix

    def pull(
        self, a: Points, on_upper: Array, on_log_scale: Array, on_weights: Array
    ) -> tuple[Array, float]:
        out = self._zero_gradient(a)
        logs = self._zero_gradient(a)
        on_log_scale = on_log_scale + 2 * self._pull_upper(a, on_upper, out)
        out.points *= 2
        out.anchors *= 2
        logs.points += on_log_scale[:, None]
        self._pull_weights(a, on_weights, out, logs)

        prior = self.prior
        moves, grows = prior.embedding.jacobian(prior.parameters, np.vstack([a.Z, self.anchors]))
        on_parameters = (moves * self._unrotate(np.vstack([out.points, out.anchors]))).sum(axis=1)
        if grows is not None:
            on_parameters += (grows * np.vstack([logs.points, logs.anchors])).sum(axis=1)
        on_sizes = [0.5 * on_log_scale.sum(), prior.nugget * np.trace(on_upper)]
        return np.concatenate([on_sizes, on_parameters.ravel()]) @ prior.loadings, 0.0

    def slopes(
        self, a: Points, b: Points, coefficients: Array, on_weights: Array | None = None
    ) -> tuple[Array, float]:
        out = self._zero_gradient(a)
        logs = self._zero_gradient(a)
        seed = np.broadcast_to(coefficients, (len(a), len(b)))
        logs.points += self._pull_covariance(a, b, seed, out)[:, None]
        if on_weights is not None:
            self._pull_weights(a, on_weights, out, logs)
        moves, grows = self.prior.embedding.slopes(self.prior.parameters, a.Z)
        on_Z = moves * self._unrotate(out.points)
        return on_Z if grows is None else on_Z + grows * logs.points, 0.0

    def _embed(self, Z: Array) -> tuple[Array, Array | None]:
        U, logs = self.prior.embed(Z)
        return U if self.rotation is None else U @ self.rotation, logs

    def _unrotate(self, gradient: Array) -> Array:
        return gradient if self.rotation is None else gradient @ self.rotation.T

    def _zero_gradient(self, a: Points) -> Gradient:
        return Gradient(np.zeros(a.Z.shape), np.zeros(self.anchors.shape))

    def _blocks(self, a: Points, b: Points) -> Iterator[slice]:
        # All the temporaries of a block together stay below two full matrices.
        entries = min(BLOCK_ENTRIES, len(a) * len(b) // (len(self._factors) + 1))
        return row_blocks(len(a), len(b), max(entries, 2**14))

    def _parts(self, a: Points, b: Points) -> Iterator[Array]:
        for i, factor in enumerate(self._factors, start=1):
            yield factor.cross(a.state[i], b.state[i])

    def _amplitude_ratios(self, logs: Array | None, g: int) -> Array | float:
        """Return the amplitude at each point over that at each of a group's projections."""
        return 1.0 if logs is None else np.exp(logs @ self._fixed[g].T - self._knot_logs[g])

    def _group_residuals(self, state: list[Array]) -> list[Array]:
        """Return each group's ``I - P``: one for the point itself, then minus its weights."""
        residuals = []
        for g, factor in enumerate(self._conditioned):
            weights = factor.weights(state[1 + g]) * self._amplitude_ratios(state[0], g)
            residual = np.ones((len(weights), 1 + weights.shape[1]), order="F")
            residual[:, 1:] = -weights
            residuals.append(residual)
        return residuals

    def _pull_covariance(self, a: Points, b: Points, seed: Array, out: Gradient) -> Array:
        """Differentiate ``sum(seed * covariance(a, b))`` through a; return its row sums."""
        totals = np.empty(len(a))
        for rows in self._blocks(a, b):
            block = a[rows]
            own = Gradient(out.points[rows], out.anchors)
            parts = list(self._parts(block, b))
            for i, others in enumerate(all_but_one(parts, _scaled(seed[rows], block, b))):
                pull = self._factors[i].pull_cross
                pull(block.state[1 + i], b.state[1 + i], parts[i], others, own)
            totals[rows] = np.einsum("ij,ij->i", others, parts[-1])
        return totals

    def _pull_upper(self, a: Points, seed: Array, out: Gradient) -> Array:
        """Do as ``_pull_covariance(a, a, ...)`` does, from the upper half alone."""
        totals = np.zeros(len(a))
        for number, rows in enumerate(self._blocks(a, a)):
            block = a[rows]
            right = a[rows.start :]
            below = a[rows.stop :]
            own = Gradient(out.points[rows], out.anchors)
            mirrored = Gradient(out.points[rows.stop :], out.anchors)
            parts = a.kept[number] if a.kept else list(self._parts(block, right))
            scaled = _scaled(seed[rows, rows.start :], block, right)
            square = scaled[:, : len(block)]
            square += square.T
            square[np.diag_indices(len(block))] *= 0.5
            off = np.s_[:, len(block) :]
            for i, others in enumerate(all_but_one(parts, scaled)):
                pull = self._factors[i].pull_cross
                state = block.state[1 + i]
                pull(state, right.state[1 + i], parts[i], others, own)
                if len(below):
                    pull(below.state[1 + i], state, parts[i][off].T, others[off].T, mirrored)
            others *= parts[-1]
            totals[rows] += others.sum(axis=1)
            totals[rows.stop :] += others[off].sum(axis=0)
        return totals

    def _pull_weights(self, a: Points, seed: Array, out: Gradient, logs: Gradient) -> None:
        """Differentiate ``sum(seed * a.weights)``, undoing the product one group at a time."""
        groups = self._group_residuals(a.state)
        before = list(accumulate(groups[:-1], row_kron, initial=np.ones((len(a), 1))))
        remaining = np.hstack([np.zeros((len(a), 1)), -seed])
        for g in reversed(range(len(groups))):
            split = remaining.reshape(len(a), before[g].shape[1], groups[g].shape[1])
            on_group = np.einsum("mpq,mp->mq", split, before[g])[:, 1:]
            remaining = np.einsum("mpq,mq->mp", split, groups[g])
            ratios = self._amplitude_ratios(a.state[0], g)
            self._conditioned[g].pull_weights(a.state[1 + g], -on_group * ratios, out)
            if a.state[0] is not None:
                on_ratio = on_group * groups[g][:, 1:]
                fixed = self._fixed[g]
                logs.points += on_ratio @ fixed
                index = (self.layout.group_nodes[g], np.arange(fixed.shape[1]))
                np.subtract.at(logs.anchors, index, on_ratio.sum(axis=0)[:, None] * fixed)


def _scaled(matrix: Array, a: Points, b: Points) -> Array:
    result = matrix * b.scale
    result *= a.scale[:, None]
    return result
