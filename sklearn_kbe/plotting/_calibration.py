"""A calibration's posterior in pairs, and its fit to the measurements."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._base.arguments import require
from .._base.typing import Array
from .._data.inputs import InputSpace
from ..analysis import Calibration
from ..analysis.for_pictures import Fit, fit_of, posterior_of
from ._canvas import (
    BOUNDARY_COLOUR,
    POINT_COLOUR,
    along_outputs,
    edges_around,
    input_labels,
    literal,
    make_axes,
    make_figure,
    output_name,
    set_scale,
    set_steps,
    shown_inputs,
    values_of,
)

_MOST_SHOWN = 6
_BINS = 30


class CalibrationDisplay:
    """The posterior of each unknown input and of each pair, beside the fit to the measurements.

    Parameters
    ----------
    calibration : Calibration
        What :func:`~sklearn_kbe.analysis.calibrate` returned.
    features : sequence of int or str, default=None
        The unknown inputs to show. None shows all or, of more than six, the six narrowed most.
    feature_names : sequence of str, default=None
        Names for all the unknown inputs, where they have none.
    positions : array-like of shape (n_outputs,), default=None
        For one experiment, each output's place along a curve. A Series' name labels the axis.

    Attributes
    ----------
    ax_ : ndarray of matplotlib Axes
        The panels of the inputs row by row, then that of the fit, and that of its misses.
    figure_ : matplotlib Figure
        Their figure.

    See Also
    --------
    sklearn_kbe.analysis.calibrate : Find the inputs that explain some measurements.

    Examples
    --------
    >>> from sklearn_kbe import emulate
    >>> from sklearn_kbe.analysis import calibrate
    >>> from sklearn_kbe.plotting import CalibrationDisplay
    >>> model = emulate(lambda X: X[:, 0] ** 2, [(0, 1)], n_runs=8)
    >>> display = CalibrationDisplay(calibrate(model, [(0, 1)], 0.5, 0.1**2)).plot()
    """

    def __init__(
        self,
        calibration: Calibration,
        *,
        features: Sequence[int | str] | None = None,
        feature_names: Sequence[str] | None = None,
        positions: ArrayLike | None = None,
    ) -> None:
        self.calibration = calibration
        self.features = features
        self.feature_names = feature_names
        self.positions = positions

    @classmethod
    def from_estimator(cls, calibration: Calibration, *, ax: Any = None, **options: Any) -> Self:
        """Draw a calibration.

        Parameters
        ----------
        calibration : Calibration
            What :func:`~sklearn_kbe.analysis.calibrate` returned.
        ax : matplotlib Axes, default=None
            As for :meth:`plot`.
        **options
            The class's other parameters.

        Returns
        -------
        display : CalibrationDisplay
            The picture.
        """
        return cls(calibration, **options).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the panels.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw: n² + 2 axes for n inputs. None makes a new figure.

        Returns
        -------
        display : CalibrationDisplay
            Itself.
        """
        valid = isinstance(self.calibration, Calibration)
        require(valid, "calibration", "the result of calibrate", self.calibration)
        prior, X = posterior_of(self.calibration)
        if self.features is None:
            widths = prior.to_unit(X).std(axis=0)
            varied = [i for i in np.argsort(widths).tolist() if i not in prior.fixed]
            columns = sorted(varied[:_MOST_SHOWN])
        else:
            columns = shown_inputs(prior, self.features)
        n = len(columns)
        *panels, fit, misses = axes = make_axes(_layout(n) if ax is None else ax, n**2 + 2)
        labels = input_labels(prior, self.feature_names)
        _draw_pairs(np.reshape(panels, (n, n)), prior, X, columns, labels)
        _draw_fit(fit, misses, fit_of(self.calibration), self.positions, self.calibration.coverage)
        self.ax_ = np.array(axes)
        # This looks through a subfigure.
        self.figure_ = fit.figure.figure
        return self


class _Arrangement(NamedTuple):
    places: Array  # each measurement's, along the x axis
    series: Array  # each one's, which has a colour
    names: dict[int, str]  # of the series, which are empty if there is only one
    is_continuous: bool


def _layout(n: int) -> list[Any]:
    """Return new axes: a square of panels, and two beside it."""
    side = max(1.5 * n, 4.4)
    square, beside = make_figure(side + 5.4, side).subfigures(1, 2, width_ratios=[side, 5.4])
    square.suptitle("The posterior of the unknown inputs")
    pair = beside.subplots(2, 1, sharex=True, height_ratios=[2, 1])
    return [*square.subplots(n, n, squeeze=False).ravel(), *pair]


