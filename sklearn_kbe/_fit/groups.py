"""Putting many outputs into a few groups of like ones, which share their hyperparameters."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.stats import rankdata

from .._data.runs import Runs
from .._known.training import TrainingSet


class LikeOutputs(NamedTuple):
    """Some outputs, and the one among them whose runs choose the hyperparameters for all.

    Like outputs say much the same, so a likelihood of them all would count it many times over.
    """

    training: TrainingSet
    typical: int

    def with_runs(self, runs: Runs) -> "LikeOutputs":
        """Return the group for the same runs with another noise."""
        return LikeOutputs(replace(self.training, runs=runs), self.typical)


def like_outputs(sets: list[TrainingSet], max_groups: int) -> list[LikeOutputs]:
    """Return at most so many groups, unless the outputs are of more kinds than that.

    Outputs are alike if they rank the runs alike. They are of different kinds if they differ in
    their boundaries or their links, or in having noise, varying at all or keeping to one sign.
    """
    set_of = {output: training for training in sets for output in training.outputs}
    k = len(set_of)
    if k <= max_groups:
        return [LikeOutputs(set_of[j].select([j]), typical=j) for j in range(k)]

    runs = sets[0].runs.pooled
    ranks = rankdata(runs.filled, axis=0).T / len(runs)  # (k, n)
    kinds = np.zeros((k, 4 + len(sets[0].problem.approximations)))
    for number, training in enumerate(sets):
        kinds[training.outputs, 0] = number
        kinds[training.outputs, 1] = training.noise.any(axis=0)
        kinds[training.outputs, 2] = (training.y != training.y[:1]).any(axis=0)
        kinds[training.outputs, 3] = training.signs != 0
        for link in training.links:
            kinds[link.output, 4 + link.index] = 1
    # Kinds are set so far apart that they would be the last to merge.
    tree = linkage(np.hstack([ranks, kinds * len(runs) * k]), "ward")
    n_groups = max(max_groups, len(np.unique(kinds, axis=0)))
    numbers = cut_tree(tree, n_groups)[:, 0]

    groups = []
    for number in np.unique(numbers):
        outputs = np.flatnonzero(numbers == number).tolist()
        distances = np.linalg.norm(ranks[outputs] - ranks[outputs].mean(axis=0), axis=1)
        training = set_of[outputs[0]].select(outputs)
        groups.append(LikeOutputs(training, typical=outputs[distances.argmin()]))
    return groups
