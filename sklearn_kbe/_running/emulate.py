"""From a simulator to an emulator in one call."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone

from .._arguments import check_count, check_jobs, check_limit, is_number, random_source, require
from .._boundaries import AnyBoundary, Boundary, check_boundaries
from .._data.inputs import BoxBounds, InputSpace
from .._known.placed import PlacedBoundary
from .._predictor import predictor_of
from .._regressor import KnownBoundaryGPRegressor
from .._typing import Array, Seed
from ..design import BoundaryWarp, VOptimalDesign
from ..design._space import Space
from ..diagnostics import validate
from ..diagnostics._learning import LearningCurve
from .spot_checks import spot_check
from .study import Study


def emulate(
    simulator: Callable[[Any], Any],
    bounds: BoxBounds,
    boundaries: Sequence[AnyBoundary],
    n_runs: int,
    *,
    batches: Sequence[int] = (),
    target_error: float | None = None,
    replicates: int = 1,
    estimator: Any = None,
    spot_checks: int = 0,
    random_state: Seed = 0,
    **run_options: Any,
) -> Any:
    """Design the runs, run the simulator, and fit an emulator.

    Runs that fail are reported in a warning and left out. A run that lacks only some of its
    outputs gives the others.

    Parameters
    ----------
    simulator : callable
        As for :func:`run_simulator`.
    bounds : array-like of shape (n_features, 2) or mapping
        The (low, high) of each input. With a mapping from names to them, the simulator
        and the emulator get data frames. A frozen distribution with finite support, such as
        ``scipy.stats.loguniform(1e-4, 10)``, may stand for a pair.
    boundaries : sequence of Boundary or ObliqueBoundary
        Where the simulator is known. It may be empty.
    n_runs : int
        The size of the first design: a maximin Latin hypercube, warped away from the
        hyperplanes. With other kinds of boundary, or different ones for different outputs,
        it is V-optimal.
    batches : sequence of int, default=()
        The sizes of further V-optimal batches. Each is chosen from a fit to the runs so far,
        and predicted before it is fitted. Half of the runs first and the rest in three batches
        give a far lower error than one design.
    target_error : float, default=None
        The remaining batches are skipped once a batch's RMSE, over the standard deviation of
        the runs, is at most this for every output. A batch of under five runs is judged together
        with those before it. Any noise in the runs is part of that RMSE.
    replicates : int, default=1
        How often each point of a design is run. Two are enough to show a stochastic simulator's
        noise. ``n_runs`` and ``batches`` count the points.
    estimator : KnownBoundaryGPRegressor or KnownBoundaryEnsemble, default=None
        What to fit. It is cloned, and given ``boundaries``. None is the default regressor.
    spot_checks : int, default=0
        Extra runs on each boundary, made first. Where one disagrees with the boundary's
        function, it is run five more times. Unless the scatter of those explains it, there is a
        :class:`BoundaryConflictWarning`.
    random_state : int, Generator, RandomState or None, default=0
        The source of the designs, and of any randomness in an estimator that has no seed. It is
        fixed so that a second call finds a cache's runs.
    **run_options
        The options of :func:`run_simulator`. A ``cache`` keeps the designs too. ``allow_missing``
        is True here. Unless ``on_error`` is given, failed runs raise only if a whole design fails.

    Returns
    -------
    model : estimator
        Fitted. Its runs are ``X_train_`` and ``y_train_``, and ``report_`` is their
        leave-one-out :class:`~sklearn_kbe.diagnostics.ValidationReport`, with the batches'
        ``learning_curve``. Any error, or Ctrl-C, has the finished runs as ``X`` and ``y``.

    Examples
    --------
    >>> from sklearn_kbe import emulate, simulators
    >>> toy = simulators.load_toy()
    >>> emulate(toy, toy.bounds, toy.boundaries, 10, batches=[5]).X_train_.shape
    (15, 2)
    """
    box = InputSpace.of_bounds(bounds)
    boundaries = check_boundaries(boundaries)
    rng = random_source(random_state)
    require(np.ndim(batches) == 1, "batches", "a list of sizes, such as [10, 10]", batches)
    sizes = [check_count("n_runs", n_runs, 2), *(check_count("batches", size) for size in batches)]
    replicates = check_count("replicates", replicates)
    spot_checks = check_count("spot_checks", spot_checks, 0)
    if target_error is not None:
        valid = is_number(target_error) and target_error > 0
        require(valid, "target_error", "None or a positive number, such as 0.05", target_error)
        require(len(batches), "batches", "given with target_error, which skips some", batches)
    model = _with_boundaries(estimator, boundaries)
    study = Study(simulator, box, boundaries, deepcopy(rng).randint(2**31), run_options)

    # Whatever can be refused is refused before a run is paid for.
    _check_sizes(model, sizes, replicates)
    new = np.asarray(_first_design(model, bounds, boundaries, rng).sample(sizes[0]))
    _check_on_design(model, box, boundaries, new)
    fit_seed, *seeds = rng.randint(2**31, size=len(sizes)).tolist()
    unseeded = [key for key, value in model.get_params().items() if value is None]
    model.set_params(**{key: fit_seed for key in unseeded if key.endswith("random_state")})

    curve = LearningCurve()
    with study.expecting(sum(sizes) * replicates):
        for boundary in boundaries if spot_checks else ():
            spot_check(study.run_aside, box, boundary, new, spot_checks)
        study.run(study.planned(sizes[0], new.copy), replicates)
        study.fit(model)
        for size, seed in zip(sizes[1:], seeds, strict=True):
            if target_error is not None and curve.reaches(target_error):
                break
            design = VOptimalDesign(model, bounds, pending=study.failed(), random_state=seed)
            X, y = study.run(study.planned(size, partial(design.sample, size)), replicates)
            if len(X):
                curve.add(model, box.present(X), y)
                study.fit(model)
        model.report_ = curve.added_to(validate(model))
    return model


def _first_design(
    model: Any, bounds: BoxBounds, boundaries: Sequence[AnyBoundary], rng: np.random.RandomState
) -> BoundaryWarp | VOptimalDesign:
    """Prefer the warp: it keeps every input's levels distinct, from which a kernel is learned."""
    planes = all(isinstance(b, Boundary) and len(b.at) == 1 for b in boundaries)
    if planes and len({b.outputs for b in boundaries}) <= 1:
        return BoundaryWarp(model, bounds, random_state=rng)
    return VOptimalDesign(model, bounds, random_state=rng)


