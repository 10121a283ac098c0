"""Sobol indices and main effects, with the emulator's own uncertainty in them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from scipy import stats
from scipy.stats import qmc

from .._base.arguments import check_coverage, random_source, require
from .._base.blas import serial_blas
from .._base.typing import Array, Seed
from .._data.bounds import BoxBounds, checked_box
from .._data.inputs import InputSpace
from .._data.labels import Labels, position
from .._exploring.surface import Surface
from .._parallel.progress import tracked

# The prediction's indices are a mean over independently scrambled sets, which shows its error.
# The error falls faster with a set's size than with their number, so they are few and large.
_SETS = 4
_POINTS = 2048
# Draws are joint, and so at fewer points. They give only the change from the prediction's indices.
_DRAWN_POINTS = 256
_DRAWS = 400
_LEVELS = 21
# A screen has room for this many lines.
_SCREEN = 24


@dataclass(frozen=True, eq=False, repr=False)
class SobolIndices:
    """What :func:`sobol_indices` returns. ``print`` gives a table.

    The shapes below are for one output. With several, each array but ``levels`` has a first axis
    more, and ``indices[output]`` picks one by name or position. A group counts as one feature.

    Parameters
    ----------
    first_order : ndarray of shape (n_features,)
        The share of the output's variance that each input explains alone.
    total_order : ndarray of shape (n_features,)
        The share in which it has any part, with its interactions.
    first_order_interval : ndarray of shape (n_features, 2)
        The low and the high end for each of the first. NaN where the model has no ``sample_y``.
    total_order_interval : ndarray of shape (n_features, 2)
        The same for the second.
    main_effects : ndarray of shape (n_features, n_levels)
        The mean prediction with each input held at each of its ``levels``. NaN for a group.
    levels : ndarray of shape (n_features, n_levels)
        Evenly spaced quantiles of each input, from its low end to its high. With a category they
        are objects, and its row has its labels.
    feature_names : tuple of str
        The names of the inputs, and of any groups.
    outputs : tuple of str or int
        The outputs' names or positions.
    coverage : float
        The probability with which an interval is to hold its index.
    overall : SobolIndices or None
        With several outputs, one ranking for them all: each one's indices, weighted by its
        variance. That suits a curve or a field, whose outputs have the same units. Its main
        effects are those of the outputs' mean.

    See Also
    --------
    sobol_indices : Find which inputs matter.
    sklearn_kbe.plotting.SensitivityDisplay : A picture of the indices.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kbe import KnownBoundaryGPRegressor, simulators
    >>> from sklearn_kbe.analysis import sobol_indices
    >>> toy = simulators.load_toy()
    >>> X = np.random.default_rng(0).random((12, 2))
    >>> model = KnownBoundaryGPRegressor(boundaries=toy.boundaries).fit(X, toy(X))
    >>> indices = sobol_indices(model, toy.bounds, random_state=0)
    >>> indices.total_order.shape, indices.total_order_interval.shape
    ((2,), (2, 2))
    """

    first_order: Array
    total_order: Array
    first_order_interval: Array
    total_order_interval: Array
    main_effects: Array
    levels: Array
    feature_names: tuple[str, ...]
    outputs: Labels
    coverage: float
    overall: "SobolIndices | None" = None

    def __getitem__(self, output: int | str) -> "SobolIndices":
        j = position(self.outputs, output, "The index")
        if self.first_order.ndim == 1:
            return self
        orders = ("first_order", "total_order")
        names = (*orders, *(f"{order}_interval" for order in orders), "main_effects")
        arrays = {name: getattr(self, name)[j] for name in names}
        return replace(self, outputs=(self.outputs[j],), overall=None, **arrays)

    def __iter__(self) -> Any:
        return (self[j] for j in range(len(self.outputs)))

    def __repr__(self) -> str:
        tables = "\n\n".join(each._table(f"Output {each.outputs[0]}") for each in self)
        if self.overall is None or tables.count("\n") < _SCREEN:
            return tables
        title = f"All {len(self.outputs)} outputs, weighted by their variances"
        hint = f"Print indices[{self.outputs[0]!r}] for one output's."
        return f"{self.overall._table(title)}\n{hint}"

    def _table(self, title: str) -> str:
        """Return one output's table. If its inputs are many, it has the most important."""
        d = len(self.feature_names)
        room = _SCREEN - 4
        shown = np.sort(np.argsort(-self.total_order, kind="stable")[:room])
        width = max(map(len, ["input", *self.feature_names]))
        lines = [f"{title}, with {100 * self.coverage:g}% intervals"]
        lines.append(f"{'input':{width}}  {'first order':22}  total order")
        first = np.column_stack([self.first_order, self.first_order_interval])
        total = np.column_stack([self.total_order, self.total_order_interval])
        for i in shown:
            cells = ("{:.3f} ({:.3f} to {:.3f})".format(*row) for row in (first[i], total[i]))
            lines.append("  ".join([f"{self.feature_names[i]:{width}}", *cells]))
        if d > room:
            lines.append(f"The other {d - room} inputs have smaller totals than these.")
        return "\n".join(lines)


