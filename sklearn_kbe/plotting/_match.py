"""What a history match has left, seen along each pair of inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from .._base.arguments import check_count, require
from .._base.blas import serial_blas
from .._base.division import divided
from .._base.typing import Array
from .._data.inputs import InputSpace
from .._parallel.progress import tracked
from ..analysis import HistoryMatch
from ..analysis.for_pictures import Survey, box_of, survey_of
from ._canvas import (
    POINT_COLOUR,
    edges_around,
    input_labels,
    make_axes,
    make_figure,
    set_scale,
    set_steps,
    shown_inputs,
    values_of,
)

_ROUNDS = 12
_MOST_SHOWN = 6
_PRIOR_POINTS = 200_000
# Where two inputs are together this much less often than if they were independent, a cell is blank.
_RARELY = 0.05


class HistoryMatchDisplay:
    """A match's inputs in pairs, and the space left after each wave.

    Below the diagonal is the least implausibility that a search over the other inputs finds. Above
    it is the share of the other inputs' values that survives. On it is each input's histogram.

    Parameters
    ----------
    match : HistoryMatch
        A match with at least one wave. It is not changed.
    features : sequence of int or str, default=None
        The inputs to show. None shows all or, of more than six, the six that are narrowed most.
    feature_names : sequence of str, default=None
        Names for all inputs, where the bounds have none.
    zoom : bool, default=False
        Whether to show only each input's range that is left, with a margin.
    grid_resolution : int, default=20
        The number of cells along each input.

    Attributes
    ----------
    implausibility_, share_ : dict
        For each pair ``(i, j)`` of positions with i shown first, an array with a row for each cell
        along i and a column for each along j.
    ax_ : ndarray of matplotlib Axes
        The panels of the inputs row by row, and then that of the waves.
    figure_ : matplotlib Figure
        Their figure.

    See Also
    --------
    sklearn_kbe.analysis.HistoryMatch : The match itself, for runs that are made elsewhere.
    sklearn_kbe.analysis.history_match : Run the waves of a match.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kbe import KnownBoundaryGPRegressor, simulators
    >>> from sklearn_kbe.analysis import HistoryMatch
    >>> from sklearn_kbe.plotting import HistoryMatchDisplay
    >>> toy = simulators.load_toy()
    >>> X = np.random.default_rng(0).random((12, 2))
    >>> model = KnownBoundaryGPRegressor(boundaries=toy.boundaries).fit(X, toy(X))
    >>> match = HistoryMatch(toy.bounds, 0.5, 0.1**2, random_state=0).add_wave(model)
    >>> display = HistoryMatchDisplay.from_estimator(match)
    """

    def __init__(
        self,
        match: HistoryMatch,
        *,
        features: Sequence[int | str] | None = None,
        feature_names: Sequence[str] | None = None,
        zoom: bool = False,
        grid_resolution: int = 20,
    ) -> None:
        self.match = match
        self.features = features
        self.feature_names = feature_names
        self.zoom = zoom
        self.grid_resolution = grid_resolution

    @classmethod
    def from_estimator(cls, match: HistoryMatch, *, ax: Any = None, **options: Any) -> Self:
        """Draw a match.

        Parameters
        ----------
        match : HistoryMatch
            A match with at least one wave.
        ax : matplotlib Axes, default=None
            As for :meth:`plot`.
        **options
            The class's other parameters.

        Returns
        -------
        display : HistoryMatchDisplay
            The picture and its numbers.
        """
        return cls(match, **options).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Sample the match, and draw the panels.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw: n² + 1 axes for n inputs. None makes a new figure.

        Returns
        -------
        display : HistoryMatchDisplay
            Itself.
        """
        match = self.match
        valid = isinstance(match, HistoryMatch) and match.models_
        require(valid, "match", "a HistoryMatch with a wave", match)
        labels = input_labels(box_of(match), self.feature_names)
        resolution = check_count("grid_resolution", self.grid_resolution, 2)
        rng = np.random.RandomState(0)
        survey = survey_of(match, rng)
        box = box_of(match)
        # The axes are the inputs' own quantiles, which may depend on each other.
        survey = survey._replace(points=box.joined(survey.points))
        left = survey.points
        columns = self._columns(left)
        n = len(columns)
        axes = make_axes(_layout(n) if ax is None else ax, n**2 + 1)
        cells = _Cells.around(left, resolution, self.zoom)
        pairs = list(combinations(columns, 2))
        with serial_blas():
            self.implausibility_ = _least(match, cells, pairs, survey, rng)
        self.share_ = {pair: match.remaining_ * cells.density(left, pair) for pair in pairs}
        for pair in [pair for pair in pairs if set(pair) <= set(box.dependent)]:
            before = cells.density(box.joined(rng.random_sample((_PRIOR_POINTS, len(box)))), pair)
            can_be = before > _RARELY
            self.share_[pair] = np.minimum(divided(self.share_[pair], before * can_be), 1)
            self.implausibility_[pair][~can_be] = np.nan

        self._draw_inputs(np.reshape(axes[:-1], (n, n)), columns, labels, cells, survey)
        _draw_waves(axes[-1], match)
        self.ax_ = np.array(axes)
        # This looks through a subfigure.
        self.figure_ = axes[0].figure.figure
        return self

    def _columns(self, left: Array) -> list[int]:
        if self.features is None:
            even = np.linspace(0, 1, len(left))[:, None]
            narrowing = np.abs(np.sort(left, axis=0) - even).max(axis=0)
            varying = [
                i for i in np.argsort(-narrowing).tolist() if i not in box_of(self.match).fixed
            ]
            return sorted(varying[:_MOST_SHOWN])
        columns = shown_inputs(box_of(self.match), self.features)
        require(0 < len(columns) == len(set(columns)), "features", "distinct inputs", self.features)
        return columns

    def _draw_inputs(
        self, panels: Array, columns: list[int], labels: list[str], cells: "_Cells", survey: Survey
    ) -> None:
        box = box_of(self.match).marginals
        edges = box.from_unit(cells.edges)
        steps = {i: values_of(box, i) for i in columns if i in box.stepped}
        for i, values in steps.items():
            # Each value's share of the cube is drawn as a band around it.
            shares = box.distributions[i].given.cdf(values)
            edges[:, i] = np.interp(cells.edges[:, i], [0, *shares], edges_around(values))
        marks = box.from_unit(np.array([[0], [0.5], [1]]))

        def set_axis(ax: Any, axis: str, i: int) -> None:
            if i in steps:
                set_steps(ax, axis, box, i)
            else:
                set_scale(ax, axis, *marks[:, i])

        least, share = self._colours(survey.cutoff)
        for (row, column), ax in np.ndenumerate(panels):
            i = columns[column]
            j = columns[row]
            if row == column:
                heights = cells.density(survey.points, (i,)) * (self.match.remaining_ > 0)
                ax.stairs(heights, edges[:, i], fill=True, color="0.6")
                ax.set(yticks=[], ylim=(0, 1.35 * heights.max() or 1))
                ax.text(0.5, 0.95, labels[i], ha="center", va="top", transform=ax.transAxes)
            else:
                values = self.implausibility_[i, j].T if row > column else self.share_[j, i]
                colours = least if row > column else share
                ax.pcolormesh(
                    edges[:, i], edges[:, j], values, norm=colours.norm, cmap=colours.cmap
                )
                set_axis(ax, "y", j)
                ax.set_ylim(edges[[0, -1], j])
            set_axis(ax, "x", i)
            ax.set_xlim(edges[[0, -1], i])
            on_left = column == 0 < row
            at_foot = row == len(panels) - 1
            ax.tick_params(which="both", labelsize="small", labelleft=on_left, labelbottom=at_foot)
            ax.tick_params("y", which="both", labelright=row < column == len(panels) - 1)
            # Numbers at the panels' very ends would run into their neighbours'.
            if ax.get_xscale() == "linear" and i not in steps:
                ax.locator_params("x", nbins=3, prune="upper")
            ax.set(xlabel=labels[i] * at_foot, ylabel=labels[j] * on_left)
        if len(panels) == 1:
            panels[0, 0].set_ylabel("how often among the inputs left")
            return
        figure = panels[0, 0].figure
        options = {"ax": panels, "aspect": 40, "pad": 0.02}
        label = "lower left: least implausibility over the other inputs"
        label += f"\n(red, above {survey.cutoff:g}, is ruled out)"
        if box_of(self.match).dependent:
            label += "\n(blank: where the inputs hardly ever are)"
        figure.colorbar(least, location="bottom", extend="max", label=label, **options)
        label = "upper right: share of the other inputs that survives"
        label += "\n(white: none; diagonal: each input's histogram)"
        figure.colorbar(share, location="top", label=label, **options)

    def _colours(self, cutoff: float) -> tuple[Any, Any]:
        """Return the scales of the least implausibility, which turns at the cutoff, and shares."""
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import BoundaryNorm, LogNorm

        steps = cutoff / 3 * np.array([0, 1, 2, 3, 5, 10])
        least = ScalarMappable(BoundaryNorm(steps, 256, extend="max"), "RdBu_r")
        top = max((each.max() for each in self.share_.values()), default=0) or 1
        return least, ScalarMappable(LogNorm(top / 100, top), "viridis_r")


