"""
History matching and calibration
================================

A drug is swallowed, absorbed into the blood, and cleared by an enzyme that can saturate. We have
three blood samples from one patient, and want that patient's rates. History matching first rules
out most of the box. Then a calibration weighs what is left, at no further runs.
"""

# %%
# The simulator and the data
# --------------------------
#
# The simulator has an output for each sample's time. Without saturation it is linear, and has a
# formula. The data are made up, from rates that we then pretend not to know.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.special import exprel

from sklearn_kbe import Boundary
from sklearn_kbe.analysis import calibrate, history_match
from sklearn_kbe.plotting import CalibrationDisplay, HistoryMatchDisplay

HOURS = np.array([0.5, 2.0, 6.0])
NAMES = ["absorption", "clearance", "saturation"]
bounds = np.array([(0.3, 2.0), (0.1, 1.0), (0.0, 3.0)])


def simulator(x):
    absorption, clearance, saturation = x

    def rate(t, blood):
        return absorption * np.exp(-absorption * t) - clearance * blood / (1 + saturation * blood)

    return solve_ivp(rate, (0, 6), [0.0], t_eval=HOURS, rtol=1e-8, atol=1e-10).y[0]


def unsaturated(X):
    absorbed = X[:, :1] * HOURS
    cleared = X[:, 1:2] * HOURS
    return absorbed * np.exp(-cleared) * exprel(cleared - absorbed)


rng = np.random.RandomState(0)
true_rates = np.array([1.2, 0.6, 1.0])
noise = 0.01
observed = simulator(true_rates) + rng.normal(0, noise, len(HOURS))

# %%
# Rule out
# --------

boundaries = [Boundary({2: 0.0}, unsaturated)]
match = history_match(
    simulator, bounds, boundaries, observed, noise**2, n_runs=30, n_waves=2, vectorized=False
)
print(match)
HistoryMatchDisplay.from_estimator(match, feature_names=NAMES, zoom=True)

# %%
# Weigh what is left
# ------------------
#
# The last wave's emulator stands in for the simulator, and its variance is added to that of the
# data. The prior is uniform on the box.

posterior = calibrate(match, random_state=0)
print(posterior)
CalibrationDisplay(posterior, feature_names=NAMES, positions=pd.Series(HOURS, name="hours")).plot()
plt.show()
