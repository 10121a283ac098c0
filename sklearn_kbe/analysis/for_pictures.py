"""What the pictures need of an analysis, beyond what it offers to users."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._base.blas import serial_blas
from .._base.typing import Array
from .._data.inputs import InputSpace
from .._data.labels import Labels
from .._data.observation import ratio
from ._calibration import Calibration
from ._match import HistoryMatch
from ._measurements import Conditions
from ._propagation import Propagation

_SAMPLES = 10_000
# A histogram gains little from moving the region's points until they forget where they began.
_MEMORY = 0.4


class Survey(NamedTuple):
    """Many points of what a match has left, or else the least implausible that it has found."""

    cutoff: float
    points: Array  # (m, d): in the box's unit cube
    scores: Array  # (m,): their implausibilities


def survey_of(match: HistoryMatch, rng: np.random.RandomState) -> Survey:
    """Sample a match, and leave its own random state alone."""
    region = match._region
    if match.remaining_:
        with serial_blas():
            region = region.resampled(partial(match._score, match._waves), _SAMPLES, _MEMORY, rng)
    return Survey(match._cutoff, region.points, region.scores)


def box_of(match: HistoryMatch) -> InputSpace:
    return match._box


def sample_of(propagation: Propagation) -> Array:
    """Return the first output's prediction at a sample of the inputs, (n,)."""
    return propagation._figures.plain.values(propagation._columns[0])


def least_probability_of(propagation: Propagation) -> float:
    """Return that of the furthest tail whose quantile it can give."""
    return propagation._figures.population.least_probability


class Fit(NamedTuple):
    """A calibration's measurements beside its predictions. Each array has an entry for each."""

    conditions: Conditions
    labels: Labels  # of all the outputs
    experiments: Array
    columns: Array  # their outputs
    values: Array
    std: Array
    predicted: Array  # (3, measurements): the median, and the ends of its interval
    misses: Array  # in the deviations of both together


def posterior_of(calibration: Calibration) -> tuple[InputSpace, Array]:
    """Return the unknown inputs' own priors, and the samples as raw rows."""
    return calibration._prior.marginals, calibration._X


def fit_of(calibration: Calibration) -> Fit:
    own = calibration._measurements
    conditions = calibration._set_up
    predicted = calibration._predicted(conditions)[:, own.experiments, own.columns]
    value, low, high = predicted
    std = (high - low) / (2 * ndtri((1 + calibration.coverage) / 2))
    misses = ratio(own.values - value, np.hypot(own.std, std))
    labels = calibration._surface.labels
    columns = np.array(own.columns)
    return Fit(conditions, labels, own.experiments, columns, own.values, own.std, predicted, misses)
