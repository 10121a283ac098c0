"""Error and coverage beside other libraries, on the same runs. Name sections to run only those.

``gains`` and ``in_batches`` are on the real solvers. To try a change to the default, add the word
``own``: they are then on the simulators that it was developed with.
"""

import sys
import warnings
from functools import partial

import batches
import numpy as np
import pandas as pd
from by_hand import by_hand
from fields import HELD_OUT
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from measuring import IMAGES, print_table
from noise import exact, noisy
from outputs import courses, unlike
from peers import PEERS, TUNED_SKLEARN, peer_prediction
from problems import RUNS, SEEDS, SETS, UQ_FUNCTIONS, USUAL_RUNS, coverage_of, load
from scipy.stats import gmean
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from solvers import IN_VIEW, KEPT_OUT, SECOND_FACES, SOLVERS

from sklearn_kbe import KnownBoundaryEnsemble, KnownBoundaryGPRegressor, sufficient_points
from sklearn_kbe.design import BoundaryWarp, VOptimalDesign

# A gain counts up to this in a mean, so that no one simulator can carry it.
LARGEST_GAIN = 20
ALONE = "default, no boundaries"
STATIONARY = "boundaries, RBF"
BLACK_BOX = "black-box recipe"
WARPED = "default, warped design"
V_OPTIMAL = "default, V-optimal design"
OURS = [BLACK_BOX, STATIONARY, ALONE, "default", WARPED, V_OPTIMAL, "ensemble"]
BY_HAND = "every form by hand"
ALL_PEERS = [*PEERS, *(f"{name}, log y" for name in PEERS)]
SOLVER_SETS = {"kept out": list(KEPT_OUT), "in view": list(IN_VIEW)}


def in_raw_units(problem, model, U, y):
    model.fit(problem.raw(U), y)
    return lambda Q: model.predict(problem.raw(Q), return_std=True)


def rbf_options(d):
    kernel = ConstantKernel() * RBF(np.full(d, 0.5), (1e-2, 1e3))
    return {"kernel": kernel, "alpha": 1e-8, "normalize_y": True, "n_restarts_optimizer": 2}


def stationary(boundaries, U, y):
    model = KnownBoundaryGPRegressor(boundaries=boundaries, random_state=0, **rbf_options(len(U.T)))
    return partial(model.fit(U, y).predict, return_std=True)


def black_box(boundaries, U, y):
    """Fit a stock regressor to the runs and their projections; add the queries' in turn."""

    def fitted(rows, **options):
        more, values = sufficient_points(rows, boundaries)
        model = GaussianProcessRegressor(random_state=0, **rbf_options(len(U.T)) | options)
        return model.fit(np.vstack([U, more]), np.append(y, values))

    fixed = {"kernel": fitted(U).kernel_, "optimizer": None}
    return lambda Q: np.hstack(
        [fitted(np.vstack([U, rows]), **fixed).predict(rows, True) for rows in np.split(Q, 80)]
    )


def peer(name, on_log, U, y):
    return partial(peer_prediction, name, on_log, U, y)


def methods(problem, seed):
    ours = partial(in_raw_units, problem)
    return {
        **{name: partial(peer, name, False) for name in PEERS},
        **{f"{name}, log y": partial(peer, name, True) for name in PEERS},
        **{name: partial(partial, form) for name, form in by_hand(problem.unit_boundaries).items()},
        BLACK_BOX: partial(black_box, problem.unit_boundaries),
        STATIONARY: partial(stationary, problem.unit_boundaries),
        ALONE: partial(ours, problem.estimator(boundaries=())),
        **dict.fromkeys(["default", WARPED, V_OPTIMAL], partial(ours, problem.estimator())),
        "ensemble": partial(ours, KnownBoundaryEnsemble(problem.estimator(), random_state=seed)),
    }


def design(problem, method, latin, seed):
    emulator = KnownBoundaryGPRegressor(boundaries=problem.unit_boundaries)
    if method == V_OPTIMAL:
        return VOptimalDesign(emulator, problem.cube, random_state=seed).sample(len(latin))
    planes = [boundary for boundary in emulator.boundaries if len(boundary.at) == 1]
    warp = BoundaryWarp(emulator.set_params(boundaries=planes), problem.cube)
    return warp.transform(latin) if method == WARPED else latin


def trial(name, n, seed, chosen):
    """Return a record for each of the chosen methods on one design."""
    warnings.simplefilter("ignore")
    problem = load(name)
    Q, truth = problem.held_out
    latin = problem.latin(seed, n)
    if BY_HAND in chosen:
        chosen = [*(each for each in chosen if each != BY_HAND), *by_hand(problem.unit_boundaries)]
    records = []
    for method in chosen:
        U = design(problem, method, latin, seed)
        y = problem.run(U)
        if method in ALL_PEERS and method.endswith("log y") and y.min() <= 0:
            continue
        prediction = methods(problem, seed)[method](U, y)(Q)
        if prediction is None:
            continue
        mean, std = prediction
        rmse = np.sqrt(np.mean((mean - truth) ** 2)) / truth.std()
        coverage = coverage_of(mean, std, truth)
        records.append((method, name, n, rmse, coverage))
    return records


