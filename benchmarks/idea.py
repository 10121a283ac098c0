"""Draw the README's picture, from the README's own example."""

import re

import numpy as np
from matplotlib.figure import Figure
from measuring import IMAGES

example = {}
readme = (IMAGES.parents[1] / "README.md").read_text("utf-8")
exec(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1], example)

levels = [np.linspace(*ends, 120) for ends in example["bounds"]]
grid = np.stack(np.meshgrid(*levels), axis=-1).reshape(-1, 2)
truth = example["simulator"](grid)
surfaces = {"The simulator": truth}
for name, title in [("plain", "Ten runs"), ("known", "The same runs and the boundary")]:
    mean = example[name].predict(grid)
    surfaces[f"{title}\nRMSE {np.sqrt(np.mean((mean - truth) ** 2)):.3f}"] = mean

figure = Figure((10.5, 3.6), layout="constrained")
axes = figure.subplots(1, 3, sharey=True)
for ax, (title, values) in zip(axes, surfaces.items(), strict=True):
    shades = np.linspace(-1, 1, 17)
    filled = ax.contourf(*levels, values.reshape(120, 120), shades, cmap="RdBu_r", extend="both")
    ax.set(title=title, xlabel="damping")
for ax in axes[1:]:
    ax.scatter(*example["X"].T, s=40, c="white", ec="black")
axes[2].axvline(0, color="gold", linewidth=6, clip_on=False, zorder=5)
axes[0].set_ylabel("frequency")
figure.colorbar(filled, ax=axes, label="position", ticks=[-1, 0, 1])
figure.savefig(IMAGES / "idea.png", dpi=100)
