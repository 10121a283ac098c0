"""Putting many outputs into a few groups of like ones, which share their hyperparameters.

A prediction would jump where one group meets the next. So the groups overlap: each has a *share*
in the outputs near it, and the shares change as smoothly along a curve as the runs do.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import cdist
from scipy.special import softmax
from scipy.stats import rankdata

from ..._base.blocks import BATCH_ENTRIES, evenly, row_blocks
from ..._base.typing import Array
from ..._data.outputs import directions_of, order_of
from ..._model.training import TrainingSet, sharing_a_factor

# Ward's method takes memory as the square of the outputs, so it sees at most so many.
_MOST_CLUSTERED = 1000
_MOST_JUDGES = 32
# A group's width is a distance between unit vectors. This one is a correlation of 0.9.
_WIDEST = 0.45
# With more outputs than this, the overlap narrows to save memory. Neighbours are then very alike.
_FINE = 2000
_LEAST_SHARE = 0.02


class LikeOutputs(NamedTuple):
    """A group: its own outputs, and any others in which it has a share.

    Like outputs say much the same, so a likelihood of them all would count it many times over.
    """

    training: TrainingSet  # of them all
    shares: Array  # (k,): its part in the prediction of each, before precision is allowed for
    typical: int  # the one whose runs choose the hyperparameters
    judges: list[int]  # those that weigh the members and tell noise: its own, or a sample of them

    @property
    def own(self) -> list[int]:
        return self.training.own_outputs

    @property
    def is_censored(self) -> bool:
        return self.training.select([self.typical]).is_censored

    def sharing(self, outputs: list[int]) -> list[list[int]]:
        """Part some outputs by their Cholesky factors. All the members part them alike."""
        return sharing_a_factor([self.training.select(outputs)])

    def knowing(self, **learned: Any) -> "LikeOutputs":
        """Return the group for the same runs, with the noise or the limits that they show."""
        return self._replace(training=replace(self.training, **learned))


class _Traits(NamedTuple):
    """What outputs must have in common to be in one group. Each has a row for each output."""

    kind: Array  # (k,): a number for its boundaries, its links, and whether it varies or has noise
    is_signed: Array  # (k,): whether it keeps to one sign
    is_noisy: Array  # (k,)

    @classmethod
    def of(cls, sets: list[TrainingSet]) -> "_Traits":
        problem = sets[0].problem
        table = np.zeros((problem.n_outputs, 3 + len(problem.approximations)))
        is_signed = np.zeros(problem.n_outputs, dtype=bool)
        for number, training in enumerate(sets):
            is_signed[training.outputs] = training.signs != 0
            table[training.outputs, 0] = training.noise.any(axis=0)
            table[training.outputs, 1] = number
            table[training.outputs, 2] = (training.y != training.y[:1]).any(axis=0)
            for link in training.links:
                table[training.outputs, 3 + link.index] = link.is_used
        _, kind = np.unique(table, axis=0, return_inverse=True)
        return cls(kind.ravel(), is_signed, table[:, 0] > 0)


def like_outputs(sets: list[TrainingSet], max_groups: int) -> list[LikeOutputs]:
    """Return at most so many groups, unless the outputs are of more kinds than that."""
    set_of = {output: training for training in sets for output in training.outputs}
    k = len(set_of)
    if k <= max_groups:
        return [LikeOutputs(set_of[j].select([j]), np.ones(1), j, [j]) for j in range(k)]

    y = sets[0].runs.pooled.filled
    ranks = rankdata(y, axis=0).T / len(y)  # (k, n)
    traits = _Traits.of(sets)
    clusters = _clusters(ranks, traits, order_of(y), max_groups)
    shares = _shares(directions_of(y), traits, clusters)

    groups = []
    for own, share in zip(clusters, shares, strict=True):
        distances = np.linalg.norm(ranks[own] - ranks[own].mean(axis=0), axis=1)
        typical = int(own[distances.round(9).argmin()])
        judges = np.union1d(evenly(own, _MOST_JUDGES), [typical]).tolist()
        outputs = np.flatnonzero(share).tolist()
        training = replace(set_of[typical].select(outputs), is_own=np.isin(outputs, own))
        groups.append(LikeOutputs(training, share[outputs], typical, judges))
    return groups


def final_shares(groups: list[LikeOutputs]) -> Array:
    """Return each group's share in each output, (groups, k), once noise and limits are known.

    A noisy or a censored output costs a factor of its own in each group, so it has only one.
    """
    is_alone: Array = (groups[0].training.runs.noise > 0).sum(axis=0) > 0
    for group in groups:
        is_alone[group.training.outputs] |= group.training.sides.any(axis=0)
    shares = np.zeros((len(groups), len(is_alone)))
    for share, group in zip(shares, groups, strict=True):
        share[group.training.outputs] = group.shares
        is_own = np.isin(np.arange(len(share)), group.own)
        share *= is_own | ~(is_alone | is_alone[group.typical])
    return shares / shares.sum(axis=0)


def _clusters(ranks: Array, traits: _Traits, order: Array, max_groups: int) -> list[Array]:
    """Return each group's own outputs, which rank the runs alike. ``order`` settles ties."""
    labels = 2 * traits.kind + traits.is_signed
    _, firsts, kinds = np.unique(labels[order], return_index=True, return_inverse=True)
    # Kinds are set so far apart that they would be the last to merge.
    points = np.column_stack([ranks[order], kinds * ranks.size])
    sample = np.union1d(evenly(np.arange(len(points)), _MOST_CLUSTERED), firsts)
    n_distinct = len(np.unique(points[sample], axis=0))
    n_groups = max(min(max_groups, n_distinct), len(firsts))
    sampled = cut_tree(linkage(points[sample], "ward"), n_groups)[:, 0]

    centres = [points[sample[sampled == number]].mean(axis=0) for number in range(n_groups)]
    numbers = cdist(points, centres).argmin(axis=1)
    numbers[sample] = sampled
    return [order[numbers == number] for number in range(n_groups)]


