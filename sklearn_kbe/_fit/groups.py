"""Putting many outputs into a few groups of like ones, which share their hyperparameters."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.stats import rankdata

from .._data.runs import Runs
from .._known.values import Support


class LikeOutputs(NamedTuple):
    """Some outputs, and the one among them whose runs choose the hyperparameters for all.

    Like outputs say much the same, so a likelihood of them all would count it many times over.
    """

    support: Support
    typical: int

    def with_runs(self, runs: Runs) -> "LikeOutputs":
        """Return the group for the same runs with another noise."""
        return LikeOutputs(replace(self.support, runs=runs), self.typical)


def like_outputs(supports: list[Support], most: int) -> list[LikeOutputs]:
    """Return at most so many groups, unless the outputs are of more kinds than that.

    Outputs are alike if they rank the runs alike. They are of different kinds if they differ in
    their boundaries, or in having noise, varying at all or keeping to one sign.
    """
    homes = {output: support for support in supports for output in support.outputs}
    outputs = np.array(sorted(homes))
    if len(outputs) <= most:
        return [LikeOutputs(homes[j].select([j]), j) for j in outputs.tolist()]
    runs = supports[0].runs.pooled
    ranks = rankdata(runs.filled, axis=0).T / len(runs)  # (k, n)
    traits = np.zeros((len(outputs), 4))
    for number, support in enumerate(supports):
        varies = (support.values.values[:, 0] != support.values.values[:1, 0]).any(axis=0)
        own = [np.full(len(varies), number), support.noise.any(axis=0), varies, support.signs != 0]
        traits[support.outputs] = np.transpose(own)
    # Kinds are set so far apart that they would be the last to merge.
    tree = linkage(np.hstack([ranks, traits * len(runs) * len(outputs)]), "ward")
    numbers = cut_tree(tree, max(most, len(np.unique(traits, axis=0))))[:, 0]
    groups = []
    for number in np.unique(numbers):
        members = outputs[numbers == number]
        distances = np.linalg.norm(ranks[members] - ranks[members].mean(axis=0), axis=1)
        support = homes[members[0]].select(members.tolist())
        groups.append(LikeOutputs(support, int(members[distances.argmin()])))
    return groups
