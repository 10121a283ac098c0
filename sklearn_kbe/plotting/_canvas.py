"""Axes, and the boundaries drawn on a plane of two inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arguments import require
from .._base.blocks import evenly
from .._base.typing import Array
from .._data.inputs import InputSpace
from .._data.labels import Labels, position
from .._data.observation import for_each_output
from .._known.boundaries import AnyBoundary
from .._known.placed import PlacedBoundary

BOUNDARY_COLOUR = "#d55e00"
POINT_COLOUR = "#0072b2"
_MOST_TICKS = 6


def make_figure(width: float, height: float) -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Pictures need matplotlib. Install it, or this package with its 'plot' extra."
        ) from error
    return plt.figure(figsize=(width, height), layout="constrained")


def make_axes(ax: Any, count: int, width: float = 4.4, height: float = 3.8) -> list[Any]:
    """Return the user's axes, or new ones side by side."""
    if ax is None:
        ax = make_figure(width * count, height).subplots(1, count)
    axes = list(np.ravel(ax))
    require(len(axes) == count, "ax", f"{count} axes, one for each panel", ax)
    return axes


def literal(name: object) -> str:
    """Return a user's name as text that matplotlib will not read as mathematics."""
    return str(name).replace("$", r"\$")


def titled(title: str, name: str | None) -> str:
    """Return a panel's title, with its output's name if that has one."""
    return title if name is None else f"{title}: {literal(name)}"


def output_name(labels: Labels, output: int | str) -> str | None:
    """Say which of some outputs is shown. A lone one that has no name needs none."""
    label = labels[position(labels, output, "The argument")]
    if isinstance(label, str):
        return label
    return f"output {label} of {len(labels)}" if len(labels) > 1 else None


def along_outputs(ax: Any, labels: Labels, positions: Any) -> Array:
    """Label an x axis that goes along the outputs, and return each one's place on it."""
    k = len(labels)
    if positions is None:
        ticks = np.unique(np.linspace(0, k - 1, min(k, 6)).round().astype(int))
        ax.set_xticks(ticks, [literal(labels[j]) for j in ticks])
        ax.set_xlabel("output")
        return np.arange(k)
    places = for_each_output(np.asarray(positions), labels, "positions")
    valid = places.shape == (k,) and np.isfinite(places).all()
    require(valid, "positions", f"{k} finite numbers: one an output", positions)
    ax.set_xlabel(literal(getattr(positions, "name", None) or "position along the curve"))
    return places


def input_labels(box: InputSpace, names: Sequence[str] | None) -> list[str]:
    """Return a label for each input of a box."""
    return column_labels(len(box), box.names or None, names)


def column_labels(count: int, own: Sequence[str] | None, names: Sequence[str] | None) -> list[str]:
    """Label some inputs by ``names`` or else by their own. Only the former may hold mathematics."""
    if names is not None:
        require(len(names) == count, "feature_names", f"{count} names", names)
        return list(names)
    if own is None:
        return [f"x{i}" for i in range(count)]
    return [literal(name) for name in own]


def set_scale(
    ax: Any, axis: str, low: float, median: float, high: float, floor: Any = None
) -> None:
    """Give the "x" or the "y" axis the scale on which an input's median is nearest the middle."""
    set_it = getattr(ax, f"set_{axis}scale")
    if low > 0:
        on_log = np.log(median / low) / np.log(high / low)
        on_raw = (median - low) / (high - low)
        set_it("log" if abs(on_log - 0.5) + 0.01 < abs(on_raw - 0.5) else "linear")
        if getattr(ax, f"get_{axis}scale")() == "log" and high < 100 * low:
            # Over so short a range, the usual labels are long and crowd each other.
            from matplotlib.ticker import LogLocator

            ticks = getattr(ax, f"{axis}axis")
            ticks.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 30 * low else (1,)))
            ticks.set_major_formatter("{x:g}")
            ticks.set_minor_formatter("")
    elif floor is not None:
        set_it("symlog", linthresh=2 * floor)


def shown_inputs(box: InputSpace, features: Sequence[int | str]) -> list[int]:
    """Return the positions of the inputs that a user wants on the axes."""
    columns = [box.position(feature, "features") for feature in features]
    for i in set(columns) & set(box.fixed):
        raise ValueError(
            f"features has input {box.label(i)}, which is fixed at {value_of(box, box.low, i)}."
        )
    return columns


def value_of(box: InputSpace, row: Array, i: int) -> str:
    """Return one input of a raw row as text."""
    return literal(box.labelled(row)[i]) if i in box.categories else f"{row[i]:.3g}"


