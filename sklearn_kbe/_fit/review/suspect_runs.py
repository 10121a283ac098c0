"""Values that no simulator worked out: what a program writes when a run fails.

Three kinds are told from real peaks, jumps and limits.

- A *code*, such as -999 or a file format's fill value, is one wherever it lies.
- A *wild* value is a hundred times the others' range beyond them, with nothing leading up to it.
- A *marker*, such as an exact 0, lies far from where the other runs put it.

A jump can look like the last two. But the runs beyond a jump lie together, and failures do not.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog
from scipy.spatial.distance import cdist
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from ..._base.exceptions import listed
from ..._base.typing import Array
from ..._data.failures import Failures
from ..._data.inputs import InputSpace
from ..._data.labels import Labels
from ..._data.runs import Runs
from ..._known.functions import DEVIATIONS
from ..._known.placed import PlacedBoundary

_NINES = np.array([float(f"{'9' * m}e{e}") for m in range(3, 8) for e in range(2 - m, 29)])
_CODES = np.union1d(_NINES, _NINES.astype(np.float32))
# A fill value is at least this large, and so many times larger than the others.
_FILL = 1e15
_FILL_RATIO = 1e9
_WILD = 100.0
_MARKERS = (0.0, -1.0)
# Values with a tail of this many interquartile ranges towards a peak may really lead up to it.
_LONG_TAIL = 5.0
# So many other runs show a range, or what to expect at a marker.
_LEAST_OTHERS = 5
_MOST_OTHERS = 150
# Each examination is a small fit, so only the likeliest few are made.
_MOST_EXAMINED = 6


class Suspects(NamedTuple):
    """Some runs whose values stand for a failure in some outputs."""

    rows: Array
    outputs: Array
    finding: str  # it goes on from "In run 7, "


def suspects_in(runs: Runs, placed: list[PlacedBoundary], is_noisy: bool) -> list[Suspects]:
    """Find them among some runs. Noisy runs may be anywhere, but for codes."""
    if len(runs) < 2:
        return []
    X, y = runs.X, runs.y.copy()
    space = InputSpace.spanning(X).with_categories(runs.categories)
    space = space.noticing_decades(X, range(len(space)))
    points = space.spaced(space.to_unit(X))
    found = []
    # One failure may hide another, so those that are found are set aside.
    while case := _first_guilty(X, points, y, placed, is_noisy):
        rows = case.rows
        # A run that fails often has the same in all its outputs.
        outputs = np.flatnonzero((y[rows] == y[rows, case.output, None]).all(axis=0))
        found.append(Suspects(rows, outputs, case.finding(runs.labels)))
        y[np.ix_(rows, outputs)] = np.nan
    return found


def described(suspects: list[Suspects]) -> str:
    first, *others = suspects
    text = f"In run{'s' * (len(first.rows) > 1)} {listed(first.rows)}, {first.finding}."
    more = np.setdiff1d([row for each in others for row in each.rows], first.rows)
    if len(more):
        text += f" The like goes for run(s) {listed(more)}."
    return text


@dataclass(frozen=True)
class _Case:
    """Some runs of one output, whose values y (n,) have NaN for any gaps."""

    kind: str  # "code", "wild" or "marker"
    output: int
    y: Array
    is_suspect: Array  # (n,)

    @property
    def rows(self) -> Array:
        return np.flatnonzero(self.is_suspect)

    @property
    def is_other(self) -> Array:
        return ~self.is_suspect & ~np.isnan(self.y)

    @property
    def others(self) -> Array:
        return self.y[self.is_other]

    @property
    def value(self) -> float:
        """The suspect value that is nearest to the others."""
        values = self.y[self.is_suspect]
        return float(values[np.abs(values - np.median(self.others)).argmin()])

    @property
    def side(self) -> int:
        """1 where the value is above all the others, -1 below, and 0 among them."""
        return int(self.value > self.others.max()) - int(self.value < self.others.min())

    @property
    def gap(self) -> float:
        """How far beyond the others the value is, in their range."""
        beyond = max(self.value - self.others.max(), self.others.min() - self.value, 0)
        with np.errstate(over="ignore", divide="ignore"):
            return float(beyond / np.ptp(self.others))

    @property
    def has_skirt(self) -> bool:
        """Whether the others lead up to it, as to a peak, or are too alike to say."""
        first, median, third, high = np.quantile(self.side * self.others, [0.25, 0.5, 0.75, 1])
        return bool(self.side and high - median >= _LONG_TAIL * (third - first))

    def finding(self, labels: Labels) -> str:
        which = f"output {labels[self.output]!r}" if len(labels) > 1 else "the output"
        span = f"{self.others.min():.3g} to {self.others.max():.3g}"
        return f"{which} is {self.value:.6g}, out of line with the other runs, which have {span}"


def _first_guilty(
    X: Array, points: Array, y: Array, placed: list[PlacedBoundary], is_noisy: bool
) -> _Case | None:
    cases: dict[bytes, _Case] = {}
    for output in np.flatnonzero(_may_have_suspects(y)).tolist():
        for case in _cases_in(y[:, output], output):
            if case.kind == "code" and not _is_on_its_way(case, X, placed):
                return case
            alike = cases.setdefault(case.is_suspect.tobytes(), case)
            cases[case.is_suspect.tobytes()] = max(alike, case, key=lambda each: each.gap)
    for case in sorted(cases.values(), key=lambda each: -each.gap)[:_MOST_EXAMINED]:
        is_marker = case.kind == "marker"
        # One wild run shows no jump, and would spoil the fit even if it were the start of one.
        may_be_jump = is_marker or len(case.rows) > 1
        if (is_marker and is_noisy) or (may_be_jump and _are_apart(case, points)):
            continue
        if _is_on_its_way(case, X, placed) or (is_marker and not _are_missed(case, points)):
            continue
        if not Failures.of(points[case.is_other], points[case.is_suspect]).has_region:
            return case
    return None


def _may_have_suspects(y: Array) -> Array:
    """Return which outputs may have any cases, (k,). It is a quick test, which most fail."""
    is_special = (y == np.floor(y)) | np.isin(np.abs(y), _CODES) | np.isnan(y)
    ordered = np.sort(y, axis=0)
    steps = np.diff(ordered, axis=0)
    has_tie = (steps[0] == 0) | (steps[-1] == 0)
    has_leap = steps.max(axis=0) > (ordered[-1] - ordered[0]) / 4
    return np.asarray(is_special.any(axis=0) | has_tie | has_leap)


def _cases_in(y: Array, output: int) -> Iterator[_Case]:
    values, counts = np.unique(y[~np.isnan(y)], return_counts=True)
    if len(values) < 2:
        return
    sizes = np.abs(values)
    for value in values[np.isin(sizes, _CODES) | (sizes == sizes.max())]:
        if _is_code(case := _Case("code", output, y, y == value)):
            yield case

    n = counts.sum()
    for sign in (-1, 1):
        ordered = np.sort(sign * y)[:n]
        n_others = np.arange(max(n // 2 + 1, _LEAST_OTHERS), n)
        last = ordered[n_others - 1]
        for first in n_others[(ordered[n_others] - last) / _WILD > last - ordered[0]]:
            case = _Case("wild", output, y, sign * y >= ordered[first])
            if not case.has_skirt:
                yield case

    is_whole = values == values.round()
    is_extreme = np.isin(values, values[[0, -1]])
    is_marked = np.isin(values, _MARKERS) | (is_extreme & (is_whole | (counts > 1)))
    if len(values) > _LEAST_OTHERS:
        for value in values[is_marked & (2 * counts < n)]:
            case = _Case("marker", output, y, y == value)
            # Among counts and rounded values, a whole number or a tie is nothing special.
            is_special = is_whole.mean() < 0.5 and len(values) - 1 >= 0.8 * len(case.others)
            if (is_special or case.gap > 1) and not case.has_skirt:
                yield case


def _is_code(case: _Case) -> bool:
    size = abs(case.value)
    if size not in _CODES:
        largest = np.abs(case.others).max()
        return size >= _FILL and 0 < largest < size / _FILL_RATIO
    # Among values with many digits it does not come by chance, but an output may stop at 999.
    have_digits = [float(f"{each:.5g}") != each for each in case.others[:20]]
    is_foreign = case.value < 0 and np.mean(have_digits) > 0.5
    return bool(is_foreign or (case.gap > 1 and len(case.others) > 2))


def _is_on_its_way(case: _Case, X: Array, placed: list[PlacedBoundary]) -> bool:
    """Return whether a boundary has such values beside the runs, which explains them."""
    usual = np.median(case.others)
    halfway = usual / 2 + case.value / 2
    for each in placed:
        distances = each.distance(X)
        if case.output in each.outputs and distances[case.rows].max() <= np.quantile(
            distances, 0.2
        ):
            known = each.evaluate(each.nearest(X[case.rows]))[:, each.outputs.index(case.output)]
            if (np.sign(case.value - usual) * (known - halfway) >= 0).all():
                return True
    return False


def _are_apart(case: _Case, points: Array) -> bool:
    """Return whether a simple surface parts the runs from the others, as it would at a jump."""
    own, others = points[case.is_suspect], points[case.is_other]
    is_beyond = (own < others.min(axis=0)) | (own > others.max(axis=0))
    if is_beyond.all(axis=0).any():
        return True
    if len(np.unique(own, axis=0)) < 2:
        return False
    is_between = (others >= own.min(axis=0)) & (others <= own.max(axis=0))
    if not is_between.any(axis=0).all():
        return True
    # A plane. With three runs or more, a sphere too.
    both = np.vstack([own, others])
    terms = np.column_stack([np.ones(len(both)), both, (both**2).sum(axis=1) * (len(own) > 2)])
    terms[: len(own)] *= -1
    cost = np.zeros(terms.shape[1])
    return bool(linprog(cost, terms, -np.ones(len(both)), bounds=(None, None)).success)


def _are_missed(case: _Case, points: Array) -> bool:
    """Return whether a plain process through the other runs is sure of quite other values."""
    own, others = points[case.is_suspect], points[case.is_other]
    near = np.argsort(cdist(own, others).min(axis=0), kind="stable")[:_MOST_OTHERS]
    centre, spread = np.median(case.others), np.ptp(case.others)
    y = (case.others - centre) / spread
    lengths = np.ones(points.shape[1])
    kernel = ConstantKernel(0.1) * Matern(lengths, (0.05, 100), 2.5) + WhiteKernel(1e-3, (1e-6, 1))
    with warnings.catch_warnings(action="ignore"):
        process = GaussianProcessRegressor(kernel).fit(others[near], y[near])
        mean, std = process.predict(own, return_std=True)
    misses = (case.value - centre) / spread - mean
    # At a limit, the other runs rightly head for values beyond it.
    misses = case.side * misses if case.side else np.abs(misses)
    # With few runs the process overrates itself.
    allowed = np.maximum(DEVIATIONS * std * (1 + 10 / len(near)), y.std())
    return bool(np.median(misses / allowed) > 1)
