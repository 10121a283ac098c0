"""Blends: any Gaussian process, faded into the boundaries' values.

The paper's update ties how far a boundary's values are carried into the box to how the interior
varies. A blend unties them. With ``w = exp(-distance / reach)`` for one boundary,

    f(x) = w f(x^K) + h(x) g(x),        h = 1 - w,

and g is any process. That is exact on the boundary even where the reach varies with x, and as the
reach goes to zero it becomes g itself, so a boundary that does not help does no harm.
"""

from dataclasses import dataclass, replace
from functools import lru_cache, reduce

import numpy as np
from scipy.linalg import block_diag
from sklearn.gaussian_process.kernels import Kernel

from .._typing import Array
from .correlations import Correlation
from .embedding import Warping
from .given_boundaries import GivenBoundaries, Points, State, symmetrised
from .layout import Layout


class Fade:
    """The weights on a layout's projections, and the share h that they leave to g.

    Along an axis, each knot has odds ``1 / expm1(distance / reach)`` against staying free, so a
    lone knot has the share ``exp(-distance / reach)``. With those shares as P, the identity
    ``∏ (P + (I - P))`` multiplies out into one term for each choice of knots. The terms that a
    boundary reveals make E_K, and the others, which vanish on every boundary, make h. For
    perpendicular boundaries E_K is eq. (3.25) under an exponential correlation.

    An *entry* is one coordinate of one knot, and *offsets* from those are in reaches. Arrays
    called ``shares`` have a column for each knot, and then one for each axis's staying free.
    """

    def __init__(self, layout: Layout) -> None:
        axes = [pair for g in layout.groups for pair in zip(g.axes, g.knots, strict=True)]
        knots = [(a, columns, row) for a, (columns, rows) in enumerate(axes) for row in rows]
        self.columns = np.concatenate([columns for _, columns, _ in knots])  # (entries,)
        self.to_inputs = np.eye(layout.nodes.shape[1])[self.columns]  # (entries, d)
        self.labels = np.concatenate([row for _, _, row in knots])  # (entries,)
        self.planes = np.isin(self.columns, layout.planes)  # (entries,)
        self._knot = block_diag(*(np.ones((len(row), 1)) for _, _, row in knots))
        self._axis = np.eye(len(axes))[[a for a, _, _ in knots]]  # (knots, axes)
        self._rivals = self._axis @ self._axis.T - np.eye(len(knots))
        matches = [(layout.nodes[1:, columns] == row).all(axis=1) for _, columns, row in knots]
        self._uses = np.array(matches, dtype=float)  # (knots, P - 1)

        counts = []
        cells = []
        first = 0
        for group in layout.groups:
            # How often each projection occurs, with its sign, among the terms left to g.
            grid = (~group.known).astype(float)
            for axis in range(grid.ndim):
                view = np.moveaxis(grid, axis, 0)
                view[1:] -= view[:1]
            counts.append(np.append(1, grid[group.known]))
            unknown = np.zeros(((~group.known).sum(), len(knots) + len(axes)))
            for a, index in enumerate(np.nonzero(~group.known), start=first):
                choices = np.append(len(knots) + a, np.flatnonzero(self._axis[:, a]))
                unknown[np.arange(len(index)), choices[index]] = 1
            cells.append(unknown)
            first += grid.ndim
        self._counts = -reduce(np.kron, counts)[1:]  # (P - 1,)
        self._cells = np.vstack(cells)  # (terms, knots + axes)
        self._group = block_diag(*(np.ones((len(each), 1)) for each in cells))  # (terms, groups)

    def __call__(self, offsets: Array) -> tuple[Array, Array, State]:
        """Return the weights (m, P - 1), h (m,) and a state, for offsets (m, entries)."""
        distances = np.sqrt(offsets**2 @ self._knot)
        faded = -np.expm1(-distances)
        log_odds = -distances - np.log(faded)
        log_free = -np.log1p(np.exp(log_odds) @ self._axis)
        log_knots = log_odds + log_free @ self._axis.T
        weights = np.exp(log_knots @ self._uses) * self._counts
        log_shares = np.concatenate([log_knots, log_free], axis=1)
        terms = np.exp(log_shares @ self._cells.T)
        left = np.maximum(terms @ self._group, 1e-300)  # (m, groups)
        return weights, left.prod(axis=1), [offsets, distances * faded, log_shares, terms, left]

    def pull(self, state: State, on_log_weights: Array, on_log_h: Array) -> Array:
        """Return the derivative in the offsets, with shape (m, entries)."""
        offsets, divisors, log_shares, terms, left = state
        count = len(self._axis)
        parts = terms / (left @ self._group.T)
        on_shares = (on_log_h[:, None] * parts) @ self._cells
        on_knots = on_shares[:, :count] + on_log_weights @ self._uses.T
        shares = np.exp(log_shares)
        knots = shares[:, :count]
        # Summing the rivals' shares, and not subtracting from one, keeps the digits at a knot.
        rivals = knots @ self._rivals + shares[:, count:] @ self._axis.T
        on_rivals = on_knots @ self._rivals + on_shares[:, count:] @ self._axis.T
        on_log_odds = on_knots * rivals - knots * on_rivals
        return -offsets * ((on_log_odds / divisors) @ self._knot.T)