def sobol_indices(
    model: Any,
    bounds: BoxBounds,
    *,
    groups: Mapping[str, Sequence[int | str]] | None = None,
    coverage: float = 0.95,
    extrapolate: bool = False,
    random_state: Seed = None,
) -> SobolIndices:
    """Return the share of each output's variance that is due to each input.

    The indices are those of the prediction. Their intervals come from draws of the emulator, and
    so say what the simulator's own might be. They include the error of the integration.

    Parameters
    ----------
    model : estimator
        A fitted emulator. It may end a pipeline, be frozen or be the result of a search.
    bounds : array-like of shape (n_features, 2) or mapping
        The (low, high) of each input, over which it is uniform, or a mapping from names to them.
        A distribution may stand for a pair, ``(v, v)`` holds an input fixed, and a list of texts
        is a category, which has one index. :class:`~sklearn_kbe.design.Correlated` inputs, or a
        ``multivariate_normal``, may stand for the whole.
    groups : mapping, default=None
        From a name to some inputs, which then have one index together, in the place of the first.
        Inputs that depend on each other must be in one group.
    coverage : float, default=0.95
        The probability that an interval holds its index, between 0 and 1.
    extrapolate : bool, default=False
        Whether to go on where over 5% of the inputs' probability lies in a region in which the
        simulator has failed, or where some inputs never moved alone in the runs.
    random_state : int, Generator, RandomState or None, default=None
        The source of the quasi-random points and of the draws.

    Returns
    -------
    indices : SobolIndices
        With ``first_order`` and ``total_order`` of shape (n_features,) for one output, and
        (n_outputs, n_features) for several. Those of a constant output are zero.

    See Also
    --------
    SobolIndices : The result.
    sklearn_kbe.plotting.SensitivityDisplay : A picture of the indices.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kbe import KnownBoundaryGPRegressor
    >>> from sklearn_kbe.analysis import sobol_indices
    >>> X = np.random.default_rng(0).random((12, 2))
    >>> model = KnownBoundaryGPRegressor().fit(X, X[:, 0] + 2 * X[:, 1])
    >>> sobol_indices(model, [(0, 1), (0, 1)], random_state=0).first_order.round(2)
    array([0.2, 0.8])
    """
    box = checked_box(bounds)
    check_coverage(coverage)
    require(hasattr(model, "predict"), "model", "a fitted emulator", model)
    surface = Surface(model, box)
    features = _features(box, surface.view.input_names, groups)
    surface.check_runs_cover(extrapolate)
    sampler = _Sampler(surface, list(features.values()), random_source(random_state))
    surface.view.warn_of_far_bounds(box)
    with serial_blas():
        found = [sampler.indices() for _ in tracked("Estimating indices", range(_SETS))]
        variances = np.mean([variance for _, variance in found], axis=0)  # (k,)
        weights = variances / (variances.sum() or 1)

        def with_overall(values: Array) -> Array:
            """Add the weighted sum of the outputs' values, (..., k, d), as a last output."""
            return np.concatenate([values, (weights @ values)[..., None, :]], axis=-2)

        sets = with_overall(np.array([indices for indices, _ in found]))  # (sets, 2, k + 1, d)
        estimate = sets.mean(axis=0)
        errors = sampler.rng.standard_t(_SETS - 1, (_DRAWS, *estimate.shape)) * stats.sem(sets)
        if sampler.surface.has_draws:
            inputs = tracked("Estimating intervals", features.values())
            errors += with_overall(np.stack(list(map(sampler.changes, inputs)), axis=-1))
        else:
            errors[:] = np.nan
        levels, effects = sampler.main_effects()
    # Both ways, since any error adds interactions: to the draws, but to the prediction too.
    radius = np.quantile(np.abs(errors), coverage, axis=0)
    model = surface.view.model
    if model is not None and model.recalibrates:
        # Any input might be the one that moves an output which no run has moved.
        radius[:, np.append(model.never_varied, model.never_varied.all())] = 1
    intervals = np.stack([estimate - radius, estimate + radius], axis=-1)

    def selected(rows: slice | int, main_effects: Array, outputs: Labels) -> SobolIndices:
        return SobolIndices(
            first_order=estimate[0, rows].clip(0, 1),
            total_order=estimate[1, rows].clip(0, 1),
            first_order_interval=intervals[0, rows].clip(0, 1),
            total_order_interval=intervals[1, rows].clip(0, 1),
            main_effects=main_effects,
            levels=levels,
            feature_names=tuple(features),
            outputs=outputs,
            coverage=coverage,
        )

    each = selected(slice(-1), effects, surface.view.labels(len(effects)))
    if len(effects) == 1:
        return each[0]
    return replace(each, overall=selected(-1, effects.mean(axis=0), ("overall",)))


