"""Other libraries' Gaussian processes, behind one interface.

Each function fits runs on the unit cube, and returns a function from queries to their
means and standard deviations.
"""

import sys
from pathlib import Path

import numpy as np
from joblib import Memory
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel


def sklearn_default(U, y):
    model = GaussianProcessRegressor().fit(U, y)
    return lambda Q: model.predict(Q, return_std=True)


def _sklearn_tuned(correlation):
    def fit(U, y):
        kernel = ConstantKernel() * correlation(np.ones(U.shape[1]))
        options = {"normalize_y": True, "n_restarts_optimizer": 5, "random_state": 0}
        model = GaussianProcessRegressor(kernel, alpha=1e-8, **options).fit(U, y)
        return lambda Q: model.predict(Q, return_std=True)

    return fit


sklearn_rbf = _sklearn_tuned(lambda lengths: RBF(lengths, (1e-2, 1e3)))
sklearn_matern = _sklearn_tuned(lambda lengths: Matern(lengths, (1e-2, 1e3), nu=2.5))


def _deviation(variance):
    return np.sqrt(np.maximum(np.ravel(variance), 0))


def smt(U, y):
    from smt.surrogate_models import KRG

    model = KRG(theta0=[1e-2] * U.shape[1], print_global=False)
    model.set_training_values(U, y)
    model.train()
    return lambda Q: (model.predict_values(Q).ravel(), _deviation(model.predict_variances(Q)))


def gpy(U, y):
    import GPy

    kernel = GPy.kern.RBF(U.shape[1], ARD=True)
    model = GPy.models.GPRegression(U, y[:, None], kernel, normalizer=True)
    np.random.seed(0)  # noqa: NPY002 - GPy draws its restarts from the global generator
    model.optimize_restarts(3, verbose=False, robust=True)

    def predict(Q):
        mean, variance = model.predict(Q)
        return mean.ravel(), _deviation(variance)

    return predict


def libkriging(U, y):
    import pylibkriging

    model = pylibkriging.Kriging(y.copy(), np.asfortranarray(U), "matern5_2")

    def predict(Q):
        mean, std = model.predict(np.asfortranarray(Q), True, False, False)[:2]
        return np.ravel(mean), np.ravel(std)

    return predict


def egobox(U, y):
    import egobox

    model = egobox.Gpx.builder(seed=0).fit(U, y)
    return lambda Q: (model.predict(Q).ravel(), _deviation(model.predict_var(Q)))


def botorch(U, y):
    import torch
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(0)
    model = SingleTaskGP(torch.tensor(U), torch.tensor(y[:, None]))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))

    def predict(Q):
        # With each query as a batch of its own, no covariance between them is made.
        with torch.no_grad():
            posterior = model.posterior(torch.tensor(Q[:, None]))
            return posterior.mean.numpy().ravel(), _deviation(posterior.variance.numpy())

    return predict


TUNED_SKLEARN = {
    "scikit-learn, tuned RBF": sklearn_rbf,
    "scikit-learn, tuned Matérn": sklearn_matern,
}
PEERS = {
    "scikit-learn, default": sklearn_default,
    **TUNED_SKLEARN,
    "SMT": smt,
    "GPy": gpy,
    "libKriging": libkriging,
    "egobox": egobox,
    "BoTorch": botorch,
}


# The peers take most of a benchmark's time, so their results last as long as their environment.
remembered = Memory(Path(sys.prefix, "peer-predictions"), verbose=0).cache


@remembered
def sklearn_noisy_matern(U, y, Q):
    """Return the tuned Matérn's mean, with a ``WhiteKernel``."""
    kernel = ConstantKernel() * Matern(np.ones(U.shape[1]), (1e-2, 1e3), nu=2.5) + WhiteKernel(0.1)
    options = {"normalize_y": True, "n_restarts_optimizer": 5, "random_state": 0}
    return GaussianProcessRegressor(kernel, **options).fit(U, y).predict(Q)


@remembered
def peer_prediction(name, on_log, U, y, Q):
    """Return a peer's mean and standard deviation; from log y, by the median and its slope."""
    mean, std = PEERS[name](U, np.log(y) if on_log else y)(Q)
    return (np.exp(mean), np.exp(mean) * std) if on_log else (mean, std)
