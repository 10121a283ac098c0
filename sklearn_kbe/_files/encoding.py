"""Between objects and JSON with arrays beside it.

Whatever JSON lacks becomes a dict whose key "$" says what it is. Arrays, objects and users'
functions stand in lists of their own and go by number, so that what is shared stays shared.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._base.typing import Array
from .._estimators.view import View
from .._model.model import Model
from .._state.format import State
from .._state.saved import Saved
from .kinds import KINDS, Unsavable, check_items, is_users_function, kind_of

_TAG = "$"
# These keys of a state would mean nothing to a user, in the place of something.
_UNSPOKEN = ("attributes", "parameters", "function")


class Encoder:
    """Turns values into JSON, and collects what that refers to."""

    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self.objects: list[State] = []
        self.functions: list[tuple[Callable[..., Any], str]] = []  # each with its place
        # The values are kept, so that no id is used twice.
        self._references: dict[int, tuple[State, Any]] = {}

    def encode(self, value: Any, place: str = "") -> Any:
        """Return a value as JSON. Its ``place``, such as "boundaries[0]", is for messages."""
        if isinstance(value, np.bool_ | np.integer | np.floating | np.str_):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {_TAG: "float", "value": str(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if type(value) is list:
            return self._items(value, place)
        if type(value) is tuple:
            return {_TAG: "tuple", "items": self._items(value, place)}
        if isinstance(value, Mapping):
            return self._mapping(value, place)
        if id(value) not in self._references:
            self._references[id(value)] = (self._reference(value, place), value)
        return self._references[id(value)][0]

    def _items(self, items: Any, place: str) -> list[Any]:
        return [self.encode(item, f"{place}[{i}]") for i, item in enumerate(items)]

    def _mapping(self, mapping: Mapping[Any, Any], place: str) -> State:
        values = []
        for key, value in mapping.items():
            inner = place if key in _UNSPOKEN else f"{place}.{key}".lstrip(".")
            values.append(self.encode(value, inner))
        if all(type(key) is str and key != _TAG for key in mapping):
            return dict(zip(mapping, values, strict=True))
        return {_TAG: "mapping", "keys": self._items(mapping, place), "values": values}

    def _reference(self, value: Any, place: str) -> State:
        """Put an array, a function or an object in its list, and return what stands for it."""
        if type(value) in (np.ndarray, np.memmap):
            if value.dtype.hasobject:
                items = self._items(value.ravel(), place)
                return {_TAG: "object array", "shape": list(value.shape), "items": items}
            self.arrays.append(value)
            return {_TAG: "array", "number": len(self.arrays) - 1}
        if is_users_function(value):
            self.functions.append((value, place))
            return {_TAG: "function", "number": len(self.functions) - 1}
        kind = kind_of(value)
        try:
            if kind is None:
                raise Unsavable("it is not of a kind that save knows")
            state = KINDS[kind].save(value)
        except Unsavable as reason:
            raise TypeError(
                f"The {type(value).__name__} at {place or 'the top'} cannot be saved as data: "
                f"{reason}. Replace it, or use pickle."
            ) from None
        # An object comes after all that it holds.
        encoded = self.encode(state, place)
        self.objects.append({"kind": kind, "state": encoded})
        return {_TAG: "object", "number": len(self.objects) - 1}


class Decoder:
    """Undoes an ``Encoder``, given its three lists and its format's number."""

    def __init__(
        self,
        arrays: list[Array],
        objects: list[State],
        functions: list[Callable[..., Any]],
        number: int,
    ) -> None:
        self._lists: dict[str, list[Any]] = {"array": arrays, "function": functions, "object": []}
        # How many objects each stands for. Holding another twice doubles that at each step.
        self._sizes: list[int] = []
        for each in objects:
            self._sizes.append(1)
            state = self.decode(each["state"])
            check_items(self._sizes[-1])
            self._lists["object"].append(KINDS[each["kind"]].load(state, number))

    @property
    def models(self) -> list[Model]:
        """The fitted models of all our estimators among the objects."""
        views = [View.of(each) for each in self._lists["object"] if isinstance(each, Saved)]
        return [view.model for view in views if view.model is not None]

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        tag = value.get(_TAG)
        if tag is None:
            return {key: self.decode(item) for key, item in value.items()}
        if tag == "float":
            return float(value["value"])
        if tag == "tuple":
            return tuple(self.decode(value["items"]))
        if tag == "mapping":
            return dict(zip(self.decode(value["keys"]), self.decode(value["values"]), strict=True))
        if tag == "object array":
            items = self.decode(value["items"])
            return np.fromiter(items, dtype=object, count=len(items)).reshape(value["shape"])
        if tag == "object":
            self._sizes[-1] += self._sizes[value["number"]]
        return self._lists[tag][value["number"]]
