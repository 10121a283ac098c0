"""The boundaries of one group of outputs: their layout, projections and values."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from .._typing import Array
from .._update.adjusted import AdjustedCovariance
from .._update.blocks import row_blocks
from .._update.form import ProductForm
from .._update.layout import FREE, Layout, passes_through
from .inputs import Inputs
from .oblique import Rotation
from .repeats import Repeats
from .surface import Surface, anchors_of

# Knots this close, relative to the runs' range, are one knot.
_SAME_KNOT = 1e-7
# Projected points held at once, in numbers. Functions are called once for each such batch.
BATCH_ENTRIES = 2**21

Request = tuple[int, tuple[int, ...]]  # a boundary, and a projection onto it


class Geometry:
    """The boundaries that are known for all of ``outputs``.

    ``extent`` is the width of each input in the kernel's coordinates. ``form`` may be
    None where no boundary is oblique.
    """

    def __init__(
        self,
        surfaces: Sequence[Surface],
        outputs: tuple[int, ...],
        inputs: Inputs,
        extent: Array,
        form: ProductForm | None,
        max_projections: int,
    ) -> None:
        self.surfaces = [surface for surface in surfaces if outputs[0] in surface.outputs]
        self.outputs, self.inputs = outputs, inputs
        self.extent, self.max_projections = extent, max_projections
        self.raw_anchors = anchors_of(self.surfaces, inputs)
        self.anchors = inputs.transform(self.raw_anchors)

        fixed: Array = np.zeros(self.anchors.shape, dtype=bool)
        for b, surface in enumerate(self.surfaces):
            fixed[b, surface.columns] = True
            if form is not None and not form.active[surface.columns].all():
                raise ValueError(
                    f"{surface.boundary!r} involves an input that the kernel ignores, which "
                    "would make the output known everywhere. Add it to active_inputs."
                )
        knots = self.anchors
        self.rotation: Rotation | None = None
        if any(surface.normal is not None for surface in self.surfaces):
            assert form is not None
            self.rotation = Rotation(self.surfaces, inputs, form)
            fixed, knots = self.rotation.fixed, self.rotation.coordinates(knots)
            extent = np.linalg.norm(self.rotation.coordinates(np.diag(extent)), axis=0)
        self.layout = Layout(_label_knots(knots, fixed, _SAME_KNOT * extent), max_projections)

    @property
    def moving(self) -> Array:
        """The entries of ``theta`` on which the projections depend."""
        return np.empty(0, dtype=int) if self.rotation is None else self.rotation.moving

    def aligned(self, form: ProductForm) -> "Geometry":
        """Return the geometry for other hyperparameters: itself, unless it moves."""
        if not len(self.moving):
            return self
        return Geometry(
            self.surfaces, self.outputs, self.inputs, self.extent, form, self.max_projections
        )

    def covariance(self, form: ProductForm) -> AdjustedCovariance:
        """Return a kernel conditioned on these boundaries."""
        rotation = None if self.rotation is None else self.rotation.matrix
        return AdjustedCovariance(form, self.layout, self.anchors, rotation)

    def locate(self, X: Array) -> Array:
        """Return, for a row on a boundary, the projection that is the row itself; else 0."""
        found = np.zeros(len(X), dtype=int)
        for surface, node in zip(self.surfaces[::-1], self.homes[::-1], strict=True):
            found[surface.contains(X)] = node
        return found

    def project(self, X: Array, node: Array) -> Array:
        """Return rows moved onto one projection, in raw units."""
        fixed = node != FREE
        points = X.copy()
        plain = fixed if self.rotation is None else fixed & ~self.rotation.mixed
        points[:, plain] = self.raw_anchors[node[plain], plain]
        if self.rotation is not None:
            target = self.rotation.coordinates(self.anchors - self.inputs.origin)
            current = self.rotation.coordinates(self.inputs.transform(X) - self.inputs.origin)
            change = (target[node, np.arange(len(node))] - current) * fixed
            for surface, labels in zip(self.surfaces, self.layout.labels, strict=True):
                # A row that is on the boundary must not be moved by round-off.
                change[np.ix_(surface.contains(X), (labels == node) & fixed)] = 0
            points += self.rotation.displacement(change)
        return points

    @cached_property
    def requests(self) -> list[Request]:
        """Each projection but the point itself, with the boundary that gives its value."""
        nodes, essential = self.layout.nodes[1:], self.layout.essential
        if not len(nodes):
            return []
        owners = essential[passes_through(nodes, self.layout.labels[essential]).argmax(axis=1)]
        return list(zip(owners.tolist(), map(tuple, nodes.tolist()), strict=True))

    def own(self, b: int) -> Request:
        """Return the request for the plain projection onto one boundary."""
        return b, tuple(self.layout.labels[b].tolist())

    def meetings(self) -> list[tuple[Request, Request]]:
        """Return, for each two boundaries that meet, both their values where they do."""
        pairs = []
        for (b, first), (c, second) in combinations(enumerate(self.layout.labels), 2):
            if ((first == second) | (first == FREE) | (second == FREE)).all():
                node = tuple(np.maximum(first, second).tolist())
                pairs.append(((b, node), (c, node)))
        return pairs

    def evaluate(self, X: Array, requests: Sequence[Request]) -> Array:
        """Return boundary values of shape (rows, requests, outputs), in large batches."""
        values = np.empty((len(X), len(requests), len(self.outputs)))
        if requests:
            for rows in row_blocks(len(X), len(requests) * X.shape[1], BATCH_ENTRIES):
                self._evaluate_batch(X[rows], requests, values[rows])
        return values

    def _evaluate_batch(self, X: Array, requests: Sequence[Request], out: Array) -> None:
        repeats = Repeats(X)
        mixed = False if self.rotation is None else self.rotation.mixed
        for b, surface in enumerate(self.surfaces):
            batches, slots, start = [], [], 0
            for slot, (owner, labels) in enumerate(requests):
                if owner == b:
                    node = np.array(labels)
                    rows, inverse = repeats.distinct((node == FREE) | mixed)
                    batches.append(self.project(rows, node))
                    slots.append((slot, start + inverse))
                    start += len(rows)
            if batches:
                columns = [surface.outputs.index(output) for output in self.outputs]
                values = surface.evaluate(np.concatenate(batches))[:, columns]
                for slot, index in slots:
                    out[:, slot] = values[index]

    @cached_property
    def homes(self) -> list[int]:
        """For each boundary, the projection that leaves a point on it where it is."""
        layout = self.layout
        essential = layout.labels[layout.essential]
        covering = [essential[row.argmax()] for row in passes_through(layout.labels, essential)]
        return [int((layout.nodes == row).all(axis=1).argmax()) for row in covering]


def _label_knots(knots: Array, fixed: Array, tolerance: Array) -> Array:
    labels = np.full(knots.shape, FREE)
    for b, column in zip(*np.nonzero(fixed), strict=True):
        same = np.abs(knots[: b + 1, column] - knots[b, column]) <= tolerance[column]
        first = (same & fixed[: b + 1, column]).argmax()
        labels[b, column] = b if first == b else labels[first, column]
    return labels
