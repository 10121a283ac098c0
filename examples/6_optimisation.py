"""
The best plan, in fourteen runs
===============================

A fish stock is low, and we seek the plan that gives the largest catch over ten years: how long to
wait, and then how hard to fish. With that as its goal, a study spends its batches on the plans that
may yet turn out to be the best.
"""

# %%
# Nothing is caught with no effort, nor after a wait of all ten years. Those are two boundaries.

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp

from sklearn_kbe import Boundary, emulate
from sklearn_kbe.analysis import optimum
from sklearn_kbe.design import Maximum


def catch(x):
    effort, wait = x

    def rates(year, state):
        stock, _ = state
        return stock * (1 - stock) - effort * stock, effort * stock

    recovered = 1 / (1 + 19 * np.exp(-wait))
    return solve_ivp(rates, (wait, 10), [recovered, 0], rtol=1e-8, atol=1e-10).y[1, -1]


bounds = [(0.0, 2.0), (0.0, 10.0)]
boundaries = [Boundary({0: 0.0}, 0.0), Boundary({1: 10.0}, 0.0)]

# %%
# Six runs fill the box, and four batches of two go to the goal. The report shows how the answer
# moved with each batch.

goal = Maximum()
model = emulate(catch, bounds, boundaries, 6, batches=[2] * 4, goal=goal, vectorized=False)
print(model.report_)
best = optimum(model, bounds, goal, random_state=0)
print(best)

# %%
# A grid of 961 runs shows how near that came.

efforts, waits = np.linspace(*np.transpose(bounds), 31).T
catches = np.array([[catch((effort, wait)) for effort in efforts] for wait in waits])
runs = model.X_train_

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
figure.colorbar(left.contourf(efforts, waits, catches, 14))
left.plot(*runs[:6].T, "s", color="white", mec="black", clip_on=False, label="first design")
left.plot(*runs[6:].T, "o", color="tab:red", mec="black", clip_on=False, label="for the goal")
left.set(xlabel="Effort", ylabel="Wait, in years", title="The catch")
left.legend(loc="upper left")

steps = model.report_.answers
counts = [step.n_runs for step in steps]
right.plot(counts, [step.value for step in steps], "o-", label="the emulator's best")
right.vlines(counts, [s.low for s in steps], [s.high for s in steps], label="95% interval")
right.axhline(catches.max(), color="black", linestyle="--", label="best of the grid")
right.set(xlabel="Runs", ylabel="Catch", xticks=counts)
right.legend()
plt.show()
