"""Known boundaries, as users state them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from types import MappingProxyType
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import is_integer
from .._base.exceptions import listed
from .._base.portable import pack, unpack
from .._base.typing import Array
from .._data.extrapolation import allowing_extrapolation
from .._data.labels import Labels, as_frame, in_order, names_in

BoundaryFunction: TypeAlias = Callable[[Any], ArrayLike] | ArrayLike | Mapping[str, float]


class StatedFunction:
    """What boundaries and approximations share: a function, outputs, and being a value."""

    function: Callable[[Any], ArrayLike] | float | tuple[float, ...]
    outputs: tuple[int | str, ...] | None

    def __init__(self, function: Any, outputs: Any, **place: Any) -> None:
        if not callable(function):
            function, outputs = _constants(function, _check_outputs(outputs))
        vars(self).update(place, function=function, outputs=_check_outputs(outputs))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: make a new one instead.")

    def __delattr__(self, name: str) -> None:
        setattr(self, name, None)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(self) == vars(other)

    def __hash__(self) -> int:
        parts = _place_of(self).values()
        return hash(tuple(frozenset(p.items()) if isinstance(p, dict) else p for p in parts))

    def __repr__(self) -> str:
        function = self.function
        if callable(function):
            name = getattr(function, "__name__", type(function).__name__)
        elif isinstance(function, tuple):
            name = f"[{listed(function)}]"
        else:
            name = repr(function)
        parts = [*map(repr, _place_of(self).values()), name]
        if self.outputs is not None:
            parts.append(f"outputs={list(self.outputs)}")
        return f"{type(self).__name__}({', '.join(parts)})"

    def __sklearn_clone__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __getstate__(self) -> dict[str, Any]:
        return arguments_of(self) | {"function": pack(self.function)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        type(self).__init__(self, **{**state, "function": unpack(state["function"])})


class Boundary(StatedFunction):
    """A set of inputs on which the simulator is known, fixed along one input or more.

    Parameters
    ----------
    at : mapping
        The value of each fixed input, by position or by column name. ``{0: 0.0}`` is a
        hyperplane; more entries give a boundary of lower dimension. It may lie on the
        edge of the input box, inside it or outside it.
    function : callable, float or array-like of shape (n_outputs,)
        The simulator on the boundary. It gets a batch of whole rows that lie on the
        boundary, in the units that ``fit`` gets: an array of shape (m, n_features)
        where ``at`` uses positions, a data frame where it uses names. It returns shape
        (m,) or (m, n_outputs), in the units of y. A data frame or a dict is matched to the
        outputs by name. A number stands for a constant, and a vector, a dict or a Series for one
        for each output.
    outputs : sequence of int or str, default=None
        The columns of y that ``function`` gives, in its order, by position or by name. None
        means all.

    See Also
    --------
    ObliqueBoundary : A hyperplane at any angle.
    emulate_boundary : Stand in for a boundary's costly function.
    KnownBoundaryGPRegressor : The emulator.

    References
    ----------
    Vernon, Jackson and Cumming, "Known Boundary Emulation of Complex Computer Models",
    arXiv:1801.03184, sections 3.1, 3.4 and 3.5.

    Examples
    --------
    >>> from sklearn_kbe import Boundary
    >>> Boundary({0: 0.0}, lambda X: 2 * X[:, 1])
    Boundary({0: 0.0}, <lambda>)
    """

    at: Mapping[Any, float]

    def __init__(
        self,
        at: Mapping[Any, float],
        function: BoundaryFunction,
        *,
        outputs: Sequence[int | str] | None = None,
    ) -> None:
        super().__init__(function, outputs, at=MappingProxyType(_check_at(at)))


class ObliqueBoundary(StatedFunction):
    """The hyperplane ``normal @ x == offset``, on which the simulator is known.

    The paper's update needs the Gaussian correlation for it, unless it is axis-aligned.

    Parameters
    ----------
    normal : array-like of shape (n_features,)
        The hyperplane's normal, of any length, in the units that ``fit`` gets.
    offset : float
        The value of ``normal @ x`` on the hyperplane.
    function : callable, float or array-like of shape (n_outputs,)
        As for :class:`Boundary`. It always gets an array.
    outputs : sequence of int or str, default=None
        As for :class:`Boundary`.

    See Also
    --------
    Boundary : A boundary that fixes some inputs.
    sklearn_kbe.kernels.BlendedKernel : Any kernel, made exact on the boundaries.

    Examples
    --------
    A difference that vanishes where two inputs are equal:

    >>> from sklearn_kbe import KnownBoundaryGPRegressor, ObliqueBoundary
    >>> diagonal = ObliqueBoundary([1, -1], 0.0, 0.0)
    >>> KnownBoundaryGPRegressor(boundaries=[diagonal]).predict([[0.3, 0.3]], return_std=True)
    (array([0.]), array([0.]))
    """

    normal: tuple[float, ...]
    offset: float

    def __init__(
        self,
        normal: ArrayLike,
        offset: float,
        function: BoundaryFunction,
        *,
        outputs: Sequence[int | str] | None = None,
    ) -> None:
        expected = "normal must be a sequence of finite numbers, not all zero"
        if np.ndim(normal) != 1 or not np.any(normal):
            raise ValueError(f"{expected}; got {normal!r}.")
        super().__init__(
            function,
            outputs,
            normal=tuple(_finite(entry, expected) for entry in np.asarray(normal).tolist()),
            offset=_finite(offset, "offset must be a finite number"),
        )


AnyBoundary: TypeAlias = Boundary | ObliqueBoundary


class EmulatedFunction:
    """An emulator that stands in for a function, and whose error is allowed for.

    You meet this as the ``function`` of what :func:`emulate_boundary` and
    :meth:`Approximation.from_runs` return. There is no need to make one.

    Parameters
    ----------
    model : estimator
        The fitted emulator, which takes a boundary's free inputs, or a table's. Kept as an
        attribute, so that it can be validated.
    columns : list of int or str
        Where those inputs are in a whole row.
    n_features : int
        The length of a whole row.
    names : tuple of str, default=None
        The outputs' names, if the function gave any.
    as_dict : bool, default=False
        Whether it gave them in a dict, and not in a data frame.

    See Also
    --------
    emulate_boundary : Stand in for a boundary's costly function.
    Approximation : A cheap function that is roughly right.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kbe import Boundary, emulate_boundary
    >>> costly = Boundary({0: 0.0}, lambda X: np.sin(X[:, 1]))
    >>> function = emulate_boundary(costly, [(0, 1), (0, 2)], 8).function
    >>> function.model.X_train_.shape
    (8, 1)
    """

    def __init__(
        self,
        model: Any,
        columns: Sequence[int | str],
        n_features: int,
        names: tuple[str, ...] | None = None,
        as_dict: bool = False,
    ) -> None:
        self.model = model
        self._columns: list[Any] = list(columns)
        self._n_features = n_features
        self._names = names
        self._as_dict = as_dict

    def __call__(self, X: Any) -> Any:
        """Predict a batch of whole rows."""
        # The model that holds this function warns of far queries, in the user's own terms.
        with allowing_extrapolation():
            return self._named(self.model.predict(self._free(X)))

    def __getstate__(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "columns": self._columns,
            "n_features": self._n_features,
            "names": self._names,
            "as_dict": self._as_dict,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Format 2 had an underscore before all the keys but the first.
        arguments = {key.removeprefix("_"): value for key, value in state.items()}
        EmulatedFunction.__init__(self, **arguments)

    def _std(self, X: Any) -> Any:
        with allowing_extrapolation():
            return self._named(self.model.predict(self._free(X), return_std=True)[1])

    def _free(self, X: Any) -> Any:
        """Return the model's own columns of some whole rows, in the form that it was fitted to."""
        by_name = isinstance(self._columns[0], str)
        if by_name and names_in(X):
            free = X[self._columns]
        elif np.shape(X)[1:] != (self._n_features,):
            raise ValueError(f"It was emulated for {self._n_features} inputs, not {np.shape(X)}")
        elif len(self._columns) == self._n_features:
            # A model that had names then warns, as scikit-learn's do.
            free = np.asarray(X)
        else:
            free = np.asarray(X)[:, self._columns]
        if hasattr(self.model, "feature_names_in_"):
            return free
        return np.asarray(free)

    def _named(self, values: Array) -> Any:
        if self._names is None:
            return values
        table = values.reshape(len(values), -1)
        if self._as_dict:
            return dict(zip(self._names, table.T, strict=True))
        return as_frame(table, self._names, "pandas")


