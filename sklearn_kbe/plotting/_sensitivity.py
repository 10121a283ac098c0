"""Sobol indices, beside the main effects."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import require
from .._base.typing import Array, Seed
from .._data.bounds import BoxBounds
from ..analysis import SobolIndices, sobol_indices
from ._canvas import POINT_COLOUR, along_outputs, literal, make_axes, output_name, titled

_TOTAL_COLOUR = "#e69f00"
# More inputs than this have their lines drawn in grey.
_NAMED_EFFECTS = 8


class SensitivityDisplay:
    """Sobol indices with their intervals, of one output or of a whole curve.

    Parameters
    ----------
    indices : SobolIndices
        What :func:`~sklearn_kbe.analysis.sobol_indices` returned.
    output : int, str or None, default=0
        Which output to draw. None draws the whole of a curve: the ``overall`` indices, and then
        each input's total index along it in place of the main effects.
    positions : array-like of shape (n_outputs,), default=None
        Each output's place along that curve, such as its time. A Series' name labels the axis.
    feature_names : sequence of str, default=None
        Names for all inputs, where the bounds and the emulator have none.

    Attributes
    ----------
    ax_ : ndarray of matplotlib Axes
        The indices, the main effects, and a panel of bars for each category's levels.
    figure_ : matplotlib Figure
        Their figure.

    See Also
    --------
    sklearn_kbe.analysis.sobol_indices : Find which inputs matter.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kbe import KnownBoundaryGPRegressor, simulators
    >>> from sklearn_kbe.plotting import SensitivityDisplay
    >>> toy = simulators.load_toy()
    >>> X = np.random.default_rng(0).random((12, 2))
    >>> model = KnownBoundaryGPRegressor(boundaries=toy.boundaries).fit(X, toy(X))
    >>> display = SensitivityDisplay.from_estimator(model, toy.bounds)
    """

    def __init__(
        self,
        indices: SobolIndices,
        *,
        output: int | str | None = 0,
        positions: ArrayLike | None = None,
        feature_names: Sequence[str] | None = None,
    ) -> None:
        self.indices = indices
        self.output = output
        self.positions = positions
        self.feature_names = feature_names

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        bounds: BoxBounds,
        *,
        groups: Mapping[str, Sequence[int | str]] | None = None,
        output: int | str | None = 0,
        positions: ArrayLike | None = None,
        feature_names: Sequence[str] | None = None,
        extrapolate: bool = False,
        random_state: Seed = 0,
        ax: Any = None,
    ) -> Self:
        """Compute an emulator's indices, and draw them.

        Parameters
        ----------
        estimator : estimator
            A fitted emulator.
        bounds : array-like of shape (n_features, 2) or mapping
            The box over which its inputs vary.
        groups : mapping, default=None
            As for :func:`~sklearn_kbe.analysis.sobol_indices`.
        output : int, str or None, default=0
            Which output to draw. None draws the whole of a curve.
        positions : array-like of shape (n_outputs,), default=None
            Each output's place along that curve.
        feature_names : sequence of str, default=None
            Names for all inputs, where the bounds and the emulator have none.
        extrapolate : bool, default=False
            As for :func:`~sklearn_kbe.analysis.sobol_indices`.
        random_state : int, Generator, RandomState or None, default=0
            As for :func:`~sklearn_kbe.analysis.sobol_indices`.
        ax : sequence of matplotlib Axes, default=None
            Where to draw: two, and one for each category. None makes a new figure.

        Returns
        -------
        display : SensitivityDisplay
            The picture and its ``indices``.
        """
        indices = sobol_indices(
            estimator, bounds, groups=groups, extrapolate=extrapolate, random_state=random_state
        )
        return cls(indices, output=output, positions=positions, feature_names=feature_names).plot(
            ax=ax
        )

    def plot(self, ax: Any = None) -> Self:
        """Draw the panels.

        Parameters
        ----------
        ax : sequence of matplotlib Axes, default=None
            Where to draw: two, and one for each category. None makes a new figure.

        Returns
        -------
        display : SensitivityDisplay
            Itself.
        """
        valid = isinstance(self.indices, SobolIndices)
        require(valid, "indices", "the result of sobol_indices", self.indices)
        if self.output is None:
            if self.indices.overall is None:
                raise ValueError("output=None draws a whole curve, but there is only one output.")
            own = self.indices.overall
            name: str | None = f"all {len(self.indices.outputs)} outputs"
        else:
            own = self.indices[self.output]
            name = output_name(self.indices.outputs, self.output)
        labels = [literal(name) for name in own.feature_names]
        if self.feature_names is not None:
            valid = len(self.feature_names) == len(labels)
            require(valid, "feature_names", f"{len(labels)} names", self.feature_names)
            labels = list(self.feature_names)
        order = np.argsort(-own.total_order, kind="stable")
        categories = [i for i in order if self.output is not None and _is_category(own.levels[i])]
        bars, curves, *others = axes = make_axes(ax, 2 + len(categories))

        places = np.arange(len(order))
        for shift, values, ends, colour, label in [
            (-0.2, own.first_order, own.first_order_interval, POINT_COLOUR, "alone (first order)"),
            (0.2, own.total_order, own.total_order_interval, _TOTAL_COLOUR, "with others (total)"),
        ]:
            bars.barh(places + shift, values[order], 0.4, color=colour, label=label)
            lines = bars.hlines(places + shift, *ends[order].T, color="black", lw=1.2)
        lines.set_label(f"{100 * own.coverage:g}% interval")
        bars.set_yticks(places, [labels[i] for i in order])
        bars.set(xlabel="share of the output's variance", ylim=(len(order) - 0.4, -0.6))
        bars.set(xlim=(0, None), title=titled("Sobol indices", name))
        bars.legend(loc="lower right", fontsize="small")

        if self.output is None:
            self._draw_along(curves, order, labels)
        else:
            _draw_main_effects(curves, own, [i for i in order if i not in categories], labels)
            curves.set_title(titled("Main effects", name))
        for axis, i in zip(others, categories, strict=True):
            _draw_levels(axis, own.levels[i], own.main_effects[i])
            axis.set(ylabel=labels[i], title=titled("Effect of each level", name))
        if curves.lines:
            curves.legend(fontsize="small")
        self.ax_ = np.array(axes)
        self.figure_ = bars.figure
        return self

    def _draw_along(self, ax: Any, order: Array, labels: list[str]) -> None:
        places = along_outputs(ax, self.indices.outputs, self.positions)
        along = np.argsort(places)
        for rank, i in enumerate(order):
            (line,) = ax.plot(
                places[along], self.indices.total_order[along, i], **_style(rank, labels[i])
            )
            low, high = self.indices.total_order_interval[along, i].T
            ax.fill_between(places[along], low, high, color=line.get_color(), alpha=0.15, lw=0)
        ax.set(ylabel="total index, with its interval", ylim=(0, 1.02), title="Along the curve")


def _draw_main_effects(ax: Any, indices: SobolIndices, order: list[int], labels: list[str]) -> None:
    quantiles = np.linspace(0, 1, indices.levels.shape[1])
    # A group has none.
    for rank, i in enumerate(i for i in order if not np.isnan(indices.main_effects[i]).all()):
        low, high = indices.levels[i, [0, -1]]
        label = f"{labels[i]}: " + (
            f"{low:.3g} to {high:.3g}" if low < high else f"fixed at {low:.3g}"
        )
        ax.plot(quantiles, indices.main_effects[i], **_style(rank, label))
    ax.set_xticks([0, 0.5, 1], ["low end", "median", "high end"])
    ax.set(xlabel="where the input is held", ylabel="mean output over the other inputs")


def _is_category(levels: Array) -> bool:
    return levels.dtype == object and not isinstance(levels[0], float)


def _draw_levels(ax: Any, levels: Array, effects: Array) -> None:
    means = dict(zip(map(literal, levels), effects, strict=True))
    bars = ax.barh(range(len(means)), list(means.values()), 0.6, color=POINT_COLOUR)
    ax.bar_label(bars, fmt="%.3g", padding=2, fontsize="small")
    ax.set_yticks(range(len(means)), list(means))
    ax.margins(x=0.15)
    ax.set(xlabel="mean output over the other inputs", ylim=(len(means) - 0.4, -0.6))


def _style(rank: int, label: str) -> dict[str, Any]:
    return {"label": label} if rank < _NAMED_EFFECTS else {"color": "0.8", "zorder": 1}
