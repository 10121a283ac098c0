"""The gradient of the predicted mean, in the user's units."""

import numpy as np

from .._geometry.inputs import Inputs, widths
from .._typing import Array
from .emulator import Emulator
from .prediction import Batch

_STEP = 1e-5


def mean_gradient(emulator: Emulator, batch: Batch) -> Array:
    """Return the gradient at some queries, of shape (rows, inputs, outputs).

    The kernel's share is analytic. Users' functions and the input transformer are
    differenced, on the side that faces the runs, where they are surely defined.
    """
    problem = emulator.problem
    (m, d), scales = batch.X.shape, problem.scales.total
    steps = _steps(problem.inputs, batch)
    near, far = (problem.inputs.transform(batch.X + j * steps) for j in (1, 2))
    stretch = _slope(batch.Z, near, far, steps) if problem.inputs.transformer is not None else 1.0
    gradient = np.zeros((m, d, len(scales)))
    for part, posterior in zip(problem.parts, emulator.posteriors, strict=True):
        covariance, solution = posterior.covariance, posterior.solution
        points, table = covariance.prepare(batch.Z), batch.project(part).table
        # Turns the table's outputs and basis into each output less its fitted trend.
        detrend = np.vstack([np.diag(1 / scales[part.outputs]), -solution.coefficients])
        for output, weights, column in zip(
            part.outputs, solution.weights.T, detrend.T, strict=True
        ):
            residuals = (table @ column)[:, :, None]
            slopes = covariance.mean_slopes(points, posterior.runs, weights, residuals)
            gradient[:, :, output] = slopes * stretch
        for i, unit in enumerate(np.eye(d)):
            tables = (
                Batch(problem, batch.X + j * steps * unit).project(part).table for j in (1, 2)
            )
            change = _slope(table, next(tables), next(tables), steps[:, i, None, None])
            gradient[:, i, part.outputs] -= covariance.adjust(points, change) @ detrend
    return gradient * scales


def _slope(here: Array, near: Array, far: Array, step: Array) -> Array:
    return (4 * (near - here) - (far - here)) / (2 * step)


def _steps(inputs: Inputs, batch: Batch) -> Array:
    """Return steps that are small in raw units and in the kernel's."""
    X = batch.X
    inwards = np.where(inputs.low + inputs.high < 2 * X, -1.0, 1.0)
    steps = _STEP * widths(inputs.low, inputs.high) * inwards
    for _ in range(0 if inputs.transformer is None else 3):
        moved = np.abs(inputs.transform(X + steps) - batch.Z)
        steps /= np.maximum(1, moved / (_STEP * inputs.extent))
    return (X + inwards * np.maximum(np.abs(steps), 4 * np.spacing(np.abs(X)))) - X
