"""Reading a scikit-learn kernel once into a prior of plain numbers, and evaluating one."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.gaussian_process import kernels as stock

from .._base.arguments import MAX_PROJECTIONS, require
from .._base.typing import Array
from .._data.inputs import InputSpace
from .._known.boundaries import AnyBoundary
from .._known.placed import place, stated_labels
from .._known.projections import Prior, Projections, oblique_lengths
from .._update.blend import BlendPrior, KernelBlend
from .._update.correlations import MATERN_ORDERS, Correlation, Gaussian, Matern
from .._update.embedding import Scaling
from .._update.given_boundaries import GivenBoundaries, Points, symmetrised
from .._update.product import ProductPrior

Bounds: TypeAlias = ArrayLike | str
_VARIANCES = {stock.ConstantKernel: "constant_value", stock.WhiteKernel: "noise_level"}
_Leaf: TypeAlias = tuple[Any, int]  # a kernel, and where its hyperparameters start in theta


class NotAProduct(ValueError):
    """The kernel is not of the one product form that the paper's update is written for here."""


def read_kernel(
    kernel: stock.Kernel, inputs: InputSpace, boundaries: Sequence[AnyBoundary]
) -> Prior:
    """Return a kernel's prior. With boundaries it has to be a product, or a blend."""
    blends = [part for part in parts_of(kernel) if hasattr(part, "hyperparameter_reach")]
    if blends and len(inputs):
        require(len(blends) == 1, "kernel", "one with a single BlendedKernel", kernel)
        return _read_blend(kernel, blends[0], inputs, boundaries)
    try:
        if len(inputs):
            return read_product(kernel, inputs)
    except NotAProduct:
        if boundaries:
            raise
    return BlendPrior.neutral(kernel, np.outer(inputs.extent, [0, 1]), inputs.extent)


def parts_of(kernel: stock.Kernel) -> list[Any]:
    """Return a kernel and the kernels inside it."""
    return [kernel, *(v for v in kernel.get_params().values() if isinstance(v, stock.Kernel))]


def entry_names(kernel: stock.Kernel) -> Array:
    """Return the name of the hyperparameter behind each entry of ``theta``."""
    free = [h for h in kernel.hyperparameters if not h.fixed]
    return np.array([h.name.rpartition("__")[2] for h in free for _ in range(h.n_elements)], str)


def spread_over(kernel: stock.Kernel, inputs: InputSpace, domain: Array) -> stock.Kernel:
    """Give the parts of a kernel that want one a domain, and hyperparameters for each input."""
    kernel = clone(kernel)
    for part in parts_of(kernel):
        if hasattr(part, "_per_input") and hasattr(part, "domain"):
            columns = part._columns(inputs)
            if part.domain is None:
                part.domain = domain[columns]
            for name in part._per_input:
                value = getattr(part, name)
                if np.size(value) == 1 and not getattr(part, f"hyperparameter_{name}").fixed:
                    setattr(part, name, np.resize(value, len(columns)))
    return kernel


def checked_domain(domain: Any, count: int) -> Array:
    """Return a kernel's ``domain`` with shape (count, 2). None is the unit cube."""
    try:
        ends = np.asarray((0, 1) if domain is None else domain, dtype=np.float64)
        ends = np.broadcast_to(ends, (count, 2))
        valid = bool(np.isfinite(ends).all() and (ends[:, 0] < ends[:, 1]).all())
    except (TypeError, ValueError):
        valid = False
    require(
        valid, "domain", f"a finite (low, high) with low < high, or {count}: one an input", domain
    )
    return ends


def _read_blend(
    kernel: stock.Kernel, blended: Any, inputs: InputSpace, boundaries: Sequence[AnyBoundary]
) -> BlendPrior:
    """Take the whole kernel as g, in which the ``BlendedKernel`` stands for its inner kernel."""
    d = len(inputs)
    domain = checked_domain(blended.domain, d)
    prior = BlendPrior.neutral(kernel, domain, oblique_lengths(np.ptp(domain, axis=1), boundaries))
    prior.parameters["reach"] += _hyperparameter(blended, 0, "reach", d)[0]
    names = entry_names(kernel)
    loadings = np.zeros((d, len(names)))
    if "reach" in names:
        loadings[np.arange(d), np.flatnonzero(names == "reach")] = 1
    return replace(prior, reach_loadings=loadings)