@dataclass(frozen=True)
class _Cells:
    """A grid over a window of the unit cube."""

    edges: Array  # (cells + 1, d)

    @classmethod
    def around(cls, points: Array, count: int, zoom: bool) -> "_Cells":
        margin = 0.25 * np.ptp(points, axis=0) + 1e-9 if zoom else 1
        low = np.maximum(points.min(axis=0) - margin, 0)
        return cls(np.linspace(low, np.minimum(points.max(axis=0) + margin, 1), count + 1))

    def __len__(self) -> int:
        return len(self.edges) - 1

    def density(self, points: Array, columns: tuple[int, ...]) -> Array:
        """Return the points' density in the cells along some inputs. That of the cube is one."""
        bins = [self.edges[:, i] for i in columns]
        volume = np.prod([each[1] - each[0] for each in bins])
        return np.histogramdd(points[:, columns], bins)[0] / (len(points) * volume)

    def holding(self, points: Array) -> Array:
        """Return each point's cell along each input, or -1 outside the window, (m, d)."""
        places = np.floor((points - self.edges[0]) / (self.edges[1] - self.edges[0])).astype(int)
        return np.where((places >= 0) & (places < len(self)), places, -1)


def _least(
    match: HistoryMatch,
    cells: _Cells,
    pairs: list[tuple[int, int]],
    survey: Survey,
    rng: np.random.RandomState,
) -> dict[tuple[int, int], Array]:
    """Search each cell of each pair of inputs for its least implausibility.

    Each round tries, in every cell, the best point of a neighbour with a shrinking jitter. Every
    point that is tried counts for all the pairs.
    """
    box = box_of(match).marginals
    n = len(cells)
    left = survey.points
    d = left.shape[1]
    grid = np.indices((n, n)).reshape(2, -1).T  # (n², 2)
    least = {pair: np.full(n * n, np.inf) for pair in pairs}
    best = {pair: rng.random_sample((n * n, d)) for pair in pairs}

    def record(points: Array, scores: Array) -> None:
        order = scores.argsort()
        places = cells.holding(points)
        for pair in pairs:
            rows = order[(places[order][:, pair] >= 0).all(axis=1)]
            flat, first = np.unique(places[rows][:, pair] @ [n, 1], return_index=True)
            better = scores[rows[first]] < least[pair][flat]
            least[pair][flat[better]] = scores[rows[first]][better]
            best[pair][flat[better]] = points[rows[first]][better]

    record(left, survey.scores)
    for jitter in tracked("Searching the cells", np.geomspace(1, 0.05, _ROUNDS)) if pairs else ():
        tried = []
        for pair in pairs:
            neighbours = (grid + rng.randint(-1, 2, grid.shape)).clip(0, n - 1) @ [n, 1]
            points = rng.normal(best[pair][neighbours], jitter * left.std(axis=0))
            low, second = cells.edges[:2, pair]
            points[:, pair] = low + (grid + rng.random_sample(grid.shape)) * (second - low)
            tried.append(points.clip(0, 1))
        points = np.vstack(tried)
        points = points[_can_be(box_of(match), points)]
        record(points, match.implausibility(box.present(box.from_unit(points))))
    return {pair: each.reshape(n, n) for pair, each in least.items()}


