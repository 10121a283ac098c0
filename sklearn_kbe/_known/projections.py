"""The projections of points onto the boundaries of one group of outputs, and the values there."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple, NoReturn, TypeAlias

import numpy as np

from .._base.arguments import MAX_PROJECTIONS, check_limit
from .._base.blocks import BATCH_ENTRIES, row_blocks
from .._base.typing import Array
from .._data.inputs import InputSpace, widths
from .._data.labels import columns_of
from .._update.blend import BlendPrior
from .._update.given_boundaries import GivenBoundaries
from .._update.layout import FREE, Layout, linked_columns, passes_through
from .._update.product import ProductPrior
from .boundaries import AnyBoundary, ObliqueBoundary
from .placed import PlacedBoundary, anchors_of, has_oblique

Prior: TypeAlias = ProductPrior | BlendPrior
# Each row is a boundary, and then the labels of a projection onto it: (requests, 1 + d).
Requests: TypeAlias = Array
# A fit holds several tables of the boundaries' values. At the default limit each takes 400 MB.
_VALUES_PER_PROJECTION = 500
# Knots this close, relative to the runs' range, are one knot.
_SAME_KNOT = 1e-7
_ANGLE = 1e-9
_ALL = slice(None)


class _Targets(NamedTuple):
    """Some projections, ready for moving rows onto them. Each array is (..., 1, d)."""

    nodes: Array
    is_set: Array  # which inputs simply take a boundary's value
    places: Array  # those values


class _Call(NamedTuple):
    """What one boundary's function is asked for."""

    placed: PlacedBoundary
    owned: Array  # which of the requests
    targets: _Targets  # their projections
    columns: Array  # which of its outputs


