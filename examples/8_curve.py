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

import emcee
import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp
from scipy.stats import norm

from sklearn_kbe import emulate
from sklearn_kbe.analysis import log_likelihood, propagate
from sklearn_kbe.plotting import CurveDisplay, PropagationDisplay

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


curve = emulate(lambda x: prey(x, YEARS), bounds, [], 24, vectorized=False)

rng = np.random.RandomState(0)
true_rates = np.array([0.6, 1.1, 0.9])
noise = 0.1
observed = prey(true_rates, YEARS) + rng.normal(0, noise, len(YEARS))
observed[17:21] = np.nan  # nobody counted then

display = CurveDisplay.from_estimator(
    curve, [true_rates], positions=YEARS, observed=observed, observation_variance=noise**2
)
display.ax_.set(xlabel="year", ylabel="prey")

# %%
# Calibrate
# ---------
#
# The emulator's errors at neighbouring times are much the same error, and ``log_likelihood``
# counts it once. The prior is uniform on the box.

low, high = bounds.T


def log_posterior(X):
    inside = X.clip(low, high)
    values = log_likelihood(curve, inside, observed, noise**2)
    return np.where((inside == X).all(axis=1), values, -np.inf)


candidates = rng.uniform(low, high, (3000, 3))
starts = candidates[log_posterior(candidates).argsort()[-64:]]
sampler = emcee.EnsembleSampler(len(starts), len(NAMES), log_posterior, vectorize=True)
sampler.run_mcmc(emcee.State(starts, random_state=rng.get_state()), 150)
posterior = sampler.get_chain(discard=70, thin=5, flat=True)

_, axes = plt.subplots(1, 3, figsize=(9, 3), layout="constrained")
for ax, name, draws, value, ends in zip(axes, NAMES, posterior.T, true_rates, bounds, strict=True):
    ax.hist(draws, 30, density=True, label="posterior")
    ax.axvline(value, color="black", linestyle="--", label="truth")
    ax.set(xlabel=name, xlim=ends, yticks=[])
axes[0].legend()

# %%
# The risk
# --------
#
# ``propagate`` takes independent inputs, and the posterior's rates are correlated. So a second
# emulator works in the posterior's own coordinates, in which they are close to standard normals.

centre = posterior.mean(axis=0)
root = np.linalg.cholesky(np.cov(posterior.T))
normals = [norm()] * 3


def fewest_prey(z):
    return prey(centre + root @ z, LATER).min()


risk = propagate(emulate(fewest_prey, normals, [], 24, vectorized=False), normals, random_state=0)
CRASH = 0.89
chance = risk.probability(below=CRASH)
print(f"The prey fall below {CRASH} with a chance of {chance.value:.1%}.")
display = PropagationDisplay(risk, below=CRASH).plot()
plt.setp(display.figure_.axes, xlabel="fewest prey in years 8 to 16")
plt.show()