def _can_be(box: InputSpace, points: Array) -> Array:
    """Return which points of the inputs' own quantiles are not far off their joint distribution."""
    independent = box.to_unit(box.marginals.from_unit(points))[:, box.dependent]
    return np.asarray((np.abs(ndtri(independent)) < 4).all(axis=1))


def _layout(n: int) -> list[Any]:
    """Return new axes: a square of panels, and one beside it."""
    side = max(1.25 * n, 3.6)
    figure = make_figure(side + 3.4, side + 1.6 * (n > 1))
    square, beside = figure.subfigures(1, 2, width_ratios=[side + 0.4, 3])
    panels = square.subplots(n, n, squeeze=False)
    margin = max((side + 1.6 * (n > 1) - 3.6) / 2, 0.01)
    waves = beside.add_subplot(beside.add_gridspec(3, 1, height_ratios=[margin, 3.6, margin])[1])
    return [*panels.ravel(), waves]


def _draw_waves(ax: Any, match: HistoryMatch) -> None:
    shares = [share for share in (1.0, *match.remaining_by_wave_) if share]
    ax.semilogy(shares, "o-", color=POINT_COLOUR)
    for wave, share in enumerate(shares):
        text = f"{100 * share:.3g}%"
        ax.annotate(text, (wave, share), (3, 5), textcoords="offset points", rotation=45)
    # The labels need room above the points.
    bottom = min(shares[-1] / 2, 0.05)
    top = bottom**-0.2
    waves = len(match.remaining_by_wave_)
    title = "Space left" if match.remaining_ else f"Nothing is left\nafter wave {waves}"
    ax.set(xticks=range(waves + 1), xlim=(-0.3, 1.3 * waves + 0.2), ylim=(bottom, top))
    ax.set(title=title, xlabel="wave", ylabel="share of the box")
