"""One member made ready for one group's runs: what is searched, and the emulators that result."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from sklearn.gaussian_process.kernels import ConstantKernel, Kernel

from ..._base.typing import Array
from ..._known.projections import Prior
from ..._model.emulator import Emulator
from ..._model.training import TrainingSet
from ..._model.variance import noise_inflation
from ..._update.product import ProductPrior
from ..likelihood import SCALE_PARTS, Likelihood, on_own_scale
from ..optimise import Objective
from .members import Part
from .priors import objective_of
from .slope_noise import with_slope_noise

# The search sees so many slopes, or one for each run. More would cost much, and change little.
_SLOPES_SEARCHED = 175


@dataclass(frozen=True)
class Candidate:
    """A member's log posterior, which sees the typical output alone, and all the group's runs."""

    objective: Objective
    training: TrainingSet  # of all the group's outputs, in the member's form
    kernel: Kernel | None  # for a member that is the paper's update: its start, as users see it

    @classmethod
    def of(
        cls,
        prior: Prior,
        kernel: Kernel | None,
        parts: list[Part],
        training: TrainingSet,
        typical: int,
        sees_all_decades: bool = False,
    ) -> "Candidate":
        scale_parts = tuple(part.name for part in parts if part.name in SCALE_PARTS)
        searched = training.select_present([typical])
        searched = searched.with_fewer_slopes(max(_SLOPES_SEARCHED, len(searched)))
        if sees_all_decades and searched.power is not None:
            power = replace(searched.power, resolution=0.0)
            searched = replace(searched, scale=replace(searched.scale, power=power))
        likelihood = Likelihood(prior, [searched], own_scale=True, scale_parts=scale_parts)
        return cls(objective_of(likelihood, kernel), training, kernel)

    def knowing(self, **learned: Any) -> "Candidate":
        """Return it with some fields of its training set as they have been learned since."""
        return replace(self, training=replace(self.training, **learned))

    def exponent(self, z: Array) -> float:
        """Return that of its power at some coordinates, or one if it has none."""
        _, scale_theta = self.objective.likelihood.split(self.objective.theta(z))
        return scale_theta.get("exponent", 1.0)

    def hyperparameter_dof(self, z: Array) -> float:
        """Return how many of the prior's hyperparameters the runs determine (MacKay's estimate).

        On average over its prior, the square of a mode's coordinate is the share that they do.
        """
        own = z[: self.objective.likelihood.prior.n_theta]
        return min(float(own @ own), len(own))

    def emulators(self, z: Array, sharing: list[list[int]]) -> list[Emulator]:
        """Condition on the runs, with an emulator for each set of outputs that shares a factor."""
        likelihood = self.objective.likelihood
        prior_theta, scale_theta = likelihood.split(self.objective.theta(z))
        prior = likelihood.prior.at(prior_theta)
        sets = []
        for outputs in sharing:
            training = self.training.select_present(outputs).aligned(prior)
            sets.append(self._profiled(prior, training, scale_theta))
        if self.kernel is None:
            return [Emulator.of(prior, training) for training in sets]

        # The kernel that users see carries the first output's variance, and so must the prior.
        assert isinstance(prior, ProductPrior)
        std = sets[0].scale.unit[0] / sets[0].scale.density_unit[0]
        variance = ConstantKernel(std**2, (1e-6 * std**2, 1e6 * std**2))
        kernel = variance * self.kernel.clone_with_theta(prior_theta)
        prior = prior.times(std**2)
        sets = [replace(each, slope_noise=each.slope_noise * std**2) for each in sets]
        return [Emulator.of(prior, _resized(training, 1 / std), kernel) for training in sets]

    def at_mode(self, z: Array, sharing: list[list[int]]) -> list[Emulator]:
        """Return those at the mode, with a variance that allows for its having fitted any noise."""
        emulators = []
        for emulator in self.emulators(z, sharing):
            if emulator.training.noise.any():
                inflation = noise_inflation(emulator.given_runs, self.hyperparameter_dof(z))
                emulator = replace(emulator, inflation=inflation)
            emulators.append(emulator)
        return emulators

    def _profiled(
        self, prior: Prior, training: TrainingSet, scale_theta: dict[str, float]
    ) -> TrainingSet:
        """Return a training set on its own scale, with its best standard deviation as its unit."""
        likelihood = self.objective.likelihood
        training = on_own_scale(training, scale_theta, rounding=0.0)
        (typical,) = likelihood.sets[0].outputs
        if "log_std" in scale_theta and typical not in training.outputs:
            training = _resized(training, _own_std_factor(prior, training))
            return with_slope_noise(likelihood, prior, training)
        training = with_slope_noise(likelihood, prior, training)
        distinct = likelihood.without_repeats(training)
        variances, _ = likelihood.best_variances(distinct, likelihood.condition(prior, distinct))
        return _resized(training, np.sqrt(variances))


def _resized(training: TrainingSet, factor: Array | float) -> TrainingSet:
    return replace(training, scale=replace(training.scale, unit=training.scale.unit * factor))


def _own_std_factor(prior: Prior, training: TrainingSet) -> float:
    """Return the best factor on the deviation that a noisy output has from its group's typical one.

    The boundaries may leave far more of it unexplained. The factor's logarithm has a standard
    normal prior, which decides where the noise hides the deviation.
    """

    def loss(log_factor: float) -> float:
        emulator = Emulator.of(prior, _resized(training, np.exp(log_factor)))
        return log_factor**2 / 2 - emulator.log_likelihood()

    best = minimize_scalar(loss, bounds=(-9, 9), options={"xatol": 0.2})
    return float(np.exp(best.x))
