"""The outputs at one input, as a curve."""

from collections.abc import Mapping
from textwrap import shorten
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._base.arguments import check_count, check_coverage, is_number, require
from .._base.typing import Array, Seed
from .._data.labels import Labels
from .._data.observation import Observation
from .._estimators.view import View
from ._canvas import BOUNDARY_COLOUR, POINT_COLOUR, along_outputs, literal, make_axes


class _Setting(NamedTuple):
    """All that is drawn but the prediction itself."""

    point: list[str]  # each input's value
    labels: Labels
    positions: ArrayLike | None
    coverage: float
    runs: Array  # (n, k)
    observation: Observation | None


class CurveDisplay:
    """The predicted curve at one input, with its band, some draws, the runs and an observation.

    Make one with :meth:`from_estimator`.

    Attributes
    ----------
    mean, low, high : ndarrays of shape (n_outputs,)
        The prediction, and the ends of each output's interval.
    draws : ndarray of shape (n_outputs, n_draws)
        Curves that the simulator might give.
    ax_ : matplotlib Axes
        The panel.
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
        cells = np.asarray(X, dtype=object)[0]
        point = [f"{each:.3g}" if is_number(each) else literal(each) for each in cells]
        setting = _Setting(point, labels, positions, coverage, runs, observation)
        row = view.queries(X)
        (low,), (high,) = view.final.predict_interval(row, coverage)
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
        (axis,) = make_axes(ax, 1, width=7.5)
        places = along_outputs(axis, labels, positions)
        order = np.argsort(places)
        x = places[order]
        percent = f"{100 * coverage:g}%"
        lines = axis.plot(x, runs.T[order], color="0.85", lw=0.8, zorder=1)
        lines[0].set_label(f"the {len(runs)} runs")
        band = {"color": POINT_COLOUR, "alpha": 0.2, "lw": 0, "label": f"{percent} interval"}
        axis.fill_between(x, self.low[order], self.high[order], **band)
        for i, draw in enumerate(self.draws.T):
            axis.plot(x, draw[order], color=POINT_COLOUR, lw=0.6, label=None if i else "draws")
        axis.plot(x, self.mean[order], color="black", lw=1.8, label="prediction")
        if observation is not None:
            slots, columns = observation.paired(labels)
            bars = ndtri((1 + coverage) / 2) * np.sqrt(observation.variances[slots])
            label = f"observed, with {percent} bars" if bars.any() else "observed"
            style = {"fmt": "o", "ms": 3, "lw": 0.8, "color": BOUNDARY_COLOUR, "label": label}
            axis.errorbar(places[columns], observation.values[slots], bars, **style)
        inputs = shorten(", ".join(point), 50, placeholder=" …")
        axis.set(ylabel="value", title=f"All {len(x)} outputs at the input ({inputs})")
        axis.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
        self.ax_ = axis
        self.figure_ = axis.figure
        return self
