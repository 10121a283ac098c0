"""Reviewing a fitted model: whatever is amiss with its runs or its boundaries is said."""

from dataclasses import replace

import numpy as np

from ._data.runs import Runs
from ._emulator import Emulator
from ._exceptions import BoundaryConflictWarning, listed, warn
from ._fit.default import fit_plain
from ._known.placed import DEVIATIONS, PlacedBoundary, solver_tolerance
from ._known.values import Support
from ._mixture import Mixture
from ._model import Model
from ._typing import Array

# A run comes from a solver, so it may miss a boundary or a fit by this share of the range.
RUN_TOLERANCE = 1e-3
# Runs head wide of a boundary if they miss it by so many deviations of their own, and of y.
_STRICT = (1.0, 0.075)
_LENIENT = (4.0, 0.3)
# In widths of the runs' box: how far runs are extrapolated under each of those.
_FAR = 0.75
_CLOSE = 0.3


def reviewed(model: Model, before: Model | None, check_conflicts: bool) -> Model:
    """Warn about a new model, or about the runs that it has gained since ``before``."""
    first = 0 if before is None else len(before.runs)
    # The default is judged by how far it misses its runs, with or without jitter.
    if not model.is_default and model.jitter > (0 if before is None else before.jitter):
        warn(
            f"The covariance of the runs is numerically singular, so a jitter of "
            f"{model.jitter:g} times its diagonal was added; see jitter_. A larger alpha, a "
            "shorter correlation length or a Matérn correlation would avoid that."
        )
    if any(each.given_boundaries.singular for m in model.mixtures for each in m.members):
        warn(
            "Parallel boundaries are too close for this correlation length to tell apart, so "
            "the update between them is only approximate. Drop some, or use a shorter length "
            "or a Matérn correlation."
        )
    leads = [mixture.lead for mixture in model.mixtures]
    clashing = sorted({row for lead in leads for row in _clashing_repeats(lead, first)})
    if clashing:
        cure = "Fit with noise='auto'" if model.is_default else "Add a WhiteKernel to the kernel"
        warn(
            f"Rows {listed(clashing)} repeat the same inputs with different outputs, but "
            "the model allows too little noise for that, so its error bars will be too narrow. "
            f"{cure}, or pass noise_variance to fit."
        )
    if model.is_default:
        model = _with_slack(model, announce=not clashing)
    if check_conflicts:
        evaluated: dict[object, Array] = {}
        for lead in leads:
            _check_boundary_runs(lead, first, evaluated)
        # As runs are added, this is repeated only each time that their number doubles.
        if first.bit_length() < len(model.runs).bit_length():
            _check_runs_as_a_whole([lead.support for lead in leads])
    return model


def _with_slack(model: Model, announce: bool) -> Model:
    """Where the default's alpha lets it miss exact runs, put that in its variance and say so."""
    mixtures = [replace(each, slack=(_misses(each) / 2) ** 2) for each in model.mixtures]
    worst = max(each.slack.max() for each in mixtures)
    if announce and worst > 2 * max(each.slack.max() for each in model.mixtures):
        warn(
            f"The emulator misses its runs by up to {2 * np.sqrt(worst):.3g}, and its standard "
            f"deviation allows for that. With kernel=None, alpha={model.runs.alpha.max():g} is a "
            "fraction of the prior variance. If the runs are noisy, leave alpha alone, and use "
            "noise='learn' or pass noise_variance to fit, in the units of y squared."
        )
    return replace(model, mixtures=mixtures)


def _misses(mixture: Mixture) -> Array:
    """Return the most by which each output's exact runs are missed; zero if that is negligible."""
    exact = np.flatnonzero(mixture.lead.support.noise[:, 0] == 0)
    if not len(exact) or mixture.lead.support.nugget:
        return np.zeros(len(mixture.outputs))
    y = mixture.lead.support.values.values[:, 0]
    fitted = 0.0
    for share, each in zip(mixture.shares, mixture.members, strict=True):
        runs = each.given_runs
        nugget = runs.noise + runs.jitter * each.given_boundaries.variance(runs.runs)
        fitted += share * each.support.scale.restore(
            each.table[:, 0] - nugget[:, None] * runs.weights
        )
    misses = np.abs(fitted - y)[exact].max(axis=0)
    values = mixture.lead.support.values
    seen = (values.values + values.offset[:, None]).reshape(-1, y.shape[1])
    # A constant output has no range, but may still be far from its prior mean.
    tolerance = solver_tolerance(seen, RUN_TOLERANCE) + 1e-6 * mixture.lead.support.scale.spread
    return np.where(misses > tolerance, misses, 0)


