"""What an approximation gains, beside other ways to use it. Name sections to run only those."""

import sys
import warnings
from functools import partial

import mf2
import numpy as np
import pandas as pd
from cheap import HELD_OUT, TUNING, Cheap
from joblib import Parallel, delayed
from measuring import print_table, timed
from problems import Problem, coverage_of, load
from scipy.stats import gmean, qmc

from sklearn_kbe import Approximation

SEEDS = range(5)
# Some textbook pairs are solved to round-off. No error counts as less than this share.
LEAST_ERROR = 1e-5
PAIRS = {pair.name: pair for pair in mf2.bi_fidelity_functions}


def case(name):
    """Return a problem and its approximation."""
    if name not in PAIRS:
        return load(name), (TUNING | HELD_OUT)[name]
    pair = PAIRS[name]
    problem = Problem(name, pair.high, np.transpose([pair.l_bound, pair.u_bound]), [])
    return problem, Cheap("textbook", pair.low)


def design(name, seed):
    """Return the runs, and any table's, on the unit cube. The table is not nested in them."""
    problem, cheap = case(name)
    d = len(problem.cube)
    U = problem.latin(seed, max(5 * d, 6) if name in PAIRS else None)
    table = qmc.LatinHypercube(d, seed=100 + seed).random(cheap.n_runs) if cheap.n_runs else None
    return U, table


def error(problem, mean):
    _, truth = problem.held_out
    return np.sqrt(np.mean((mean - truth) ** 2)) / truth.std()


def peer_error(name, seed, peer):
    from fidelity_peers import PEERS, Low

    warnings.simplefilter("ignore")
    problem, cheap = case(name)
    U, table = design(name, seed)
    low = Low(lambda rows: cheap.function(problem.raw(rows)), table)
    try:
        return error(problem, PEERS[peer](U, problem.run(U), low)(problem.held_out[0]))
    except (ValueError, np.linalg.LinAlgError):
        return np.inf


def peer_errors(name):
    """Return each peer's median error. They are remembered by name, until the venv is remade."""
    from fidelity_peers import PEERS
    from peers import remembered

    errors = {peer: [remembered(peer_error)(name, seed, peer) for seed in SEEDS] for peer in PEERS}
    return pd.DataFrame(errors).fillna(np.inf).median()


def trial(name, seed):
    """Return our errors and coverages on one design, by what the emulator is given."""
    warnings.simplefilter("ignore")
    problem, cheap = case(name)
    U, table = design(name, seed)
    approximation = cheap.function
    if table is not None:
        rows = problem.raw(table)
        approximation = Approximation.from_runs(rows, cheap.function(rows))
    slopes = np.random.default_rng(seed).uniform(2, 6, U.shape[1])

    def sine(X):
        return np.sin((X - problem.low) / problem.width @ slopes)

    given = {
        "nothing": ([], []),
        "approximation": ([], [approximation]),
        "boundaries": (problem.boundaries, []),
        "both": (problem.boundaries, [approximation]),
        "useless": (problem.boundaries, [sine]),
    }
    Q, truth = problem.held_out
    found = {}
    for label, (boundaries, approximations) in given.items():
        model = problem.estimator(boundaries=boundaries, approximations=approximations)
        mean, std = model.fit(problem.raw(U), problem.run(U)).predict(problem.raw(Q), True)
        found[label] = error(problem, mean)
        found[f"{label}, inside"] = coverage_of(mean, std, truth)
    return found


def accuracy(names, title):
    def figures(name):
        ours = pd.DataFrame(Parallel(-1)(delayed(trial)(name, seed) for seed in SEEDS))
        errors = ours.median().clip(lower=LEAST_ERROR)
        best = max(peer_errors(name).min(), LEAST_ERROR)
        found = {
            "over the best peer": best / errors["approximation"],
            "over nothing": errors["nothing"] / errors["approximation"],
            "of a useless one": errors["boundaries"] / errors["useless"],
            "inside 95%": ours["approximation, inside"].mean(),
        }
        if name in PAIRS:
            return found
        return found | {
            "over the best peer, with boundaries": best / errors["both"],
            "over the boundaries alone": errors["boundaries"] / errors["both"],
            "inside, with boundaries": ours["both, inside"].mean(),
        }

    def row(label, kind, figures):
        cells = [f"{x:.1%}" if "inside" in key else f"{x:.2f}" for key, x in figures.items()]
        return [label, kind, *cells]

    table = pd.DataFrame(map(figures, names), list(names))
    rows = [row(name, case(name)[1].kind, table.loc[name]) for name in names]
    means = {key: np.mean(x) if "inside" in key else gmean(x) for key, x in table.items()}
    print_table(title, ["simulator", "kind", *table], [*rows, row("all", "", means)])


def fitting_time():
    """Print a fit's time with an approximation over that without, less the function's own."""

    def ratio(name, with_boundaries):
        problem, cheap = case(name)
        own = []

        def function(X):
            values, seconds = timed(lambda: cheap.function(X))
            own.append(seconds)
            return values

        seconds = np.zeros(2)
        for seed in SEEDS:
            U, _ = design(name, seed)
            X, y = problem.raw(U), problem.run(U)
            for i, approximations in enumerate([[], [function]]):
                model = problem.estimator(approximations=approximations)
                model.set_params(boundaries=problem.boundaries * with_boundaries)
                seconds[i] += timed(partial(model.fit, X, y))[1]
        return (seconds[1] - sum(own)) / seconds[0]

    warnings.simplefilter("ignore")
    rows = []
    for with_boundaries in (False, True):
        ratios = [ratio(name, with_boundaries) for name in HELD_OUT]
        rows.append([with_boundaries, f"{gmean(ratios):.2f}", f"{max(ratios):.2f}"])
    print_table("A fit's time, over that without", ["boundaries", "geometric mean", "worst"], rows)


SECTIONS = {
    "held-out": lambda: accuracy(HELD_OUT, "Gains on simulators that no choice was made on"),
    "tuning": lambda: accuracy(TUNING, "Gains on simulators that the default was chosen on"),
    "textbook": lambda: accuracy(PAIRS, "Gains on the pairs of mf2, which have no boundaries"),
    "time": fitting_time,
}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