def _check_sizes(model: Any, sizes: list[int], replicates: int) -> None:
    """Check the estimator's parameters, and that it takes as many runs as are planned."""
    checked = model._template()._checked()
    total = sum(sizes) * replicates
    check_limit("max_runs", checked.max_runs, total, "runs")
    fits = len(checked.alpha) == 1 or len(checked.alpha) == total == sizes[0] * replicates
    require(fits, "alpha", "one number, or one for each run of a single design", checked.alpha)
    if not isinstance(model, KnownBoundaryGPRegressor):
        check_count("n_estimators", model.n_estimators)
        check_jobs(model.n_jobs)


def _check_on_design(
    model: Any, box: InputSpace, boundaries: Sequence[AnyBoundary], X: Array
) -> None:
    """Try what a fit will need, as far as it can be without outputs."""
    for boundary in boundaries:
        placed = PlacedBoundary(boundary, box)
        placed.evaluate(placed.nearest(X))
    Space(model, box).knowledge.check_estimable(X)


def _with_boundaries(estimator: Any, boundaries: tuple[AnyBoundary, ...]) -> Any:
    model: Any = KnownBoundaryGPRegressor() if estimator is None else estimator
    model = predictor_of(model, "estimator")
    if not isinstance(model, KnownBoundaryGPRegressor):
        return clone(model).set_params(estimator=_with_boundaries(model.estimator, boundaries))
    own = check_boundaries(model.boundaries)
    require(own in ((), boundaries), "The estimator's boundaries", "empty or those given", own)
    return clone(model).set_params(boundaries=boundaries)
