"""What every example simulator is made of."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp

from .._base.blocks import row_blocks
from .._base.typing import Array
from .._known.boundaries import Boundary

_FORMULAS: dict[str, Callable[..., Array]] = {}
_ROWS_PER_SOLVE = 250


class Formula:
    """One of the example simulators' functions, which a saved model stores by name.

    You meet these as the ``function`` of the examples' boundaries. There is no need to
    make one.

    Parameters
    ----------
    name : str
        Which function.
    options : tuple, default=()
        Its settings, if it has any.

    See Also
    --------
    Simulator : What the result offers.
    sklearn_kbe.save : Save a model as data.

    Examples
    --------
    >>> from sklearn_kbe.simulators import load_toy
    >>> load_toy().boundaries[0].function([[0.0, 0.25]])
    array([-1.9])
    """

    def __init__(self, name: str, options: tuple[Any, ...] = ()) -> None:
        self.__name__ = name
        self._options = options

    def __call__(self, X: ArrayLike) -> Array:
        """Evaluate a batch of rows."""
        return _FORMULAS[self.__name__](np.asarray(X, dtype=np.float64), *self._options)

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.__name__, self._options)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(self.__name__)

    def __repr__(self) -> str:
        return self.__name__


def formula(function: Callable[..., Array]) -> Formula:
    """Register a function. Its name is part of the saved format, and must not change."""
    _FORMULAS[function.__name__] = function
    return Formula(function.__name__)


class Simulator:
    """An example simulator: call it on a batch of rows. The ``load_`` functions make these.

    Parameters
    ----------
    function : callable
        Maps an array of rows to their outputs.
    ranges : mapping
        Each input's name, and its (low, high).
    boundaries : sequence of Boundary
        Where the output is known.
    input_transformer : transformer, default=None
        The scale on which the simulator is usually emulated, if not the raw one.

    Attributes
    ----------
    bounds : ndarray of shape (n_features, 2)
        The low and the high end of each input.
    feature_names : list of str
        The inputs' names.

    See Also
    --------
    load_toy : The paper's example in two inputs.
    sklearn_kbe.emulate : Design, run, fit and validate in one call.

    Examples
    --------
    >>> from sklearn_kbe import Boundary
    >>> from sklearn_kbe.simulators import Simulator
    >>> ranges = {"width": (0, 1), "height": (0, 2)}
    >>> area = Simulator(lambda X: X.prod(axis=1), ranges, [Boundary({0: 0.0}, 0.0)])
    >>> area([[0.5, 1.5]])
    array([0.75])
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        ranges: Mapping[str, tuple[float, float]],
        boundaries: Sequence[Boundary],
        input_transformer: Any = None,
    ) -> None:
        self._function = function
        self.feature_names = list(ranges)
        self.bounds = np.array(list(ranges.values()), dtype=np.float64)
        self.boundaries = list(boundaries)
        self.input_transformer = input_transformer

    def __call__(self, X: Any) -> Array:
        """Return the output for each row of X. A data frame's columns may be in any order."""
        if set(getattr(X, "columns", ())) == set(self.feature_names):
            X = X[self.feature_names]
        rows = np.asarray(X, dtype=np.float64)
        if rows.shape[1:] != (len(self.bounds),) or not np.isfinite(rows).all():
            raise ValueError(
                f"The simulator takes finite rows of {self.feature_names}, in an array of shape "
                f"(m, {len(self.bounds)}); got shape {rows.shape} with "
                f"{(~np.isfinite(rows)).sum()} values that are not finite."
            )
        return self._function(rows)

    def __repr__(self) -> str:
        function = getattr(self._function, "func", self._function)
        name = getattr(function, "__name__", function)
        return f"<Simulator {name} of {', '.join(self.feature_names)}>"


def integrate(
    rates: Callable[[Array, Array], Sequence[Any]], start: Sequence[Any], X: Array, end: float
) -> Array:
    """Solve ``state' = rates(state, inputs)`` for each row; return shape (states, rows)."""
    states = np.array([np.broadcast_to(value, len(X)) for value in start], dtype=np.float64)

    def derivative(_: float, flat: Array, inputs: Array) -> Array:
        return np.concatenate(rates(flat.reshape(len(start), -1), inputs))

    # Rows are stacked into one system, which shares Python's overhead between them.
    for rows in row_blocks(len(X), 1, _ROWS_PER_SOLVE):
        options = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-13, "t_eval": [end]}
        flat = states[:, rows].ravel()
        result = solve_ivp(derivative, (0, end), flat, args=(X[rows].T.copy(),), **options)
        if not result.success:
            raise RuntimeError(f"The equations could not be solved: {result.message}")
        states[:, rows] = result.y.reshape(len(start), -1)
    return states
