"""
A coarse mesh as an approximation
=================================

A chimney releases a pollutant into a steady wind, and it spreads and decays. We want its
concentration at a monitor, as a function of the weather. scikit-fem solves the equation on any
mesh. A fine mesh is the simulator, and a coarse one is an **approximation**: it is wrong, but it
is wrong in a way that a few fine runs can learn.
"""

# %%
# One solver, two meshes
# ----------------------

import matplotlib.pyplot as plt
import numpy as np
from skfem import Basis, BilinearForm, ElementTriP1, LinearForm, MeshTri, condense, solve
from skfem.models import laplace, mass

from sklearn_kbe import Approximation, KnownBoundaryGPRegressor
from sklearn_kbe.design import MaximinLatinHypercube
from sklearn_kbe.diagnostics import validate

# The wind's speed and direction, the diffusivity, and the rate of decay.
bounds = [(0.2, 1.5), (-1.0, 2.0), (0.08, 0.2), (0.0, 2.0)]


def solver_on(mesh):
    """Return the concentration at the monitor, as a function of a batch of rows."""
    basis = Basis(mesh, ElementTriP1(), intorder=6)
    chimney = LinearForm(lambda v, w: np.exp(-80 * ((w.x - 0.3) ** 2).sum(axis=0)) * v)
    source = 100 * chimney.assemble(basis)
    east = BilinearForm(lambda u, v, _: u.grad[0] * v).assemble(basis)
    north = BilinearForm(lambda u, v, _: u.grad[1] * v).assemble(basis)
    spreading, decaying = laplace.assemble(basis), mass.assemble(basis)
    monitor = basis.probes(np.array([[0.7], [0.6]]))
    edge = basis.get_dofs()

    def concentration(speed, direction, diffusivity, decay):
        wind = speed * (np.cos(direction) * east + np.sin(direction) * north)
        matrix = wind + diffusivity * spreading + decay * decaying
        return (monitor @ solve(*condense(matrix, source, D=edge)))[0]

    def solver(X):
        return np.array([concentration(*row) for row in X])

    return solver


fine = solver_on(MeshTri().refined(6))  # 4,225 nodes
coarse = solver_on(MeshTri().refined(3))  # 81 nodes

# %%
# Three emulators of the same twenty runs
# ---------------------------------------
#
# The second calls the coarse solver wherever it predicts. If even that is too slow, run the coarse
# solver on a design of its own and pass the table, as the third does.

X = MaximinLatinHypercube(bounds, random_state=0).sample(20)
y = fine(X)
X_coarse = MaximinLatinHypercube(bounds, random_state=1).sample(200)
table = Approximation.from_runs(X_coarse, coarse(X_coarse))

models = {
    "the runs alone": KnownBoundaryGPRegressor().fit(X, y),
    "with the coarse mesh": KnownBoundaryGPRegressor(approximations=[coarse]).fit(X, y),
    "with 200 coarse runs": KnownBoundaryGPRegressor(approximations=[table]).fit(X, y),
}

# %%
# What did it gain?
# -----------------
#
# The report refits the runs without the approximation, and compares.

X_test = np.random.default_rng(0).uniform(*np.transpose(bounds), (60, 4))
y_test = fine(X_test)
print(validate(models["with the coarse mesh"], X_test, y_test))

# %%
# Together, the runs and the coarse mesh are far better than either.

errors = {"the coarse mesh alone": coarse(X_test) - y_test}
errors |= {name: model.predict(X_test) - y_test for name, model in models.items()}

figure, axes = plt.subplots(1, 4, figsize=(11, 3), sharex=True, sharey=True, layout="constrained")
for ax, (name, error) in zip(axes, errors.items(), strict=True):
    ax.axhline(0, color="0.7", linewidth=1)
    ax.plot(y_test, error, ".")
    ax.set(title=f"{name}\nRMSE {np.sqrt(np.mean(error**2)):.2g}", xlabel="true concentration")
axes[0].set_ylabel("error")
plt.show()
