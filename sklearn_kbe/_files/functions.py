"""Users' functions, which a file lacks: naming them, and knowing them again on loading."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._base.arguments import require
from .._base.exceptions import listed
from .._base.typing import Array
from .._known.functions import solver_tolerance
from .._model.model import Model
from .._model.training import TrainingSet
from .._state.format import State


def described(functions: list[tuple[Callable[..., Any], str]]) -> list[State]:
    """Return the name and the place of each function, given with its place.

    A function goes by its own name. If it has none, or shares it, it goes by its place.
    """
    own_names = [str(getattr(function, "__name__", "")) for function, _ in functions]
    uses = Counter(own_names + [place for _, place in functions])
    descriptions = []
    for name, (_, place) in zip(own_names, functions, strict=True):
        is_usable = name.isidentifier() and uses[name] == 1
        descriptions.append({"name": name if is_usable else place, "place": place})
    return descriptions


def supplied(descriptions: list[State], functions: Any) -> dict[str, Callable[..., Any]]:
    """Return the functions that a file asks for, in its order, from those that a user gave."""
    functions = {} if functions is None else functions
    expected = "a mapping from the names that save returned to the functions"
    require(isinstance(functions, Mapping), "functions", expected, functions)
    missing = [each for each in descriptions if each["name"] not in functions]
    if missing:
        wanted = []
        for each in missing:
            place = "" if each["place"] == each["name"] else f" for {each['place']}"
            wanted.append(f"{each['name']!r}{place}")
        raise ValueError(
            f"This model needs its author's function(s) {listed(wanted)}, which a file cannot "
            f"hold. Pass them as functions={{{missing[0]['name']!r}: ...}}."
        )
    needed = {each["name"]: functions[each["name"]] for each in descriptions}
    for name, function in needed.items():
        require(callable(function), f"functions[{name!r}]", "a callable", function)
    return needed


def check_functions(model: Model, functions: dict[str, Callable[..., Any]]) -> None:
    """Raise unless the functions give a loaded model the values that it kept from ``fit``."""
    problem = model.problem
    # The transformers come first, since a boundary's values go through them.
    if names := _names_within(problem.inputs.transformer, functions):
        for mixture in model.mixtures:
            training = mixture.training
            _refuse(names, _change(training.X, training.Z, problem.inputs.transform(training.X)))
    if problem.transformer and (names := _names_within(problem.transformer.transformer, functions)):
        for mixture in model.mixtures:
            _refuse(names, _change_in_outputs(mixture.training))
    for user_function in problem.functions:
        if names := _names_of([user_function.function], functions):
            _refuse(names, user_function.change_since_recorded())


def _names_of(values: list[Any], functions: dict[str, Callable[..., Any]]) -> list[str]:
    """Return the names of those functions that are among some values."""
    return [name for name, each in functions.items() if any(each is value for value in values)]


def _names_within(transformer: Any, functions: dict[str, Callable[..., Any]]) -> list[str]:
    if transformer is None:
        return []
    return _names_of(list(transformer.get_params().values()), functions)


def _change_in_outputs(training: TrainingSet) -> str | None:
    y = training.runs.pooled.filled[training.rows[:, None], training.outputs]
    try:
        transformed = training.problem.transformed(y, training.outputs)
    except ValueError as error:
        return str(error).rstrip(".")
    return _change(y, training.truth, transformed)


def _change(arguments: Array, kept: Array, found: Array) -> str | None:
    """Say how a transformer's results for some rows differ from those kept, if they do."""
    if not len(kept):
        return None
    differs = (np.abs(found - kept) > solver_tolerance(kept, 1e-9)).any(axis=1)
    if not differs.any():
        return None
    row = differs.argmax()
    then, now = kept[row].tolist(), found[row].tolist()
    return f"at {arguments[row].tolist()} the transformer gave {then}, and now gives {now}"


def _refuse(names: list[str], change: str | None) -> None:
    if change is not None:
        raise ValueError(
            f"The function given as {' or '.join(map(repr, names))} is not the one that the model "
            f"was fitted with: {change}."
        )
