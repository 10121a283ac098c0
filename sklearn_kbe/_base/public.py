"""Having pickles name the public classes by their public paths, so that modules are free to move.

Setting a class's ``__module__`` would do that too, but then ``inspect`` could not find its source.
"""

import copyreg
import sys
from typing import Any

_CLASSES: dict[str, Any] = {}
_PATHS: dict[type, str] = {}


def publish(module: str) -> None:
    """Register the classes in a public module's ``__all__``."""
    namespace = vars(sys.modules[module])
    for name in namespace["__all__"]:
        value = namespace[name]
        if isinstance(value, type):
            _CLASSES[f"{module}.{name}"] = value
            _PATHS[value] = f"{module}.{name}"
            copyreg.pickle(value, _reduce)


def is_published(kind: type) -> bool:
    return kind in _PATHS


def new_instance(path: str, initialise: bool, *arguments: Any) -> Any:
    """Make an object for pickle. Saved models name this function, so it must stay importable."""
    kind = _CLASSES[path]
    return kind(*arguments) if initialise else kind.__new__(kind, *arguments)


new_instance.__module__ = "sklearn_kbe"


def _reduce(instance: Any) -> tuple[Any, ...]:
    """Return an object's own recipe for pickle, with its class replaced by its public path."""
    build, arguments, *rest = instance.__reduce_ex__(4)
    # A recipe either calls the class, or passes it first to a function that calls its __new__.
    initialise = build is type(instance)
    if not initialise:
        arguments = arguments[1:]
    return new_instance, (_PATHS[type(instance)], initialise, *arguments), *rest
