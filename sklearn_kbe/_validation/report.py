"""What validation found, in figures and in words."""

from dataclasses import dataclass
from textwrap import fill, shorten
from typing import Any

import numpy as np
from scipy import stats

from .._base.exceptions import listed
from .._base.typing import Array
from .._data.labels import position
from .._data.outputs import root_mean_square

# Neighbouring errors are correlated, so a fault must be large as well as significant.
_SIGNIFICANCE = 0.01
_TOO_LARGE = 1.5
_TOO_SMALL = 0.4
_USELESS = 0.9
# A screen has room for this many lines, and for a table of this many outputs beside the rest.
_SCREEN = 24
_LISTED = 8
_NO_FAULT = "No fault was found: the errors agree with the error bars."
_CHOSEN = (
    "The batches went where the emulator was least sure, so over the whole box expect smaller "
    "errors than at these runs, and larger gains from the boundaries."
)
_SLOPES = "Knowing the gradients"
_AIMED = (
    "The batches were spent on this question. The rest of the box is known less well than so many "
    "runs could know it, so check the error bars before you use the emulator for anything else."
)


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
        return _rms(self.errors)

    @property
    def coverage(self) -> float:
        """The share of the points inside their 95% intervals."""
        return float(np.mean(np.abs(self.standardized_errors) <= stats.norm.ppf(0.975)))

    @property
    def beyond_three(self) -> float:
        """The share of the points that are off by more than three standard deviations."""
        return float(np.mean(np.abs(self.standardized_errors) > 3))

    def _line(self, label: str) -> str:
        shares = f"{self.coverage:>10.0%}{self.beyond_three:>13.1%}"
        return f"{label:<17}{len(self.errors):>6}{_rms(self.errors):>11.3g}{shares}"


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

    def _line(self) -> str:
        answer = f"{self.value:.4g} ({self.low:.4g} to {self.high:.4g})"
        return f"{self.n_runs:>6} runs: {'nothing feasible' if np.isnan(self.value) else answer}"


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

    def _line(self) -> str:
        reach = "every run" if np.isinf(self.reach) else f"{self.reach:.0%} of the range"
        return f"{self.boundary} {_in_words(self.gain)}, and reaches {reach}."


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

    def _line(self) -> str:
        return f"{self.approximation} {_in_words(self.gain)}."


def _in_words(gain: float) -> str:
    if np.isnan(gain):
        return "has a gain that could not be measured"
    if gain < 1.1:
        return f"does not help here (gain {gain:.2g})"
    return f"divides the error by {gain:.2g}"