def arguments_of(stated: StatedFunction) -> dict[str, Any]:
    """Return the arguments that would make a boundary or an approximation again."""
    return _place_of(stated) | {"function": stated.function, "outputs": stated.outputs}


def std_of(function: EmulatedFunction) -> Callable[[Any], Any]:
    """Return the function that gives the standard deviation of an emulated one's values."""
    return function._std


def check_boundaries(boundaries: Any) -> tuple[AnyBoundary, ...]:
    """Return a ``boundaries`` argument as a tuple."""
    if boundaries is None:
        return ()
    if isinstance(boundaries, AnyBoundary):
        return (boundaries,)
    if not isinstance(boundaries, list | tuple) or not all(
        isinstance(boundary, AnyBoundary) for boundary in boundaries
    ):
        raise TypeError(
            f"boundaries must be a list of Boundary or ObliqueBoundary; got {boundaries!r}."
        )
    return tuple(boundaries)


def _place_of(stated: StatedFunction) -> dict[str, Any]:
    return {
        name: dict(value) if isinstance(value, Mapping) else value
        for name, value in vars(stated).items()
        if name not in ("function", "outputs")
    }


def _finite(value: Any, expected: str) -> float:
    if not isinstance(value, Real):
        raise TypeError(f"{expected}; got {value!r}.")
    if not np.isfinite(float(value)):
        raise ValueError(f"{expected}; got {value!r}.")
    return float(value)


