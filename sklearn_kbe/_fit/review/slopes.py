"""Refusing slopes that a kernel cannot have, or that contradict their runs.

A fit would bend to false slopes. So they are set beside those of a plain process, which has seen
only the runs' values. On average, true slopes are what that process expects, times one.
Slopes that are wrong in no way that can be named are left to the default, as very noisy ones.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.blocks import evenly
from ..._base.exceptions import listed
from ..._base.typing import Array
from ..._known.steps import Steps
from ..._model.emulator import Emulator
from ..._model.model import Model
from ..._model.training import TrainingSet
from .plain import MOST_RUNS, fit_plain

_LEAST_RUNS = 6
_LEAST_SLOPES = 4
# Each examination is a small fit, so of many outputs only a few are looked at.
_MOST_OUTPUTS = 4
# The factor on the expected slopes must miss one by so many standard errors, and by this ratio.
_DEVIATIONS = 4.0
_RATIO = 1.3
# A cause is named if, once it is mended, the slopes miss the expected ones by under this share.
_MENDED = 0.7
# Inputs can act much alike. So a swap must cut the miss so many times, from at least the second.
_BY_SWAP = 2.5
_BEFORE_SWAP = 0.35
# A swap is named only where the standard error of the factor is under this.
_TELLING = 0.4
# Between a run's steps, a smooth process bends by far less than this share of its rise.
_BENT = 0.1
_MOST_BENDS = 50


def refuse_rough_kernel(model: Model) -> None:
    """Refuse a given kernel whose process has no slopes."""
    for emulator in (mixture.first for mixture in model.mixtures):
        if emulator.training.n_slopes and not model.settings.is_default and _is_rough(emulator):
            raise ValueError(
                f"gradients need a smooth kernel, but {emulator.kernel} is rough, or has lengths "
                "under a hundredth of the inputs' ranges. Use an RBF, a Matérn with nu of 1.5 or "
                "more, or the default."
            )


def refuse_false_slopes(model: Model, first_new: int = 0) -> None:
    """Refuse any slopes from the row ``first_new`` on that the runs' values plainly contradict."""
    if not model.settings.check_conflicts:
        return
    owned = [(mixture.training, j) for mixture, outputs in model.owners for j in outputs]
    owned = [(training, j) for training, j in owned if training.n_slopes >= _LEAST_SLOPES]
    if not owned:
        return
    for place in evenly(np.arange(len(owned)), _MOST_OUTPUTS):
        training, j = owned[place]
        # Those with slopes come first, if there are too many.
        steps = training.observed[np.flatnonzero(training.observed.rows >= first_new)]
        rows = np.argsort(~np.isin(training.rows, steps.rows), kind="stable")
        if faults := _faults(replace(training.select([j])[rows[:MOST_RUNS]], steps=steps)):
            labels = model.runs.labels
            output = f" of output {labels[j]!r}" if len(labels) > 1 else ""
            raise ValueError(
                f"The gradients{output} contradict the runs' values. {' '.join(faults)} "
                "If they are right, pass check_conflicts=False."
            )


class _Expected(NamedTuple):
    """What the values say of the slopes along one input, in raw units."""

    rows: Array  # (r,)
    mean: Array  # (r,)
    covariance: Array  # (r, r)

    @classmethod
    def of(cls, plain: Emulator, steps: Steps) -> "_Expected":
        training = plain.training
        joint = plain.joint(training.problem.values_at(training.projections, steps.values.X))
        moves = steps.along(steps.values.X, training.runs.X[steps.rows])
        chords = np.kron(np.diag(1 / np.diff(moves)[:, 0]), [-1, 1])  # (r, 2 r)
        roots = chords * joint.factors[:, 0]
        # With few runs the process overrates itself.
        caution = (1 + 6 * training.X.shape[1] / len(training)) ** 2
        return cls(steps.rows, chords @ joint.mean[:, 0], caution * roots @ joint.matrix @ roots.T)

    def factor_of(self, slopes: Array) -> tuple[float, bool]:
        """Return the factor from the expected slopes to some others, and whether it is not one."""
        squares = self.mean**2
        products = self.mean * slopes
        factor = products.sum() / squares.sum()
        # The process may be wrong about its own error, so the jackknife's counts too.
        without_each = (products.sum() - products) / (
            squares.sum() - squares + 1e-9 * squares.sum()
        )
        error = max(self._error, without_each.std() * np.sqrt(len(slopes) - 1))
        return factor, abs(factor - 1) > _DEVIATIONS * error and not 1 / _RATIO < factor < _RATIO

    def miss(self, slopes: Array) -> float:
        """Return how far some slopes are from the expected ones, as a share of those."""
        return float(np.linalg.norm(slopes - self.mean) / np.linalg.norm(self.mean))

    @property
    def is_telling(self) -> bool:
        return self._error < _TELLING

    @property
    def _error(self) -> float:
        """The standard error of the factor, by the process's own account."""
        return float(
            np.sqrt(abs(self.mean @ self.covariance @ self.mean)) / (self.mean @ self.mean)
        )


