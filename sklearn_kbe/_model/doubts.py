"""Deviations for what the runs' outputs cannot show, whatever the design."""

import numpy as np

from .._base.division import divided
from .._base.typing import Array
from .._data.outputs import root_mean_square
from .training import TrainingSet

# A prediction this many ranges beyond the runs' outputs is in doubt by half of that distance.
_FAR = np.sqrt(2)
# A mixture that misses its runs by their whole spread is nowhere surer than this share of it.
_LEAST_SURE = 0.4
# With fewer runs than this for each input, a member may fit them all by luck. The second number is
# the share of what a plane leaves of them that is then in doubt, as the runs fall to none.
_ENOUGH_PER_INPUT = 6
_BY_LUCK = 0.15


def doubt_beyond(distances: Array, per_range: Array) -> Array:
    """Return the deviation of predictions that lie so far outside the runs' outputs, (m, k)."""
    farness = np.square(np.minimum(distances * per_range / _FAR, 1e10))
    return distances * (1 - 1 / (1 + farness * farness))


def doubt_everywhere(training: TrainingSet, missed: Array | None) -> Array:
    """Return the deviation that every point away from the runs has, (k,).

    ``missed`` (k,) is the mean square left-out error, if any run can be left out.
    """
    doubts = _of_constants(training)
    if missed is None:
        return doubts
    # Runs that cannot predict each other may hide a peak anywhere, even among flat ones.
    spread = training.truth.std(axis=0) * ~training.is_constant
    doubts += _LEAST_SURE * np.minimum(divided(missed, spread), spread)
    return np.maximum(doubts, _of_few_runs(training))


def _of_constants(training: TrainingSet) -> Array:
    """Return the deviation of each output that has never varied, and zero for the others, (k,).

    By Laplace's rule, the next run differs with the chance 1 / (n + 2). Nothing says by how much,
    so that is taken as the value itself, or as one for zero.
    """
    truth = training.truth
    is_constant = training.is_constant
    if not is_constant.any():
        return np.zeros(len(is_constant))
    sizes = np.where(truth[0] == 0, 1, np.abs(truth[0]))
    ranges = np.ptp(training.problem.transformed(training.runs.filled), axis=0)
    if ranges.any():
        # The start of a curve varies no more than the points that follow it.
        sizes = np.minimum(sizes, ranges[ranges > 0].min())
    return is_constant * sizes / np.sqrt(len(training) + 2)


def _of_few_runs(training: TrainingSet) -> Array:
    """Return a deviation for a fit that may be luck, since its hyperparameters saw every run."""
    n, k = training.y.shape
    d = np.count_nonzero(np.ptp(training.Z, axis=0))
    if training.worth >= _ENOUGH_PER_INPUT * d:
        return np.zeros(k)
    # The plane is in the inputs, the boundaries' values and the approximations.
    boundaries = training.table[:, training.projections.layout.boundary_nodes]
    columns = np.hstack([training.y[:, None], boundaries, training.values.approximated[:, 0]])
    columns = (columns - columns.mean(axis=0)).T  # (k, 1 + c, n)
    inputs = (training.Z - training.Z.mean(axis=0)) / training.problem.inputs.extent
    columns -= columns @ inputs @ np.linalg.pinv(inputs)
    y, known = columns[:, :1], columns[:, 1:]
    left = (y - y @ np.linalg.pinv(known) @ known)[:, 0].T  # (n, k)
    size = root_mean_square(left) * np.sqrt(n / max(n - 1 - d - known.shape[1], 1))
    return _BY_LUCK * (1 - training.worth / (_ENOUGH_PER_INPUT * d)) * size
