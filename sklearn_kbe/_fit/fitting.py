"""From settings and runs to a model. The estimators, diagnostics and designs all come here."""

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from .._base.arguments import check_limit, random_source, require
from .._base.blas import blas_for
from .._base.exceptions import BoundaryConflictWarning, listed, warn
from .._base.typing import Array, Seed
from .._data.categories import NO_CATEGORIES, Categories, look_like_numbers
from .._data.inputs import InputSpace
from .._data.limits import Limits
from .._data.outputs import OutputTransformer, mean_and_std
from .._data.runs import Runs, check_runs, with_gradients
from .._data.tables import check_columns
from .._known.approximations import PlacedApproximation
from .._known.boundaries import ObliqueBoundary
from .._known.placed import PlacedBoundary, off_boundaries, place
from .._known.problem import Problem
from .._known.steps import Steps
from .._model.mixture import Mixture
from .._model.model import Model
from .._model.settings import Settings
from .default.steps import fit_default
from .draws import with_draws
from .given import fit_given
from .review.checks import (
    clashing_repeats,
    refuse_runs_against_boundaries,
    refuse_suspects,
    refuse_values_beyond_limits,
    review,
    suspects_of,
)
from .review.contradictions import contradiction_in
from .review.slopes import refuse_false_slopes, refuse_rough_kernel
from .review.suspect_runs import Suspects


def checked_runs(
    settings: Settings,
    estimator: Any,
    X: Any,
    y: Any,
    noise_variance: Any,
    gradients: Any,
    before: Runs | None,
) -> Runs:
    """Check the arguments of ``fit``, given any runs so far."""
    if before is None:
        categories = categories_for(settings, X)
        categories.check_learnable(X)
    else:
        check_columns(X, estimator)
        categories = before.categories.including(X)
    runs = check_runs(
        estimator,
        X,
        y,
        noise_variance,
        alpha=settings.alpha,
        on_vectors=settings.on_vectors,
        copy=settings.copy_X_train,
        categories=categories,
        labels=None if before is None else before.labels,
    )
    valid = gradients is None or settings.on_vectors
    require(valid, "kernel", "on vectors with gradients", settings.kernel)
    runs = with_gradients(runs, gradients, X)
    n_runs = len(runs) + (0 if before is None else len(before))
    n_slopes = runs.n_slopes + (0 if before is None else before.n_slopes)
    counted = f"runs and slopes ({n_runs:,} and {n_slopes:,})" if n_slopes else "runs"
    check_limit("max_runs", settings.max_runs, n_runs + n_slopes, counted)
    if settings.n_targets not in (None, runs.y.shape[1]):
        raise ValueError(
            f"The number of targets seen in `y` is different from the parameter `n_targets`. "
            f"Got {runs.y.shape[1]} != {settings.n_targets}."
        )
    return runs


def categories_for(settings: Settings, X: Any) -> Categories:
    """Return those of a table. With a kernel, numbers are numbers, as they are to scikit-learn."""
    found = Categories.found_in(X) if settings.on_vectors else NO_CATEGORIES
    if settings.is_default:
        return found
    for i in found:
        if not all(look_like_numbers((label,)) for label in found[i]):
            _refuse_category(repr(X.columns[i] if hasattr(X, "columns") else i))
    return NO_CATEGORIES


def _refuse_category(label: str) -> NoReturn:
    raise ValueError(
        f"Input {label} is a category, which only the default can learn. Leave out kernel. Or, to "
        "keep yours, turn the levels into numbers first, as a OneHotEncoder in a Pipeline does."
    )


def fit_reviewed(settings: Settings, runs: Runs, frame: Any, **draws: Any) -> Model:
    """Fit a user's runs as ``fit_model`` does, but believe nothing that they contradict."""
    refuse_suspects(settings, runs, _spanned(settings, runs, frame)[1])
    model = fit_model(settings, runs, frame, **draws)
    refuse_runs_against_boundaries(model)
    refuse_values_beyond_limits(model)
    with blas_for(len(runs)):
        refuse_rough_kernel(model)
        refuse_false_slopes(model)
        while contradiction := contradiction_in(model):
            warn(contradiction.message, BoundaryConflictWarning)
            settings = settings.without_boundary(contradiction.boundary)
            model = fit_model(settings, runs, frame, **draws)
    review(model, before=None)
    return model


