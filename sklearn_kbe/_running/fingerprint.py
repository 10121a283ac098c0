"""What a simulator is made of: its code and its state, as far as Python can see them."""

import copyreg
import io
import os
import random
import re
import site
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from hashlib import sha256
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from .._base.public import is_published
from .._data.distributions import is_copied_by_us

_ATOMS = (type(None), bool, int, float, complex, str, bytes, np.generic)
# These differ from job to job, and say where a run is made, not what it gives.
_OF_THE_JOB = re.compile(r"(SLURM|PBS|LSB|SGE|JOB)_\w+|TE?MP(DIR)?|HOSTNAME|\w+_THREADS")
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


def fingerprint(simulator: Any) -> str:
    """Return a digest that is the same in every process, until the simulator changes."""
    digest = sha256()
    for part in parts_of(simulator):
        if isinstance(part, np.ndarray) and not part.dtype.hasobject:
            digest.update(np.ascontiguousarray(part).reshape(-1).view(np.uint8).data)
        elif isinstance(part, _ATOMS):
            digest.update(repr(part).encode(errors="backslashreplace"))
        digest.update(f"<{type(part).__name__}>".encode())
    return digest.hexdigest()[:16]


def environment_of(simulator: Any) -> str | None:
    """Return a digest of the environment variables that a simulator names, if it reads any."""
    words = {part for part in parts_of(simulator) if type(part) is str}
    if words.isdisjoint({"environ", "getenv"}):
        return None
    named = sorted(name for name in words & os.environ.keys() if not _OF_THE_JOB.fullmatch(name))
    return fingerprint([(name, os.environ[name]) for name in named])[:8]


def globals_in(simulator: Any) -> dict[str, dict[str, Any]]:
    """Return the user's modules that a simulator reaches, with the globals that its code names."""
    parts = list(parts_of(simulator))
    functions = [part for part in parts if isinstance(part, FunctionType)]
    names = {name for function in functions for name in _names_in(function.__code__)}
    modules = {part.__name__ for part in parts if isinstance(part, ModuleType)}
    modules |= {str(part.__module__) for part in parts if isinstance(part, FunctionType | type)}
    found = {}
    for module in sorted(modules - {"__main__"}):
        scope = getattr(sys.modules.get(module), "__dict__", {})
        if not _is_installed(scope) and str(scope.get("__file__")).endswith(".py"):
            used = names & scope.keys()
            found[module] = {name: scope[name] for name in used if not name.startswith("__")}
    return found


def parts_of(simulator: Any) -> Iterator[Any]:
    """Yield everything that the simulator reaches. What is met again is given by its number."""
    # The values are kept, so that no id is used twice.
    seen: dict[int, tuple[int, Any]] = {}
    stack = [simulator]
    while stack:
        value = stack.pop()
        if isinstance(value, _ATOMS):
            yield value
        elif id(value) in seen:
            yield f"part {seen[id(value)][0]}"
        else:
            seen[id(value)] = len(seen), value
            contents = _contents(value)
            yield from (value, len(contents))
            stack += contents


def _contents(value: Any) -> list[Any]:
    """Return what one object is made of. Installed libraries are known by name."""
    if isinstance(value, (*_GENERATORS, io.IOBase)):
        # Where a stream has got to is no property of the simulator.
        return []
    if type(value) in (list, tuple):
        return list(value)
    if type(value) in (set, frozenset):
        return sorted(value, key=repr)
    if type(value) is dict:
        return [each for pair in value.items() for each in pair]
    if isinstance(value, np.ndarray):
        objects = value.ravel().tolist() if value.dtype.hasobject else []
        return [str(value.dtype), str(value.shape), *objects]
    if isinstance(value, CodeType):
        return [value.co_code, *value.co_names, *value.co_consts]
    if isinstance(value, FunctionType):
        return _contents_of_function(value)
    if isinstance(value, ModuleType):
        return [value.__name__] if _is_installed(vars(value)) else _members(value)
    if isinstance(value, type):
        module = str(value.__module__)
        scope = getattr(sys.modules.get(module), "__dict__", {"__name__": module})
        own = [] if _is_installed(scope) else [*value.__bases__, *_members(value)]
        return [value.__qualname__, *own]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, staticmethod | classmethod) or hasattr(type(value), "cache_info"):
        return [value.__wrapped__]
    return [type(value), *_state(value)]


def _contents_of_function(function: FunctionType) -> list[Any]:
    defaults = [function.__defaults__, function.__kwdefaults__]
    contents: list[Any] = [function.__code__, *defaults, vars(function)]
    for cell in function.__closure__ or ():
        try:
            contents.append(cell.cell_contents)
        except ValueError:
            contents.append("unbound")
    scope = function.__globals__
    if not _is_installed(scope):
        contents += [scope[name] for name in _names_in(function.__code__) if name in scope]
    return contents


def _names_in(code: CodeType) -> list[str]:
    inner = [each for each in code.co_consts if isinstance(each, CodeType)]
    return [*code.co_names, *(name for each in inner for name in _names_in(each))]


def _members(owner: Any) -> list[Any]:
    """Return a module's or a class's names and values, less those that Python keeps in it."""
    return [
        each
        for name, value in vars(owner).items()
        if not name.startswith("__") or isinstance(value, FunctionType)
        for each in (name, value)
    ]


def _state(value: Any) -> list[Any]:
    """Return what pickle would save of an object or, where it cannot, its attributes."""
    if isinstance(value, MethodType):
        # A bound method is pickled by its name, which hides its code.
        return [value.__func__, value.__self__]
    try:
        reduce: Any = copyreg.dispatch_table.get(type(value))
        # Our own reducers only say how to make an empty object, which is no part of a simulator.
        is_plain = reduce is None or is_published(type(value)) or is_copied_by_us(type(value))
        recipe = value.__reduce_ex__(4) if is_plain else reduce(value)
    except Exception:
        return [getattr(value, "__dict__", None)]
    if isinstance(recipe, str):
        return [recipe]
    return [*recipe[1:3], *(item for items in recipe[3:5] for item in items or ())]


def _is_installed(scope: dict[str, Any]) -> bool:
    """Return whether a module's globals are Python's or a library's, and so not being edited."""
    name = str(scope.get("__name__"))
    # A script's own state is in `__main__`, even where a library's runner started it.
    if name == "__main__":
        return False
    if isinstance(file := scope.get("__file__"), str):
        return _lies_in_a_library(file)
    return name.partition(".")[0] in sys.stdlib_module_names


@cache
def _lies_in_a_library(file: str) -> bool:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    folders += [site.getusersitepackages(), str(Path(__file__).parents[1])]
    # On Windows this lists the environment's own folder too, which may hold the user's code.
    folders += [each for each in site.getsitepackages() if each.endswith("-packages")]
    # An installer may have put links there, or the folder may itself be reached through one.
    return any(
        Path(real(file)).is_relative_to(real(folder))
        for real in (os.path.abspath, os.path.realpath)
        for folder in folders
    )
