"""Blends: any Gaussian process, faded into the boundaries' values.

The paper's update ties how far a boundary's values are carried into the box to how the interior
varies. A blend unties them. With ``w = exp(-distance / reach)`` for one boundary,

    f(x) = w f(x^K) + h(x) g(x),        h = 1 - w,

and the *interior* g is any process. That is exact on the boundary even where the reach varies with
x. As the reach goes to zero f becomes g, so a boundary that does not help does no harm.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._base.typing import Array
from .correlations import Stationary
from .embedding import Warping
from .fade import Fade
from .given_boundaries import GivenBoundaries, Points, State, symmetrised
from .layout import Layout
from .member_axis import each_times, padded

# A search makes a blend at every step, and all of them have the same layout.
_fade_of = lru_cache(maxsize=8)(Fade)
_LOG_LENGTHS = ("reach", "length", "value_length", "approximation_length", "side")


def neutral_parameters(d: int) -> dict[str, Array]:
    """Return each part of a blend, at the value where it has a unit length or does nothing.

    Positions x are shares of the domain. The parts before the stretch are logarithms.
    """
    return {
        # (d,): how far each fixed input's boundaries carry.
        "reach": np.zeros(d),
        # (d,): g's correlation length and warp along each input, as in AdaptiveKernel.
        "length": np.zeros(d),
        "warp": np.zeros(d),
        # (boundaries,): g's correlation length in each boundary's standardised value. Two points
        # are alike if the simulator is alike where they project.
        "value_length": np.zeros(0),
        # (approximations,): the same in each approximation's standardised value. With this, the
        # simulator may be any smooth function of it.
        "approximation_length": np.zeros(0),
        # (hyperplanes,): the same for the side of each hyperplane that a point is on. Where a
        # smooth simulator crosses one, h has a kink, so g must jump.
        "side": np.zeros(0),
        # (d, d): the distance along input i is multiplied by exp(stretch[i] @ x), since the
        # strength of a nonlinearity is often a product of inputs.
        "stretch": np.zeros((d, d)),
        # (ridges, d): g also varies along each of these directions. Once the inputs are warped
        # towards their logarithms, a direction is a product of their powers.
        "ridge": np.zeros((0, d)),
        # (axes, d): directions in the indicators alone. They give each level a place, and levels
        # whose places are near each other are alike.
        "likeness": np.zeros((0, d)),
        # (1, d), if there are levels: g's deviation is multiplied by exp(size @ x).
        "size": np.zeros((0, d)),
    }


@dataclass(frozen=True)
class BlendPrior:
    """A blend as plain numbers.

    ``parameters`` has an entry for each part that ``neutral_parameters`` lists. ``free`` masks
    those that make up ``theta``, in its own order. Where the interior is a user's kernel,
    ``theta`` is that kernel's, and ``reach_loadings`` picks the reaches from it.
    """

    interior: Stationary | Kernel
    embedding: Warping
    parameters: dict[str, Array]
    free: dict[str, Array]
    lengths: Array  # (d,): oblique projections are perpendicular in units of these
    reach_loadings: Array | None = None  # (d, theta)
    # As for a ProductPrior.
    nugget = 0.0
    rotates = True

    @classmethod
    def neutral(cls, interior: Stationary | Kernel, domain: Array, lengths: Array) -> "BlendPrior":
        """Return a blend over a domain (d, 2), with neutral parameters and nothing free."""
        parameters = neutral_parameters(len(domain))
        return cls(interior, Warping.over(domain), parameters, free={}, lengths=lengths)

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
        """Return the blend with some boundaries. ``anchors`` has a point of each."""
        kind = KernelBlend if isinstance(self.interior, Kernel) else Blend
        return kind(self, layout, anchors, rotation)

    @property
    def n_theta(self) -> int:
        if isinstance(self.interior, Kernel):
            return len(self.interior.theta)
        return sum(map(np.count_nonzero, self.free.values()))

    @property
    def active(self) -> Array:
        """Which inputs the blend depends on, (d,): all of them."""
        return np.ones(len(self.lengths), dtype=bool)

    @property
    def length_loadings(self) -> Array:
        """How ``lengths`` depend on ``theta``: not at all."""
        return np.zeros((len(self.lengths), 0))


class Blend(GivenBoundaries):
    """A blend whose interior has a radial correlation over some *features* of a point.

    V (m, d) is a point once warped, with the domain as a unit cube. U (m, features) is what the
    interior sees: V over its lengths, the covariates, the sides and the ridges.
    """

    def __init__(
        self, prior: BlendPrior, layout: Layout, anchors: Array, rotation: Array | None
    ) -> None:
        self.prior = prior
        self.anchors = anchors
        self._boundary_nodes = layout.boundary_nodes[layout.essential]
        self._fade = _fade_of(layout) if layout.groups else None
        self.layout = layout
        self.rotation = rotation
        d = len(prior.lengths)
        parameters = prior.parameters
        warp = parameters["warp"]  # ([M], d)
        # The embedding's parameters. Its lengths are one, since the stretch comes before ours.
        self._warps = np.array([np.zeros(warp.shape), warp])
        self._inverses = {name: np.exp(-parameters[name]) for name in _LOG_LENGTHS}
        self._is_stretched = "stretch" in prior.free or parameters["stretch"].any()
        # Distances along a fixed input are stretched from its first knot. This mask over the
        # anchors picks those knots, which make up the origin.
        self._is_origin = np.zeros(anchors.shape)  # (boundaries, d)
        self._origin = np.zeros(d)
        if self._fade is None:
            return
        self._is_origin[layout.nodes[-1], np.arange(d)] = layout.nodes[-1] >= 0
        # The anchors' V is (boundaries, [M], d), and their other arrays must meet it.
        shape = (-1, d) if warp.ndim == 1 else (-1, 1, d)
        V, _ = prior.embedding.apply(self._warps, anchors.reshape(shape))
        self._origin = (V * self._is_origin.reshape(shape)).sum(axis=0)
        # Turns V so that oblique boundaries are axis-aligned, and keeps the domain about unit.
        frame = np.eye(d)
        if rotation is not None:
            frame = (prior.embedding.width / prior.lengths)[:, None] * rotation
            frame /= np.linalg.norm(frame, axis=0)
        self._frame = frame[:, self._fade.columns]  # (d, entries)
        along = V[self._fade.labels] * self._frame.T.reshape(shape)
        self._knots = along.sum(axis=-1).T  # ([M], entries)
        # A point on a knot counts as just inside it, where its gradient is wanted.
        self._inside = np.where(self._knots > 0, -1e-30, 1e-30)
        self._inverse_reaches = self._inverses["reach"][..., self._fade.columns]

    @classmethod
    def stack_of(cls, blends: list["Blend"]) -> "Blend":
        """Return a blend that prepares rows (m, 1, d) for each of several, and does no more."""
        first = blends[0]
        parameters = {}
        for name in first.prior.parameters:
            # A ridge of zeros does nothing.
            parameters[name] = padded([each.prior.parameters[name] for each in blends], axis=0)
        prior = replace(first.prior, parameters=parameters, free={})
        return cls(prior, first.layout, first.anchors, first.rotation)

    def prepare(self, Z: Array, covariates: Array | None = None) -> Points:
        parameters = self.prior.parameters
        inverses = self._inverses
        V, _ = self.prior.embedding.apply(self._warps, Z)  # (m, [M], d)
        state: State = {"V": V}
        if self._is_stretched:
            # Far outside the domain the stretch stops growing.
            state["bounded"] = np.tanh(V)
            stretches = np.exp(each_times(parameters["stretch"], state["bounded"]))
        else:
            stretches = np.ones(V.shape, order="F")
        state["stretches"] = stretches

        features = {"length": (V - self._origin) * stretches * inverses["length"]}
        if self._fade is None:
            weights = np.empty((*V.shape[:-1], 0))
            h = np.ones(V.shape[:-1])
        else:
            offsets = each_times(self._frame.T, V) - self._knots  # (m, [M], entries)
            offsets = np.where(np.abs(offsets) < 1e-30, self._inside, offsets)
            state["rates"] = stretches[..., self._fade.columns] * self._inverse_reaches
            weights, h, state["fade"] = self._fade(offsets * state["rates"])
            if covariates is not None:
                values = covariates[..., self._boundary_nodes]
                features["value_length"] = values * inverses["value_length"]
            if parameters["side"].size:
                features["side"] = np.sign(offsets[..., self._fade.planes]) * inverses["side"]
        if covariates is not None and parameters["approximation_length"].size:
            values = covariates[..., 1 + weights.shape[-1] :]
            features["approximation_length"] = values * inverses["approximation_length"]
        features["ridge"] = each_times(parameters["ridge"], V)
        features["likeness"] = each_times(parameters["likeness"], V)
        if parameters["size"].size:
            h = h * np.exp(each_times(parameters["size"], V)[..., 0])
        state["features"] = features
        state["U"] = np.concatenate([each.T for each in features.values()]).T
        return Points(Z, h, weights, state)

    def correlation(self, a: Points, b: Points) -> Array:
        return self.prior.interior.matrix(a.state["U"], b.state["U"])

    def variance(self, a: Points) -> Array:
        return a.sigma**2

    def upper(self, a: Points) -> Array:
        matrix = self.covariance(a, a)
        if a.kept is not None:
            a.kept.append(matrix.copy())
        return matrix

    def vjp(
        self, a: Points, d_upper: Array, d_log_sigma: Array, d_weights: Array
    ) -> tuple[Array, Array | float]:
        U = a.state["U"]
        d_log_covariance = d_upper + d_upper.T
        d_log_covariance.flat[:: len(a) + 1] *= 0.5
        d_log_covariance *= a.kept[0] if a.kept else self.covariance(a, a)
        # Each point is in a row and in a column, hence the factors of two.
        d_log_sigma = d_log_sigma + 2 * d_log_covariance.sum(axis=1)
        d_U = 2 * self.prior.interior.vjp(U, U, d_log_covariance)
        grads = self._prepare_vjp(a, d_U, d_log_sigma, d_weights)
        if "warp" in self.prior.free:
            points = np.concatenate([a.Z, self.anchors])
            d_points = np.concatenate([grads["V"], grads["anchors"]])
            jacobian, _ = self.prior.embedding.jacobian(self._warps, points)
            grads["warp"] = (jacobian[1] * d_points).sum(axis=0)
        d_theta = [grads[name][mask] for name, mask in self.prior.free.items()]
        return np.concatenate(d_theta), grads["covariates"]

    def slopes(
        self, a: Points, b: Points, coefficients: Array, d_weights: Array | None = None
    ) -> tuple[Array, Array | float]:
        d_log_covariance = self.covariance(a, b) * coefficients
        d_U = self.prior.interior.vjp(a.state["U"], b.state["U"], d_log_covariance)
        grads = self._prepare_vjp(a, d_U, d_log_covariance.sum(axis=1), d_weights)
        V_slopes, _ = self.prior.embedding.slopes(self._warps, a.Z)
        return V_slopes * grads["V"], grads["covariates"]

    def _prepare_vjp(
        self, a: Points, d_U: Array, d_log_sigma: Array, d_weights: Array | None
    ) -> dict[str, Array]:
        """Go back through ``prepare``, as far as V.

        The result has the derivative in each part but the warp, in "V" (m, d), in the anchors' V
        as "anchors" (boundaries, d), and in the "covariates".
        """
        parameters = self.prior.parameters
        state = a.state
        features = state["features"]
        d_features = _split_like(features, d_U)
        grads = {name: np.zeros(parameters[name].shape) for name in _LOG_LENGTHS}
        n_projections = 1 + a.weights.shape[1]
        n_covariates = n_projections + len(parameters["approximation_length"])
        grads["covariates"] = np.zeros((len(a), n_covariates))
        for name in features.keys() & _LOG_LENGTHS:
            grads[name] = -(d_features[name] * features[name]).sum(axis=0)

        d_log_stretches = d_features["length"] * features["length"]
        d_V = d_features["length"] * state["stretches"] * self._inverses["length"]
        grads["anchors"] = -d_V.sum(axis=0) * self._is_origin
        if "value_length" in features:
            d_values = d_features["value_length"] * self._inverses["value_length"]
            grads["covariates"][:, self._boundary_nodes] = d_values
        if "approximation_length" in features:
            d_values = d_features["approximation_length"] * self._inverses["approximation_length"]
            grads["covariates"][:, n_projections:] = d_values
        if self._fade is not None:
            d_log_weights = a.weights * (0 if d_weights is None else d_weights)
            d_scaled = self._fade.vjp(state["fade"], d_log_weights, d_log_sigma)  # (m, entries)
            d_log_rates = (d_scaled * state["fade"]["offsets"]) @ self._fade.to_inputs
            grads["reach"] = -d_log_rates.sum(axis=0)
            d_log_stretches = d_log_stretches + d_log_rates
            d_offsets = d_scaled * state["rates"]
            d_V += d_offsets @ self._frame.T
            d_knots = d_offsets.sum(axis=0)[:, None] * self._frame.T
            np.subtract.at(grads["anchors"], self._fade.labels, d_knots)
        grads["ridge"] = d_features["ridge"].T @ state["V"]
        d_V = d_V + d_features["ridge"] @ parameters["ridge"]
        grads["likeness"] = d_features["likeness"].T @ state["V"]
        d_V += d_features["likeness"] @ parameters["likeness"]
        if parameters["size"].size:
            grads["size"] = d_log_sigma[None] @ state["V"]
            d_V += d_log_sigma[:, None] * parameters["size"]
        if "bounded" in state:
            grads["stretch"] = d_log_stretches.T @ state["bounded"]
            d_V += (d_log_stretches @ parameters["stretch"]) * (1 - state["bounded"] ** 2)
        grads["V"] = d_V
        return grads


def _split_like(features: dict[str, Array], matrix: Array) -> dict[str, Array]:
    """Cut a matrix with a column for each feature into the features' own blocks."""
    blocks = {}
    start = 0
    for name, feature in features.items():
        stop = start + feature.shape[1]
        blocks[name] = matrix[:, start:stop]
        start = stop
    return blocks


