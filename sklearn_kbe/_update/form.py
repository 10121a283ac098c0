"""A product kernel as plain numbers."""

from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array
from .embedding import Embedding
from .families import Family


@dataclass(frozen=True)
class ProductForm:
    """``variance * prod_i k_i + nugget``, cheap to move to another ``theta``.

    ``values`` holds the log variance, the log nugget and then the embedding's
    parameters. They are ``offset + loadings @ theta``, which covers fixed, shared and
    repeated hyperparameters alike.
    """

    family: Family
    embedding: Embedding
    active: Array
    values: Array
    offset: Array
    loadings: Array

    def at(self, theta: Array) -> "ProductForm":
        """Return the same kernel with other hyperparameters."""
        return replace(self, values=self.offset + self.loadings @ theta)

    def select(self, columns: Array) -> "ProductForm":
        """Return the factor for some inputs, fixed, with unit variance and no nugget."""
        self._check_separable()
        values = np.concatenate([[0.0, -np.inf], self.parameters[:, columns].ravel()])
        embedding, fixed = self.embedding.select(columns), np.empty((len(values), 0))
        return ProductForm(self.family, embedding, self.active[columns], values, values, fixed)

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
    def lengths(self) -> Array:
        return np.exp(self.parameters[0])

    @property
    def length_loadings(self) -> Array:
        return self.loadings[2 : 2 + len(self.active)]

    def embed(self, Z: Array) -> tuple[Array, Array | None]:
        """Return the unit-length coordinates and the log amplitudes of some points."""
        return self.embedding.apply(self.parameters, Z)

    def scale(self, log_amplitudes: Array | None, n_points: int) -> Array:
        """Return the prior standard deviation, nugget aside, from ``embed``'s result."""
        logs = np.zeros(n_points) if log_amplitudes is None else log_amplitudes.sum(axis=1)
        return np.exp(0.5 * self.values[0] + logs)

    def derivatives(self, A: Array, B: Array) -> Array:
        """Return the derivative of the smooth part in ``theta``, shaped (a, b, theta)."""
        self._check_separable()
        (U, log_a), (V, log_b) = self.embed(A), self.embed(B)
        (dU, d_log_a), (dV, d_log_b) = (self.embedding.jacobian(self.parameters, Z) for Z in (A, B))
        loadings = self.loadings[2:].reshape(*self.parameters.shape, self.loadings.shape[1])
        logs = np.zeros((len(A), len(B), 1)) + self.loadings[0]
        for i in np.flatnonzero(self.active):
            slope = self.family.slope(U[:, i, None] - V[:, i])
            change = slope * (dU[:, :, i, None] - dV[:, None, :, i])
            if d_log_a is not None and d_log_b is not None:
                change += d_log_a[:, :, i, None] + d_log_b[:, None, :, i]
            logs += np.tensordot(change, loadings[:, i], axes=(0, 0))
        prior = self.family.matrix(U[:, self.active], V[:, self.active])
        prior *= np.outer(self.scale(log_a, len(A)), self.scale(log_b, len(B)))
        return logs * prior[:, :, None]

    def _check_separable(self) -> None:
        if self.family.over_free_inputs() is not self.family:
            raise ValueError(
                "This needs a product kernel, and this member of a mixture is radial. Use the "
                "whole model, or its first member."
            )
