"""Bringing a worker up to date with the calling process.

joblib keeps its workers from call to call, and a function from a module is sent by its name alone.
So a worker would run the module as it once imported it, in the folder where it once was, and
with the environment variables that it started with.
"""

import importlib
import os
import pickle
import re
import sys
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import cloudpickle

from ..fingerprint import globals_in

# In a worker, the surroundings that it last took on.
_entered = ""
# joblib gives its workers these of their own.
_JOBLIBS = re.compile(r"\w+_THREADS|(LOKY|JOBLIB|KMP)_\w+|ENABLE_IPC")


@dataclass(frozen=True)
class Surroundings:
    """What a simulator depends on, beside what is pickled with it."""

    token: str
    process: int
    folder: str | None  # None for another machine's workers, which have their own
    path: list[str]
    environment: dict[str, str]  # empty for those too, since it may hold secrets
    modules: dict[str, dict[str, bytes]]  # the user's own, with the globals that it uses

    @classmethod
    def of(cls, simulator: Any, is_local: bool) -> "Surroundings":
        modules: dict[str, dict[str, bytes]] = {}
        for module, used in globals_in(simulator).items():
            modules[module] = {}
            for name, value in used.items():
                # An open file or a solver is left to the worker's own import.
                with suppress(Exception):
                    modules[module][name] = cloudpickle.dumps(value)
        folder = os.getcwd() if is_local else None
        environment = dict(os.environ) if is_local else {}
        return cls(uuid4().hex, os.getpid(), folder, list(sys.path), environment, modules)

    @property
    def is_here(self) -> bool:
        """Whether this is the calling process."""
        return os.getpid() == self.process

    def enter(self) -> None:
        """Take them on, once. What the simulator then keeps in its module lasts from run to run."""
        global _entered
        if _entered == self.token or self.is_here:
            return
        if self.folder is not None:
            self._set_environment()
            os.chdir(self.folder)
            sys.path[:] = self.path
            importlib.invalidate_caches()
            for module in self.modules:
                sys.modules.pop(module, None)
        for module, used in self.modules.items():
            # If the simulator needs a module that cannot be imported, unpickling it will say so.
            with suppress(ImportError):
                scope = vars(importlib.import_module(module))
                scope.update({name: pickle.loads(value) for name, value in used.items()})
        _entered = self.token

    def _set_environment(self) -> None:
        for name in os.environ.keys() - self.environment.keys():
            if not _JOBLIBS.fullmatch(name):
                del os.environ[name]
        os.environ.update(self.environment)
