"""The likelihood of a whole problem as a function of ``theta``."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._typing import Array
from .._update.likelihood import Evidence, Observations, log_likelihood
from .problem import Form, Problem
from .repeats import first_of_repeats

_STEP = 1e-5


@dataclass(frozen=True)
class Likelihood:
    """The log likelihood of the runs given the boundaries.

    With ``profile``, each output's variance takes its best value, and a repeated run
    counts once: it would otherwise pull that variance towards zero or infinity. Where
    ``grain`` is not zero, the outputs are rounded to it.
    """

    problem: Problem
    form: Form
    rescue: bool
    profile: bool = False
    grain: float = 0.0

    def __call__(self, theta: Array, gradient: bool = False) -> Evidence:
        try:
            evidence = self._evaluate(theta, gradient)
            # Oblique projections move with these entries, and users' functions with them.
            for i in self.problem.moving if gradient else ():
                step = _STEP * np.eye(len(theta))[i]
                after, before = (self._evaluate(theta + s, False).value for s in (step, -step))
                evidence.gradient[i] = (after - before) / (2 * _STEP)
        except np.linalg.LinAlgError:
            return Evidence(-np.inf, np.zeros(len(theta)), np.ones(self.problem.runs.y.shape[1]))
        return evidence

    @property
    def n_values(self) -> int:
        """The number of outputs of runs that count."""
        return sum(len(data.Z) * data.n_outputs for data in self._observations)

    def _evaluate(self, theta: Array, gradient: bool) -> Evidence:
        form = self.form.at(theta)
        problem = self.problem.aligned(form)
        observations = self._observations if problem is self.problem else self._used(problem)
        total = Evidence(0.0, np.zeros(len(theta)), np.ones(problem.runs.y.shape[1]))
        for part, data in zip(problem.parts, observations, strict=True):
            if len(data.Z):
                options = {"gradient": gradient, "profile": self.profile, "rescue": self.rescue}
                evidence = log_likelihood(part.covariance(form), data, **options)
                total.value += evidence.value
                total.variances[part.outputs] = evidence.variances
                if gradient:
                    total.gradient += evidence.gradient
        return total

    @cached_property
    def _observations(self) -> list[Observations]:
        return self._used(self.problem)

    def _used(self, problem: Problem) -> list[Observations]:
        used = problem.observations
        if self.profile:
            firsts = (first_of_repeats(data.Z, problem.inputs, self.form.active) for data in used)
            used = [data[np.unique(first)] for data, first in zip(used, firsts, strict=True)]
        return [_rounded(data, self.grain) for data in used] if self.grain else used


def _rounded(data: Observations, grain: float) -> Observations:
    mantissas, exponents = np.frexp(data.noise)
    table, mantissas = (np.rint(each / grain) * grain for each in (data.table, mantissas))
    return replace(data, table=table, noise=np.ldexp(mantissas, exponents))
