"""Other ways to use an approximation, behind one interface.

Each function gets runs U and y on the unit cube, and a ``Low``. It returns a function from queries
to their means.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from peers import sklearn_matern
from scipy.stats import qmc

# Of an approximation that is a function, co-kriging gets so many runs beside those at U.
_FURTHER_RUNS = 150


class Low(NamedTuple):
    """An approximation on the unit cube, and the only inputs that users have it at, if any."""

    function: Callable
    table: np.ndarray | None

    def anywhere(self):
        """Return it as a function: itself, or else an emulator of its table."""
        if self.table is None:
            return self.function
        predict = sklearn_matern(self.table, self.function(self.table))
        return lambda Q: predict(Q)[0]

    def nested(self, U):
        """Return its runs, the last of which are at U, as co-kriging needs."""
        further = self.table
        if further is None:
            further = qmc.LatinHypercube(U.shape[1], seed=0).random(_FURTHER_RUNS)
        return np.vstack([further, U]), np.append(self.function(further), self.anywhere()(U))


def _mean(U, y):
    predict = sklearn_matern(U, y)
    return lambda Q: predict(Q)[0]


def difference(U, y, low):
    c = low.anywhere()
    rest = _mean(U, y - c(U))
    return lambda Q: c(Q) + rest(Q)


def scaled_difference(U, y, low):
    c = low.anywhere()
    slope, _ = np.polyfit(c(U), y, 1)
    rest = _mean(U, y - slope * c(U))
    return lambda Q: slope * c(Q) + rest(Q)


def ratio(U, y, low):
    c = low.anywhere()
    has_ratio = c(U) != 0
    factor = _mean(U[has_ratio], y[has_ratio] / c(U)[has_ratio])
    return lambda Q: c(Q) * factor(Q)


def extra_input(U, y, low):
    c = low.anywhere()
    least, width = c(U).min(), np.ptp(c(U))

    def with_c(rows):
        return np.column_stack([rows, (c(rows) - least) / width])

    predict = _mean(with_c(U), y)
    return lambda Q: predict(with_c(Q))


def smt_mfk(U, y, low):
    from smt.applications import MFK

    model = MFK(theta0=[1e-2] * U.shape[1], print_global=False)
    model.set_training_values(*low.nested(U), name=0)
    model.set_training_values(U, y)
    model.train()
    return lambda Q: model.predict_values(Q).ravel()


def emukit(U, y, low):
    """Fit its linear model of two fidelities, with no noise, as its tutorial does."""
    import GPy
    from emukit.multi_fidelity.convert_lists_to_array import convert_xy_lists_to_arrays
    from emukit.multi_fidelity.kernels import LinearMultiFidelityKernel
    from emukit.multi_fidelity.models import GPyLinearMultiFidelityModel

    V, c = low.nested(U)
    standardised = [(each[:, None] - each.mean()) / each.std() for each in (c, y)]
    kernel = LinearMultiFidelityKernel([GPy.kern.RBF(U.shape[1], ARD=True) for _ in range(2)])
    runs = convert_xy_lists_to_arrays([V, U], standardised)
    model = GPyLinearMultiFidelityModel(*runs, kernel, n_fidelities=2)
    model.mixed_noise.Gaussian_noise.fix(0)
    model.mixed_noise.Gaussian_noise_1.fix(0)
    np.random.seed(0)  # noqa: NPY002 - GPy draws its restarts from the global generator
    model.optimize_restarts(2, verbose=False, robust=True, max_iters=200)

    def predict(Q):
        mean, _ = model.predict_noiseless(np.column_stack([Q, np.ones(len(Q))]))
        return y.mean() + y.std() * mean.ravel()

    return predict


PEERS = {
    "difference": difference,
    "scaled difference": scaled_difference,
    "ratio": ratio,
    "extra input": extra_input,
    "SMT's MFK": smt_mfk,
    "emukit": emukit,
}