def extended(before: Model, more: Runs, has_given_noise: bool) -> Model:
    """Add a user's runs to a model, or fit it anew where they undo what it has assumed."""
    settings = before.settings
    inputs = before.problem.inputs
    first_new = len(before.runs)
    varies_held = inputs.held and inputs.varies_held(np.vstack([inputs.low, more.X]))
    is_beyond = before.limits.distances(more.y) > 0
    undoes_limits = settings.output_limits == "auto" and is_beyond.any()
    has_new_level = more.categories != before.runs.categories
    has_first_slopes = settings.is_default and more.n_slopes and not before.runs.n_slopes
    if (
        has_first_slopes
        or varies_held
        or undoes_limits
        or has_new_level
        or before.lacks_runs_for_approximations
    ):
        return _fit_anew(before, more)
    refuse_suspects(settings, before.runs + more, before.problem.placed, first_new)
    noise = more.noise if has_given_noise else before.noise_at(more.X) * more.present
    with blas_for(first_new + len(more)):
        model = with_runs(before, replace(more, noise=noise))
        refuse_runs_against_boundaries(model, first_new)
        refuse_values_beyond_limits(model)
        if more.n_slopes:
            refuse_rough_kernel(model)
            refuse_false_slopes(model, first_new)
        learns_noise = settings.is_default and settings.noise != "exact" and not has_given_noise
        if learns_noise and clashing_repeats(model, first_new):
            return _fit_anew(before, more)
        # This takes a small fit, so it is repeated only each time that the runs have doubled.
        if first_new.bit_length() < len(model.runs).bit_length() and contradiction_in(model):
            return _fit_anew(before, more)
    review(model, before)
    return model


def suspects_among(settings: Settings, runs: Runs, frame: Any) -> list[Suspects]:
    """Return the values that stand for a failure, for a study that is to leave them out."""
    return suspects_of(settings, runs, _spanned(settings, runs, frame)[1])


def fit_model(
    settings: Settings,
    runs: Runs,
    frame: Any = None,
    *,
    n_draws: int = 0,
    seed: Seed = None,
    n_jobs: int | None = None,
) -> Model:
    """Fit some runs. Any ``frame`` gives the inputs' names.

    An ensemble asks for ``n_draws`` draws of the hyperparameters too, with its own seed and jobs.
    """
    problem = _problem_of(settings, runs, frame)
    unknown = off_boundaries(problem.placed, runs.X, problem.n_outputs)  # (n, k)
    normalising = _normalising(settings, runs.y, unknown & runs.present)
    off = np.asarray(unknown.any(axis=1))
    with blas_for(len(runs) + runs.n_slopes):
        if settings.is_default and off.any():
            fitted = fit_default(settings, problem, runs, off)
        else:
            fitted = fit_given(settings, problem, runs, off)
        if settings.optimizer is None or not fitted.fits[0].modes:
            n_draws = 0
        rng = random_source(seed)
        mixtures = []
        for fit in fitted.fits:
            mixtures += with_draws(fit, n_draws, rng, n_jobs) if n_draws else fit.mixtures
        mixtures = _finished(settings, mixtures)
    return Model(
        settings, fitted.problem, fitted.runs, mixtures, normalising, fitted.noise, n_draws
    )


def with_runs(model: Model, more: Runs) -> Model:
    """Condition a model on further runs too, by extending its Cholesky factors."""
    settings = model.settings
    if settings.is_default:
        more = more.pooling_replicates()
    runs = model.runs + more
    # The boundaries are evaluated once for all the emulators that share their projections.
    added = {}
    mixtures = []
    for mixture in model.mixtures:
        sets = []
        for emulator in mixture.emulators:
            old = emulator.training
            key = old.projections.key
            if key not in added:
                rows, values = model.problem.values_of_runs(
                    old.projections, runs, len(model.runs), settings.check_conflicts
                )
                steps = Steps.of(model.problem, old.projections, runs, rows, emulator.prior.active)
                added[key] = rows, values, steps
            new_rows, new_values, steps = added[key]
            steps = old.steps + steps if old.steps and steps else old.steps or steps
            rows = np.append(old.rows, new_rows)
            values = old.values + new_values.select(old.outputs)
            sets.append(replace(old, runs=runs, rows=rows, values=values, steps=steps))
        mixtures += mixture.extended(sets)
    return replace(model, runs=runs, mixtures=_finished(settings, mixtures))


