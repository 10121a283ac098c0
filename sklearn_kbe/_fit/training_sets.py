"""The training sets of some runs, before any member has its own form of them."""

from dataclasses import replace

import numpy as np

from .._data.runs import Runs
from .._known.links import links_of
from .._known.problem import Problem
from .._known.projections import Prior
from .._known.steps import Steps
from .._model.settings import Settings
from .._model.training import TrainingSet


def training_sets(
    settings: Settings, problem: Problem, runs: Runs, prior: Prior
) -> list[TrainingSet]:
    """Evaluate the boundaries for the runs, once for each group of outputs that shares them."""
    groups = problem.group_projections(
        prior, with_runs=len(runs) > 0, max_projections=settings.max_projections
    )
    sets = []
    for projections in groups:
        rows, values = problem.values_of_runs(projections, runs, 0, settings.check_conflicts)
        present = runs.pooled.present[rows[:, None], values.outputs]
        if len(rows):
            for has_output in np.unique(present, axis=1).T:
                problem.trend.check_estimable(values.X[has_output])
        scale = problem.scale_for(values, settings.normalize_y, present)
        approximated = [each.outputs for each in problem.approximations]
        links = links_of(values, present, approximated, problem.is_centred(settings.normalize_y))
        is_own = np.ones(len(values.outputs), dtype=bool)
        steps = Steps.of(problem, projections, runs, rows, prior.active)
        training = TrainingSet(problem, runs, rows, values, scale, settings.is_default, is_own)
        sets.append(replace(training, links=links, steps=steps))
    return sets
