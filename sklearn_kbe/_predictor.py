"""What the regressor and the ensemble share, and finding either inside scikit-learn's wrappers."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import r2_score
from sklearn.pipeline import Pipeline

from ._arguments import check_count, check_coverage, check_limit, random_source, require
from ._data.inputs import InputSpace
from ._data.labels import Labels, as_frame, in_order
from ._data.runs import check_queries, squeezed
from ._data.tables import warn_if_misaligned
from ._known.placed import stated_labels
from ._model import Model
from ._parameters import settings_of
from ._posterior import Posterior
from ._saving import State
from ._saving.pickling import pickled, unpickled
from ._saving.schema import load_model, save_model
from ._settings import Settings
from ._typing import Array, Seed

# The attributes that ``_adopt`` works out from a model, and so need not be saved.
_DERIVED = ("_model", "X_train_", "y_train_", "noise_variance_")


class PredictorMixin(ABC):
    """An estimator that holds a fitted ``Model``, and predicts with it."""

    n_jobs: int | None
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
        mean, std = model.moments(X, return_std, self.n_jobs)
        return (squeezed(mean), squeezed(std)) if return_std else squeezed(mean)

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
        _, std = model.moments(X, True, self.n_jobs)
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
        warn_if_misaligned(X, y, "y")
        mean = self.predict(X)
        y = in_order(y, labels_of(self, np.size(mean[0])), "y")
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
            if name == "report_" and "_for_report" in vars(self):
                # The diagnostics import this module.
                from .diagnostics._deferred import deferred_report

                self.report_ = deferred_report(self)
            return super().__getattribute__(name)

    def __getstate__(self) -> State:
        return pickled(self._state())

    def __setstate__(self, state: State) -> None:
        self._restore(unpickled(state))

    def _state(self) -> State:
        """Return what is saved: the parameters, whatever else was set, and any fitted model."""
        attributes = dict(vars(self))
        for name in (*_DERIVED, *self._shown):
            attributes.pop(name, None)
        model = save_model(self._model) if self.__sklearn_is_fitted__() else None
        return {"attributes": attributes, "model": model}

    def _restore(self, state: State) -> None:
        """Undo ``_state``."""
        # Parameters that did not exist when it was saved take their defaults.
        type(self).__init__(self)
        vars(self).update(state["attributes"])
        if state["model"] is not None:
            self._adopt(load_model(state["model"]))
            # Adopting a model drops the report, which belongs to this one.
            vars(self).update(state["attributes"])

    def _current_settings(self) -> Settings:
        """Return the settings that a fit would use now. A fitted model keeps its own."""
        return settings_of(self._regressor())

    def _adopt(self, model: Model) -> Self:
        """Take on a model, and show it through scikit-learn's attributes."""
        self._model = model
        # These belong to the runs of a study.
        for name in ("report_", "_for_report", "X_failed_"):
            vars(self).pop(name, None)
        inputs = model.problem.inputs
        if len(inputs):
            self.n_features_in_ = len(inputs)
        if inputs.names is not None:
            self.feature_names_in_ = np.array(inputs.names, dtype=object)
        vars(self).pop("target_names_in_", None)
        if isinstance(model.runs.labels[0], str):
            self.target_names_in_ = np.array(model.runs.labels, dtype=object)
        self.noise_variance_ = model.runs.shaped(model.runs.noise)
        centre, spread = model.normalising
        self.X_train_ = model.runs.X
        self.y_train_ = model.runs.shaped((model.runs.y - centre) / spread)
        self._show(model)
        return self

    def _fitted(self) -> Model:
        # check_is_fitted passes any estimator that can predict before fit.
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} has no runs yet: call fit first.")
        return self._model

    def _learned_noise(self) -> bool:
        return self.__sklearn_is_fitted__() and self._model.noise is not None

    def _model_for(self, X: ArrayLike) -> tuple[Model, Array]:
        """Return the model, and X as a checked array."""
        model = self._fitted()
        return model, check_queries(self, X, len(model.problem.inputs) > 0)

    def _asked(self, X: ArrayLike) -> tuple[Model, Array]:
        """Do the same for a user's queries, and warn of any that are far outside the runs."""
        model, X = self._model_for(X)
        has_runs = any(len(mixture.training) for mixture in model.mixtures)
        if model.settings.recipe.doubts_runs and has_runs:
            model.known_ranges.warn_beyond(X)
        return model, X

    def _check_size(self, size: int) -> None:
        limit = self._regressor().max_covariance_size
        check_limit(
            "max_covariance_size", limit, size, "covariance entries (return_std needs none)"
        )


def unwrapped(model: Any) -> Any:
    """Look inside a ``FrozenEstimator`` or a fitted search."""
    if isinstance(model, FrozenEstimator):
        return unwrapped(model.estimator)
    if isinstance(model, TransformedTargetRegressor):
        raise TypeError(
            "A TransformedTargetRegressor gives no standard deviations, and leaves the boundaries' "
            "values untransformed. Pass its transformer to KnownBoundaryGPRegressor as "
            "output_transformer instead."
        )
    return unwrapped(model.best_estimator_) if hasattr(model, "best_estimator_") else model


def last_step(model: Any, X: Any = None) -> tuple[Any, Any]:
    """Return the estimator at the end of any pipeline, and X as it gets there."""
    model = unwrapped(model)
    if not isinstance(model, Pipeline):
        return model, X
    return last_step(model[-1], X if X is None or len(model) == 1 else model[:-1].transform(X))


def predict_with(model: Any, X: Any, **options: bool) -> Any:
    """Call any model's ``predict``. Under metadata routing, a pipeline refuses options."""
    final, queries = last_step(model, X)
    return final.predict(queries, **options)


def labels_of(model: Any, count: int) -> Labels:
    """Return the labels of any model's outputs, of which there are so many."""
    final = last_step(model)[0]
    if not isinstance(final, PredictorMixin):
        return tuple(range(count))
    if final.__sklearn_is_fitted__():
        return final._fitted().runs.labels
    return stated_labels(final._current_settings().boundaries, count)


def presented(model: Any, box: InputSpace, X: Array) -> Any:
    """Return rows of a box as any model takes them: with the names that it was fitted with."""
    model = unwrapped(model)
    count = getattr(model, "n_features_in_", None)
    names = tuple(getattr(model, "feature_names_in_", ()))
    box.check_fits(count, names)
    if names:
        return as_frame(X, names, box.library)
    return box.present(X) if count is None else X


def warn_of_far_bounds(model: Any, box: InputSpace) -> None:
    """Warn once if a box reaches far outside the runs of one of our models."""
    corners = presented(model, box, np.array([box.low, box.high]))
    final, X = last_step(model, corners)
    if isinstance(final, PredictorMixin):
        final._asked(X)


def predictor_of(model: Any, name: str) -> PredictorMixin:
    """Return the estimator of ours that stands for a model."""
    model = unwrapped(model)
    expected = "a KnownBoundaryGPRegressor or a KnownBoundaryEnsemble"
    require(isinstance(model, PredictorMixin), name, expected, model)
    return model
