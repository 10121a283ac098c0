"""A boundary whose function is cheaper than the simulator, but not free."""

from copy import deepcopy
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._base.arguments import check_count, require
from .._base.typing import Seed
from .._data.bounds import BoxBounds, checked_box
from .._data.runs import squeezed
from .._known.boundaries import (
    AnyBoundary,
    Boundary,
    EmulatedFunction,
    ObliqueBoundary,
    arguments_of,
)
from .._known.placed import PlacedBoundary
from .._running.campaign import study_source
from .._running.queue.external import ExternalSimulator
from .preparing import prepared
from .study import Study

_Boundary = TypeVar("_Boundary", Boundary, ObliqueBoundary)


def emulate_boundary(
    boundary: _Boundary,
    bounds: BoxBounds,
    n_runs: int,
    *,
    estimator: Any = None,
    random_state: Seed = 0,
    **run_options: Any,
) -> _Boundary:
    """Run a costly boundary's function on a design of its own, and never again.

    An emulator of those runs takes the function's place. Its uncertainty is added to that of
    every prediction, and a mismatch within it is no conflict.

    Parameters
    ----------
    boundary : Boundary or ObliqueBoundary
        The boundary, with its costly function, which may be an :class:`ExternalSimulator`. One
        whose function is a number is returned as it is.
    bounds : array-like of shape (n_features, 2) or mapping
        The box of all the simulator's inputs, as for :func:`emulate`.
    n_runs : int
        The size of the design: a maximin Latin hypercube of the inputs that the boundary leaves
        free. Some hundreds are usual.
    estimator : KnownBoundaryGPRegressor or KnownBoundaryEnsemble, default=None
        What to fit, to an array of those inputs. It is cloned. None is the default regressor.
    random_state : int, Generator, RandomState or None, default=0
        The source of the design. It is fixed so that a second call finds a cache's runs.
    **run_options
        As for :func:`emulate`.

    Returns
    -------
    boundary : Boundary or ObliqueBoundary
        The same place and outputs, with an :class:`EmulatedFunction`. Any error, or Ctrl-C, has
        the finished runs as ``X`` and ``y``.

    See Also
    --------
    EmulatedFunction : What takes the function's place.
    Boundary : A boundary that fixes some inputs.
    save : Save a model as data.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kbe import Boundary, emulate_boundary
    >>> costly = Boundary({0: 0.0}, lambda X: np.sin(X[:, 1]))
    >>> emulate_boundary(costly, [(0, 1), (0, 2)], 15).function([[0.0, 1.0]]).round(3)
    array([0.841])
    """
    require(isinstance(boundary, AnyBoundary), "boundary", "one Boundary", boundary)
    box = checked_box(bounds)
    placed = PlacedBoundary(boundary, box)
    n_runs = check_count("n_runs", n_runs, 2)
    if not callable(boundary.function):
        return boundary
    free = [i for i in range(len(box)) if placed.normal is not None or i not in placed.columns]
    if placed.normal is not None and set(box.stepped) & set(placed.columns.tolist()):
        raise ValueError(f"{boundary!r} is oblique in an input that is whole or fixed.")
    require(free, "boundary", "free along some input; for a point, pass its value", boundary)
    is_external = isinstance(boundary.function, ExternalSimulator)
    if not (placed.function.by_name or is_external):
        box = replace(box, names=None)
    rng = study_source(boundary.function, random_state)
    study = Study(boundary.function, box, [boundary], deepcopy(rng).randint(2**31), run_options)
    # A boundary's outputs go by position unless its function names them.
    study.campaign.label_checks.clear()
    model, design = prepared(estimator, box.selected(free), (), [n_runs], 1, rng)
    points = np.tile(placed.anchor, (n_runs, 1))
    points[:, free] = design

    with study.expecting(n_runs):
        planned = study.planned(n_runs, placed.nearest(points).copy, "on the boundary")
        X, y = study.run(planned, 1, model)
        model.fit(box.labelled(X)[:, free], squeezed(y))
    form = study.campaign.form
    assert form is not None
    columns = [box.names[i] for i in free] if box.names and placed.function.by_name else free
    names, as_dict = form.names, form.as_dict
    if is_external:
        # A file's columns always have names. Those of a frame give way where the outputs have none.
        names, as_dict = (names if as_dict else None), False
    function = EmulatedFunction(model, columns, len(box), names, as_dict)
    arguments = arguments_of(boundary)
    arguments["function"] = function
    return type(boundary)(**arguments)
