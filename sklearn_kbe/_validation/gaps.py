"""The gaps between predictions and an observation, output by output or all together.

Together they are normal, with the covariance ``S = observation's + τ × emulator's``. Where the
emulator's errors are correlated, that correlation is only an estimate, and a whole curve can be
worse than its error bars. So the factor τ is then uncertain, which gives heavier tails. An error
that the runs have not shown can also be rougher than those that they have.

Such errors also look like the curve at a slightly wrong input, far more than S says. Nothing in the
gaps can show that, and it is just what misleads a calibration. So along the prediction's slopes J,
the density allows for the largest τ whatever the rest shows. With ``H = J S⁻¹ Jᵀ`` the precision
with which the gaps fix the input, it adds ``Jᵀ (H⁻¹ at the largest τ - H⁻¹) J`` to S.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, gammaln, logsumexp, ndtri_exp

from .._base.arguments import check_count, require
from .._base.blocks import BATCH_ENTRIES, row_blocks
from .._base.division import divided
from .._base.typing import Array
from .._data.limits import Limits, normal_log_density
from .._data.observation import Observation, ratio
from .._model.model import Model
from .._model.output_correlation import OutputCorrelation
from .._parallel.progress import tracked
from .emulator_errors import EmulatorErrors

# Doubling the variance is twice as rare, as in the tail of Student's t with 2 degrees of freedom.
_FACTORS = np.array([1.0, 6.0, 36.0])
_CHANCES = np.array([36, 6, 1]) / 43
# Of what a factor adds, this share is independent between the outputs.
_ROUGH = 0.03
# This share of each variance is added to it, so that a singular covariance can be factorised.
_JITTER = 1e-12
# A gap of more deviations than this would overflow.
_LARGEST = 1e100
# The largest of so many implausibilities is above 3 at the true input under 1% of the time.
_MOST_ONE_BY_ONE = 3


@dataclass(frozen=True)
class Gaps:
    """Predictions less the observed outputs, with all that is uncertain in that."""

    values: Array  # (m, k)
    emulator_variance: Array  # (m, k)
    other_variance: Array  # (k,): the measurement's and the discrepancy's
    other_covariance: Array | None  # (k, k): what those have off the diagonal, if anything
    errors: EmulatorErrors
    log_ratios: Array | None = None  # (m, k): each density with the limits, over that of its gap

    @classmethod
    def of(
        cls,
        mean: Array,
        variance: Array,
        model: Model | None,
        observation: Observation,
        slots: list[int],
        columns: list[int],
    ) -> "Gaps":
        """Compare some ``columns`` of a model's moments with those ``slots`` of an observation.

        The moments are those before any of the model's limits clip them.
        """
        errors = EmulatorErrors(model, columns)
        return cls.between(mean[:, columns], variance[:, columns], observation, slots, errors)

    @classmethod
    def between(
        cls,
        mean: Array,
        variance: Array,
        observation: Observation,
        slots: list[int],
        errors: EmulatorErrors,
    ) -> "Gaps":
        """Do the same for moments that have a column for each of the slots already."""
        covariance = observation.off_diagonal
        if covariance is not None:
            covariance = covariance[np.ix_(slots, slots)]
        observed = observation.values[slots]
        other = observation.variances[slots]
        gaps = cls(mean - observed, variance, other, covariance, errors)
        return gaps if errors.limits is None else gaps._within(errors.limits, mean, observed)

    def _within(self, limits: Limits, mean: Array, observed: Array) -> "Gaps":
        """Let a prediction beyond a limit be that limit for sure, where that is more plausible."""
        at_limit = limits.clip(mean) - observed
        implausibility = ratio(np.abs(at_limit), np.sqrt(self.other_variance))
        is_sure = (limits.sides(mean) != 0) & (implausibility <= self.each_implausibility())
        values = np.where(is_sure, at_limit, self.values)
        gaps = replace(self, values=values, emulator_variance=self.emulator_variance * ~is_sure)

        is_normal = (self.emulator_variance == 0) | ~limits.is_limited
        std = np.sqrt(np.where(is_normal, 1, self.emulator_variance))
        exact = limits.log_density(mean, std, observed, self.other_variance)
        with np.errstate(invalid="ignore"):
            log_ratios = exact - normal_log_density(gaps.values, gaps.std)
        return replace(gaps, log_ratios=np.where(is_normal | np.isnan(log_ratios), 0, log_ratios))

    @property
    def correlation(self) -> OutputCorrelation:
        return self.errors.correlation

    @cached_property
    def std(self) -> Array:
        return np.sqrt(self.emulator_variance + self.other_variance)

    def each_implausibility(self) -> Array:
        """Return each gap in standard deviations, (m, k)."""
        return ratio(np.abs(self.values), self.std)

    def joint_implausibility(self) -> Array:
        """Return how many deviations of one normal are as rare as all the gaps together, (m,)."""
        m, k = self.values.shape
        log_chances, products, _ = self._terms(np.empty((m, 0, k)))
        dof = np.maximum((self.std > 0).sum(axis=1), 1)
        squares = np.where(self._is_impossible, np.inf, products[:, :, 0, 0].clip(min=0))
        log_tail = logsumexp(log_chances + _log_chi_square_tail(dof, squares), axis=0)
        return np.abs(ndtri_exp(np.minimum(log_tail, 0) - np.log(2)))

    def log_density(self, X: Array | None) -> Array:
        """Return that of all the gaps, (m,). A sure gap of zero adds nothing.

        Where the errors have any ``redundancy``, X must have the rows that their ``slopes`` take.
        """
        density = self._normal_log_density(X)
        if self.log_ratios is not None:
            # Outputs that are alike reach a limit together, so that counts once.
            density += self.correlation.effective_rank * self.log_ratios.mean(axis=1)
        return density

    def _normal_log_density(self, X: Array | None) -> Array:
        m, k = self.values.shape
        model, redundancy = self.errors.model, self.errors.redundancy
        if model is None or X is None or not redundancy:
            return self._log_density(np.empty((m, 0, k)), 0)
        density = np.empty(m)
        blocks = row_blocks(m, X[0].size * model.n_outputs, BATCH_ENTRIES)
        for rows in tracked("Likelihood", blocks):
            slopes = self.errors.slopes(X[rows])
            variance = self.emulator_variance[rows]
            some = replace(self, values=self.values[rows], emulator_variance=variance)
            density[rows] = some._log_density(slopes, redundancy)
        return density

    def _log_density(self, slopes: Array, redundancy: float) -> Array:
        log_chances, products, log_determinants = self._terms(slopes)
        squares = products[:, :, 0, 0]
        if slopes.size:
            explained, added = _for_a_shift(products, redundancy)
            squares = squares - explained
            log_determinants += added
        normalising = np.log(np.where(self.std > 0, np.sqrt(2 * np.pi) * self.std, 1)).sum(axis=1)
        density = logsumexp(log_chances - (squares + log_determinants) / 2, axis=0) - normalising
        return np.where(self._is_impossible, -np.inf, density)

    @cached_property
    def _is_impossible(self) -> Array:
        return np.asarray(((self.std == 0) & (self.values != 0)).any(axis=1))

    def _terms(self, slopes: Array) -> tuple[Array, Array, Array]:
        """Return, for each τ, its log chance, (τ, 1), and two terms of the density.

        With V the gaps on top of any ``slopes`` (m, d, k), they are ``V S⁻¹ Vᵀ``, which is
        (τ, m, 1 + d, 1 + d), and ``log det S`` in units of ``std``, (τ, m).
        """
        m, d, k = slopes.shape
        rank = self.correlation.rank
        inverse = divided(1, self.std)
        if not rank and self.other_covariance is None:
            squares = ((self.values * inverse) ** 2).sum(axis=1)
            return np.zeros((1, 1)), squares.reshape(1, m, 1, 1), np.zeros((1, m))

        factors, chances = (_FACTORS, _CHANCES) if rank else (np.ones(1), np.ones(1))
        is_low_rank = self.other_covariance is None and 2 * rank < k
        products = np.empty((len(factors), m, 1 + d, 1 + d))
        log_determinants = np.empty((len(factors), m))
        blocks = row_blocks(m, k * (rank if is_low_rank else k))
        for rows in tracked("Comparing", blocks):
            unit = inverse[rows]
            vectors = (
                np.concatenate([self.values[rows, None], slopes[rows]], axis=1) * unit[:, None]
            )
            own = np.sqrt(self.emulator_variance[rows]) * unit
            other = self.other_variance * unit**2 + np.where(unit > 0, _JITTER, 1)
            for i, factor in enumerate(factors):
                rough = _ROUGH * (factor - 1)
                smooth = np.sqrt(factor - rough) * own
                diagonal = smooth**2 * self.correlation.independent + rough * own**2 + other
                if is_low_rank:
                    terms = self._by_woodbury(vectors, smooth, diagonal)
                else:
                    terms = self._by_cholesky(vectors, smooth, diagonal, unit)
                products[i, rows], log_determinants[i, rows] = terms
        return np.log(chances)[:, None], products, log_determinants

    def _by_cholesky(
        self, vectors: Array, own: Array, diagonal: Array, unit: Array
    ) -> tuple[Array, Array]:
        """Return those two terms at some rows. All but ``vectors`` are (m, k).

        ``own`` is the emulator's deviation, and ``diagonal`` all the variance that is independent.
        They are in units of ``std``, whose inverse is ``unit``.
        """
        covariance = own[:, :, None] * own[:, None] * self._shared
        if self.other_covariance is not None:
            covariance += unit[:, :, None] * unit[:, None] * self.other_covariance
        np.einsum("mkk->mk", covariance)[:] += diagonal
        return _products_and_log_determinant(covariance, vectors)

    def _by_woodbury(self, vectors: Array, own: Array, diagonal: Array) -> tuple[Array, Array]:
        """Return the same from matrices of the correlation's rank."""
        root = (own / np.sqrt(diagonal))[:, :, None] * self.correlation.factor  # (m, k, r)
        whitened = vectors / np.sqrt(diagonal)[:, None]
        core = root.transpose(0, 2, 1) @ root + np.eye(self.correlation.rank)
        explained, log_determinant = _products_and_log_determinant(core, whitened @ root)
        products = whitened @ whitened.transpose(0, 2, 1) - explained
        return products, log_determinant + np.log(diagonal).sum(axis=1)

    @cached_property
    def _shared(self) -> Array:
        return self.correlation.factor @ self.correlation.factor.T


