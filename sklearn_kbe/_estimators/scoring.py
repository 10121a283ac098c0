"""Any model's predictions, beside some runs or beside an observation."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._data.labels import in_order
from .._data.observation import Observation
from .._data.runs import check_noise
from .._data.tables import check_aligned
from .._validation.comparison import Comparison
from .._validation.gaps import Gaps
from .view import View


def compare(view: View, X: Any, y: Any, noise_variance: Any = None) -> Comparison:
    """Predict some runs. Unless their noise is given, it is any that the model has learned."""
    check_aligned(X, y, "y")
    mean, std = view.predict(X, return_std=True)
    labels = view.labels(np.size(mean[0]))
    exact = Comparison.checked(in_order(y, labels, "y"), mean, std)
    noise = check_noise(0 if noise_variance is None else noise_variance, exact.truth, labels)
    if noise_variance is None and view.model is not None and view.model.noise is not None:
        model, rows = view.model_at(X)
        noise = model.noise_at(rows, exact.mean)
    comparison = replace(exact, std=np.hypot(exact.std, np.sqrt(noise)), noise=noise, labels=labels)
    if limits := view.limits:
        mean, variance = view.moments(X)
        return comparison.within(limits, mean, np.sqrt(variance))
    return comparison


def gaps_of(
    view: View, X: Any, observed: Any, observation_variance: Any, discrepancy_variance: Any
) -> Gaps:
    """Return the predictions less the outputs that were observed."""
    mean, variance = view.moments(X)
    labels = view.labels(mean.shape[1])
    observation = Observation.of(observed, observation_variance, discrepancy_variance, labels)
    slots, columns = observation.paired(labels)
    if not slots:
        raise ValueError("observed is NaN for every output that the model has.")
    return Gaps.of(mean, variance, view.model, observation, slots, columns)
