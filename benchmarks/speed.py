"""Speed and memory, as ratios to peers in the same run. Name sections to run only those."""

import resource
import sys
import warnings
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from measuring import IMAGES, best_times, duration, peak_megabytes, print_table, timed
from scipy.linalg import lapack
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from waiting import after_a_fit, approximated_curve, few_rows, tenfold_after_a_fit

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, sufficient_points
from sklearn_kbe.design import MaximinLatinHypercube, VOptimalDesign
from sklearn_kbe.diagnostics import validate

RUNS, INPUTS, QUERIES = 500, 6, 100_000


def function(X):
    return np.sin(3 * X[:, 0] + X[:, 1]) + X[:, 0] * X[:, -1]


def points(n, d=INPUTS, seed=0):
    return np.random.default_rng(seed).random((n, d))


def faces(count):
    return [Boundary({i: 0.0}, function) for i in range(count)]


def kernel(d=INPUTS):
    return ConstantKernel() * RBF(np.full(d, 0.2 * np.sqrt(d)))


def stock(n=RUNS, d=INPUTS):
    X = points(n, d)
    return GaussianProcessRegressor(kernel(d), alpha=1e-8, optimizer=None).fit(X, function(X))


def ours(boundaries=(), n=RUNS, d=INPUTS):
    X, options = points(n, d), {"alpha": 1e-8, "optimizer": None, "n_jobs": -1}
    # No peer checks for conflicts; black_box times that check on its own.
    options["check_conflicts"] = False
    return KnownBoundaryGPRegressor(kernel(d), boundaries=boundaries, **options).fit(X, function(X))


def gradient(model):
    return partial(model.log_marginal_likelihood, model.kernel_.theta, eval_gradient=True)


def with_std(model, Q):
    return partial(model.predict, Q, return_std=True)


def headline():
    models, Q = [stock(), ours(), ours(faces(2))], points(QUERIES, seed=1)
    jobs = {
        "mean": (lambda model: partial(model.predict, Q), 1),
        "mean and std": (lambda model: with_std(model, Q), 1),
        "likelihood and gradient": (gradient, 20),
        "one row, mean": (lambda model: partial(model.predict, Q[:1]), 100),
        "one row, mean and std": (lambda model: with_std(model, Q[:1]), 100),
    }
    rows = []
    for name, (job, burst) in jobs.items():
        works = [job(model) for model in models]
        times, peaks = best_times(*works, burst=burst), map(peak_megabytes, works)
        gains = [f"{times[0] / seconds:.1f}×" for seconds in times[1:]]
        rows.append([name, duration(times[0]), *gains, " / ".join(f"{p:.1f}" for p in peaks)])
    header = ["", "stock", "no boundaries", "two boundaries", "peak MB, in that order"]
    print_table("Speed-up over GaussianProcessRegressor", header, rows)


def peers():
    from peers import PEERS

    X, Q = points(100), points(20_000, seed=1)

    def own(boundaries, X, y):
        model = KnownBoundaryGPRegressor(kernel(), boundaries=boundaries, alpha=1e-8, n_jobs=-1)
        return partial(model.fit(X, y).predict, return_std=True)

    def committee(X, y):
        model = KnownBoundaryGPRegressor(boundaries=faces(2), n_jobs=-1)
        return partial(model.fit(X, y).predict, return_std=True)

    fits = {"ours, RBF": partial(own, []), "ours, RBF, two boundaries": partial(own, faces(2))}
    fits["ours, default, two boundaries"] = committee
    times = {}
    for name, fit in (fits | PEERS).items():
        predict, fitting = timed(partial(fit, X, function(X)))
        # A second fit leaves out imports and the start of any workers.
        fitting = min(fitting, timed(partial(fit, X, function(X)))[1])
        many = best_times(partial(predict, Q), repeats=3)
        times[name] = np.array([fitting, *many, *best_times(partial(predict, Q[:1]), burst=20)])
    unit = times["scikit-learn, tuned Matérn"]
    rows = [[name, *(f"{ratio:.2f}" for ratio in each / unit)] for name, each in times.items()]
    header = ["", "fit", "mean and std, 20,000 rows", "one row"]
    print_table(f"At 100 runs, over {', '.join(map(duration, unit))}", header, rows)
    draw_times(times, header[1:])


def draw_times(times, jobs):
    figure = Figure((11, 3.8), layout="constrained")
    axes = figure.subplots(1, len(jobs), sharey=True)
    colours = ["tab:blue" if name.startswith("ours") else "darkgrey" for name in times]
    for ax, job, seconds in zip(axes, jobs, np.transpose(list(times.values())), strict=True):
        ax.scatter(1e3 * seconds, list(times), 60, colours, zorder=3)
        for row, each in enumerate(seconds):
            ax.annotate(
                duration(each), (1e3 * each, row), (7, -3), textcoords="offset points", size=9
            )
        ax.set(xscale="log", title=job, xlabel="Milliseconds")
        ax.set_xlim(500 * seconds.min(), 6000 * seconds.max())
    ax.invert_yaxis()
    figure.savefig(IMAGES / "speed.png", dpi=100)


