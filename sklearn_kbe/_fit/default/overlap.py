"""Joining the fits of groups that overlap, so that each output has one prediction."""

from dataclasses import replace

import numpy as np

from ..._base.typing import Array
from ..results import Fit
from .committee import GroupFit
from .groups import LikeOutputs, final_shares


def joined(group_fits: list[GroupFit]) -> list[Fit]:
    """Extend each group's fit to all the outputs in which it has a share, and settle the shares."""
    groups = [each.group for each in group_fits]
    shares = final_shares(groups)  # (groups, k)
    fits = []
    for group_fit, share in zip(group_fits, shares, strict=True):
        fits.append(group_fit.of_outputs(np.flatnonzero(share).tolist()))
    shares = _by_precision(fits, shares)
    signs = _agreed_signs(groups, fits)
    finished = []
    for fit, share in zip(fits, shares, strict=True):
        mixtures = []
        for mixture in fit.mixtures:
            final = replace(mixture.final, signs=signs[mixture.outputs])
            mixtures.append(replace(mixture, shares=share[mixture.outputs], final=final))
        finished.append(Fit(mixtures, fit.modes))
    return finished


def _by_precision(fits: list[Fit], shares: Array) -> Array:
    """Divide each share by the group's variance for that output.

    The start of a curve may be far easier than the rest, whose groups would spoil it.
    """
    variances = np.where(shares > 0, 1.0, np.inf)  # (groups, k)
    for fit, share, variance in zip(fits, shares, variances, strict=True):
        for mixture in fit.mixtures:
            is_shared = (share[mixture.outputs] < 1).any()
            if is_shared and len(mixture.training) > mixture.training.n_terms:
                variance[mixture.outputs] = mixture.imprecision() + np.finfo(float).tiny
    shares = shares * (variances.min(axis=0) / variances)
    return shares / shares.sum(axis=0)


def _agreed_signs(groups: list[LikeOutputs], fits: list[Fit]) -> Array:
    """Return the sign that each output keeps to, or zero, as its own group has chosen, (k,)."""
    signs = np.zeros(groups[0].training.problem.n_outputs)
    for fit in fits:
        for mixture in fit.mixtures:
            training = mixture.training
            allowed = training.signs_allowed(mixture.final.signs)
            signs[training.own_outputs] = allowed[training.is_own]
    for group in groups:
        if not group.training.signs.all():
            # Beside outputs that change their sign, one may do so too, though its runs have not.
            signs[group.training.outputs] = 0
    return signs