def _fit_anew(model: Model, more: Runs) -> Model:
    """Fit a model's runs and some more from the start, and learn any noise again."""
    runs = model.runs + more
    runs = replace(runs, pooled_into=np.arange(len(runs)))
    if model.noise is not None:
        runs = replace(runs, noise=runs.noise * ~model.noise.learned)
    return fit_reviewed(model.settings, runs, frame=model.problem.inputs.present(runs.X[:1]))


def as_kernel_sees(settings: Settings, box: InputSpace, X: Array) -> InputSpace:
    """Give a box the user's transformer, fitted to X, or else any log scales that X shows."""
    if box.categories and not settings.is_default:
        _refuse_category(box.label(min(box.categories)))
    if settings.input_transformer is not None or not settings.is_default:
        return box.with_transformer(settings.input_transformer, X)
    columns = set(range(len(box)))
    for boundary in settings.boundaries:
        # A logarithm would bend an oblique boundary.
        if isinstance(boundary, ObliqueBoundary):
            columns -= set(np.flatnonzero(boundary.normal).tolist())
    return box.noticing_decades(X, sorted(columns))


def _problem_of(settings: Settings, runs: Runs, frame: Any) -> Problem:
    """Place what is known in the runs' box, and fit the transformers."""
    missing = [repr(runs.labels[j]) for j in np.flatnonzero(~runs.present.any(axis=0))]
    if missing:
        raise ValueError(f"y is NaN in every run for the output(s) {listed(missing)}.")
    inputs, placed = _spanned(settings, runs, frame)
    off = np.asarray(off_boundaries(placed, runs.X, len(runs.labels)).any(axis=1))
    if off.any() and not off.all():
        # A run on a boundary adds nothing, so it must not stretch the input space either.
        inputs, placed = _spanned(settings, runs[off], frame)
    transformer = None
    if settings.output_transformer is not None:
        transformer = OutputTransformer.fit(settings.output_transformer, runs.filled)
    elif settings.is_default:
        transformer = OutputTransformer.for_extreme_units(runs.filled)
    approximations = []
    for each in settings.approximations:
        approximation = PlacedApproximation.of(each, inputs, runs.labels)
        approximations.append(approximation.through(transformer, runs.X))
    limits = Limits.of(settings.output_limits, runs.labels)
    return Problem.of(
        inputs, placed, runs.labels, settings.mean, transformer, limits, approximations
    )


def _spanned(settings: Settings, runs: Runs, frame: Any) -> tuple[InputSpace, list[PlacedBoundary]]:
    """Return the input space that some runs span, and the boundaries in it."""
    X, labels = runs.X, runs.labels
    inputs = InputSpace.without_columns()
    if settings.on_vectors:
        inputs = InputSpace.spanning(X, frame).with_categories(runs.categories)
        if settings.is_default:
            # Runs at one distance from a boundary still say how far it reaches.
            fixed = [i for each in place(settings.boundaries, inputs, labels) for i in each.columns]
            inputs = inputs.holding_constants(X, exempt=fixed)
        inputs = as_kernel_sees(settings, inputs, X)
    return inputs, place(settings.boundaries, inputs, labels)


def _normalising(settings: Settings, y: Array, counts: Array) -> Array:
    """Return the mean and deviation of ``normalize_y``, (2, k), from the entries that count."""
    k = y.shape[1]
    normalising = np.array([np.zeros(k), np.ones(k)])
    if settings.normalize_y:
        for j in range(k):
            normalising[:, [j]] = mean_and_std(y[counts[:, j], j, None])
    return normalising


def _finished(settings: Settings, mixtures: list[Mixture]) -> list[Mixture]:
    """Put mixtures in the order of their outputs, and settle their final steps."""
    # One with no outputs of its own comes last, so the first is the first output's own.
    mixtures = sorted(mixtures, key=lambda mixture: mixture.training.own_outputs or [np.inf])
    if settings.is_default:
        return [mixture.allowing_for_misfit() for mixture in mixtures]
    return mixtures
