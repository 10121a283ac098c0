"""Reading a scikit-learn kernel as a product of one factor an input."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from sklearn.gaussian_process import kernels as stock

from .._geometry.inputs import Inputs
from .._typing import Array
from .._update.embedding import Embedding, Scaling
from .._update.families import Family, Gaussian, Matern
from .._update.form import ProductForm

MATERN_ORDERS = (0.5, 1.5, 2.5)
_ACCEPTED = (
    "Use GaussianCorrelation (or RBF), MaternCorrelation, PowerExponentialCorrelation or "
    "AdaptiveKernel, optionally times a ConstantKernel and plus a WhiteKernel"
)
_LEVELS = {stock.ConstantKernel: "constant_value", stock.WhiteKernel: "noise_level"}

_Leaf = tuple[Any, int]  # a kernel, and where its hyperparameters start in theta


class NotAProduct(ValueError):
    """The kernel has no exact known-boundary update."""


@dataclass(frozen=True)
class Structure:
    """How one correlation kernel maps to the update.

    ``names`` are the hyperparameters that give the rows of the embedding's parameters.
    ``stretch`` turns the kernel's own length into that of the family.
    """

    family: Family
    embedding: Embedding
    columns: Array
    names: tuple[str, ...]
    stretch: float = 1.0


def read_product(kernel: stock.Kernel, inputs: Inputs) -> ProductForm:
    """Return the plain numbers of a kernel, or raise ``NotAProduct``."""
    terms, n_theta = _expand(kernel, 0)
    smooth, white = _sort_terms(kernel, terms)
    correlation, start = next(leaf for leaf in smooth if type(leaf[0]) not in _LEVELS)
    structure = _structure(correlation, inputs)

    d = inputs.columns.count
    size = 2 + d * len(structure.names)
    values, offset, loadings = np.zeros(size), np.zeros(size), np.zeros((size, n_theta))
    values[2 + structure.columns] = offset[2 + structure.columns] = np.log(structure.stretch)
    if not white:
        values[1] = offset[1] = -np.inf
    slots = [
        (leaf, first, _LEVELS[type(leaf)], np.array([row]))
        for row, term in enumerate((smooth, white))
        for leaf, first in term
        if type(leaf) in _LEVELS
    ]
    for row, name in enumerate(structure.names):
        slots.append((correlation, start, name, 2 + row * d + structure.columns))
    for leaf, first, name, rows in slots:
        logs, entries = _hyperparameter(leaf, first, name, len(rows))
        values[rows] += logs
        if entries is None:
            offset[rows] += logs
        else:
            loadings[rows, entries] += 1
    active = np.isin(np.arange(d), structure.columns)
    return ProductForm(structure.family, structure.embedding, active, values, offset, loadings)


def _expand(kernel: stock.Kernel, start: int) -> tuple[list[list[_Leaf]], int]:
    """Multiply a kernel out into a sum of products; also return where its theta ends."""
    if type(kernel) not in (stock.Sum, stock.Product):
        free = sum(h.n_elements for h in kernel.hyperparameters if not h.fixed)
        return [[(kernel, start)]], start + free
    left, middle = _expand(kernel.k1, start)
    right, end = _expand(kernel.k2, middle)
    if type(kernel) is stock.Sum:
        return left + right, end
    return [a + b for a in left for b in right], end


def _sort_terms(kernel: stock.Kernel, terms: list[list[_Leaf]]) -> tuple[list[_Leaf], list[_Leaf]]:
    smooth: list[list[_Leaf]] = []
    white: list[list[_Leaf]] = []
    for term in terms:
        kinds = [type(leaf) for leaf, _ in term if type(leaf) is not stock.ConstantKernel]
        if not kinds:
            _refuse(kernel, "has a constant term. Use mean='constant' for an unknown level")
        if len(kinds) > 1:
            _refuse(kernel, "multiplies two correlations. One can have a length for each input")
        (white if kinds[0] is stock.WhiteKernel else smooth).append(term)
    if len(smooth) != 1 or len(white) > 1:
        _refuse(kernel, "is not one correlation plus at most one WhiteKernel")
    return smooth[0], white[0] if white else []


def _structure(kernel: stock.Kernel, inputs: Inputs) -> Structure:
    if hasattr(kernel, "_structure"):
        return kernel._structure(inputs)
    d = inputs.columns.count
    # Exact types only: Matern subclasses RBF, and a user's subclass may do anything.
    nu = {stock.RBF: np.inf, stock.Matern: getattr(kernel, "nu", None)}.get(type(kernel))
    shared = Scaling(inputs.origin), np.arange(d), ("length_scale",)
    if nu == np.inf:
        return Structure(Gaussian(), *shared, stretch=np.sqrt(2))
    if nu is None:
        _refuse(kernel, "is not a product over the inputs")
    if d > 1 or nu not in MATERN_ORDERS:
        _refuse(kernel, f"is radial. Its product form is MaternCorrelation, nu in {MATERN_ORDERS}")
    return Structure(Matern(nu), *shared)


def _hyperparameter(kernel: Any, start: int, name: str, count: int) -> tuple[Array, Array | None]:
    """Return a hyperparameter's logarithm and, unless it is fixed, its place in theta."""
    given = getattr(kernel, name)
    # Without boundaries, scikit-learn's kernels are left to raise their own errors.
    error = ValueError if hasattr(kernel, "_structure") else NotAProduct
    expected = f"{name} must be a positive number" + f", or {count}: one an input" * (count > 1)
    try:
        value = np.asarray(given, dtype=float).ravel()
    except (TypeError, ValueError):
        raise error(f"{expected}; got {given!r}.") from None
    allowed = value >= 0 if name in _LEVELS.values() else value > 0
    if len(value) not in (1, count) or not (allowed & np.isfinite(value)).all():
        raise error(f"{expected}; got {given!r}.")
    with np.errstate(divide="ignore"):
        logs = np.log(value)
    for hyperparameter in kernel.hyperparameters:
        if hyperparameter.name == name and not hyperparameter.fixed:
            return logs, start + np.arange(len(value))
        start += 0 if hyperparameter.fixed else hyperparameter.n_elements
    return logs, None


def _refuse(kernel: stock.Kernel, reason: str) -> NoReturn:
    raise NotAProduct(
        f"Known boundaries need a product kernel, and {kernel} {reason}. {_ACCEPTED}."
    )
