"""The best input of an emulator."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arguments import check_coverage, is_number, random_source, require
from .._base.blas import serial_blas
from .._base.typing import Seed
from .._data.allowed import Allowed, check_allowed
from .._data.bounds import BoxBounds, checked_box
from .._exploring.estimates import Estimate
from .._exploring.goals import Maximum, Minimum, search_for
from .._exploring.surface import Surface


@dataclass(frozen=True, eq=False, repr=False)
class Optimum:
    """What :func:`optimum` returns. ``print`` gives it in words.

    Parameters
    ----------
    x : ndarray or Series of shape (n_features,)
        The best input. Where the inputs have names it is a pandas Series, or for polars a dict.
    X : ndarray or data frame of shape (1, n_features)
        The same as a table, for ``predict`` or the simulator.
    value : Estimate
        The output there, with an interval for the simulator's own.
    chance_feasible : float
        The probability that the goal's constraints hold there.
    possible_gain : float
        By how much another feasible input may yet be better, with the interval's probability. If
        that is too much, add runs with this goal.

    See Also
    --------
    optimum : Find the best input.

    Examples
    --------
    >>> from sklearn_kbe import emulate
    >>> from sklearn_kbe.analysis import optimum
    >>> from sklearn_kbe.design import Minimum
    >>> model = emulate(lambda X: (X[:, 0] - 0.3) ** 2, [(0, 1)], n_runs=8)
    >>> optimum(model, [(0, 1)], Minimum(), random_state=0).chance_feasible
    1.0
    """

    x: Any
    X: Any
    value: Estimate
    chance_feasible: float
    possible_gain: float

    def __repr__(self) -> str:
        lines = ["The best value is {:.4g} ({:.4g} to {:.4g}), at".format(*self.value)]
        lines += [f"  {each}" for each in _in_words(self.x)]
        if self.chance_feasible < 1:
            lines.append(f"The constraints hold there with a chance of {self.chance_feasible:.0%}.")
        if not np.isnan(self.possible_gain):
            lines.append(f"Another input may yet be better by up to {self.possible_gain:.2g}.")
        return "\n".join(lines)


def optimum(
    model: Any,
    bounds: BoxBounds,
    goal: Minimum | Maximum,
    *,
    allowed: Allowed = None,
    coverage: float = 0.95,
    random_state: Seed = None,
) -> Optimum:
    """Return the input at which an emulator's prediction is best.

    It keeps two standard deviations inside the goal's constraints or, if no input does, as far
    inside as it can. It also keeps away from any region in which runs have failed.

    Parameters
    ----------
    model : estimator
        A fitted emulator. It may end a pipeline, be frozen or be the result of a search.
    bounds : array-like of shape (n_features, 2) or mapping
        The box to search, as for :func:`~sklearn_kbe.emulate`.
    goal : Minimum or Maximum
        Which output is to be best, and under what constraints.
    allowed : callable, default=None
        Gets a batch of rows, and returns True for each that may be chosen.
    coverage : float, default=0.95
        The probability that the interval holds the simulator's value, between 0 and 1.
    random_state : int, Generator, RandomState or None, default=None
        The source of the search and of the draws.

    Returns
    -------
    optimum : Optimum
        With ``x``, ``value`` and ``chance_feasible``.

    Raises
    ------
    ValueError
        If the constraints are predicted to hold nowhere. It names the input that is likeliest to.

    See Also
    --------
    Optimum : The result.
    sklearn_kbe.design.Minimum : The goal of finding an output's least value.

    Examples
    --------
    >>> from sklearn_kbe import emulate
    >>> from sklearn_kbe.analysis import optimum
    >>> from sklearn_kbe.design import Minimum
    >>> model = emulate(lambda X: (X[:, 0] - 0.3) ** 2, [(0, 1)], n_runs=8)
    >>> optimum(model, [(0, 1)], Minimum(), random_state=0).x.round(2)
    array([0.3])
    """
    check_coverage(coverage)
    require(hasattr(model, "predict"), "model", "a fitted emulator", model)
    box = checked_box(bounds)
    surface = Surface(model, box, check_allowed(allowed))
    search = search_for(goal, surface, random_source(random_state).randint(2**31))
    with serial_blas():
        X = surface.view.present(box, search.best[None])
        if box.names and not hasattr(X, "columns"):
            X = box.present(search.best[None])
        x = _only_row(X)
        if not search.is_feasible:
            raise ValueError(
                f"No input is predicted to be feasible for {goal!r}. The likeliest is "
                f"{', '.join(_in_words(x))}, with a chance of {search.chance_feasible:.0%}. Loosen "
                "the constraints, widen the bounds or, unless that chance is small, add runs with "
                "this goal."
            )
        surface.view.warn_of_far_bounds(box, search.best[None])
        gain = search.possible_gain(coverage)
        return Optimum(x, X, search.value(coverage), search.chance_feasible, gain)


def _only_row(X: Any) -> Any:
    if hasattr(X, "iloc"):
        return X.iloc[0].rename(None)
    return X.row(0, named=True) if hasattr(X, "columns") else X[0]


def _in_words(x: Any) -> list[str]:
    pairs = x.items() if hasattr(x, "items") else ((f"x{i}", each) for i, each in enumerate(x))
    return [f"{name} = {each:{'.4g' * is_number(each)}}" for name, each in pairs]
