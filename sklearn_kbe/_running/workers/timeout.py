"""Calling a function in a process of its own, which is ended if it takes too long.

A thread cannot be stopped, and ending a worker would take its neighbours' runs with it.
"""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import cloudpickle

# The clock starts after the imports. faulthandler's keeps time even while C code holds the GIL.
# A watcher waits for the caller's pipe to close, so that nothing outlives a caller that is killed.
_CHILD = """
import faulthandler, os, pathlib, pickle, signal, sys
if len(sys.argv) > 2 and not os.fork():
    os.read(int(sys.argv[2]), 1)
    os.killpg(0, signal.SIGKILL)
folder = pathlib.Path(sys.argv[1])
with open(folder / "call", "rb") as file, open(folder / "late", "w") as late:
    sys.path[:], seconds = pickle.load(file)
    import cloudpickle
    function = pickle.load(file)()
    faulthandler.dump_traceback_later(seconds, exit=True, file=late)
    result = function()
    faulthandler.cancel_dump_traceback_later()
(folder / "result").write_bytes(cloudpickle.dumps(result))
"""


def call_within(seconds: float, prepare: Callable[[], Callable[[], Any]]) -> Any:
    """Return the result of the function that ``prepare`` gives, whose own time is not counted.

    It raises ``TimeoutError`` or ``ChildProcessError``.
    """
    with TemporaryDirectory(prefix="sklearn-kbe-") as name:
        call, late, result = (Path(name, each) for each in ("call", "late", "result"))
        call.write_bytes(pickle.dumps((sys.path, seconds)) + cloudpickle.dumps(prepare))
        pipe = () if sys.platform == "win32" else os.pipe()
        command = [sys.executable, "-P", "-c", _CHILD, name, *map(str, pipe[:1])]
        with ExitStack() as stack:
            for end in pipe:
                stack.callback(os.close, end)
            child = subprocess.Popen(command, pass_fds=pipe[:1], start_new_session=True)
            stack.callback(_end, child)
            child.wait()
        if result.exists():
            return pickle.loads(result.read_bytes())
        if late.exists() and late.stat().st_size:
            raise TimeoutError(f"it took longer than its timeout of {seconds:g} s")
        raise ChildProcessError(f"its process died with the exit code {child.returncode}")


def _end(child: "subprocess.Popen[bytes]") -> None:
    child.kill()
    if sys.platform != "win32":
        # Any programs that the simulator started are in the child's process group.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(child.pid, signal.SIGKILL)
    child.wait()
