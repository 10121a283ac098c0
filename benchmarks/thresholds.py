"""The misjudged share of an event, after a study with that goal and after two other kinds.

Each has ten runs for each input and ten more: half first, and the rest as it chooses.
"""

import sys
import warnings

import numpy as np
import reliability
from joblib import Parallel, delayed
from measuring import print_table
from peers import remembered
from scipy.special import ndtr, ndtri
from scipy.stats import chi2, gmean, qmc
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from solvers import SOLVERS

from sklearn_kbe import KnownBoundaryGPRegressor
from sklearn_kbe.analysis import propagate
from sklearn_kbe.design import BoundaryWarp, MaximinLatinHypercube, Threshold, VOptimalDesign

SEEDS = range(5)
# Each has real solvers with their boundaries, and then problems of UQTestFuns.
IN_VIEW = [
    "boiling pipe",
    "qubit",
    "American put",
    "FourBranch",
    "CantileverBeam2D",
    "RSCircularBar",
]
KEPT_OUT = [
    *("coating", "planet", "reservoir survey", "throttle"),
    *("RSCircularPipeCrack", "GaytonHat", "HyperSphere", "RSSpeedReducerShaft"),
    *("ConvexFailDomain", "UndampedOscillator"),
]
# A solver's event is the highest so much of its output, over a uniform box.
SOLVERS_SHARE = 0.02
# The other references come from normal scores that are this many times as wide, and weighted.
WIDENING = 2.0


def solved(name, X):
    return np.array([SOLVERS[name].solve(*row) for row in X])


def place(name, scores):
    """Return the inputs at some normal scores."""
    if name in SOLVERS:
        return qmc.scale(ndtr(scores), *np.transpose(SOLVERS[name].bounds))
    marginals = reliability.problem(name)[1]
    return np.column_stack([each.ppf(ndtr(z)) for each, z in zip(marginals, scores.T, strict=True)])


def simulate(name, X):
    """Return the output, whose event is to be above a threshold."""
    return solved(name, X) if name in SOLVERS else -reliability.problem(name)[0](X)


def known(name):
    """Return the bounds and the boundaries."""
    if name in SOLVERS:
        return SOLVERS[name].bounds, SOLVERS[name].boundaries
    return reliability.problem(name)[1], ()


@remembered
def reference(name):
    """Return normal scores, their weights, which of them are in the event, and its threshold."""
    d = len(known(name)[0])
    is_solver = name in SOLVERS
    scores = ndtri(qmc.Sobol(d, seed=1).random(2**15 if is_solver else 2**18))
    weights = np.full(len(scores), 1 / len(scores))
    if not is_solver:
        weights *= WIDENING**d * np.exp((1 - WIDENING**2) * (scores**2).sum(axis=1) / 2)
        scores = (WIDENING * scores).clip(-7, 7)
    y = simulate(name, place(name, scores))
    threshold = np.quantile(y, 1 - SOLVERS_SHARE) if is_solver else 0.0
    return scores, weights, y > threshold, threshold


def misjudged(name, y):
    """Return the probability that a prediction is on the wrong side, over that of the event."""
    _, weights, happens, threshold = reference(name)
    # The reference cannot show less than half of one of its points.
    wrong = max(weights @ ((y > threshold) != happens), np.median(weights[happens]) / 2)
    return wrong / (weights @ happens)


def sizes(d):
    return 5 * d + 5, [len(each) for each in np.array_split(range(5 * d + 5), 4)]


def ours(name, seed, is_aimed):
    """Return the misjudged share, whether the interval holds the reference, and its width."""
    warnings.simplefilter("ignore")
    scores, weights, happens, threshold = reference(name)
    bounds, boundaries = known(name)
    first, later = sizes(len(bounds))
    event = Threshold(above=threshold)
    rng = np.random.RandomState(seed)
    model = KnownBoundaryGPRegressor(boundaries=boundaries)
    X = BoundaryWarp(model, bounds, random_state=rng).sample(first)
    model.fit(X, simulate(name, X))
    for size in later:
        design = VOptimalDesign(model, bounds, goal=event if is_aimed else None, random_state=rng)
        X = np.vstack([X, design.sample(size)])
        model.fit(X, simulate(name, X))
    share = misjudged(name, model.predict(place(name, scores)))
    if not is_aimed:
        return share
    _, low, high = propagate(model, bounds, random_state=seed).probability(event=event)
    # The reference has an error of its own, which its eight parts show.
    parts = 8 * (weights * happens).reshape(8, -1).sum(axis=1)
    slack = 2 * parts.std(ddof=1) / np.sqrt(8)
    return share, low - slack <= parts.mean() <= high + slack, (high - low) / parts.mean()


@remembered
def matern(name, seed):
    """Echard, Gayton and Lemaire's loop: run the point that is fewest deviations from the edge."""
    warnings.simplefilter("ignore")
    scores, weights, happens, threshold = reference(name)
    d = scores.shape[1]
    first, later = sizes(d)
    # It works in the unit cube or in normal scores, as far out as a hundred failures would reach.
    coordinates = ndtr if name in SOLVERS else lambda z: z / 8
    is_near = (scores**2).sum(axis=1) < chi2.isf(weights @ happens / 100, d)
    pool = np.random.default_rng(seed).permutation(scores[is_near])[:20_000]
    unit = MaximinLatinHypercube([(0, 1)] * d, random_state=seed).sample(first)
    runs = ndtri(unit) if name in SOLVERS else 8 * unit - 4
    y = simulate(name, place(name, runs))
    kernel = ConstantKernel() * Matern(np.ones(d), (1e-2, 1e3), nu=2.5)
    options = {"alpha": 1e-10, "normalize_y": True, "n_restarts_optimizer": 1, "random_state": 0}
    for step in range(sum(later) + 1):
        model = GaussianProcessRegressor(kernel, **options).fit(coordinates(runs), y)
        kernel = model.kernel_
        if step < sum(later):
            mean, std = model.predict(coordinates(pool), return_std=True)
            best = (np.abs(mean - threshold) / (std + 1e-300)).argmin()
            runs = np.vstack([runs, pool[best]])
            y = np.append(y, simulate(name, place(name, pool[[best]])))
            pool = np.delete(pool, best, axis=0)
    return misjudged(name, model.predict(coordinates(scores)))


def figures(name):
    shares, held, widths = np.transpose([ours(name, seed, True) for seed in SEEDS])
    others = [[ours(name, seed, False), matern(name, seed)] for seed in SEEDS]
    return gmean(shares), *gmean(others), np.mean(held), np.median(widths)


def compare(title, names):
    found = np.array(Parallel(-1)(delayed(figures)(name) for name in names))
    overall = [*gmean(found[:, :3]), found[:, 3].mean(), np.median(found[:, 4])]
    chances = [f"{reference(name)[1] @ reference(name)[2]:.1e}" for name in names]
    rows = []
    for name, chance, row in zip(
        [*names, "overall"], [*chances, ""], [*found, overall], strict=True
    ):
        rows.append(
            [name, chance, *(f"{x:.2g}" for x in row[:3]), f"{row[3]:.0%}", f"{row[4]:.2g}"]
        )
    header = ["problem", "probability", "with the goal", "without it", "Matérn"]
    print_table(title, [*header, "intervals that hold", "their width"], rows)


if __name__ == "__main__":
    for title, names in {"in_view": IN_VIEW, "kept_out": KEPT_OUT}.items():
        if title in sys.argv or len(sys.argv) == 1:
            compare(f"Misjudged shares of an event: {title.replace('_', ' ')}", names)
