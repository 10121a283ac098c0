"""The figures that a report holds: errors, the steps of a study, and what knowledge gains."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from .._base.typing import Array
from .._data.outputs import root_mean_square


@dataclass(frozen=True, eq=False)
class ErrorSummary:
    """The errors at some points.

    Parameters
    ----------
    errors : ndarray of shape (n_points,)
        Prediction less truth.
    standardized_errors : ndarray of shape (n_points,)
        The same over the predicted standard deviations.

    See Also
    --------
    ValidationReport : The report on one output.
    validate : Check errors against error bars.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kbe.diagnostics import ErrorSummary
    >>> summary = ErrorSummary(np.array([0.5, -0.5]), np.array([1.0, -2.5]))
    >>> summary.rmse, summary.coverage
    (0.5, 0.5)
    """

    errors: Array
    standardized_errors: Array

    @property
    def rmse(self) -> float:
        """The root mean squared error."""
        return rms(self.errors)

    @property
    def coverage(self) -> float:
        """The share of the points inside their 95% intervals."""
        return float(np.mean(np.abs(self.standardized_errors) <= stats.norm.ppf(0.975)))

    @property
    def beyond_three(self) -> float:
        """The share of the points that are off by more than three standard deviations."""
        return float(np.mean(np.abs(self.standardized_errors) > 3))


@dataclass(frozen=True, eq=False)
class LearningStep(ErrorSummary):
    """An :class:`ErrorSummary` of one batch of runs, predicted before it was fitted.

    A batch goes where the emulator is least sure, so its errors tend to be above the box's.

    Parameters
    ----------
    n_runs : int
        How many runs had been fitted.
    spread : float
        The output's standard deviation over those runs and the batch.

    See Also
    --------
    sklearn_kbe.emulate : Design, run, fit and validate in one call.
    ErrorSummary : The errors at some points.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kbe.diagnostics import LearningStep
    >>> step = LearningStep(np.array([0.5, -0.5]), np.array([1.0, -1.0]), n_runs=10, spread=2.0)
    >>> step.relative_error
    0.25
    """

    n_runs: int
    spread: float

    @property
    def relative_error(self) -> float:
        """The RMSE over the spread, which ``emulate`` compares with its ``target_error``."""
        return self.rmse / self.spread if self.spread > 0 else 0.0


@dataclass(frozen=True)
class GoalStep:
    """The answer to a study's goal, after its first design or after one of its batches.

    Parameters
    ----------
    subject : str
        What the answer is, in words.
    n_runs : int
        How many runs had been fitted.
    value, low, high : float
        The event's probability or the best value, and the ends of its 95% interval. They are NaN
        where no input was predicted to be feasible.
    relative_error : float
        What :func:`~sklearn_kbe.emulate` compares with its ``target_error``.

    See Also
    --------
    sklearn_kbe.emulate : Design, run, fit and validate in one call.
    ValidationReport : The report on one output.

    Examples
    --------
    >>> from sklearn_kbe.diagnostics import GoalStep
    >>> GoalStep("The probability", 20, 0.01, 0.008, 0.013, 0.3).value
    0.01
    """

    subject: str
    n_runs: int
    value: float
    low: float
    high: float
    relative_error: float


@dataclass(frozen=True)
class BoundaryEffect:
    """What one boundary does for one output.

    Parameters
    ----------
    boundary : str
        The boundary, as it prints.
    gain : float
        The RMSE of a fit to the same runs without this boundary, over the RMSE with it. It is
        NaN where that fit cannot be made.
    reach : float
        The distance at which its value's weight in the prediction has fallen to 1/e, as a
        share of the runs' range. It is infinite if that is beyond every run.

    See Also
    --------
    validate : Check errors against error bars.
    ValidationReport : The report on one output.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kbe import KnownBoundaryGPRegressor, simulators
    >>> from sklearn_kbe.diagnostics import validate
    >>> toy = simulators.load_toy()
    >>> X, X_test = np.random.default_rng(0).random((2, 12, 2))
    >>> model = KnownBoundaryGPRegressor(boundaries=toy.boundaries).fit(X, toy(X))
    >>> effect = validate(model, X_test, toy(X_test)).boundaries[0]
    >>> effect.gain > 1
    True
    """

    boundary: str
    gain: float
    reach: float


@dataclass(frozen=True)
class ApproximationEffect:
    """What one approximation does for one output.

    Parameters
    ----------
    approximation : str
        The approximation, as it prints. Where several print alike, it is its place among them.
    gain : float
        The RMSE of a fit to the same runs without this approximation, over the RMSE with it. It is
        NaN where that fit cannot be made.

    See Also
    --------
    validate : Check errors against error bars.
    BoundaryEffect : What one boundary does for one output.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kbe import KnownBoundaryGPRegressor, simulators
    >>> from sklearn_kbe.diagnostics import validate
    >>> toy = simulators.load_toy()
    >>> X, X_test = np.random.default_rng(0).random((2, 12, 2))
    >>> model = KnownBoundaryGPRegressor(approximations=[lambda X: toy(0.98 * X)]).fit(X, toy(X))
    >>> validate(model, X_test, toy(X_test)).approximations[0].gain > 1
    True
    """

    approximation: str
    gain: float


def rms(values: Array) -> float:
    """Return the root mean square of a vector, or NaN if it is empty."""
    return float(root_mean_square(values)) if len(values) else np.nan