def _faults(training: TrainingSet) -> list[str]:
    """Say what is wrong with one output's slopes."""
    if len(training) < _LEAST_RUNS or training.n_slopes < _LEAST_SLOPES or not np.ptp(training.y):
        return []
    plain = fit_plain(training)
    space = training.problem.inputs
    steps = training.observed
    gradients = training.problem.transformed_gradients(training.runs)[:, :, training.outputs[0]]
    expectations = {}
    misses = np.full((len(space), len(space)), np.inf)  # of each input's expected slopes, by each's
    for i in np.flatnonzero(np.bincount(steps.inputs) >= _LEAST_SLOPES).tolist():
        expected = _Expected.of(plain, steps[np.flatnonzero(steps.inputs == i)])
        if expected.mean.any():
            expectations[i] = expected
            own = [expected.miss(each) for each in gradients[expected.rows].T]
            misses[i] = np.nan_to_num(own, nan=np.inf)

    swapped, flipped, scaled = [], [], {}
    for i, expected in expectations.items():
        given = gradients[expected.rows, i]
        factor, is_wrong = expected.factor_of(given)
        rescaled = expected.miss(given / factor) if is_wrong and factor else np.inf
        j = int(misses[i].argmin())
        is_mended = misses[i, j] < min(_MENDED, rescaled) and misses[j, i] < misses[j, j]
        is_far = misses[i, i] > max(_BY_SWAP * misses[i, j], _BEFORE_SWAP)
        if expected.is_telling and is_mended and is_far:
            swapped.append(f"{space.label(j)} has those of {space.label(i)}")
        elif factor < 0 and rescaled < 1:
            flipped.append(space.label(i))
        elif rescaled < _MENDED:
            scaled[space.label(i)] = f"{factor:.2g}"

    faults = []
    if swapped:
        faults.append(f"Their columns seem to be swapped: input {listed(swapped)}.")
    if flipped:
        faults.append(f"They have the wrong sign along the input(s) {listed(flipped)}.")
    if scaled:
        faults.append(
            f"Along the input(s) {listed(scaled)}, they are {listed(scaled.values())} times what "
            "the values show. Give them in the units of the X and y that this estimator gets: a "
            "scaler in front belongs in input_transformer, and a transformed target in "
            "output_transformer."
        )
    return faults


def _is_rough(emulator: Emulator) -> bool:
    points = emulator.given_runs.points
    stencil = emulator.training.stencil
    bends = []
    for j in evenly(np.arange(stencil.n_slopes), _MOST_BENDS):
        own = points[np.array([stencil.run[j], stencil.n_runs + 2 * j, stencil.n_runs + 2 * j + 1])]
        covariance = emulator.given_boundaries.covariance(own, own)
        a, b = stencil.offsets[j]
        rise = np.array([-1, 1, 0])
        bend = np.array([a - b, b, -a]) / a
        round_off = 1e-11 * max(covariance.max(), own.sigma.max() ** 2)
        bends.append(bend @ covariance @ bend > _BENT * rise @ covariance @ rise + round_off)
    return bool(np.mean(bends) > 0.5)
