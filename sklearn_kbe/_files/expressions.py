"""scipy's newer distributions, saved as the expressions that they print.

An expression is parsed and never run: only scipy's own constructors and arithmetic are called.
"""

import ast
import operator
from typing import Any

import numpy as np
from scipy import stats

from .._state.format import State

_OF_SCIPY = (
    *("Normal", "Uniform", "Logistic", "Binomial", "Mixture"),
    *("truncate", "order_statistic", "exp", "log", "abs"),
)
_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
}
_SHARES = np.array([0.1, 0.5, 0.9])


def is_newer_distribution(value: Any) -> bool:
    return hasattr(value, "icdf") and type(value).__module__.startswith("scipy.stats.")


def expression_of(distribution: Any) -> State | None:
    """Return the state of a distribution, unless that would not give it back."""
    # So numpy prints bare numbers, with all their digits.
    with np.printoptions(legacy="1.21", floatmode="unique"):
        text = repr(distribution)
    try:
        families = {}
        for node in ast.walk(ast.parse(text, mode="eval")):
            name = getattr(getattr(node, "func", None), "id", "array")
            if isinstance(node, ast.Call) and name not in (*_OF_SCIPY, "StandardNormal", "array"):
                families[name] = _family_named(name, [each.arg for each in node.keywords])
        state = {"expression": text, "families": families}
        is_same = np.allclose(distribution_of(state).icdf(_SHARES), distribution.icdf(_SHARES))
    except (SyntaxError, LookupError, TypeError, ValueError):
        return None
    return state if is_same else None


def distribution_of(state: State) -> Any:
    """Undo ``expression_of``."""
    functions = {name: getattr(stats, name) for name in _OF_SCIPY if hasattr(stats, name)}
    functions |= {"StandardNormal": stats.Normal, "array": np.array}
    for name, family in state["families"].items():
        functions[name] = stats.make_distribution(_families()[family])

    def value(node: ast.AST) -> Any:
        match node:
            case ast.Constant(int() | float() as number) | ast.Name("inf" as number):
                return float(number)
            case ast.List(items):
                return list(map(value, items))
            case ast.UnaryOp(sign, operand):
                return _OPERATORS[type(sign)](value(operand))
            case ast.BinOp(left, sign, right):
                return _OPERATORS[type(sign)](value(left), value(right))
            case ast.Call(ast.Name(name), arguments, keywords):
                by_name = {str(each.arg): value(each.value) for each in keywords}
                return functions[name](*map(value, arguments), **by_name)
        raise ValueError(f"{ast.unparse(node)!r:.60} is no part of a distribution")

    return value(ast.parse(state["expression"], mode="eval").body)


def _families() -> dict[str, Any]:
    kinds = stats.rv_continuous | stats.rv_discrete
    return {name: each for name, each in vars(stats).items() if isinstance(each, kinds)}


def _family_named(printed: str, parameters: list[Any]) -> str:
    """Return the family that ``make_distribution`` gives this printed name."""
    for name, family in _families().items():
        if set(parameters) == set((family.shapes or "").replace(",", " ").split()):
            try:
                made = stats.make_distribution(family)(**dict.fromkeys(parameters, 1.0))
            except NotImplementedError:
                continue
            if repr(made).startswith(f"{printed}("):
                return name
    raise LookupError(printed)
