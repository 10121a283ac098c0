"""Fitting an input transformer, and checking that boundaries survive it."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from .._typing import Array
from .inputs import Columns, Inputs, widths

_PROBE_ROWS = 64
_TOLERANCE = 1e-9


def fit_transformer(transformer: Any, X: Array, columns: Columns, y: Any = None) -> Any:
    """Return a fitted clone, or None for None."""
    if transformer is None:
        return None
    with np.errstate(all="ignore"):
        return clone(transformer).fit(columns.present(X.copy()), y)


def check_transformer(inputs: Inputs, anchors: Array) -> None:
    """Refuse a transformer that mixes columns or is not monotone up to the anchors."""
    if inputs.transformer is None:
        return
    probe = np.vstack([np.linspace(inputs.low, inputs.high, _PROBE_ROWS), anchors])
    probe.sort(axis=0)
    try:
        Z = inputs.transform(probe)
    except NotFittedError as error:
        raise NotFittedError(
            f"input_transformer {inputs.transformer!r} learns from data, so predict needs "
            "fit first. To predict without runs, pass a transformer that is already "
            "fitted, or one without state such as FunctionTransformer."
        ) from error

    order = np.random.default_rng(0).random(probe.shape).argsort(axis=0)
    shuffled = inputs.transform(np.take_along_axis(probe, order, axis=0))
    tolerance = _TOLERANCE * np.ptp(Z, axis=0) + 1e-13 * np.abs(Z).max(axis=0)
    if (np.abs(shuffled - np.take_along_axis(Z, order, axis=0)) > tolerance).any():
        raise ValueError(
            f"input_transformer must treat each column on its own, but {inputs.transformer!r} "
            "mixes or reorders columns. Use it as an ordinary Pipeline step instead, with "
            "the boundaries stated in the coordinates that it gives."
        )

    steps = np.diff(Z, axis=0) * np.sign(Z[-1] - Z[0])
    distinct = np.diff(probe, axis=0) > _TOLERANCE * widths(probe[0], probe[-1])
    folded = (distinct & (steps <= 0)).any(axis=0)
    if folded.any():
        raise ValueError(
            f"input_transformer must be strictly monotone over the runs and boundaries, but "
            f"{inputs.transformer!r} is not, along input "
            f"{inputs.columns.label(int(folded.argmax()))}."
        )
