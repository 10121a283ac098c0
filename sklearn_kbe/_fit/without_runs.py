"""Models that know the boundaries alone: for predicting before ``fit``, and for a first design."""

from dataclasses import replace

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._data.inputs import InputSpace
from .._data.limits import Limits
from .._data.outputs import OutputTransformer
from .._data.runs import Runs
from .._known.placed import (
    PlacedBoundary,
    count_outputs,
    domain_of,
    has_oblique,
    place,
    stated_labels,
)
from .._known.problem import Problem
from .._model.model import Model
from .._model.settings import Settings
from ..kernels import MaternCorrelation
from ..kernels.reading import spread_over
from .default.priors import oblique_kernel
from .fitting import as_kernel_sees
from .given import fit_given

# The correlation length that a first design assumes, as a share of the unit cube's diagonal.
_DESIGN_LENGTH = 0.25


def model_without_runs(settings: Settings, inputs: InputSpace, k: int | None = None) -> Model:
    """Return the prior given the boundaries. It has k outputs, if that is known."""
    k = k or settings.n_targets or count_outputs(settings.boundaries, inputs)
    transformer = OutputTransformer.without_runs(settings.output_transformer, k)
    labels = stated_labels(settings.boundaries, k)
    placed = place(settings.boundaries, inputs, labels)
    limits = Limits.of(settings.output_limits, labels)
    problem = Problem.of(inputs, placed, labels, settings.mean, transformer, limits)
    runs = replace(Runs.empty(len(inputs), labels), categories=inputs.categories)
    fitted = fit_given(settings, problem, runs, off=np.empty(0, dtype=bool))
    normalising = np.array([np.zeros(k), np.ones(k)])
    return Model(settings, fitted.problem, runs, fitted.fits[0].mixtures, normalising)


def model_for_design(settings: Settings, box: InputSpace) -> Model:
    """Return the model that a first design assumes, with the box in place of the runs."""
    sample = box.marginals.from_unit(np.linspace(0, 1, 257)[:, None])
    inputs = as_kernel_sees(settings, box, sample)
    boundaries = settings.boundaries
    # Only a mix of full and partial boundaries hides outputs that would change the design.
    mixed = len({boundary.outputs is None for boundary in boundaries}) > 1
    k = settings.n_targets or (
        count_outputs(boundaries, inputs) if mixed else len(stated_labels(boundaries))
    )
    placed = place(boundaries, inputs, stated_labels(boundaries, k))
    kernel = _kernel_for_design(settings, inputs, placed)
    # With no outputs yet, a design is made on the scale that the kernel describes.
    settings = replace(settings, kernel=kernel, output_transformer=None, output_limits=None)
    return model_without_runs(settings, inputs, k)


def _kernel_for_design(
    settings: Settings, inputs: InputSpace, placed: list[PlacedBoundary]
) -> Kernel:
    if settings.kernel is None:
        length = _DESIGN_LENGTH * np.sqrt(len(inputs))
        if has_oblique(placed):
            return oblique_kernel(length, inputs, placed)
        return MaternCorrelation(length * inputs.extent)
    if settings.optimizer is None:
        return settings.kernel
    return spread_over(settings.kernel, inputs, domain_of(inputs, placed=[], n_runs=np.inf))