class Projections:
    """The boundaries that are known for all of ``outputs``, and how rows project onto them.

    ``extent`` is the width of each input in the kernel's coordinates. The prior matters only
    to oblique boundaries, along whose normals a row moves in units of its lengths.

    ``raw_anchors`` (boundaries, d) has a point of each boundary, and ``anchors`` the same in the
    kernel's coordinates. ``layout`` lists the projections, as its nodes.
    """

    def __init__(
        self,
        placed: Sequence[PlacedBoundary],
        outputs: tuple[int, ...],
        inputs: InputSpace,
        extent: Array,
        prior: Prior,
        max_projections: int,
    ) -> None:
        self.placed = [each for each in placed if outputs[0] in each.outputs]
        self.outputs = outputs
        self.inputs = inputs
        self.extent = extent
        self.max_projections = max_projections
        self.raw_anchors = anchors_of(self.placed, inputs)
        self.anchors = inputs.transform(self.raw_anchors)

        fixed: Array = np.zeros(self.anchors.shape, dtype=bool)
        for b, each in enumerate(self.placed):
            fixed[b, each.columns] = True
            if not prior.active[each.columns].all():
                raise ValueError(
                    f"{each.boundary!r} involves an input that the kernel ignores, which "
                    "would make the output known everywhere. Add it to active_inputs."
                )
        knots = self.anchors
        self.rotation: Rotation | None = None
        if has_oblique(self.placed):
            self.rotation = Rotation(self.placed, inputs, prior)
            fixed = self.rotation.fixed
            knots = self.rotation.coordinates(knots)
            extent = np.linalg.norm(self.rotation.coordinates(np.diag(extent)), axis=0)
        self.layout = Layout(_label_knots(knots, fixed, _SAME_KNOT * extent), max_projections)
        # Projections with the same key give the same values, so emulators can share them.
        angles = None if self.rotation is None else self.rotation.matrix.tobytes()
        self.key = (outputs, angles)

    @property
    def are_exact(self) -> bool:
        return all(each.is_exact for each in self.placed)

    def given(self, prior: Prior) -> GivenBoundaries:
        """Return a prior given these boundaries."""
        rotation = None if self.rotation is None else self.rotation.matrix
        return prior.given(self.layout, self.anchors, rotation)

    def moving(self, prior: Prior) -> list[int]:
        """Return the entries of a prior's ``theta`` on which the projections depend."""
        if self.rotation is None:
            return []
        entries: set[int] = set()
        for block in self.rotation.blocks:
            # An entry that scales all of a block's lengths alike leaves its angles alone.
            scales_unevenly = np.ptp(prior.length_loadings[block], axis=0) > 0
            entries.update(np.flatnonzero(scales_unevenly).tolist())
        return sorted(entries)

    def aligned(self, prior: Prior) -> "Projections":
        """Return the projections for other hyperparameters: themselves, unless they move."""
        if not self.moving(prior):
            return self
        return Projections(
            self.placed, self.outputs, self.inputs, self.extent, prior, self.max_projections
        )

    def without_boundaries(self, outputs: tuple[int, ...], prior: Prior) -> "Projections":
        """Return those of some outputs if no boundary were known: each row, and nothing else."""
        return Projections([], outputs, self.inputs, self.extent, prior, self.max_projections)

    def locate(self, X: Array) -> Array:
        """Return, for a row on an exact boundary, the projection that is the row itself; else 0."""
        found = np.zeros(len(X), dtype=int)
        if not self.placed:
            return found
        columns, places = self._places
        if self.rotation is None and not np.count_nonzero(X.take(columns, axis=1) == places):
            return found
        # In reverse, so that the first boundary wins where two meet.
        for b in reversed(range(len(self.placed))):
            node = self.layout.boundary_nodes[b]
            # An exact boundary inside an emulated one takes that one's values.
            source = self.placed[self.requests[node - 1, 0]]
            if source.is_exact:
                found[self.placed[b].contains(X)] = node
        return found

    def project(self, X: Array, nodes: Array) -> Array:
        """Return rows moved onto some projections (..., d), in raw units, (..., m, d)."""
        return self._moved(X, self._targets(nodes))

    def _targets(self, nodes: Array) -> _Targets:
        nodes = nodes[..., None, :]
        is_set = nodes != FREE
        if self.rotation is not None:
            is_set &= ~self.rotation.mixed
        # No boundary involves the indicators that follow the inputs.
        d = len(self.inputs)
        is_set = is_set[..., :d]
        places = np.zeros(is_set.shape)
        places[is_set] = self.raw_anchors[nodes[..., :d][is_set], np.nonzero(is_set)[-1]]
        return _Targets(nodes, is_set, places)

    def _moved(self, X: Array, targets: _Targets) -> Array:
        nodes, is_set, places = targets
        if not self.placed:
            return np.broadcast_to(X, (*nodes.shape[:-2], *X.shape)).copy()
        points = np.where(is_set, places, np.ascontiguousarray(X))
        if self.rotation is not None:
            columns = np.arange(nodes.shape[-1])
            target = self.rotation.coordinates(self.anchors - self.inputs.origin)
            current = self.rotation.coordinates(self.inputs.transform(X) - self.inputs.origin)
            change = (target[nodes, columns] - current) * (nodes != FREE)
            for each, labels in zip(self.placed, self.layout.labels, strict=True):
                # A row that is on the boundary must not be moved by round-off.
                change[each.contains(X)[:, None] & (labels == nodes)] = 0
            points += self.rotation.displacement(change)[..., : X.shape[1]]
        return points

    def call(self, function: Callable[[Array], Array], X: Array, columns: Array) -> Array:
        """Return some columns of a function at each projection of some rows, (m, P, columns)."""
        return self._call(function, X, self._all_targets, columns)

    def _call(
        self, function: Callable[[Array], Array], X: Array, targets: _Targets, columns: Array
    ) -> Array:
        """Return those at some of the projections, by one call of the function."""
        m, d = X.shape
        points = self._moved(X, targets).reshape(-1, d)
        # The rows of a grid share their projections.
        points, inverse = _distinct(points, self._direction) if m > 1 else (points, _ALL)
        values = function(points).take(columns, axis=1)
        return values[inverse].reshape(len(targets.nodes), m, -1).swapaxes(0, 1)

    @cached_property
    def _all_targets(self) -> _Targets:
        return self._targets(self.layout.nodes)

    @cached_property
    def requests(self) -> Requests:
        """Each projection but the point itself, with the boundary that gives its value."""
        nodes = self.layout.nodes[1:]
        if not len(nodes):
            return np.empty((0, 1 + nodes.shape[1]), dtype=int)
        # An emulated boundary gives the values where it meets another, so its errors cancel there.
        essential = np.array(sorted(self.layout.essential, key=lambda b: self.placed[b].is_exact))
        owners = essential[passes_through(nodes, self.layout.labels[essential]).argmax(axis=1)]
        return np.column_stack([owners, nodes])

    def own(self, b: int) -> Requests:
        """Return the request for the plain projection onto one boundary."""
        return np.append(b, self.layout.labels[b])[None]

    def meetings(self) -> list[Requests]:
        """Return, for each two boundaries that meet, both their values where they do."""
        pairs = []
        for (b, first), (c, second) in combinations(enumerate(self.layout.labels), 2):
            if ((first == second) | (first == FREE) | (second == FREE)).all():
                node = np.maximum(first, second)
                pairs.append(np.array([[b, *node], [c, *node]]))
        return pairs

    def evaluate(self, X: Array, requests: Requests | None = None, std: bool = False) -> Array:
        """Return boundary values or their ``std``, (rows, requests, outputs), in large batches.

        Without ``requests``, they are those at each projection but the point itself.
        """
        calls = self._usual_calls if requests is None else self._calls(requests)
        m, count, k = shape = (len(X), sum(len(each.owned) for each in calls), len(self.outputs))
        cost = m * count * k // _VALUES_PER_PROJECTION
        if cost > max(self.max_projections, MAX_PROJECTIONS):
            what = f"projections' worth of memory for {m:,} rows × {count:,} projections"
            check_limit("max_projections", self.max_projections, cost, f"{what} × {k:,} output(s)")
        values = np.empty(shape)
        for placed, owned, targets, columns in calls:
            function = placed.std if std else placed.evaluate
            for rows in row_blocks(m, len(owned) * (X.shape[1] + k), BATCH_ENTRIES):
                values[rows, owned] = self._call(function, X[rows], targets, columns)
        return values

    def _calls(self, requests: Requests) -> list[_Call]:
        """Share some requests out among the boundaries."""
        calls = []
        for b, placed in enumerate(self.placed):
            owned = np.flatnonzero(requests[:, 0] == b)
            if len(owned):
                columns = np.array(columns_of(self.outputs, placed.outputs))
                calls.append(_Call(placed, owned, self._targets(requests[owned, 1:]), columns))
        return calls

    @cached_property
    def _usual_calls(self) -> list[_Call]:
        return self._calls(self.requests)

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        """The inputs that the boundaries fix, and the values at which they do, each (entries,)."""
        boundaries, columns = np.nonzero(self.layout.labels != FREE)
        return columns, self.raw_anchors[boundaries, columns]

    @cached_property
    def _direction(self) -> Array:
        """A direction along which different points are all but sure to differ, (d,)."""
        shares = np.random.default_rng(0).uniform(1, 2, len(self.inputs))
        return shares / widths(self.inputs.low, self.inputs.high)


