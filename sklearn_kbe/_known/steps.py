"""The two steps beside a run that stand for one of its slopes, and what is known at them.

``_update/stencil.py`` turns values at the steps back into slopes.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._base.typing import Array
from .._data.runs import Runs
from .problem import Problem
from .projections import Projections
from .values import BoundaryValues

# As a share of the input's range. A longer step would bend, and a shorter one be lost in round-off.
STEP = 2e-3


@dataclass(frozen=True)
class Steps:
    """Those of s slopes. At a step, an output lies on its run's tangent, if that is known."""

    rows: Array  # (s,): each slope's run
    inputs: Array  # (s,)
    values: BoundaryValues  # of 2 s rows, with each slope's two together

    @classmethod
    def of(
        cls, problem: Problem, projections: Projections, runs: Runs, rows: Array, active: Array
    ) -> "Steps | None":
        """Return those of some runs' slopes, along the inputs that are ``active`` in a prior."""
        if runs.gradients is None:
            return None
        space = problem.inputs
        outputs = list(projections.outputs)
        gradients = problem.transformed_gradients(runs)[rows][:, :, outputs]  # (n, d, k)
        is_followed = active[: len(space)] & ~np.isin(np.arange(len(space)), list(space.held))
        run, inputs = np.nonzero(~np.isnan(gradients).all(axis=2) & is_followed)
        if not len(run):
            return None

        X = runs.X[rows[run]]
        moved = X[:, None] + _moves(projections, X, inputs)[:, :, None] * _axes(X, inputs)[:, None]
        y = runs.pooled.filled[rows[run]].repeat(2, axis=0)
        values = problem.values_at(projections, moved.reshape(-1, len(space)), y)
        moves = (moved - X[:, None]).sum(axis=2)  # (s, 2), as floating point has taken them
        rises = moves[:, :, None] * np.nan_to_num(gradients[run, inputs])[:, None]
        values.table[:, 0] += rises.reshape(-1, len(outputs))
        return cls(rows[run], inputs, values)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, slopes: Array) -> "Steps":
        both = (2 * slopes[:, None] + [0, 1]).ravel()
        return Steps(self.rows[slopes], self.inputs[slopes], self.values[both])

    def __add__(self, more: "Steps") -> "Steps":
        values = self.values + more.values.select(self.values.outputs)
        return Steps(np.append(self.rows, more.rows), np.append(self.inputs, more.inputs), values)

    def select(self, outputs: list[int]) -> "Steps":
        return replace(self, values=self.values.select(outputs))

    def along(self, at_steps: Array, at_runs: Array) -> Array:
        """Return how far each step is from its run, (s, 2), given both as rows of inputs."""
        slopes = np.arange(len(self))
        own = at_steps.reshape(len(self), 2, -1)[slopes, :, self.inputs]
        return own - at_runs[slopes, self.inputs, None]


def _axes(X: Array, inputs: Array) -> Array:
    return np.eye(X.shape[1])[inputs]


def _moves(projections: Projections, X: Array, inputs: Array) -> Array:
    """Return the two steps from each of some raw rows along its input, (s, 2), in raw units.

    They go either way, unless one would leave the runs' box, where the users' functions may not
    hold, or cross a boundary, where a blend has a kink. Then both go the other way.
    """
    space = projections.inputs
    slopes = np.arange(len(X))
    step = space.steps(X, STEP)[slopes, inputs]
    behind = X[slopes, inputs] - step
    has_room = (space.low[inputs] <= behind) & (behind <= space.high[inputs])
    for placed in projections.placed:
        distance = placed.distance(X)
        rise = placed.distance(X + 1e-6 * step[:, None] * _axes(X, inputs)) - distance
        is_beside = (distance < 2 * STEP) & (rise != 0)
        step = np.where(is_beside, step * np.sign(rise), step)
        has_room &= ~is_beside
    return step[:, None] * np.where(has_room[:, None], [1, -1], [1, 2])
