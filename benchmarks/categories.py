"""The default with a category, beside one-hot columns and other libraries' mixed models."""

import sys
import warnings

import numpy as np
from joblib import Parallel, delayed
from measuring import print_table
from mixed import IN_VIEW, KEPT_OUT, PROBLEMS
from peers import remembered
from scipy.stats import gmean, qmc

from sklearn_kbe import KnownBoundaryGPRegressor

SEEDS = range(3)
N_TESTS = 500


@remembered
def runs_of(name, seed):
    """Return the levels' numbers, the other inputs in the unit cube, and the outputs.

    All the emulators get this plain Latin hypercube. With None for a seed it is the test runs.
    """
    problem = PROBLEMS[name]
    n = N_TESTS if seed is None else problem.n_runs
    U = qmc.LatinHypercube(len(problem.bounds), seed=99 if seed is None else seed).random(n)
    codes = np.arange(n) % len(problem.levels)
    X = qmc.scale(U, *np.transpose(problem.bounds))
    y = [problem.solve(problem.levels[code], *row) for code, row in zip(codes, X, strict=True)]
    return codes, U, np.array(y, dtype=float)


def smt_mixed(kernel, **options):
    def predict(X, y, Q):
        from smt.applications.mixed_integer import MixedIntegerKrigingModel
        from smt.design_space import CategoricalVariable, DesignSpace, FloatVariable
        from smt.surrogate_models import KRG, MixIntKernelType

        levels = CategoricalVariable([str(code) for code in range(int(X[:, 0].max()) + 1)])
        space = DesignSpace([levels, *(FloatVariable(0, 1) for _ in X.T[1:])])
        kind = MixIntKernelType[kernel]
        kriging = KRG(design_space=space, categorical_kernel=kind, print_global=False, **options)
        model = MixedIntegerKrigingModel(surrogate=kriging)
        model.set_training_values(X, y)
        model.train()
        return model.predict_values(Q).ravel()

    return predict


def botorch_mixed(X, y, Q):
    import torch
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import MixedSingleTaskGP
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(0)
    model = MixedSingleTaskGP(torch.tensor(X), torch.tensor(y[:, None]), cat_dims=[0])
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    with torch.no_grad():
        return model.posterior(torch.tensor(Q)).mean.numpy().ravel()


PEERS = {
    "SMT, relaxed, ten starts": smt_mixed("CONT_RELAX", hyper_opt="Cobyla"),
    "SMT, hypersphere": smt_mixed("HOMO_HSPHERE", hyper_opt="Cobyla", n_start=3),
    "BoTorch": botorch_mixed,
}


@remembered
def peer_error(peer, on_log, name, seed):
    warnings.simplefilter("ignore")
    (*runs, y), (*tests, truth) = runs_of(name, seed), runs_of(name, None)
    if on_log and (y <= 0).any():
        return np.inf
    mean = PEERS[peer](np.column_stack(runs), np.log(y) if on_log else y, np.column_stack(tests))
    return error_of(np.exp(mean) if on_log else mean, truth)


def error_of(mean, truth):
    return np.sqrt(np.mean((mean - truth) ** 2)) / truth.std()


def as_text(problem, codes, U):
    X = qmc.scale(U, *np.transpose(problem.bounds))
    return np.column_stack([np.array(problem.levels, dtype=object)[codes], X])


def as_one_hot(problem, codes, U):
    X = qmc.scale(U, *np.transpose(problem.bounds))
    return np.column_stack([np.eye(len(problem.levels))[codes], X])


def own_figures(form, name, seed):
    """Return the default's error, and the share of the test runs in its 95% intervals."""
    warnings.simplefilter("ignore")
    (*runs, y), (*tests, truth) = runs_of(name, seed), runs_of(name, None)
    model = KnownBoundaryGPRegressor().fit(form(PROBLEMS[name], *runs), y)
    Q = form(PROBLEMS[name], *tests)
    low, high = model.predict_interval(Q)
    return error_of(model.predict(Q), truth), np.mean((low <= truth) & (truth <= high))


def figures(name):
    """Return the errors of ours, of one-hot columns and of each library, and then our coverage.

    A library has the best of its kernels, and of the output and its logarithm.
    """
    errors, coverages = np.transpose([own_figures(as_text, name, seed) for seed in SEEDS])
    one_hot = gmean([own_figures(as_one_hot, name, seed)[0] for seed in SEEDS])
    best = {"SMT": np.inf, "BoTorch": np.inf}
    for peer in PEERS:
        library = peer.partition(",")[0]
        for on_log in (False, True):
            error = gmean([peer_error(peer, on_log, name, seed) for seed in SEEDS])
            best[library] = min(best[library], error)
    return gmean(errors), one_hot, *best.values(), min(best.values()), coverages.mean()


def compare(title, problems):
    found = np.array(Parallel(-1)(delayed(figures)(name) for name in problems))
    overall = [*gmean(found[:, :-1]), found[:, -1].mean()]
    starts = [[name, each.package or "ours", len(each.levels)] for name, each in problems.items()]
    rows = []
    for start, row in zip([*starts, ["overall", "", ""]], [*found, overall], strict=True):
        rows.append([*start, *(f"{error:.3g}" for error in row[:-1]), f"{row[-1]:.1%}"])
    header = ["problem", "solver", "levels", "default", "one-hot columns", "SMT", "BoTorch"]
    print_table(title, [*header, "the better of those two", "coverage"], rows)


if __name__ == "__main__":
    for title, problems in {"in_view": IN_VIEW, "kept_out": KEPT_OUT}.items():
        if title in sys.argv or len(sys.argv) == 1:
            compare(f"Errors with a category: {title.replace('_', ' ')}", problems)
