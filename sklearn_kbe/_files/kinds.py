"""The kinds of object that a file may hold, each as a name and some plain data.

Loading builds these and nothing else. A name is part of the format, and must not change.
"""

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from importlib import import_module
from inspect import signature
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats
from sklearn import preprocessing
from sklearn.frozen import FrozenEstimator
from sklearn.gaussian_process import kernels as stock_kernels
from sklearn.pipeline import Pipeline

from .. import diagnostics, kernels
from .._data.bounds import Correlated, is_multivariate_normal
from .._estimators.approximation import Approximation
from .._estimators.ensemble import KnownBoundaryEnsemble
from .._estimators.regressor import KnownBoundaryGPRegressor
from .._estimators.view import View
from .._known.boundaries import Boundary, EmulatedFunction, ObliqueBoundary, arguments_of
from .._state.format import State
from .._state.saved import Saved, from_state, state_of
from ..analysis import HistoryMatch
from ..simulators import Formula
from .expressions import distribution_of, expression_of, is_newer_distribution

_KERNELS = (
    kernels.AdaptiveKernel,
    kernels.BlendedKernel,
    kernels.BoundaryKernel,
    kernels.GaussianCorrelation,
    kernels.MaternCorrelation,
    kernels.PowerExponentialCorrelation,
    stock_kernels.CompoundKernel,
    stock_kernels.ConstantKernel,
    stock_kernels.DotProduct,
    stock_kernels.Exponentiation,
    stock_kernels.ExpSineSquared,
    stock_kernels.Matern,
    stock_kernels.PairwiseKernel,
    stock_kernels.Product,
    stock_kernels.RationalQuadratic,
    stock_kernels.RBF,
    stock_kernels.Sum,
    stock_kernels.WhiteKernel,
)
_STOCK_ESTIMATORS = (
    preprocessing.FunctionTransformer,
    preprocessing.MaxAbsScaler,
    preprocessing.MinMaxScaler,
    preprocessing.PowerTransformer,
    preprocessing.QuantileTransformer,
    preprocessing.RobustScaler,
    preprocessing.StandardScaler,
    FrozenEstimator,
    Pipeline,
)
_REPORTS = (
    diagnostics.ApproximationEffect,
    diagnostics.BoundaryEffect,
    diagnostics.ErrorSummary,
    diagnostics.GoalStep,
    diagnostics.LearningStep,
    diagnostics.ValidationReport,
)
_BIT_GENERATORS = {
    "MT19937": np.random.MT19937,
    "PCG64": np.random.PCG64,
    "PCG64DXSM": np.random.PCG64DXSM,
    "Philox": np.random.Philox,
    "SFC64": np.random.SFC64,
}
MOST_ITEMS = 10**6
_UFUNC_MODULES = {"numpy": np, "scipy.special": special}


class Unsavable(Exception):
    """An object of a known kind holds something that a file cannot. The message says what."""


def check_items(count: int) -> None:
    """Refuse what a few bytes of a file declare, if it would take long to go through."""
    if count > MOST_ITEMS:
        raise ValueError(f"it declares {count:,} items, and the limit is {MOST_ITEMS:,}")


class Kind(NamedTuple):
    """How to tell an object of one kind, turn it into data, and turn it back."""

    matches: Callable[[Any], bool]
    save: Callable[[Any], State]
    load: Callable[[State, int], Any]  # it also gets the number of the file's format


def kind_of(value: Any) -> str | None:
    """Return the name of a value's kind, if it has one."""
    return next((name for name, kind in KINDS.items() if kind.matches(value)), None)


def is_users_function(value: Any) -> bool:
    """Return whether a value is a function that a file can only ask for by name."""
    is_other_callable = isinstance(value, type | stock_kernels.Kernel) or hasattr(value, "fit")
    return callable(value) and not is_other_callable and kind_of(value) is None


def _kind(
    matches: Callable[[Any], bool], save: Callable[[Any], State], load: Callable[[State], Any]
) -> Kind:
    """Return a kind whose state is the same in every format."""
    return Kind(matches, save, lambda state, number: load(state))


def _of_class(cls: type, save: Callable[[Any], State], load: Callable[[State], Any]) -> Kind:
    # Exact types only: a subclass may do anything.
    return _kind(lambda value: type(value) is cls, save, load)


