"""Calling a function in a process of its own, which is ended if it takes too long.

A thread cannot be stopped, and ending a worker would take its neighbours' runs with it.
"""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import cloudpickle

# The clock starts after the imports. faulthandler's keeps time even while C code holds the GIL.
_CHILD = """
import faulthandler, pathlib, pickle, sys
folder = pathlib.Path(sys.argv[1])
with open(folder / "call", "rb") as file, open(folder / "late", "w") as late:
    sys.path[:], seconds = pickle.load(file)
    import cloudpickle
    function, arguments = pickle.load(file)
    faulthandler.dump_traceback_later(seconds, exit=True, file=late)
    result = function(*arguments)
    faulthandler.cancel_dump_traceback_later()
(folder / "result").write_bytes(cloudpickle.dumps(result))
"""


def call_within(seconds: float, function: Callable[..., Any], *arguments: Any) -> Any:
    """Return the function's result, or raise ``TimeoutError`` or ``ChildProcessError``."""
    with TemporaryDirectory(prefix="sklearn-kbe-") as name:
        call, late, result = (Path(name, each) for each in ("call", "late", "result"))
        call.write_bytes(
            pickle.dumps((sys.path, seconds)) + cloudpickle.dumps((function, arguments))
        )
        child = subprocess.Popen([sys.executable, "-P", "-c", _CHILD, name], start_new_session=True)
        try:
            child.wait()
        finally:
            child.kill()
            if sys.platform != "win32":
                # Any programs that the simulator started are in the child's process group.
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(child.pid, signal.SIGKILL)
            child.wait()
        if result.exists():
            return pickle.loads(result.read_bytes())
        if late.exists() and late.stat().st_size:
            raise TimeoutError(f"it took longer than its timeout of {seconds:g} s")
        raise ChildProcessError(f"its process died with the exit code {child.returncode}")
