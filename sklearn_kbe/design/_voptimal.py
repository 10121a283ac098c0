"""Designs that leave the least mean variance."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, minimize
from scipy.stats import qmc

from .._base.arguments import check_limit, require
from .._base.typing import Array, Seed
from .._data.allowed import Allowed
from .._data.bounds import BoxBounds
from .._data.inputs import InputSpace
from .._data.spread import are_new
from .._exploring.goals import Goal, Question
from .._parallel.progress import progress, tracked
from ._base import Design
from ._criterion import check_grid
from ._objective import Objective
from ._sampled import choose, variances_left
from ._space import Space, clear_of_failures

_METHODS = ("joint", "greedy")
_CANDIDATES = 256
_JOINT_ITERATIONS = 200
_GREEDY_ITERATIONS = 25
# Past this many points, runs included, there are fewer candidates and iterations for each.
_FULL_EFFORT = 200
_FEWEST_CANDIDATES = 16


class VOptimalDesign(Design):
    """A design that leaves the least mean variance; see :func:`v_criterion`.

    ``transform`` returns its input where it finds nothing better. With several outputs,
    each counts on its own scale. Past 200 points, runs included, it spends less effort on each.

    For a fitted default, the variance is the whole committee's, in the units of y. For that,
    and for a fitted kernel that is no product, the points are taken one at a time from 1,024
    quasi-random candidates, whatever the ``method``. So they are with ``allowed``, and where an
    input is discrete, fixed, a category or dependent on another.

    Parameters
    ----------
    emulator : KnownBoundaryGPRegressor
        Supplies the kernel and the boundaries. Once it is fitted, its runs count too, and
        the design is the next batch; wrap it in ``FrozenEstimator`` to survive ``clone``.
        It keeps away from any runs that have failed in the emulator's study, and their region.
        Unfitted and without a kernel, it stands for a Matérn correlation whose length is
        ``sqrt(n_features) / 4`` of each input's range.
    bounds : array-like of shape (n_features, 2) or mapping
        The (low, high) of each input, or a mapping from names to them. A ``scipy.stats``
        distribution may stand for a pair: a discrete one, such as ``randint``, gives whole numbers.
        If it lacks an end, its tails are spread evenly out to four standard deviations, or the same
        quantiles. ``(v, v)`` holds an input fixed, and a list of texts is a category.
        :class:`Correlated` inputs, or a ``multivariate_normal``, may stand for the whole.
    goal : Threshold, Minimum or Maximum, default=None
        Once the emulator is fitted, average the variance only where this question is still open.
        The runs for a rare event may then lie beyond four standard deviations. ``transform`` takes
        only the number of its input's rows.
    grid : int, default=None
        Average the variance over a grid with this many levels of each input, as the
        paper does. None averages over the whole box.
    method : {"joint", "greedy"}, default="joint"
        "greedy" is the paper's method, which adds the best point one at a time. "joint"
        then moves all points at once.
    pending : array-like of shape (n_pending, n_features), default=None
        Points that count as run though the emulator lacks their outputs, because they are
        still running or have failed elsewhere. The design then does not ask for the same again.
    allowed : callable, default=None
        Gets a batch of rows, as the simulator does, and returns True for each that can be run.
        The variance is then averaged over those inputs alone.
    random_state : int, Generator, RandomState or None, default=None
        The source of the candidate points.

    See Also
    --------
    v_criterion : The variance that a design leaves.
    BoundaryWarp : Move a design away from the boundaries, input by input.
    sklearn_kbe.plotting.DesignDisplay : A picture of a design.

    References
    ----------
    Vernon, Jackson and Cumming, "Known Boundary Emulation of Complex Computer Models",
    arXiv:1801.03184, section 4.

    Examples
    --------
    >>> from sklearn_kbe import Boundary, KnownBoundaryGPRegressor
    >>> from sklearn_kbe.design import VOptimalDesign
    >>> emulator = KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0.0}, 1.0)])
    >>> design = VOptimalDesign(emulator, [(0, 1), (0, 1)], random_state=0).sample(8)
    >>> bool(design[:, 0].min() > 0.2)
    True
    """

    goal: Goal | None = None  # as it is in a design that was pickled without one

    def __init__(
        self,
        emulator: Any,
        bounds: BoxBounds,
        *,
        goal: Goal | None = None,
        grid: int | None = None,
        method: str = "joint",
        pending: ArrayLike | None = None,
        allowed: Allowed = None,
        random_state: Seed = None,
    ) -> None:
        self.emulator = emulator
        self.bounds = bounds
        self.goal = goal
        self.grid = grid
        self.method = method
        self.pending = pending
        self.allowed = allowed
        self.random_state = random_state

    def _improve(self, box: InputSpace, X: Array, rng: np.random.RandomState) -> Array:
        return self._search(box, len(X), X, rng)

    def _sample(self, box: InputSpace, n: int, rng: np.random.RandomState) -> Array:
        return self._search(box, n, None, rng)

    def _worth_running(self, box: InputSpace) -> Allowed:
        return clear_of_failures(self.emulator, box, self.allowed)

    def _search(
        self, box: InputSpace, n: int, given: Array | None, rng: np.random.RandomState
    ) -> Array:
        require(self.method in _METHODS, "method", f"one of {_METHODS}", self.method)
        question = Question.of(self.goal)
        require(question is None or self.grid is None, "grid", "None with a goal", self.grid)
        space = Space(self.emulator, box, self._worth_running(box), question)
        grid = check_grid(self.grid)
        pending = space.rows(() if self.pending is None else self.pending)
        is_in_box = ((space.failed >= box.low) & (space.failed <= box.high)).all(axis=1)
        failed = space.failed[is_in_box]
        pending = np.vstack([pending, failed[are_new(failed, pending)]])
        check_limit("max_runs", space.max_runs, len(space.runs) + n, "runs")
        if space.is_sampled:
            designs = [choose(space, n, pending, grid, rng)]
            if given is None or space.question or not space.can_run(given):
                return designs[0]
            designs.insert(0, given)
            left = [variances_left(space, np.vstack([pending, X]), grid) for X in designs]
            return designs[np.argmin(left @ space.model.spreads**-2.0)]
        objective = Objective(space, grid, pending)
        joint = self.method == "joint"
        best = _greedy(Objective(space, grid, pending), n, len(box), rng, polish=not joint)
        if joint:
            best = _ascend(objective, best, _JOINT_ITERATIONS)
        if given is not None:
            start = space.to_unit(given)
            moved = _ascend(objective, start, _JOINT_ITERATIONS) if joint else start
            best = max([moved, best], key=lambda unit: objective(unit)[0])
            if objective(best)[0] <= objective(start)[0]:
                return given
        return space.from_unit(best)


def _greedy(
    objective: Objective, n: int, d: int, rng: np.random.RandomState, polish: bool
) -> Array:
    """Add points one by one: the best of fresh candidates, moved uphill if ``polish``."""
    sobol = qmc.Sobol(d, seed=rng.randint(2**31))
    design = np.empty((n, d))
    halvings = max(int(np.log2((len(objective) + n) / _FULL_EFFORT)), 0)
    for row in tracked("Choosing points", range(n)):
        candidates = sobol.random(max(_CANDIDATES >> halvings, _FEWEST_CANDIDATES))
        point = candidates[[objective.singly(candidates).argmax()]]
        design[row] = _ascend(objective, point, _GREEDY_ITERATIONS) if polish else point
        objective.settle(design[[row]])
    return design


def _ascend(objective: Objective, start: Array, iterations: int) -> Array:
    m = len(start)
    iterations = min(iterations, iterations * _FULL_EFFORT**2 // (m * (m + len(objective))))
    if not iterations:
        return start
    first, gradient = objective(start)
    # Scaled so that the first step is a modest one, however little variance is left.
    scale = 20 * np.abs(gradient).max()
    if not scale > 0:
        return start

    def loss(flat: Array) -> tuple[float, Array]:
        value, gradient = objective(flat.reshape(start.shape))
        return (first - value) / scale, -gradient.ravel() / scale

    options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-8, "gtol": 1e-6}
    search = {"method": "L-BFGS-B", "jac": True, "bounds": Bounds(0, 1), "options": options}
    with progress("Moving points", iterations) as advance:
        result = minimize(loss, start.ravel(), callback=lambda _: advance(), **search)
    return result.x.reshape(start.shape)
