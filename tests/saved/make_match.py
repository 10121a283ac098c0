"""Save a match in its current format. Run it once for each new format, on the oldest versions."""

import pickle
from pathlib import Path

import numpy as np

from sklearn_kbe import KnownBoundaryGPRegressor, emulate_boundary, kernels, save, simulators
from sklearn_kbe.analysis import history_match

if __name__ == "__main__":
    toy = simulators.load_toy()
    fixed = KnownBoundaryGPRegressor(kernels.MaternCorrelation(0.4), optimizer=None)
    costly = emulate_boundary(toy.boundaries[0], toy.bounds, 6, estimator=fixed)
    match = history_match(
        toy, toy.bounds, [costly], 0.5, 1e-3, n_runs=8, n_waves=2, estimator=fixed
    )
    folder = Path(__file__).with_name(f"match{match.__getstate__()['format']}")
    folder.mkdir()
    (folder / "match.pickle").write_bytes(pickle.dumps(match, protocol=4))
    save(match, folder / "match.kbe")
    queries = np.random.default_rng(0).random((8, 2)) * [0.3, 1]
    expected = {"scores": match.implausibility(queries), "remaining": match.remaining_by_wave_}
    np.savez(folder / "match.npz", queries=queries, **expected)