def _label_knots(knots: Array, fixed: Array, tolerance: Array) -> Array:
    """Return a ``Layout``'s labels, (boundaries, d), from where each boundary fixes each input."""
    labels = np.full(knots.shape, FREE)
    for b, column in zip(*np.nonzero(fixed), strict=True):
        same = np.abs(knots[: b + 1, column] - knots[b, column]) <= tolerance[column]
        first = (same & fixed[: b + 1, column]).argmax()
        labels[b, column] = b if first == b else labels[first, column]
    return labels


def _distinct(points: Array, direction: Array) -> tuple[Array, Array | slice]:
    """Return some points without their repeats, and where each point is among those."""
    # Sorting one number for each point is far quicker than sorting the points.
    keys = np.einsum("md,d->m", points, direction)
    if np.diff(np.sort(keys)).all():
        return points, _ALL
    order = keys.argsort()
    ties = np.flatnonzero(np.diff(keys[order]) == 0)
    is_first = np.ones(len(points), dtype=bool)
    is_first[ties + 1] = (points[order[ties]] != points[order[ties + 1]]).any(axis=1)
    inverse = np.empty(len(points), dtype=int)
    inverse[order] = np.cumsum(is_first) - 1
    return points.take(order[is_first], axis=0), inverse


class Rotation:
    """Coordinates in which every boundary is axis-aligned and the kernel still factorises.

    The Gaussian correlation is radial once each input is divided by its length, so
    those coordinates may be rotated freely.

    Attributes: ``matrix`` acts on the scaled rows; ``blocks`` are the sets of inputs
    that it mixes; ``fixed`` says which new coordinates each boundary fixes.
    """

    def __init__(self, placed: Sequence[PlacedBoundary], inputs: InputSpace, prior: Prior) -> None:
        oblique = [each for each in placed if each.normal is not None]
        if not prior.rotates:
            raise ValueError(
                f"{oblique[0].boundary!r} needs GaussianCorrelation or RBF: no other "
                "correlation stays a product when the inputs are rotated. BlendedKernel "
                "takes any kernel."
            )
        normals = np.array([_normal_of(each, inputs) for each in oblique])
        self.blocks = linked_columns(normals != 0)
        self.mixed = (normals != 0).any(axis=0)
        self.lengths = np.where(self.mixed, prior.lengths, 1.0)
        self.raw_lengths = self.lengths / _slopes(inputs, self.mixed)
        self.matrix = np.eye(len(self.mixed))

        self.fixed = np.zeros((len(placed), len(self.mixed)), dtype=bool)
        for b, each in enumerate(placed):
            self.fixed[b, each.columns] = each.normal is None
        for block in self.blocks:
            varies = np.ptp(prior.length_loadings[block], axis=0) > 0
            self._align(placed, block, free_lengths=bool(varies.any()))

    def _align(self, placed: Sequence[PlacedBoundary], block: Array, *, free_lengths: bool) -> None:
        """Give each family of parallel boundaries in a block one of the new coordinates."""
        families: list[tuple[PlacedBoundary, Array]] = []  # the first of each, and its unit normal
        for b, each in enumerate(placed):
            shared = np.isin(block, each.columns)
            if not shared.any():
                continue
            if each.normal is None:
                if not shared.all():
                    _refuse(
                        f"{each.boundary!r} fixes some but not all of the inputs "
                        f"{block.tolist()} that the oblique boundaries involve, so it is "
                        "neither parallel nor perpendicular to them"
                    )
                continue
            unit = each.normal[block] * self.raw_lengths[block]
            unit /= np.linalg.norm(unit)
            parallel = [_parallel(unit, u) for _, u in families]
            if not any(parallel):
                families.append((each, unit))
            slot = [*parallel, True].index(True)
            if slot < len(block):
                self.fixed[b, block[slot]] = True

        for (first, u), (second, v) in combinations(families, 2):
            pair = f"{first.boundary!r} and {second.boundary!r}"
            if free_lengths and (u * v).any():
                _refuse(
                    f"{pair} share inputs, so they cannot stay perpendicular while each "
                    "input's correlation length is fitted. Use one length for all inputs, "
                    "or fix the lengths"
                )
            if abs(u @ v) > _ANGLE:
                _refuse(
                    f"{pair} are neither parallel nor perpendicular once each input is "
                    "divided by its correlation length"
                )
        units = np.array([unit for _, unit in families])
        self.matrix[np.ix_(block, block)] = np.linalg.qr(units.T, mode="complete")[0]

    def coordinates(self, Z: Array) -> Array:
        """Rotate rows, or differences of rows, given in the kernel's coordinates."""
        return Z / self.lengths @ self.matrix

    def displacement(self, change: Array) -> Array:
        """Return the change of raw inputs that moves the rotated ones by ``change``."""
        return (change * self.mixed) @ self.matrix.T * self.raw_lengths