def _features(box: InputSpace, names: tuple[str, ...] | None, groups: Any) -> dict[str, list[int]]:
    """Check ``groups``, and return the inputs that each index is for, by its name."""
    groups = {} if groups is None else groups
    valid = isinstance(groups, Mapping) and all(isinstance(name, str) for name in groups)
    valid = valid and all(np.ndim(each) == 1 and len(each) for each in groups.values())
    require(valid, "groups", "a mapping from names to lists of inputs", groups)
    box = replace(box, names=box.names or names)
    owners = dict(enumerate(box.names or [f"x{i}" for i in range(len(box))]))
    grouped: dict[int, str] = {}
    for name, keys in groups.items():
        for i in (box.position(key, f"The group {name!r}") for key in keys):
            if grouped.setdefault(i, name) != name:
                raise ValueError(f"Input {box.label(i)} is in both {grouped[i]!r} and {name!r}.")
    if taken := [name for i, name in owners.items() if name in groups and i not in grouped]:
        raise ValueError(f"The group {taken[0]!r} has the name of an input that is not in it.")
    owners |= grouped

    for inputs in box.copula.sets if box.copula else ():
        if len({owners[i] for i in inputs}) > 1:
            labels = ", ".join(map(box.label, inputs))
            raise ValueError(
                f"The inputs {labels} depend on each other, so the variance cannot be shared out "
                f"among them. Give them one index, with groups={{'together': [{labels}]}}."
            )
    return {name: [i for i in owners if owners[i] == name] for name in owners.values()}


@dataclass(frozen=True)
class _Sampler:
    """Saltelli's points, and what a model gives at them."""

    surface: Surface
    features: list[list[int]]  # the inputs that each index is for
    rng: np.random.RandomState

    def indices(self) -> tuple[Array, Array]:
        """Return one estimate of the prediction's indices, (2, k, d), and of its variance, (k,)."""
        blocks = self._blocks(_POINTS, self.features)
        return _estimate(map(self.surface.predict, tracked("Varying each input", blocks)))

    def changes(self, inputs: list[int]) -> Array:
        """Return one feature's indices for each draw, less the prediction's, (draws, 2, k)."""
        X = np.vstack(self._blocks(_DRAWN_POINTS, [inputs]))
        shape = (3, _DRAWN_POINTS, -1)
        own, _ = _estimate(self.surface.predict(X).reshape(shape))
        draws = chain.from_iterable(self.surface.draws(X, _DRAWS, self.rng.randint(2**31)))
        drawn = np.array([_estimate(draw.reshape(shape))[0] for draw in draws])
        return (drawn - own)[..., 0]

    def main_effects(self) -> tuple[Array, Array]:
        """Return each feature's levels, and the mean prediction at them, (k, features, levels)."""
        box = self.surface.box
        # Every level of a category is among them.
        count = max([_LEVELS, *(2 * len(box.categories[i]) + 1 for i in box.categories)])
        raw = box.marginals.from_unit(np.linspace(0, 1, count)[:, None])  # (levels, d)
        labelled = box.labelled(raw)
        levels = np.full((len(self.features), count), np.nan, dtype=labelled.dtype)
        effects = np.full((self.surface.n_outputs, *levels.shape), np.nan)
        for feature, (i, *others) in enumerate(tracked("Estimating main effects", self.features)):
            if not others:
                X = np.tile(self._blocks(_DRAWN_POINTS, [])[0], (count, 1))
                X[:, i] = np.repeat(raw[:, i], _DRAWN_POINTS)
                means = self.surface.predict(X).reshape(count, _DRAWN_POINTS, -1).mean(axis=1)
                levels[feature], effects[:, feature] = labelled[:, i], means.T
        return levels, effects

    def _blocks(self, n: int, features: list[list[int]]) -> list[Array]:
        """Return Saltelli's A and B, and A with each of some features from B, as raw rows."""
        box = self.surface.box
        d = len(box)
        unit = qmc.Sobol(2 * d, seed=self.rng.randint(2**31)).random(n)
        A, B = map(box.quantiles, np.hsplit(unit, 2))
        return [A, B, *(np.where(np.isin(np.arange(d), inputs), B, A) for inputs in features)]


def _estimate(blocks: Iterable[Array]) -> tuple[Array, Array]:
    """Turn the values at each block, (n, k), into indices, (2, k, inputs), and variances, (k,).

    These are the estimators of ``scipy.stats.sobol_indices``, which fails on a single index.
    """
    blocks = iter(blocks)
    at_A = next(blocks)
    both = np.vstack([at_A, next(blocks)])
    n = len(at_A)
    mean = both.mean(axis=0)
    both -= mean
    variance = np.einsum("nk,nk->k", both, both) / (2 * n)
    parts = []
    for values in blocks:
        change = values - at_A
        first = np.einsum("nk,nk->k", both[n:], change) / n
        total = np.einsum("nk,nk->k", change, change) / (2 * n)
        parts.append([first, total])
    # What varies only by round-off is constant.
    is_constant = np.sqrt(variance) <= 1e-13 * np.abs(mean)
    return np.stack(parts, axis=-1) / np.where(is_constant, np.inf, variance)[:, None], variance