def read_product(kernel: stock.Kernel, inputs: InputSpace) -> ProductPrior:
    """Return the plain numbers of a kernel, or raise ``NotAProduct``."""
    terms, n_theta = _expand(kernel, 0)
    smooth, white = _sort_terms(kernel, terms)
    leaf, start = next(leaf for leaf in smooth if type(leaf[0]) not in _VARIANCES)
    d = len(inputs.extent)
    # Our own kernels describe themselves. Of scikit-learn's, only RBF and Matern can be read.
    ours = hasattr(leaf, "_per_input")
    correlation = leaf._correlation() if ours else _stock_correlation(leaf, d)
    embedding = leaf._embedding(inputs) if ours else Scaling(inputs.origin)
    columns = leaf._columns(inputs) if ours else np.arange(d)
    names = leaf._per_input if ours else ("length_scale",)

    # The values are the log variance, the log nugget, and then each name's for every input.
    offset = np.zeros(2 + d * len(names))
    offset[1] = 0 if white else -np.inf
    if not ours and isinstance(correlation, Gaussian):
        # scikit-learn's RBF has a factor of two under the square, which the paper's has not.
        offset[2:] = np.log(np.sqrt(2))
    values = offset.copy()
    loadings = np.zeros((len(offset), n_theta))

    def add(part: Any, first: int, name: str, rows: Array) -> None:
        """Add a hyperparameter, of a kernel whose theta starts at ``first``, to some values."""
        logs, entries = _hyperparameter(part, first, name, len(rows))
        values[rows] += logs
        if entries is None:
            offset[rows] += logs
        else:
            loadings[rows, entries] += 1

    for row, term in enumerate((smooth, white)):
        for part, first in term:
            if type(part) in _VARIANCES:
                add(part, first, _VARIANCES[type(part)], np.array([row]))
    for row, name in enumerate(names):
        add(leaf, start, name, 2 + row * d + columns)
    active = np.isin(np.arange(d), columns)
    return ProductPrior(correlation, embedding, active, values, offset, loadings)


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
    """Return the factors of a kernel's one correlated term, and of any white one."""
    smooth: list[list[_Leaf]] = []
    white: list[list[_Leaf]] = []
    for term in terms:
        kinds = [type(leaf) for leaf, _ in term if type(leaf) is not stock.ConstantKernel]
        if not kinds:
            _refuse(kernel, "has a constant term. Use mean='constant' for an unknown mean")
        if len(kinds) > 1:
            _refuse(kernel, "multiplies two correlations. One can have a length for each input")
        (white if kinds[0] is stock.WhiteKernel else smooth).append(term)
    if len(smooth) != 1 or len(white) > 1:
        _refuse(kernel, "is not one correlation plus at most one WhiteKernel")
    return smooth[0], white[0] if white else []


def _stock_correlation(kernel: stock.Kernel, d: int) -> Correlation:
    # Exact types only: Matern subclasses RBF, and a user's subclass may do anything.
    nu = {stock.RBF: np.inf, stock.Matern: getattr(kernel, "nu", None)}.get(type(kernel))
    if nu == np.inf:
        return Gaussian()
    if nu is None:
        _refuse(kernel, "is not a product over the inputs")
    if d > 1 or nu not in MATERN_ORDERS:
        _refuse(kernel, f"is radial. Its product form is MaternCorrelation, nu in {MATERN_ORDERS}")
    return Matern(nu)


