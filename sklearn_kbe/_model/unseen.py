"""Simple effects that a design cannot see, because they are zero at all of its runs.

Runs that vary one input at a time hide every interaction, two levels hide a bend, and inputs that
move together hide their difference. An input that never moved hides its whole effect. No fit and no
left-out error can speak against these, so each keeps a coefficient as large as the output's range.
"""

from dataclasses import dataclass

import numpy as np

from .._base.typing import Array
from .._data.extrapolation import SINGLE_PRECISION
from .._data.inputs import InputSpace

_LEAST_RUNS = 4
# An effect is unseen if the runs show under this share of what they do of the plainest one.
_FAINT = 0.02
# In ranges of the output. Many inputs must share that range, so each of their effects is smaller.
_SIZE = 3.0


@dataclass(frozen=True)
class UnseenEffects:
    """Each is ``a + b u + c v + e u v`` in two inputs, or in one twice, which go from -1 to 1."""

    held: dict[int, float]
    centre: Array  # (d,): that of the runs in the kernel's coordinates
    radius: Array  # (d,)
    pairs: Array  # (2, effects): the inputs u and v
    coefficients: Array  # (effects, 4)

    @classmethod
    def of(cls, inputs: InputSpace, X: Array) -> "UnseenEffects":
        """Find those of some runs, (n, d)."""
        sites = np.unique(inputs.transform(X), axis=0)
        centre = (sites.min(axis=0) + sites.max(axis=0)) / 2
        radius = np.ptp(sites, axis=0) / 2
        # What one level has not shown, the others speak for.
        varied = np.flatnonzero((radius > 0) & ~inputs.is_indicator & (len(sites) >= _LEAST_RUNS))
        radius = np.where(radius > 0, radius, 1)
        pairs = varied[np.array(np.triu_indices(len(varied)))]

        variances, axes = np.linalg.eigh(_products((sites - centre) / radius, pairs))
        found, axis = np.nonzero(variances < _FAINT**2 * variances[:, -1:])
        coefficients = axes[found, :, axis] * _SIZE / max(len(varied), 2)
        return cls(inputs.held, centre, radius, pairs[:, found], coefficients)

    def __bool__(self) -> bool:
        return bool(self.held or len(self.coefficients))

    def at(self, X: Array, Z: Array, fade: Array) -> Array:
        """Return the effects at some rows, (m, effects), in ranges of the output.

        ``fade`` (m,) takes those that are only faint to zero at the runs.
        """
        u, v = ((Z - self.centre) / self.radius).T[self.pairs].swapaxes(1, 2)
        a, b, c, e = self.coefficients.T
        effects = [fade[:, None] * (a + b * u + c * v + e * u * v)]
        for i, value in self.held.items():
            # Nothing says what a large change of this input is, so the doubt rises steeply.
            change = (X[:, i, None] - value) / (abs(value) or 1)
            is_changed = np.abs(change) > SINGLE_PRECISION
            effects.append(_SIZE * np.sign(change) * np.sqrt(np.abs(change)) * is_changed)
        return np.hstack(effects)


def _products(U: Array, pairs: Array) -> Array:
    """Return the sums over the runs (n, d) of the products of 1, u, v and u v, (pairs, 4, 4)."""
    # The powers of u and of v that each of the four terms has.
    of_u, of_v = np.array([[0, 1, 0, 1], [0, 0, 1, 1]])
    powers = U ** np.arange(3)[:, None, None]  # (3, n, d)
    sums = powers.swapaxes(1, 2)[:, None] @ powers  # (3, 3, d, d)
    i, j = pairs[:, :, None, None]
    products = sums[of_u[:, None] + of_u, of_v[:, None] + of_v, i, j]
    # Where v is u, their difference is no effect.
    products[:, 2, 2] += len(U) * (pairs[0] == pairs[1])
    return np.asarray(products)
