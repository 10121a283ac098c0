"""
Tutorial
========

A **simulator** is a program that turns some inputs into an output, and often takes hours to do so.
An **emulator** is a fast statistical copy of it, learned from a few runs, that also says how
unsure it is. Here you build one, check it, and use it to find the inputs that fit a measurement.

You need the package with two extras: ``pip install ".[plot,pandas]"`` in a clone. In a notebook
each picture appears at its step. As a script, they all appear at the end.
"""

# %%
# 1. The simulator
# ----------------
#
# Ours follows a prey that is hunted by a predator, and gives the prey's numbers after five years.
# Its inputs are the prey's growth rate, the predator's attack rate, and the prey's numbers at the
# start. A simulator gets a table with a row for each run, and returns a value for each row. This
# one is quick, so that we can compare the emulator with the truth.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

YEARS = np.linspace(0, 5, 51)


def prey_by_year(growth, attack, start):
    def rates(year, state):
        prey, predators = state
        eaten = attack * prey * predators
        return growth * prey * (1 - prey) - eaten, eaten - 0.3 * predators

    return solve_ivp(rates, (0, 5), [start, 0.3], t_eval=YEARS, rtol=1e-8, atol=1e-10).y[0]


def simulator(X):
    return np.array([prey_by_year(x.growth, x.attack, x.start)[-1] for x in X.itertuples()])


bounds = {"growth": (0.2, 1.2), "attack": (0.0, 1.0), "start": (0.05, 0.5)}

_, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
for attack in (0.0, 0.3, 0.6, 1.0):
    prey = prey_by_year(growth=0.8, attack=attack, start=0.2)
    ax.plot(YEARS, prey, "o-", markevery=[-1], label=f"attack = {attack}")
ax.set(xlabel="Year", ylabel="Prey", title="Four runs. The output is the last point of each.")
ax.legend()

# %%
# 2. What you know already
# ------------------------
#
# With an attack rate of zero the predator does not matter, and the prey grows along a logistic
# curve, which has a formula. So the output is known on one whole face of the box of inputs, at no
# cost. That face is a **known boundary**. A ``Boundary`` says where it is, and gives the formula.

from sklearn_kbe import Boundary


def unhunted(X):
    return 1 / (1 + (1 / X["start"] - 1) * np.exp(-5 * X["growth"]))


boundaries = [Boundary({"attack": 0.0}, unhunted)]

_, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
for growth in (0.3, 0.6, 1.1):
    line = pd.DataFrame({"growth": growth, "attack": np.linspace(0, 1, 40), "start": 0.2})
    (curve,) = ax.plot(line["attack"], simulator(line), label=f"growth = {growth}")
    ax.plot(0, unhunted(line)[0], "o", color=curve.get_color())
ax.set(xlabel="attack", ylabel="Output", title="The formula (dots) gives the start of every curve")
ax.legend()

# %%
# 3. Run the simulator
# --------------------
#
# A **design** is the set of inputs at which to run. ``emulate`` spreads 20 runs over the box,
# makes them, and fits the emulator. It also spends two **spot checks** on the boundary, and would
# stop if our formula were wrong.

from sklearn_kbe import emulate

model = emulate(simulator, bounds, boundaries, n_runs=20, spot_checks=2)

growth, attack, _ = model.X_train_.T
_, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
ax.axvline(0, color="tab:red", linewidth=4, label="known boundary")
ax.plot(attack, growth, "o", label="runs")
ax.set(xlabel="attack", ylabel="growth", title="No run is wasted next to the boundary")
ax.legend(loc="upper left", bbox_to_anchor=(1, 1))

# %%
# 4. Predict
# ----------
#
# The emulator gives a **mean**, which is its best guess, and a **standard deviation**, which is its
# doubt. A 95% **interval** should hold the truth 19 times in 20. To see what the boundary has done,
# we fit a second emulator to the same runs without it. That one suffers most at low attack rates,
# where the design has left a gap.

