"""
An SBML model, with a time course
=================================

This model of plasmin activation, named for Venkatraman and others (2010), comes with
libroadrunner. Urokinase (scUPA) slowly turns plasminogen (PLG) into plasmin (PLS). Plasmin in turn
converts urokinase to a faster form (tcUPA), and that feedback makes a switch. We emulate the whole
time course of plasmin, as a function of three rates.
"""

# %%
# The simulator
# -------------
#
# ``RoadRunner`` also takes the path of an SBML file of your own. We start each run with no plasmin,
# and with both precursors at their resting levels.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from roadrunner import RoadRunner
from roadrunner.tests.TestModelFactory import Venkatraman2010

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, emulate, run_simulator

sbml = RoadRunner(Venkatraman2010().str())
TIMES = np.linspace(0, 300, 21)
START = {"scUPA": sbml["alpha1"] / sbml["u1"], "PLG": 1.0, "PLS": 0.0, "tcUPA": 0.0}
bounds = {"keff1": (0.0005, 0.002), "keff2": (0.0, 0.2), "keff3": (0.01, 0.04)}


def simulator(rates):
    sbml.reset()
    for name, value in (START | rates).items():
        sbml[name] = value
    return sbml.simulate(times=TIMES, selections=["[PLS]"])[1:, 0]


# %%
# The boundary
# ------------
#
# With the feedback rate ``keff2`` at zero, scUPA stays at rest and no tcUPA is made. PLG and PLS
# decay alike, so their sum stays at one, and a single linear equation is left. The boundary's
# function returns a column for each time.


def no_feedback(X):
    activation = X[["keff1"]].to_numpy() * START["scUPA"]
    rate = activation + sbml["u4"]
    return activation / rate * -np.expm1(-rate * TIMES[1:])


boundaries = [Boundary({"keff2": 0.0}, no_feedback)]

# %%
# The emulator
# ------------
#
# ``vectorized=False`` says that the simulator takes one point at a time. The spot checks compare
# our formula with the solver, and would stop at a slip. Neighbouring times are alike, so three
# groups of them can share their hyperparameters, which saves time.

estimator = KnownBoundaryGPRegressor(max_groups=3, noise="exact")
model = emulate(
    simulator, bounds, boundaries, 30, estimator=estimator, spot_checks=2, vectorized=False
)
print(model.report_)

# %%
# Here are four courses that it has not seen. The lowest is on the boundary, where it is exact.

X_new = pd.DataFrame(
    [(0.001, 0.0, 0.03), (0.0013, 0.05, 0.02), (0.0015, 0.12, 0.03), (0.0019, 0.18, 0.035)],
    columns=list(bounds),
)
truth = run_simulator(simulator, X_new, vectorized=False)
low, high = model.predict_interval(X_new)

_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for row, mean in enumerate(model.predict(X_new)):
    (line,) = ax.plot(TIMES[1:], mean, label=f"keff2 = {X_new['keff2'][row]}")
    ax.fill_between(TIMES[1:], low[row], high[row], color=line.get_color(), alpha=0.25)
    ax.plot(TIMES[1:], truth[row], "k.")
ax.set(xlabel="Time", ylabel="Plasmin", title="The emulator with 95% intervals; dots are true")
ax.legend()
plt.show()
