"""An emulator on a plane through its inputs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import prod
from textwrap import fill
from typing import Any, Self

import numpy as np

from .._base.arguments import check_count, is_number, require
from .._base.typing import Array
from .._data.bounds import BoxBounds, checked_box
from .._data.inputs import InputSpace
from .._data.labels import position
from .._estimators.scoring import compare
from .._estimators.view import View
from .._known.boundaries import AnyBoundary
from ._canvas import (
    Plane,
    edges_around,
    input_labels,
    literal,
    make_axes,
    make_figure,
    output_name,
    titled,
    value_of,
    values_of,
)

_TITLES = {
    "mean": "Mean",
    "std": "Standard deviation",
    "error": "Standardised error",
    "truth": "Simulator",
}
_COLOURS = {"mean": "viridis", "std": "magma", "error": "RdBu_r", "truth": "viridis"}


class SliceDisplay:
    """The mean, standard deviation and standardised error on a plane of two inputs.

    Make one with :meth:`from_estimator`. Boundaries that the plane meets are drawn in
    orange, and the runs are projected onto it. A line below says where the other inputs are held.
    If one of those is a category, each level has a column of panels, with its own runs.

    Attributes
    ----------
    grid : tuple of two ndarrays
        The levels of the two inputs.
    values : dict of ndarrays
        "mean" and "std" and, where there is a simulator, "truth" and "error". Rows follow
        the second input. With a column for each level, those are a first axis.
    ax_ : ndarray of matplotlib Axes
        The panels.
    figure_ : matplotlib Figure
        Their figure.

    See Also
    --------
    ValidationDisplay : A picture of the errors.
    DesignDisplay : A picture of a design.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kbe import KnownBoundaryGPRegressor, simulators
    >>> from sklearn_kbe.plotting import SliceDisplay
    >>> toy = simulators.load_toy()
    >>> X = np.random.default_rng(0).random((12, 2))
    >>> model = KnownBoundaryGPRegressor(boundaries=toy.boundaries).fit(X, toy(X))
    >>> display = SliceDisplay.from_estimator(model, toy.bounds, simulator=toy)
    >>> sorted(display.values)
    ['error', 'mean', 'std', 'truth']
    """

    def __init__(
        self,
        grid: tuple[Array, ...],
        values: dict[str, Array],
        _plane: Plane,
        _boundaries: Sequence[AnyBoundary],
        _runs: Array,
        _name: str | None,
        _held: str,
        _category: tuple[int, str] | None,
    ) -> None:
        self.grid = grid
        self.values = values
        self._plane = _plane
        self._boundaries = _boundaries
        self._runs = _runs
        self._name = _name
        self._held = _held
        self._category = _category  # the input that has a column for each level, and its label

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        bounds: BoxBounds | None = None,
        *,
        features: Sequence[int | str] | None = None,
        at: Mapping[Any, Any] | None = None,
        simulator: Callable[[Any], Any] | None = None,
        output: int | str = 0,
        panels: Sequence[str] | None = None,
        grid_resolution: int = 60,
        feature_names: Sequence[str] | None = None,
        ax: Any = None,
    ) -> Self:
        """Predict on a plane and draw the result.

        Parameters
        ----------
        estimator : estimator
            Any model whose ``predict`` takes ``return_std``, or a fitted search over one.
        bounds : array-like of shape (n_features, 2) or mapping, default=None
            The box. None is the box around a fitted emulator's runs and boundaries.
        features : pair of int or str, default=None
            The inputs along the two axes. None is the first two that are not fixed.
        at : mapping, default=None
            Values for the other inputs. By default each is at the middle of its range,
            or the median of its distribution. A category that is given here has no columns, and
            any after the first are at their middle level.
        simulator : callable, default=None
            The true function. It is run on the whole grid, for the standardised error.
        output : int or str, default=0
            Which output to show, by position or by name.
        panels : sequence of str, default=None
            As for :meth:`plot`.
        grid_resolution : int, default=60
            The number of levels along each axis.
        feature_names : sequence of str, default=None
            Names for all inputs, where the bounds and the runs have none.
        ax : matplotlib Axes or sequence of them, default=None
            As for :meth:`plot`.

        Returns
        -------
        display : SliceDisplay
            The picture and its numbers.
        """
        view = View.of(estimator)
        box = _box_for(view, bounds)
        plane = Plane.of(box, features, feature_names)
        through, given = _held_at(box, at or {})
        hidden = [i for i in box.categories if i not in (*plane.columns, *given, *box.fixed)][:1]
        count = check_count("grid_resolution", grid_resolution, 2)
        levels = box.marginals.from_unit(np.linspace(0, 1, count)[:, None])
        levels[[0, -1]] = box.low, box.high
        varied = [*hidden, *plane.columns[::-1]]
        axes = [_along(box, i, levels[:, i]) for i in varied]
        shape = tuple(map(len, axes))
        rows = np.tile(through, (prod(shape), 1))
        rows[:, varied] = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(
            len(rows), -1
        )

        view.check_levels(box)
        X = view.present(box, rows)
        mean, std = view.predict(X, return_std=True)
        labels = view.labels(np.size(mean[0]))
        j = position(labels, output, "The argument")
        values = {
            "mean": mean.reshape(len(rows), -1)[:, j],
            "std": std.reshape(len(rows), -1)[:, j],
        }
        if simulator is not None:
            comparison = compare(view, X, simulator(X))
            values |= {"truth": comparison.truth[:, j], "error": comparison.standardized[:, j]}

        boundaries = []
        runs = rows[:0]
        # Behind a pipeline's steps, the boundaries and the runs are in other units.
        if view.is_ours and not view.steps:
            fitted, _ = view.model_at(X)
            placed = fitted.problem.placed
            boundaries = [each.boundary for each in placed if j in each.outputs]
            runs = fitted.problem.inputs.labelled(fitted.runs.X)
            runs = box.coded(runs[box.categories.has_levels_of(runs)])
            # The runs of another level belong to another surface.
            for i in set(box.categories) - set(varied):
                runs = runs[runs[:, i] == through[i]]
        values = {name: each.reshape(shape) for name, each in values.items()}
        name = output_name(labels, j)
        names = input_labels(box, feature_names)
        others = [i for i in range(len(box)) if i not in varied]
        held = ", ".join(f"{names[i]} = {value_of(box, through, i)}" for i in others)
        category = (hidden[0], names[hidden[0]]) if hidden else None
        plane = replace(plane, through=through)
        display = cls((axes[-1], axes[-2]), values, plane, boundaries, runs, name, held, category)
        return display.plot(ax=ax, panels=panels)

    def plot(self, ax: Any = None, *, panels: Sequence[str] | None = None) -> Self:
        """Draw the panels.

        Parameters
        ----------
        ax : matplotlib Axes or sequence of them, default=None
            One for each panel, row by row. None makes a new figure.
        panels : sequence of {"mean", "std", "error", "truth"}, default=None
            None is the mean, the standard deviation and, given a simulator, the error.

        Returns
        -------
        display : SliceDisplay
            Itself.
        """
        panels = panels or [name for name in self.values if name != "truth"]
        panels = [panels] if isinstance(panels, str) else panels
        expected = f"among {list(self.values)} ('error' and 'truth' need a simulator)"
        require(set(panels) <= set(self.values), "panels", expected, panels)
        columns = self._columns()
        is_own = ax is None
        if is_own and self._category:
            figure = make_figure(2.7 * len(columns) + 1.2, 2.7 * len(panels) + 0.5)
            ax = figure.subplots(len(panels), len(columns), sharex=True, sharey=True)
        axes = np.reshape(make_axes(ax, len(panels) * len(columns)), (len(panels), -1))
        for row, name in zip(axes, panels, strict=True):
            values, options = self._shading(name)
            layers = values.reshape(len(columns), *values.shape[-2:])
            title = titled(_TITLES[name], self._name)
            for axis, layer, (level, runs) in zip(row, layers, columns, strict=True):
                filled = axis.contourf(*self._in_steps(layer), cmap=_COLOURS[name], **options)
                axis.scatter(*runs[:, self._plane.columns].T, s=16, c="white", ec="black", zorder=3)
                self._plane.draw(axis, self._boundaries)
                axis.set_title(level or title, fontsize="medium" if level else None)
                if level and is_own:
                    axis.label_outer()
            beside = list(row) if self._category else axis
            axis.figure.colorbar(filled, ax=beside, label=title if self._category else "")
        self.ax_ = axes.ravel()
        self.figure_ = axes[0, 0].figure
        if self._held:
            self._say_held(is_own)
        return self

    def _columns(self) -> list[tuple[str | None, Array]]:
        """Return the title and the runs of each level, or of the one column that has them all."""
        if self._category is None:
            return [(None, self._runs)]
        i, name = self._category
        return [
            (f"{name} = {literal(label)}", self._runs[self._runs[:, i] == code])
            for code, label in enumerate(self._plane.box.categories[i])
        ]

    def _say_held(self, is_own_figure: bool) -> None:
        text = f"Held at {self._held}"
        if is_own_figure:
            width = int(13 * self.figure_.get_figwidth())
            self.figure_.supxlabel(fill(text, width), fontsize="small")
            return
        last = self.ax_[-1]
        below = {"xycoords": last.xaxis.label, "xytext": (0, -3), "textcoords": "offset points"}
        last.annotate(fill(text, 45), (0.5, 0), ha="center", va="top", fontsize="small", **below)

    def _in_steps(self, values: Array) -> tuple[Array, Array, Array]:
        """Return the grid and its values, with each value of a discrete input as a flat band."""
        grid = list(self.grid)
        for axis, i in enumerate(self._plane.columns):
            if i in self._plane.box.stepped:
                edges = edges_around(grid[axis])
                grid[axis] = np.column_stack(
                    [edges[:-1], edges[1:] - 1e-6 * np.diff(edges)]
                ).ravel()
                values = values.repeat(2, axis=1 - axis)
        return grid[0], grid[1], values

    def _shading(self, name: str) -> tuple[Array, dict[str, Any]]:
        from matplotlib.ticker import MaxNLocator

        values = self.values[name]
        if name == "error":
            return np.clip(values, -9, 9), {"levels": np.linspace(-3, 3, 13), "extend": "both"}
        # The mean and the truth share a scale, so that they can be compared.
        peers = (
            [0 * values, values]
            if name == "std"
            else [self.values["mean"], self.values.get("truth", values)]
        )
        return values, {"levels": MaxNLocator(14).tick_values(np.min(peers), np.max(peers))}


def _held_at(box: InputSpace, at: Mapping[Any, Any]) -> tuple[Array, list[int]]:
    """Return the raw row that the plane goes through, and the inputs that the user has set."""
    through = box.marginals.from_unit(np.full(len(box), 0.5))
    given = []
    for key, value in at.items():
        i = box.position(key, "at")
        if i in box.categories:
            levels = box.categories[i]
            require(value in levels, f"at[{key!r}]", f"one of {list(levels)}", value)
            through[i] = levels.index(value)
        else:
            require(is_number(value), f"at[{key!r}]", "a finite number", value)
            through[i] = value
        given.append(i)
    return through, given


def _along(box: InputSpace, i: int, levels: Array) -> Array:
    """Return the values that an input takes on the grid, given some that are evenly spaced."""
    if i in box.categories:
        return values_of(box, i)
    return np.unique(levels) if i in box.stepped else levels


def _box_for(view: View, bounds: BoxBounds | None) -> InputSpace:
    if bounds is not None:
        box = checked_box(bounds)
        return box if box.names else replace(box, names=view.input_names)
    has_box = view.model is not None and view.model.settings.on_vectors and not view.steps
    require(has_box, "bounds", "given, unless the estimator is a fitted emulator", bounds)
    model = view.fitted("estimator")
    rows = np.vstack([model.runs.X, *(each.anchor for each in model.problem.placed)])
    box = replace(model.problem.inputs, low=rows.min(axis=0), high=rows.max(axis=0))
    return box.with_categories(box.categories)
