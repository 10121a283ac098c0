"""The paper's recipe for Gaussian-process packages that know nothing of boundaries."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process.kernels import Kernel
from sklearn.utils import check_array

from .._base.arguments import MAX_PROJECTIONS, require
from .._base.typing import Array
from .._data.inputs import InputSpace
from .._data.labels import position
from .._known.boundaries import AnyBoundary, check_boundaries
from .._known.placed import count_outputs, group_outputs, place, stated_labels
from .._known.projections import Projections
from ..kernels import GaussianCorrelation
from ..kernels.reading import read_product


def sufficient_points(
    X: ArrayLike,
    boundaries: Sequence[AnyBoundary],
    *,
    kernel: Kernel | None = None,
    output: int | str | None = None,
    max_projections: int = MAX_PROJECTIONS,
) -> tuple[Any, Array]:
    """Return the boundary points that stand for the whole boundaries, for some rows.

    Any Gaussian process with a product kernel gives the exact known-boundary update at
    the rows of X, once these points are added to its runs.

    Parameters
    ----------
    X : array-like of shape (n_rows, n_features)
        The runs and the query points, together.
    boundaries : sequence of Boundary or ObliqueBoundary
        The known boundaries.
    kernel : Kernel, default=None
        Only oblique boundaries need it: their projections depend on the ratios of its
        correlation lengths. None stands for a Gaussian with one length for all inputs.
    output : int or str, default=None
        The one output to return, by position or by the name that the boundaries give it. Needed
        where the outputs have different boundaries.
    max_projections : int, default=100_000
        The most projections that one row may have.

    Returns
    -------
    X_boundary : array or data frame of shape (n_points, n_features)
        The distinct projections of the rows of X.
    y_boundary : ndarray of shape (n_points,) or (n_points, n_outputs)
        The boundaries' values there.

    See Also
    --------
    sklearn_kbe.kernels.BoundaryKernel : The covariance that the boundaries leave.
    KnownBoundaryGPRegressor : The emulator.

    References
    ----------
    Vernon, Jackson and Cumming, "Known Boundary Emulation of Complex Computer Models",
    arXiv:1801.03184, section 3.3.1.

    Examples
    --------
    >>> from sklearn_kbe import Boundary, sufficient_points
    >>> sufficient_points([[0.5, 2.0], [0.7, 2.0]], [Boundary({0: 0.0}, lambda X: X[:, 1])])
    (array([[0., 2.]]), array([2.]))
    """
    boundaries = check_boundaries(boundaries)
    rows = check_array(X, dtype=np.float64, input_name="X")
    inputs = InputSpace.spanning(rows, X)
    labels = stated_labels(boundaries, count_outputs(boundaries, inputs))
    placed = place(boundaries, inputs, labels)
    groups = group_outputs(placed, len(labels))
    settled = output is not None or len(groups) == 1
    require(settled, "output", "given where the outputs differ in their boundaries", output)
    outputs = groups[0] if output is None else (position(labels, output, "The argument"),)

    prior = read_product(GaussianCorrelation() if kernel is None else kernel, inputs)
    extent = inputs.extent
    projections = Projections(placed, outputs, inputs, extent, prior, max_projections)
    values = projections.evaluate(rows, projections.requests).transpose(1, 0, 2)
    points = projections.project(rows, projections.layout.nodes[1:]).reshape(-1, len(inputs))

    # Oblique projections of different rows can agree only up to round-off.
    keys = points if projections.rotation is None else np.round((points - inputs.low) / extent, 12)
    first = np.sort(np.unique(keys, axis=0, return_index=True)[1])
    values = values.reshape(len(points), len(outputs))[first]
    return inputs.present(points[first]), values[:, 0] if len(outputs) == 1 else values
