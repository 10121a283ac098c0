"""From a simulator to an emulator in one call."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from .._base.arguments import check_count, is_integer, is_number, require
from .._base.typing import Array, Seed
from .._data.allowed import Allowed
from .._data.bounds import BoxBounds, checked_box
from .._data.categories import Categories
from .._data.inputs import InputSpace
from .._estimators.approximation import Approximation
from .._estimators.view import View
from .._exploring.goals import Goal, Question
from .._known.boundaries import AnyBoundary, check_boundaries
from .._running.campaign import study_source
from .._validation.box_error import box_errors, points_in
from ..design import VOptimalDesign
from .learning import LearningCurve
from .preparing import prepared
from .spot_checks import spot_check
from .study import Study


def emulate(
    simulator: Callable[[Any], Any],
    bounds: BoxBounds,
    boundaries: Sequence[AnyBoundary] = (),
    n_runs: int | None = None,
    *,
    approximations: Sequence[Approximation | Callable[[Any], Any]] = (),
    allowed: Allowed = None,
    batches: Sequence[int] = (),
    goal: Goal | None = None,
    target_error: float | None = None,
    gradients: bool = False,
    replicates: int = 1,
    estimator: Any = None,
    spot_checks: int = 0,
    random_state: Seed = 0,
    **run_options: Any,
) -> Any:
    """Design the runs, run the simulator, and fit an emulator.

    Runs that fail are reported in a warning and left out. So are values that stand for a failure,
    such as -999. If they lie in a region, later batches keep away from it. A run that lacks only
    some of its outputs gives the others. No exact run is made twice, so whole-numbered inputs with
    few values may take fewer runs than were asked for.

    Parameters
    ----------
    simulator : callable or ExternalSimulator
        As for :func:`run_simulator`.
    bounds : array-like of shape (n_features, 2) or mapping
        The (low, high) of each input. With a mapping from names to them, the simulator
        and the emulator get data frames, which needs pandas. A distribution of ``scipy.stats``,
        such as ``loguniform(1e-4, 10)`` or ``norm(5, 1)``, may stand for a pair. ``randint(1, 7)``
        gives whole numbers, ``(v, v)`` holds an input fixed, and a list of texts is a category.
        :class:`~sklearn_kbe.design.Correlated` inputs, or a ``multivariate_normal``, may stand for
        the whole.
    boundaries : sequence of Boundary or ObliqueBoundary, default=()
        Where the simulator is known.
    n_runs : int
        The size of the first design, which must be given. It is a maximin Latin hypercube, warped
        away from the hyperplanes. With other kinds of boundary, or different ones for different
        outputs, it is V-optimal.
    approximations : sequence of Approximation or callable, default=()
        Cheap functions that are roughly right, for the estimator. The first design is the same
        with them as without, and the batches allow for them.
    allowed : callable, default=None
        Gets a batch of rows, as the simulator does, and returns True for each that can be run. No
        other is asked for, and the designs fill what is allowed.
    batches : sequence of int, default=()
        The sizes of further V-optimal batches. Each is chosen from a fit to the runs so far,
        and predicted before it is fitted. Half of the runs first and the rest in three batches
        give a far lower error than one design.
    goal : Threshold, Minimum or Maximum, default=None
        The question that the batches are spent on: an event's probability, or the best input. The
        report then shows how its answer moved with each batch.
    target_error : float, default=None
        The remaining batches are skipped once a batch's RMSE, over the standard deviation of
        the runs, is at most this for every output. A batch of under five runs is judged together
        with those before it. Any noise in the runs is part of that RMSE.
        With a ``goal`` it judges the answer. A probability's interval must be within this share of
        it. An optimum's interval, and what another input may gain, must be within this share of
        the runs' standard deviation.
    gradients : bool, default=False
        Whether the simulator returns its outputs' gradients too, as for :func:`run_simulator`.
        They are then fitted with the runs.
    replicates : int, default=1
        How often each point of a design is run. Two are enough to show a stochastic simulator's
        noise. ``n_runs`` and ``batches`` count the points.
    estimator : KnownBoundaryGPRegressor or KnownBoundaryEnsemble, default=None
        What to fit. It is cloned, and given ``boundaries``. None is the default regressor.
    spot_checks : int, default=0
        Extra runs on each boundary, made first. Where one disagrees with the boundary's
        function, it is run five more times. Unless the scatter of those explains it, a
        :class:`BoundaryConflictError` is raised before any more is run.
    random_state : int, Generator, RandomState or None, default=0
        The source of the designs, and of any randomness in an estimator that has no seed. It is
        fixed so that a second call finds a cache's runs. For an :class:`ExternalSimulator`, None
        draws a seed once and keeps it in the folder.
    **run_options
        The options of :func:`run_simulator`. A ``cache`` keeps the designs too. ``allow_missing``
        is True here. Unless ``on_error`` is given, failed runs raise only if all the first fail.

    Returns
    -------
    model : estimator
        Fitted. Its runs are ``X_train_`` and ``y_train_``, and ``report_`` is their
        leave-one-out :class:`~sklearn_kbe.diagnostics.ValidationReport`, with the batches'
        ``learning_curve``. That takes ten fits, and ten more for each boundary, when it is first
        read. ``X_failed_`` has the inputs of the runs that failed. Any error, or Ctrl-C, has the
        finished runs as ``X`` and ``y``.

    See Also
    --------
    run_simulator : Run a simulator on a design.
    KnownBoundaryGPRegressor : The emulator.
    sklearn_kbe.analysis.history_match : Run the waves of a match.

    Examples
    --------
    >>> from sklearn_kbe import emulate, simulators
    >>> toy = simulators.load_toy()
    >>> emulate(toy, toy.bounds, toy.boundaries, 10, batches=[5]).X_train_.shape
    (15, 2)
    """
    box = checked_box(bounds)
    if n_runs is None:
        size = boundaries if is_integer(boundaries) else 10 * len(box)
        raise TypeError(f"emulate needs the size of its first design, as in n_runs={size}.")
    boundaries = check_boundaries(boundaries)
    rng = study_source(simulator, random_state)
    require(np.ndim(batches) == 1, "batches", "a list of sizes, such as [10, 10]", batches)
    sizes = [check_count("n_runs", n_runs, 2), *(check_count("batches", size) for size in batches)]
    replicates = check_count("replicates", replicates)
    spot_checks = check_count("spot_checks", spot_checks, 0)
    if target_error is not None:
        valid = is_number(target_error) and target_error > 0
        require(valid, "target_error", "None or a positive number, such as 0.05", target_error)
        require(len(batches), "batches", "given with target_error, which skips some", batches)
    question = Question.of(goal)
    require(
        question is None or len(batches), "batches", "given with a goal, which aims them", batches
    )
    seed = deepcopy(rng).randint(2**31)
    study = Study(simulator, box, boundaries, seed, run_options | {"gradients": gradients}, allowed)
    curve = LearningCurve(question, allowed, seed)
    if question is not None:
        study.campaign.label_checks.append(question.check)
    model, new = prepared(
        estimator,
        bounds,
        boundaries,
        sizes,
        replicates,
        rng,
        approximations=approximations,
        allowed=allowed,
        gradients=gradients,
    )
    seeds = rng.randint(2**31, size=len(batches)).tolist()

    with study.expecting(sum(sizes) * replicates):
        if spot_checks:
            for boundary in boundaries:
                spot_check(study.run_aside, box, boundary, new, spot_checks, allowed)
        study.run(study.planned(sizes[0], new.copy), replicates, model)
        study.fit(model)
        curve.note_answer(model, _as_run(box, model))
        for size, seed in zip(sizes[1:], seeds, strict=True):
            if target_error is not None and curve.reaches(target_error):
                break
            design = VOptimalDesign(
                model, _as_run(box, model), goal=goal, allowed=allowed, random_state=seed
            )
            purpose = "" if question is None else str(question)
            X = study.planned(size, partial(_raw_sample, design, size, box), purpose)
            X, y = study.run(X, replicates, model)
            if len(X):
                curve.add(View.of(model), box.present(X), y)
                study.fit(model)
                curve.note_answer(model, _as_run(box, model))
            else:
                View.of(model).keep(study.record())
        _leave_record(View.of(model), study, curve)
    return model


def _as_run(box: InputSpace, model: Any) -> InputSpace:
    """Return the box without any level at which every run has failed."""
    known = View.of(model).fitted("estimator").runs.categories
    levels = {i: tuple(each for each in box.categories[i] if each in known[i]) for i in known}
    return box.with_categories(Categories(levels))


def _raw_sample(design: VOptimalDesign, size: int, box: InputSpace) -> Array:
    return box.coded(np.asarray(design.sample(size)))


def _leave_record(view: View, study: Study, curve: LearningCurve) -> None:
    """Give the model what its report needs. That takes ten fits, so it waits until it is read."""
    model = view.fitted("estimator")
    box = _as_run(study.box, view.whole)
    _, points = view.model_at(box.present(points_in(box, study.allowed)))
    box_rmse = box_errors(model, view.failures, points)
    curves = tuple(tuple(curve.steps.get(j, ())) for j in range(model.n_outputs))
    view.keep(study.record(box_rmse=box_rmse, learning_curves=curves, answers=tuple(curve.answers)))
