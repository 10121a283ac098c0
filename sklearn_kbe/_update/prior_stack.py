"""Several priors given the same boundaries, along the members' axis."""

from itertools import groupby
from operator import attrgetter

import numpy as np

from .._base.typing import Array
from .blend import Blend
from .correlations import Stationary
from .given_boundaries import AtPoints, GivenBoundaries, Points
from .member_axis import padded


def place_in_stack(given: GivenBoundaries) -> str:
    """Return a key that sorts priors as a stack needs them: like blends together, and last."""
    return repr(given.prior.interior) if type(given) is Blend else ""


class PriorStack(AtPoints):
    """Priors in the order of ``place_in_stack``, whose blends differ in no part but the ridges.

    The blends are one blend with stacked parameters. A product's factors differ in kind with its
    correlation and its knots, so each product works out its own.
    """

    def __init__(self, members: list[GivenBoundaries]) -> None:
        blends = [each for each in members if type(each) is Blend]
        self._others = members[: len(members) - len(blends)]
        self._blend = Blend.stack_of(blends) if blends else None
        self._interiors: list[tuple[Stationary, slice]] = []  # each with the blends that have it
        start = 0
        for interior, own in groupby(blends, attrgetter("prior.interior")):
            stop = start + len(list(own))
            self._interiors.append((interior, slice(start, stop)))
            start = stop

    def stacked(self, members: list[Points]) -> Points:
        """Return the same points as each member has prepared them, as ``prepare`` would."""
        first_blend = len(self._others)
        features = [each.state["features"] for each in members[first_blend:]]
        U = None
        if features:
            blocks = [padded([own[name] for own in features], axis=1) for name in features[0]]
            U = np.concatenate(blocks, axis=2).swapaxes(0, 1)
        sigma = np.stack([each.sigma for each in members], axis=1)
        weights = np.stack([each.weights for each in members], axis=1)
        return Points(members[0].Z, sigma, weights, {"others": members[:first_blend], "U": U})

    def prepare(self, Z: Array, covariates: Array | None = None) -> Points:
        assert covariates is not None
        others = [given.prepare(Z) for given in self._others]
        sigmas = [each.sigma[None] for each in others]
        weights = [each.weights.T[:, None] for each in others]
        U = None
        if self._blend is not None:
            blends = self._blend.prepare(Z[:, None], covariates[:, len(others) :])
            sigmas.append(blends.sigma.T)
            weights.append(blends.weights.T)
            U = blends.state["U"]  # (m, blends, features)
        sigma = np.concatenate(sigmas).T
        for i, points in enumerate(others):
            # Whoever sets the stack's σ to zero on a boundary sets the member's own.
            points.sigma = sigma[:, i]
        return Points(Z, sigma, np.concatenate(weights, axis=1).T, {"others": others, "U": U})

    def correlation(self, a: Points, b: Points) -> Array:
        matrices = np.empty((a.sigma.shape[1], len(a), len(b)))
        for i, given in enumerate(self._others):
            matrices[i] = given.correlation(a.state["others"][i], b.state["others"][i])
        of_blends = matrices[len(self._others) :]
        for interior, own in self._interiors:
            A = a.state["U"][:, own].swapaxes(0, 1)
            B = b.state["U"][:, own].swapaxes(0, 1)
            of_blends[own] = interior.matrix(A, B)
        return matrices.swapaxes(0, 1)

    def variance(self, a: Points) -> Array:
        variance = a.sigma**2  # which is a blend's
        for i, given in enumerate(self._others):
            variance[:, i] = given.variance(a.state["others"][i])
        return variance
