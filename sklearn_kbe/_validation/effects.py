"""What each boundary and approximation does for an emulator: how much error it saves."""

from dataclasses import replace

import numpy as np

from .._base.typing import Array
from .._data.outputs import root_mean_square
from .._known.placed import PlacedBoundary
from .._model.mixture import Mixture
from .._model.model import Model
from .._model.settings import Settings
from .._parallel.progress import tracked
from .comparison import Comparison
from .figures import ApproximationEffect, BoundaryEffect
from .left_out import compare_left_out, refitted


def boundary_effects(
    model: Model, n_jobs: int | None, X: Array | None, comparison: Comparison
) -> list[list[BoundaryEffect]]:
    """Return each output's, at checked test inputs or else on the left-out runs."""
    found: list[list[BoundaryEffect]] = [[] for _ in comparison.labels]
    for b, placed in enumerate(tracked("Refitting without each boundary", model.problem.placed)):
        settings = model.settings.without_boundary(b)
        gains = _gains(model, n_jobs, settings, X, comparison)
        for mixture, outputs in model.owners:
            if outputs[0] in placed.outputs:
                reach = _reach(mixture, placed)
                for j in outputs:
                    found[j].append(BoundaryEffect(repr(placed.boundary), float(gains[j]), reach))
    return found


def approximation_effects(
    model: Model, n_jobs: int | None, X: Array | None, comparison: Comparison
) -> list[list[ApproximationEffect]]:
    """Return each output's, in the same way."""
    approximations = model.settings.approximations
    names = [repr(each.approximation) for each in model.problem.approximations]
    found: list[list[ApproximationEffect]] = [[] for _ in comparison.labels]
    for a, name in enumerate(tracked("Refitting without each approximation", names)):
        settings = replace(
            model.settings, approximations=approximations[:a] + approximations[a + 1 :]
        )
        gains = _gains(model, n_jobs, settings, X, comparison)
        distinct = name if names.count(name) == 1 else f"approximations[{a}]"
        for j in model.problem.approximations[a].outputs:
            found[j].append(ApproximationEffect(distinct, float(gains[j])))
    return found


def gradient_gains(
    model: Model, n_jobs: int | None, X: Array | None, comparison: Comparison
) -> list[float | None]:
    """Return what each output's slopes gain, in the same way, or None if it has none."""
    gradients = model.runs.gradients
    if gradients is None:
        return [None] * model.n_outputs
    runs = replace(model.runs, gradients=None)
    gains = _gains(replace(model, runs=runs), n_jobs, model.settings, X, comparison)
    return [None if np.isnan(gradients[:, :, j]).all() else float(g) for j, g in enumerate(gains)]


def _gains(
    model: Model, n_jobs: int | None, settings: Settings, X: Array | None, comparison: Comparison
) -> Array:
    """Return the RMSE of a new fit to a model's runs over a comparison's, (k,), or else NaN."""
    truth = comparison.truth

    def rmse(mean: Array) -> Array:
        # The floor gives two exact emulators the same error.
        errors = root_mean_square(np.where(comparison.present, mean - truth, 0))
        errors /= np.sqrt(comparison.present.mean(axis=0))
        return errors + 1e-12 * np.nanmax(np.abs(truth), axis=0) + np.finfo(float).tiny

    try:
        if X is None:
            mean = compare_left_out(model, n_jobs, settings).mean
        else:
            other = refitted(model, n_jobs, model.runs, settings)
            mean = other.mean(X, n_jobs)
    except ValueError:
        mean = np.full(truth.shape, np.nan)
    return rmse(mean) / rmse(comparison.mean)


def _reach(mixture: Mixture, placed: PlacedBoundary) -> float:
    """Return the distance at which the weight of a boundary's value in E_K has fallen to 1/e."""
    if not len(mixture.training):
        return np.nan
    farthest = placed.distance(mixture.training.X).max()
    distances = farthest * np.geomspace(1e-3, 1, 61)
    weights = np.zeros(len(distances))
    for share, member in zip(mixture.member_weights, mixture.members, strict=True):
        training = member.training[np.arange(min(len(member.training), 20))]
        projections = training.projections
        node = projections.layout.boundary_nodes[projections.placed.index(placed)]
        X = training.X
        feet = placed.inputs.transform(projections.project(X, projections.layout.nodes[node]))
        away = (training.Z - feet) / placed.distance(X)[:, None]
        # Each run is moved along its line from the boundary.
        Z = np.vstack([feet + distance * away for distance in distances])
        points = member.given_boundaries.prepare(
            Z, np.tile(training.scaled.covariates[: len(X)], (len(distances), 1))
        )
        weights += share * points.weights[:, node - 1].reshape(len(distances), -1).mean(axis=1)
    faded = np.flatnonzero(weights < np.exp(-1))
    return float(distances[faded[0]]) if len(faded) else np.inf