def _draw_pairs(
    panels: Array, prior: InputSpace, X: Array, columns: list[int], labels: list[str]
) -> None:
    # Each axis shows the samples' range, with a margin.
    unit = prior.to_unit(X)
    margin = 0.3 * np.ptp(unit, axis=0) + 1e-9
    ends = np.clip([unit.min(axis=0) - margin, unit.max(axis=0) + margin], 0, 1)
    low, middle, high = prior.from_unit(np.linspace(ends[0], ends[1], 3))
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, X.shape)
    shown = X + jitter * np.isin(range(len(prior)), prior.stepped)

    def set_axis(ax: Any, axis: str, i: int) -> None:
        if i in prior.stepped:
            set_steps(ax, axis, prior, i)
        else:
            set_scale(ax, axis, low[i], middle[i], high[i])
            ax.set(**{f"{axis}lim": (low[i], high[i])})

    for (row, column), ax in np.ndenumerate(panels):
        i, j = columns[column], columns[row]
        if column > row:
            ax.set_axis_off()
            continue
        set_axis(ax, "x", i)
        if row == column:
            _draw_histogram(ax, prior, X, i)
        else:
            ax.scatter(shown[:, i], shown[:, j], s=3, lw=0, alpha=0.35, color=POINT_COLOUR)
            set_axis(ax, "y", j)
        on_left, at_foot = column == 0 < row, row == len(panels) - 1
        ax.tick_params(which="both", labelsize="small", labelleft=on_left, labelbottom=at_foot)
        if ax.get_xscale() == "linear" and i not in prior.stepped:
            ax.locator_params("x", nbins=3)
        ax.set(xlabel=labels[i] * at_foot, ylabel=labels[j] * on_left)
        if row == column and not at_foot:
            ax.set_title(labels[i], fontsize="medium")
    corner = panels[0, -1]
    corner.legend(*panels[0, 0].get_legend_handles_labels(), fontsize="small", loc="upper right")


def _draw_histogram(ax: Any, prior: InputSpace, X: Array, i: int) -> None:
    if i in prior.stepped:
        edges = edges_around(values_of(prior, i))
    else:
        spaced = np.geomspace if ax.get_xscale() == "log" else np.linspace
        low, high = ax.get_xlim()
        edges = spaced(low, high, _BINS + 1)
    before = prior.from_unit(np.linspace(0, 1, 100_001)[:, None])[:, i]
    after, before = (np.histogram(each, edges)[0] / len(each) for each in (X[:, i], before))
    ax.stairs(after, edges, fill=True, color=POINT_COLOUR, alpha=0.7, label="posterior")
    ax.stairs(before, edges, color="black", ls="--", baseline=None, label="prior")
    ax.set(yticks=[], ylim=(0, 1.3 * max(after.max(), before.max())))


def _draw_fit(ax: Any, below: Any, fit: Fit, positions: Any, coverage: float) -> None:
    places, series, names, is_continuous = _places(below, fit, positions)
    value, low, high = fit.predicted
    bars = ndtri((1 + coverage) / 2) * fit.std
    percent = f"{100 * coverage:g}%"
    for number, (key, name) in enumerate(names.items()):
        own = np.flatnonzero(series == key)
        own = own[places[own].argsort()]
        x = places[own]
        colour = POINT_COLOUR if len(names) == 1 else f"C{number}"
        dots = BOUNDARY_COLOUR if len(names) == 1 else colour
        labels = (f"measured, with {percent} bars", f"posterior's {percent} interval")
        measured, predicted = labels if number == 0 else (None, None)
        # A band suits a series that is dense enough to be a curve.
        if is_continuous and len(np.unique(x)) >= 8:
            ax.fill_between(x, low[own], high[own], color=colour, alpha=0.4, label=predicted)
        else:
            ax.vlines(x, low[own], high[own], color=colour, lw=9, alpha=0.4, label=predicted)
            ax.plot(x, value[own], "_", color=colour, ms=9, alpha=0.4)
        ax.errorbar(
            x, fit.values[own], bars[own], fmt="o", ms=3, lw=0.8, color=dots, label=measured
        )
        below.plot(x, fit.misses[own], "o", ms=3, color=dots)
        if name and len(names) <= 10:
            ax.plot([], [], "s", color=colour, label=name)
    output = output_name(fit.labels, fit.columns[0]) if np.ptp(fit.columns) == 0 else None
    ax.set(title="The fit to the measurements", ylabel=literal(output or "value"))
    ax.legend(fontsize="small")
    for height, style in ((-2, "--"), (0, "-"), (2, "--")):
        below.axhline(height, color="black", lw=0.8, ls=style)
    below.set_ylabel("measured − predicted,\nin deviations")


def _places(ax: Any, fit: Fit, positions: Any) -> _Arrangement:
    """Label an x axis, and arrange the measurements along it."""
    conditions = fit.conditions
    outputs = np.unique(fit.columns).tolist()
    if len(conditions) <= len(outputs):
        places = along_outputs(ax, fit.labels, positions)[fit.columns]
        names = {e: f"experiment {e}" * (len(conditions) > 1) for e in range(len(conditions))}
        return _Arrangement(places, fit.experiments, names, is_continuous=True)
    varied = [i for i in conditions.known if np.ptp(conditions.rows[:, i])]
    whole = conditions.whole
    if len(varied) == 1:
        places = conditions.rows[fit.experiments, varied[0]]
        ax.set_xlabel(input_labels(whole, None)[varied[0]])
        if varied[0] in whole.categories:
            set_steps(ax, "x", whole, varied[0])
    else:
        places = fit.experiments
        ax.set_xlabel("experiment, by its row of the conditions")
        ax.locator_params("x", integer=True)
    names = {j: literal(fit.labels[j]) * (len(outputs) > 1) for j in outputs}
    is_continuous = len(varied) == 1 and varied[0] not in whole.categories
    return _Arrangement(places, fit.columns, names, is_continuous)
