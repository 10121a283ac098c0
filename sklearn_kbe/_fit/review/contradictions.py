"""Finding a boundary that the runs near it contradict, though none lies on it.

The fitted model is no judge of that: it may be wrong itself, or bend to a false boundary. So the
runs are extrapolated to the boundary by a plain process that knows none.
"""

from heapq import nlargest
from itertools import repeat
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ..._base.exceptions import BoundaryConflictError
from ..._base.typing import Array
from ..._data.outputs import root_mean_square
from ..._known.placed import PlacedBoundary
from ..._model.model import Model
from ..._model.training import TrainingSet
from .plain import MOST_RUNS, fit_plain


class _Tolerance(NamedTuple):
    """How far runs may head from a boundary's values, and from how far away they are judged."""

    deviations: float  # in the extrapolation's own standard deviations
    share: float  # in the output's
    distance: float  # in widths of the runs' box


class _Scaled(NamedTuple):
    """Whether the runs' inputs, and their outputs, look as if a scaler has been through them."""

    X: bool
    y: bool


_LENIENT = _Tolerance(deviations=4.0, share=0.15, distance=0.3)
# Data that a scaler has clearly been through get less benefit of the doubt.
_STRICT = _Tolerance(deviations=1.0, share=0.075, distance=0.75)
_NARROW_STRIP = 0.1
_LEAST_RUNS = 6
# Each examination is a small fit, so only the likeliest few are made.
_MOST_EXAMINED = 6
_SCALER = (
    "a scaler in front of this estimator, which moves the runs and leaves the boundary behind "
    "(pass it as input_transformer instead)"
)
_TARGET = (
    "a transformed target, as in TransformedTargetRegressor (pass its transformer as "
    "output_transformer instead)"
)
_IF_RIGHT = (
    "If it is right, and the simulator changes abruptly next to it, pass check_conflicts=False."
)


class Contradiction(NamedTuple):
    """A boundary that a model is better without, and the warning that says so."""

    boundary: int  # among the model's
    message: str


def contradiction_in(model: Model) -> Contradiction | None:
    """Find the first boundary that the runs near it plainly contradict.

    If a scaler is to blame, every boundary is wrong and the cure is known, so that is an error.
    """
    if not (model.settings.check_conflicts and model.problem.placed):
        return None
    runs = model.runs
    sets = [mixture.training.select(outputs) for mixture, outputs in model.owners]
    numbers = runs.X[:, model.problem.inputs.numeric]
    is_scaled = _Scaled(_looks_standardised(numbers), _looks_standardised(runs.filled))
    suspects: list[tuple[float, TrainingSet, int, int]] = []
    for training in sets:
        if len(training) >= _LEAST_RUNS:
            for b in training.projections.layout.essential.tolist():
                gaps = _Approach(training, b, is_scaled).gaps
                suspects += zip(gaps, repeat(training), training.outputs, repeat(b))
    for _, training, output, b in nlargest(_MOST_EXAMINED, suspects, key=itemgetter(0)):
        approach = _Approach(training.select([output]), b, is_scaled)
        if finding := approach.finding():
            found = f"The runs contradict {approach.placed.boundary!r}: {finding}."
            if any(is_scaled):
                scaled, cause = ("X", _SCALER) if is_scaled.X else ("y", _TARGET)
                raise BoundaryConflictError(
                    f"{found} {scaled} is standardised, so the likely cause is {cause}. {_IF_RIGHT}"
                )
            message = (
                f"{found} The emulator is fitted without that boundary. The likely causes are a "
                f"mistake in its function; {_SCALER}; or {_TARGET}. {_IF_RIGHT}"
            )
            return Contradiction(model.problem.placed.index(approach.placed), message)
    return None


class _Approach:
    """Some outputs' runs as they near boundary b."""

    def __init__(self, training: TrainingSet, b: int, is_scaled: _Scaled) -> None:
        self.training = training
        self.placed = training.projections.placed[b]
        self.node = training.projections.layout.boundary_nodes[b]
        distances = self.placed.distance(training.X)
        self.distance = distances.min()
        # The runs that the plain process is fitted to, and the nearest, which are judged.
        self.rows = np.argsort(distances, kind="stable")[:MOST_RUNS]
        self.near = self.rows[: max(len(self.rows) // 6, 3)]
        # A scaler in front of the estimator moves the runs, and not the boundary.
        self.is_left_behind = is_scaled.X and _is_round(self.placed)
        self.is_suspect = self.is_left_behind or is_scaled.y
        self.tolerance = _STRICT if self.is_suspect else _LENIENT

        y = training.y
        known = training.table[self.near, self.node]
        # No miss below an output's floor counts. Its gap is the nearest runs' own miss, in floors.
        self.floors = self.tolerance.share * y.std(axis=0) + 1e-6 * np.abs(known).max(axis=0)
        self.floors += np.finfo(float).tiny
        self.gaps = np.median(np.abs(y[self.near] - known), axis=0) / self.floors

    def finding(self) -> str | None:
        """Say how the runs of a single output contradict the boundary, if they do."""
        # A correct boundary that the runs do not come near may differ from them by any amount.
        if self.distance > self.tolerance.distance:
            if not self.is_left_behind:
                return None
            return f"they look standardised, and it is {self.distance:.3g} times their range away"
        if not np.ptp(self.training.y[self.rows]):
            return None
        misses, std = self._extrapolate()
        allowed = np.maximum(self.tolerance.deviations * std, self.floors)
        if not self.is_suspect:
            # The wider the strip with no runs, the more the simulator may change within it.
            allowed *= max(self.distance / _NARROW_STRIP, 1)
        if np.median(misses / allowed) <= 1:
            return None
        labels = self.training.problem.labels
        output = f" in output {labels[self.training.outputs[0]]!r}" if len(labels) > 1 else ""
        return (
            f"those nearest to it head for values{output} that are typically "
            f"{np.median(misses):.3g} off its own, give or take {np.median(std):.2g}"
        )

    def _extrapolate(self) -> tuple[Array, Array]:
        """Return how far the nearest runs head from the boundary, and the deviation of that."""
        problem = self.training.problem
        projections = self.training.projections
        near = self.training.values[self.near]
        there = projections.project(near.X, projections.layout.nodes[self.node])
        known = near.table[:, self.node] + problem.offset_at(there)[:, near.outputs]

        plain = fit_plain(self.training[self.rows])
        queries = plain.training.problem.values_at(plain.training.projections, there)
        mean, variance = plain.moments(queries)
        if not self.is_suspect:
            # What the plain process takes for noise may be detail that the boundary has too.
            variance += plain.training.nugget * plain.scale.unit**2
        boundary_std = problem.with_std(near).std
        if boundary_std is not None:
            variance += boundary_std[:, self.node - 1] ** 2
        # With few runs the extrapolation overrates itself.
        return np.abs(mean - known), np.sqrt(variance) * (1 + 10 / len(self.rows))


def _looks_standardised(table: Array) -> bool:
    varying = table[:, np.ptp(table, axis=0) > 0]
    errors = np.append(varying.mean(axis=0), root_mean_square(varying) - 1)
    return bool(varying.size) and bool(np.abs(errors).max() < 1e-6)


def _is_round(placed: PlacedBoundary) -> bool:
    """Return whether a boundary's place looks typed in, and not worked out from a scaler."""
    place = placed.anchor[placed.columns] if placed.normal is None else [placed.offset]
    return all(float(f"{value:.6g}") == value for value in place)
