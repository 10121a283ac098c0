"""The public names and signatures, which are promises. Run this file to print them."""

import inspect
import subprocess
import sys
from pathlib import Path

import sklearn_kbe


def signature(thing):
    parameters = inspect.signature(thing).parameters.values()
    return inspect.Signature([each.replace(annotation=each.empty) for each in parameters])


def describe(module):
    for name in sorted(module.__all__):
        thing, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(thing):
            yield from describe(thing)
        elif not inspect.isclass(thing):
            yield f"{path}{signature(thing)}"
        else:
            ours = [each for each in thing.__mro__ if each.__module__.startswith("sklearn_kbe")]
            members = {name for each in ours for name in vars(each)}
            yield f"{path}{signature(thing) if '__init__' in members else ''}"
            for member in sorted(members):
                # scikit-learn generates the set_ methods, which differ between its versions.
                if not member.startswith(("_", "set_")):
                    value = getattr(thing, member)
                    yield f"{path}.{member}{signature(value) if callable(value) else ''}"


def test_the_interface_is_the_pinned_one():
    pinned = Path(__file__).with_name("interface.txt").read_text("utf-8").splitlines()
    assert list(describe(sklearn_kbe)) == pinned


# scikit-learn may import pandas itself, so from then on importing it is made to fail.
NOT_IMPORTED = """
import sys, sklearn.base
sys.modules["pandas"] = None
import sklearn_kbe
assert not {"matplotlib", "dask", "distributed"} & set(sys.modules)
"""


def test_importing_loads_no_optional_library():
    subprocess.run([sys.executable, "-c", NOT_IMPORTED], check=True)


if __name__ == "__main__":
    print(*describe(sklearn_kbe), sep="\n")
