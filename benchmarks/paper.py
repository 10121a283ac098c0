"""Redraw the figures and tables of Vernon, Jackson and Cumming's study."""

from functools import partial

import numpy as np
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from measuring import IMAGES, print_table
from scipy.stats import qmc
from sklearn.gaussian_process.kernels import ConstantKernel

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, simulators
from sklearn_kbe.design import BoundaryWarp, MaximinLatinHypercube, VOptimalDesign, v_criterion
from sklearn_kbe.kernels import GaussianCorrelation
from sklearn_kbe.plotting import DesignDisplay, SliceDisplay, ValidationDisplay

PLANT, CUBE, SQUARE = simulators.load_arabidopsis(), [(-1, 1)] * 6, [(0, 1)] * 2
RUNS, GRID, SEEDS = 60, 6, 8
DESIGNS = [
    "maximin",
    "warped maximin",
    "greedy V-optimal",
    "its warp",
    "greedy, with boundaries",
    "joint, with boundaries",
]
# The paper's own figures, in the order of DESIGNS.
PUBLISHED_RMSE = {
    (0.7, "without"): [0.9247, 0.9489, 0.8166, 0.9013, 0.9700],
    (0.7, "with"): [0.6763, 0.5886, 0.5815, 0.5091, 0.5101],
    (1.2, "without"): [0.4427, 0.6601, 0.4476, 0.6687, 0.9028],
    (1.2, "with"): [0.2986, 0.2530, 0.2830, 0.2340, 0.2414],
}
PUBLISHED_TRACE = {
    (0.7, "without"): [None, None, 55605, 56018, 56464],
    (0.7, "with"): [None, None, 28673, 27707, 27675],
    (1.2, "without"): [None, None, 33668, 36839, 40015],
    (1.2, "with"): [None, None, 7993, 6627, 6607],
}


def on_scale(function, X):
    """Evaluate a function of the raw rates on the paper's scale."""
    return function(PLANT.bounds[:, 1] * ((np.asarray(X) + 1) / 2) ** 2)


plant = partial(on_scale, PLANT)
KNOWN = [Boundary(dict.fromkeys(b.at, -1), partial(on_scale, b.function)) for b in PLANT.boundaries]


def emulator(theta, boundaries, mean=0.0, variance=1.0):
    kernel = ConstantKernel(variance) * GaussianCorrelation(theta)
    return KnownBoundaryGPRegressor(
        kernel, boundaries=boundaries, mean=mean, optimizer=None, check_conflicts=False
    )