def _clashing_repeats(emulator: Emulator, first: int) -> list[int]:
    """Return the runs at the same inputs that differ by more than the model's noise."""
    support = emulator.support
    leaders = support.first_of_repeats(emulator.prior.active)
    later = np.flatnonzero((leaders != np.arange(len(leaders))) & (support.rows >= first))
    if not len(later):
        return []
    # The factor's rows give the model's variance of each difference, noise included.
    factor = emulator.given_runs.factor
    deviations = np.linalg.norm(factor[later] - factor[leaders[later]], axis=1)
    z = emulator.table[:, 0]
    allowed = DEVIATIONS * deviations[:, None] + solver_tolerance(z, 1e-6)
    wrong = later[(np.abs(z[later] - z[leaders[later]]) > allowed).any(axis=1)]
    return support.rows[np.append(wrong, leaders[wrong])].tolist()


def _check_boundary_runs(emulator: Emulator, first: int, evaluated: dict[object, Array]) -> None:
    """Warn where a run from ``first`` on lies on a boundary and disagrees with it.

    ``evaluated`` keeps the boundaries' values there and their deviations, for the other outputs.
    """
    support = emulator.support
    runs = support.runs
    knowledge = support.knowledge
    projections = support.projections
    rows = np.arange(first, len(runs))
    if np.isin(rows, support.rows).all():
        return
    X = runs.X[rows]
    y = runs.filled[:, support.outputs]
    # The kernel's unit, in those of y.
    z = knowledge.transformed(y, support.outputs)
    unit = np.ptp(y, axis=0) / np.maximum(np.ptp(z, axis=0), 1e-300) if knowledge.transformer else 1
    unit = unit / np.abs(support.scale.slope(z[rows]))
    # The default's prior variance can dwarf that of y, and its alpha with it.
    noise = runs.alpha[rows, None] * (y.var(axis=0) if support.relative_alpha else unit**2)
    noise += (emulator.prior.nugget + support.nugget) * unit**2
    noise += np.where(runs.present, runs.noise, np.inf)[rows[:, None], support.outputs]
    columns = [projections.outputs.index(output) for output in support.outputs]
    for b, each in enumerate(projections.placed):
        near = each.is_near(X, knowledge.inputs.transform(X))
        key = (projections.key, b)
        if key not in evaluated:
            pair = [projections.evaluate(X[near], projections.own(b), std) for std in (False, True)]
            evaluated[key] = np.array(pair)[:, :, 0]
        known, std = evaluated[key][:, :, columns]
        allowed = DEVIATIONS * np.sqrt(noise[near] + std**2)
        allowed += solver_tolerance(np.vstack([y, known]), RUN_TOLERANCE)
        at, column = np.nonzero(np.abs(y[rows[near]] - known) > allowed)
        if len(at):
            wrong = rows[near][at]
            warn(
                f"The runs in rows {listed(np.unique(wrong))} lie on {each.boundary!r} but "
                f"disagree with it: row {wrong[0]} has {y[wrong[0], column[0]]:.6g} where the "
                f"boundary gives {known[at[0], column[0]]:.6g}. The boundary is believed. "
                "Check its function and its units: a scaler belongs in input_transformer, and "
                "a transform of y in output_transformer.",
                BoundaryConflictWarning,
            )


def _check_runs_as_a_whole(supports: list[Support]) -> None:
    """Warn of the first boundary that the runs near it plainly contradict."""
    approaches = [
        _Approach(support.select([output]), int(b))
        for support in supports
        if len(support) >= 6
        for b in support.projections.layout.essential
        for output in support.outputs
    ]
    # Each examination is a small fit, so only the likeliest few are made.
    for approach in sorted(approaches, key=lambda each: -each.gap)[:6]:
        if finding := approach.finding():
            warn(
                f"The runs contradict {approach.placed.boundary!r}: {finding}. The boundary is "
                f"believed. {_advice(approach.support.runs)} If it is right, and the simulator "
                "changes abruptly next to it, pass check_conflicts=False.",
                BoundaryConflictWarning,
            )
            return


