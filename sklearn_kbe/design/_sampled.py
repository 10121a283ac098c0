"""Further runs for a fitted model whose covariance is no product, as a committee's is not.

The average over the box is taken at quasi-random *nodes*. The covariance is the one that
``predict`` gives: the members' own in the units of y, and their disagreement, which further runs
resolve too. A run updates it as in eq. (3.20).
"""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist, squareform
from scipy.stats import qmc

from .._base.arguments import require
from .._base.typing import Array
from .._data.allowed import allowed_points, is_allowed
from .._exploring.focus import Focus
from .._model.model import Model
from .._model.posterior import Posterior
from .._parallel.progress import tracked
from .._update import cholesky
from ._space import Space

_NODES = 1024
# After so many picks the candidates are thinning out, and fresh ones are drawn.
_PICKS = _NODES // 8
# So many outputs' covariances are held at once.
_OUTPUTS = 16
# Where runs bring slopes, so many candidates are weighed with theirs for each pick. A step of this
# share of the range stands for a slope.
_SHORTLIST = 3
_STEP = 0.01


def variances_left(space: Space, X: Array, grid: int | None) -> Array:
    """Return each output's mean variance after runs at X, in the units of y, (k,)."""
    nodes = _nodes(space, grid, 0)
    outputs = list(range(space.problem.n_outputs))
    left = np.empty(len(outputs))
    for output, covariance, _ in _covariances(space, nodes, X, outputs):
        left[output] = covariance.diagonal().mean()
    return np.maximum(left, 0)


class Aim(NamedTuple):
    """Where the variance is to be lowered, and the candidates for the runs that are to do it."""

    focus: Focus
    candidates: Array

    @classmethod
    def of(cls, space: Space, grid: int | None, seed: int) -> "Aim":
        """Aim at the space's goal or, without one, at its whole box or a grid over that."""
        nodes = _nodes(space, grid, seed)
        if space.question is not None:
            focus = space.question.focus(space.surface, seed)
            # A goal with few points of its own must still fill its batch.
            return cls(focus, np.vstack([focus.nodes, nodes[:_PICKS]]))
        weights = _weights(space.model, space.in_model(nodes))
        each = {j: np.full(len(nodes), weights[j]) for j in np.flatnonzero(weights).tolist()}
        return cls(Focus(nodes, each), nodes if grid is None else _nodes(space, None, seed))


