"""What a simulator's slopes gain, beside other libraries that take them, and what they cost.

The slopes are central differences of the simulators, over a hundred-thousandth of each range.
"""

import sys
import warnings

import numpy as np
from joblib import Parallel, delayed
from measuring import best_times, print_table
from peers import remembered
from problems import FIELD_RUNS, RUNS, coverage_of, load
from scipy.stats import gmean, qmc
from solvers import SOLVERS

from sklearn_kbe import KnownBoundaryGPRegressor

SEEDS = range(3)
IN_VIEW = ["pipe", "orbit", "call_centre", "embankment", "motorway", "sirs", "duffing", "throttle"]
# No choice was made on these. The last two are other people's solvers.
KEPT_OUT = ["universe", "wing", "soil", "synapse", "titration", "magnet", "coating", "planet"]
STEP = 1e-5


def runs(name, seed, n=None):
    """Return a design on the unit cube, its outputs, and their slopes there."""
    problem = load(name)
    n = n or (SOLVERS[name].n_runs if name in SOLVERS else (RUNS | FIELD_RUNS)[name])
    U = problem.latin(seed, n).clip(STEP, 1 - STEP)
    moves = STEP * np.eye(U.shape[1])
    above, below = (problem.run(np.vstack([U + sign * h for h in moves])) for sign in (1, -1))
    return U, problem.run(U), (above - below).reshape(len(moves), n).T / (2 * STEP)


def scored(name, mean, std):
    """Return the RMSE over the output's deviation, and the coverage."""
    _, truth = load(name).held_out
    return np.sqrt(np.mean((mean - truth) ** 2)) / truth.std(), coverage_of(mean, std, truth)


def ours(name, seed, error=0.0, has_boundaries=True):
    """``error`` is the slopes' relative one. With None there are no slopes."""
    warnings.simplefilter("ignore")
    problem = load(name)
    U, y, slopes = runs(name, seed)
    model = KnownBoundaryGPRegressor(boundaries=problem.unit_boundaries if has_boundaries else ())
    if error is not None:
        slopes = slopes * np.random.default_rng(seed).normal(1, error, slopes.shape)
    model.fit(U, y, gradients=None if error is None else slopes)
    return scored(name, *model.predict(problem.held_out[0], return_std=True))


def smt(U, y, slopes, Q, n_components=None):
    """SMT's gradient-enhanced kriging, with all the inputs as components and as extra points."""
    from smt.design_space import DesignSpace
    from smt.surrogate_models import GEKPLS

    d = U.shape[1]
    options = {"n_comp": n_components or d, "extra_points": d, "theta0": [1e-2], "n_start": 1}
    box = DesignSpace(np.tile([0.0, 1.0], (d, 1)))
    model = GEKPLS(design_space=box, print_global=False, delta_x=1e-3, **options)
    model.set_training_values(U, y)
    for i in range(d):
        model.set_training_derivatives(U, slopes[:, [i]], i)
    try:
        model.train()
    except ValueError:
        # Its partial least squares can run out of components. Two are what its manual takes.
        if n_components:
            raise
        return smt(U, y, slopes, Q, 2)
    return model.predict_values(Q).ravel()


def gpytorch(U, y, slopes, Q):
    """The model of GPyTorch's manual, with a length for each input, and fitted by L-BFGS-B."""
    import gpytorch as gp
    import torch
    from botorch.optim.fit import fit_gpytorch_mll_scipy

    torch.set_num_threads(1)
    d = U.shape[1]

    class WithSlopes(gp.models.ExactGP):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.mean = gp.means.ConstantMeanGrad()
            self.kernel = gp.kernels.ScaleKernel(gp.kernels.RBFKernelGrad(ard_num_dims=d))

        def forward(self, X):
            return gp.distributions.MultitaskMultivariateNormal(self.mean(X), self.kernel(X))

        def transform_inputs(self, X):  # which BoTorch's optimiser asks for
            return X

    targets = torch.tensor(np.column_stack([y - y.mean(), slopes]) / y.std())
    likelihood = gp.likelihoods.MultitaskGaussianLikelihood(
        d + 1, noise_constraint=gp.constraints.GreaterThan(1e-8), has_global_noise=False
    )
    model = WithSlopes(torch.tensor(U), targets, likelihood).double()
    with gp.settings.fast_computations(False, False, False):
        fit_gpytorch_mll_scipy(
            gp.mlls.ExactMarginalLogLikelihood(likelihood, model), options={"maxiter": 100}
        )
        model.eval()
        with torch.no_grad(), gp.settings.skip_posterior_variances():
            means = [model(torch.tensor(rows)).mean[:, 0] for rows in np.array_split(Q, 10)]
    return y.mean() + y.std() * torch.cat(means).numpy()