def medians(sizes, chosen):
    """Return tables of the RMSE and the coverage: a row for each method, a column for each case."""
    calls = (delayed(trial)(name, n, seed, chosen) for name, n in sizes for seed in SEEDS)
    records = [record for found in Parallel(-1)(calls) for record in found]
    frame = pd.DataFrame(records, columns=["method", "problem", "n", "rmse", "coverage"])
    groups = frame.groupby(["method", "problem", "n"])
    # A method that needs a positive y counts only where it has one in most designs.
    table = groups.median()[groups.size() > len(SEEDS) / 2]
    return [table[column].unstack(["problem", "n"]) for column in ("rmse", "coverage")]


def mean_gain(gains):
    return gmean(np.minimum(gains, LARGEST_GAIN))


def real_solvers():
    """On other people's solvers, half of which no choice was made on."""
    for title, solvers in (("in view", IN_VIEW), ("kept out", KEPT_OUT)):
        beside_the_best(f"Gain on real solvers, {title}", solvers)


def faces():
    """What one boundary gains on the real solvers, and then a second."""
    rows = []
    for name, solver in SOLVERS.items():
        if not solver.boundaries:
            continue
        calls = (delayed(errors_by_faces)(name, seed) for seed in SEEDS)
        none, *others = np.median(Parallel(-1)(calls), axis=0)
        gains = [f"{none / each:.1f}" for each in others]
        rows.append([name, f"{none:.2g}", gains[0], "".join(gains[1:])])
    header = ["", "error with no boundary", "gain from one", "gain from two"]
    print_table("The default with and without boundaries", header, rows)


def errors_by_faces(name, seed):
    """Return the default's error with none of a solver's boundaries, with one, and so on."""
    warnings.simplefilter("ignore")
    problem = load(name)
    Q, truth = problem.held_out
    U = problem.latin(seed)
    known = list(problem.boundaries)
    if name in SECOND_FACES:
        known.append(SECOND_FACES[name])
    errors = []
    for count in range(len(known) + 1):
        model = problem.estimator(boundaries=known[:count]).fit(problem.raw(U), problem.run(U))
        errors.append(np.sqrt(np.mean((model.predict(problem.raw(Q)) - truth) ** 2)))
    return np.array(errors) / truth.std()


def held_out():
    """On simulators of our own that no choice was made on."""
    beside_the_best("Gain on new simulators", HELD_OUT)


def beside_the_best(title, simulators):
    """Compare with the peers, and with the boundary by hand."""
    sizes = [(name, model.n_runs) for name, model in simulators.items()]
    tables = medians(sizes, [*ALL_PEERS, BY_HAND, "default"])
    rmse, coverage = (table.droplevel("n", axis=1) for table in tables)
    # Whoever uses the boundary by hand may also find it best to leave it out.
    rivals = [rmse.reindex(ALL_PEERS), rmse.drop("default"), rmse.loc[["BoTorch"]]]
    gain = [each.min() / rmse.loc["default"] for each in rivals]
    rows = []
    for name, n in sizes:
        peers, anything, _ = (each[name].idxmin() for each in rivals)
        cells = [f"{each[name]:.1f}" for each in gain]
        cells.append(f"{coverage.loc['default', name]:.0%}")
        rows.append([name, n, f"{rmse.loc['default', name]:.2g}", *cells, peers, anything])
    means = [f"{mean_gain(each):.2f}" for each in gain]
    rows.append(["mean", "", "", *means, f"{coverage.loc['default'].mean():.0%}", "", ""])
    header = ["", "runs", "error", "over the best peer", "over the best by hand", "over BoTorch"]
    header += ["coverage", "best peer", "best by hand"]
    print_table(title, header, rows)


def chosen_sets(needs_boundary):
    """Return the names in each set and in all of them, and each simulator's number of runs."""
    sets = {
        title: [name for name in names if load(name).boundaries or not needs_boundary]
        for title, names in (SETS if "own" in sys.argv else SOLVER_SETS).items()
    }
    runs = {name: USUAL_RUNS[name] for names in sets.values() for name in names}
    return sets | {"all": list(runs)}, runs


