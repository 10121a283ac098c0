"""A problem conditioned on its runs, at one choice of hyperparameters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from .._typing import Array
from .._update import cholesky
from .._update.posterior import Posterior
from .problem import Form, Problem, read_kernel


@dataclass(frozen=True)
class Factorisation:
    """The Cholesky factor of Var_K[D], and the fraction added to its diagonal."""

    factor: Array
    jitter: float


class Emulator:
    """The posterior of each part of a problem.

    ``known`` may hold the factorisation of each part's first runs, which is extended.
    """

    def __init__(
        self, problem: Problem, kernel: Kernel, known: Sequence[Factorisation] | None = None
    ) -> None:
        self.problem, self.kernel = problem, kernel
        self.form: Form = read_kernel(kernel, problem.settings, problem.inputs)
        self.factorisations: list[Factorisation] = []
        self.posteriors: list[Posterior] = []
        for i in range(len(problem.parts)):
            self._condition(i, known[i] if known else None)

    @property
    def jitter(self) -> float:
        return max(each.jitter for each in self.factorisations)

    @property
    def log_likelihood(self) -> float:
        total = self.problem.log_jacobian
        for posterior in self.posteriors:
            errors = posterior.solution.errors
            total -= 0.5 * ((errors**2).sum() + errors.size * np.log(2 * np.pi))
            total -= posterior.n_outputs * np.log(posterior.factor.diagonal()).sum()
        return float(total)

    def _condition(self, i: int, known: Factorisation | None) -> None:
        data = self.problem.observations[i]
        covariance = self.problem.parts[i].covariance(self.form)
        points = covariance.prepare(data.Z)
        if known is not None and len(known.factor) < len(points):
            old, new = slice(len(known.factor)), slice(len(known.factor), None)
            corner = data[new].matrix(covariance, points[new])
            corner.flat[:: len(corner) + 1] *= 1 + known.jitter
            cross = covariance.cross(points[old], points[new])
            try:
                known = Factorisation(cholesky.extend(known.factor, cross, corner), known.jitter)
            except np.linalg.LinAlgError:
                known = None
        if known is None:
            known = self._factorise(data.matrix(covariance, points))
        adjusted = covariance.adjust(points, data.table)
        self.factorisations.append(known)
        self.posteriors.append(
            Posterior(covariance, points, known.factor, adjusted, data.n_outputs)
        )

    def _factorise(self, matrix: Array) -> Factorisation:
        rescue = self.problem.settings.allows_jitter
        try:
            return Factorisation(*cholesky.factorise(matrix, rescue=rescue))
        except np.linalg.LinAlgError:
            advice = "even with jitter" if rescue else "and alpha=0 forbids jitter"
            raise np.linalg.LinAlgError(
                f"The kernel, {self.kernel}, is not returning a positive definite matrix, "
                f"{advice}. Try gradually increasing the 'alpha' parameter."
            ) from None
