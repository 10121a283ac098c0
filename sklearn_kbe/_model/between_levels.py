"""How far an output may stray between the levels of a grid.

Where an output is a sum or a product of one-input terms, all of a grid's lines along one input have
the same shape. The likelihood takes each line for fresh evidence, the members agree for that one
reason, and a left-out run is given away by its lines. So each input's levels are judged here as
what they are: a few runs of a process in one input.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import softmax
from sklearn.gaussian_process.kernels import Matern

from .._base.division import divided
from .._base.typing import Array
from .._data.levels import Levels, levels_of
from .training import TrainingSet

_MOST_LINES = 64
# The length is integrated over the default's own prior for it, which is log-normal.
_DEVIATIONS = np.linspace(-2, 2, 9)
_LENGTHS = np.exp(0.8 * _DEVIATIONS)
_JITTER = 1e-10


class Curvature(NamedTuple):
    """How much the output may bend along one input, beside some of the runs."""

    levels: Levels
    rows: Array  # (r,): those runs
    squares: Array  # (r, k): the variance half way to the next level, over its span squared


def curvatures_of(training: TrainingSet, predict: Callable[[Array], Array]) -> list[Curvature]:
    """Return that of each input which has levels. ``predict`` maps raw rows to outputs, (m, k)."""
    # Runs on a boundary are part of a grid, though not of the training set.
    X = training.runs.X
    inputs = training.problem.inputs
    scaled = inputs.scaled(X)
    rows = np.random.default_rng(0).permutation(np.lexsort(training.Z.T))[:_MOST_LINES]
    curvatures = []
    for levels in levels_of(scaled, inputs.numeric):
        i = levels.column
        centres = (levels.low + levels.high) / 2
        distances = np.abs(scaled[:, i, None] - centres)  # (runs, levels)
        # Where a line lacks some runs, the prediction stands in for them.
        lines = np.repeat(training.X[rows, None], len(centres), axis=1)  # (r, levels, d)
        lines[:, :, i] = X[distances.argmin(axis=0), i]
        profiles = predict(lines.reshape(-1, X.shape[1])).reshape(len(rows), len(centres), -1)

        spans = (np.diff(centres) / 2) ** 2
        squares = _half_way_variances(centres, profiles) / spans[:, None] ** 2  # (r, gaps, k)
        own = distances[training.rows[rows]].argmin(axis=1)
        beside = np.clip([own - 1, own], 0, len(spans) - 1)
        at_rows = squares[np.arange(len(rows)), beside].mean(axis=0)  # (r, k)
        curvatures.append(Curvature(levels, rows, at_rows))
    return curvatures


def _half_way_variances(levels: Array, profiles: Array) -> Array:
    """Return a Matérn 5/2 process's variance in each gap, (r, gaps, k), given (r, levels, k).

    Each line has a mean and a variance of its own. They share a length, and count as one line.
    """
    at = (levels - levels[0]) / np.ptp(levels)
    half_way = (at[1:] + at[:-1]) / 2
    dof = len(at) - 1
    profiles = profiles - profiles.mean(axis=1, keepdims=True)
    sizes = (profiles**2).sum(axis=1)  # (r, k)
    line_weights = divided(sizes, sizes.sum(axis=0))

    log_posteriors, variances, shares_left = [], [], []
    for deviations, length in zip(_DEVIATIONS, _LENGTHS, strict=True):
        kernel = Matern(length, nu=2.5)
        K = kernel(at[:, None]) + _JITTER * np.eye(len(at))
        inverse = np.linalg.inv(K)
        for_mean = inverse.sum(axis=0) / inverse.sum()
        precision = inverse - np.outer(for_mean, for_mean) * inverse.sum()
        squares = (profiles * (precision @ profiles)).sum(axis=1).clip(np.finfo(float).tiny)
        log_determinant = np.linalg.slogdet(K)[1] + np.log(inverse.sum())
        misfit = dof * (line_weights * np.log(squares)).sum(axis=0)  # (k,)
        log_posteriors.append(-(misfit + log_determinant + deviations**2) / 2)
        variances.append(squares / dof)

        cross = kernel(half_way[:, None], at[:, None])
        weights = cross @ precision + for_mean  # (gaps, levels): those of ordinary kriging
        shares_left.append((1 + (weights * (weights @ K - 2 * cross)).sum(axis=1)).clip(0))
    chances = softmax(log_posteriors, axis=0)  # (lengths, k)
    return np.einsum("lk,lrk,lg->rgk", chances, variances, shares_left) * (sizes > 0)[:, None]
