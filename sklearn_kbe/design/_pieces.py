"""The adjusted covariance as a product over sets of inputs, each averaged on its own."""

from dataclasses import replace

import numpy as np

from .._base.typing import Array
from .._model.emulator import Emulator
from .._update.given_boundaries import Points
from .._update.layout import FREE, Layout, linked_columns
from .._update.product import Product
from ._quadrature import Resolution, rule_over
from ._space import Space, product_of


def factor_over(emulator: Emulator, columns: Array) -> Product:
    """Return the covariance's factor for inputs that no boundary ties to others."""
    projections = emulator.training.projections
    labels = projections.layout.labels[projections.layout.essential][:, columns]
    layout = Layout(labels[(labels != FREE).any(axis=1)], projections.max_projections)
    rotation = (
        projections.rotation.matrix[np.ix_(columns, columns)] if projections.rotation else None
    )
    return Product(
        product_of(emulator).select(columns), layout, projections.anchors[:, columns], rotation
    )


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
        emulator: Emulator,
        columns: Array,
        grid: int | None,
        resolution: Resolution,
    ) -> None:
        projections = emulator.training.projections
        self.columns = columns
        self.given = factor_over(emulator, columns)
        rule = rule_over(space, emulator, columns, grid, resolution)
        self.resolved = rule.resolved
        on_boundary = np.zeros(len(rule.rows), dtype=bool)
        for placed in projections.placed:
            if np.isin(placed.columns, columns).all():
                on_boundary |= placed.contains(rule.rows)
        nodes = self.prepare(space.inputs.transform(rule.rows))
        roots = np.sqrt(rule.weights) * ~on_boundary
        self.off_boundary = float(roots @ roots)
        self.mean_variance = float(self.given.variance(nodes) @ roots**2)
        self.nodes = replace(nodes, sigma=nodes.sigma * roots)

        labels = np.full((len(self.given.layout.nodes), len(space.box)), FREE)
        labels[:, columns] = self.given.layout.nodes
        basis = space.problem.trend.basis
        table = np.stack([basis(X, columns) for X in projections.project(rule.rows, labels)], 1)
        self.basis = self.given.unexplained(nodes, table).T * roots

    def prepare(self, Z: Array) -> Points:
        return self.given.prepare(Z[:, self.columns])

    def features(self, points: Points) -> Array:
        return self.given.covariance(points, self.nodes)

    def vjp(self, points: Points, cotangent: Array) -> Array:
        """Differentiate ``sum(cotangent * features(points))`` in the points' coordinates."""
        return self.given.slopes(points, self.nodes, cotangent)[0]


def split(
    space: Space, emulator: Emulator, grid: int | None, resolution: Resolution
) -> list[Piece]:
    """Return the pieces of one group of outputs."""
    projections = emulator.training.projections
    ties = [
        projections.layout.labels[projections.layout.essential] != FREE,
        np.diag(emulator.prior.active),
    ]
    if projections.rotation is not None:
        ties += [np.isin(np.arange(len(space.box)), block) for block in projections.rotation.blocks]
    return [Piece(space, emulator, c, grid, resolution) for c in linked_columns(np.vstack(ties))]
