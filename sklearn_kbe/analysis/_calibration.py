"""The posterior that a calibration gives, and what it says."""

from itertools import combinations
from textwrap import fill
from typing import Any

import numpy as np
from scipy.stats import spearmanr

from .._base.blas import serial_blas
from .._base.exceptions import listed
from .._base.typing import Array
from .._data.inputs import InputSpace
from .._data.runs import squeezed
from .._exploring.estimates import Estimate
from .._exploring.surface import Surface
from ._measurements import Conditions, Measurements

# An input is undetermined if its posterior and its prior give no range chances this far apart.
_UNMOVED = 0.2
_TRADED = 0.9  # a rank correlation
# Two modes have a gap of this share of the samples' range between them.
_APART = 0.2
_PREDICTED = 1000
_LISTED = 12


class Calibration:
    """What :func:`calibrate` returns. ``print`` gives a table, and says what is left open.

    Attributes
    ----------
    samples : ndarray or data frame of shape (2000, n_unknown)
        Equally likely draws of the unknown inputs, of which a few may be repeats. It is a data
        frame where they have names. :func:`propagate` takes it as ``samples``.
    undetermined : tuple of str or int
        The inputs whose posterior is much the same as their prior, by name or position.
    coverage : float
        The probability with which an interval is to hold its figure.

    See Also
    --------
    calibrate : Find the inputs that explain some measurements.
    sklearn_kbe.plotting.CalibrationDisplay : A picture of the posterior and of the fit.

    Examples
    --------
    >>> from sklearn_kbe import emulate
    >>> from sklearn_kbe.analysis import calibrate
    >>> bounds = {"rate": (0, 1), "colour": (0, 1)}
    >>> model = emulate(lambda X: 2 * X["rate"], bounds, n_runs=10)
    >>> calibrate(model, bounds, 1.0, 0.1**2, random_state=0).undetermined
    ('colour',)
    """

    def __init__(
        self,
        _surface: Surface,
        _prior: InputSpace,
        _set_up: Conditions,
        _measurements: Measurements,
        _X: Array,
        _emulators_share: float,
        _coverage: float,
        _seed: int,
    ) -> None:
        self._surface = _surface
        self._set_up = _set_up
        self._measurements = _measurements
        self._X = _X
        self._emulators_share = _emulators_share
        self._seed = _seed
        self.coverage = _coverage
        self._prior = _prior
        if _prior.names is None and (names := _surface.view.input_names):
            self._prior = _prior.named(tuple(names[i] for i in _set_up.unknown))
        self.samples = self._prior.present(_X.copy())
        self._varied = [i for i in range(len(_prior)) if i not in _prior.fixed]
        self.undetermined = tuple(self._key(i) for i in self._varied if self._is_unmoved(i))

    def predict(self, conditions: Any = None) -> Estimate:
        """Return the simulator's output, at the unknown inputs' true values.

        Parameters
        ----------
        conditions : data frame or mapping, default=None
            A row for each experiment, with the columns that :func:`calibrate` got. None is the
            experiments that were measured.

        Returns
        -------
        prediction : Estimate
            The median, and an interval that allows for the posterior and for the emulator's error,
            but not for a measurement's error or the discrepancy. Each has the shape
            (n_experiments, n_outputs), without the first axis if there are no conditions, and
            without the second if there is one output.
        """
        set_up = self._set_up
        if conditions is not None:
            set_up = Conditions.of(self._surface.view, self._prior, conditions)
        figures = self._predicted(set_up)
        return Estimate(*squeezed(figures if set_up.known else figures[:, 0]))

    def __repr__(self) -> str:
        prior = self._prior
        n_experiments = len(self._set_up)
        title = f"The posterior from {len(self._measurements)} measurement(s)"
        title += f" in {n_experiments} experiments" * (n_experiments > 1)
        lines = [f"{title}, with {100 * self.coverage:g}% intervals"]
        # Those that the data say most about come first, if there is no room for all.
        shown = sorted(sorted(self._varied, key=self._is_unmoved)[:_LISTED])
        width = max(len(self._name(i)) for i in shown)
        for i in shown:
            own = self._levels(i) if i in prior.categories else self._ranges(i)
            lines.append(f"{self._name(i):{width}}  {own}")
        if len(self._varied) > _LISTED:
            lines.append(f"See samples for the other {len(self._varied) - _LISTED} inputs.")
        return "\n".join([*lines, *(fill(remark, 88) for remark in self._remarks())])

    def _predicted(self, set_up: Conditions) -> Array:
        """Return the median and the interval's ends, (3, E, k)."""
        surface = Surface(self._surface.model, set_up.whole)
        surface.view.warn_of_far_bounds(set_up.whole)
        rng = np.random.default_rng(self._seed)
        shares = [0.5, (1 - self.coverage) / 2, (1 + self.coverage) / 2]
        # The same normal for all the experiments and outputs keeps a predicted curve smooth.
        normals = rng.standard_normal((_PREDICTED, 1))
        figures = np.empty((3, len(set_up), surface.n_outputs))
        with serial_blas():
            for e, row in enumerate(set_up.rows):
                X = np.tile(row, (_PREDICTED, 1))
                X[:, set_up.unknown] = self._X[:_PREDICTED]
                figures[:, e] = np.quantile(surface.outputs_at(X, normals), shares, axis=0)
        return figures

    def _remarks(self) -> list[str]:
        remarks = []
        if self.undetermined:
            names = listed(map(self._name, filter(self._is_unmoved, self._varied)))
            remarks.append(f"The data leave {names} undetermined: that is the prior, or nearly.")
        numbers = [i for i in self._varied if np.ptp(self._X[:, i]) and i in self._prior.numeric]
        traded = []
        for i, j in combinations(numbers, 2):
            is_related = {i, j} <= set(self._prior.dependent)
            if not is_related and abs(spearmanr(self._X[:, i], self._X[:, j])[0]) > _TRADED:
                traded.append(f"{self._name(i)} and {self._name(j)}")
        if traded:
            remarks.append(f"The data fix these together far better than apart: {listed(traded)}.")
        if self._emulators_share > 0.5:
            remarks.append(
                "The emulator's error is larger than the measurements', so more runs would narrow "
                "this. history_match puts them where they count."
            )
        return remarks

    def _ranges(self, i: int) -> str:
        """Describe a number's posterior: its median and interval, or those of each of two modes."""
        values = np.sort(self._X[:, i])
        places = np.sort(self._prior.marginals.to_unit(self._X)[:, i])
        # A mode has at least a hundredth of the samples.
        skipped = len(values) // 100
        gaps = np.diff(places)[skipped:-skipped]
        is_apart = bool(gaps.max() > _APART * gaps.sum()) and i not in self._prior.stepped
        modes = np.split(values, [skipped + gaps.argmax() + 1] if is_apart else [])
        shares = [0.5, (1 - self.coverage) / 2, (1 + self.coverage) / 2]
        texts = []
        for mode in modes:
            chance = f" with {len(mode) / len(values):.0%}" * is_apart
            figures = np.quantile(mode, shares, method="inverted_cdf")
            texts.append("{:.4g} ({:.4g} to {:.4g})".format(*figures) + chance)
        return ", or ".join(texts)

    def _levels(self, i: int) -> str:
        levels = self._prior.categories[i]
        chances = np.bincount(self._X[:, i].astype(int)) / len(self._X)
        likeliest = [code for code in np.argsort(-chances) if chances[code]]
        return listed(f"{levels[code]} {chances[code]:.0%}" for code in likeliest)

    def _is_unmoved(self, i: int) -> bool:
        own = self._prior.marginals
        grid = np.linspace(0, 1, 41)[:, None]
        values, before = own.from_unit(grid)[:, i], own.from_unit(np.linspace(0, 1, 2001)[:, None])
        changes = [np.mean(self._X[:, i] <= x) - np.mean(before[:, i] <= x) for x in values]
        return bool(np.ptp([0, *changes]) < _UNMOVED)

    def _key(self, i: int) -> str | int:
        return self._prior.names[i] if self._prior.names else i

    def _name(self, i: int) -> str:
        return self._prior.names[i] if self._prior.names else f"x{self._set_up.unknown[i]}"
