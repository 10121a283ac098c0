"""Calling a product kernel, with or without boundaries, as scikit-learn does."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._boundaries import AnyBoundary
from .._geometry.geometry import Geometry
from .._geometry.inputs import Columns, Inputs
from .._geometry.surface import Surface, named_outputs
from .._limits import MAX_PROJECTIONS
from .._typing import Array
from .._update.covariance import Points
from .._update.products import symmetrised
from ._reading import read_product


class Evaluation:
    """A kernel and its boundaries, read in the input space of some rows."""

    def __init__(self, kernel: Kernel, boundaries: Sequence[AnyBoundary], X: Any) -> None:
        self.X = _rows(X)
        columns = Columns.of(X, self.X.shape[1])
        inputs = Inputs.spanning(self.X if len(self.X) else np.zeros((1, columns.count)), columns)
        if len({boundary.outputs and frozenset(boundary.outputs) for boundary in boundaries}) > 1:
            raise ValueError(
                "A kernel describes one output, but these boundaries are known for different "
                "outputs. Give BoundaryKernel the boundaries of one output."
            )
        self.form = form = read_product(kernel, inputs)
        surfaces = [Surface(b, inputs, named_outputs(boundaries)) for b in boundaries]
        outputs = surfaces[0].outputs if surfaces else (0,)
        self.geometry = Geometry(surfaces, outputs, inputs, form.lengths, form, MAX_PROJECTIONS)
        self.covariance = self.geometry.covariance(form)
        self.points = self._prepare(self.X)

    def diag(self) -> Array:
        return self.covariance.diag(self.points)

    def __call__(self, Y: Any, eval_gradient: bool) -> Array | tuple[Array, Array]:
        if Y is None:
            matrix = symmetrised(self.covariance.upper(self.points))
            return (matrix, self._gradient()) if eval_gradient else matrix
        if eval_gradient:
            raise ValueError("The gradient needs Y=None.")
        Y = _rows(Y)
        if Y.shape[1] != self.X.shape[1]:
            raise ValueError(f"X has {self.X.shape[1]} columns, but Y has {Y.shape[1]}.")
        return self.covariance.cross(self.points, self._prepare(Y))

    def _prepare(self, X: Array) -> Points:
        return self.covariance.prepare(X, self.geometry.locate(X) > 0)

    def _gradient(self) -> Array:
        # The projections' weights minimise the variance, so their own change drops out.
        form, off_boundary = self.form, self.points.scale > 0
        weights = self.covariance.coefficients(self.points).T * off_boundary
        projections = [self.geometry.project(self.X, node) for node in self.geometry.layout.nodes]
        gradient = np.diag(form.nugget * off_boundary)[:, :, None] * form.loadings[1]
        for (u, A), (v, B) in product(zip(weights, projections, strict=True), repeat=2):
            gradient += np.outer(u, v)[:, :, None] * form.derivatives(A, B)
        return gradient


def _rows(X: Any) -> Array:
    return np.atleast_2d(np.asarray(X, dtype=np.float64))
