"""An emulator seen over a design's box."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.typing import Array
from .._data.allowed import Allowed, check_allowed, is_allowed
from .._data.inputs import InputSpace
from .._estimators.view import View
from .._exploring.goals import Question
from .._exploring.surface import Surface
from .._fit.without_runs import model_for_design
from .._model.emulator import Emulator
from .._update.product import ProductPrior

_LEVELS = 4097


def clear_of_failures(emulator: Any, box: InputSpace, allowed: Allowed) -> Allowed:
    """Return the test that rows are allowed, and clear of where an emulator's runs have failed."""
    allowed = check_allowed(allowed)
    failures = View.of(emulator).failures
    if failures is None or not failures.has_region:
        return allowed

    def test(X: Any) -> Array:
        rows = np.asarray(X)
        return is_allowed(allowed, box, box.coded(rows)) & failures.is_safe(rows)

    return test


class Space:
    """A model's first emulators and a box, with a table between raw units and the kernel's."""

    def __init__(
        self,
        emulator: Any,
        box: InputSpace,
        allowed: Allowed = None,
        question: Question | None = None,
    ) -> None:
        view = View.of_ours(emulator, "emulator")
        # Before any run, a goal's question is open everywhere.
        self.question = question if view.model is not None else None
        self._view = view
        model = view.model or model_for_design(view.settings, box)
        self.box = box
        self.allowed = allowed
        self.model = model
        self.emulators = [mixture.first for mixture in model.mixtures]
        self.problem = model.problem
        # A design is to vary an input that the runs so far have not.
        self.inputs = replace(model.problem.inputs, held={})
        self.runs = model.runs
        self.max_runs = model.settings.max_runs
        self.alpha = float(np.median(model.settings.alpha))
        box.check_fits(len(self.inputs), self.inputs.names)
        view.check_levels(box)
        failed = model.runs.X[:0] if view.failures is None else view.failures.failed
        failed = self.inputs.labelled(failed)
        self.failed = box.coded(failed[box.categories.has_levels_of(failed)])
        # Dense at the ends, where a square root or a logarithm is steep.
        ends = np.geomspace(1e-12, 1e-2, 200)
        levels = np.unique([*np.linspace(0, 1, _LEVELS), *ends, *(1 - ends)])
        self.raw = box.marginals.from_unit(levels[:, None])
        self.Z = self.inputs.transform_each(self.raw)
        self._unit = (self.Z - self.Z[0]) / np.where(self.width != 0, self.width, 1)

    @property
    def width(self) -> Array:
        """The signed width of the box in the kernel's coordinates."""
        return self.Z[-1] - self.Z[0]

    @property
    def surface(self) -> Surface:
        """The model over the inputs' own distributions, as a goal sees it."""
        return Surface(self._view.whole, self.box.for_analysis(), self.allowed)

    @property
    def is_sampled(self) -> bool:
        """Whether the inputs are no plain box, or a fitted covariance is no product over them."""
        if self.question or self.allowed is not None or self.box.stepped or self.box.dependent:
            return True
        if not any(len(emulator.training) for emulator in self.emulators):
            return False
        # An approximation's uncertain coefficient does not factorise either, nor does a slope.
        if any(each.training.links or each.training.n_slopes for each in self.emulators):
            return True
        return self.model.settings.is_default or not all(map(_is_product, self.emulators))

    @property
    def sloped(self) -> list[int]:
        """The inputs along which most runs have slopes, as further ones are then taken to."""
        if self.runs.gradients is None:
            return []
        shares = np.mean(~np.isnan(self.runs.gradients).all(axis=2), axis=0)
        return [i for i in np.flatnonzero(shares > 0.5).tolist() if i not in self.box.fixed]

    @property
    def is_linear(self) -> bool:
        """Whether the kernel's coordinates and the box's unit cube are linear in raw units."""
        return self.inputs.is_raw and not self.box.distributions

    def in_model(self, X: Array) -> Array:
        """Return raw rows of the box as the model's own, whose levels may have other codes."""
        return self.inputs.coded(self.box.labelled(X))

    def can_run(self, X: Array) -> bool:
        """Return whether all of some raw rows are allowed, and whole where they must be."""
        return bool((self.box.is_whole(X) & is_allowed(self.allowed, self.box, X)).all())

    def rows(self, X: Any) -> Array:
        """Return a user's points, of which there may be none."""
        return np.empty((0, len(self.box))) if np.shape(X)[:1] == (0,) else self.box.rows(X)

    def to_unit(self, X: Array) -> Array:
        """Map raw points to the unit cube, linearly in the kernel's coordinates."""
        return (self.inputs.transform(X) - self.Z[0]) / self.width

    def from_unit(self, unit: Array) -> Array:
        """Undo ``to_unit``, by interpolation unless it is linear."""
        if self.is_linear:
            return self.box.from_unit(unit)
        return np.column_stack(list(map(np.interp, unit.T, self._unit.T, self.raw.T)))


def product_of(emulator: Emulator) -> ProductPrior:
    """Return an emulator's prior, which a design needs to be a product over the inputs."""
    if not isinstance(emulator.prior, ProductPrior):
        raise ValueError(
            f"This design needs a product kernel, and {emulator.kernel} is not one. "
            "Use GaussianCorrelation (or RBF) or MaternCorrelation, or the default."
        )
    return emulator.prior


def _is_product(emulator: Emulator) -> bool:
    return isinstance(emulator.prior, ProductPrior)