@dataclass(frozen=True, eq=False, repr=False)
class ValidationReport(ErrorSummary):
    """The result of :func:`validate`: an :class:`ErrorSummary` of all points, and more.

    Parameters
    ----------
    pivoted_errors : ndarray of shape (rank,) or None
        The errors made independent by a pivoted Cholesky factor of their covariance, the
        most uncertain first. They should look standard normal. None for leave-one-out.
    near : ErrorSummary or None
        The points within a fifth of the inputs' range of a boundary, if there are any.
    far : ErrorSummary or None
        The other points, where the model has boundaries.
    spread : float
        The standard deviation of the true outputs, which is the RMSE of their mean.
    boundaries : tuple of BoundaryEffect
        What each of the output's boundaries does for it.
    honest : bool
        False where the hyperparameters have seen the runs that were left out, because they
        could not be fitted again without them.
    default_kernel : bool
        Whether the model has ``kernel=None``, which decides what is advised.
    output : str or int
        The output's name or, where it has none, its position.
    noise : float
        The root mean square of the true outputs' noise. The RMSE includes it, and the error bars
        allow for it.
    learning_curve : tuple of LearningStep
        In the report of :func:`~sklearn_kbe.emulate`, a step for each batch.
    box_rmse : float
        The RMSE to expect over the box, from the default's error bars. It is NaN with test runs,
        with a given kernel, and where the runs leave most of their box empty.
    about_runs : tuple of str
        The findings about the model's own runs: failures, outliers, or a design that hides errors.
    approximations : tuple of ApproximationEffect
        What each of the output's approximations does for it.
    limits : tuple of float
        The least and the greatest value that the model allows the output.
    answers : tuple of GoalStep
        In the report of a study with a goal, its answer after each fit.
    gradient_gain : float or None
        The RMSE of a fit to the same runs without their slopes, over the RMSE with them. It is None
        where there are no slopes, or gains were not asked for.

    See Also
    --------
    validate : Check errors against error bars.
    ValidationReports : The reports on several outputs.
    sklearn_kbe.plotting.ValidationDisplay : A picture of the errors.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kbe import KnownBoundaryGPRegressor, simulators
    >>> from sklearn_kbe.diagnostics import validate
    >>> toy = simulators.load_toy()
    >>> X, X_test = np.random.default_rng(0).random((2, 12, 2))
    >>> model = KnownBoundaryGPRegressor(boundaries=toy.boundaries).fit(X, toy(X))
    >>> report = validate(model, X_test, toy(X_test), gains=False)
    >>> report.rmse < report.spread
    True
    """

    pivoted_errors: Array | None
    near: ErrorSummary | None
    far: ErrorSummary | None
    # Reports that were saved in format 1 have only the fields above.
    spread: float = np.nan
    boundaries: tuple[BoundaryEffect, ...] = ()
    honest: bool = False
    default_kernel: bool = False
    output: str | int = 0
    noise: float = 0.0
    learning_curve: tuple[LearningStep, ...] = ()
    box_rmse: float = np.nan
    about_runs: tuple[str, ...] = ()
    approximations: tuple[ApproximationEffect, ...] = ()
    limits: tuple[float, float] = (-np.inf, np.inf)
    answers: tuple[GoalStep, ...] = ()
    gradient_gain: float | None = None

    @property
    def rmse(self) -> float:
        """The best estimate of the RMSE: ``box_rmse`` if there is one, or that of ``errors``."""
        return _rms(self.errors) if np.isnan(self.box_rmse) else self.box_rmse

    @property
    def mahalanobis(self) -> float | None:
        """The squared Mahalanobis distance. It should be near ``len(pivoted_errors)``."""
        return None if self.pivoted_errors is None else float((self.pivoted_errors**2).sum())

    @property
    def findings(self) -> list[str]:
        """What is wrong and what to try. It is empty where nothing is."""
        wrong = int(np.isinf(self.standardized_errors).sum())
        if wrong:
            return [
                f"{wrong} point(s) are predicted with certainty, and wrongly. Check the boundary "
                "functions and their units against the simulator."
            ]
        about_errors = self._about_size() + (self._about_widths() or self._about_correlation())
        return [*self.about_runs, *about_errors]

    def _try(self, with_kernel: str, with_default: str) -> str:
        return with_default if self.default_kernel else with_kernel

    def _about_size(self) -> list[str]:
        if not self.rmse >= _USELESS * self.spread > 0:
            return []
        return [
            "The emulator is no better than the outputs' mean. Add runs or narrow the inputs' "
            "ranges" + self._try(", or try kernel=None.", ".")
        ]

    def _about_widths(self) -> list[str]:
        errors = self.standardized_errors
        findings = []
        if self.near is not None and _too_large(self.near.standardized_errors):
            far = 0 if self.far is None else _rms(self.far.standardized_errors)
            if _rms(self.near.standardized_errors) > far:
                advice = self._try(
                    "The correlation length is probably too long, which trusts a boundary too far "
                    "from it: try a shorter one. If that does not help, check",
                    "Add runs there, and check",
                )
                findings.append(
                    f"The error bars fail most near the boundaries. {advice} the boundary "
                    "functions."
                )
        if _too_large(errors):
            advice = self._try(
                "a larger prior variance, a shorter correlation length, a Matérn correlation or ",
                "",
            )
            findings.append(
                f"The error bars are too narrow, by a factor of about {_rms(errors):.2g}. Try "
                f"{advice}KnownBoundaryEnsemble, and add runs where the errors are largest."
            )
        uncertain = errors[errors != 0]
        # Left-out errors are too few to show that the bars are too wide.
        held_out = self.pivoted_errors is not None
        if held_out and _rms(uncertain) < _TOO_SMALL and _chi2(uncertain) < _SIGNIFICANCE:
            advice = self._try(
                "Try a smaller prior variance or a longer correlation length, or let fit choose "
                "them.",
                "That errs on the safe side.",
            )
            findings.append(
                f"The error bars are wider than they need be, by a factor of about "
                f"{1 / _rms(uncertain):.2g}. {advice}"
            )
        return findings

    def _about_correlation(self) -> list[str]:
        if self.pivoted_errors is None or not _too_large(self.pivoted_errors):
            return []
        advice = self._try(
            "Try a shorter correlation length, a Matérn correlation or a WhiteKernel.",
            "Add runs before you rely on them.",
        )
        return [
            "The error bars hold point by point, but the errors are not correlated as the kernel "
            f"expects, so covariances and joint draws are too confident. {advice}"
        ]

    def __repr__(self) -> str:
        return "\n".join([*_about_goal(self.answers), self._about_output()])

    def _about_output(self) -> str:
        rows = {"all": self, "near a boundary": self.near, "far from them": self.far}
        title = "Leave-one-out" if self.pivoted_errors is None else "Held-out runs"
        lines = [f"Output {self.output}"] * isinstance(self.output, str)
        lines.append(f"{title:<17}points       RMSE  in 95% CI  beyond 3 sd")
        lines += [row._line(label) for label, row in rows.items() if row is not None]
        if self.pivoted_errors is not None:
            expected = len(self.pivoted_errors)
            lines.append(f"Mahalanobis distance {self.mahalanobis:.4g}, expected about {expected}")
        if self.spread > 0:
            share = f"{100 * self.rmse / self.spread:.3g}% of the outputs' spread"
            if np.isnan(self.box_rmse):
                lines.append(f"The RMSE is {share}.")
            else:
                lines.append(f"Over the box, expect an RMSE of {self.rmse:.3g}, which is {share}.")
        if self.noise:
            lines.append(f"It includes the runs' own noise, of about {self.noise:.3g}.")
        for side, limit in zip(("a lower", "an upper"), self.limits, strict=True):
            if np.isfinite(limit):
                lines.append(f"The output stops at {side} limit of {limit:.6g}.")
        if self.learning_curve:
            lines.append(_curve_line("", [self.learning_curve]))
        if self.gradient_gain is not None:
            lines.append(f"{_SLOPES} {_in_words(self.gradient_gain)}.")
        lines += [fill(effect._line(), 88) for effect in self.approximations]
        lines += [fill(effect._line(), 88) for effect in self.boundaries]
        verdicts = self.findings or [_NO_FAULT]
        if self.learning_curve and not self.answers:
            verdicts.append(_CHOSEN)
        if self.pivoted_errors is None and not self.honest:
            verdicts.append(
                "A kernel that was fitted to these runs flatters them, so errors at new inputs "
                "may be several times as large. Held-out runs will tell."
            )
        return "\n".join([*lines, *(fill(verdict, 88) for verdict in verdicts)])


