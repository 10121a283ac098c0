"""The report on one output: its verdict, and the figures behind that."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from .._base.typing import Array
from . import wording
from .figures import ApproximationEffect, BoundaryEffect, ErrorSummary, GoalStep, LearningStep, rms

# Neighbouring errors are correlated, so a fault must be large as well as significant.
_SIGNIFICANCE = 0.01
_TOO_LARGE = 1.5
_TOO_SMALL = 0.4
_USELESS = 0.9


@dataclass(frozen=True, eq=False, repr=False)
class ValidationReport(ErrorSummary):
    """The result of :func:`validate`: an :class:`ErrorSummary` of all points, and more.

    Printed, it starts with the verdict in words. The statistics behind that are its attributes.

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
        return rms(self.errors) if np.isnan(self.box_rmse) else self.box_rmse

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
            far = 0 if self.far is None else rms(self.far.standardized_errors)
            if rms(self.near.standardized_errors) > far:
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
                f"The error bars are too narrow, by a factor of about {rms(errors):.2g}. Try "
                f"{advice}KnownBoundaryEnsemble, and add runs where the errors are largest."
            )
        uncertain = errors[errors != 0]
        # Left-out errors are too few to show that the bars are too wide.
        held_out = self.pivoted_errors is not None
        if held_out and rms(uncertain) < _TOO_SMALL and _chi2(uncertain) < _SIGNIFICANCE:
            advice = self._try(
                "Try a smaller prior variance or a longer correlation length, or let fit choose "
                "them.",
                "That errs on the safe side.",
            )
            findings.append(
                f"The error bars are wider than they need be, by a factor of about "
                f"{1 / rms(uncertain):.2g}. {advice}"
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
            "The error bars hold point by point. But covariances and joint draws are too "
            f"confident, because the errors are not correlated as the kernel expects. {advice}"
        ]

    def __repr__(self) -> str:
        name = self.output if isinstance(self.output, str) else None
        verdict, *rest = self._blocks(name)
        return wording.paragraphs(verdict, wording.about_goal(self.answers), *rest)

    def _blocks(self, name: str | int | None) -> list[list[str]]:
        """Return the verdict, the table behind it, and what the knowledge gained."""
        title = [] if name is None else [f"Output {name}"]
        verdict = self.findings or [wording.NO_FAULT]
        rows: dict[str, ErrorSummary] = {"all": self}
        if self.near is not None and self.far is not None:
            rows |= {"near a boundary": self.near, "further away": self.far}
        table = wording.error_table(self._tested_on, rows)
        batches = wording.about_batches("", [self.learning_curve], bool(self.answers))
        return [[*title, *verdict, *self._about_error()], table + batches, self._about_gains()]

    @property
    def _tested_on(self) -> str:
        return "Left-out runs" if self.pivoted_errors is None else "Held-out runs"

    def _about_error(self) -> list[str]:
        lines = []
        if self.spread > 0:
            share = f"which is {100 * self.rmse / self.spread:.3g}% of the outputs' spread"
            if np.isnan(self.box_rmse):
                lines.append(f"The typical error (RMSE) is {self.rmse:.3g}, {share}.")
            else:
                lines.append(f"Over the box, expect an RMSE of {self.rmse:.3g}, {share}.")
        if self.noise:
            lines.append(f"It includes the runs' own noise, of about {self.noise:.3g}.")
        for side, limit in zip(("a lower", "an upper"), self.limits, strict=True):
            if np.isfinite(limit):
                lines.append(f"The output stops at {side} limit of {limit:.6g}.")
        if self.pivoted_errors is None and not self.honest:
            lines.append(
                "A kernel that was fitted to these runs flatters them, so errors at new inputs "
                "may be several times as large. Held-out runs will tell."
            )
        return lines

    def _about_gains(self) -> list[str]:
        lines = [wording.about_gain(each.approximation, each.gain) for each in self.approximations]
        if self.gradient_gain is not None:
            lines.append(wording.about_gain(wording.SLOPES, self.gradient_gain))
        lines += [wording.about_boundary(each) for each in self.boundaries]
        if self.boundaries and self.pivoted_errors is None:
            lines.append("A boundary often gains more over the box than it does at the runs.")
        return lines


def _chi2(errors: Array) -> float:
    return float(stats.chi2.cdf(errors @ errors, len(errors)))


def _too_large(errors: Array) -> bool:
    return rms(errors) > _TOO_LARGE and _chi2(errors) > 1 - _SIGNIFICANCE
