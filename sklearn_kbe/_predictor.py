"""Fitting, predicting and sampling, as the regressor and the ensemble share them."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import NotFittedError

from ._geometry.inputs import Columns
from ._limits import check_limit
from ._model import fitting, saving
from ._model.mixture import Mixture
from ._model.prediction import Batch, batches, count_threads, joint_covariance, moments
from ._model.runs import check_queries, check_runs, restored_on_failure
from ._model.settings import Settings
from ._parameters import check_count, random_source
from ._typing import Array, Seed


class PredictorMixin(ABC):
    """An estimator that holds a mixture of emulators, of which there may be just one."""

    n_jobs: int | None
    _shown: ClassVar[tuple[str, ...]]  # what ``_show`` sets, and so need not be saved

    @abstractmethod
    def _settings(self) -> Settings:
        """Return the checked parameters."""

    @abstractmethod
    def _show(self, mixture: Mixture) -> None:
        """Set the estimator's own fitted attributes."""

    @abstractmethod
    def _covariance_limit(self) -> int:
        """Return the most entries that a covariance may have."""

    def predict(self, X: ArrayLike, return_std: bool = False, return_cov: bool = False) -> Any:
        """Predict the simulator's output.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            Where to predict.
        return_std : bool, default=False
            Whether to return the standard deviation too.
        return_cov : bool, default=False
            Whether to return the covariance between the queries too.

        Returns
        -------
        mean : ndarray of shape (n_queries,) or (n_queries, n_outputs)
            The adjusted expectation. On a boundary it is the boundary's value.
        std : ndarray shaped like ``mean``
            Only with ``return_std``. On a boundary it is zero.
        cov : ndarray of shape (n_queries, n_queries) or (n_queries, n_queries, n_outputs)
            Only with ``return_cov``.
        """
        if return_std and return_cov:
            raise RuntimeError("At most one of return_std or return_cov can be requested.")
        mixture, X = self._mixture_for(X)
        if return_cov:
            mean, covariance = _joint(mixture, self._whole_batch(mixture, X))
            return squeezed(mean), squeezed(covariance)
        problem, n_threads = mixture.problem, count_threads(self.n_jobs, len(X))
        mean = np.empty((len(X), problem.runs.y.shape[1]))
        std = np.empty(mean.shape if return_std else 0)
        for rows, batch in batches(problem, X):
            members = (moments(each, batch, return_std, n_threads) for each in mixture.emulators)
            mean[rows], variance = mixture.blend(members)
            if variance is not None:
                np.sqrt(variance, out=std[rows])
        return (squeezed(mean), squeezed(std)) if return_std else squeezed(mean)

    def sample_y(self, X: ArrayLike, n_samples: int = 1, random_state: Seed = 0) -> Array:
        """Draw plausible simulators at some points. Every draw obeys the boundaries.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            Where to draw.
        n_samples : int, default=1
            How many draws to make.
        random_state : int, Generator, RandomState or None, default=0
            The source of randomness.

        Returns
        -------
        draws : ndarray of shape (n_queries, n_samples) or (n_queries, n_outputs, n_samples)
            The draws.
        """
        n_samples, rng = check_count("n_samples", n_samples, 0), random_source(random_state)
        mixture, X = self._mixture_for(X)
        batch, k = self._whole_batch(mixture, X), mixture.problem.runs.y.shape[1]
        chosen = np.zeros(n_samples, dtype=int)
        if len(mixture.weights) > 1:
            chosen = rng.choice(len(mixture.weights), n_samples, p=mixture.weights)
        draws = np.empty((len(X), k, n_samples))
        for member, count in zip(*np.unique(chosen, return_counts=True), strict=True):
            means, covariances = _joint(Mixture.of(mixture.emulators[member]), batch)
            for j in range(k):
                mean, covariance = means[:, j], covariances[:, :, j]
                drawn = rng.multivariate_normal(mean, covariance, count, check_valid="ignore")
                draws[:, j, chosen == member] = np.where(covariance.diagonal() > 0, drawn, mean).T
        return draws[:, 0] if k == 1 else draws

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_mixture")

    def __getstate__(self) -> saving.State:
        shown = ("_mixture", "X_train_", "y_train_", *self._shown)
        own = {name: value for name, value in vars(self).items() if name not in shown}
        fitted = saving.save_mixture(self._mixture) if self.__sklearn_is_fitted__() else None
        return {"format": saving.FORMAT, "attributes": saving.pack_parameters(own), "fit": fitted}

    def __setstate__(self, state: saving.State) -> None:
        state = saving.check_format(state)
        attributes = saving.unpack_parameters(state["attributes"])
        vars(self).update(attributes)
        if state["fit"] is not None:
            # Adopting a mixture drops the report, which belongs to this one.
            vars(self._adopt(saving.load_mixture(state["fit"]))).update(attributes)

    def _fit(self, X: Any, y: Any, noise_variance: Any, sampler: fitting.Sampler | None) -> Self:
        with restored_on_failure(self):
            settings = self._settings()
            runs = check_runs(self, settings, X, y, noise_variance, reset=True)
            columns = Columns.of(X, runs.X.shape[1] if settings.on_vectors else 0)
            return self._adopt(fitting.fit(settings, runs, columns, sampler))

    def _adopt(self, mixture: Mixture) -> Self:
        """Take on a mixture, and show it through scikit-learn's attributes."""
        problem = mixture.problem
        runs, scales, names = problem.runs, problem.scales, problem.inputs.columns.names
        self._mixture = mixture
        vars(self).pop("report_", None)
        if problem.settings.on_vectors:
            self.n_features_in_ = problem.inputs.columns.count
        if names is not None:
            self.feature_names_in_ = np.array(names, dtype=object)
        self.X_train_ = runs.X
        self.y_train_ = runs.shaped((runs.y - scales.centre) / scales.spread)
        self._show(mixture)
        return self

    def _fitted(self) -> Mixture:
        # check_is_fitted passes any estimator that can predict before fit.
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} has no runs yet: call fit first.")
        return self._mixture

    def _mixture_for(self, X: ArrayLike) -> tuple[Mixture, Array]:
        """Return the mixture, and X as a checked array."""
        mixture = self._fitted()
        return mixture, check_queries(self, X, mixture.problem.settings.on_vectors)

    def _whole_batch(self, mixture: Mixture, X: Array) -> Batch:
        size, what = len(X) ** 2 * mixture.problem.runs.y.shape[1], "covariance entries"
        what += " (return_std needs none)"
        check_limit("max_covariance_size", self._covariance_limit(), size, what)
        return Batch(mixture.problem, X)


def squeezed(values: Array) -> Array:
    """Drop the last axis, which is the outputs', where there is only one."""
    return values[..., 0] if values.shape[-1] == 1 else values


def _joint(mixture: Mixture, batch: Batch) -> tuple[Array, Array]:
    means = np.array([moments(each, batch, False, 1)[0] for each in mixture.emulators])
    covariance = joint_covariance(mixture.lead, batch)
    if len(means) == 1:
        return means[0], covariance
    mean, _ = mixture.blend((each.copy(), None) for each in means)
    covariance *= mixture.weights[0]
    for emulator, weight in zip(mixture.emulators[1:], mixture.weights[1:], strict=True):
        covariance += weight * joint_covariance(emulator, batch)
    shifts = (means - mean) * np.sqrt(mixture.weights)[:, None, None]
    for j, shift in enumerate(shifts.T):
        covariance[:, :, j] += shift @ shift.T
    return mean, covariance
