"""The public names and signatures, which are promises. Run this file to print them."""

import inspect
import subprocess
import sys
from pathlib import Path

import pytest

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


def public_objects(module=sklearn_kbe):
    for name in module.__all__:
        thing = getattr(module, name)
        yield from public_objects(thing) if inspect.ismodule(thing) else [thing]


@pytest.mark.parametrize("thing", list(public_objects()), ids=lambda thing: thing.__name__)
def test_each_public_object_shows_its_source_and_has_a_full_docstring(thing):
    assert f" {thing.__name__}" in inspect.getsource(thing)
    for section in ("See Also", "Examples"):
        assert f"\n{section}\n---" in inspect.getdoc(thing)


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
