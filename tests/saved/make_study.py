"""Save a study and a curve in the current format, once for each format, on the oldest versions."""

import pickle
from pathlib import Path

import numpy as np

from sklearn_kbe import KnownBoundaryGPRegressor, emulate, save


def fails_on_the_right(X):
    return np.where(X[:, 0] > 0.8, np.nan, np.sin(3 * X[:, 0] + X[:, 1]))


def rough_curve(X):
    return np.exp(np.outer(np.sin(5 * X[:, 0] + X[:, 1]), [0.5, 0.6, 0.7, 0.8]))


FUNCTIONS = {"rough_curve": rough_curve}

if __name__ == "__main__":
    folder = Path(__file__).with_name(f"study{KnownBoundaryGPRegressor().__getstate__()['format']}")
    folder.mkdir()

    study = emulate(fails_on_the_right, [(0, 1), (0, 1)], [], 10, batches=[3])
    (folder / "study.pickle").write_bytes(pickle.dumps(study, protocol=4))
    save(study, folder / "study.kbe")
    report = study.report_
    errors = [step.rmse for step in report.learning_curve]
    np.savez(folder / "study.npz", failed=study.X_failed_, box_rmse=report.box_rmse, curve=errors)

    X, queries = np.split(np.random.default_rng(0).random((15, 2)), [10])
    curve = KnownBoundaryGPRegressor(approximations=[rough_curve], max_groups=1)
    curve.fit(X, rough_curve(X) * (1 + np.sin(4 * X[:, 1:]) / 2))
    save(curve, folder / "curve.kbe")
    mean, std = curve.predict(queries, return_std=True)
    np.savez(folder / "curve.npz", queries=queries, mean=mean, std=std)
