"""Cholesky factors: making them, rescuing them, extending them and solving with them."""

import numpy as np
from scipy.linalg import lapack

from .._base.division import divided
from .._base.typing import Array

_JITTERS = tuple(10.0**power for power in range(-15, -3))


def factorise(matrix: Array, *, rescue: bool) -> tuple[Array, float]:
    """Return the lower factor of a matrix, read from its upper triangle, and the jitter.

    With ``rescue``, the diagonal grows by the smallest fraction that works. The jitter
    is relative because Var_K[D] can be many orders below the prior variance.
    """
    if not len(matrix):
        return matrix, 0.0
    for jitter in (0.0, *(_JITTERS if rescue else ())):
        trial = matrix.copy()
        trial.flat[:: len(trial) + 1] *= 1 + jitter
        factor, info = lapack.dpotrf(trial.T, lower=True, overwrite_a=True)
        if info == 0 and np.isfinite(factor.diagonal()).all():
            return factor, jitter
    raise np.linalg.LinAlgError("The covariance matrix is not positive definite.")


def root(matrix: Array) -> Array:
    """Return R, (m, rank), such that ``R @ R.T`` is a covariance matrix, which may be singular."""
    std = np.sqrt(matrix.diagonal())
    # On correlations, the pivoting keeps a variance that is tiny beside the others.
    inverse = divided(1, std)
    factor, pivots, rank, _ = lapack.dpstrf((matrix * inverse * inverse[:, None]).T, lower=True)
    return std[:, None] * np.tril(factor[:, :rank])[pivots.argsort()]


def extend(factor: Array, cross: Array, corner: Array) -> Array:
    """Return the factor of ``[[factor @ factor.T, cross], [cross.T, corner]]``."""
    below = solve_lower(factor, cross).T
    last, _ = factorise(corner - below @ below.T, rescue=False)
    return np.asfortranarray(np.block([[factor, np.zeros(cross.shape)], [below, last]]))


def solve_lower(factor: Array, rhs: Array, *, transposed: bool = False) -> Array:
    """Solve with a lower triangle, without the overhead of scipy's checked wrapper."""
    if not rhs.size:
        return rhs
    solution, info = lapack.dtrtrs(factor, rhs, lower=True, trans=int(transposed))
    if info:
        raise np.linalg.LinAlgError("The triangular factor is singular.")
    return solution


def solve(factor: Array, rhs: Array) -> Array:
    """Solve with ``factor @ factor.T``."""
    return solve_lower(factor, solve_lower(factor, rhs), transposed=True)


def invert_lower(factor: Array) -> Array:
    """Return the inverse of a lower triangle."""
    return lapack.dtrtri(factor, lower=True)[0] if len(factor) else factor
