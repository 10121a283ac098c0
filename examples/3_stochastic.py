"""
A stochastic simulator
======================

This epidemic is simulated one random event at a time, so two runs at the same inputs differ. The
emulator learns their **mean**. With an infection rate of zero, that mean decays exponentially,
which gives a boundary although no single run follows it.
"""

# %%
# Replicates show the noise
# -------------------------
#
# Each of 30 points is run ten times. The scatter tells the emulator how noisy the runs are, and
# where. The epidemic takes off not far from the boundary, so that helps only close by, and the
# report finds little gain from it.

import matplotlib.pyplot as plt
import numpy as np

from sklearn_kbe import emulate, simulators

epidemic = simulators.load_gillespie_sirs(random_state=0)
model = emulate(epidemic, epidemic.bounds, epidemic.boundaries, 30, replicates=10, batch_size=300)
print(model.report_)

_, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
replicates = model.y_train_.reshape(30, 10)
level = replicates.mean(axis=1)
ax.plot(level, replicates.std(axis=1, ddof=1), "o", label="scatter of ten runs")
ax.plot(level, np.sqrt(model.noise_variance_[::10]), "x", label="learned noise")
ax.set(xlabel="Mean number infected", ylabel="Standard deviation of a run")
ax.legend()

# %%
# The interval is for the mean
# ----------------------------
#
# Along one line through the box, we compare the emulator with the mean of 200 new runs at each
# point. Single runs may well fall outside its interval.

beta = np.linspace(*epidemic.bounds[0], 25)
line = np.tile(epidemic.bounds.mean(axis=1), (len(beta), 1))
line[:, 0] = beta
runs = epidemic(np.repeat(line, 200, axis=0)).reshape(len(line), 200)
low, high = model.predict_interval(line)

_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
ax.plot(np.repeat(beta, 5), runs[:, :5].ravel(), ".", color="silver", label="single runs")
ax.fill_between(beta, low, high, alpha=0.3, label="95% interval")
ax.plot(beta, model.predict(line), label="emulator")
ax.plot(beta, runs.mean(axis=1), "k--", label="mean of 200 runs")
ax.set(xlabel="Infection rate", ylabel="Number infected at t = 15")
ax.legend()
plt.show()
