"""From a simulator to an emulator in one call."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import stats
from scipy.stats import qmc
from sklearn.base import clone

from .._arguments import check_count, random_source, require
from .._boundaries import AnyBoundary, Boundary, check_boundaries
from .._checks import RUN_TOLERANCE
from .._data.inputs import BoxBounds, InputSpace
from .._exceptions import BoundaryConflictWarning, SimulatorError, warn
from .._known.placed import PlacedBoundary, solver_tolerance, stated_labels
from .._predictor import predictor_of
from .._regressor import KnownBoundaryGPRegressor
from .._typing import Array, Seed
from ..design import BoundaryWarp, VOptimalDesign
from ..diagnostics import validate
from .run import run_simulator

_REPEATS = 5
# How often a stochastic simulator's runs may miss a correct boundary by more than is allowed.
_FALSE_ALARMS = 2e-3


def emulate(
    simulator: Callable[[Any], Any],
    bounds: BoxBounds,
    boundaries: Sequence[AnyBoundary],
    n_runs: int,
    *,
    batches: Sequence[int] = (),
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
        The sizes of further V-optimal batches. Each is chosen from a fit to the runs so far.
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
        The source of the designs. It is fixed so that a second call finds a cache's runs.
    **run_options
        ``batch_size``, ``vectorized``, ``n_jobs``, ``cache`` and ``progress``, for
        :func:`run_simulator`.

    Returns
    -------
    model : estimator
        Fitted. Its runs are ``X_train_`` and ``y_train_``, and ``report_`` is their
        leave-one-out :class:`~sklearn_kbe.diagnostics.ValidationReport`. If fitting fails,
        the error has the runs as ``X`` and ``y``.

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
    model = _with_boundaries(estimator, boundaries)
    by_position = all(isinstance(label, int) for label in stated_labels(boundaries))
    require(by_position, "The boundaries' outputs", "positions, as the runs' are", boundaries)

    def run(X: Array) -> Array:
        return _run_or_warn(simulator, box.present(X), run_options)

    # The design comes first: it meets any bad argument before a run is paid for.
    design = VOptimalDesign(model, bounds, random_state=rng)
    new = np.asarray(_first_design(design, boundaries, rng).sample(sizes[0]))
    _spot_check(run, box, boundaries, new, check_count("spot_checks", spot_checks, 0))
    X = new[:0]
    y = None
    for following in [*sizes[1:], 0]:
        try:
            new = np.repeat(new, replicates, axis=0)
            outputs = run(new)
            finished = np.isfinite(outputs.reshape(len(new), -1)).any(axis=1)
            X = np.vstack([X, new[finished]])
            y = outputs[finished] if y is None else np.concatenate([y, outputs[finished]])
            model.fit(box.present(X), y)
            if following:
                new = np.asarray(design.sample(following))
            else:
                model.report_ = validate(model)
        except Exception as error:
            if y is not None:
                vars(error).update(X=X, y=y)
                error.add_note(f"The {len(X)} finished runs are this error's X and y.")
            raise
    return model


def _first_design(
    fallback: VOptimalDesign, boundaries: Sequence[AnyBoundary], rng: np.random.RandomState
) -> BoundaryWarp | VOptimalDesign:
    """Prefer the warp: it keeps every input's levels distinct, from which a kernel is learned."""
    planes = all(isinstance(b, Boundary) and len(b.at) == 1 for b in boundaries)
    if planes and len({b.outputs for b in boundaries}) <= 1:
        return BoundaryWarp(fallback.emulator, fallback.bounds, random_state=rng)
    return fallback


def _with_boundaries(estimator: Any, boundaries: tuple[AnyBoundary, ...]) -> Any:
    model: Any = KnownBoundaryGPRegressor() if estimator is None else estimator
    model = predictor_of(model, "estimator")
    if not isinstance(model, KnownBoundaryGPRegressor):
        return clone(model).set_params(estimator=_with_boundaries(model.estimator, boundaries))
    own = check_boundaries(model.boundaries)
    require(own in ((), boundaries), "The estimator's boundaries", "empty or those given", own)
    return clone(model).set_params(boundaries=boundaries)


def _run_or_warn(simulator: Callable[[Any], Any], X: Any, options: dict[str, Any]) -> Array:
    options = {"allow_missing": True, **options}
    try:
        y = run_simulator(simulator, X, on_error="raise", **options)
    except SimulatorError as error:
        if len(error.failures) == len(X):
            raise
        warn(f"{error}\nThey are left out.")
        y = error.y
    lacking = np.isnan(y.reshape(len(y), -1))
    if count := (lacking.any(axis=1) & ~lacking.all(axis=1)).sum():
        warn(f"{count} runs lack some of their outputs. Each output uses the runs that it has.")
    return y


def _spot_check(
    run: Callable[[Array], Array],
    box: InputSpace,
    boundaries: Sequence[AnyBoundary],
    X: Array,
    count: int,
) -> None:
    for boundary in boundaries:
        placed = PlacedBoundary(boundary, box)
        # Even without spot checks, a function that cannot be called is found before the runs.
        everywhere = placed.evaluate(placed.nearest(X))
        if not count:
            continue
        points = placed.nearest(box.from_unit(qmc.Halton(len(box), seed=0).random(count)))
        known = placed.evaluate(points)
        columns = list(placed.outputs) or slice(None)
        found = run(points).reshape(count, -1)[:, columns]
        tolerance = solver_tolerance(np.vstack([everywhere, known]), RUN_TOLERANCE)
        misses = np.nan_to_num(np.abs(found - known) / (tolerance + np.finfo(float).tiny))
        row = misses.max(axis=1).argmax()
        if misses[row].max() <= 1:
            continue
        again = run(np.tile(points[row], (_REPEATS, 1))).reshape(_REPEATS, -1)[:, columns]
        again = np.where(np.isnan(again), found[row], again)
        multiple = stats.t.isf(_FALSE_ALARMS / 2 / again.shape[1], _REPEATS - 1)
        allowed = tolerance + multiple * stats.sem(again)
        if (np.abs(again.mean(axis=0) - known[row]) > allowed).any():
            warn(
                f"{boundary!r} disagrees with the simulator: at {points[row].tolist()} it gives "
                f"{known[row].tolist()}, and the simulator {again.mean(axis=0).tolist()}.",
                BoundaryConflictWarning,
            )
