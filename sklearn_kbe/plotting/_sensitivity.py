"""Sobol indices, beside the main effects."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._arguments import require
from .._data.inputs import BoxBounds
from .._typing import Seed
from ..analysis import SobolIndices, sobol_indices
from ._canvas import POINT_COLOUR, literal, make_axes, titled

_TOTAL_COLOUR = "#e69f00"
# More inputs than this have their main effects drawn in grey.
_NAMED_EFFECTS = 8


class SensitivityDisplay:
    """One output's Sobol indices with their intervals, and each input's main effect.

    Parameters
    ----------
    indices : SobolIndices
        What :func:`~sklearn_kbe.analysis.sobol_indices` returned.
    output : int or str, default=0
        Which output to draw.
    feature_names : sequence of str, default=None
        Names for all inputs, where the bounds and the emulator have none.

    Attributes
    ----------
    ax_ : ndarray of matplotlib Axes
        The two panels.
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
        output: int | str = 0,
        feature_names: Sequence[str] | None = None,
    ) -> None:
        self.indices = indices
        self.output = output
        self.feature_names = feature_names

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        bounds: BoxBounds,
        *,
        output: int | str = 0,
        feature_names: Sequence[str] | None = None,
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
        output : int or str, default=0
            Which output to draw.
        feature_names : sequence of str, default=None
            Names for all inputs, where the bounds and the emulator have none.
        random_state : int, Generator, RandomState or None, default=0
            As for :func:`~sklearn_kbe.analysis.sobol_indices`.
        ax : two matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : SensitivityDisplay
            The picture and its ``indices``.
        """
        indices = sobol_indices(estimator, bounds, random_state=random_state)
        return cls(indices, output=output, feature_names=feature_names).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the panels.

        Parameters
        ----------
        ax : two matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : SensitivityDisplay
            Itself.
        """
        valid = isinstance(self.indices, SobolIndices)
        require(valid, "indices", "the result of sobol_indices", self.indices)
        own = self.indices[self.output]
        labels = [literal(name) for name in own.feature_names]
        if self.feature_names is not None:
            valid = len(self.feature_names) == len(labels)
            require(valid, "feature_names", f"{len(labels)} names", self.feature_names)
            labels = list(self.feature_names)
        (output,) = own.outputs
        name = f"output {output}" if len(self.indices.outputs) > 1 else None
        name = output if isinstance(output, str) else name
        order = np.argsort(-own.total_order, kind="stable")
        bars, curves = make_axes(ax, 2)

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

        quantiles = np.linspace(0, 1, own.levels.shape[1])
        for rank, i in enumerate(order):
            label = f"{labels[i]}: {own.levels[i, 0]:.3g} to {own.levels[i, -1]:.3g}"
            style = {"label": label} if rank < _NAMED_EFFECTS else {"color": "0.8", "zorder": 1}
            curves.plot(quantiles, own.main_effects[i], **style)
        curves.set_xticks([0, 0.5, 1], ["low end", "median", "high end"])
        curves.set(xlabel="where the input is held", ylabel="mean output over the other inputs")
        curves.set_title(titled("Main effects", name))
        curves.legend(fontsize="small")
        self.ax_ = np.array([bars, curves])
        self.figure_ = bars.figure
        return self