def panels(rows, columns):
    figure = Figure((3.9 * columns, 3.0 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def label(axes, text):
    axes[0].set_ylabel(f"{text}\n{axes[0].get_ylabel()}")


def toy_figures():
    toy, parallel = simulators.load_toy(), simulators.load_toy(parallel=True)
    cases = {
        "one boundary": toy.boundaries[:1],
        "perpendicular": toy.boundaries,
        "parallel": parallel.boundaries,
    }
    draw = partial(
        SliceDisplay.from_estimator, bounds=SQUARE, simulator=toy, feature_names=toy.feature_names
    )
    (alone, first), (designed, second) = panels(3, 4), panels(3, 3)
    for (name, boundaries), left, right in zip(cases.items(), first, second, strict=True):
        model = emulator(0.4, boundaries)
        draw(model, panels=["truth", "mean", "std", "error"], ax=left)
        X = VOptimalDesign(model, SQUARE, grid=30, random_state=0).sample(10)
        draw(model.fit(X, toy(X)), ax=right)
        label(left, name)
        label(right, name)
    warped, axes = panels(2, 2)
    start = MaximinLatinHypercube(SQUARE, random_state=0).sample(20)
    for (name, boundaries), row in zip([*cases.items()][1:], axes, strict=True):
        model = emulator(0.4, boundaries)
        warp = BoundaryWarp(model, SQUARE)
        DesignDisplay.from_estimator(warp, start, feature_names=toy.feature_names, ax=row[0])
        X = warp.transform(start)
        draw(model.fit(X, toy(X)), panels=["std"], ax=row[1])
        label(row, name)
    return {"toy": alone, "toy_designs": designed, "toy_warp": warped}


def plant_figures(prior, X_test, y_test):
    X = MaximinLatinHypercube(CUBE, random_state=0).sample(RUNS)
    y, (slices, first), (checks, second) = plant(X), panels(6, 4), panels(3, 4)
    second = np.vstack([second[:, :2], second[:, 2:]])
    for i, name in enumerate(["nothing", "K", "K and L", "D", "D and K", "D, K and L"]):
        model = emulator(0.7, KNOWN[: i % 3], *prior)
        if i >= 3:
            model.fit(X, y)
        SliceDisplay.from_estimator(
            model,
            CUBE,
            features=(1, 4),
            simulator=plant,
            panels=["truth", "mean", "std", "error"],
            grid_resolution=30,
            feature_names=PLANT.feature_names,
            ax=first[i],
        )
        ValidationDisplay.from_estimator(model, X_test, y_test, ax=second[i])
        label(first[i], f"given {name}")
        label(second[i], f"given {name}")
    return {"slices": slices, "validation": checks}


def measure(theta, seed, prior, X_test, y_test):
    """Return the RMSE and the trace for each design, without boundaries and with them."""
    aware, options = emulator(theta, KNOWN), {"grid": GRID, "random_state": seed}
    warp = BoundaryWarp(aware, CUBE).transform
    latin = MaximinLatinHypercube(CUBE, random_state=seed).sample(RUNS)
    blind, greedy, joint = (
        VOptimalDesign(model, CUBE, method=method, **options).sample(RUNS)
        for model, method in [(emulator(theta, []), "greedy"), (aware, "greedy"), (aware, "joint")]
    )
    result = np.empty((2, len(DESIGNS), 2))
    for j, X in enumerate([latin, warp(latin), blind, warp(blind), greedy, joint]):
        y = plant(X)
        for i, boundaries in enumerate([[], KNOWN]):
            errors = emulator(theta, boundaries, *prior).fit(X, y).predict(X_test) - y_test
            trace = GRID**6 * v_criterion(emulator(theta, boundaries), X, CUBE, grid=GRID)
            result[i, j] = np.sqrt(np.mean(errors**2)), trace
    return result


def tables(*data):
    medians = {}
    for theta in (0.7, 1.2):
        found = Parallel(-1)(delayed(measure)(theta, seed, *data) for seed in range(SEEDS))
        medians[theta, "without"], medians[theta, "with"] = np.median(found, axis=0)
    for title, columns, which, published, style in [
        ("RMSE of Latin hypercubes", range(2), 0, PUBLISHED_RMSE, ".2f"),
        ("RMSE of V-optimal designs", range(2, 6), 0, PUBLISHED_RMSE, ".2f"),
        ("Trace of the variance over the grid", range(2, 6), 1, PUBLISHED_TRACE, ",.0f"),
    ]:
        rows = []
        for key, ours in medians.items():
            theirs = [f" ({value or 0:{style}})" for value in published[key]] + [""]
            rows.append([*key, *(f"{ours[j, which]:{style}}{theirs[j]}" for j in columns)])
        print_table(title, ["θ", "boundaries", *(DESIGNS[j] for j in columns)], rows)


def main():
    scoping = plant(2 * qmc.LatinHypercube(6, seed=1).random(200) - 1)
    X_test = 2 * qmc.LatinHypercube(6, seed=2).random(2000) - 1
    data = (scoping.mean(), scoping.var()), X_test, plant(X_test)
    for name, figure in (toy_figures() | plant_figures(*data)).items():
        figure.savefig(IMAGES / f"paper_{name}.png", dpi=64)
    tables(*data)


if __name__ == "__main__":
    main()
