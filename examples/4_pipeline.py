"""
Moving a Pipeline from scikit-learn
===================================

We start with a usual scikit-learn model: a scaler and a ``GaussianProcessRegressor`` in a
``Pipeline``, tuned by ``GridSearchCV``. Three small edits follow. The simulator is a stiffening
spring, which has a formula where its nonlinearity is zero.
"""

# %%
# The model that you have
# -----------------------

import matplotlib.pyplot as plt
import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.metrics import root_mean_squared_error
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MinMaxScaler

from sklearn_kbe import KnownBoundaryGPRegressor, simulators

spring = simulators.load_duffing()
X, X_test = np.split(np.random.default_rng(0).uniform(*spring.bounds.T, (540, 4)), [40])
y = spring(X)
y_test = spring(X_test)
errors = {}


def tuned(pipeline):
    grid = {"gp__kernel__length_scale": [0.4, 0.6, 0.9, 1.3, 2.0]}
    return GridSearchCV(pipeline, grid, scoring="neg_mean_squared_error").fit(X, y)


def record(name, model):
    errors[name] = root_mean_squared_error(y_test, model.predict(X_test))
    print(f"{name}: RMSE {errors[name]:.4f}")


options = {"kernel": RBF(), "normalize_y": True, "optimizer": None}
pipeline = Pipeline([("scale", MinMaxScaler()), ("gp", GaussianProcessRegressor(**options))])
record("scikit-learn", tuned(pipeline))

# %%
# 1. Change the class
# -------------------
#
# With the same kernel and no boundaries, the numbers are the same.

pipeline.set_params(gp=KnownBoundaryGPRegressor(**options))
record("the class changed", tuned(pipeline))

# %%
# 2. Add the boundary
# -------------------
#
# The scaler moves inside, so that the boundary :doc:`stays in the simulator's units <../pitfalls>`.

pipeline.set_params(
    scale="passthrough", gp__input_transformer=MinMaxScaler(), gp__boundaries=spring.boundaries
)
record("with the boundary", tuned(pipeline))

# %%
# 3. Drop the kernel
# ------------------
#
# The default needs no scaler and no search.

record("the default", KnownBoundaryGPRegressor(boundaries=spring.boundaries).fit(X, y))

_, ax = plt.subplots(figsize=(7, 2.8), layout="constrained")
ax.bar_label(ax.barh(list(errors), list(errors.values())), fmt="%.3f", padding=3)
ax.set(xlabel="RMSE on 500 new points, from the same 40 runs")
ax.margins(x=0.12)
ax.invert_yaxis()
plt.show()