def choose(
    space: Space, n: int, pending: Array, grid: int | None, rng: np.random.RandomState
) -> Array:
    """Return n points, each the candidate that resolves most after those before it."""
    X = pending
    size = max(_NODES // (_SHORTLIST * len(space.sloped)), 1) if space.sloped else _PICKS
    size = min(size, _PICKS)
    for first in tracked("Choosing points", range(0, n, size)):
        aim = Aim.of(space, grid, rng.randint(2**31))
        X = np.vstack([X, _batch(space, min(size, n - first), X, aim)])
    return X[len(pending) :]


def _batch(space: Space, n: int, pending: Array, aim: Aim) -> Array:
    if not space.sloped:
        return _pick(space, n, pending, aim)
    # All the candidates' slopes would be too many to hold, so their values alone make a shortlist.
    listed = _pick(space, min(_SHORTLIST * n, _PICKS), pending, aim)
    return _pick_with_slopes(space, n, pending, Aim(aim.focus, listed))


def _pick_with_slopes(space: Space, n: int, pending: Array, aim: Aim) -> Array:
    (nodes, weights), candidates = aim
    m = len(nodes)
    points = np.vstack([nodes, _with_steps(space, candidates)])
    blocks = dict(enumerate(np.split(np.arange(m, len(points)), len(candidates))))
    outputs = list(_covariances(space, points, pending, list(weights)))

    def resolved(block: Array, covariance: Array, noise: Array) -> Array:
        """Return a root of the covariance that a run and its slopes remove, (block, points)."""
        own = covariance[np.ix_(block, block)] + np.diag(noise[block])
        variances, axes = np.linalg.eigh(own)
        return (axes / np.sqrt(variances.clip(min=noise[block].min()))).T @ covariance[block]

    def gain(candidate: int) -> float:
        total = 0.0
        for output, covariance, noise in outputs:
            root = resolved(blocks[candidate], covariance, noise)[:, :m]
            total += weights[output] @ np.square(root).sum(axis=0)
        return total

    picks = []
    for _ in range(n):
        picks.append(max(blocks, key=gain))
        block = blocks.pop(picks[-1])
        for _, covariance, noise in outputs:
            root = resolved(block, covariance, noise)
            covariance -= root.T @ root
    return candidates[picks]


def _with_steps(space: Space, X: Array) -> Array:
    """Follow each of some rows with a step along each input that has slopes, to stand for those."""
    inputs = space.sloped
    if not inputs or not len(X):
        return X
    moved = np.repeat(X[:, None], 1 + len(inputs), axis=1)
    steps = space.inputs.steps(space.in_model(X), _STEP)
    moved[:, 1 + np.arange(len(inputs)), inputs] += steps[:, inputs]
    return moved.reshape(-1, X.shape[1])


def _pick(space: Space, n: int, pending: Array, aim: Aim) -> Array:
    (nodes, weights), candidates = aim
    m = len(nodes)
    # The first points are the nodes, and the last are the candidates. Often they are the same.
    first_candidate = 0 if np.array_equal(nodes, candidates[:m]) else m
    points = np.vstack([nodes[:first_candidate], candidates])
    outputs = list(_covariances(space, points, pending, list(weights)))
    free = np.arange(len(points)) >= first_candidate
    picks = []
    for _ in range(n):
        gains = np.zeros(len(points))
        for output, covariance, noise in outputs:
            resolved = weights[output] @ np.square(covariance[:m])
            gains += resolved / (np.maximum(covariance.diagonal(), 0) + noise)
        best = int(np.where(free, gains, -1).argmax())
        free[best] = False
        picks.append(best)
        for _, covariance, noise in outputs:
            column = covariance[best] / np.sqrt(max(covariance[best, best], 0) + noise[best])
            covariance -= np.outer(column, column)
    return points[picks]


def _nodes(space: Space, grid: int | None, seed: int) -> Array:
    """Return raw points that stand for the box or the grid, which they are if it is small."""
    box = space.box
    d = len(box)

    def placed(unit: Array) -> Array:
        return np.where(box.joined(unit) == 1, box.high, box.from_unit(unit))

    def on_grid(unit: Array) -> Array:
        return placed(unit if grid is None else np.floor(unit * grid) / (grid - 1))

    if grid is not None and grid**d <= _NODES:
        X = placed(np.array(list(product(np.linspace(0, 1, grid), repeat=d))))
        is_kept = is_allowed(space.allowed, box, X)
        require(is_kept.any(), "grid", "fine enough to have a point that is allowed", grid)
        return X[is_kept]
    if space.allowed is None:
        return on_grid(qmc.Sobol(d, seed=seed).random(_NODES))
    accepts = partial(is_allowed, space.allowed, box)
    unit = allowed_points(lambda unit: accepts(on_grid(unit)), d, _NODES, seed, least=2 * _PICKS)
    return on_grid(unit)


def _weights(model: Model, nodes: Array) -> Array:
    """Return each output's weight. Of many, a sample in proportion to their variances has it."""
    weights = model.spreads**-2.0
    if not model.never_varied.all():
        # Its error bars are a guess, and would outweigh those that the runs have measured.
        weights *= ~model.never_varied
    if len(weights) <= _OUTPUTS:
        return weights
    sizes = weights * (model.moments(nodes)[1] ** 2).mean(axis=0)
    sizes += np.finfo(float).tiny
    marks = (np.arange(_OUTPUTS) + 0.5) / _OUTPUTS * sizes.sum()
    counts = np.bincount(sizes.cumsum().searchsorted(marks), minlength=len(sizes))
    return weights * counts * (sizes.max() / np.where(counts, sizes, np.inf))


def _covariances(
    space: Space, points: Array, runs: Array, outputs: list[int]
) -> Iterator[tuple[int, Array, Array]]:
    """Yield each output, its covariance between points after more runs, and a run's noise there."""
    model = space.model
    m = len(points)
    X = np.vstack([points, _with_steps(space, runs)])
    # A rough part as small as the round-off spreads the runs where no other variance is left.
    rough = np.exp(-squareform(pdist(space.box.spaced(space.box.to_unit(X)))))
    X = space.in_model(X)
    # Noise that was given and not learned is expected to go on at its usual size.
    noises = model.noise_at(X)
    if len(model.runs):
        noises = np.where(noises.any(axis=0), noises, np.median(model.runs.noise, axis=0))
    for j, matrix in Posterior.at(model, X).covariances(outputs):
        steadying = _steadying(matrix)
        matrix += 10 * steadying * rough
        noise = noises[:, j] + steadying
        factor, _ = cholesky.factorise(matrix[m:, m:] + np.diag(noise[m:]), rescue=True)
        whitened = cholesky.solve_lower(factor, matrix[m:, :m])
        yield j, matrix[:m, :m] - whitened.T @ whitened, noise[:m]


def _steadying(covariance: Array) -> float:
    """Return a noise that is above the round-off, which the negative eigenvalues show."""
    eigenvalues = np.linalg.eigvalsh(covariance)
    return float(max(-4 * eigenvalues[0], 1e-12 * eigenvalues[-1], np.finfo(float).tiny))