class ValidationReports(tuple[ValidationReport, ...]):
    """One report for each output, by position or by name. Together they print on one screen.

    See Also
    --------
    validate : Check errors against error bars.
    ValidationReport : The report on one output.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kbe import KnownBoundaryGPRegressor
    >>> from sklearn_kbe.diagnostics import validate
    >>> X, X_test = np.random.default_rng(0).random((2, 12, 2))
    >>> model = KnownBoundaryGPRegressor().fit(X, np.sin(X))
    >>> [report.output for report in validate(model, X_test, np.sin(X_test))]
    [0, 1]
    """

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            key = position(tuple(report.output for report in self), key, "The index")
        return super().__getitem__(key)

    def __repr__(self) -> str:
        names = [each.output if isinstance(each.output, str) else j for j, each in enumerate(self)]
        whole = "\n\n".join(
            f"Output {name}\n" * isinstance(name, int) + report._about_output()
            for name, report in zip(names, self, strict=True)
        )
        lines = [whole] if whole.count("\n") < _SCREEN else self._summary(names)
        return "\n".join([*_about_goal(self[0].answers), *lines])

    def _summary(self, names: list[Any]) -> list[str]:
        shares = np.array([each.rmse / each.spread if each.spread > 0 else 0.0 for each in self])
        faulty = np.array([bool(each.findings) for each in self])
        worst = np.lexsort([-shares, ~faulty])[:_LISTED]
        title = "Leave-one-out" if self[0].pivoted_errors is None else "Held-out runs"
        lines = [
            f"{title}, {len(self)} outputs. The median RMSE is {100 * np.median(shares):.3g}% of "
            "an output's spread,",
            f"and the 95% intervals cover {np.mean([each.coverage for each in self]):.0%}.",
            f"{'Worst first':<26}{'RMSE':>11}{'of spread':>11}{'in 95% CI':>11}{'noise':>11}",
        ]
        for j in worst:
            report = self[j]
            figures = f"{report.rmse:>11.3g}{shares[j]:>11.1%}{report.coverage:>11.0%}"
            label = f"Output {names[j]}"
            lines.append(
                f"{label:<26.25}{figures}{report.noise:>11.3g}{'  fault' * bool(faulty[j])}"
            )
        if any(each.learning_curve for each in self):
            lines.append(
                _curve_line(" for the worst output", [each.learning_curve for each in self])
            )
        limited = [
            name for name, each in zip(names, self, strict=True) if any(np.isfinite(each.limits))
        ]
        if limited:
            lines.append(f"The output(s) {listed(map(repr, limited))} stop at a limit.")
        gains: dict[str, list[float]] = {}
        for report in self:
            if report.gradient_gain is not None:
                gains.setdefault(_SLOPES, []).append(report.gradient_gain)
            for rough in report.approximations:
                gains.setdefault(rough.approximation, []).append(rough.gain)
            for exact in report.boundaries:
                gains.setdefault(exact.boundary, []).append(exact.gain)
        for known in list(gains)[:3]:
            gain = np.median(gains[known])
            lines.append(f"{shorten(known, 60)} has a median gain of {gain:.2g}.")
        verdict = _NO_FAULT
        if faulty.any():
            first = f"Output {names[worst[0]]}: {self[worst[0]].findings[0]}"
            verdict = f"{faulty.sum()} output(s) have a fault. {first}"
        if self[0].pivoted_errors is None and not self[0].honest:
            verdict += " A kernel that was fitted to these runs flatters them."
        if any(each.learning_curve for each in self) and not self[0].answers:
            verdict += f" {_CHOSEN}"
        hint = f"Print reports[{names[worst[0]]!r}] for one output's whole report."
        return [*lines, fill(verdict, 88), hint]


