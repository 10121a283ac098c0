"""The gap to the optimum after a study with that goal, beside BoTorch's batches.

The problems and their optima are BoTorch's own. Each emulator gets ten runs for each input and ten
more: half in the same first design, and the rest in four batches of its own choice.
"""

import sys
import warnings

import numpy as np
from joblib import Parallel, delayed
from measuring import print_table
from peers import remembered
from scipy.stats import gmean, qmc

from sklearn_kbe import KnownBoundaryGPRegressor
from sklearn_kbe.analysis import optimum
from sklearn_kbe.design import MaximinLatinHypercube, Minimum, Threshold, VOptimalDesign

SEEDS = range(5)
# The goals were developed with these in view.
IN_VIEW = {
    "Branin": {},
    "SixHumpCamel": {},
    "Hartmann 3": {"dim": 3},
    "ConstrainedGramacy": {},
}
# No choice was made on these. The last four have constraints.
KEPT_OUT = {
    "Hartmann 6": {"dim": 6},
    "Levy 3": {"dim": 3},
    "Michalewicz 2": {"dim": 2},
    "StyblinskiTang 3": {"dim": 3},
    "ConstrainedHartmannSmooth": {},
    "TensionCompressionString": {},
    "WeldedBeamSO": {},
    "KeaneBumpFunction 2": {"dim": 2},
}
# A gap this small, in deviations of the objective over the box, counts as none.
LEAST_GAP = 1e-6


def problem(name):
    """Return a function from the unit cube to the cost and slacks, its inputs, and its least."""
    import torch
    from botorch.test_functions import synthetic

    function = getattr(synthetic, name.split()[0])(**(IN_VIEW | KEPT_OUT)[name])
    low, high = function.bounds.numpy()

    def simulator(U):
        X = torch.tensor(np.clip(low + U * (high - low), low, high))
        columns = [function.evaluate_true(X)[:, None]]
        if hasattr(function, "evaluate_slack_true"):
            columns.append(function.evaluate_slack_true(X))
        return torch.hstack(columns).numpy()

    return simulator, len(low), function.optimal_value


def start(d, seed):
    """Return the first design, and the sizes of the batches."""
    half = 5 * d + 5
    sizes = [len(each) for each in np.array_split(range(half), 4)]
    return MaximinLatinHypercube([(0, 1)] * d, random_state=seed).sample(half), sizes


def gaps(name, U):
    """Return each point's gap in deviations. One that is not feasible has a gap of one."""
    simulator, d, least = problem(name)
    spread = simulator(qmc.Sobol(d, seed=0).random(4096))[:, 0].std()
    Y = simulator(U)
    is_feasible = (Y[:, 1:] >= 0).all(axis=1)
    return np.where(is_feasible, np.maximum((Y[:, 0] - least) / spread, LEAST_GAP), 1.0)


def ours(name, seed):
    """Return the gap at the input that ``optimum`` gives, and whether its interval holds."""
    warnings.simplefilter("ignore")
    simulator, d, _ = problem(name)
    U, sizes = start(d, seed)
    Y = simulator(U)
    constraint = None
    for j in range(1, Y.shape[1]):
        own = Threshold(above=0, output=j)
        constraint = own if constraint is None else constraint & own
    goal = Minimum(0, subject_to=constraint)
    cube = [(0, 1)] * d
    model = KnownBoundaryGPRegressor(check_outliers=False).fit(U, Y)
    for size in sizes:
        U = np.vstack([U, VOptimalDesign(model, cube, goal=goal, random_state=seed).sample(size)])
        model.fit(U, simulator(U))
    try:
        best = optimum(model, cube, goal, random_state=seed)
    except ValueError:
        return 1.0, False
    return gaps(name, best.X)[0], best.value.low <= simulator(best.X)[0, 0] <= best.value.high


@remembered
def botorch(name, seed):
    """Return the lesser of the gaps at its best run, and at its surely feasible mean's optimum."""
    import torch
    from botorch.acquisition import qLogExpectedImprovement
    from botorch.acquisition.objective import LinearMCObjective
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from gpytorch.mlls import ExactMarginalLogLikelihood
    from scipy.optimize import differential_evolution

    warnings.simplefilter("ignore")
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    simulator, d, _ = problem(name)
    U, sizes = start(d, seed)
    cube = torch.tensor([[0.0] * d, [1.0] * d], dtype=torch.float64)
    for size in [*sizes, 0]:
        Y = simulator(U)
        is_feasible = (Y[:, 1:] >= 0).all(axis=1)
        Y = Y / Y.std(axis=0)
        model = SingleTaskGP(torch.tensor(U), torch.tensor(Y))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        if size:
            k = Y.shape[1]
            acquisition = qLogExpectedImprovement(
                model,
                best_f=-Y[is_feasible, 0].min(initial=Y[:, 0].max()),
                objective=LinearMCObjective(-torch.eye(k, dtype=torch.float64)[0]),
                constraints=[lambda Z, j=j: -Z[..., j] for j in range(1, k)] or None,
            )
            options = {"num_restarts": 8, "raw_samples": 256, "options": {"maxiter": 100}}
            U = np.vstack([U, optimize_acqf(acquisition, cube, size, **options)[0].numpy()])

    def loss(points):
        with torch.no_grad():
            posterior = model.posterior(torch.tensor(points.T))
        mean, std = posterior.mean.numpy(), posterior.variance.sqrt().numpy()
        shortfall = (2 * std - mean)[:, 1:].max(axis=1, initial=0)
        return np.where(shortfall > 0, 1e3 + shortfall, mean[:, 0])

    options = {"vectorized": True, "updating": "deferred", "polish": False, "maxiter": 150}
    x = differential_evolution(
        loss, [(0, 1)] * d, x0=U[gaps(name, U).argmin()], seed=seed, tol=1e-7, **options
    ).x
    return gaps(name, np.vstack([U, x])).min()


def compare(title, names):
    shape = (len(names), len(SEEDS), -1)
    cases = [(name, seed) for name in names for seed in SEEDS]
    own = np.reshape(Parallel(-1)(delayed(ours)(*case) for case in cases), shape)
    peer = np.reshape(Parallel(-1)(delayed(botorch)(*case) for case in cases), shape)
    medians = np.median([own[:, :, 0], peer[:, :, 0]], axis=2).T
    rows = []
    for name, pair in zip([*names, "geometric mean"], [*medians, gmean(medians)], strict=True):
        rows.append([name, *(f"{gap:.2g}" for gap in pair)])
    print_table(title, ["problem", "ours", "BoTorch"], rows)
    print(f"{own[:, :, 1].mean():.0%} of our intervals hold the value at the input that we give.")


if __name__ == "__main__":
    for title, names in {"in_view": IN_VIEW, "kept_out": KEPT_OUT}.items():
        if title in sys.argv or len(sys.argv) == 1:
            compare(f"Median gaps to the optimum: {title.replace('_', ' ')}", list(names))