def default():
    """Beside scikit-learn's Matérn with five restarts, as medians over seven designs."""
    from peers import sklearn_matern
    from problems import load

    arabidopsis = load("arabidopsis")
    cases = {
        "a smooth formula": (function, faces(2)),
        "Arabidopsis": (arabidopsis.run, arabidopsis.unit_boundaries),
    }
    Q = points(20_000, seed=9)
    rows = []
    for name, (simulator, boundaries) in cases.items():
        model = KnownBoundaryGPRegressor(boundaries=boundaries, n_jobs=-1)
        ratios = []
        for seed in range(7):
            X = points(100, seed=seed)
            y = simulator(X)
            theirs = sklearn_matern(X, y)
            pairs = [
                best_times(partial(model.fit, X, y), partial(sklearn_matern, X, y), repeats=2),
                best_times(with_std(model, Q), partial(theirs, Q), repeats=2),
                best_times(with_std(model, Q[:1]), partial(theirs, Q[:1]), burst=20),
            ]
            ratios.append([mine / other for mine, other in pairs])
        rows.append([name, *(f"{ratio:.2f}" for ratio in np.median(ratios, axis=0))])
    header = ["", "fit", "mean and std, 20,000 rows", "one row"]
    print_table("The default's time over tuned scikit-learn's Matérn, at 100 runs", header, rows)


def black_box():
    rows, boundaries = [], faces(2)
    for n, m in [(60, 1), (60, 1000), (500, 1000)]:
        X, Q = points(n), points(m, seed=1)

        def recipe(X=X, Q=Q):
            more, values = sufficient_points(np.vstack([X, Q]), boundaries)
            model = GaussianProcessRegressor(kernel(), alpha=1e-8, optimizer=None)
            model.fit(np.vstack([X, more]), np.append(function(X), values))
            return model.predict(Q, return_std=True)

        times = best_times(recipe, lambda n=n, Q=Q: with_std(ours(boundaries, n), Q)(), repeats=3)
        rows.append([n, m, *map(duration, times), f"{times[0] / times[1]:.1f}×"])
    header = ["runs", "queries", "black-box recipe", "ours", "speed-up"]
    print_table("Fit and predict with two boundaries and a fixed kernel", header, rows)
    checked, X = ours(boundaries).set_params(check_conflicts=True), points(60)
    (seconds,) = best_times(partial(checked.fit, X, function(X)))
    print(f"\nWith check_conflicts, the fit to 60 runs takes {duration(seconds)}.")


def _growth_row(label, model, peer, Q):
    works = [with_std(model, Q), gradient(model)]
    n, row = len(model.X_train_), [label]
    for work, rival in zip(works, [with_std(peer, Q), gradient(peer)], strict=True):
        mine, theirs = best_times(
            work, rival, repeats=1 if n > 1000 else 5, burst=10 if n < 100 else 1
        )
        row += [duration(mine), f"{theirs / mine:.1f}×"]
    predicting, differentiating = map(peak_megabytes, works)
    return [*row, f"{predicting:.0f}", f"{differentiating * 1e6 / (8 * n * n):.1f}"]


def growth():
    header = ["mean and std", "speed-up", "gradient", "speed-up", "predict MB", "gradient n×n"]
    Q = points(10_000, seed=1)
    rows = [
        _growth_row(f"{n:,} runs", ours(faces(2), n), stock(n), Q) for n in (60, 500, 2000, 5000)
    ]
    for d in (2, 20, 50):
        rows.append(
            _growth_row(f"{d} inputs", ours(faces(2), d=d), stock(d=d), points(len(Q), d, 1))
        )
    for count in (0, 1, 4, 8):
        model, label = ours(faces(count), d=8), f"boundaries: {count} in 8 inputs"
        rows.append(_growth_row(label, model, stock(d=8), points(len(Q), 8, 1)))
    title = "Growth from 500 runs, six inputs and two boundaries, at 10,000 queries"
    print_table(title, ["", *header], rows)


def queries():
    rows, model = [], ours(faces(2), n=100)
    for m in (1, 10**3, 10**5, 10**7):
        work = with_std(model, points(m, seed=1))
        megabytes, seconds = timed(partial(peak_megabytes, work))
        if m <= QUERIES:
            (seconds,) = best_times(work)
        rows.append([f"{m:,}", duration(seconds), f"{megabytes - 16 * m / 1e6:.1f}"])
    print_table(
        "Mean and std with 100 runs and two boundaries",
        ["queries", "time", "MB beyond output"],
        rows,
    )


