"""The paper's update: a product kernel conditioned exactly on its boundaries.

Every such kernel is ``σ(x) σ(x') ∏ r(u_i(x_i) - u_i(x'_i))``. An *embedding* maps the
inputs to ``u``, where the correlation ``r`` has unit length. The update is written once in those
coordinates, and so is its derivative, from which the likelihood, the predicted gradient and the
designs take theirs.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from .._base.blocks import BLOCK_ENTRIES, row_blocks
from .._base.typing import Array
from .correlations import Correlation, Gaussian, Stationary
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

    def at(self, theta: Array) -> "ProductPrior":
        """Return the same kernel with other hyperparameters."""
        return replace(self, values=self.offset + self.loadings @ theta)

    def times(self, factor: float) -> "ProductPrior":
        """Return the kernel with its variance multiplied."""
        logs = np.zeros(len(self.values))
        logs[0] = np.log(factor)
        return replace(self, values=self.values + logs, offset=self.offset + logs)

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
    def free_correlation(self) -> Stationary:
        """That over the inputs which no boundary fixes. It alone need not be a product."""
        return self.correlation

    @property
    def n_theta(self) -> int:
        return self.loadings.shape[1]

    @property
    def variance(self) -> float:
        return float(np.exp(self.values[0]))

    @cached_property
    def nugget(self) -> float:
        return float(np.exp(self.values[1]))

    @cached_property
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

    def sigma(self, log_amplitudes: Array | None, m: int) -> Array:
        """Return the prior standard deviation, nugget aside, from ``embed``'s result."""
        logs = np.zeros(m) if log_amplitudes is None else log_amplitudes.sum(axis=1)
        return np.exp(0.5 * self.values[0] + logs)

    def derivatives(self, A: Array, B: Array) -> Array:
        """Return the derivative of the smooth part in ``theta``, with shape (m, n, theta)."""
        U, log_a = self.embed(A)
        V, log_b = self.embed(B)
        U_slopes_a, log_slopes_a = self.embedding.jacobian(self.parameters, A)
        U_slopes_b, log_slopes_b = self.embedding.jacobian(self.parameters, B)
        loadings = self.loadings[2:].reshape(*self.parameters.shape, self.n_theta)
        logs = np.zeros((len(A), len(B), 1)) + self.loadings[0]
        for i in np.flatnonzero(self.active):
            slope = self.correlation.slope(U[:, i, None] - V[:, i])
            change = slope * (U_slopes_a[:, :, i, None] - U_slopes_b[:, None, :, i])
            if log_slopes_a is not None and log_slopes_b is not None:
                change += log_slopes_a[:, :, i, None] + log_slopes_b[:, None, :, i]
            logs += np.tensordot(change, loadings[:, i], axes=(0, 0))
        prior = self.correlation.matrix(U[:, self.active], V[:, self.active])
        prior *= np.outer(self.sigma(log_a, len(A)), self.sigma(log_b, len(B)))
        return logs * prior[:, :, None]


class ProductState(NamedTuple):
    log_amplitudes: Array | None  # (m, d)
    factors: list[Any]  # each factor's own state