def _shares(directions: Array, traits: _Traits, clusters: list[Array]) -> Array:
    """Return each group's share in each output, (groups, k).

    It falls as a Gaussian in the distance from the group's centre, whose width is the distance to
    the next centres. Unlike outputs are too far apart to be shared, and so is a jump in a curve.
    """
    k = len(directions)
    centres = np.array([directions[own].mean(axis=0) for own in clusters])
    spacings = np.sort(cdist(centres, centres), axis=1)[:, :3].sum(axis=1) / 2
    widths = spacings.clip(1e-6, _WIDEST) * min(np.sqrt(_FINE / k), 1)
    logs = -0.5 * (cdist(centres, directions) / widths[:, None]) ** 2
    is_own = np.array([np.isin(np.arange(k), own) for own in clusters])

    for log, own, width in zip(logs, clusters, widths, strict=True):
        # Noisy runs are not smooth anyway, and each noisy output costs a factor of its own.
        is_like = (traits.kind == traits.kind[own[0]]) & ~traits.is_noisy
        is_like[own] = True
        changes_sign = is_like & ~traits.is_signed
        if traits.is_signed[own[0]] and changes_sign.any():
            # Its members' powers need one sign, so its share fades out before that ends.
            is_like &= traits.is_signed
            distances = _distances_to_nearest(directions[is_like], directions[changes_sign])
            log[is_like] += np.log(1e-300 - np.expm1(-0.5 * (distances / width) ** 2))
        log[~is_like] = -np.inf

    # A small share is not worth its cost. Squaring brings it to zero without a kink.
    shares = np.maximum(np.sqrt(softmax(logs, axis=0)) - np.sqrt(_LEAST_SHARE), 0) ** 2
    shares += 1e-12 * is_own
    return shares / shares.sum(axis=0)


def _distances_to_nearest(points: Array, others: Array) -> Array:
    """Return each unit vector's distance from the nearest of some others."""
    cosines = np.empty(len(points))
    for rows in row_blocks(len(points), len(others), BATCH_ENTRIES):
        cosines[rows] = (points[rows] @ others.T).max(axis=1)
    return np.sqrt(np.maximum(2 - 2 * cosines, 0))