def floor():
    rows = []
    for n in (500, 2000):
        matrix = kernel()(points(n)) + 1e-6 * np.eye(n)

        def bare(matrix=matrix):
            lapack.dpotri(lapack.dpotrf(matrix, lower=True)[0], lower=True, overwrite_c=True)

        times = best_times(bare, gradient(ours(n=n)), gradient(ours(faces(2), n)), repeats=7)
        rows.append([n, duration(times[0]), *(f"{each / times[0]:.1f}" for each in times[1:])])
    header = ["runs", "Cholesky and inverse", "no boundaries", "two boundaries"]
    print_table("The likelihood step over its bare linear algebra", header, rows)


def codimension():
    layouts = [faces(1), [Boundary(dict.fromkeys(range(20), 0.0), function)]]
    Q = points(20_000, 25, 1)
    plane, small = best_times(*(lambda b=b: with_std(ours(b, d=25), Q)() for b in layouts))
    print(f"\nFixing 20 of 25 inputs costs {small / plane:.2f} times a hyperplane.")


def many_runs():
    X = points(2000)
    rows = []
    for name, options in {"one given kernel": {"kernel": kernel()}, "the default": {}}.items():
        model = KnownBoundaryGPRegressor(boundaries=faces(2), n_jobs=-1, **options)
        rows.append([name, duration(timed(partial(model.fit, X, function(X)))[1])])
    print_table("Fitting 2,000 runs with two boundaries", ["", "time"], rows)


def large_jobs():
    matrix = kernel()(points(2000)) + 1e-6 * np.eye(2000)
    (unit,) = best_times(partial(lapack.dpotrf, matrix, lower=True), repeats=10)
    X = points(60)
    model = KnownBoundaryGPRegressor(boundaries=faces(2)).fit(X, function(X))
    cube = [(0, 1)] * INPUTS
    maximin = MaximinLatinHypercube(cube, random_state=0)
    both = [Boundary({i: end}, function) for i in range(10) for end in (0.0, 1.0)]
    corners = points(15 * 3**10, 10)

    def course(X):
        return np.sin(np.outer(X[:, 0], np.linspace(1, 3, 200)) + X[:, 1:2])

    courses = KnownBoundaryGPRegressor(kernel(), alpha=1e-8, optimizer=None).fit(X, course(X))
    held_out = points(1500, seed=1)
    jobs = {
        "100 draws at 2,000 points": partial(model.sample_y, points(2000, seed=1), 100),
        "100 draws at 9,000 points": partial(model.sample_y, points(9000, seed=1), 100),
        **{f"a maximin design of {n:,}": partial(maximin.sample, n) for n in (3000, 6000, 20_001)},
        "a V-optimal design of 600": partial(
            VOptimalDesign(clone(model), cube, random_state=0).sample, 600
        ),
        "15 runs and 15 queries with both faces of ten inputs": lambda: with_std(
            ours(both, 15, 10), points(15, 10, 1)
        )(),
        "the boundaries' function alone, for those": lambda: [function(corners) for _ in range(2)],
        "`validate` on 1,500 points and 200 outputs": partial(
            validate, courses, held_out, course(held_out)
        ),
    }
    for d in (6, 60):
        work = partial(ours(faces(2), 100, d).predict_gradient, points(10_000, d, 1))
        jobs[f"10,000 gradients in {d} inputs"] = work
    rows = ([name, *_cost(work, unit)] for name, work in jobs.items())
    title = f"In Cholesky factorisations of size 2,000, which take {duration(unit)}"
    print_table(title, ["", "time", "factorisations", "peak MB"], rows)


def _cost(work, unit):
    seconds = timed(work)[1]
    if seconds < 3:
        seconds = min(seconds, *best_times(work, repeats=3))
    return duration(seconds), f"{seconds / unit:.1f}", f"{peak_megabytes(work):.0f}"


def tenfold():
    sizes = {"the usual": {}, "1,000 runs": {"n": 1000}, "200,000 queries": {"m": 200_000}}
    sizes |= {"60 inputs": {"d": 60}, "10 outputs": {"k": 10}}

    def row(n=100, m=20_000, d=INPUTS, k=1):
        def outputs(X):
            return np.column_stack([function(X * (1 + j / k)) for j in range(k)])

        X = points(n, d)
        model = KnownBoundaryGPRegressor(boundaries=[Boundary({i: 0.0}, outputs) for i in (0, 1)])
        works = [partial(model.fit, X, outputs(X)), with_std(model, points(m, d, 1))]
        times = [duration(timed(work)[1]) for work in works]
        return [*times, f"{max(map(peak_megabytes, works)):.0f}"]

    # Only the last sections cap the memory, so the cap can stay.
    resource.setrlimit(resource.RLIMIT_DATA, (4 * 10**9, 4 * 10**9))
    rows = ([name, *row(**size)] for name, size in sizes.items())
    header = ["", "fit", "mean and std", "peak MB"]
    print_table("The default, from 100 runs, under a cap of 4 GB", header, rows)


SECTIONS = [headline, default, peers, black_box, growth, queries, floor, codimension]
SECTIONS += [many_runs, large_jobs, after_a_fit, few_rows, approximated_curve]
SECTIONS += [tenfold, tenfold_after_a_fit]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for section in SECTIONS:
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()