def gains():
    """What the boundaries, the committee and the design each add."""
    sets, runs = chosen_sets(needs_boundary=True)
    rmse, coverage = (t.droplevel("n", axis=1) for t in medians(runs.items(), ALL_PEERS + OURS))
    peers = rmse.reindex(ALL_PEERS)
    gain = peers.min() / rmse
    rows = [
        [method]
        + [f"{mean_gain(gain.loc[method, names]):.2f}" for names in sets.values()]
        + [f"{coverage.loc[method].mean():.0%}"]
        for method in [*TUNED_SKLEARN, *OURS]
    ]
    print_table("Gain over the best peer", ["", *sets, "coverage"], rows)
    rows = [
        [
            name,
            n,
            peers[name].idxmin(),
            f"{peers[name].min():.3f}",
            f"{rmse.loc['default', name]:.4f}",
            f"{gain.loc['default', name]:.1f}",
            f"{coverage.loc['default', name]:.0%}",
        ]
        for name, n in runs.items()
    ]
    header = ["", "runs", "best peer", "its error", "the default's", "gain", "coverage"]
    print_table("Each simulator", header, rows)


def batched(names, method, *options):
    """Return the median RMSE and coverage on each simulator; NaN unless most designs have them."""
    found = Parallel(-1)(delayed(method)(name, seed, *options) for name in names for seed in SEEDS)
    frame = pd.DataFrame(found, np.repeat(list(names), len(SEEDS)))
    groups = frame.groupby(level=0)
    return groups.median()[groups.count() > len(SEEDS) / 2]


def in_batches():
    """The same number of runs, with half of them chosen in three batches."""
    sets, runs = chosen_sets(needs_boundary=False)
    single = medians(runs.items(), [*ALL_PEERS, "default"])
    rmse, coverage = (table.droplevel("n", axis=1) for table in single)
    plain, on_log = (batched(runs, batches.matern, on_log) for on_log in (False, True))
    results = {
        "scikit-learn, tuned Matérn, in batches": plain.mask(on_log.rmse < plain.rmse, on_log),
        "default, one design": pd.DataFrame(
            {"rmse": rmse.loc["default"], "coverage": coverage.loc["default"]}
        ),
        "default, in batches": batched(runs, batches.ours),
    }
    gain = {name: rmse.reindex(ALL_PEERS).min() / each.rmse for name, each in results.items()}
    rows = [
        [method]
        + [f"{mean_gain(gain[method][names]):.2f}" for names in sets.values()]
        + [f"{each.coverage.mean():.0%}", f"{each.coverage.min():.0%} ({each.coverage.idxmin()})"]
        for method, each in results.items()
    ]
    print_table("Gain over the best peer's single design", ["", *sets, "coverage", "least"], rows)
    rows = [[name, *(f"{each[name]:.2f}" for each in gain.values())] for name in runs]
    print_table("Each simulator", ["", *gain], rows)
    caution = results["default, in batches"].caution
    row = [f"{each:.1f}" for each in (gmean(caution), caution.min(), caution.max())]
    print_table("The last batch's RMSE over the box's", ["mean", "least", "most"], [row])


def alone():
    """With no boundaries, beside the better of scikit-learn's tuned kernels."""
    sets = {"the simulators": list(RUNS.items()), "UQTestFuns": list(UQ_FUNCTIONS.items())}
    rows = []
    for title, sizes in sets.items():
        rmse = medians(sizes, [*TUNED_SKLEARN, ALONE])[0].droplevel("n", axis=1)
        gain = rmse.loc[list(TUNED_SKLEARN)].min() / rmse.loc[ALONE]
        worst = ", ".join(f"{value:.2f} ({name})" for name, value in gain.nsmallest(3).items())
        rows.append([title, len(gain), f"{mean_gain(gain):.2f}", worst])
    print_table("Gain with no boundaries", ["", "count", "mean", "the three worst"], rows)


def curves():
    """Draw the error against the number of runs, on the kept-out solvers that have a boundary."""
    names = [name for name, solver in KEPT_OUT.items() if solver.boundaries]
    shown = ["scikit-learn, tuned Matérn", ALONE, "default"]
    sizes = [(name, int(USUAL_RUNS[name] * factor)) for name in names for factor in (0.5, 1, 2, 3)]
    rmse = medians(sizes, shown)[0]
    figure = Figure((12, 3.4), layout="constrained")
    for ax, name in zip(figure.subplots(1, len(names)), names, strict=True):
        table = rmse[name].sort_index(axis=1)
        for method in shown:
            ax.loglog(table.loc[method], "o--" if method in PEERS else "o-", label=method)
        ax.set(title=name, xlabel="Simulator runs")
        ax.set_xticks(table.columns, table.columns)
        ax.set_xticks([], minor=True)
    figure.axes[0].set_ylabel("RMSE / standard deviation")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=len(shown))
    figure.savefig(IMAGES / "error_against_runs.png", dpi=80)


if __name__ == "__main__":
    on_one_output = (real_solvers, faces, held_out, gains, in_batches, alone, curves)
    for section in (*on_one_output, unlike, courses, noisy, exact):
        if section.__name__ in sys.argv or len(sys.argv) == 1:
            section()
