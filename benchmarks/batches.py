"""Half of the runs first, and the rest in three batches that each emulator chooses for itself."""

import warnings

import numpy as np
from peers import remembered
from problems import USUAL_RUNS, coverage_of, load
from scipy.stats import qmc
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from sklearn_kbe import KnownBoundaryGPRegressor
from sklearn_kbe.design import BoundaryWarp, VOptimalDesign


def sizes(name):
    later = [len(each) for each in np.array_split(range(USUAL_RUNS[name] // 2), 3)]
    return USUAL_RUNS[name] - sum(later), later


def errors(problem, mean, std):
    truth = problem.held_out[1]
    rmse = np.sqrt(np.mean((mean - truth) ** 2)) / truth.std()
    return {"rmse": rmse, "coverage": coverage_of(mean, std, truth)}


def ours(name, seed):
    """Take the steps of ``emulate``, and measure the fit before each batch."""
    warnings.simplefilter("ignore")
    problem = load(name)
    first, later = sizes(name)
    model = KnownBoundaryGPRegressor(boundaries=problem.unit_boundaries)
    planes = all(len(boundary.at) == 1 for boundary in model.boundaries)
    rng = np.random.RandomState(seed)
    U = (BoundaryWarp if planes else VOptimalDesign)(model, problem.cube, random_state=rng).sample(
        first
    )
    model.fit(U, problem.run(U))
    Q, truth = problem.held_out
    for size in later:
        batch = VOptimalDesign(model, problem.cube, random_state=rng).sample(size)
        seen = np.mean((model.predict(batch) - problem.run(batch)) ** 2)
        caution = np.sqrt(seen / np.mean((model.predict(Q) - truth) ** 2))
        U = np.vstack([U, batch])
        model.fit(U, problem.run(U))
    return errors(problem, *model.predict(Q, return_std=True)) | {"caution": caution}


@remembered
def matern(name, seed, on_log):
    """Let the tuned Matérn pick by the same rule: most variance resolved, in the units of y."""
    warnings.simplefilter("ignore")
    problem = load(name)
    first, later = sizes(name)
    d = len(problem.cube)
    kernel = ConstantKernel() * Matern(np.ones(d), (1e-2, 1e3), nu=2.5)
    options = {"alpha": 1e-8, "normalize_y": True, "n_restarts_optimizer": 5, "random_state": 0}
    model = GaussianProcessRegressor(kernel, **options)
    sobol = qmc.Sobol(d, seed=seed)
    U = problem.latin(seed, first)
    for size in [*later, 0]:
        y = problem.run(U)
        if on_log and y.min() <= 0:
            return {}
        model.fit(U, np.log(y) if on_log else y)
        nodes = sobol.random(1024)
        mean, covariance = model.predict(nodes, return_cov=True)
        weights = np.exp(2 * mean) if on_log else np.ones(len(nodes))
        noise = options["alpha"] * (np.log(y) if on_log else y).var()
        for _ in range(size):
            variances = covariance.diagonal().clip(0) + noise
            best = (weights @ covariance**2 / variances).argmax()
            covariance -= np.outer(covariance[best], covariance[best]) / variances[best]
            U = np.vstack([U, nodes[best]])
    mean, std = model.predict(problem.held_out[0], return_std=True)
    return errors(problem, *((np.exp(mean), np.exp(mean) * std) if on_log else (mean, std)))
