"""Predicting each run from the others, with hyperparameters that have not seen it."""

import warnings
from dataclasses import replace

import numpy as np

from .._base.typing import Array
from .._data.runs import Runs
from .._fit.fitting import fit_model, with_runs
from .._model.model import Model
from .._model.settings import Settings
from .._parallel.progress import tracked
from .comparison import Comparison


def compare_left_out(
    model: Model, n_jobs: int | None, settings: Settings | None = None, n_folds: int = 10
) -> Comparison:
    """Return the runs beside predictions whose hyperparameters have not seen them either.

    Those are fitted without a fold of the runs, which are then added, and left out one at a time.
    Any ``settings`` take the place of the model's own.
    """
    runs = model.runs
    moments = None
    honest = True
    if _has_searched(model):
        try:
            moments = _by_folds(model, n_jobs, settings, n_folds)
        except ValueError:
            # The folds cannot be fitted, which the report says.
            honest = False
    if moments is None:
        moments = np.array(refitted(model, n_jobs, runs, settings).left_out_to_compare())
    mean, std = moments
    return Comparison(runs.y, mean, std, runs.noise, runs.labels, honest)


def refitted(model: Model, n_jobs: int | None, runs: Runs, settings: Settings | None) -> Model:
    """Return the model that some runs give, with its own settings or with others."""
    if runs is model.runs and settings is None:
        return model
    settings = settings or model.settings
    settings = replace(
        settings,
        check_conflicts=False,
        output_limits=model.limits.stated(),
        random_state=0,
        # The runs carry whatever noise was learned.
        noise="exact",
    )
    frame = model.problem.inputs.present(runs.X[:1])
    # The user has had the warnings of the whole fit.
    with warnings.catch_warnings(action="ignore"):
        return fit_model(settings, runs, frame, n_draws=model.n_draws, seed=0, n_jobs=n_jobs)


def _has_searched(model: Model) -> bool:
    """Return whether any hyperparameter was chosen with the runs in view."""
    has_hyperparameters = any(each.prior.n_theta for each in model.emulators)
    return has_hyperparameters and model.settings.optimizer is not None


def _by_folds(model: Model, n_jobs: int | None, settings: Settings | None, n_folds: int) -> Array:
    """Return each run's mean and deviation, (2, n, k), at the hyperparameters of its fold."""
    runs = model.runs
    # Repeats of a run stay together, or they would stand in for each other.
    sites = np.arange(len(runs))
    if runs.X.ndim == 2:
        sites = np.unique(runs.X, axis=0, return_inverse=True)[1].ravel()
    folds = sites % n_folds
    moments = np.empty((2, *runs.y.shape))
    for fold in tracked("Refitting without each fold", np.unique(folds)):
        held = folds == fold
        if (~held).sum() < 2:
            raise ValueError("Hyperparameters need two runs.")
        extended = with_runs(refitted(model, n_jobs, runs[~held], settings), runs[held])
        moments[:, held] = np.array(extended.left_out_to_compare())[:, -held.sum() :]
    return moments
