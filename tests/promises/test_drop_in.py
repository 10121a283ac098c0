"""The estimator in place of scikit-learn's own."""

import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from cases import points, wave
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as stock
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_kbe import KnownBoundaryEnsemble, KnownBoundaryGPRegressor

X, QUERIES = points(15, 2), points(5, 2, seed=1)
KERNELS = [
    stock.ConstantKernel(2.0) * stock.RBF([0.4, 0.6]),
    stock.RBF(0.5) + stock.WhiteKernel(0.01),
    stock.Matern(0.7, nu=1.5),
    stock.RationalQuadratic(0.5) + stock.DotProduct(),
    stock.RBF(0.8) ** 2 + stock.ConstantKernel(0.1),
]


# The checks fit data with noise and repeats, of which the estimator rightly warns.
@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [
        KnownBoundaryGPRegressor(),
        KnownBoundaryGPRegressor(stock.RBF()),
        KnownBoundaryEnsemble(n_estimators=3),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("normalize_y", [False, True])
@pytest.mark.parametrize("y", [wave(X), wave(X)[:, None], np.c_[wave(X), 5 * X[:, 0]]])
@pytest.mark.parametrize("kernel", KERNELS, ids=str)
def test_numbers_and_shapes_are_the_stock_ones(kernel, y, normalize_y):
    options = {"optimizer": None, "alpha": 1e-4, "normalize_y": normalize_y}
    results = []
    for kind in (KnownBoundaryGPRegressor, GaussianProcessRegressor):
        model = kind(kernel, **options).fit(X, y)
        results.append(
            [
                *model.predict(QUERIES, return_std=True),
                *model.predict(QUERIES, return_cov=True),
                *model.log_marginal_likelihood(kernel.theta + 0.1, eval_gradient=True),
                model.sample_y(QUERIES, 3),
                model.log_marginal_likelihood_value_,
                *(model.X_train_, model.y_train_, model.L_, model.alpha_),
            ]
        )
    for ours, theirs in zip(*results, strict=True):
        assert np.shape(ours) == np.shape(theirs)
        assert_allclose(ours, theirs, rtol=1e-7, atol=1e-9)


def test_the_optimum_and_the_bound_warnings_are_the_stock_ones():
    kernel, fits = stock.ConstantKernel() * stock.RBF([0.2, 0.2], (0.01, 0.7)), []
    for kind in (KnownBoundaryGPRegressor, GaussianProcessRegressor):
        with pytest.warns(UserWarning) as caught:
            model = kind(kernel, alpha=1e-6, n_restarts_optimizer=2, random_state=0).fit(X, wave(X))
        about_bounds = [(w.category, str(w.message)) for w in caught if "bound" in str(w.message)]
        fits.append((model.kernel_.theta, about_bounds))
    assert_allclose(fits[0][0], fits[1][0], atol=1e-4)
    assert fits[0][1] == fits[1][1] != []


SWAP_AND_RUN = """
import sys, pytest, sklearn.gaussian_process, sklearn_kbe
sklearn.gaussian_process.GaussianProcessRegressor = sklearn_kbe.KnownBoundaryGPRegressor
pytest.main(["--pyargs", "sklearn.gaussian_process.tests.test_gpr", "--junitxml=report.xml"])
module = sys.modules["sklearn.gaussian_process.tests.test_gpr"]
assert module.GaussianProcessRegressor is sklearn_kbe.KnownBoundaryGPRegressor
"""
# Each reads something that is the stock class's own business.
EXCUSED = {
    "test_constant_target": "_y_train_std",
    "test_gpr_correct_error_message": "the class name in a message",
    "test_no_optimizer": "the default kernel's theta",
}


def test_the_installed_tests_of_scikit_learn_pass(tmp_path):
    subprocess.run([sys.executable, "-c", SWAP_AND_RUN], cwd=tmp_path, check=True)
    cases = list(ElementTree.parse(Path(tmp_path, "report.xml")).iter("testcase"))
    failed = {
        case.get("name").partition("[")[0]
        for case in cases
        if case.find("failure") is not None or case.find("error") is not None
    }
    assert len(cases) > 100
    assert failed <= set(EXCUSED)
