"""Predicting and sampling, as the regressor and the ensemble share them."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._limits import check_limit
from ._model.emulator import Emulator
from ._model.prediction import Batch, batches, count_threads, joint_covariance, moments
from ._parameters import check_count, random_source
from ._typing import Array, Seed


class PredictorMixin(ABC):
    """The predictions of an equal mixture of emulators, of which there may be just one."""

    n_jobs: int | None

    @abstractmethod
    def _emulators_for(self, X: ArrayLike) -> tuple[list[Emulator], Array]:
        """Return the emulators, and X as a checked array."""

    @abstractmethod
    def _fitted_emulators(self) -> list[Emulator]:
        """Return the emulators, or raise ``NotFittedError``."""

    @abstractmethod
    def _covariance_limit(self) -> int:
        """Return the most entries that a covariance may have."""

    def predict(self, X: ArrayLike, return_std: bool = False, return_cov: bool = False) -> Any:
        """Predict the simulator's output.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            Where to predict.
        return_std : bool, default=False
            Whether to return the standard deviation too.
        return_cov : bool, default=False
            Whether to return the covariance between the queries too.

        Returns
        -------
        mean : ndarray of shape (n_queries,) or (n_queries, n_outputs)
            The adjusted expectation. On a boundary it is the boundary's value.
        std : ndarray shaped like ``mean``
            Only with ``return_std``. On a boundary it is zero.
        cov : ndarray of shape (n_queries, n_queries) or (n_queries, n_queries, n_outputs)
            Only with ``return_cov``.
        """
        if return_std and return_cov:
            raise RuntimeError("At most one of return_std or return_cov can be requested.")
        emulators, X = self._emulators_for(X)
        if return_cov:
            mean, covariance = self._joint(emulators, self._whole_batch(emulators, X))
            return squeezed(mean), squeezed(covariance)
        problem, n_threads = emulators[0].problem, count_threads(self.n_jobs, len(X))
        mean = np.empty((len(X), problem.runs.y.shape[1]))
        std = np.empty(mean.shape if return_std else 0)
        for rows, batch in batches(problem, X):
            mean[rows], variance = _mixed_moments(emulators, batch, return_std, n_threads)
            if variance is not None:
                np.sqrt(variance, out=std[rows])
        return (squeezed(mean), squeezed(std)) if return_std else squeezed(mean)

    def sample_y(self, X: ArrayLike, n_samples: int = 1, random_state: Seed = 0) -> Array:
        """Draw plausible simulators at some points. Every draw obeys the boundaries.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            Where to draw.
        n_samples : int, default=1
            How many draws to make.
        random_state : int, Generator, RandomState or None, default=0
            The source of randomness.

        Returns
        -------
        draws : ndarray of shape (n_queries, n_samples) or (n_queries, n_outputs, n_samples)
            The draws.
        """
        n_samples, rng = check_count("n_samples", n_samples, 0), random_source(random_state)
        emulators, X = self._emulators_for(X)
        batch, k = self._whole_batch(emulators, X), emulators[0].problem.runs.y.shape[1]
        chosen = np.zeros(n_samples, dtype=int)
        if len(emulators) > 1:
            chosen = rng.randint(len(emulators), size=n_samples)
        draws = np.empty((len(X), k, n_samples))
        for member, count in zip(*np.unique(chosen, return_counts=True), strict=True):
            means, covariances = self._joint([emulators[member]], batch)
            for j in range(k):
                mean, covariance = means[:, j], covariances[:, :, j]
                drawn = rng.multivariate_normal(mean, covariance, count, check_valid="ignore")
                draws[:, j, chosen == member] = np.where(covariance.diagonal() > 0, drawn, mean).T
        return draws[:, 0] if k == 1 else draws

    def _whole_batch(self, emulators: list[Emulator], X: Array) -> Batch:
        problem = emulators[0].problem
        size, what = len(X) ** 2 * problem.runs.y.shape[1], "covariance entries"
        what += " (return_std needs none)"
        check_limit("max_covariance_size", self._covariance_limit(), size, what)
        return Batch(problem, X)

    def _joint(self, emulators: list[Emulator], batch: Batch) -> tuple[Array, Array]:
        means = np.array([moments(emulator, batch, False, 1)[0] for emulator in emulators])
        covariance = joint_covariance(emulators[0], batch)
        if len(emulators) == 1:
            return means[0], covariance
        for emulator in emulators[1:]:
            covariance += joint_covariance(emulator, batch)
        shifts = means - means[0]
        centre = shifts.mean(axis=0)
        covariance += np.einsum("sik,sjk->ijk", shifts - centre, shifts - centre)
        covariance /= len(emulators)
        return means[0] + centre, covariance


def squeezed(values: Array) -> Array:
    """Drop the last axis, which is the outputs', where there is only one."""
    return values[..., 0] if values.shape[-1] == 1 else values


def _mixed_moments(
    emulators: list[Emulator], batch: Batch, with_variance: bool, n_threads: int
) -> tuple[Array, Array | None]:
    mean, total = moments(emulators[0], batch, with_variance, n_threads)
    # Welford's update, which keeps members that agree on a boundary exact there.
    for count, emulator in enumerate(emulators[1:], start=2):
        other, variance = moments(emulator, batch, with_variance, n_threads)
        shift = other - mean
        mean += shift / count
        if total is not None and variance is not None:
            total += variance + shift**2 * (1 - 1 / count)
    return mean, None if total is None else total / len(emulators)