def _products_and_log_determinant(matrices: Array, vectors: Array) -> tuple[Array, Array]:
    """Return ``V A⁻¹ Vᵀ``, (m, c, c), and ``log det A``, for A (m, k, k) and V (m, c, k)."""
    m, count, k = vectors.shape
    # numpy has no triangular solver for stacks. With V as a border, the factor ends in V L⁻ᵀ.
    bordered = np.zeros((m, k + count, k + count))
    bordered[:, :k, :k] = matrices
    bordered[:, k:, :k] = vectors.clip(-_LARGEST, _LARGEST)
    bordered[:, k:, k:] = _LARGEST**3 * np.eye(count)
    factors = np.linalg.cholesky(bordered)
    whitened = factors[:, k:, :k]
    diagonal = np.einsum("mkk->mk", factors)[:, :k]
    return whitened @ whitened.transpose(0, 2, 1), 2 * np.log(diagonal).sum(axis=1)


def _for_a_shift(products: Array, share: float) -> tuple[Array, Array]:
    """Return how a share of the term along the slopes lessens the square, and adds to ``log det``.

    This is Woodbury's identity again. Each result is (τ, m).
    """
    pulls = products[:, :, 1:, :1]  # J S⁻¹ gaps
    precisions = products[:, :, 1:, 1:]
    identity = np.eye(precisions.shape[-1])
    # An input that the gaps do not fix is still in the box, whose variance is a twelfth.
    floor = 12 + _JITTER * np.einsum("tmdd->m", precisions)[:, None, None]
    covariances = np.linalg.inv(precisions + floor * identity)
    shifts = share * (covariances[-1] - covariances)
    core = identity + precisions @ shifts
    explained = pulls.swapaxes(2, 3) @ shifts @ np.linalg.solve(core, pulls)
    return explained[:, :, 0, 0], np.linalg.slogdet(core)[1]


def _log_chi_square_tail(dof: Array, squares: Array) -> Array:
    """Return the log of the chance of more. It goes on falling where the chance underflows."""
    chance = chdtrc(dof, squares)
    with np.errstate(divide="ignore", invalid="ignore"):
        shape = dof / 2
        half = squares / 2
        # So far out, the tail is the density over its rate of decay.
        far = (shape - 1) * np.log(half) - half - gammaln(shape) - np.log1p((1 - shape) / half)
        return np.where((chance > 1e-300) | np.isinf(squares), np.log(chance), far)


def is_joint(joint: bool | None, nth_largest: int | None, k: int) -> bool:
    """Check how the implausibilities of k observed outputs are to be put together."""
    if joint is None:
        joint = k > _MOST_ONE_BY_ONE and nth_largest == 1
    require(isinstance(joint, bool | np.bool_), "joint", "True, False or None", joint)
    if joint:
        require(nth_largest == 1, "nth_largest", "left at 1 where joint=True", nth_largest)
    elif nth_largest is not None:
        valid = check_count("nth_largest", nth_largest) <= k
        require(valid, "nth_largest", f"at most {k}, the number of observed outputs", nth_largest)
    return bool(joint)
