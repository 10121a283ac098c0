"""A study's estimator and first design. What can be refused is refused before a run is paid for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import clone

from .._base.arguments import check_count, check_jobs, check_limit, require
from .._base.typing import Array
from .._data.allowed import Allowed
from .._data.bounds import BoxBounds, checked_box
from .._data.inputs import InputSpace
from .._estimators.approximation import Approximation
from .._estimators.regressor import KnownBoundaryGPRegressor
from .._estimators.view import View
from .._fit.without_runs import model_for_design
from .._known.approximations import as_stated, check_approximations, function_of
from .._known.boundaries import AnyBoundary, Boundary, check_boundaries
from .._known.meetings import check_before_runs
from .._known.placed import PlacedBoundary
from ..design import BoundaryWarp, MaximinLatinHypercube, VOptimalDesign


def prepared(
    estimator: Any,
    bounds: BoxBounds,
    boundaries: tuple[AnyBoundary, ...],
    sizes: list[int],
    replicates: int,
    rng: np.random.RandomState,
    latin: bool = False,
    approximations: Any = (),
    allowed: Allowed = None,
    gradients: bool = False,
) -> tuple[Any, Array]:
    """Return a seeded clone of the estimator, and the first of some designs of these sizes.

    With ``latin`` that design always reaches the box's faces, as a V-optimal one does not.
    """
    model = _knowing(estimator, boundaries, _as_approximations(approximations))
    box = checked_box(bounds)
    _check_sizes(model, box, sizes, replicates, gradients)
    design = _first_design(model, bounds, boundaries, rng, latin)
    design.allowed = allowed
    X = box.coded(np.asarray(design.sample(sizes[0])))
    _check_on_design(model, box, boundaries, X)
    seed = int(rng.randint(2**31))
    unseeded = [key for key, value in model.get_params().items() if value is None]
    model.set_params(**{key: seed for key in unseeded if key.endswith("random_state")})
    return model, X


def _first_design(
    model: Any,
    bounds: BoxBounds,
    boundaries: Sequence[AnyBoundary],
    rng: np.random.RandomState,
    latin: bool,
) -> BoundaryWarp | MaximinLatinHypercube | VOptimalDesign:
    """Prefer the warp: it keeps every input's levels distinct, from which a kernel is learned."""
    planes = all(isinstance(b, Boundary) and len(b.at) == 1 for b in boundaries)
    if planes and len({b.outputs for b in boundaries}) <= 1:
        return BoundaryWarp(model, bounds, random_state=rng)
    if latin:
        return MaximinLatinHypercube(bounds, random_state=rng)
    return VOptimalDesign(model, bounds, random_state=rng)


def _check_sizes(
    model: Any, box: InputSpace, sizes: list[int], replicates: int, gradients: bool
) -> None:
    """Check the estimator's parameters, and that it takes as many runs as are planned."""
    settings = View.of(model).settings
    for i in box.categories:
        expected = f"more than the {len(box.categories[i])} levels of input {box.label(i)}"
        require(sizes[0] > len(box.categories[i]), "n_runs", expected, sizes[0])
    total = sum(sizes) * replicates
    n_slopes = total * len(box.numeric) * gradients
    check_limit("max_runs", settings.max_runs, total + n_slopes, "runs" + " and slopes" * gradients)
    fits = len(settings.alpha) == 1 or len(settings.alpha) == total == sizes[0] * replicates
    require(fits, "alpha", "one number, or one for each run of a single design", settings.alpha)
    if not isinstance(model, KnownBoundaryGPRegressor):
        check_count("n_estimators", model.n_estimators)
        check_jobs(model.n_jobs)


def _check_on_design(
    model: Any, box: InputSpace, boundaries: Sequence[AnyBoundary], X: Array
) -> None:
    """Try what a fit will need, as far as it can be without outputs."""
    points = [X]
    # Only a run can show in which order a boundary that names no outputs must give several.
    are_comparable = True
    for boundary in boundaries:
        placed = PlacedBoundary(boundary, box)
        points.append(placed.nearest(X))
        n_columns = placed.evaluate(points[-1]).shape[1]
        are_comparable &= n_columns == 1 or boundary.outputs is not None
    settings = View.of(model).settings
    for approximation in settings.approximations:
        function_of(as_stated(approximation), box, labels=())(np.concatenate(points))
    without_runs = model_for_design(settings, box)
    without_runs.problem.trend.check_estimable(X)
    if settings.check_conflicts and are_comparable:
        for mixture in without_runs.mixtures:
            check_before_runs(mixture.training.projections, X)


def _knowing(
    estimator: Any, boundaries: tuple[AnyBoundary, ...], approximations: tuple[Approximation, ...]
) -> Any:
    """Return a clone with these boundaries, and with these approximations or else its own."""
    model: Any = KnownBoundaryGPRegressor() if estimator is None else estimator
    model = View.of_ours(model, "estimator").final
    if not isinstance(model, KnownBoundaryGPRegressor):
        return clone(model).set_params(
            estimator=_knowing(model.estimator, boundaries, approximations)
        )
    own = check_boundaries(model.boundaries)
    require(own in ((), boundaries), "The estimator's boundaries", "empty or those given", own)
    known = clone(model).set_params(boundaries=boundaries)
    if not approximations:
        return known
    rough = _as_approximations(model.approximations)
    valid = rough in ((), approximations)
    require(valid, "The estimator's approximations", "empty or those given", rough)
    return known.set_params(approximations=approximations)


def _as_approximations(approximations: Any) -> tuple[Any, ...]:
    """Return an ``approximations`` argument in one form, in which two can be compared."""
    given = check_approximations(approximations)
    return tuple(Approximation(each) if callable(each) else each for each in given)
