"""Predicting each run from the others: in closed form, or with hyperparameters refitted."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.runs import Runs, squeezed
from .._fitting import fit_model, with_runs
from .._model import Model
from .._predictor import PredictorMixin, last_step, predictor_of
from .._progress import tracked
from .._settings import Settings
from .._typing import Array
from ._errors import Comparison


def leave_one_out(model: Any) -> tuple[Array, Array]:
    """Predict each run from the others, without refitting.

    The kernel and the scaling of y stay as fitted, and a trend is estimated again. Since
    the kernel was chosen with every run in view, the errors are optimistic. Those of
    :func:`validate` are not.

    Parameters
    ----------
    model : KnownBoundaryGPRegressor or KnownBoundaryEnsemble
        A fitted model. It may end a pipeline, be frozen or be the result of a search.

    Returns
    -------
    mean : ndarray of shape (n_runs,) or (n_runs, n_outputs)
        Each run's prediction. The default leaves noisy replicates out together.
    std : ndarray shaped like ``mean``
        Its standard deviation as ``predict`` gives it: without ``alpha`` or
        ``noise_variance``.

    See Also
    --------
    validate : Check errors against error bars.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kbe import KnownBoundaryGPRegressor, simulators
    >>> from sklearn_kbe.diagnostics import leave_one_out
    >>> toy = simulators.load_toy()
    >>> X = np.random.default_rng(0).random((12, 2))
    >>> model = KnownBoundaryGPRegressor(boundaries=toy.boundaries).fit(X, toy(X))
    >>> mean, std = leave_one_out(model)
    >>> mean.shape, std.shape
    ((12,), (12,))
    """
    mean, std = predictor_of(last_step(model)[0], "model")._fitted().leave_one_out(False)
    return squeezed(mean), squeezed(std)


def compare_left_out(
    predictor: PredictorMixin, settings: Settings | None = None, n_folds: int = 10
) -> Comparison:
    """Return the runs beside predictions whose hyperparameters have not seen them either.

    Those are fitted without a fold of the runs, which are then added, and left out one at a time.
    Any ``settings`` take the place of the model's own.
    """
    model = predictor._fitted()
    runs = model.runs
    moments = None
    honest = True
    if _has_searched(model):
        try:
            moments = _by_folds(predictor, settings, n_folds)
        except ValueError:
            # The folds cannot be fitted, which the report says.
            honest = False
    if moments is None:
        moments = np.array(refitted(predictor, runs, settings).leave_one_out(True))
    mean, std = moments
    return Comparison(runs.y, mean, std, runs.noise, runs.labels, honest)


def refitted(predictor: PredictorMixin, runs: Runs, settings: Settings | None) -> Model:
    """Return the model that some runs give, with its own settings or with others."""
    model = predictor._fitted()
    if runs is model.runs and settings is None:
        return model
    if not model.reproducible:
        raise ValueError("An earlier release's default cannot be fitted again.")
    settings = settings or model.settings
    settings = replace(
        settings,
        check_conflicts=False,
        optimiser=replace(settings.optimiser, random_state=0),
        # The runs carry whatever noise was learned.
        noise="exact",
    )
    frame = model.problem.inputs.present(runs.X)
    # The user has had the warnings of the whole fit.
    with warnings.catch_warnings(action="ignore"):
        fitted = fit_model(
            settings, runs, frame, n_draws=model.n_draws, seed=0, n_jobs=predictor.n_jobs
        )
    # A model of an earlier release keeps its own kind of error bars, so those are to be judged.
    mixtures = [
        replace(each, final=replace(each.final, recalibrates=model.recalibrates))
        for each in fitted.mixtures
    ]
    return replace(fitted, mixtures=mixtures)


def _has_searched(model: Model) -> bool:
    """Return whether any hyperparameter was chosen with the runs in view."""
    has_hyperparameters = any(each.prior.n_theta for each in model.emulators)
    return has_hyperparameters and model.settings.optimiser.method is not None


def _by_folds(predictor: PredictorMixin, settings: Settings | None, n_folds: int) -> Array:
    """Return each run's mean and deviation, (2, n, k), at the hyperparameters of its fold."""
    runs = predictor._fitted().runs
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
        model = with_runs(refitted(predictor, runs[~held], settings), runs[held])
        moments[:, held] = np.array(model.leave_one_out(True))[:, -held.sum() :]
    return moments
