"""A design's points, and how a transformer moved them."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline

from .._base.arguments import require
from .._data.bounds import BoxBounds, checked_box
from .._estimators.view import View
from .._known.boundaries import AnyBoundary, check_boundaries
from ..design import BoundaryWarp
from ._canvas import POINT_COLOUR, Plane, input_labels, literal, make_axes


class DesignDisplay:
    """A design projected onto two inputs, with the boundaries in those inputs.

    Each level of a category has a marker of its own.

    Parameters
    ----------
    X : array-like of shape (n_points, n_features)
        The design.
    bounds : array-like of shape (n_features, 2) or mapping
        Its box.
    before : array-like of shape (n_points, n_features), default=None
        Where each point was before a warp. A line joins the two.
    boundaries : sequence of Boundary or ObliqueBoundary, default=()
        The boundaries to draw.
    features : pair of int or str, default=None
        The inputs along the two axes. None is the first two that are not fixed.
    feature_names : sequence of str, default=None
        Names for all inputs, where the bounds and X have none.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The picture.
    figure_ : matplotlib Figure
        Its figure.

    See Also
    --------
    sklearn_kbe.design.BoundaryWarp : Move a design away from the boundaries, input by input.
    sklearn_kbe.design.VOptimalDesign : The design that leaves the least variance.

    Examples
    --------
    >>> from sklearn_kbe.design import MaximinLatinHypercube
    >>> from sklearn_kbe.plotting import DesignDisplay
    >>> bounds = [(0, 1), (0, 5)]
    >>> X = MaximinLatinHypercube(bounds, random_state=0).sample(10)
    >>> display = DesignDisplay(X, bounds, feature_names=["rate", "time"]).plot()
    >>> display.ax_.get_xlabel()
    'rate'
    """

    def __init__(
        self,
        X: ArrayLike,
        bounds: BoxBounds,
        *,
        before: ArrayLike | None = None,
        boundaries: Sequence[AnyBoundary] = (),
        features: Sequence[int | str] | None = None,
        feature_names: Sequence[str] | None = None,
    ) -> None:
        self.X = X
        self.bounds = bounds
        self.before = before
        self.boundaries = boundaries
        self.features = features
        self.feature_names = feature_names

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike,
        *,
        features: Sequence[int | str] | None = None,
        feature_names: Sequence[str] | None = None,
        ax: Any = None,
    ) -> Self:
        """Transform a design and draw the result. After a warp, lines show the moves.

        Parameters
        ----------
        estimator : design transformer or Pipeline of them
            What to apply.
        X : array-like of shape (n_points, n_features)
            The starting design.
        features : pair of int or str, default=None
            The inputs along the two axes. None is the first two that are not fixed.
        feature_names : sequence of str, default=None
            Names for all inputs, where the bounds and X have none.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : DesignDisplay
            The picture and its design.
        """
        before = None
        boundaries: Sequence[AnyBoundary] = ()
        for step in estimator if isinstance(estimator, Pipeline) else [estimator]:
            require(hasattr(step, "bounds"), "estimator", "a design or a Pipeline of them", step)
            before = X if isinstance(step, BoundaryWarp) else None
            X = step.transform(X)
            if hasattr(step, "emulator"):
                boundaries = View.of_ours(step.emulator, "emulator").settings.boundaries
        options: dict[str, Any] = {"features": features, "feature_names": feature_names}
        return cls(X, step.bounds, before=before, boundaries=boundaries, **options).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the design.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : DesignDisplay
            Itself.
        """
        box = checked_box(self.bounds)
        if box.names is None:
            box = box.named_like(self.X)
        plane = Plane.of(box, self.features, self.feature_names)
        rows = box.rows(self.X)
        after = rows[:, plane.columns]
        (ax,) = make_axes(ax, 1)
        if self.before is not None:
            before = box.rows(self.before)[:, plane.columns]
            require(len(before) == len(after), "before", f"{len(after)} rows", before)
            ax.plot(*np.stack([before, after]).transpose(2, 0, 1), color="grey", lw=0.8, zorder=1)
            ax.scatter(*before.T, s=14, c="white", ec="grey", zorder=2)
        if (i := plane.hidden_category) is None:
            ax.scatter(*after.T, s=24, color=POINT_COLOUR, zorder=3)
        else:
            for (code, label), marker in zip(enumerate(box.categories[i]), cycle("os^Dv<>")):
                own = after[rows[:, i] == code]
                ax.scatter(*own.T, s=24, marker=marker, label=literal(label), zorder=3)
            title = input_labels(box, self.feature_names)[i]
            ax.legend(title=title, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
        plane.draw(ax, check_boundaries(self.boundaries))
        self.ax_ = ax
        self.figure_ = ax.figure
        return self