class KernelBlend(Blend):
    """A blend whose interior is any scikit-learn kernel. With no boundaries it is that kernel.

    The kernel's results are copied, since a user's kernel may return a view of its input.
    """

    def prepare(self, Z: Array, covariates: Array | None = None) -> Points:
        if self._fade is None:
            return Points(Z, np.ones(len(Z)), np.empty((len(Z), 0)))
        return super().prepare(Z)

    def correlation(self, a: Points, b: Points) -> Array:
        if not len(a) or not len(b):
            return np.empty((len(a), len(b)))
        return np.array(self._kernel(a.Z, b.Z), dtype=np.float64)

    def variance(self, a: Points) -> Array:
        return a.sigma**2 * self._kernel.diag(a.Z)

    def upper(self, a: Points) -> Array:
        if not len(a):
            return np.empty((0, 0))
        return self._kernel(a.Z) * a.sigma * a.sigma[:, None]

    def nugget(self, a: Points) -> Array:
        # White noise is all that tells a point from its own copy.
        matrix = self._kernel(a.Z[[0, 0]])
        return (matrix[0, 0] - matrix[0, 1]) * a.sigma**2

    def nugget_vjp(self, a: Points, cotangent: Array) -> Array:
        _, derivatives = self._kernel(a.Z[[0, 0]], eval_gradient=True)
        d_theta = (derivatives[0, 0] - derivatives[0, 1]) * (cotangent @ a.sigma**2)
        if self._fade is not None:
            grads = self._fade_vjp(a, 2 * cotangent * self.nugget(a), None)
            d_theta += grads["reach"] @ self._loadings
        return d_theta

    def vjp(
        self, a: Points, d_upper: Array, d_log_sigma: Array, d_weights: Array
    ) -> tuple[Array, float]:
        matrix, derivatives = self._kernel(a.Z, eval_gradient=True)
        d_matrix = symmetrised(d_upper.copy()) * a.sigma * a.sigma[:, None]
        d_theta = np.tensordot(d_matrix, derivatives, axes=2)
        if self._fade is not None:
            d_log_sigma = d_log_sigma + 2 * (d_matrix * matrix).sum(axis=1)
            grads = self._fade_vjp(a, d_log_sigma, d_weights)
            d_theta += grads["reach"] @ self._loadings
        return d_theta, 0.0

    def slopes(
        self, a: Points, b: Points, coefficients: Array, d_weights: Array | None = None
    ) -> tuple[Array, float]:
        # scikit-learn's kernels give no derivative in their inputs, so this one is differenced.
        width = self.prior.embedding.width
        d_Z = np.empty(a.Z.shape)
        for i, step in enumerate(np.diag(1e-5 * width)):
            after = replace(a, Z=a.Z + step)
            before = replace(a, Z=a.Z - step)
            change = self.covariance(after, b) - self.covariance(before, b)
            d_Z[:, i] = change @ coefficients / (after.Z - before.Z)[:, i]
        if self._fade is not None:
            d_log_sigma = self.covariance(a, b) @ coefficients
            grads = self._fade_vjp(a, d_log_sigma, d_weights)
            d_Z += grads["V"] / width
        return d_Z, 0.0

    def derivatives(self, a: Points) -> Array:
        """Return the derivative of ``upper(a)`` in ``theta``, with shape (m, m, theta)."""
        matrix, derivatives = self._kernel(a.Z, eval_gradient=True)
        if self._fade is not None:
            state = a.state["fade"]
            d_offsets = self._fade.vjp(state, np.zeros(a.weights.shape), np.ones(len(a)))
            loadings = self._loadings[self._fade.columns]  # (entries, theta)
            log_h_slopes = -(d_offsets * state["offsets"]) @ loadings  # (m, theta)
            derivatives = derivatives + matrix[:, :, None] * (log_h_slopes + log_h_slopes[:, None])
        return derivatives * np.outer(a.sigma, a.sigma)[:, :, None]

    def _fade_vjp(self, a: Points, d_log_sigma: Array, d_weights: Array | None) -> dict[str, Array]:
        """Go back through the fade alone: the kernel sees Z, and none of the features."""
        return self._prepare_vjp(a, np.zeros(a.state["U"].shape), d_log_sigma, d_weights)

    @property
    def _loadings(self) -> Array:
        assert self.prior.reach_loadings is not None
        return self.prior.reach_loadings

    @property
    def _kernel(self) -> Kernel:
        return self.prior.interior