def _normal_of(placed: PlacedBoundary, inputs: InputSpace) -> Array:
    """Return an oblique boundary's normal, with zeros for any further indicators, (D,)."""
    return np.pad(np.asarray(placed.normal), (0, len(inputs.extent) - len(inputs)))


def _parallel(u: Array, v: Array) -> bool:
    return bool(np.linalg.norm(u - (u @ v) / (v @ v) * v) < _ANGLE * np.linalg.norm(u))


def _refuse(reason: str) -> NoReturn:
    raise ValueError(f"There is no exact update for these boundaries: {reason}.")


def _slopes(inputs: InputSpace, mixed: Array) -> Array:
    """Return the input transformer's slope along the inputs that are rotated."""
    if inputs.transformer is None:
        return np.ones(len(mixed))
    width = widths(inputs.low, inputs.high)
    line = np.linspace(inputs.low, inputs.low + width * mixed[: len(inputs)], 9)
    steps = np.diff(inputs.transform(line), axis=0)
    if not np.allclose(steps[:, mixed], steps[0, mixed], rtol=1e-7, atol=0):
        _refuse(
            f"input_transformer {inputs.transformer!r} bends the oblique boundary. It must "
            f"be linear along the inputs {np.flatnonzero(mixed).tolist()}"
        )
    return np.where(mixed, steps.sum(axis=0) / np.resize(width, len(mixed)), 1.0)


def oblique_lengths(extent: Array, boundaries: Sequence[AnyBoundary]) -> Array:
    """Return each input's extent, or their common mean where oblique boundaries need that."""
    normals = [np.array(b.normal) for b in boundaries if isinstance(b, ObliqueBoundary)]
    for u, v in combinations(normals, 2):
        # Those that share inputs stay perpendicular only under one length for all.
        if len(u) == len(v) and (u * v).any() and not _parallel(u, v):
            return np.full(len(extent), np.exp(np.log(extent).mean()))
    return extent
