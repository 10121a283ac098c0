"""The reports on several outputs, and their summary on one screen."""

from textwrap import shorten
from typing import Any

import numpy as np

from .._base.exceptions import listed
from .._data.labels import position
from . import wording
from .report import ValidationReport

# A screen has room for this many lines.
_SCREEN = 24
_GAINS_SHOWN = 3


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
        goal = wording.about_goal(self[0].answers)
        blocks = [
            block for name, each in zip(names, self, strict=True) for block in each._blocks(name)
        ]
        if wording.paragraphs(*blocks).count("\n") >= _SCREEN:
            blocks = self._summary(names)
        verdict, *rest = blocks
        return wording.paragraphs(verdict, goal, *rest)

    def _summary(self, names: list[Any]) -> list[list[str]]:
        shares = np.array([each.rmse / each.spread if each.spread > 0 else 0.0 for each in self])
        faulty = np.array([bool(each.findings) for each in self])
        worst = np.lexsort([-shares, ~faulty])[: wording.LISTED]

        verdict = wording.NO_FAULT
        if faulty.any():
            first = f"Output {names[worst[0]]}: {self[worst[0]].findings[0]}"
            verdict = f"{faulty.sum()} output(s) have a fault. {first}"
        size = (
            f"Over {len(self)} outputs, the median RMSE is {100 * np.median(shares):.3g}% of an "
            f"output's spread, and the 95% intervals hold "
            f"{np.mean([each.coverage for each in self]):.0%} of the {self[0]._tested_on.lower()}."
        )
        if self[0].pivoted_errors is None and not self[0].honest:
            size += " A kernel that was fitted to these runs flatters them."

        table = [f"{'Worst first':<26}{'RMSE':>11}{'of spread':>11}{'inside 95%':>12}{'noise':>11}"]
        for j in worst:
            report = self[j]
            label = f"Output {names[j]}"
            figures = f"{report.rmse:>11.3g}{shares[j]:>11.1%}{report.coverage:>12.0%}"
            mark = "  fault" if faulty[j] else ""
            table.append(f"{label:<26.25}{figures}{report.noise:>11.3g}{mark}")

        hint = f"Print reports[{names[worst[0]]!r}] for one output's whole report."
        return [[verdict, size], [*table, *self._details(names), hint]]

    def _details(self, names: list[Any]) -> list[str]:
        curves = [each.learning_curve for each in self]
        lines = wording.about_batches(" of the worst output", curves, bool(self[0].answers))
        limited = [
            name for name, each in zip(names, self, strict=True) if any(np.isfinite(each.limits))
        ]
        if limited:
            lines.append(f"The output(s) {listed(map(repr, limited))} stop at a limit.")
        gains: dict[str, list[float]] = {}
        for report in self:
            if report.gradient_gain is not None:
                gains.setdefault(wording.SLOPES, []).append(report.gradient_gain)
            for rough in report.approximations:
                gains.setdefault(rough.approximation, []).append(rough.gain)
            for exact in report.boundaries:
                gains.setdefault(exact.boundary, []).append(exact.gain)
        for known in list(gains)[:_GAINS_SHOWN]:
            gain = np.median(gains[known])
            lines.append(f"{shorten(known, 60)} has a median gain of {gain:.2g}.")
        return lines
