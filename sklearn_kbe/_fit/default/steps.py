"""The default's fit, from the runs to a mixture for each group of outputs."""

from dataclasses import replace

import numpy as np

from ..._base.typing import Array
from ..._data.limits import Limits
from ..._data.runs import Runs
from ..._known.problem import Problem
from ..._model.settings import Settings
from ..optimise import Optimiser
from ..results import Fitted
from ..training_sets import training_sets
from .committee import Committee
from .groups import like_outputs
from .limits import limits_in
from .noise import is_only_a_kink, is_surely_noisy, judge_noise, noise_of_replicates, scatters_of
from .overlap import joined


def fit_default(settings: Settings, problem: Problem, runs: Runs, off: Array) -> Fitted:
    """Fit the default. ``off`` (n,) masks the runs that are off the boundaries, and some are."""
    # Replicates may settle the noise before anything is fitted.
    noise, runs = noise_of_replicates(problem.inputs, runs, settings.noise)
    sites = runs.X[np.unique(runs.pooled_into[off])]

    # Noise is told from the runs as they stand, so any limits come last.
    limits = problem.limits
    problem = replace(problem, limits=Limits.none(problem.n_outputs))

    # Like outputs share their hyperparameters. The groups go by their numbers.
    n_slopes = runs.pooled[off].n_slopes
    committee = Committee.over(problem, len(sites), n_slopes, Optimiser.of(settings))
    problem = problem.with_terms(committee.first_prior.active, sites)
    sets = training_sets(settings, problem, runs, committee.first_prior)
    groups = like_outputs(sets, settings.max_groups)
    if settings.output_limits == "auto":
        limits = limits_in(sets)
    limited = replace(problem, limits=limits)

    # Fit the committee to each group that may have no further noise.
    exact = [g for g, group in enumerate(groups) if not is_surely_noisy(group, settings.noise)]
    fits = dict(zip(exact, committee.fit([groups[g] for g in exact]), strict=True))

    # Where a group has some after all, learn it, and fit that group with it as known.
    pilots, inflations = judge_noise(committee, groups, fits, settings.noise)
    fits.update({g: replace(fits[g], inflation=each) for g, each in inflations.items()})
    # A noise that was only inferred may be the kink at a limit.
    inferred = [g for g in pilots if g in exact]
    for g in inferred:
        if limits and is_only_a_kink(committee, groups[g], pilots[g], limited):
            del pilots[g]
    if pilots:
        noise, runs = noise.learn(problem.inputs, runs, scatters_of(pilots, groups))
        fits = {g: fit.knowing(runs=runs) for g, fit in fits.items()}
        noisy = [groups[g].knowing(runs=runs) for g in pilots]
        fits.update(zip(pilots, committee.fit(noisy), strict=True))

    # Where runs have reached a limit, fit again with those as inequalities.
    if limits:
        problem = limited
        fits = {g: fit.knowing(problem=problem) for g, fit in fits.items()}
        censored = [g for g, fit in fits.items() if fit.group.is_censored]
        fits.update(zip(censored, committee.fit([fits[g].group for g in censored]), strict=True))

    finished = joined([fits[g] for g in range(len(groups))])
    return Fitted(problem, runs, finished, noise if noise.learned.any() else None)