_fade_of = lru_cache(maxsize=8)(Fade)
_LENGTHS = ("reach", "length", "level", "side")


@dataclass(frozen=True)
class BlendPrior:
    """A blend as plain numbers.

    ``parameters`` are logarithms, but for the last two, and positions are shares of the domain.

    - ``reach`` (d,): how far each fixed input's boundaries carry.
    - ``length``, ``warp`` (d,): as in ``AdaptiveKernel``, over a radial g.
    - ``level`` (boundaries,): g's correlation length in each boundary's standardised value.
      Two points are alike if the simulator is alike where they project.
    - ``side`` (hyperplanes,): the same for the side of each hyperplane that a point is on. Where a
      smooth simulator crosses one, h has a kink, so g must jump.
    - ``stretch`` (d, d): the distance along input i is multiplied by ``exp(stretch[i] @ x)``,
      since the strength of a nonlinearity is often a product of inputs.
    - ``ridge`` (ridges, d): g also varies along each of these directions. Once the inputs are
      warped towards their logarithms, a direction is a product of their powers.

    ``free`` masks those that make up ``theta``. Where g is a user's kernel, ``theta`` is that
    kernel's, ``reach_loadings`` picks the reaches from it, and the rest are unused.
    """

    interior: Correlation | Kernel
    embedding: Warping
    parameters: dict[str, Array]
    free: dict[str, Array]
    lengths: Array  # (d,): oblique projections are perpendicular in units of these
    reach_loadings: Array | None = None  # (d, theta)
    nugget = 0.0
    rotates = True

    @classmethod
    def plain(cls, interior: Correlation | Kernel, domain: Array, lengths: Array) -> "BlendPrior":
        """Return a blend over a domain (d, 2), with no levels or sides and nothing free."""
        d = len(domain)
        parameters = {name: np.zeros(d) for name in ("reach", "length", "warp")}
        parameters |= {"level": np.zeros(0), "side": np.zeros(0)}
        parameters |= {"stretch": np.zeros((d, d)), "ridge": np.zeros((0, d))}
        return cls(interior, Warping.over(domain), parameters, {}, lengths)

    def at(self, theta: Array) -> "BlendPrior":
        """Return the same blend with other hyperparameters."""
        parameters = dict(self.parameters)
        if isinstance(self.interior, Kernel):
            if self.reach_loadings is not None and self.reach_loadings.any():
                parameters["reach"] = self.reach_loadings @ theta
            kernel = self.interior.clone_with_theta(theta)
            return replace(self, interior=kernel, parameters=parameters)
        start = 0
        for name, mask in self.free.items():
            stop = start + int(np.count_nonzero(mask))
            parameters[name] = parameters[name].copy()
            parameters[name][mask] = theta[start:stop]
            start = stop
        return replace(self, parameters=parameters)

    def given(self, layout: Layout, anchors: Array, rotation: Array | None) -> "Blend":
        kind = KernelBlend if isinstance(self.interior, Kernel) else Blend
        return kind(self, layout, anchors, rotation)

    @property
    def n_theta(self) -> int:
        if isinstance(self.interior, Kernel):
            return len(self.interior.theta)
        return sum(map(np.count_nonzero, self.free.values()))

    @property
    def active(self) -> Array:
        return np.ones(len(self.lengths), dtype=bool)

    @property
    def length_loadings(self) -> Array:
        return np.zeros((len(self.lengths), 0))