def _hyperparameter(kernel: Any, start: int, name: str, count: int) -> tuple[Array, Array | None]:
    """Return a hyperparameter's logarithm and, unless it is fixed, its place in theta."""
    given = getattr(kernel, name)
    # Without boundaries, scikit-learn's kernels are left to raise their own errors.
    error = ValueError if hasattr(kernel, "_per_input") else NotAProduct
    expected = f"{name} must be a positive number"
    if count > 1:
        expected += f", or {count}: one an input"
    try:
        value = np.asarray(given, dtype=float).ravel()
    except (TypeError, ValueError):
        raise error(f"{expected}; got {given!r}.") from None
    allowed = value >= 0 if name in _VARIANCES.values() else value > 0
    if len(value) not in (1, count) or not (allowed & np.isfinite(value)).all():
        raise error(f"{expected}; got {given!r}.")
    with np.errstate(divide="ignore"):
        logs = np.log(value)
    for hyperparameter in kernel.hyperparameters:
        if hyperparameter.name == name and not hyperparameter.fixed:
            return logs, start + np.arange(len(value))
        if not hyperparameter.fixed:
            start += hyperparameter.n_elements
    return logs, None


def _refuse(kernel: stock.Kernel, reason: str) -> NoReturn:
    raise NotAProduct(
        f"The paper's update needs a product kernel, and {kernel} {reason}. To keep this kernel, "
        "wrap it in BlendedKernel. Or use GaussianCorrelation (or RBF), MaternCorrelation, "
        "PowerExponentialCorrelation or AdaptiveKernel, optionally times a ConstantKernel and "
        "plus a WhiteKernel."
    )


def evaluate(
    kernel: stock.Kernel, boundaries: Sequence[AnyBoundary], X: Any, Y: Any, eval_gradient: bool
) -> Any:
    """Return what a scikit-learn kernel's call does, for a kernel given some boundaries."""
    prior, projections = _read_over(kernel, boundaries, X)
    given = projections.given(prior)
    a = _prepare(given, projections, X)
    if Y is not None:
        if eval_gradient:
            raise ValueError("The gradient needs Y=None.")
        return given.covariance(a, _prepare(given, projections, Y))
    matrix = symmetrised(given.upper(a))
    if not eval_gradient:
        return matrix
    if isinstance(given, KernelBlend):
        return matrix, given.derivatives(a)
    assert isinstance(prior, ProductPrior)
    # The projections' weights minimise the variance, so their own change drops out.
    off_boundary = a.sigma > 0
    weights = np.vstack([np.ones(len(a)), -a.weights.T]) * off_boundary
    projected = projections.project(a.Z, projections.layout.nodes)
    gradient = np.diag(prior.nugget * off_boundary)[:, :, None] * prior.loadings[1]
    for (u, A), (v, B) in product(zip(weights, projected, strict=True), repeat=2):
        gradient += np.outer(u, v)[:, :, None] * prior.derivatives(A, B)
    return matrix, gradient


def variances(kernel: stock.Kernel, boundaries: Sequence[AnyBoundary], X: Any) -> Array:
    """Return the diagonal of ``evaluate``'s matrix."""
    prior, projections = _read_over(kernel, boundaries, X)
    given = projections.given(prior)
    return given.variance(_prepare(given, projections, X))


def _read_over(
    kernel: stock.Kernel, boundaries: Sequence[AnyBoundary], X: Any
) -> tuple[Prior, Projections]:
    """Return a kernel's prior, and the projections onto some boundaries, for rows like X."""
    if len({boundary.outputs and frozenset(boundary.outputs) for boundary in boundaries}) > 1:
        raise ValueError(
            "A kernel describes one output, but these boundaries are known for different "
            "outputs. Give BoundaryKernel the boundaries of one output."
        )
    rows = np.atleast_2d(np.asarray(X, dtype=np.float64))
    inputs = InputSpace.spanning(rows if len(rows) else np.zeros((1, rows.shape[1])), X)
    prior = read_kernel(kernel, inputs, boundaries)
    placed = place(boundaries, inputs, stated_labels(boundaries))
    outputs = placed[0].outputs if placed else (0,)
    return prior, Projections(placed, outputs, inputs, prior.lengths, prior, MAX_PROJECTIONS)


def _prepare(given: GivenBoundaries, projections: Projections, X: Any) -> Points:
    rows = np.atleast_2d(np.asarray(X, dtype=np.float64))
    if rows.shape[1] != len(projections.inputs):
        raise ValueError(f"X has {len(projections.inputs)} columns, but Y has {rows.shape[1]}.")
    points = given.prepare(rows)
    points.sigma[projections.locate(rows) > 0] = 0
    return points
