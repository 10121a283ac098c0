"""The outputs at one input, as a curve."""

from collections.abc import Mapping, Sequence
from textwrap import fill
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._base.arguments import check_count, check_coverage, is_number, require
from .._base.typing import Array, Seed
from .._data.labels import Labels
from .._data.observation import Observation
from .._estimators.view import View
from ._canvas import BOUNDARY_COLOUR, POINT_COLOUR, along_outputs, column_labels, literal, make_axes

# The strip's height, and the gap below it, as shares of the main panel's height.
_STRIP = 0.4
_GAP = 0.05


class _Setting(NamedTuple):
    """All that is drawn but the prediction itself."""

    point: list[str]  # each input's name and value
    labels: Labels
    positions: ArrayLike | None
    coverage: float
    runs: Array  # (n, k)
    observation: Observation | None


class CurveDisplay:
    """The predicted curve at one input, with its band, some draws, the runs and an observation.

    A good emulator's band is thinner than a line, so a strip above the curve shows the band and
    the draws again, with the prediction subtracted. Make one with :meth:`from_estimator`.

    Attributes
    ----------
    mean, low, high : ndarrays of shape (n_outputs,)
        The prediction, and the ends of each output's interval.
    draws : ndarray of shape (n_outputs, n_draws)
        Curves that the simulator might give.
    ax_ : matplotlib Axes
        The panel of the curve.
    band_ax_ : matplotlib Axes
        The strip above it.
    figure_ : matplotlib Figure
        Its figure.

    See Also
    --------
    SensitivityDisplay : A picture of the indices.
    ValidationDisplay : A picture of the errors.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kbe import KnownBoundaryGPRegressor
    >>> from sklearn_kbe.plotting import CurveDisplay
    >>> X, times = np.linspace(0, 2, 6)[:, None], np.linspace(0.1, 3, 5)
    >>> model = KnownBoundaryGPRegressor().fit(X, np.exp(-X * times))
    >>> CurveDisplay.from_estimator(model, [[0.5]], positions=times).mean.shape
    (5,)
    """

    def __init__(
        self, mean: Array, low: Array, high: Array, draws: Array, _setting: _Setting
    ) -> None:
        self.mean = mean
        self.low = low
        self.high = high
        self.draws = draws
        self._setting = _setting

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike,
        *,
        positions: ArrayLike | None = None,
        observed: ArrayLike | Mapping[Any, float] | None = None,
        observation_variance: ArrayLike | Mapping[Any, float] = 0.0,
        coverage: float = 0.95,
        n_draws: int = 5,
        random_state: Seed = 0,
        feature_names: Sequence[str] | None = None,
        ax: Any = None,
    ) -> Self:
        """Predict the outputs at one input, and draw them.

        Parameters
        ----------
        estimator : KnownBoundaryGPRegressor or KnownBoundaryEnsemble
            Fitted to several outputs. It may end a pipeline, be frozen or be a search's result.
        X : array-like of shape (1, n_features)
            The input.
        positions : array-like of shape (n_outputs,), default=None
            Each output's place along the curve, such as its time. A Series' name labels the axis.
            None is the order of the columns.
        observed : array-like of shape (n_outputs,) or mapping, default=None
            A measured curve. A mapping may leave out outputs.
        observation_variance : float, array-like or mapping, default=0
            The variance of each measurement's error, which its bar shows.
        coverage : float, default=0.95
            The probability that the band holds each output, and that a bar does.
        n_draws : int, default=5
            How many draws to show.
        random_state : int, Generator, RandomState or None, default=0
            The source of the draws.
        feature_names : sequence of str, default=None
            Names for all inputs, where X and the runs have none.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : CurveDisplay
            The picture and its numbers.
        """
        check_coverage(coverage)
        require(np.shape(X)[:1] == (1,) and np.ndim(X) == 2, "X", "a table of one row", np.shape(X))
        view = View.of(estimator)
        runs = view.fitted("estimator").runs.y
        require(runs.shape[1] > 1, "estimator", "fitted to several outputs", estimator)

        labels = view.labels(runs.shape[1])
        observation = None
        if observed is not None:
            observation = Observation.of(observed, observation_variance, 0, labels)
        row = view.queries(X)
        (low,), (high,) = view.final.predict_interval(row, coverage)
        point = _named_values(X, view.input_names, feature_names)
        setting = _Setting(point, labels, positions, coverage, runs, observation)
        draws = view.final.sample_y(row, check_count("n_draws", n_draws, 0), random_state)[0]
        return cls(view.final.predict(row)[0], low, high, draws, setting).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the panel.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : CurveDisplay
            Itself.
        """
        point, labels, positions, coverage, runs, observation = self._setting
        (axis,) = make_axes(ax, 1, width=7.5, height=5)
        places = along_outputs(axis, labels, positions)
        order = np.argsort(places)
        x = places[order]
        percent = f"{100 * coverage:g}%"
        lines = axis.plot(x, runs.T[order], color="0.85", lw=0.8, zorder=1)
        lines[0].set_label(f"the {len(runs)} runs")
        strip = _strip_above(axis)
        for panel, origin in [(axis, 0.0), (strip, self.mean)]:
            band = {"color": POINT_COLOUR, "alpha": 0.3, "lw": 0, "label": f"{percent} interval"}
            panel.fill_between(x, (self.low - origin)[order], (self.high - origin)[order], **band)
            for i, draw in enumerate(self.draws.T - origin):
                panel.plot(x, draw[order], color=POINT_COLOUR, lw=0.6, label=None if i else "draws")
            panel.plot(x, (self.mean - origin)[order], color="black", lw=1.2, label="prediction")
        if observation is not None:
            slots, columns = observation.paired(labels)
            bars = ndtri((1 + coverage) / 2) * np.sqrt(observation.variances[slots])
            label = f"observed, with {percent} bars" if bars.any() else "observed"
            style = {"fmt": "o", "ms": 3, "lw": 0.8, "color": BOUNDARY_COLOUR, "label": label}
            axis.errorbar(places[columns], observation.values[slots], bars, **style)
        title = fill(f"The curve at {', '.join(point)}", 60, max_lines=2, placeholder=" …")
        axis.set_title(title, y=1 + _GAP + _STRIP)
        axis.set_ylabel("value")
        axis.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
        self.ax_ = axis
        self.band_ax_ = strip
        self.figure_ = axis.figure
        return self


def _named_values(
    X: Any, model_names: Sequence[str] | None, feature_names: Sequence[str] | None
) -> list[str]:
    """Return "name = value" for each input of a table of one row."""
    cells = np.asarray(X, dtype=object)[0]
    names = column_labels(len(cells), getattr(X, "columns", model_names), feature_names)
    values = [f"{each:.3g}" if is_number(each) else literal(each) for each in cells]
    # The spaces do not break, so a name stays on one line with its value.
    return [f"{name}\xa0=\xa0{value}" for name, value in zip(names, values, strict=True)]


def _strip_above(axis: Any) -> Any:
    """Return new axes that take the top of a panel's own room."""
    from mpl_toolkits.axes_grid1 import make_axes_locatable

    sizes = {"size": f"{_STRIP:.0%}", "pad": f"{_GAP:.0%}"}
    strip = make_axes_locatable(axis).append_axes("top", sharex=axis, **sizes)
    strip.tick_params(labelbottom=False)
    # The layout leaves room for its ticks only on the right, above the legend.
    strip.yaxis.tick_right()
    strip.text(0.01, 0.94, "difference from the prediction", transform=strip.transAxes, va="top")
    return strip
