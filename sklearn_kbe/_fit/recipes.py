"""The two ways to fit: a kernel that the user gives, and the default."""

from dataclasses import dataclass

import numpy as np
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Kernel

from .._data.inputs import InputSpace
from .._data.runs import Runs
from .._known.links import links_of
from .._known.placed import PlacedBoundary, domain_of
from .._known.problem import Problem
from .._known.projections import Prior
from .._known.training import TrainingSet
from .._settings import Fitted, Recipe, Settings
from .._typing import Array
from ..kernels import MaternCorrelation
from ..kernels._reading import read_kernel, spread_over
from .committee import Committee, oblique_kernel, paper_kernel
from .groups import like_outputs
from .members import MEMBERS
from .noise import fit_with_noise, noise_of_replicates
from .optimise import fit_kernel

# The correlation length that a first design assumes, as a share of the unit cube's diagonal.
_DESIGN_LENGTH = 0.25


def recipe_for(kernel: Kernel | None) -> Recipe:
    """Choose the recipe. Everything else asks that, and never whether there is a kernel."""
    return Default() if kernel is None else GivenKernel(kernel)


@dataclass(frozen=True)
class GivenKernel(Recipe):
    """One kernel for all the outputs: the paper's emulator, and scikit-learn's."""

    kernel: Kernel

    usual_mean = None
    is_committee = False
    relative_alpha = False
    chooses_scales = False
    doubts_runs = False
    pools_replicates = False
    correlates_outputs = False
    allows_for_misfit = False
    noise_advice = "Add a WhiteKernel to the kernel"

    def diagonal(self, alpha: Array) -> Array:
        return alpha

    def fit(self, settings: Settings, problem: Problem, runs: Runs, off: Array) -> Fitted:
        kernel = self.kernel
        if off.any() and settings.optimiser.method is not None:
            domain = domain_of(problem.inputs, problem.placed, off.sum())
            kernel = spread_over(kernel, problem.inputs, domain)
        return fit_one_kernel(settings, kernel, problem, runs, off)

    def kernel_without_runs(self) -> Kernel:
        return self.kernel

    def kernel_for_design(
        self, settings: Settings, inputs: InputSpace, placed: list[PlacedBoundary]
    ) -> Kernel:
        if settings.optimiser.method is None:
            return self.kernel
        return spread_over(self.kernel, inputs, domain_of(inputs, placed=[], n_runs=np.inf))


@dataclass(frozen=True)
class Default(Recipe):
    """A committee for each group of like outputs, whatever their units, with any noise learned."""

    kernel = None

    usual_mean = "constant"
    is_committee = True
    relative_alpha = True
    chooses_scales = True
    doubts_runs = True
    pools_replicates = True
    correlates_outputs = True
    allows_for_misfit = True
    noise_advice = "Fit with noise='auto'"

    def diagonal(self, alpha: Array) -> Array:
        # Up to scikit-learn's 1e-10, alpha only guards against round-off. As a share of a large
        # prior variance that much would cost easy outputs digits, and 1e-13 is guard enough.
        # The cap rises from there without a jump, and from 1e-9 alpha counts in full.
        cap = np.interp(alpha, [1e-10, 1e-9], [1e-13, 1e-9], right=np.inf)
        return np.minimum(alpha, cap)

    def fit(self, settings: Settings, problem: Problem, runs: Runs, off: Array) -> Fitted:
        if not off.any():
            return fit_one_kernel(settings, self.kernel_without_runs(), problem, runs, off)
        inputs = problem.inputs
        noise, runs = noise_of_replicates(inputs, runs, settings.noise)
        sites = runs.X[np.unique(runs.pooled_into[off])]
        domain = domain_of(inputs, problem.placed, len(sites))
        kernel = paper_kernel(MEMBERS[0], problem, domain, len(sites))
        prior = read_kernel(kernel, inputs, problem.boundaries)
        problem = problem.with_terms(prior.active, sites)
        groups = like_outputs(_training_sets(settings, problem, runs, prior), settings.max_groups)
        committee = Committee(domain, len(sites), prior.lengths, settings.optimiser)
        fits, noise, runs = fit_with_noise(committee, groups, noise, settings.noise)
        return Fitted(problem, runs, fits, noise if noise.learned.any() else None)

    def kernel_without_runs(self) -> Kernel:
        # With nothing to learn from, it is scikit-learn's.
        return ConstantKernel(1.0, "fixed") * RBF(1.0, "fixed")

    def kernel_for_design(
        self, settings: Settings, inputs: InputSpace, placed: list[PlacedBoundary]
    ) -> Kernel:
        length = _DESIGN_LENGTH * np.sqrt(len(inputs))
        if any(each.normal is not None for each in placed):
            return oblique_kernel(length, inputs, placed)
        return MaternCorrelation(length * inputs.extent)


def fit_one_kernel(
    settings: Settings, kernel: Kernel, problem: Problem, runs: Runs, off: Array
) -> Fitted:
    """Fit a kernel to all the outputs. There need be no runs."""
    prior = read_kernel(kernel, problem.inputs, problem.boundaries)
    problem = problem.with_terms(prior.active, runs.X[off])
    sets = _training_sets(settings, problem, runs, prior)
    fit = fit_kernel(kernel, prior, sets, settings.optimiser)
    return Fitted(problem, runs, [fit], noise=None)


def _training_sets(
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
        relative = settings.recipe.relative_alpha
        is_own = np.ones(len(values.outputs), dtype=bool)
        sets.append(TrainingSet(problem, runs, rows, values, scale, relative, is_own, links=links))
    return sets
