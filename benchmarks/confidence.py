"""The default on the outputs of ``unkind.py``. Name sections, or "in view", to run only those."""

import sys
import warnings
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import unkind
from joblib import Parallel, delayed
from measuring import print_table
from peers import peer_prediction
from regimes import figures
from scipy.stats import gmean, norm, qmc

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, emulate
from sklearn_kbe._estimators.scoring import gaps_of
from sklearn_kbe._estimators.view import View
from sklearn_kbe.analysis import propagate

SEEDS = range(5)
RUNS_PER_INPUT = 12
GRIDS = 32
PROBABILITIES = (1e-3, 1e-4, 1e-5)


def table_of(trial, cases):
    """Return a row for each case, under its first argument."""

    def quietly(*case):
        with warnings.catch_warnings(action="ignore"):
            return trial(*case)

    cases = list(cases)
    found = Parallel(-1)(delayed(quietly)(*case) for case in cases)
    return pd.DataFrame(found, [case[0] for case in cases])


def queries(d):
    return np.random.default_rng(2026).random((4000, d))


def on_latin_runs(formula, seed):
    d = unkind.n_inputs(formula)
    U = qmc.LatinHypercube(d, seed=seed).random(RUNS_PER_INPUT * d)
    Q = queries(d)
    return U, formula(*U.T), Q, formula(*Q.T)


def decades(which):
    def trial(name, seed):
        U, y, Q, truth = on_latin_runs(unkind.DECADES[which][name], seed)
        ours = figures(*KnownBoundaryGPRegressor().fit(U, y).predict(Q, return_std=True), truth)
        peer = figures(*peer_prediction("scikit-learn, tuned Matérn", False, U, y, Q), truth)
        return ours | {"ratio": ours["rmse"] / peer["rmse"]}

    def row(name, table):
        errors = gmean(table["rmse"]), table["rmse"].max(), gmean(table["ratio"])
        return [name, *(f"{each:.2f}" for each in errors), f"{table['inside'].mean():.1%}"]

    table = table_of(trial, product(unkind.DECADES[which], SEEDS))
    rows = [row(*each) for each in [*table.groupby(level=0), ("all", table)]]
    print_table("Many decades", ["", "error", "worst", "over the Matérn's", "coverage"], rows)


def clipped(which):
    def trial(name, seed):
        U, y, Q, truth = on_latin_runs(unkind.CLIPPED[which][name], seed)
        model = KnownBoundaryGPRegressor().fit(U, y)
        blind = KnownBoundaryGPRegressor(output_limits=None).fit(U, y).predict(Q)
        ours = figures(*model.predict(Q, return_std=True), truth)
        low, high = model.predict_interval(Q)
        return ours | {
            "share": np.mean((truth == truth.min()) | (truth == truth.max())),
            "ratio": ours["rmse"] * truth.std() / np.sqrt(np.mean((blind - truth) ** 2)),
            "held": np.mean((low <= truth) & (truth <= high)),
        }

    def row(name, table):
        errors = (f"{gmean(table[each]):.3f}" for each in ("rmse", "ratio"))
        return [
            name,
            *errors,
            *(f"{table[each].mean():.1%}" for each in ("share", "held", "inside")),
        ]

    table = table_of(trial, product(unkind.CLIPPED[which], SEEDS))
    rows = [row(*each) for each in [*table.groupby(level=0), ("all", table)]]
    header = ["", "error", "over that with no limit", "at the limit", "coverage", "within 1.96 sd"]
    print_table("Clipped outputs", header, rows)


def grids(which):
    def trial(n_levels, seed):
        rng = np.random.default_rng(seed)
        d = 2 + seed // 8 % 2
        terms = rng.choice(unkind.TERMS[which], d, replace=False)
        combine = np.prod if seed // 4 % 2 else np.sum

        def output(U):
            return combine([term(column) for term, column in zip(terms, U.T, strict=True)], axis=0)

        U = np.array(list(product(np.linspace(0, 1, n_levels), repeat=d)))
        model = KnownBoundaryGPRegressor().fit(U, output(U))
        return figures(*model.predict(queries(d), return_std=True), output(queries(d)))

    def row(name, table):
        shares = table["inside"].mean(), table["inside"].min()
        return [name, *(f"{each:.1%}" for each in shares), f"{gmean(table['score']):.3f}"]

    table = table_of(trial, ((3 + seed % 4, seed) for seed in range(GRIDS)))
    rows = [row(*each) for each in [*table.groupby(level=0), ("all", table)]]
    print_table(f"{GRIDS} grids", ["levels", "coverage", "least", "score"], rows)


