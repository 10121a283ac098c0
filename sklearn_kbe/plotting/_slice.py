"""An emulator on a plane through its inputs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._base.arguments import check_count, is_number, require
from .._base.typing import Array
from .._data.inputs import BoxBounds, InputSpace
from .._data.labels import position
from .._estimators.scoring import compare
from .._estimators.view import View
from .._known.boundaries import AnyBoundary
from ._canvas import Plane, edges_around, make_axes, output_name, titled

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
    orange, and the runs are projected onto it.

    Attributes
    ----------
    grid : tuple of two ndarrays
        The levels of the two inputs.
    values : dict of ndarrays
        "mean" and "std" and, where there is a simulator, "truth" and "error". Rows follow
        the second input.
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
        _name: str | None = None,
    ) -> None:
        self.grid = grid
        self.values = values
        self._plane = _plane
        self._boundaries = _boundaries
        self._runs = _runs
        self._name = _name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        bounds: BoxBounds | None = None,
        *,
        features: Sequence[int | str] | None = None,
        at: Mapping[Any, float] | None = None,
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
            or the median of its distribution.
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
        through = box.from_unit(np.full(len(box), 0.5))
        for key, value in (at or {}).items():
            require(is_number(value), f"at[{key!r}]", "a finite number", value)
            through[box.position(key, "at")] = value
        count = check_count("grid_resolution", grid_resolution, 2)
        levels = box.from_unit(np.linspace(0, 1, count)[:, None])
        levels[[0, -1]] = box.low, box.high
        grid = tuple(
            np.unique(levels[:, i]) if i in box.stepped else levels[:, i] for i in plane.columns
        )
        shape = (len(grid[1]), len(grid[0]))
        rows = np.tile(through, (shape[0] * shape[1], 1))
        rows[:, plane.columns] = np.stack(np.meshgrid(*grid), axis=-1).reshape(-1, 2)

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
            runs = fitted.runs.X
        values = {name: each.reshape(shape) for name, each in values.items()}
        name = output_name(labels, j)
        display = cls(grid, values, replace(plane, through=through), boundaries, runs, name)
        return display.plot(ax=ax, panels=panels)

    def plot(self, ax: Any = None, *, panels: Sequence[str] | None = None) -> Self:
        """Draw the panels.

        Parameters
        ----------
        ax : matplotlib Axes or sequence of them, default=None
            One for each panel. None makes a new figure.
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
        axes = make_axes(ax, len(panels))
        for axis, name in zip(axes, panels, strict=True):
            values, options = self._shading(name)
            filled = axis.contourf(*self._in_steps(values), cmap=_COLOURS[name], **options)
            axis.figure.colorbar(filled, ax=axis)
            axis.scatter(
                *self._runs[:, self._plane.columns].T, s=16, c="white", ec="black", zorder=3
            )
            self._plane.draw(axis, self._boundaries)
            axis.set_title(titled(_TITLES[name], self._name))
        self.ax_ = np.array(axes)
        self.figure_ = axes[0].figure
        return self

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


def _box_for(view: View, bounds: BoxBounds | None) -> InputSpace:
    if bounds is not None:
        box = InputSpace.of_bounds(bounds)
        return box if box.names else replace(box, names=view.input_names)
    has_box = view.model is not None and view.model.settings.on_vectors and not view.steps
    require(has_box, "bounds", "given, unless the estimator is a fitted emulator", bounds)
    model = view.fitted("estimator")
    rows = np.vstack([model.runs.X, *(each.anchor for each in model.problem.placed)])
    return replace(model.problem.inputs, low=rows.min(axis=0), high=rows.max(axis=0))