from sklearn_kbe import KnownBoundaryGPRegressor

runs = pd.DataFrame(model.X_train_, columns=list(bounds))
plain = KnownBoundaryGPRegressor().fit(runs, model.y_train_)

query = pd.DataFrame({"growth": [0.9], "attack": [0.8], "start": [0.1]})
mean, std = model.predict(query, return_std=True)
print(f"emulator {mean[0]:.4f} ± {std[0]:.4f}, simulator {simulator(query)[0]:.4f}")

line = pd.DataFrame({"growth": 0.9, "attack": np.linspace(0, 1, 60), "start": 0.1})
truth = simulator(line)
_, axes = plt.subplots(1, 2, figsize=(8, 3.5), sharey=True, layout="constrained")
for ax, emulator, title in zip(axes, [plain, model], ["Without", "With"], strict=True):
    low, high = emulator.predict_interval(line)
    ax.fill_between(line["attack"], low - truth, high - truth, alpha=0.25, label="95% interval")
    ax.plot(line["attack"], emulator.predict(line) - truth, label="mean")
    ax.axhline(0, color="black", linestyle="--", label="simulator")
    ax.set(xlabel="attack", title=f"{title} the boundary")
axes[0].set_ylabel("Emulator less simulator")
ax.legend()

# %%
# 5. Check it
# -----------
#
# An emulator that is wrong and sure of itself is worse than none. So ``emulate`` predicts each run
# from the others, and writes a report. That starts with a verdict, and then gives the figures:
#
# - The **RMSE** is the typical error. It should be a small share of the output's spread.
# - About 95% of the runs should be inside their intervals.
# - The last lines say how much the boundary has lowered the error.

print(model.report_)

# %%
# So few runs make a rough test: two large errors are enough for the report to raise a doubt. Fresh
# runs settle it, if you can afford them. A **standardised error** is an error over its predicted
# standard deviation. Most should lie within ±2, and hardly any beyond ±3.

from sklearn_kbe.plotting import ValidationDisplay

rng = np.random.default_rng(0)
X_test = pd.DataFrame({name: rng.uniform(*ends, 40) for name, ends in bounds.items()})
ValidationDisplay.from_estimator(model, X_test, simulator(X_test))

# %%
# 6. Match a measurement
# ----------------------
#
# Say that the real prey was measured at 0.70, give or take 0.01, and that we trust the simulator to
# within 0.01 too, which is its **discrepancy**. Which inputs could be the true ones?
#
# **History matching** answers by ruling out. An input's **implausibility** is the gap between its
# prediction and the measurement, in standard deviations of all three errors together. Above 3, it
# is out. Each **wave** then spends its runs in what is left, so that the next emulator is sharper
# just where that matters.

from sklearn_kbe.analysis import history_match
from sklearn_kbe.plotting import HistoryMatchDisplay

match = history_match(
    simulator,
    bounds,
    boundaries,
    observed=0.70,
    observation_variance=0.01**2,
    discrepancy_variance=0.01**2,
    n_runs=30,
    n_waves=2,
)
print(match)
HistoryMatchDisplay.from_estimator(match)

# %%
# What is ruled out is lost for good, so each wave's emulator is checked, and its standard deviation
# is widened if need be. Each panel shows a pair of inputs. In those at the lower left, red is ruled
# out whatever the third input is, and blue is still possible.
#
# One measurement cannot fix three inputs. What is left is a curved sheet, on which faster growth
# makes up for more attacks. The simulator agrees with the inputs that are drawn from it:

outputs = simulator(match.sample(200))
print(f"The simulator gives from {outputs.min():.2f} to {outputs.max():.2f} there.")
plt.show()

# %%
# Next
# ----
#
# :doc:`../guide` does the same for a simulator of your own, or for runs that you already have.
# :doc:`../finding` shows where to look for what you know.
