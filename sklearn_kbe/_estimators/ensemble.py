"""The ensemble over plausible hyperparameters."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin, clone

from .._base.arguments import check_count, check_jobs, random_source, require
from .._base.typing import Seed
from .._data.runs import restored_on_failure
from .._fit.fitting import checked_runs, fit_reviewed
from .._model.model import Model
from .predictor import PredictorMixin
from .regressor import KnownBoundaryGPRegressor


class KnownBoundaryEnsemble(PredictorMixin, MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A mixture of emulators whose hyperparameters are drawn from their posterior.

    Its intervals allow for the hyperparameters' uncertainty. Every member is exact on the
    boundaries, whose functions are evaluated once for all members.

    Parameters
    ----------
    estimator : KnownBoundaryGPRegressor, default=None
        Supplies the boundaries and every other setting. Where it has no kernel, the
        members come from the default's committee. Otherwise its kernel's free
        hyperparameters are drawn. With none free, or no optimiser, there is one member.
    n_estimators : int, default=32
        The number of members. Predicting costs about this many single predictions.
    n_jobs : int, default=None
        The threads for predicting, and the joblib workers for drawing.
    random_state : int, Generator, RandomState or None, default=None
        The source of the draws.

    Attributes
    ----------
    estimators_ : list of KnownBoundaryGPRegressor
        The fitted members: ``estimator``'s own fit, which has half of the weight, and then the
        draws. A draw of a blend shows the ``kernel_`` of the first.
    weights_ : ndarray of shape (n_estimators,)
        Their weights in the mixture, which sum to one.
    boundaries_ : tuple of Boundary or ObliqueBoundary
        The boundaries that the members use: all but any that the runs contradict.
    output_limits_ : ndarray of shape (2,) or (n_outputs, 2)
        Each output's limits, as given or found. They are infinite where it has none.
    X_train_ : ndarray of shape (n_runs, n_features)
        The runs' inputs, in raw units.
    y_train_ : ndarray of shape (n_runs,) or (n_runs, n_outputs)
        The runs' outputs, standardised under ``normalize_y``.
    noise_variance_ : ndarray shaped like ``y_train_``
        Each run's noise variance, as given or learned.
    n_features_in_ : int
        The number of inputs.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, where X had names.
    target_names_in_ : ndarray of shape (n_outputs,)
        The outputs' names, where y had names.

    See Also
    --------
    KnownBoundaryGPRegressor : The emulator.
    sklearn_kbe.diagnostics.validate : Check errors against error bars.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kbe import KnownBoundaryEnsemble, KnownBoundaryGPRegressor, simulators
    >>> toy, X = simulators.load_toy(), np.random.default_rng(0).random((10, 2))
    >>> single = KnownBoundaryGPRegressor(boundaries=toy.boundaries)
    >>> ensemble = KnownBoundaryEnsemble(single, n_estimators=8, random_state=0).fit(X, toy(X))
    >>> ensemble.predict([[0.0, 0.25]], return_std=True)
    (array([-1.9]), array([0.]))
    """

    __metadata_request__fit: ClassVar = {"noise_variance": True, "gradients": True}
    _shown = ("estimators_", "weights_")

    def __init__(
        self,
        estimator: KnownBoundaryGPRegressor | None = None,
        *,
        n_estimators: int = 32,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.estimator = estimator
        self.n_estimators = n_estimators
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        noise_variance: ArrayLike | None = None,
        gradients: Any = None,
    ) -> Self:
        """Draw the members, and condition each on the boundaries and the runs.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            The runs' inputs.
        y : array-like of shape (n_runs,) or (n_runs, n_outputs)
            The runs' outputs. Where there are several, NaN marks one that a run lacks.
        noise_variance : float or array-like of shape (n_runs,) or y's, default=None
            Each run's noise variance, in the units of y squared.
        gradients : array-like of shape (n_runs, n_features[, n_outputs]) or mapping, default=None
            The outputs' slopes along the inputs, in the units of X and y. NaN marks one that is not
            known. A frame or a mapping goes by the inputs' names or, with several outputs, by names
            such as ``"d(lift)/d(angle)"``. Where ``kernel`` is None, any error in them is learned.

        Returns
        -------
        self : KnownBoundaryEnsemble
            The fitted ensemble. If ``fit`` fails, the ensemble stays as it was.
        """
        check_jobs(self.n_jobs)
        n_draws = check_count("n_estimators", self.n_estimators) - 1
        rng = random_source(self.random_state)
        with restored_on_failure(self):
            settings = self._current_settings()
            runs = checked_runs(settings, self, X, y, noise_variance, gradients, before=None)
            model = fit_reviewed(
                settings, runs, frame=X, n_draws=n_draws, seed=rng, n_jobs=self.n_jobs
            )
            return self._adopt(model)

    def _regressor(self) -> KnownBoundaryGPRegressor:
        regressor = KnownBoundaryGPRegressor() if self.estimator is None else self.estimator
        valid = isinstance(regressor, KnownBoundaryGPRegressor)
        require(valid, "estimator", "None or a KnownBoundaryGPRegressor", regressor)
        return regressor

    def _show(self, model: Model) -> None:
        # Counted from the end, since each mixture's best fit has its own number of emulators.
        best_fit = slice(-model.n_draws or None)
        draws = [slice(i, i + 1 or None) for i in range(-model.n_draws, 0)]
        weights = []
        self.estimators_ = []
        for kept in [best_fit, *draws]:
            weights.append(model.mixtures[0].weights[kept].sum())
            mixtures = [mixture.keeping(kept) for mixture in model.mixtures]
            member = replace(model, mixtures=mixtures, n_draws=0)
            self.estimators_.append(clone(self._regressor())._adopt(member))
        self.weights_ = np.array(weights)
