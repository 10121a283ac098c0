"""
From a curve to a risk
======================

Prey and their predators rise and fall in cycles. We have counted the prey forty times, and want
the rates behind that, and then the chance that the prey crash in some later year. That takes 48
runs in all.
"""

# %%
# Emulate the curve
# -----------------
#
# The simulator has an output for each count. The counts are made up, from rates that we then
# pretend not to know.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.stats import multivariate_normal

from sklearn_kbe import emulate
from sklearn_kbe.analysis import calibrate, propagate
from sklearn_kbe.plotting import CalibrationDisplay, CurveDisplay, PropagationDisplay

YEARS = np.linspace(0.2, 8, 40)
LATER = np.linspace(8, 16, 400)
NAMES = ["attack", "growth", "death"]
bounds = np.array([(0.5, 0.9), (0.8, 1.3), (0.7, 1.2)])


def prey(x, years):
    attack, growth, death = x

    def rates(t, numbers):
        prey, predators = numbers
        return [(growth - attack * predators) * prey, (0.5 * prey - death) * predators]

    return solve_ivp(rates, (0, years[-1]), [2, 1], t_eval=years, rtol=1e-8, atol=1e-10).y[0]


curve = emulate(lambda x: prey(x, YEARS), bounds, n_runs=24, vectorized=False)

rng = np.random.RandomState(0)
true_rates = np.array([0.6, 1.1, 0.9])
noise = 0.1
observed = prey(true_rates, YEARS) + rng.normal(0, noise, len(YEARS))
observed[17:21] = np.nan  # nobody counted then

display = CurveDisplay.from_estimator(
    curve,
    [true_rates],
    positions=YEARS,
    observed=observed,
    observation_variance=noise**2,
    feature_names=NAMES,
)
display.ax_.set(xlabel="year", ylabel="prey")

# %%
# Calibrate
# ---------
#
# The emulator's errors at neighbouring times are much the same error, and ``calibrate`` counts it
# once. The prior is uniform on the box.

posterior = calibrate(curve, bounds, observed, noise**2, random_state=0)
print(posterior)
CalibrationDisplay(posterior, feature_names=NAMES, positions=pd.Series(YEARS, name="year")).plot()

# %%
# The risk
# --------
#
# A second emulator gives the fewest prey in later years. Its runs go where the posterior is, by
# way of a normal distribution with the same mean and covariance.

rates = posterior.samples
near = multivariate_normal(rates.mean(axis=0), np.cov(rates.T))
fewest = emulate(lambda x: prey(x, LATER).min(), near, n_runs=24, vectorized=False)
risk = propagate(fewest, samples=rates, random_state=0)
CRASH = 0.89
chance = risk.probability(below=CRASH)
print(f"The prey fall below {CRASH} with a chance of {chance.value:.1%}.")
display = PropagationDisplay(risk, below=CRASH).plot()
plt.setp(display.figure_.axes, xlabel="fewest prey in years 8 to 16")
plt.show()
