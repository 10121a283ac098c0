"""
The paper's toy
===============

Vernon, Jackson and Cumming introduce the method on a function of two inputs that is known along
two edges of its square. This is their emulator, with a fixed Gaussian correlation.
"""

# %%
# One boundary, and no runs
# -------------------------
#
# An estimator that has a kernel can predict before ``fit``, from its boundaries alone. It is exact
# at x1 = 0, and returns to its prior over about one correlation length.

import matplotlib.pyplot as plt

from sklearn_kbe import KnownBoundaryGPRegressor, simulators
from sklearn_kbe.design import VOptimalDesign
from sklearn_kbe.kernels import GaussianCorrelation
from sklearn_kbe.plotting import SliceDisplay

toy = simulators.load_toy()


def draw(model):
    _, axes = plt.subplots(1, 3, figsize=(11, 3.2), layout="constrained")
    SliceDisplay.from_estimator(
        model,
        toy.bounds,
        simulator=toy,
        panels=["truth", "mean", "std"],
        feature_names=toy.feature_names,
        ax=axes,
    )


model = KnownBoundaryGPRegressor(GaussianCorrelation(0.4), optimizer=None)
draw(model.set_params(boundaries=toy.boundaries[:1]))

# %%
# Two boundaries
# --------------
#
# The edge x2 = 0 is known too. Only the far corner is left in full doubt.

draw(model.set_params(boundaries=toy.boundaries))

# %%
# Ten runs
# --------
#
# A V-optimal design leaves the least mean variance. Its runs keep away from the boundaries, since
# there is little to learn there.

X = VOptimalDesign(model, toy.bounds, random_state=0).sample(10)
draw(model.fit(X, toy(X)))
plt.show()
