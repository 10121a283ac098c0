"""The learning curve: each batch's errors, from a fit that had not seen it, and any answer."""

from typing import Any

import numpy as np

from .._base.blas import serial_blas
from .._base.typing import Array
from .._data.allowed import Allowed
from .._data.inputs import InputSpace
from .._estimators.scoring import compare
from .._estimators.view import View
from .._exploring.goals import Question
from .._exploring.surface import Surface
from .._validation.figures import GoalStep, LearningStep

# Fewer runs than this could meet a target by luck.
_ENOUGH = 5


class LearningCurve:
    """Each output's steps so far, and the answers to any goal."""

    def __init__(self, question: Question | None, allowed: Allowed, seed: int) -> None:
        self.question = question
        self.allowed = allowed
        self.seed = seed
        self.steps: dict[int, list[LearningStep]] = {}
        self.answers: list[GoalStep] = []

    def note_answer(self, model: Any, box: InputSpace) -> None:
        """Ask any goal of a model that has just been fitted."""
        if self.question is None:
            return
        with serial_blas():
            estimate, error = self.question.answer(Surface(model, box, self.allowed), self.seed)
        n_runs = len(View.of(model).fitted("model").runs)
        self.answers.append(GoalStep(str(self.question), n_runs, *estimate, error))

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
        """Return whether each output's last batch, or last few runs, came within a target.

        With a goal, its answer must. Before any batch has tested that, it does not count.
        """
        if self.question is not None:
            return len(self.answers) > 1 and self.answers[-1].relative_error <= target
        for steps in self.steps.values():
            errors = np.concatenate([[], *(step.errors for step in steps)])
            if len(errors) < _ENOUGH:
                return False
            recent = errors[-max(_ENOUGH, len(steps[-1].errors)) :]
            if np.sqrt(np.mean(recent**2)) > target * steps[-1].spread:
                return False
        return bool(self.steps)