def values_of(box: InputSpace, i: int) -> Array:
    """Return the values that a discrete input takes, but for very rare ones."""
    return np.unique(
        box.distributions[i].from_unit(np.linspace(0, 1, 2001)).clip(box.low[i], box.high[i])
    )


def edges_around(values: Array) -> Array:
    """Return the edges of cells that each have one of some values in the middle."""
    gaps = np.diff(values) if len(values) > 1 else np.ones(1)
    return np.concatenate(
        [[values[0] - gaps[0] / 2], values[:-1] + gaps / 2, [values[-1] + gaps[-1] / 2]]
    )


def set_steps(ax: Any, axis: str, box: InputSpace, i: int) -> None:
    """Give the "x" or the "y" axis ticks at a discrete input's values, and room around them."""
    values = values_of(box, i)
    set_ticks = getattr(ax, f"set_{axis}ticks")
    if i in box.categories:
        slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if axis == "x" else {}
        set_ticks(values, list(map(literal, box.categories[i])), **slant)
    else:
        set_ticks(evenly(values, _MOST_TICKS))
    ax.set(**{f"{axis}lim": edges_around(values)[[0, -1]]})


@dataclass(frozen=True)
class Plane:
    """Two inputs of a box. ``through`` fixes the others; None projects along them."""

    box: InputSpace
    columns: list[int]
    labels: list[str]
    through: Array | None = None

    @classmethod
    def of(
        cls, box: InputSpace, features: Sequence[int | str] | None, names: Sequence[str] | None
    ) -> "Plane":
        """Take the inputs that are asked for, or else the first two that vary, numbers first."""
        varying = [i for i in [*box.numeric, *box.categories] if i not in box.fixed]
        columns = varying[:2] if features is None else shown_inputs(box, features)
        require(len(set(columns)) == len(columns) == 2, "features", "two distinct inputs", features)
        labels = input_labels(box, names)
        return cls(box, columns, [labels[i] for i in columns])

    @property
    def hidden_category(self) -> int | None:
        """The first category that varies and is on neither axis."""
        hidden = set(self.box.categories) - {*self.columns, *self.box.fixed}
        return min(hidden, default=None)

    def draw(self, ax: Any, boundaries: Sequence[AnyBoundary]) -> None:
        """Label some axes, and draw the boundaries that the plane meets."""
        low = self.box.low[self.columns]
        high = self.box.high[self.columns]
        for boundary in boundaries:
            trace = self._trace(PlacedBoundary(boundary, self.box), low, high)
            if trace is not None:
                marker = "X" if len(trace) == 1 else None
                ax.plot(*trace.T, color=BOUNDARY_COLOUR, lw=3, marker=marker, ms=9, zorder=2)
        medians = self.box.marginals.from_unit(np.full(len(self.box), 0.5))
        for name, i, label in zip("xy", self.columns, self.labels, strict=True):
            if i in self.box.stepped:
                set_steps(ax, name, self.box, i)
                ax.set(**{f"{name}label": label})
                continue
            set_scale(
                ax, name, self.box.low[i], medians[i], self.box.high[i], self.box.floors.get(i)
            )
            transform = getattr(ax, f"{name}axis").get_transform()
            ends = transform.transform(np.array([self.box.low[i], self.box.high[i]]))
            # The margin keeps a boundary on the edge of the box in view.
            limits = transform.inverted().transform(ends + np.ptp(ends) * np.array([-0.02, 0.02]))
            ax.set(**{f"{name}lim": limits, f"{name}label": label})

    def _trace(self, placed: PlacedBoundary, low: Array, high: Array) -> Array | None:
        shown = np.isin(self.columns, placed.columns)
        hidden = np.setdiff1d(placed.columns, self.columns)
        through = placed.anchor if self.through is None else self.through
        if not shown.any() or (self.through is None and len(hidden)):
            return None
        if placed.normal is None:
            if (through[hidden] != placed.anchor[hidden]).any():
                return None
            ends = np.where(shown, placed.anchor[self.columns], [low, high])
            return ends[:1] if shown.all() else ends
        normal = placed.normal[self.columns]
        ends = np.array([low, high])
        offset = placed.offset - placed.normal[hidden] @ through[hidden]
        solved = int(np.abs(normal * (high - low)).argmax())
        ends[:, solved] = (offset - normal[1 - solved] * ends[:, 1 - solved]) / normal[solved]
        return ends
