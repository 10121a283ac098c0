"""Checking that boundaries agree where they meet."""

import numpy as np

from .._base.exceptions import BoundaryConflictError
from .._base.typing import Array
from .functions import DEVIATIONS, solver_tolerance
from .projections import Projections, Requests

_PLAINLY = 1e-2


def check_before_runs(projections: Projections, X: Array) -> None:
    """Refuse boundaries that plainly differ where they meet, at the projections of a design."""
    # With no runs to show how large the outputs are, round-off about zero must still pass.
    y = np.outer([0, 1], np.ones(max(projections.outputs) + 1))
    agreed_values(projections, X, y, checks=True, share=_PLAINLY)


def agreed_values(
    projections: Projections, X: Array, y: Array, checks: bool, share: float = 1e-4
) -> Array:
    """Return the values at the projections of X, (m, P - 1, k), having compared the boundaries.

    Both come from the same calls of their functions. y (n, outputs) serves only to tell how large
    the outputs are, and the boundaries may differ by a ``share`` of that.
    """
    meetings = projections.meetings()
    # Half of the meetings' requests are among the projections' own, and are made only once.
    distinct, columns = _without_repeats(np.vstack([projections.requests, *meetings]))
    values = projections.evaluate(X, distinct)
    count = len(projections.requests)
    if not meetings or not len(X):
        return values[:, :count]

    seen = np.vstack([values.reshape(-1, values.shape[2]), y[:, list(projections.outputs)]])
    strict = solver_tolerance(seen, share)
    # An emulated boundary meets others at the edge of its runs, where it overrates itself.
    lenient = solver_tolerance(seen, _PLAINLY)
    for meeting, both in zip(meetings, columns[count:].reshape(-1, 2), strict=True):
        pair = values[:, both]  # (m, 2, k)
        b, c = meeting[:, 0]
        tolerance = strict
        if not (projections.placed[b].is_exact and projections.placed[c].is_exact):
            std = projections.evaluate(X, meeting, std=True).sum(axis=1)
            tolerance = lenient + DEVIATIONS * std
        excess = np.abs(pair[:, 0] - pair[:, 1]) - tolerance
        row, column = np.unravel_index(excess.argmax(), excess.shape)
        if excess[row, column] > 0:
            point = projections.project(X[[row]], meeting[0, 1:])[0]
            _report(projections, b, c, point, pair[row, :, column], checks)
    return values[:, :count]


def _without_repeats(requests: Requests) -> tuple[Requests, Array]:
    """Return the distinct requests in their first order, and where each is among them."""
    first_use: dict[bytes, int] = {}
    firsts = np.empty(len(requests), dtype=int)
    for i, request in enumerate(requests):
        firsts[i] = first_use.setdefault(request.tobytes(), i)
    distinct, columns = np.unique(firsts, return_inverse=True)
    return requests[distinct], columns


def _report(
    projections: Projections, b: int, c: int, point: Array, pair: Array, checks: bool
) -> None:
    """Say that boundaries b and c give a pair of different values at a point."""
    both = f"{projections.placed[b].boundary!r} and {projections.placed[c].boundary!r}"
    point = projections.inputs.labelled(point)
    found = f"at {point.tolist()} they give {pair[0]:.6g} and {pair[1]:.6g}"
    labels = projections.layout.labels
    if np.array_equal(labels[b], labels[c]):
        raise BoundaryConflictError(
            f"{both} are the same boundary, or too close to tell apart, but they disagree: "
            f"{found}. Keep only one."
        )
    if checks:
        raise BoundaryConflictError(
            f"{both} disagree where they meet: {found}. One of them is wrong, or their inputs "
            "are in other units than those that reach fit. If a scaler comes before this "
            "estimator in a Pipeline, pass it as input_transformer instead. If the "
            "difference is only a solver's error, pass check_conflicts=False."
        )
