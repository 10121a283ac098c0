"""Save models in the current format. Run it once for each new format, on the oldest versions.

The files of released formats are never written again: they stand for users' saved models.
"""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.gaussian_process.kernels import ConstantKernel, RationalQuadratic, WhiteKernel
from sklearn.preprocessing import FunctionTransformer, PowerTransformer, StandardScaler

from sklearn_kbe import (
    Approximation,
    Boundary,
    KnownBoundaryEnsemble,
    KnownBoundaryGPRegressor,
    ObliqueBoundary,
    diagnostics,
    kernels,
    save,
    simulators,
)


def examples():
    """Yield a name, a fitted model and queries for it. None holds a lambda."""
    rng = np.random.default_rng(0)
    toy, lines = simulators.load_toy(), simulators.load_lines()
    X, Q = rng.random((10, 2)), np.vstack([rng.random((4, 2)), [0, 0.3]])
    default = KnownBoundaryGPRegressor(boundaries=toy.boundaries)
    yield (
        "ensemble",
        KnownBoundaryEnsemble(default, n_estimators=4, random_state=0).fit(X, toy(X)),
        Q,
    )
    default.report_ = diagnostics.validate(default.fit(X, toy(X)))
    yield "default", default, Q

    stock = KnownBoundaryGPRegressor(RationalQuadratic(0.3), optimizer=None, normalize_y=True)
    yield "stock", stock.fit(X, toy(X), noise_variance=0.01), Q

    kernel, diagonal = kernels.GaussianCorrelation([0.3, 0.5]), ObliqueBoundary([1, -1], 0, 0.0)
    oblique = KnownBoundaryGPRegressor(kernel, boundaries=[diagonal], optimizer=None, mean=0.1)
    yield "oblique", oblique.fit(X, np.sin(X[:, 0] - X[:, 1])), Q

    kernel = ConstantKernel(2.0) * kernels.MaternCorrelation([3, 1, 3]) + WhiteKernel(1e-3)
    crossing = KnownBoundaryGPRegressor(
        kernel, boundaries=lines.boundaries, mean="linear", optimizer=None
    )
    rows = rng.uniform(*lines.bounds.T, (16, 3))
    yield "crossing", crossing.fit(rows[:12], lines(rows[:12])), rows[12:]

    outputs = KnownBoundaryGPRegressor(
        kernels.AdaptiveKernel(0.4, warp=2, amplitude=3),
        boundaries=[Boundary({0: 0}, 0.0, outputs=[1])],
        input_transformer=FunctionTransformer(np.sqrt),
        optimizer=None,
    )
    yield "outputs", outputs.fit(X, np.c_[toy(X), X.prod(axis=1)]), Q

    blended = KnownBoundaryGPRegressor(
        kernels.BlendedKernel(RationalQuadratic(0.3)),
        boundaries=[Boundary({0: 0}, 1.0)],
        output_transformer=FunctionTransformer(np.log, np.exp),
        optimizer=None,
    )
    yield "blended", blended.fit(X, np.exp(X.prod(axis=1))), Q

    scaled = KnownBoundaryGPRegressor(
        kernels.MaternCorrelation(1.5),
        boundaries=toy.boundaries,
        input_transformer=StandardScaler(),
        output_transformer=PowerTransformer(),
        optimizer=None,
    )
    yield "scaled", scaled.fit(X, toy(X)), Q

    power = KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0}, 1.0)])
    yield "power", power.fit(X, np.exp(np.outer(X[:, 0] * toy(X), [2, -1]))), Q

    # Replicates, an input that spans decades, names, and an output that lacks a run.
    sites = np.repeat(np.c_[10 ** np.linspace(-5, 0, 12), rng.random(12)], 2, axis=0)
    y = np.c_[np.log(sites[:, 0]) * sites[:, 1] + rng.normal(0, 0.1, 24), sites[:, 1] ** 2]
    y[3, 0] = np.nan
    noisy = KnownBoundaryGPRegressor(boundaries=[Boundary({1: 0}, 0.0, outputs=["level"])])
    yield "noisy", noisy.fit(sites, pd.DataFrame(y, columns=["level", "square"])), Q

    limited = KnownBoundaryGPRegressor(output_limits={0: (0, None)})
    yield "limited", limited.fit(X, np.maximum(X[:, 0] + X[:, 1] ** 2 - 0.6, 0)), Q

    cheap = rng.random((25, 2))
    table = Approximation.from_runs(cheap, np.exp(toy(cheap) / 2))
    rough = KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0}, 0.0)], approximations=[table])
    yield "approximated", rough.fit(X, X[:, 0] * np.exp(toy(X) / 2)), Q


if __name__ == "__main__":
    folder = Path(__file__).with_name(
        f"format{KnownBoundaryGPRegressor().__getstate__()['format']}"
    )
    folder.mkdir()
    for name, model, queries in examples():
        mean, std = model.predict(queries, return_std=True)
        (folder / f"{name}.pkl").write_bytes(pickle.dumps(model, protocol=4))
        save(model, folder / f"{name}.kbe")
        np.savez(folder / f"{name}.npz", queries=queries, mean=mean, std=std)
