"""The one view of a user's model, against which every tool is written."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from .._base.arguments import require
from .._base.exceptions import listed
from .._base.typing import Array
from .._data.failures import Failures
from .._data.inputs import InputSpace
from .._data.labels import Labels
from .._data.limits import Limits
from .._model.model import Model
from .._model.settings import Settings
from .._validation.record import StudyRecord
from .predictor import PredictorMixin

_OURS = "a KnownBoundaryGPRegressor or a KnownBoundaryEnsemble"


@dataclass(frozen=True)
class View:
    """A model of any library, out of its wrappers: a search, a ``FrozenEstimator``, a pipeline.

    X is rows as the user's whole model takes them, unless it is said otherwise.
    """

    whole: Any  # the estimator or the pipeline
    steps: tuple[Pipeline, ...]  # what X goes through first
    final: Any  # the estimator at the end

    @classmethod
    def of(cls, model: Any) -> "View":
        whole = final = _unwrapped(model)
        steps = []
        while isinstance(final, Pipeline):
            if len(final) > 1:
                steps.append(final[:-1])
            final = _unwrapped(final[-1])
        return cls(whole, tuple(steps), final)

    @classmethod
    def of_ours(cls, model: Any, name: str) -> "View":
        """Refuse the argument ``name`` unless it is one of ours, and takes the inputs as given."""
        view = cls.of(model)
        require(view.is_ours and not view.steps, name, _OURS, view.whole)
        return view

    @property
    def last(self) -> "View":
        """The view of the final estimator alone."""
        return View(self.final, (), self.final)

    # What any model offers.

    def queries(self, X: Any) -> Any:
        """Return X as it reaches the final estimator."""
        for step in self.steps:
            X = step.transform(X)
        return X

    def predict(self, X: Any, **options: bool) -> Any:
        """Call ``predict``. A pipeline's own would refuse options under metadata routing."""
        return self.final.predict(self.queries(X), **options)

    def moments(self, X: Any) -> tuple[Array, Array]:
        """Return the prediction and its variance, each (m, k), before any ``limits`` clip them."""
        if self.limits:
            model, rows = self.final._asked(self.queries(X))
            mean, std = model.moments(rows, self.n_jobs, clipped=False)
        else:
            mean, std = self.predict(X, return_std=True)
        mean = np.asarray(mean, dtype=np.float64).reshape(len(mean), -1)
        std = np.asarray(std, dtype=np.float64).reshape(len(mean), -1)
        if not (np.isfinite(mean).all() and (std >= 0).all()):
            raise ValueError(
                f"{self.whole!r:.80} predicts NaN, inf or a negative standard deviation."
            )
        return mean, np.broadcast_to(std**2, mean.shape)

    def labels(self, count: int) -> Labels:
        """Return the labels of the outputs, of which there are so many."""
        return self.final._labels(count) if self.is_ours else tuple(range(count))

    @property
    def input_names(self) -> tuple[str, ...] | None:
        return tuple(getattr(self.whole, "feature_names_in_", ())) or None

    def present(self, box: InputSpace, rows: Array) -> Any:
        """Return raw rows of a box as X, with the names that the model was fitted with."""
        count = getattr(self.whole, "n_features_in_", None)
        names = self.input_names
        box.check_fits(count, names)
        if names:
            return replace(box, names=names).present(rows)
        return box.present(rows) if count is None else box.labelled(rows)

    def check_levels(self, box: InputSpace) -> None:
        """Refuse a box whose categories are not those of one of our models, or have more levels."""
        if self.model is None or self.steps:
            return
        inputs = self.model.problem.inputs
        box.check_fits(len(inputs), inputs.names)
        known = inputs.categories
        for i in sorted({*known, *box.categories}):
            subject = f"Input {inputs.label(i)}"
            if i not in known:
                raise ValueError(f"{subject} is a number in the runs, but a category in bounds.")
            levels = listed(map(repr, known[i]))
            if i not in box.categories:
                raise ValueError(f"{subject} is a category, so bounds must list some of {levels}.")
            if lacking := [label for label in box.categories[i] if label not in known[i]]:
                raise ValueError(
                    f"{subject} has the level {lacking[0]!r} in bounds, which no run has. The "
                    f"runs' levels are {levels}."
                )

    def warn_of_far_bounds(self, box: InputSpace, ends: Array | None = None) -> None:
        """Warn once if a box reaches far outside the runs of one of our models.

        Any ``ends`` (2, d) are those of the part of it that counts.
        """
        corners = self.present(box, np.array([box.low, box.high]) if ends is None else ends)
        if self.is_ours:
            model, rows = self.model_at(corners)
            model.warn_if_far(rows)

    @property
    def is_ours(self) -> bool:
        return isinstance(self.final, PredictorMixin)

    @property
    def model(self) -> Model | None:
        """The fitted model, if the final estimator is one of ours and has one."""
        return self.final._model if self.is_ours and self.final.__sklearn_is_fitted__() else None

    @property
    def limits(self) -> Limits | None:
        """Where its outputs stop, if it is such a model."""
        return None if self.model is None else self.model.limits

    @cached_property
    def failures(self) -> Failures | None:
        """What a study's failed runs show, if it had any, and X is in its units."""
        if self.model is None or self.steps or self.final._record is None:
            return None
        return self.final._record.failures(self.model)

    def failures_of(self, outputs: list[int]) -> Failures | None:
        """Do the same, where a run that lacks any of some outputs counts as failed too."""
        if self.model is None or self.steps or self.model.runs.present[:, outputs].all():
            return self.failures
        runs = self.model.runs
        has_all = runs.present[:, outputs].all(axis=1)
        failed = runs.X[~has_all]
        if self.failures is not None:
            failed = np.vstack([self.failures.failed, failed])
        return Failures.of(runs.X[has_all], failed, self.model.problem.inputs)

    # What only ours offer.

    def fitted(self, name: str) -> Model:
        """Return the fitted model, or refuse the argument ``name``."""
        require(self.is_ours, name, _OURS, self.final)
        return self.final._fitted()

    def model_at(self, X: Any) -> tuple[Model, Array]:
        """Return the model, which before ``fit`` is the boundaries', and X as its own rows."""
        return self.final._model_for(self.queries(X))

    @property
    def settings(self) -> Settings:
        """Those that a fit would use now. A fitted model keeps its own."""
        return self.final._current_settings()

    @property
    def n_jobs(self) -> int | None:
        return self.final.n_jobs

    def keep(self, record: StudyRecord) -> None:
        """Leave a study's record on the estimator that it has just fitted."""
        self.final._keep(record)


def _unwrapped(model: Any) -> Any:
    """Look inside a ``FrozenEstimator`` or a fitted search."""
    if isinstance(model, FrozenEstimator):
        return _unwrapped(model.estimator)
    if isinstance(model, TransformedTargetRegressor):
        raise TypeError(
            "A TransformedTargetRegressor gives no standard deviations, and leaves the boundaries' "
            "values untransformed. Pass its transformer to KnownBoundaryGPRegressor as "
            "output_transformer instead."
        )
    return _unwrapped(model.best_estimator_) if hasattr(model, "best_estimator_") else model
