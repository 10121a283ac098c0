"""No package uses what another keeps private. ``make lint`` checks the order of the layers."""

import ast
from collections import defaultdict
from pathlib import Path

import pytest

import sklearn_kbe

ROOT = Path(sklearn_kbe.__file__).parent
# A named tuple's method, and a function of the standard library.
NOT_OURS = {"_replace", "_getframe", "_ppf"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def is_set_on_self(node):
    is_set = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
    return is_set and ast.unparse(node.value) == "self"


@pytest.fixture(scope="module")
def nodes():
    """Return each package's nodes of syntax, each with the path of its file."""
    found = defaultdict(list)
    for path in ROOT.rglob("*.py"):
        relative = path.relative_to(ROOT)
        tree = ast.parse(path.read_text("utf-8"))
        found[relative.parts[0]] += [(relative, node) for node in ast.walk(tree)]
    return found


def test_only_the_entry_points_lie_at_the_top():
    assert {path.name for path in ROOT.glob("*.py")} == {"__init__.py", "__main__.py"}


def test_each_package_says_what_it_is_for():
    for path in ROOT.rglob("__init__.py"):
        assert ast.get_docstring(ast.parse(path.read_text("utf-8"))), path


def test_a_private_attribute_is_used_only_in_a_package_that_defines_it(nodes):
    foreign = []
    for own in nodes.values():
        defined = set(NOT_OURS)
        for _, node in own:
            if isinstance(node, ast.FunctionDef):
                defined.add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                defined.add(node.id)
            elif is_set_on_self(node):
                defined.add(node.attr)
        for path, node in own:
            if (
                isinstance(node, ast.Attribute)
                and is_private(node.attr)
                and node.attr not in defined
            ):
                foreign.append(f"{path}:{node.lineno} {node.attr}")
    assert not foreign


def test_no_package_imports_a_private_module_or_name_of_another(nodes):
    foreign = []
    for package, own in nodes.items():
        for path, node in own:
            if isinstance(node, ast.ImportFrom) and node.level:
                start = path.parts[: len(path.parts) - node.level]
                target, *rest = [*start, *(node.module or "").split(".")]
                rest += [each.name for each in node.names]
                if target != package and any(map(is_private, rest)):
                    foreign.append(f"{path}:{node.lineno}")
    assert not foreign


def test_none_of_our_imports_hides_inside_a_function(nodes):
    for own in nodes.values():
        for path, node in own:
            if isinstance(node, ast.ImportFrom) and node.level:
                assert node.col_offset == 0, f"{path}:{node.lineno}"
