"""Any scikit-learn kernel, used through its own methods. It allows no boundaries."""

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._typing import Array
from .._update.covariance import Covariance, Points, Seeds
from .._update.products import symmetrised

_STEP = 1e-5


class OpaqueKernel(Covariance):
    """A kernel that is not a product. ``extent`` is the width of each input."""

    def __init__(self, kernel: Kernel, extent: Array) -> None:
        self.kernel, self.extent = kernel, extent
        self.active = np.ones(len(extent), dtype=bool)

    @property
    def n_theta(self) -> int:
        return len(self.kernel.theta)

    def at(self, theta: Array) -> "OpaqueKernel":
        """Return the same kernel with other hyperparameters."""
        return OpaqueKernel(self.kernel.clone_with_theta(theta), self.extent)

    def prepare(self, Z: Array, on_boundary: Array | None = None) -> Points:
        return Points(Z, np.ones(len(Z)))

    # The results are copied, since a user's kernel may return a view of its input.
    def unscaled(self, a: Points, b: Points) -> Array:
        if not len(b):
            return np.empty((len(a), 0))
        return np.array(self.kernel(a.Z, b.Z), dtype=np.float64)

    def diag(self, a: Points) -> Array:
        return np.array(self.kernel.diag(a.Z), dtype=np.float64)

    def upper(self, a: Points) -> Array:
        return np.array(self.kernel(a.Z), dtype=np.float64) if len(a) else np.empty((0, 0))

    def adjust(self, a: Points, table: Array) -> Array:
        return table[:, 0]

    def pull_theta(self, a: Points, table: Array, seeds: Seeds) -> Array:
        _, derivatives = self.kernel(a.Z, eval_gradient=True)
        return np.tensordot(symmetrised(seeds.matrix), derivatives, axes=2)

    def mean_slopes(self, a: Points, b: Points, weights: Array, table: Array | None) -> Array:
        # scikit-learn's kernels give no derivative in their inputs.
        slopes = np.empty(a.Z.shape)
        for i, step in enumerate(np.diag(_STEP * self.extent)):
            after, before = self.prepare(a.Z + step), self.prepare(a.Z - step)
            change = self.unscaled(after, b) - self.unscaled(before, b)
            slopes[:, i] = change @ weights / (after.Z - before.Z)[:, i]
        return slopes