class Blend(GivenBoundaries):
    """A blend in which g has a radial correlation over the inputs and the boundaries' levels.

    V is a point once warped, with the domain as a unit cube, and U is where g sees it.
    """

    def __init__(
        self, prior: BlendPrior, layout: Layout, anchors: Array, rotation: Array | None
    ) -> None:
        self.prior = prior
        self.anchors = anchors
        self._homes = layout.homes[layout.essential]
        self._fade = _fade_of(layout) if layout.groups else None
        d = len(prior.lengths)
        parameters = prior.parameters
        self._warps = np.array([np.zeros(d), parameters["warp"]])
        self._inverses = {name: np.exp(-parameters[name]) for name in _LENGTHS}
        # A distance is stretched from the first knot of its input, whose label this is.
        self._pivots = np.zeros(anchors.shape)
        self._origin = np.zeros(d)
        if self._fade is None:
            return
        self._pivots[layout.nodes[-1], np.arange(d)] = layout.nodes[-1] >= 0
        V, _ = prior.embedding.apply(self._warps, anchors)
        self._origin = (V * self._pivots).sum(axis=0)
        # Turns V so that oblique boundaries are axis-aligned, and keeps the domain about unit.
        frame = np.eye(d)
        if rotation is not None:
            frame = (prior.embedding.width / prior.lengths)[:, None] * rotation
            frame /= np.linalg.norm(frame, axis=0)
        self._frame = frame[:, self._fade.columns]  # (d, entries)
        self._knots = (V[self._fade.labels] * self._frame.T).sum(axis=1)  # (entries,)
        # A point on a knot counts as just inside it, where its gradient is wanted.
        self._inside = np.where(self._knots > 0, -1e-30, 1e-30)

    def prepare(self, Z: Array, levels: Array | None = None) -> Points:
        parameters = self.prior.parameters
        inverses = self._inverses
        V, _ = self.prior.embedding.apply(self._warps, Z)
        state = {"V": V}
        stretches = np.ones(V.shape, order="F")
        if "stretch" in self.prior.free or np.count_nonzero(parameters["stretch"]):
            # Far outside the domain the stretch levels off.
            state["bounded"] = np.tanh(V)
            stretches = np.exp(parameters["stretch"] @ state["bounded"].T).T
        state["stretches"] = stretches
        features = [(V - self._origin) * stretches * inverses["length"]]
        if self._fade is None:
            weights = np.empty((len(Z), 0))
            scale = np.ones(len(Z))
        else:
            columns = self._fade.columns
            offsets = (self._frame.T @ V.T).T - self._knots
            offsets = np.where(np.abs(offsets) < 1e-30, self._inside, offsets)
            state["rates"] = stretches[:, columns] * inverses["reach"][columns]
            weights, scale, state["fade"] = self._fade(offsets * state["rates"])
            if levels is not None:
                means = levels[:, self._homes].sum(axis=2) / levels.shape[2]
                features.append(means * inverses["level"])
            if len(parameters["side"]):
                features.append(np.sign(offsets[:, self._fade.planes]) * inverses["side"])
        features.append((parameters["ridge"] @ V.T).T)
        state["U"] = np.concatenate([each.T for each in features]).T
        return Points(Z, scale, weights, state)

    def correlation(self, a: Points, b: Points) -> Array:
        return self.prior.interior.matrix(a.state["U"], b.state["U"])

    def variance(self, a: Points) -> Array:
        return a.scale**2

    def upper(self, a: Points) -> Array:
        matrix = self.covariance(a, a)
        if a.kept is not None:
            a.kept.append(matrix.copy())
        return matrix

    def pull(
        self, a: Points, on_upper: Array, on_log_scale: Array, on_weights: Array
    ) -> tuple[Array, Array | float]:
        U = a.state["U"]
        seed = on_upper + on_upper.T
        seed.flat[:: len(a) + 1] *= 0.5
        seed *= a.kept[0] if a.kept else self.covariance(a, a)
        on_log_scale = on_log_scale + 2 * seed.sum(axis=1)
        on = self._pull_points(
            a, 2 * self.prior.interior.pull(U, U, seed), on_log_scale, on_weights
        )
        if "warp" in self.prior.free:
            points = np.concatenate([a.Z, self.anchors])
            moves, _ = self.prior.embedding.jacobian(self._warps, points)
            on["warp"] = (moves[1] * np.concatenate([on["V"], on["anchors"]])).sum(axis=0)
        on_theta = np.concatenate([on[name][mask] for name, mask in self.prior.free.items()])
        return on_theta, on["levels"]

    def slopes(
        self, a: Points, b: Points, coefficients: Array, on_weights: Array | None = None
    ) -> tuple[Array, Array | float]:
        seed = self.covariance(a, b) * coefficients
        on_log_scale = seed.sum(axis=1)
        on_U = self.prior.interior.pull(a.state["U"], b.state["U"], seed)
        on = self._pull_points(a, on_U, on_log_scale, on_weights)
        moves, _ = self.prior.embedding.slopes(self._warps, a.Z)
        return moves * on["V"], on["levels"]

    def _pull_points(
        self, a: Points, on_U: Array, on_log_scale: Array, on_weights: Array | None
    ) -> dict[str, Array]:
        """Undo ``prepare`` as far as V, the anchors' V, the levels and the parameters between."""
        m, d = a.Z.shape
        parameters = self.prior.parameters
        sides = d + len(parameters["level"])  # where they start in U
        ridges = sides + len(parameters["side"])
        on_logs = on_U * a.state["U"]
        on_log_stretches = on_logs[:, :d]
        on_V = on_U[:, :d] * a.state["stretches"] * self._inverses["length"]
        on = {
            "length": -on_log_stretches.sum(axis=0),
            "level": -on_logs[:, d:sides].sum(axis=0),
            "side": -on_logs[:, sides:ridges].sum(axis=0),
            "ridge": on_U[:, ridges:].T @ a.state["V"],
            "levels": np.zeros((m, 1 + a.weights.shape[1])),
            "anchors": -on_V.sum(axis=0) * self._pivots,
            "reach": np.zeros(d),
        }
        if len(parameters["level"]):
            on["levels"][:, self._homes] = on_U[:, d:sides] * self._inverses["level"]
        if self._fade is not None:
            on_log_weights = a.weights * (0 if on_weights is None else on_weights)
            on_reaches = self._fade.pull(a.state["fade"], on_log_weights, on_log_scale)
            on_log_rates = (on_reaches * a.state["fade"][0]) @ self._fade.to_inputs
            on["reach"] = -on_log_rates.sum(axis=0)
            on_log_stretches = on_log_stretches + on_log_rates
            on_offsets = on_reaches * a.state["rates"]
            to_V = self._frame.T
            on_V += on_offsets @ to_V
            np.subtract.at(on["anchors"], self._fade.labels, on_offsets.sum(axis=0)[:, None] * to_V)
        on["V"] = on_V + on_U[:, ridges:] @ parameters["ridge"]
        if (bounded := a.state.get("bounded")) is not None:
            on["stretch"] = on_log_stretches.T @ bounded
            on["V"] += (on_log_stretches @ parameters["stretch"]) * (1 - bounded**2)
        return on


