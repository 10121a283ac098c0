"""Where the public classes and functions lay up to format 3.

An instance is pickled by its public path. But a class or a function that a pickled lambda uses goes
by the module that defined it, and so does everything in a skops file.
"""

import sys

_MODULES = {
    "_approximations": "",
    "_boundaries": "",
    "_ensemble": "",
    "_exceptions": "",
    "_regressor": "",
    "_running.boundary": "",
    "_running.emulate": "",
    "_running.external": "",
    "_saving": "",
    "_saving.files": "",
    "_sufficient": "",
    "diagnostics._report": ".diagnostics",
    "kernels._adjusted": ".kernels",
}


def redirect_moved_modules(package: str) -> None:
    """Let each old module stand for the public one that has its names."""
    for old, public in _MODULES.items():
        sys.modules[f"{package}.{old}"] = sys.modules[package + public]
