"""
Bayesian optimisation with scikit-optimize
==========================================

Bayesian optimisation spends each run where an emulator gives the best hope of a new minimum.
scikit-optimize takes any regressor that predicts a standard deviation, so a boundary can guide it.
Here a fish stock is low, and we seek the plan that gives the largest catch over ten years: how long
to wait, and then how hard to fish.
"""

# %%
# Nothing is caught with no effort, nor after a wait of all ten years. Those are two boundaries.
# scikit-optimize minimises, so the objective is minus the catch.

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp
from skopt import Optimizer

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor


def minus_catch(x):
    effort, wait = x

    def rates(year, state):
        stock, _ = state
        return stock * (1 - stock) - effort * stock, effort * stock

    recovered = 1 / (1 + 19 * np.exp(-wait))
    return -solve_ivp(rates, (wait, 10), [recovered, 0], rtol=1e-8, atol=1e-10).y[1, -1]


bounds = [(0.0, 2.0), (0.0, 10.0)]
boundaries = [Boundary({0: 0.0}, 0.0), Boundary({1: 10.0}, 0.0)]

# %%
# Pass ``acq_optimizer="sampling"``. The other choice asks the regressor for gradients, through
# arguments that only scikit-optimize's own Gaussian process has.

optimizer = Optimizer(
    bounds,
    base_estimator=KnownBoundaryGPRegressor(boundaries=boundaries),
    n_initial_points=4,
    acq_func="EI",
    acq_optimizer="sampling",
    random_state=0,
)
result = optimizer.run(minus_catch, n_iter=12)
print(f"The best catch is {-result.fun:.3f}, at an effort and a wait of {np.round(result.x, 2)}.")

# %%
# The first four runs are random. The others go where the emulator expects the most improvement.

efforts, waits = np.linspace(*np.transpose(bounds), 31).T
catches = -np.array([[minus_catch((effort, wait)) for effort in efforts] for wait in waits])
runs = np.array(result.x_iters)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
figure.colorbar(left.contourf(efforts, waits, catches, 14))
left.plot(*runs[:4].T, "s", color="white", mec="black", clip_on=False, label="random")
left.plot(*runs[4:].T, "o", color="tab:red", mec="black", clip_on=False, label="chosen")
left.set(xlabel="Effort", ylabel="Wait, in years", title="The catch")
left.legend(loc="upper left")
right.plot(range(1, 13), np.maximum.accumulate(-result.func_vals), "o-", label="best so far")
right.axhline(catches.max(), color="black", linestyle="--", label="best of a grid of 961 runs")
right.set(xlabel="Runs", ylabel="Catch")
right.legend()
plt.show()