def _by_arguments(cls: type, save: Callable[[Any], State]) -> Kind:
    """Return the kind of a class that is saved as its constructor's arguments."""
    return _of_class(cls, save, lambda state: cls(**state))


def _by_state(cls: Any, save: Callable[[Any], State]) -> Kind:
    """Return the kind of one of our classes that has a layout of its own."""
    return Kind(lambda value: type(value) is cls, save, partial(from_state, cls))


def _estimator_state(estimator: Saved) -> State:
    model = View.of(estimator).model
    if model is not None:
        functions = [each for each in model.problem.functions if is_users_function(each.function)]
        if any(each.recorded is None for each in functions):
            # load checks a function by a recorded call, and this makes one.
            model.batch(model.runs.X, with_std=False)
    return state_of(estimator)


def _kernel_arguments(kernel: Any) -> State:
    if callable(getattr(kernel, "metric", None)):
        raise Unsavable("its metric is a function")
    return kernel.get_params(deep=False)


def _report_arguments(report: Any) -> State:
    return {each.name: getattr(report, each.name) for each in fields(report)}


def _formula_arguments(formula: Any) -> State:
    _, (name, options) = formula.__reduce__()
    return {"name": name, "options": options}


def _stock_estimator(cls: type) -> Kind:
    """Return the kind of one of scikit-learn's estimators: its parameters and what it learned."""
    known = signature(cls).parameters

    def save(estimator: Any) -> State:
        if cls is Pipeline:
            _check_pipeline(estimator)
        state: State = {"parameters": {}, "defaults": {}, "attributes": {}}
        for name, value in vars(estimator).items():
            if name not in known:
                state["attributes"][name] = value
            elif value is known[name].default:
                state["defaults"][name] = value
            else:
                state["parameters"][name] = value
        return state

    def load(state: State) -> Any:
        # Another version of scikit-learn may lack a parameter that was never used.
        defaults = {name: value for name, value in state["defaults"].items() if name in known}
        estimator = cls(**defaults, **state["parameters"])
        vars(estimator).update(state["attributes"])
        if cls is Pipeline:
            _check_pipeline(estimator)
        return estimator

    return _of_class(cls, save, load)


def _check_pipeline(pipeline: Pipeline) -> None:
    if pipeline.memory is not None:
        raise Unsavable("its memory is a store of pickles")
    if len(pipeline) > 1 and View.of(pipeline).is_ours:
        for name, value in pipeline[:-1].get_params().items():
            if is_users_function(value):
                raise Unsavable(
                    f"{name} is a function that load could not check. Make that step the "
                    "emulator's input_transformer"
                )


def _module_of_ufunc(value: Any) -> str | None:
    if isinstance(value, np.ufunc):
        for name, module in _UFUNC_MODULES.items():
            if getattr(module, value.__name__, None) is value:
                return name
    return None


def _save_ufunc(ufunc: np.ufunc) -> State:
    return {"module": _module_of_ufunc(ufunc), "name": ufunc.__name__}


def _load_ufunc(state: State) -> np.ufunc:
    ufunc = vars(_UFUNC_MODULES[state["module"]])[state["name"]]
    if not isinstance(ufunc, np.ufunc):
        raise TypeError(f"{state['name']!r} is not a ufunc")
    return ufunc