def _about_goal(answers: tuple[GoalStep, ...]) -> list[str]:
    if not answers:
        return []
    shown = answers if len(answers) <= _LISTED else answers[:1] + answers[1 - _LISTED :]
    title = fill(f"{answers[0].subject}, with its 95% interval, after", 88)
    return [title, *(step._line() for step in shown), fill(_AIMED, 88), ""]


def _curve_line(whose: str, curves: list[tuple[LearningStep, ...]]) -> str:
    worst: dict[int, float] = {}
    for step in (step for curve in curves for step in curve):
        worst[step.n_runs] = max(worst.get(step.n_runs, 0), step.relative_error)
    steps = [f"{100 * error:.3g}% after {n_runs} runs" for n_runs, error in sorted(worst.items())]
    shown = steps if len(steps) <= _LISTED else [steps[0], "...", *steps[2 - _LISTED :]]
    title = f"Each batch's RMSE before it was fitted, as a share of the spread{whose}"
    return fill(f"{title}: {', '.join(shown)}.", 88)


def _rms(values: Array) -> float:
    return float(root_mean_square(values)) if len(values) else np.nan


def _chi2(errors: Array) -> float:
    return float(stats.chi2.cdf(errors @ errors, len(errors)))


def _too_large(errors: Array) -> bool:
    return _rms(errors) > _TOO_LARGE and _chi2(errors) > 1 - _SIGNIFICANCE
