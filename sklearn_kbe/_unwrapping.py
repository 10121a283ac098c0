"""Finding our estimator inside scikit-learn's wrappers."""

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from ._parameters import require
from ._predictor import PredictorMixin


def unwrapped(model: Any) -> Any:
    """Look inside a ``FrozenEstimator`` or a fitted search."""
    if isinstance(model, FrozenEstimator):
        return unwrapped(model.estimator)
    return unwrapped(model.best_estimator_) if hasattr(model, "best_estimator_") else model


def last_step(model: Any, X: Any = None) -> tuple[Any, Any]:
    """Return the estimator at the end of any pipeline, and X as it gets there."""
    model = unwrapped(model)
    if not isinstance(model, Pipeline):
        return model, X
    return last_step(model[-1], X if X is None or len(model) == 1 else model[:-1].transform(X))


def predictor_of(model: Any, name: str) -> PredictorMixin:
    """Return the estimator of ours that stands for a model."""
    model = unwrapped(model)
    expected = "a KnownBoundaryGPRegressor or a KnownBoundaryEnsemble"
    require(isinstance(model, PredictorMixin), name, expected, model)
    return model