class Product(GivenBoundaries):
    """A product prior conditioned on any set of boundaries.

    ``anchors`` has a point of each boundary. ``rotation`` turns the embedded coordinates so
    that oblique boundaries are axis-aligned. The correlation has a factor for each group of
    the layout, and then one for any inputs that no boundary fixes.
    """

    def __init__(
        self, prior: ProductPrior, layout: Layout, anchors: Array, rotation: Array | None
    ) -> None:
        self.prior = prior
        self.layout = layout
        self.anchors = anchors
        self.rotation = rotation
        knots, logs = self._embed(anchors)
        # For each group: its factor, which inputs its projections fix (nodes, d), and the log
        # amplitude that those inputs give them (nodes,).
        self._conditioned: list[Knots | Crossing] = []
        self._fixed: list[Array] = []
        self._knot_logs: list[Array] = []
        for group, nodes in zip(layout.groups, layout.group_nodes, strict=True):
            if len(group.axes) == 1:
                (axis,), (labels,) = group.axes, group.knots
                self._conditioned.append(Knots(prior.correlation, axis, labels, knots))
            else:
                self._conditioned.append(Crossing(prior.correlation, group, knots))
            fixed = (nodes != FREE).astype(float)
            self._fixed.append(fixed)
            if logs is not None:
                at_knots = logs[nodes, np.arange(logs.shape[1])]
                self._knot_logs.append((at_knots * fixed).sum(axis=1))
        self.singular = any(factor.singular for factor in self._conditioned)
        self._factors: list[Any] = [*self._conditioned]
        free = np.flatnonzero(prior.active & (layout.nodes[-1] == FREE))
        if len(free) or not self._factors:
            self._factors.append(Free(prior.free_correlation, free))

    def prepare(self, Z: Array, covariates: Array | None = None) -> Points:
        U, logs = self._embed(Z)
        state = ProductState(logs, [factor.prepare(U) for factor in self._factors])
        # f - E_K[f] = ∏ (I - P) Δf over the groups, and its first term is f itself.
        residual = reduce(row_kron, self._group_residuals(state) or [np.ones((len(Z), 1))])
        return Points(Z, self.prior.sigma(logs, len(Z)), -residual[:, 1:], state)

    def correlation(self, a: Points, b: Points) -> Array:
        parts = self._parts(a, b)
        matrix = next(parts)
        for part in parts:
            matrix *= part
        return matrix

    def variance(self, a: Points) -> Array:
        variance = a.sigma**2
        for factor, state in zip(self._conditioned, a.state.factors, strict=False):
            variance = variance * factor.diag(state)
        if self.prior.nugget:
            variance += self.nugget(a)
        return variance

    def nugget(self, a: Points) -> Array:
        return self.prior.nugget * (a.sigma > 0)

    def nugget_vjp(self, a: Points, cotangent: Array) -> Array:
        return cotangent @ self.nugget(a) * self.prior.loadings[1]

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

    def vjp(
        self, a: Points, d_upper: Array, d_log_sigma: Array, d_weights: Array
    ) -> tuple[Array, float]:
        out = self._zero_gradient(a)  # in the embedded coordinates
        logs = self._zero_gradient(a)  # in the log amplitudes
        d_log_sigma = d_log_sigma + 2 * self._upper_vjp(a, d_upper, out)
        out.points *= 2
        out.anchors *= 2
        logs.points += d_log_sigma[:, None]
        self._weights_vjp(a, d_weights, out, logs)

        prior = self.prior
        U_slopes, log_slopes = prior.embedding.jacobian(
            prior.parameters, np.vstack([a.Z, self.anchors])
        )
        d_parameters = (U_slopes * self._unrotate(np.vstack([out.points, out.anchors]))).sum(axis=1)
        if log_slopes is not None:
            d_parameters += (log_slopes * np.vstack([logs.points, logs.anchors])).sum(axis=1)
        d_variances = [0.5 * d_log_sigma.sum(), prior.nugget * np.trace(d_upper)]
        return np.concatenate([d_variances, d_parameters.ravel()]) @ prior.loadings, 0.0

    def slopes(
        self, a: Points, b: Points, coefficients: Array, d_weights: Array | None = None
    ) -> tuple[Array, float]:
        out = self._zero_gradient(a)  # in the embedded coordinates
        logs = self._zero_gradient(a)  # in the log amplitudes
        cotangent = np.broadcast_to(coefficients, (len(a), len(b)))
        logs.points += self._covariance_vjp(a, b, cotangent, out)[:, None]
        if d_weights is not None:
            self._weights_vjp(a, d_weights, out, logs)
        U_slopes, log_slopes = self.prior.embedding.slopes(self.prior.parameters, a.Z)
        d_Z = U_slopes * self._unrotate(out.points)
        return d_Z if log_slopes is None else d_Z + log_slopes * logs.points, 0.0

    def _embed(self, Z: Array) -> tuple[Array, Array | None]:
        U, logs = self.prior.embed(Z)
        return U if self.rotation is None else U @ self.rotation, logs

    def _unrotate(self, gradient: Array) -> Array:
        return gradient if self.rotation is None else gradient @ self.rotation.T

    def _zero_gradient(self, a: Points) -> Gradient:
        return Gradient(np.zeros(a.Z.shape), np.zeros(self.anchors.shape))

    def _blocks(self, a: Points, b: Points) -> list[slice]:
        # All the temporaries of a block together stay below two full matrices.
        entries = min(BLOCK_ENTRIES, len(a) * len(b) // (len(self._factors) + 1))
        return row_blocks(len(a), len(b), max(entries, 2**14))

    def _parts(self, a: Points, b: Points) -> Iterator[Array]:
        """Yield each factor's correlation between two sets of points, (m, n)."""
        for i, factor in enumerate(self._factors):
            yield factor.cross(a.state.factors[i], b.state.factors[i])

    def _amplitude_ratios(self, logs: Array | None, g: int) -> Array | float:
        """Return the amplitude at each point over that at each of a group's projections."""
        return 1.0 if logs is None else np.exp(logs @ self._fixed[g].T - self._knot_logs[g])

    def _group_residuals(self, state: ProductState) -> list[Array]:
        """Return each group's ``I - P``: one for the point itself, then minus its weights."""
        residuals = []
        for g, factor in enumerate(self._conditioned):
            weights = factor.weights(state.factors[g]) * self._amplitude_ratios(
                state.log_amplitudes, g
            )
            residual = np.empty((len(weights), 1 + weights.shape[1]), order="F")
            residual[:, 0] = 1
            residual[:, 1:] = -weights
            residuals.append(residual)
        return residuals

    def _covariance_vjp(self, a: Points, b: Points, cotangent: Array, out: Gradient) -> Array:
        """Differentiate ``sum(cotangent * covariance(a, b))`` through a; return its row sums."""
        totals = np.empty(len(a))
        for rows in self._blocks(a, b):
            block = a[rows]
            own = Gradient(out.points[rows], out.anchors)
            parts = list(self._parts(block, b))
            for i, others in enumerate(all_but_one(parts, _scaled(cotangent[rows], block, b))):
                factor = self._factors[i]
                factor.cross_vjp(block.state.factors[i], b.state.factors[i], parts[i], others, own)
            totals[rows] = np.einsum("ij,ij->i", others, parts[-1])
        return totals

    def _upper_vjp(self, a: Points, cotangent: Array, out: Gradient) -> Array:
        """Do as ``_covariance_vjp(a, a, ...)`` does, from the upper half alone."""
        totals = np.zeros(len(a))
        for number, rows in enumerate(self._blocks(a, a)):
            block = a[rows]
            right = a[rows.start :]
            below = a[rows.stop :]
            own = Gradient(out.points[rows], out.anchors)
            mirrored = Gradient(out.points[rows.stop :], out.anchors)
            parts = a.kept[number] if a.kept else list(self._parts(block, right))
            scaled = _scaled(cotangent[rows, rows.start :], block, right)
            square = scaled[:, : len(block)]
            square += square.T
            square[np.diag_indices(len(block))] *= 0.5
            off = np.s_[:, len(block) :]
            for i, others in enumerate(all_but_one(parts, scaled)):
                vjp = self._factors[i].cross_vjp
                state = block.state.factors[i]
                vjp(state, right.state.factors[i], parts[i], others, own)
                if len(below):
                    vjp(below.state.factors[i], state, parts[i][off].T, others[off].T, mirrored)
            others *= parts[-1]
            totals[rows] += others.sum(axis=1)
            totals[rows.stop :] += others[off].sum(axis=0)
        return totals

    def _weights_vjp(self, a: Points, cotangent: Array, out: Gradient, logs: Gradient) -> None:
        """Differentiate ``sum(cotangent * a.weights)``, undoing the product one group at a time."""
        groups = self._group_residuals(a.state)
        before = list(accumulate(groups[:-1], row_kron, initial=np.ones((len(a), 1))))
        remaining = np.hstack([np.zeros((len(a), 1)), -cotangent])
        for g in reversed(range(len(groups))):
            split = remaining.reshape(len(a), before[g].shape[1], groups[g].shape[1])
            d_group = np.einsum("mpq,mp->mq", split, before[g])[:, 1:]
            remaining = np.einsum("mpq,mq->mp", split, groups[g])
            ratios = self._amplitude_ratios(a.state.log_amplitudes, g)
            self._conditioned[g].weights_vjp(a.state.factors[g], -d_group * ratios, out)
            if a.state.log_amplitudes is not None:
                d_ratio = d_group * groups[g][:, 1:]
                fixed = self._fixed[g]
                logs.points += d_ratio @ fixed
                index = (self.layout.group_nodes[g], np.arange(fixed.shape[1]))
                np.subtract.at(logs.anchors, index, d_ratio.sum(axis=0)[:, None] * fixed)


def _scaled(matrix: Array, a: Points, b: Points) -> Array:
    result = matrix * b.sigma
    result *= a.sigma[:, None]
    return result
