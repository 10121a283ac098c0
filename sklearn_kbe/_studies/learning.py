"""The learning curve: each batch's errors, from a fit that had not seen it."""

from typing import Any

import numpy as np

from .._base.typing import Array
from .._estimators.scoring import compare
from .._estimators.view import View
from .._validation.report import LearningStep

# Fewer runs than this could meet a target by luck.
_ENOUGH = 5


class LearningCurve:
    """Each output's steps so far."""

    def __init__(self) -> None:
        self.steps: dict[int, list[LearningStep]] = {}

    def add(self, view: View, X: Any, y: Array) -> None:
        """Predict some new runs, with outputs (m, k), before the model is fitted to them."""
        runs = view.fitted("model").runs
        comparison = compare(view, X, y)
        spreads = np.nanstd(np.vstack([runs.y, y]), axis=0)
        for j, has in enumerate(comparison.present.T):
            steps = self.steps.setdefault(j, [])
            if has.any():
                errors = (comparison.mean - comparison.truth)[has, j]
                scaled = comparison.standardized[has, j]
                steps.append(LearningStep(errors, scaled, len(runs), float(spreads[j])))

    def reaches(self, target: float) -> bool:
        """Return whether each output's last batch, or last few runs, came within a target."""
        for steps in self.steps.values():
            errors = np.concatenate([[], *(step.errors for step in steps)])
            if len(errors) < _ENOUGH:
                return False
            recent = errors[-max(_ENOUGH, len(steps[-1].errors)) :]
            if np.sqrt(np.mean(recent**2)) > target * steps[-1].spread:
                return False
        return bool(self.steps)