def _constants(given: Any, outputs: Labels | None) -> tuple[Any, Labels | None]:
    """Return a number, or one for each output, with the outputs that any names say it is for."""
    expected = "function must be a callable, a finite number, or one for each output"
    names = tuple(given) if isinstance(given, Mapping) else names_in(given, on_rows=True)
    outputs = outputs or names
    if names:
        given = in_order(given, outputs or (), "function", on_rows=True)
    if np.ndim(given) != 1 or not len(given):
        return _finite(given, expected), outputs
    return tuple(_finite(each, expected) for each in np.asarray(given).tolist()), outputs


def _check_at(at: Any) -> dict[Any, float]:
    expected = "at must map one or more inputs to finite values, as in {0: 0.0} or {'k6': 0.0}"
    if not isinstance(at, Mapping):
        raise TypeError(f"{expected}; got {at!r}.")
    if not at:
        raise ValueError(f"{expected}; got no inputs.")
    by_name = all(isinstance(key, str) for key in at)
    if not by_name and not all(map(is_integer, at)):
        raise TypeError(f"at must use only integer positions or only names; got {list(at)}.")
    if any(isinstance(value, str) for value in at.values()):
        raise TypeError(f"{expected}; got {at!r}. A boundary cannot fix a category.")
    return {
        str(key) if by_name else int(key): _finite(value, f"{expected}. See input {key!r}")
        for key, value in at.items()
    }


def _check_outputs(outputs: Any) -> tuple[int | str, ...] | None:
    if outputs is None:
        return None
    problem = (
        f"outputs must list distinct columns of y, all by position or all by name, or be None; "
        f"got {outputs!r}."
    )
    several = isinstance(outputs, Iterable) and not isinstance(outputs, str)
    columns = list(outputs) if several else [outputs]
    by_name = all(isinstance(column, str) for column in columns)
    if not by_name and not all(map(is_integer, columns)):
        raise TypeError(problem)
    if not columns or (not by_name and min(columns) < 0) or len(set(columns)) < len(columns):
        raise ValueError(problem)
    return tuple(str(column) if by_name else int(column) for column in columns)
