"""From a simulator to an emulator in one call."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.stats import qmc
from sklearn.base import clone

from .._boundaries import AnyBoundary, Boundary, check_boundaries
from .._box import Box, BoxBounds
from .._exceptions import BoundaryConflictWarning, SimulatorError, warn
from .._geometry.inputs import Inputs
from .._geometry.surface import Surface
from .._model.conflicts import boundary_tolerance
from .._parameters import check_count, random_source, require
from .._regressor import KnownBoundaryGPRegressor
from .._typing import Array, Seed
from .._unwrapping import predictor_of
from ..design import BoundaryWarp, VOptimalDesign
from ..diagnostics import validate
from .run import run_simulator


def emulate(
    simulator: Callable[[Any], Any],
    bounds: BoxBounds,
    boundaries: Sequence[AnyBoundary],
    n_runs: int,
    *,
    batches: Sequence[int] = (),
    estimator: Any = None,
    spot_checks: int = 0,
    random_state: Seed = 0,
    **run_options: Any,
) -> Any:
    """Design the runs, run the simulator, and fit an emulator.

    Runs that fail are reported in a warning and left out.

    Parameters
    ----------
    simulator : callable
        As for :func:`run_simulator`.
    bounds : array-like of shape (n_features, 2) or mapping
        The (low, high) of each input. With a mapping from names to them, the simulator
        and the emulator get data frames.
    boundaries : sequence of Boundary or ObliqueBoundary
        Where the simulator is known. It may be empty.
    n_runs : int
        The size of the first design: a maximin Latin hypercube, warped away from the
        hyperplanes. With other kinds of boundary, or different ones for different outputs,
        it is V-optimal.
    batches : sequence of int, default=()
        The sizes of further V-optimal batches. Each is chosen from a fit to the runs so far.
    estimator : KnownBoundaryGPRegressor or KnownBoundaryEnsemble, default=None
        What to fit. It is cloned, and given ``boundaries``. None is the default regressor.
    spot_checks : int, default=0
        Extra runs on each boundary, made first. Where one disagrees with the boundary's
        function there is a :class:`BoundaryConflictWarning`.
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
    box, boundaries, rng = Box.of(bounds), check_boundaries(boundaries), random_source(random_state)
    require(np.ndim(batches) == 1, "batches", "a list of sizes, such as [10, 10]", batches)
    sizes = [check_count("n_runs", n_runs, 2), *(check_count("batches", size) for size in batches)]
    model = _with_boundaries(estimator, boundaries)

    def run(X: Array) -> Array:
        return _run_or_warn(simulator, box.columns.present(X), run_options)

    # The design comes first: it meets any bad argument before a run is paid for.
    design = VOptimalDesign(model, bounds, random_state=rng)
    new = np.asarray(_first_design(design, boundaries, rng).sample(sizes[0]))
    _spot_check(run, box, boundaries, new, check_count("spot_checks", spot_checks, 0))
    X, y = new[:0], None
    for following in [*sizes[1:], 0]:
        try:
            outputs = run(new)
            finished = np.isfinite(outputs.reshape(len(new), -1)).all(axis=1)
            X = np.vstack([X, new[finished]])
            y = outputs[finished] if y is None else np.concatenate([y, outputs[finished]])
            model.fit(box.columns.present(X), y)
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
    try:
        return run_simulator(simulator, X, on_error="raise", **options)
    except SimulatorError as error:
        if len(error.failures) == len(X):
            raise
        warn(f"{error}\nThey are left out.")
        return error.y


def _spot_check(
    run: Callable[[Array], Array], box: Box, boundaries: Sequence[AnyBoundary], X: Array, count: int
) -> None:
    inputs = Inputs(box.columns, box.low, box.high)
    for boundary in boundaries:
        surface = Surface(boundary, inputs, None)
        # Even without spot checks, a function that cannot be called is found before the runs.
        everywhere = surface.evaluate(surface.nearest(X))
        if not count:
            continue
        points = surface.nearest(box.from_unit(qmc.Halton(len(box), seed=0).random(count)))
        known = surface.evaluate(points)
        found = run(points).reshape(count, -1)[:, boundary.outputs or slice(None)]
        wrong = np.abs(found - known) > boundary_tolerance(np.vstack([everywhere, known]))
        if wrong.any():
            row = wrong.any(axis=1).argmax()
            warn(
                f"{boundary!r} disagrees with the simulator: at {points[row].tolist()} it gives "
                f"{known[row].tolist()}, and the simulator {found[row].tolist()}.",
                BoundaryConflictWarning,
            )
