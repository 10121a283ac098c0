"""Putting a training set in a member's form, and giving it a power to learn."""

from dataclasses import replace

import numpy as np

from ..._base.typing import Array
from ..._data.outputs import Power, beyond, is_dense_below, mean_and_std, signs_of
from ..._known.links import Baseline, Link
from ..._model.training import TrainingSet
from .groups import LikeOutputs
from .members import Form, about_right

# A ratio's divisor stops at this share of its least size at the runs, or of its greatest.
_OF_LEAST = 0.25
_OF_GREATEST = 1e-6
# A term or a slope can show outputs far beyond the runs'. A power then holds so many times as far.
_FURTHER = 5.0


def in_form(group: LikeOutputs, form: Form) -> TrainingSet:
    """Return a group's training set, with the links and any baseline that a form asks for."""
    training = group.training
    if form.baseline == "as it stands":
        link = about_right(training)
        assert link is not None
        ones = np.ones(len(training.outputs))
        unchanged = Baseline(link.index, typical=ones, floor=-np.inf * ones, coefficient=ones)
        links = [replace(each, is_term=False) for each in training.links]
        return replace(training, links=tuple(links), baseline=unchanged)
    baseline = None
    if form.baseline is not None:
        baseline = _ratio(training, training.select_present([group.typical]))
    if form.baseline == "difference" and baseline is not None:
        baseline = _difference(training, baseline)
    # A term gives a difference too, where no approximation can be a baseline.
    as_terms = form.as_terms or (form.baseline == "difference" and baseline is None)
    links = []
    if as_terms or form.as_coordinates:
        for link in training.links:
            links.append(replace(link, is_term=as_terms, is_coordinate=form.as_coordinates))
    return replace(training, links=tuple(links), baseline=baseline)


def with_power(training: TrainingSet) -> TrainingSet:
    """Give a training set a power to learn, if what it models varies and keeps to one sign."""
    problem = training.problem
    has_mean_function = problem.trend.function is not None
    # A number or a slope for the prior mean, or a user's transformer, has settled the scale.
    is_transformed = problem.transformer is not None and problem.transformer.is_users
    if not (problem.trend.degree == 0 or has_mean_function) or is_transformed or not len(training):
        return training
    table = training.modelled.table
    if not np.ptp(table[:, 0], axis=0).all():
        return training
    if training.signs.all():
        power = Power.for_values(table, training.signs)
    elif has_mean_function and _is_one_signed_output(training):
        # What the mean function leaves of such an output is often still skewed.
        power = Power.from_beyond(table, below=is_dense_below(table))
    else:
        return training
    distances = (table[:, 0] - power.origin) / power.typical  # (n, k)
    links = []
    for link in training.links:
        own = _power_of_link(link, training, distances)
        # A term must straighten as the output's power does. A coordinate has no need to.
        own = replace(own, upper=own.upper * (_FURTHER if link.is_term else np.inf))
        links.append(replace(link, scale=replace(link.scale, power=own)))
    if training.has_slope.any() or any(link.is_term for link in links):
        power = replace(power, upper=power.upper * _FURTHER)
    return replace(training, scale=replace(training.scale, power=power), links=tuple(links))


def _is_one_signed_output(training: TrainingSet) -> bool:
    y = training.truth
    return y.shape[1] == 1 and bool(signs_of(y[:, None]).all())


def _power_of_link(link: Link, training: TrainingSet, distances: Array) -> Power:
    """Return an approximation's power, given how far the runs are from their own power's origin.

    If it has both signs, its origin lies beyond the end at which the runs are nearest to theirs.
    """
    table = link.table(training.values)
    signs = signs_of(table)
    if signs.all():
        return Power.for_values(table, signs)
    at_runs = table[:, 0] - table[:, 0].mean(axis=0)
    return Power.from_beyond(table, below=np.einsum("nk,nk->k", at_runs, distances) >= 0)


def _difference(training: TrainingSet, ratio: Baseline) -> Baseline:
    """Return the difference whose coefficient is just beyond the ratios, at their denser end.

    What it leaves then has one sign, and so can have a power, as the error of a coarse mesh often
    wants. Where the approximation is exact on a boundary, the coefficient is one.
    """
    ratios = ratio.apply(training.values).table
    return replace(ratio, coefficient=beyond(ratios, below=is_dense_below(ratios)))


def _ratio(training: TrainingSet, typical: TrainingSet) -> Baseline | None:
    """Of the approximations that keep to one sign, choose the most like the typical output."""
    mean, std = mean_and_std(typical.y)
    likeness = {}
    for link in typical.links:
        if signs_of(training.values.approximated[:, :, link.index]).all():
            standardised = link.scale.standardised(link.table(typical.values)[:, 0])
            likeness[link.index] = abs((standardised * (typical.y - mean) / std).sum())
    if not likeness:
        return None
    index = max(likeness, key=likeness.__getitem__)
    table = training.values.approximated[:, :, index].reshape(-1, len(training.outputs))
    table = np.where(table == 0, np.nan, table)
    median = np.nanmedian(table, axis=0)
    least, greatest = np.nanquantile(table / median, [0, 1], axis=0)
    return Baseline(index, median, floor=np.maximum(_OF_LEAST * least, _OF_GREATEST * greatest))