@remembered
def peer(library, name, seed):
    """Return a peer's error, on y or on log y, whichever is less."""
    warnings.simplefilter("ignore")
    U, y, slopes = runs(name, seed)
    Q, _ = load(name).held_out
    predict = {"SMT": smt, "GPyTorch": gpytorch}[library]
    means = [predict(U, y, slopes, Q)]
    if y.min() > 0:
        means.append(np.exp(predict(U, np.log(y), slopes / y[:, None], Q)))
    return min(scored(name, mean, 0.0)[0] for mean in means)


def figures(name):
    settings = [(None, True), (0.0, True), (0.01, True), (0.0, False)]
    found = np.array([[ours(name, seed, *each) for each in settings] for seed in SEEDS])
    peers = [[peer(library, name, seed) for library in ("SMT", "GPyTorch")] for seed in SEEDS]
    return *gmean(found[:, :, 0]), *gmean(peers), min(gmean(peers)), *found[:, 1:3, 1].mean(axis=0)


def compare(title, names):
    found = np.array(Parallel(-1)(delayed(figures)(name) for name in names))
    overall = [*gmean(found[:, :7]), *found[:, 7:].mean(axis=0)]
    rows = []
    for name, row in zip([*names, "overall"], [*found, overall], strict=True):
        rows.append([name, *(f"{x:.3g}" for x in row[:7]), *(f"{x:.1%}" for x in row[7:])])
    errors = ["no slopes", "slopes", "1% off", "no boundaries", "SMT", "GPyTorch", "the better"]
    print_table(title, ["problem", *errors, "coverage", "coverage, 1% off"], rows)


def in_view():
    compare("Errors with slopes: in view", IN_VIEW)


def kept_out():
    compare("Errors with slopes: kept out", KEPT_OUT)


def is_refused(U, y, slopes):
    # The check is the same for any kernel, so the quickest fit serves.
    try:
        KnownBoundaryGPRegressor(optimizer=None, check_outliers=False).fit(U, y, gradients=slopes)
    except ValueError as error:
        return "contradict" in str(error)
    return False


def refusals_of(name):
    warnings.simplefilter("ignore")
    U, y, slopes = runs(name, 0)
    d = U.shape[1]
    order = np.arange(d)
    largest = np.abs(slopes).mean(axis=0).argsort()[-2:]
    order[largest] = largest[::-1]
    right = [runs(name, seed, n) for seed in SEEDS for n in (3 * d, None)]
    wrong = [(U, y, -slopes), (U, y, slopes[:, order]), ((U - U.mean(0)) / U.std(0), y, slopes)]
    return np.mean([is_refused(*each) for each in right]), *(is_refused(*each) for each in wrong)


def refusals():
    rows = []
    for title, names in {"in view": IN_VIEW, "kept out": KEPT_OUT}.items():
        shares = np.mean(Parallel(-1)(map(delayed(refusals_of), names)), axis=0)
        rows.append([title, *(f"{share:.0%}" for share in shares)])
    print_table("Slopes refused", ["", "right", "wrong sign", "two swapped", "scaler"], rows)


def waiting():
    directions = np.linspace(0.2, 1, 10)
    U = qmc.LatinHypercube(10, seed=0).random(550)
    y = np.sin(U @ directions) + U[:, 0] * U[:, 1]
    slopes = np.outer(np.cos(U @ directions), directions)
    slopes[:, :2] += U[:, [1, 0]]
    with_slopes, plain = best_times(
        lambda: KnownBoundaryGPRegressor().fit(U[:50], y[:50], gradients=slopes[:50]),
        lambda: KnownBoundaryGPRegressor().fit(U, y),
        repeats=2,
    )
    row = [f"{with_slopes:.1f} s", f"{plain:.1f} s", f"{with_slopes / plain:.2f}"]
    print_table("A fit in ten inputs", ["50 runs with slopes", "550 runs", "ratio"], [row])


if __name__ == "__main__":
    for section in (in_view, kept_out, refusals, waiting):
        if section.__name__ in sys.argv or len(sys.argv) == 1:
            section()
