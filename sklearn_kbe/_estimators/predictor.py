"""What the regressor and the ensemble share: predicting, and being saved."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score

from .._base.arguments import check_count, check_coverage, check_limit, random_source
from .._base.typing import Array, Seed
from .._data.labels import Labels, in_order
from .._data.runs import check_queries, squeezed
from .._data.tables import check_aligned
from .._known.placed import stated_labels
from .._model.model import Model
from .._model.posterior import Posterior
from .._model.settings import Settings
from .._state.format import State
from .._state.saved import Saved
from .._state.schema import load_model, load_record, save_model, save_record
from .._validation.record import StudyRecord
from .parameters import settings_of

# These are saved in a layout of their own, or worked out from what is.
_DERIVED = (
    "_model",
    "_record",
    "boundaries_",
    "output_limits_",
    "X_train_",
    "y_train_",
    "noise_variance_",
)


class PredictorMixin(Saved):
    """An estimator that holds a fitted ``Model``, and predicts with it."""

    n_jobs: int | None
    _record: StudyRecord | None = None  # of the study that fitted the model, if one did
    _shown: ClassVar[tuple[str, ...]]  # what ``_show`` sets, and so need not be saved

    @abstractmethod
    def _regressor(self) -> Any:
        """Return the ``KnownBoundaryGPRegressor`` whose parameters say how to fit."""

    @abstractmethod
    def _show(self, model: Model) -> None:
        """Set the estimator's own fitted attributes."""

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
            The adjusted expectation. On a boundary it is the boundary's value. Where the
            output is transformed, it is the expectation on that scale, transformed back.
        std : ndarray shaped like ``mean``
            Only with ``return_std``. On a boundary it is zero, unless that is emulated.
        cov : ndarray of shape (n_queries, n_queries) or (n_queries, n_queries, n_outputs)
            Only with ``return_cov``.
        """
        if return_std and return_cov:
            raise RuntimeError("At most one of return_std or return_cov can be requested.")
        model, X = self._asked(X)
        if return_cov:
            self._check_size(len(X) ** 2 * model.n_outputs)
            posterior = Posterior.at(model, X)
            return squeezed(posterior.prediction), squeezed(posterior.covariance())
        if return_std:
            mean, std = model.moments(X, self.n_jobs)
            return squeezed(mean), squeezed(std)
        return squeezed(model.mean(X, self.n_jobs))

    def predict_interval(self, X: ArrayLike, coverage: float = 0.95) -> tuple[Array, Array]:
        """Return an interval for the simulator's output at each query, in the units of y.

        It is a normal interval on the scale of any ``output_transformer``, transformed back.
        Where the default has chosen a power from zero, it keeps to the output's sign, and near
        zero it reaches further the other way.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            Where to predict.
        coverage : float, default=0.95
            The probability that an interval holds the output, between 0 and 1.

        Returns
        -------
        low, high : ndarrays of shape (n_queries,) or (n_queries, n_outputs)
            The ends. On a boundary both are the boundary's value.
        """
        check_coverage(coverage)
        model, X = self._asked(X)
        deviations = -ndtri((1 - coverage) / 2)
        low, high = np.empty((2, len(X), model.n_outputs))
        for rows, batch in model.batches(X, with_std=True):
            low[rows], high[rows] = Posterior(model, batch, self.n_jobs).interval(deviations)
        return squeezed(low), squeezed(high)

    def predict_output_covariance(self, X: ArrayLike) -> Array:
        """Return the covariance between the outputs' errors, at each query on its own.

        Where ``kernel`` is None, their correlation is learned from the left-out runs. With a kernel
        that you give, the outputs are independent, as in scikit-learn.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            Where to predict.

        Returns
        -------
        covariance : ndarray of shape (n_queries, n_outputs, n_outputs)
            Its diagonals are the squares of the standard deviations that ``predict`` gives.
        """
        model, X = self._asked(X)
        self._check_size(len(X) * model.n_outputs**2)
        _, std = model.moments(X, self.n_jobs)
        covariance = std[:, :, None] * std[:, None]
        covariance *= model.output_correlation.matrix()
        return covariance

    def sample_y(self, X: ArrayLike, n_samples: int = 1, random_state: Seed = 0) -> Array:
        """Draw plausible simulators at some points. Every draw obeys the boundaries.

        Where ``kernel`` is None, the draws have the covariance that ``predict`` gives, and a draw's
        outputs are correlated as ``predict_output_covariance`` says.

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
        n_samples = check_count("n_samples", n_samples, 0)
        rng = random_source(random_state)
        model, X = self._asked(X)
        self._check_size(len(X) ** 2 * model.n_outputs)
        draws = np.moveaxis(Posterior.at(model, X).draws(n_samples, rng), 0, -1)
        return np.ascontiguousarray(draws[:, 0] if draws.shape[1] == 1 else draws)

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return R², as a mean over the outputs.

        Parameters
        ----------
        X : array-like of shape (n_points, n_features)
            Where to predict.
        y : array-like of shape (n_points,) or (n_points, n_outputs)
            The simulator's outputs there. A frame is matched by name, and an output may lack
            some rows.
        sample_weight : array-like of shape (n_points,), default=None
            The points' weights.

        Returns
        -------
        score : float
            One for a perfect prediction, and zero for one that is no better than the mean.
        """
        check_aligned(X, y, "y")
        mean = self.predict(X)
        y = in_order(y, self._labels(np.size(mean[0])), "y")
        has_gaps = np.shape(y) == mean.shape and np.isnan(np.asarray(y, dtype=np.float64)).any()
        if not has_gaps or mean.ndim == 1:
            return r2_score(y, mean, sample_weight=sample_weight)
        weights = np.ones(len(mean)) if sample_weight is None else np.asarray(sample_weight)
        scores = []
        for truth, prediction in zip(np.asarray(y, dtype=np.float64).T, mean.T, strict=True):
            has = ~np.isnan(truth)
            if has.any():
                scores.append(r2_score(truth[has], prediction[has], sample_weight=weights[has]))
        return float(np.mean(scores))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    # Type checkers would take any misspelt attribute for one of these.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """Make ``report_`` when it is first read. Notebooks would read a property at once."""
            if name == "report_" and self._record and self._record.has_report:
                self.report_ = self._record.report(self._model, self.n_jobs)
            return super().__getattribute__(name)

    def _state(self) -> State:
        attributes = dict(vars(self))
        for name in (*_DERIVED, *self._shown):
            attributes.pop(name, None)
        if self._record is not None:
            attributes.pop("X_failed_", None)
        model = save_model(self._model) if self.__sklearn_is_fitted__() else None
        return {"attributes": attributes, "model": model, "record": save_record(self._record)}

    def _restore(self, state: State) -> None:
        # Parameters that did not exist when it was saved take their defaults.
        type(self).__init__(self)
        vars(self).update(state["attributes"])
        if state["model"] is not None:
            self._adopt(load_model(state["model"]))
            # Adopting a model drops the report, which belongs to this one.
            vars(self).update(state["attributes"])
        if state["record"] is not None:
            self._keep(load_record(state["record"]))

    def _keep(self, record: StudyRecord) -> None:
        """Take on the record of the study that has fitted the model."""
        self._record = record
        self.X_failed_ = record.failed

    def _labels(self, count: int) -> Labels:
        """Return the outputs' labels. Before ``fit``, there are so many."""
        if self.__sklearn_is_fitted__():
            return self._model.runs.labels
        return stated_labels(self._current_settings().boundaries, count)

    def _current_settings(self) -> Settings:
        """Return the settings that a fit would use now. A fitted model keeps its own."""
        return settings_of(self._regressor())

    def _adopt(self, model: Model) -> Self:
        """Take on a model, and show it through scikit-learn's attributes."""
        self._model = model
        # These belong to the runs of a study.
        for name in ("report_", "_record", "X_failed_"):
            vars(self).pop(name, None)
        inputs = model.problem.inputs
        if len(inputs):
            self.n_features_in_ = len(inputs)
        if inputs.names is not None:
            self.feature_names_in_ = np.array(inputs.names, dtype=object)
        vars(self).pop("target_names_in_", None)
        if isinstance(model.runs.labels[0], str):
            self.target_names_in_ = np.array(model.runs.labels, dtype=object)
        self.boundaries_ = model.settings.boundaries
        limits = model.problem.limits
        self.output_limits_ = model.runs.shaped(np.column_stack([limits.low, limits.high]))
        self.noise_variance_ = model.runs.shaped(model.runs.noise)
        centre, spread = model.normalising
        self.X_train_ = inputs.labelled(model.runs.X)
        self.y_train_ = model.runs.shaped((model.runs.y - centre) / spread)
        self._show(model)
        return self

    def _fitted(self) -> Model:
        # check_is_fitted passes any estimator that can predict before fit.
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} has no runs yet: call fit first.")
        return self._model

    def _model_for(self, X: ArrayLike) -> tuple[Model, Array]:
        """Return the model, and X as a checked array."""
        model = self._fitted()
        inputs = model.problem.inputs
        return model, check_queries(self, X, len(inputs) > 0, inputs.categories)

    def _asked(self, X: ArrayLike) -> tuple[Model, Array]:
        """Do the same for a user's queries, and warn of any that are far outside the runs."""
        model, X = self._model_for(X)
        model.warn_if_far(X)
        return model, X

    def _check_size(self, size: int) -> None:
        limit = self._regressor().max_covariance_size
        check_limit(
            "max_covariance_size", limit, size, "covariance entries (return_std needs none)"
        )
