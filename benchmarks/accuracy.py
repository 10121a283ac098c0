"""Error, coverage, log score and fit time beside other libraries, on the same runs."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from measuring import IMAGES, duration, print_table, timed
from peers import PEERS, TUNED_SKLEARN
from problems import RUNS, load
from scipy.stats import gmean, norm
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

from sklearn_kbe import KnownBoundaryEnsemble, KnownBoundaryGPRegressor, sufficient_points
from sklearn_kbe.design import BoundaryWarp, VOptimalDesign

DESIGNS, CURVE_DESIGNS = 11, 7
MAIN = ["toy", "arabidopsis", "sirs", "duffing"]
ALONE, STATIONARY, BLACK_BOX = "default, no boundaries", "boundaries, RBF", "black-box recipe"
WARPED, V_OPTIMAL = "default, warped design", "default, V-optimal design"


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


def methods(problem, seed):
    ours = partial(in_raw_units, problem)
    return PEERS | {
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


def trial(name, n, seed, only=None):
    """Return a record for each method on one design."""
    warnings.simplefilter("ignore")
    problem = load(name)
    (Q, truth), latin, records = problem.held_out, problem.maximin(seed, n), []
    for method, fit in methods(problem, seed).items():
        if only is None or method in only:
            U = design(problem, method, latin, seed)
            predict, seconds = timed(partial(fit, U, problem.run(U)))
            mean, std = predict(Q)
            errors, std = (mean - truth) / truth.std(), np.maximum(std / truth.std(), 1e-12)
            figures = {
                "rmse": np.sqrt(np.mean(errors**2)),
                "coverage": np.mean(np.abs(errors) <= norm.ppf(0.975) * std),
                "score": norm.logpdf(errors, scale=std).mean(),
                "seconds": seconds,
            }
            records.append({"problem": name, "n": n, "method": method} | figures)
    return records


def medians(cases):
    records = [r for found in Parallel(-1)(delayed(trial)(*case) for case in cases) for r in found]
    return pd.DataFrame(records).groupby(["method", "problem", "n"], sort=False).median()


def report(results):
    tables = {name: column.droplevel("n").unstack(sort=False) for name, column in results.items()}
    for name, title, style in [
        ("rmse", "RMSE over the output's standard deviation", "{:.3f}".format),
        ("coverage", "Share of points in the 95% interval", "{:.2f}".format),
        ("score", "Mean log density of the standardised output", "{:.3g}".format),
        ("seconds", "Fit time, with every core busy", duration),
    ]:
        rows = [[method, *map(style, row[list(RUNS)])] for method, row in tables[name].iterrows()]
        print_table(title, ["", *RUNS], rows)

    rmse, rows = tables["rmse"], []
    for method in rmse.index[len(PEERS) :]:
        gain, coverage = (
            rmse.loc[list(PEERS)].min() / rmse.loc[method],
            tables["coverage"].loc[method],
        )
        against_tuned = rmse.loc[method] / rmse.loc[list(TUNED_SKLEARN)].min()
        rows.append([method])
        for names in (MAIN, [name for name in RUNS if name not in MAIN]):
            rows[-1] += [f"{gmean(gain[names]):.2f}×", f"{coverage[names].mean():.0%}"]
        rows[-1].append(f"{against_tuned.max():.2f} ({against_tuned.idxmax()})")
    header = ["", "gain, first four", "coverage", "gain, other four", "coverage"]
    print_table("Summary", [*header, "worst RMSE over tuned scikit-learn"], rows)


def curves():
    shown = [*TUNED_SKLEARN, STATIONARY, ALONE, "default"]
    sizes = {name: [int(RUNS[name] * factor) for factor in (0.5, 1, 1.5, 2.5)] for name in MAIN}
    seeds = range(CURVE_DESIGNS)
    rmse = medians((name, n, s, shown) for name in MAIN for n in sizes[name] for s in seeds)["rmse"]
    figure = Figure((13, 3.7), layout="constrained")
    for ax, name in zip(figure.subplots(1, len(MAIN)), MAIN, strict=True):
        for method in shown:
            style = "o--" if method in PEERS else "o-"
            ax.loglog(
                sizes[name], [rmse[method, name, n] for n in sizes[name]], style, label=method
            )
        ax.set(title=name, xlabel="Simulator runs")
        ax.set_xticks(sizes[name], sizes[name])
        ax.set_xticks([], minor=True)
    figure.axes[0].set_ylabel("RMSE / standard deviation")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=len(shown))
    figure.savefig(IMAGES / "error_against_runs.png", dpi=80)


def fit_times():
    shown = [*TUNED_SKLEARN, "default", "ensemble"]
    records = [r for seed in range(CURVE_DESIGNS) for r in trial("arabidopsis", 60, seed, shown)]
    seconds = pd.DataFrame(records).groupby("method", sort=False)["seconds"].agg(["median", "max"])
    rows = [
        [method, *map(duration, row), f"{row.iloc[0] / seconds.iloc[0, 0]:.1f}"]
        for method, row in seconds.iterrows()
    ]
    print_table("Fit time at 60 runs in six inputs", ["", *seconds, "over the first row"], rows)


if __name__ == "__main__":
    report(medians((name, n, seed) for name, n in RUNS.items() for seed in range(DESIGNS)))
    curves()
    fit_times()
