"""Pickling users' functions, lambdas included."""

import pickle
import sys
from contextvars import ContextVar
from typing import Any

import cloudpickle

_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
_packing = ContextVar("packing", default=False)


def pack(value: Any) -> dict[str, Any]:
    """Wrap a value so that plain pickle can carry it to another process."""
    # Inside another value, cloudpickle is at work already, and only it can follow a cycle.
    if _packing.get():
        return {"value": value}
    token = _packing.set(True)
    try:
        payload = cloudpickle.dumps(value)
    finally:
        _packing.reset(token)
    # cloudpickle names itself only where plain pickle may not do: for code, and for methods.
    if b"cloudpickle" in payload:
        return {"code": payload, "python": _PYTHON}
    return {"value": value}


def can_pickle(value: Any) -> bool:
    """Return whether a value can go to another process, as an open file or a solver may not."""
    try:
        cloudpickle.dumps(value)
    except Exception:
        return False
    return True


def unpack(packed: dict[str, Any]) -> Any:
    """Undo ``pack``."""
    if "value" in packed:
        return packed["value"]
    # Bytecode from another version can crash the interpreter.
    if packed["python"] != _PYTHON and b"CodeType" in packed["code"]:
        raise ValueError(
            f"This object holds a lambda or a script's function saved under Python "
            f"{packed['python']}, and cannot load under Python {_PYTHON}. Load it under "
            f"{packed['python']}; functions from an importable module load everywhere."
        )
    return pickle.loads(packed["code"])