class _Approach:
    """One output's runs as they near one boundary.

    The fitted model is no judge of them: it may be wrong itself, or bend to a false boundary. So
    they are extrapolated to the boundary by a plain process that knows none.
    """

    def __init__(self, support: Support, b: int) -> None:
        projections = support.projections
        runs = support.runs
        self.placed = projections.placed[b]
        self.node = projections.layout.homes[b]
        distances = self.placed.distance(support.values.X)
        self.distance = distances.min()
        self.support = support
        self.rows = np.argsort(distances, kind="stable")[:80]  # those that are extrapolated
        self.near = self.rows[: max(len(self.rows) // 6, 3)]
        self.left_behind = _standardised(runs.X) and _is_round(self.placed)
        # Data that a scaler has clearly been through get less benefit of the doubt.
        self.suspect = self.left_behind or _standardised(runs.filled)
        self.deviations, share = _STRICT if self.suspect else _LENIENT
        self.y = support.values.values[:, 0, 0]
        known = support.values.values[self.near, self.node, 0]
        self.floor = share * self.y.std() + 1e-6 * np.abs(known).max() + np.finfo(float).tiny
        self.gap = np.median(np.abs(self.y[self.near] - known)) / self.floor

    def finding(self) -> str | None:
        """Say how the runs contradict the boundary, if they do."""
        if self.left_behind and self.distance > _FAR:
            return f"they look standardised, and it is {self.distance:.3g} times their range away"
        # A correct boundary that the runs do not come near may differ from them by any amount.
        reached = self.distance <= (_FAR if self.suspect else _CLOSE)
        if not reached or self.gap <= 1 or not np.ptp(self.y[self.rows]):
            return None
        misses, std = self._extrapolate()
        if np.median(misses / np.maximum(self.deviations * std, self.floor)) <= 1:
            return None
        labels = self.support.knowledge.labels
        output = f" in output {labels[self.support.outputs[0]]!r}" * (len(labels) > 1)
        return (
            f"those nearest to it head for values{output} that are typically "
            f"{np.median(misses):.3g} off its own, give or take {np.median(std):.2g}"
        )

    def _extrapolate(self) -> tuple[Array, Array]:
        """Return how far the nearest runs head from the boundary, and the doubt in that."""
        projections = self.support.projections
        near = self.support.values[self.near]
        there = projections.project(near.X, projections.layout.nodes[self.node])
        known = near.values[:, self.node] + self.support.knowledge.offset_at(there)[:, near.outputs]
        plain = fit_plain(self.support[self.rows])
        queries = plain.support.knowledge.values_at(plain.support.projections, there)
        mean, variance = plain.moments({queries.projections.key: queries}, True)
        assert variance is not None
        if not self.suspect:
            # What the plain process takes for noise may be detail that the boundary has too.
            variance += plain.support.nugget * plain.support.scale.unit**2
        if (std := self.support.knowledge.with_std(near).std) is not None:
            variance += std[:, self.node - 1] ** 2
        # With few runs the extrapolation overrates itself.
        return np.abs(mean - known), np.sqrt(variance) * (1 + 10 / len(self.rows))


def _standardised(table: Array) -> bool:
    varying = table[:, np.ptp(table, axis=0) > 0]
    errors = np.append(varying.mean(axis=0), varying.std(axis=0) - 1)
    return bool(varying.size) and bool(np.abs(errors).max() < 1e-6)


def _is_round(placed: PlacedBoundary) -> bool:
    """Return whether a boundary's place looks typed in, and not worked out from a scaler."""
    place = placed.anchor[placed.columns] if placed.normal is None else [placed.offset]
    return all(float(f"{value:.6g}") == value for value in place)


def _advice(runs: Runs) -> str:
    on_X = (
        "a scaler in front of this estimator, which moves the runs and leaves the boundary "
        "behind (pass it as input_transformer instead)"
    )
    on_y = (
        "a transformed target, as in TransformedTargetRegressor (pass its transformer as "
        "output_transformer instead)"
    )
    if _standardised(runs.X):
        return f"X is standardised, so the likely cause is {on_X}."
    if _standardised(runs.filled):
        return f"y is standardised, so the likely cause is {on_y}. Scale X in input_transformer."
    return f"The likely causes are {on_X}; {on_y}; or a mistake in its function."
