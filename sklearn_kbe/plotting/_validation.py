"""Predictions against the truth."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import require
from .._estimators.scoring import compare
from .._estimators.view import View
from .._validation.comparison import Comparison
from .._validation.left_out import compare_left_out
from ._canvas import BOUNDARY_COLOUR, POINT_COLOUR, make_axes, output_name, titled


class ValidationDisplay:
    """Truth against prediction with bars of three standard deviations, and the errors.

    Points beyond three standard deviations are orange.

    Parameters
    ----------
    y : array-like of shape (n_points,)
        The simulator's outputs.
    mean : array-like of shape (n_points,)
        Their predictions.
    std : array-like of shape (n_points,)
        The predictions' standard deviations.
    name : str, default=None
        The output's name, for the titles.

    Attributes
    ----------
    ax_ : ndarray of two matplotlib Axes
        The predictions, and the standardised errors.
    figure_ : matplotlib Figure
        Their figure.

    See Also
    --------
    sklearn_kbe.diagnostics.validate : Check errors against error bars.
    SliceDisplay : A picture of the prediction.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kbe import KnownBoundaryGPRegressor, simulators
    >>> from sklearn_kbe.plotting import ValidationDisplay
    >>> toy = simulators.load_toy()
    >>> X, X_test = np.random.default_rng(0).random((2, 12, 2))
    >>> model = KnownBoundaryGPRegressor(boundaries=toy.boundaries).fit(X, toy(X))
    >>> display = ValidationDisplay.from_estimator(model, X_test, toy(X_test))
    """

    def __init__(
        self, y: ArrayLike, mean: ArrayLike, std: ArrayLike, *, name: str | None = None
    ) -> None:
        self.y = y
        self.mean = mean
        self.std = std
        self.name = name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        output: int | str = 0,
        ax: Any = None,
    ) -> Self:
        """Predict some runs and draw the result.

        Parameters
        ----------
        estimator : estimator
            Any model whose ``predict`` takes ``return_std``, or a fitted search over one.
        X : array-like of shape (n_points, n_features), default=None
            Held-out inputs. None leaves out each of the emulator's own runs in turn.
        y : array-like of shape (n_points,) or (n_points, n_outputs), default=None
            The simulator's outputs at X.
        output : int or str, default=0
            Which output to show, by position or by name.
        ax : pair of matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : ValidationDisplay
            The picture and its numbers.
        """
        require((X is None) == (y is None), "y", "given together with X", y)
        view = View.of(estimator)
        if y is None:
            every = compare_left_out(view.fitted("model"), view.n_jobs)
        else:
            every = compare(view, X, y)
        one = every.output(output)
        name = output_name(every.labels, output)
        return cls(one.truth[:, 0], one.mean[:, 0], one.std[:, 0], name=name).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the two panels.

        Parameters
        ----------
        ax : pair of matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : ValidationDisplay
            Itself.
        """
        one = Comparison.checked(self.y, self.mean, self.std).output(0)
        left, right = axes = make_axes(ax, 2)
        errors = one.standardized
        # An infinite error is drawn at the edge, and not dropped.
        reach = 1.1 * np.abs(errors[np.isfinite(errors)]).max(initial=3.5)
        missed = np.abs(errors) > 3
        errors = np.clip(errors, -reach, reach)
        for rows, colour in ((~missed, POINT_COLOUR), (missed, BOUNDARY_COLOUR)):
            truth = one.truth[rows]
            mean = one.mean[rows]
            bar = 3 * one.std[rows]
            left.vlines(truth, mean - bar, mean + bar, color=colour, lw=0.6, alpha=0.35)
            left.scatter(truth, mean, s=8, color=colour, zorder=3)
            right.scatter(mean, errors[rows], s=8, color=colour)
        left.axline((one.truth[0, 0],) * 2, slope=1, color="black", lw=0.8)
        left.set(
            xlabel="Simulator", ylabel="Emulator", title=titled("Prediction ± 3 sd", self.name)
        )
        for height, style in ((-3, "--"), (0, "-"), (3, "--")):
            right.axhline(height, color="black", lw=0.8, ls=style)
        right.set(xlabel="Emulator", ylabel="(emulator − simulator) / sd")
        right.set_title(titled("Standardised error", self.name))
        right.set_ylim(-1.03 * reach, 1.03 * reach)
        self.ax_ = np.array(axes)
        self.figure_ = left.figure
        return self
