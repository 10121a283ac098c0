"""A campaign in several designs, whose finished runs are fitted together."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from hashlib import sha256
from inspect import signature
from typing import Any

import numpy as np
from scipy.stats import qmc

from .._base.arguments import require
from .._base.exceptions import SimulatorError, listed, warn
from .._base.typing import Array
from .._data.allowed import Allowed, check_allowed, is_allowed
from .._data.inputs import InputSpace
from .._data.labels import Labels, as_frame, position
from .._data.runs import Runs, squeezed
from .._data.spread import are_new
from .._estimators.view import View
from .._fit.fitting import suspects_among
from .._fit.review.suspect_runs import Suspects, described
from .._known.boundaries import AnyBoundary, Boundary
from .._known.placed import stated_labels
from .._model.settings import Settings
from .._running.campaign import campaign_for
from .._running.run import run_simulator
from .._validation.record import StudyRecord

# A cache tells constraints apart by what they say of so many points.
_PROBES = 2**14
# What a misspelt option may have been meant for, beside the run options.
_OTHER_ARGUMENTS = (
    *("allowed", "approximations", "batches", "cutoff", "estimator", "goal", "joint"),
    *("n_waves", "nth_largest", "random_state", "replicates", "spot_checks", "target_error"),
)


class Study:
    """The designs of one call, and their runs. Spot checks come before them in the campaign."""

    def __init__(
        self,
        simulator: Callable[[Any], Any],
        box: InputSpace,
        boundaries: Sequence[AnyBoundary],
        seed: int,
        options: dict[str, Any],
        allowed: Allowed = None,
    ) -> None:
        _check_options(options)
        options = {"allow_missing": True, **options}
        self.on_error = options.pop("on_error", None)
        valid = self.on_error in (None, "raise", "warn")
        require(valid, "on_error", "'raise' or 'warn'", self.on_error)
        self.box = box
        self.allowed = check_allowed(allowed)
        self.campaign = campaign_for(simulator, box, **options)
        self.campaign.label_checks.append(partial(_check_names, boundaries))
        self.rows = range(0)
        self._suspects: list[Suspects] = []  # by their numbers in the campaign
        # A cache finds the designs again by what they are for.
        places = [
            (dict(b.at) if isinstance(b, Boundary) else (b.normal, b.offset), b.outputs)
            for b in boundaries
        ]
        quartiles = box.marginals.from_unit(np.linspace(0, 1, 5)[:, None])
        # Not to the last digit, which may differ between machines.
        levels = [f"{level:.9e}" for level in quartiles.ravel()]
        self._plan = sha256(repr((box.names, levels, places, int(seed))).encode())
        if box.categories:
            self._plan.update(repr(dict(box.categories.levels)).encode())
        if box.dependent and box.copula:
            self._plan.update(repr(box.copula.correlation.round(9).tolist()).encode())
        if allowed is not None:
            probes = box.from_unit(qmc.Sobol(len(box), seed=0).random(_PROBES))
            self._plan.update(is_allowed(allowed, box, probes).tobytes())

    def planned(self, size: int, make: Callable[[], Array], purpose: str = "") -> Array:
        """Return the next design: the one that the cache has runs for, or else a new one.

        A new one would differ if a failed run has since finished, or by round-off alone.
        ``purpose`` tells apart the designs that have other aims than a low error everywhere.
        """
        cache = self.campaign.designs
        self._plan.update(f" {size}{purpose}".encode())
        while cache and (kept := cache.design(self._key)) is not None:
            X = kept.reshape(-1, len(self.box))
            if is_allowed(self.allowed, self.box, X).all():
                return X
            # The probes cannot tell apart two constraints that leave very little of the box.
            self._plan.update(b" another")
        X = make()
        if cache is not None:
            cache.keep_design(self._key, X)
        return X

    @property
    def _key(self) -> str:
        return self._plan.hexdigest()[:32]

    @contextmanager
    def expecting(self, n_runs: int) -> Iterator[None]:
        """Show the progress of so many runs, and put the finished ones on any error."""
        try:
            with self.campaign.expecting(n_runs):
                yield
        except BaseException as error:
            X, y = self.finished(self.rows)
            if len(X):
                vars(error).update(X=self.box.labelled(X), y=self.campaign.present(y))
                vars(error).update(self._gradients())
                error.add_note(f"The {len(X)} finished runs are this error's X and y.")
            raise

    def run(self, X: Array, replicates: int, model: Any) -> tuple[Array, Array]:
        """Run a design for a model, and return its finished runs."""
        view = View.of(model)
        if view.settings.noise != "learn" and not (view.model and view.model.runs.noise.any()):
            # An exact run would only give the same again.
            X = X[are_new(X, self.campaign.X[self.rows])]
        X = np.repeat(X, replicates, axis=0)
        end = len(self.campaign.X) + len(X)
        self.rows = range(end - len(X) - len(self.rows), end)
        rows = self._run(X)
        self._reject_suspects(view.settings)
        return self.finished(rows)

    def run_aside(self, X: Array) -> tuple[Array, Labels]:
        """Return the outputs of runs that are not to be fitted, and their labels."""
        self.campaign.progress.total += len(X)
        return self.campaign.table(self._run(X)), self.campaign.labels

    def finished(self, rows: range) -> tuple[Array, Array]:
        """Return the inputs and the outputs, (m, k), of those of some runs that have any."""
        y = self._table(rows)
        kept = np.isfinite(y).any(axis=1)
        return self.campaign.X[rows][kept], y[kept]

    def failed(self) -> Array:
        """Return the inputs of the runs that have no output, (f, d)."""
        return self.campaign.X[self.rows][np.isnan(self._table(self.rows)).all(axis=1)]

    def record(self, **for_report: Any) -> StudyRecord:
        return StudyRecord(self.box.labelled(self.failed()), **for_report)

    def fit(self, model: Any) -> None:
        X, table = self.finished(self.rows)
        y = squeezed(table)
        form = self.campaign.form
        if form is not None and form.names:
            # A simulator may return polars frames where there is no pandas.
            with suppress(ImportError):
                y = as_frame(table, form.names, self.box.library)
                y = y[form.names[0]] if len(form.names) == 1 else y
        model.fit(self.box.present(X), y, **self._gradients())
        View.of(model).keep(self.record())

    def _gradients(self) -> dict[str, Array]:
        """Return those of the finished runs, as an argument of ``fit``, if there are to be any."""
        if not self.campaign.task.gradients:
            return {}
        y = self._table(self.rows)
        gradients = np.where(np.isnan(y)[:, None], np.nan, self.campaign.gradients(self.rows))
        return {"gradients": squeezed(gradients[np.isfinite(y).any(axis=1)])}

    def _table(self, rows: range) -> Array:
        """Return the outputs, (m, k), with NaN for the values that stand for a failure too."""
        y = self.campaign.table(rows)
        for suspects in self._suspects:
            y[np.ix_(np.isin(rows, suspects.rows), suspects.outputs)] = np.nan
        if not self.campaign.task.allow_missing:
            y[np.isnan(y).any(axis=1)] = np.nan
        return y

    def _reject_suspects(self, settings: Settings) -> None:
        """Judge all the runs afresh, since later ones may show that some were beyond a jump."""
        known = {row for each in self._suspects for row in each.rows}
        self._suspects = []
        rows = np.array(self.rows)[np.isfinite(self._table(self.rows)).any(axis=1)]
        if not len(rows):
            return
        X, y = self.finished(self.rows)
        runs = replace(Runs.exact(X, y, self.campaign.labels), categories=self.box.categories)
        found = suspects_among(settings, runs, self.box.present(X))
        self._suspects = [each._replace(rows=rows[each.rows]) for each in found]
        new = [each for each in self._suspects if not known.issuperset(each.rows)]
        if not new:
            return
        message = f"{described(new)} That looks like what a program writes when a run fails."
        advice = (
            "If the values are real, pass estimator=KnownBoundaryGPRegressor(check_outliers=False)."
        )
        if self.on_error == "raise":
            failures = {int(row): each.finding for each in new for row in each.rows}
            raise SimulatorError(f"{message} {advice}", self._table(self.rows), failures)
        warn(f"{message} They count as failed, and are left out. {advice}")

    def _run(self, X: Array) -> range:
        rows = self.campaign.run(X)
        if error := self.campaign.error(rows):
            has_runs = len(error.failures) < len(X) or len(self.finished(self.rows)[0])
            goes_on = has_runs or (self.on_error == "warn" and self.campaign.form is not None)
            if self.on_error == "raise" or not goes_on:
                raise error
            warn(f"{error}\nThey are left out.")
        lacking = np.isnan(self.campaign.table(rows))
        if count := (lacking.any(axis=1) & ~lacking.all(axis=1)).sum():
            warn(f"{count} runs lack some of their outputs. Each output uses the runs that it has.")
        return rows


def _check_options(options: dict[str, Any]) -> None:
    known = [name for name in signature(run_simulator).parameters if name not in ("simulator", "X")]
    for name in sorted(options.keys() - set(known)):
        nearest = get_close_matches(name, [*known, *_OTHER_ARGUMENTS], n=1)
        hint = (
            f"Did you mean {nearest[0]!r}?" if nearest else f"The run options are {listed(known)}."
        )
        raise TypeError(f"There is no option {name!r}. {hint}")


def _check_names(boundaries: Sequence[AnyBoundary], labels: Labels) -> None:
    """Refuse a simulator that lacks an output which the boundaries name."""
    wanted = [key for key in stated_labels(boundaries) if isinstance(key, str)]
    if wanted and not isinstance(labels[0], str):
        raise ValueError(
            f"The boundaries name the outputs {listed(map(repr, wanted))}, but the "
            "simulator's have no names. Return a dict from it, or give outputs by position."
        )
    for name in wanted:
        position(labels, name, "A boundary")