def tails(which):
    def thresholds_of(formula):
        """Return the values that are passed with each probability, by importance sampling."""
        d = unkind.n_inputs(formula)
        Z = 2 * norm.ppf(qmc.Sobol(d, seed=0).random(2**21) + 2.0**-31)
        weights = 2**d * np.exp(-3 / 8 * (Z**2).sum(axis=1)) / len(Z)
        with np.errstate(invalid="ignore"):
            values = formula(*Z.T)
        order = np.argsort(-values)
        return np.interp(PROBABILITIES, weights[order].cumsum(), values[order])

    formulas = unkind.TAILS[which]
    thresholds = {name: thresholds_of(formula) for name, formula in formulas.items()}

    def trial(runs_per_input, name, seed):
        formula = formulas[name]
        bounds = [norm()] * unkind.n_inputs(formula)
        n_runs = runs_per_input * len(bounds)
        model = emulate(lambda X: formula(*X.T), bounds, [], n_runs, random_state=seed)
        truth = PROBABILITIES[seed % 3]
        propagation = propagate(model, bounds, random_state=seed)
        _, low, high = propagation.probability(above=thresholds[name][seed % 3])
        return {"held": low <= truth <= high, "width": (high - low) / truth}

    table = table_of(trial, product((4, 10), formulas, range(9)))
    rows = [
        [size, len(own), f"{own['held'].mean():.0%}", f"{own['width'].median():.2f}"]
        for size, own in table.groupby(level=0)
    ]
    header = ["runs for each input", "intervals", "that hold", "median width over the probability"]
    print_table("Probabilities of 1e-3 to 1e-5", header, rows)


def curves(which):
    def trial(name, seed):
        d, simulator = unkind.CURVES[which][name]
        U = qmc.LatinHypercube(d, seed=seed).random(6 * d)
        model = KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0.0}, simulator)])
        Q = queries(d)[:400]
        truth = simulator(Q)
        noise = 0.01 * truth.std(axis=0).mean()
        observed = truth + noise * np.random.default_rng(seed).normal(size=truth.shape)
        # This is the joint implausibility, with an observation for each row.
        gaps = gaps_of(View.of(model.fit(U, simulator(U))), Q, 0 * truth[0], noise**2, 0)
        scores = replace(gaps, values=gaps.values - observed).joint_implausibility()
        return {"held": np.mean(scores < norm.ppf(0.975)), "lost": np.mean(scores > 3)}

    table = table_of(trial, product(unkind.CURVES[which], SEEDS))
    named = [*table.groupby(level=0), ("all", table)]
    rows = [[name, *(f"{each:.1%}" for each in own.mean())] for name, own in named]
    print_table("Oscillating curves", ["", "in the joint 95% region", "lost at 3"], rows)


def cliff(_):
    """A step of 5 along a sphere in four of six inputs, from 60 Latin runs."""

    def formula(U):
        is_inside = np.linalg.norm(U[:, :4], axis=1) < 1.1
        return 5 * is_inside + np.sin(3 * U[:, 4]) + U[:, 5] * U[:, 0]

    def trial(seed):
        U, Q = qmc.LatinHypercube(6, seed=seed).random(60), queries(6)
        mean, std = KnownBoundaryGPRegressor().fit(U, formula(U)).predict(Q, return_std=True)
        return figures(mean, std, formula(Q))

    table = table_of(trial, [(seed,) for seed in range(12)])
    shares = table["inside"].mean(), table["beyond three"].mean(), table["beyond three"].max()
    header = ["coverage", "beyond three deviations", "the same on the worst design"]
    print_table("A cliff", header, [[f"{share:.1%}" for share in shares]])


SECTIONS = {each.__name__: each for each in (decades, clipped, grids, tails, curves, cliff)}

if __name__ == "__main__":
    which = unkind.IN_VIEW if unkind.IN_VIEW in sys.argv else unkind.KEPT_OUT
    for section in [name for name in SECTIONS if name in sys.argv] or SECTIONS:
        SECTIONS[section](which)
