"""Checking that boundaries agree with each other where they meet."""

import numpy as np

from .._exceptions import BoundaryConflictWarning, warn
from .._geometry.geometry import Geometry
from .._typing import Array

# As a fraction of the output's range. It leaves room for functions that use a solver.
_TOLERANCE = 1e-4
_ROUND_OFF = 1e-12


def checked_values(geometry: Geometry, X: Array, y: Array, *, warns: bool) -> Array:
    """Return the values at the projections of X, comparing boundaries in the same calls.

    ``y`` serves only to tell how large the outputs are.
    """
    meetings = geometry.meetings()
    requests = list(dict.fromkeys([*geometry.requests, *(r for pair in meetings for r in pair)]))
    values = geometry.evaluate(X, requests)
    if meetings and len(X):
        seen = np.vstack([values.reshape(-1, values.shape[2]), y[:, list(geometry.outputs)]])
        tolerance = _TOLERANCE * np.ptp(seen, axis=0) + _ROUND_OFF * np.abs(seen).max(axis=0)
        slot = {request: i for i, request in enumerate(requests)}
        for first, second in meetings:
            pair = values[:, [slot[first], slot[second]]]
            excess = np.abs(pair[:, 0] - pair[:, 1]) - tolerance
            row, column = np.unravel_index(excess.argmax(), excess.shape)
            if excess[row, column] > 0:
                point = geometry.project(X[[row]], np.array(first[1]))[0]
                _report(geometry, first[0], second[0], point, pair[row, :, column], warns)
    return values[:, : len(geometry.requests)]


def _report(geometry: Geometry, b: int, c: int, point: Array, pair: Array, warns: bool) -> None:
    both = f"{geometry.surfaces[b].boundary!r} and {geometry.surfaces[c].boundary!r}"
    found = f"at {point.tolist()} they give {pair[0]:.6g} and {pair[1]:.6g}"
    if np.array_equal(*geometry.layout.labels[[b, c]]):
        raise ValueError(
            f"{both} are the same boundary, or too close to tell apart, but they disagree: "
            f"{found}. Keep only one."
        )
    if warns:
        warn(
            f"{both} disagree where they meet: {found}. One of them is wrong, or their inputs "
            "are in other units than those that reach fit. If a scaler comes before this "
            "estimator in a Pipeline, pass it as input_transformer instead.",
            BoundaryConflictWarning,
        )