def _is_stock_distribution(value: Any) -> bool:
    """Return whether a value is one of scipy's own distributions, frozen."""
    family = getattr(value, "dist", None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        return False
    return type(family) is type(vars(stats).get(family.name))


def _save_distribution(frozen: Any) -> State:
    return {"name": frozen.dist.name, "arguments": frozen.args, "keywords": frozen.kwds}


def _load_distribution(state: State) -> Any:
    family = vars(stats)[state["name"]]
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise TypeError(f"{state['name']!r} is not a distribution")
    return family(*state["arguments"], **state["keywords"])


def _save_expression(distribution: Any) -> State:
    state = expression_of(distribution)
    if state is None:
        raise Unsavable("it is not made of scipy's own families alone")
    return state


def _range(start: int, stop: int, step: int) -> range:
    numbers = range(start, stop, step)
    check_items(len(numbers))
    return numbers


def _bit_generator(state: State) -> Any:
    bit_generator = _BIT_GENERATORS[state["bit_generator"]]()
    bit_generator.state = state
    return bit_generator


def _load_random_state(state: State) -> np.random.RandomState:
    rng = np.random.RandomState(_bit_generator(state))
    # This adds any normal deviate that it had in hand.
    rng.set_state(state)
    return rng


def _table(library: str, name: str) -> Kind:
    """Return the kind of a DataFrame or a Series, of a library that may not be installed."""

    def matches(value: Any) -> bool:
        return type(value).__name__ == name and type(value).__module__.startswith(library)

    def save(table: Any) -> State:
        arguments = {"index": table.index.tolist()} if library == "pandas" else {}
        if name == "Series":
            return {"data": table.to_numpy(), "arguments": arguments | {"name": table.name}}
        if len(set(table.columns)) < len(table.columns):
            raise Unsavable("two of its columns have the same name")
        data = {column: table[column].to_numpy() for column in table.columns}
        return {"data": data, "arguments": arguments}

    def load(state: State) -> Any:
        cls = getattr(import_module(library), name)
        keyword = "values" if (library, name) == ("polars", "Series") else "data"
        return cls(**{keyword: state["data"]}, **state["arguments"])

    return _kind(matches, save, load)


KINDS: dict[str, Kind] = {
    "KnownBoundaryGPRegressor": _by_state(KnownBoundaryGPRegressor, _estimator_state),
    "KnownBoundaryEnsemble": _by_state(KnownBoundaryEnsemble, _estimator_state),
    "HistoryMatch": _by_state(HistoryMatch, state_of),
    "Boundary": _by_arguments(Boundary, arguments_of),
    "ObliqueBoundary": _by_arguments(ObliqueBoundary, arguments_of),
    "Approximation": _by_arguments(Approximation, arguments_of),
    "EmulatedFunction": _by_arguments(EmulatedFunction, EmulatedFunction.__getstate__),
    "Formula": _by_arguments(Formula, _formula_arguments),
    **{cls.__name__: _by_arguments(cls, _kernel_arguments) for cls in _KERNELS},
    **{cls.__name__: _by_arguments(cls, _report_arguments) for cls in _REPORTS},
    **{cls.__name__: _stock_estimator(cls) for cls in _STOCK_ESTIMATORS},
    "ValidationReports": _of_class(
        diagnostics.ValidationReports,
        save=lambda reports: {"reports": list(reports)},
        load=lambda state: diagnostics.ValidationReports(state["reports"]),
    ),
    "RandomState": _of_class(
        np.random.RandomState,
        save=lambda rng: rng.get_state(legacy=False),
        load=_load_random_state,
    ),
    "Generator": _of_class(
        np.random.Generator,
        save=lambda rng: rng.bit_generator.state,
        load=lambda state: np.random.Generator(_bit_generator(state)),
    ),
    "range": _of_class(
        range,
        save=lambda each: {"start": each.start, "stop": each.stop, "step": each.step},
        load=lambda state: _range(**state),
    ),
    "ufunc": _kind(lambda value: _module_of_ufunc(value) is not None, _save_ufunc, _load_ufunc),
    "distribution": _kind(_is_stock_distribution, _save_distribution, _load_distribution),
    "distribution's expression": _kind(is_newer_distribution, _save_expression, distribution_of),
    "Correlated": _by_arguments(Correlated, vars),
    "multivariate_normal": _kind(
        is_multivariate_normal,
        save=lambda normal: {"mean": normal.mean, "cov": normal.cov},
        load=lambda state: stats.multivariate_normal(state["mean"], state["cov"]),
    ),
    "pandas.Categorical": _kind(
        lambda value: type(value).__name__ == "Categorical" and hasattr(value, "categories"),
        save=lambda labels: {"labels": labels.tolist()},
        load=lambda state: import_module("pandas").Categorical(state["labels"]),
    ),
    "pandas.DataFrame": _table("pandas", "DataFrame"),
    "pandas.Series": _table("pandas", "Series"),
    "polars.DataFrame": _table("polars", "DataFrame"),
    "polars.Series": _table("polars", "Series"),
}
