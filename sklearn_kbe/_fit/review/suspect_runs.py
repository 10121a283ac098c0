"""Faults in the runs themselves, which no error bar covers. ``fit`` and ``validate`` say them."""

import re
from itertools import compress

import numpy as np
from scipy.spatial.distance import cdist

from ..._base.exceptions import listed
from ..._base.typing import Array
from ..._model.training import TrainingSet

_LEAST_RUNS = 8
# An outlier lies this many times the other values' range beyond them. One range will do for a
# value such as -999, which programs write for a failure.
_FAR = 100.0
_FAILURE_CODE = re.compile(r"-?9\.9{2,}0*e\+(?!00)\d+")
# Values with a tail of this many interquartile ranges towards an outlier may really lead up to it.
_LONG_TAIL = 5.0


def design_faults(X: Array) -> list[str]:
    """Describe a design, (n, d), that varies one input at a time from a baseline."""
    sites = np.unique(X, axis=0)
    is_varied = np.zeros(sites.shape, dtype=bool)
    for i, column in enumerate(sites.T):
        values, counts = np.unique(column, return_counts=True)
        is_varied[:, i] = column != values[counts.argmax()]
    if is_varied.any(axis=0).sum() < 2 or is_varied.sum(axis=1).max() > 1 or len(sites) < 5:
        return []
    return [
        "The runs vary one input at a time, so they say nothing of how the inputs interact. Off "
        "those lines they cannot tell the error, and the error bars are too narrow. Add runs that "
        "vary several inputs at once, as a Latin hypercube does."
    ]


def output_faults(training: TrainingSet, first_new: int = 0) -> dict[int, list[str]]:
    """Describe, by output, any runs that are wildly out of line with all the others.

    It says nothing where all of those come before the row ``first_new``.
    """
    if len(training) < _LEAST_RUNS:
        return {}
    given = training.runs.y[training.rows[:, None], training.outputs]
    is_suspect = _stands_apart(training.y, given) | _stands_apart(-training.y, given)
    suspects = compress(training.outputs, is_suspect)
    return {j: _faults(training.select([j]), first_new) for j in suspects}


def _stands_apart(y: Array, given: Array) -> Array:
    """Return which outputs' largest values lie a whole range above the rest, (k,).

    It is a quick test of y (n, k), which every outlier passes.
    """
    is_top = given == np.take_along_axis(given, y.argmax(axis=0)[None], axis=0)
    high = np.where(is_top, -np.inf, y).max(axis=0)
    low = np.where(is_top, np.inf, y).min(axis=0)
    return np.asarray(y.max(axis=0) - high > high - low)


def _faults(own: TrainingSet, first_new: int) -> list[str]:
    (output,) = own.outputs
    given = own.runs.y[own.rows, output]
    points = own.Z / own.problem.inputs.extent
    faults = []
    for sign in (-1, 1):
        outliers = _outliers(sign * own.table[:, :, 0], given, points)
        if (own.rows[outliers] >= first_new).any():
            label = own.runs.labels[output]
            which = f"output {label!r}" if len(own.runs.labels) > 1 else "the output"
            others = np.delete(given, outliers)
            rows = f"run{'s' * (len(outliers) > 1)} {listed(own.rows[outliers])}"
            faults.append(
                f"In {rows}, {which} is {given[outliers[0]]:.6g}, while the other runs have "
                f"{others.min():.3g} to {others.max():.3g}. It is fitted as it stands, which "
                "spoils the emulator everywhere. If that run failed, remove it. If not, add runs "
                "near it."
            )
    return faults


def _outliers(table: Array, given: Array, points: Array) -> Array:
    """Return the runs that share the largest value of a table (n, P), if that is out of line.

    ``given`` (n,) are the outputs as the user gave them, and ``points`` (n, d) are the inputs.
    """
    none = np.empty(0, dtype=int)
    top = table[:, 0].argmax()
    is_top = given == given[top]
    # A boundary that has such values explains them.
    others = np.append(table[~is_top, 0], table[:, 1:])
    if is_top.mean() >= 0.5:
        return none
    low, first, median, third, high = np.quantile(others, [0, 0.25, 0.5, 0.75, 1])
    is_code = _FAILURE_CODE.fullmatch(f"{given[top]:.6e}") is not None
    is_far = table[top, 0] - high > (1 if is_code else _FAR) * (high - low)
    # A peak has a skirt, or else nothing at all around it.
    has_skirt = high - median >= _LONG_TAIL * (third - first)
    if not is_far or (has_skirt and not is_code):
        return none
    rows = np.flatnonzero(is_top)
    if len(rows) > 1 and not is_code:
        # The runs beyond a jump are each other's neighbours, and failures are scattered.
        distances = cdist(points[rows], points)
        distances[np.arange(len(rows)), rows] = np.inf
        if is_top[distances.argmin(axis=1)].any():
            return none
    return rows
