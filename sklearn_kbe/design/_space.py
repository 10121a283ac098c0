"""An emulator seen over a design's box."""

from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._boundaries import ObliqueBoundary
from .._box import Box
from .._geometry.inputs import Inputs
from .._geometry.surface import count_outputs, named_outputs
from .._geometry.transformer import fit_transformer
from .._model.candidates import domain_of, gaussian_for, spread_over
from .._model.emulator import Emulator
from .._model.fitting import without_runs
from .._model.posing import place
from .._model.settings import Settings
from .._typing import Array
from .._unwrapping import predictor_of
from .._update.form import ProductForm
from ..kernels import MaternCorrelation

_LEVELS = 4097
# The assumed correlation length, as a fraction of the box's diagonal in a unit cube.
_LENGTH = 0.25


class Space:
    """An emulator and a box, with a table for going between raw units and the kernel's."""

    def __init__(self, model: Any, box: Box) -> None:
        regressor = predictor_of(model, "emulator")
        fitted = regressor.__sklearn_is_fitted__()
        self.emulator = regressor._fitted().lead if fitted else _assume(regressor._settings(), box)
        self.box, self.problem = box, self.emulator.problem
        ours, theirs = self.problem.inputs.columns, box.columns
        if ours.count != theirs.count or (ours.names and theirs.names not in (None, ours.names)):
            raise ValueError(
                f"The emulator was fitted on the inputs {ours.names or ours.count}, but bounds "
                f"has {theirs.names or theirs.count}."
            )
        # Dense at the ends, where a square root or a logarithm is steep.
        ends = np.geomspace(1e-12, 1e-2, 200)
        levels = np.unique([*np.linspace(0, 1, _LEVELS), *ends, *(1 - ends)])
        self.raw = box.from_unit(levels[:, None])
        self.Z = self.problem.inputs.transform(self.raw)
        self._unit = (self.Z - self.Z[0]) / self.width

    @property
    def form(self) -> ProductForm:
        form = self.emulator.form
        if not isinstance(form, ProductForm):
            raise ValueError(
                f"This design needs a product kernel, and {self.emulator.kernel} is not one. "
                "Use GaussianCorrelation (or RBF) or MaternCorrelation."
            )
        return form

    @property
    def width(self) -> Array:
        """The signed width of the box in the kernel's coordinates."""
        return self.Z[-1] - self.Z[0]

    def to_unit(self, X: Array) -> Array:
        """Map raw points to the unit cube, linearly in the kernel's coordinates."""
        return (self.problem.inputs.transform(X) - self.Z[0]) / self.width

    def from_unit(self, unit: Array) -> Array:
        """Undo ``to_unit``, by interpolation where there is a transformer."""
        if self.problem.inputs.transformer is None:
            return self.box.from_unit(unit)
        return np.column_stack(list(map(np.interp, unit.T, self._unit.T, self.raw.T)))


def _assume(settings: Settings, box: Box) -> Emulator:
    """Return an unfitted estimator's emulator, with the box in place of the runs."""
    sample = box.from_unit(np.linspace(0, 1, 257)[:, None])
    transformer = fit_transformer(settings.input_transformer, sample, box.columns)
    inputs, boundaries = Inputs(box.columns, box.low, box.high, transformer), settings.boundaries
    # Only a mix of full and partial boundaries hides outputs that would change the design.
    mixed = len({boundary.outputs is None for boundary in boundaries}) > 1
    k = settings.n_targets or (
        count_outputs(boundaries, inputs) if mixed else named_outputs(boundaries)
    )
    kernel: Kernel | None = settings.kernel
    if kernel is None:
        lengths = _LENGTH * np.sqrt(len(box)) * inputs.extent
        oblique = any(isinstance(boundary, ObliqueBoundary) for boundary in boundaries)
        surfaces = place(settings, inputs, k)
        kernel = gaussian_for(lengths, inputs, surfaces) if oblique else MaternCorrelation(lengths)
    elif settings.optimizer is not None:
        kernel = spread_over(kernel, inputs, domain_of(inputs, [], np.inf))
    return without_runs(settings, inputs, kernel, k)
