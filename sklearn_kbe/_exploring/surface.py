"""Any model as a function of a box's raw rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.stats import qmc

from .._base.arguments import require
from .._base.exceptions import listed
from .._base.typing import Array
from .._data.allowed import Allowed, is_allowed
from .._data.extrapolation import allowing_extrapolation
from .._data.inputs import InputSpace
from .._data.labels import Labels
from .._estimators.view import View
from .._model.posterior import Posterior, normalised
from .draws import Draws
from .tied import tied_inputs

# A point is outside the runs if it is further than this share of their range beyond them.
_MARGIN = 0.1
_MUCH_FAILS = 0.05


@dataclass(frozen=True)
class Surface:
    """A model over a box, and any tails beyond it. It does not warn of far points."""

    model: Any
    box: InputSpace
    allowed: Allowed = None

    def __post_init__(self) -> None:
        self.view.check_levels(self.box)

    def __reduce__(self) -> tuple[Any, ...]:
        # The rest can be worked out again.
        return type(self), (self.model, self.box, self.allowed)

    @cached_property
    def view(self) -> View:
        return View.of(self.model)

    @property
    def has_draws(self) -> bool:
        return hasattr(self.view.final, "sample_y")

    @cached_property
    def n_outputs(self) -> int:
        return self.predict(self.box.from_unit(np.full((1, len(self.box)), 0.5))).shape[1]

    @property
    def labels(self) -> Labels:
        return self.view.labels(self.n_outputs)

    @property
    def runs(self) -> Array:
        """Those of one of our models, as raw rows of the box, if they have its levels."""
        model = self.view.model
        if model is None or self.view.steps:
            return np.empty((0, len(self.box)))
        runs = model.problem.inputs.labelled(model.runs.X)
        return self.box.coded(runs[self.box.categories.has_levels_of(runs)])

    def can_run(self, X: Array) -> Array:
        """Return which rows are allowed, and clear of where the model's runs have failed."""
        can = is_allowed(self.allowed, self.box, X)
        if self.view.failures is None:
            return can
        return can & self.view.failures.is_safe(self.box.labelled(X))

    def predict(self, X: Array) -> Array:
        """Return the prediction, (m, k)."""
        with allowing_extrapolation():
            return np.reshape(self.view.predict(self._presented(X)), (len(X), -1))

    def moments(self, X: Array) -> tuple[Array, Array]:
        """Return it with its standard deviation, which is zero where the model has no draws."""
        if not self.has_draws:
            mean = self.predict(X)
            return mean, np.zeros(mean.shape)
        return self.mean_and_std(X)

    def mean_and_std(self, X: Array) -> tuple[Array, Array]:
        """Return those of a model that must give a deviation, before any limits clip them."""
        with allowing_extrapolation():
            mean, variance = self.view.moments(self._presented(X))
        return mean, np.sqrt(variance)

    def own_rows(self, X: Array) -> Array:
        """Return rows as the raw ones of one of our models."""
        return self.view.model_at(self._presented(X))[1]

    def outputs_at(self, X: Array, normals: Array) -> Array:
        """Return the outputs that are so many deviations from the prediction, (m, k)."""
        if self.view.model is None:
            mean, std = self.mean_and_std(X)
            return mean + std * normals
        return Posterior.at(self.view.model, self.own_rows(X)).outputs_at(normals[None])[0]

    def correlation(self, X: Array, outputs: list[int]) -> Array:
        """Return that of the errors between some rows, (m, m), as a mean over some outputs."""
        if self.view.model is None:
            _, found = self.view.predict(self._presented(X), return_cov=True)
            covariances = list(np.reshape(found, (len(X), len(X), -1)).T[outputs])
        else:
            posterior = Posterior.at(self.view.model, self.own_rows(X))
            covariances = [each for _, each in posterior.covariances(outputs)]
        return np.mean(list(map(normalised, covariances)), axis=0)

    def draws(self, X: Array, count: int, seed: int) -> Draws:
        dof = np.inf if self.view.model is None else self.view.model.error_dof
        return Draws(self.view, self._presented(X), self.n_outputs, count, seed, dof)

    def outside(self, X: Array, weights: Array) -> tuple[float, str]:
        """Return the share of some points' weight outside the runs, and name the inputs."""
        if self.view.model is None or not weights.any():
            return 0.0, ""
        model, X = self.view.model_at(self._presented(X))
        inputs = model.problem.inputs
        # The margin is as the kernel sees it, which may be on a log scale.
        low, high = np.sort(inputs.transform_each(model.known_ranges.ends), axis=0)
        distances = np.abs(2 * inputs.transform_each(X) - low - high)
        is_outside = distances > (1 + 2 * _MARGIN) * (high - low)
        for i, value in inputs.held.items():
            is_outside[:, i] = ~np.isclose(X[:, i], value, rtol=1e-6, atol=0)
        shares = weights @ is_outside / weights.sum()  # (d,)
        names = listed(
            [inputs.label(i) for i in np.flatnonzero(shares > shares.max() / 3).tolist()]
        )
        return float(weights @ is_outside.any(axis=1) / weights.sum()), names

    def check_runs_cover(self, extrapolate: bool, X: Array | None = None) -> None:
        """Refuse inputs that go where the runs have failed, or off the surface that they lie in.

        Any X is a sample of them, in place of the box's own.
        """
        require(isinstance(extrapolate, bool | np.bool_), "extrapolate", "a bool", extrapolate)
        if extrapolate:
            return
        if X is None:
            X = self.box.quantiles(qmc.Sobol(len(self.box), seed=0).random(1024))
        if failures := self.view.failures_of(list(range(self.n_outputs))):
            share = failures.is_inside(self.box.labelled(X)).mean()
            if share > _MUCH_FAILS:
                raise ValueError(
                    f"About {share:.0%} of the inputs' probability lies where the simulator fails"
                    f"{failures.where()}. It may have no answer at all there. Narrow the bounds "
                    "or, if it has one that carries on from the others, pass extrapolate=True."
                )
        runs = np.asarray(getattr(self.view.final, "X_train_", ()))
        if runs.ndim != 2:
            return
        queries = np.asarray(self.view.queries(self._presented(X)))
        if model := self.view.model:
            # A category is tied to nothing.
            runs, queries = model.runs.X.copy(), model.problem.inputs.coded(queries)
            runs[:, list(model.runs.categories)] = 0
        if tied := tied_inputs(runs, queries):
            names = self.view.last.input_names or self.box.names or ()
            labels = [repr(names[i]) for i in tied] if len(names) == runs.shape[1] else tied
            raise ValueError(
                f"The inputs {listed(labels)} never moved alone in the runs: they have a fixed "
                "sum, or are the same quantity. So their effects cannot be told apart, and bounds "
                "lets them go where no run has been. Leave one of them out, and fit again."
            )

    def _presented(self, X: Array) -> Any:
        return self.view.present(self.box, X)
