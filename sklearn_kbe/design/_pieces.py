"""The adjusted covariance as a product over sets of inputs, each averaged on its own."""

from dataclasses import replace

import numpy as np

from .._geometry.geometry import Geometry
from .._typing import Array
from .._update.adjusted import AdjustedCovariance
from .._update.covariance import Points
from .._update.form import ProductForm
from .._update.layout import FREE, Layout, linked_columns
from ._quadrature import Resolution, rule_over
from ._space import Space


def factor_over(geometry: Geometry, form: ProductForm, columns: Array) -> AdjustedCovariance:
    """Return the covariance's factor for inputs that no boundary ties to others."""
    labels = geometry.layout.labels[geometry.layout.essential][:, columns]
    layout = Layout(labels[(labels != FREE).any(axis=1)], geometry.max_projections)
    rotation = geometry.rotation.matrix[np.ix_(columns, columns)] if geometry.rotation else None
    return AdjustedCovariance(form.select(columns), layout, geometry.anchors[:, columns], rotation)


class Piece:
    """One factor, with the nodes over which it is averaged.

    A point's *features* are its covariances with the nodes, times the roots of their
    weights. The average of ``Cov(a, x) Cov(x, b)`` over the whole box is then the product
    over the pieces of ``features(a) @ features(b)``. ``basis`` holds the same for the
    trend's adjusted basis functions.
    """

    def __init__(
        self,
        space: Space,
        geometry: Geometry,
        columns: Array,
        grid: int | None,
        resolution: Resolution,
    ) -> None:
        self.columns, self.covariance = columns, factor_over(geometry, space.form, columns)
        rule = rule_over(space, geometry, columns, grid, resolution)
        self.resolved = rule.resolved
        on_boundary = np.zeros(len(rule.rows), dtype=bool)
        for surface in geometry.surfaces:
            if np.isin(surface.columns, columns).all():
                on_boundary |= surface.contains(rule.rows)
        nodes = self.prepare(space.problem.inputs.transform(rule.rows))
        roots = np.sqrt(rule.weights) * ~on_boundary
        self.off_boundary = float(roots @ roots)
        self.mean_variance = float(self.covariance.diag(nodes) @ roots**2)
        self.nodes = replace(nodes, scale=nodes.scale * roots)

        labels = np.full((len(self.covariance.layout.nodes), len(space.box)), FREE)
        labels[:, columns] = self.covariance.layout.nodes
        basis = space.problem.mean.basis
        table = np.stack([basis(geometry.project(rule.rows, node), columns) for node in labels], 1)
        self.basis = self.covariance.adjust(nodes, table).T * roots

    def prepare(self, Z: Array) -> Points:
        return self.covariance.prepare(Z[:, self.columns])

    def features(self, points: Points) -> Array:
        return self.covariance.cross(points, self.nodes)

    def pull(self, points: Points, seed: Array) -> Array:
        """Differentiate ``sum(seed * features(points))`` in the points' coordinates."""
        return self.covariance.mean_slopes(points, self.nodes, seed, None)


def split(
    space: Space, geometry: Geometry, grid: int | None, resolution: Resolution
) -> list[Piece]:
    """Return the pieces of one group of outputs."""
    ties = [geometry.layout.labels[geometry.layout.essential] != FREE, np.diag(space.form.active)]
    if geometry.rotation is not None:
        ties += [np.isin(np.arange(len(space.box)), block) for block in geometry.rotation.blocks]
    return [Piece(space, geometry, c, grid, resolution) for c in linked_columns(np.vstack(ties))]


def basis_table(space: Space, geometry: Geometry, X: Array) -> Array:
    """Return the trend's basis at every projection of some rows."""
    mean, nodes = space.problem.mean, geometry.layout.nodes
    if len(mean.terms) <= 1:
        return np.ones((len(X), len(nodes), len(mean.terms)))
    return np.stack([mean.basis(geometry.project(X, node)) for node in nodes], axis=1)