class KernelBlend(Blend):
    """A blend in which g is any scikit-learn kernel. With no boundaries it is that kernel.

    The kernel's results are copied, since a user's kernel may return a view of its input.
    """

    def prepare(self, Z: Array, levels: Array | None = None) -> Points:
        if self._fade is None:
            return Points(Z, np.ones(len(Z)), np.empty((len(Z), 0)))
        return super().prepare(Z)

    def correlation(self, a: Points, b: Points) -> Array:
        if not len(a) or not len(b):
            return np.empty((len(a), len(b)))
        return np.array(self._kernel(a.Z, b.Z), dtype=np.float64)

    def variance(self, a: Points) -> Array:
        return a.scale**2 * self._kernel.diag(a.Z)

    def upper(self, a: Points) -> Array:
        if not len(a):
            return np.empty((0, 0))
        return self._kernel(a.Z) * a.scale * a.scale[:, None]

    def pull(
        self, a: Points, on_upper: Array, on_log_scale: Array, on_weights: Array
    ) -> tuple[Array, float]:
        matrix, derivatives = self._kernel(a.Z, eval_gradient=True)
        seed = symmetrised(on_upper) * a.scale * a.scale[:, None]
        on_theta = np.tensordot(seed, derivatives, axes=2)
        if self._fade is not None:
            on_log_scale = on_log_scale + 2 * (seed * matrix).sum(axis=1)
            on = self._pull_points(a, np.zeros(a.Z.shape), on_log_scale, on_weights)
            on_theta += on["reach"] @ self._loadings
        return on_theta, 0.0

    def slopes(
        self, a: Points, b: Points, coefficients: Array, on_weights: Array | None = None
    ) -> tuple[Array, float]:
        # scikit-learn's kernels give no derivative in their inputs.
        width = self.prior.embedding.width
        on_Z = np.empty(a.Z.shape)
        for i, step in enumerate(np.diag(1e-5 * width)):
            after = replace(a, Z=a.Z + step)
            before = replace(a, Z=a.Z - step)
            change = self.covariance(after, b) - self.covariance(before, b)
            on_Z[:, i] = change @ coefficients / (after.Z - before.Z)[:, i]
        if self._fade is not None:
            on_log_scale = self.covariance(a, b) @ coefficients
            on_Z += self._pull_points(a, np.zeros(a.Z.shape), on_log_scale, on_weights)["V"] / width
        return on_Z, 0.0

    def derivatives(self, a: Points) -> Array:
        """Return the derivative of ``upper(a)`` in ``theta``, with shape (m, m, theta)."""
        matrix, derivatives = self._kernel(a.Z, eval_gradient=True)
        if self._fade is not None:
            state = a.state["fade"]
            on_offsets = self._fade.pull(state, np.zeros(a.weights.shape), np.ones(len(a)))
            logs = -(on_offsets * state[0]) @ self._loadings[self._fade.columns]  # of h
            derivatives = derivatives + matrix[:, :, None] * (logs + logs[:, None])
        return derivatives * np.outer(a.scale, a.scale)[:, :, None]

    @property
    def _loadings(self) -> Array:
        assert self.prior.reach_loadings is not None
        return self.prior.reach_loadings

    @property
    def _kernel(self) -> Kernel:
        return self.prior.interior
