"""How often a value that stands for a failure is refused, and how often a real one is."""

import numpy as np
from joblib import Parallel, delayed
from measuring import print_table
from problems import FIELD_RUNS, RUNS, UQ_FUNCTIONS, load
from scipy.stats import qmc

from sklearn_kbe import KnownBoundaryGPRegressor

SIZES = RUNS | FIELD_RUNS | UQ_FUNCTIONS
DESIGNS = range(4)


def is_refused(U, y):
    try:
        KnownBoundaryGPRegressor(optimizer=None, noise="exact").fit(U, y)
    except ValueError as error:
        if "check_outliers" not in str(error):
            raise
        return True
    return False


def trial(name, seed):
    problem = load(name)
    rng = np.random.default_rng(seed)
    U = qmc.LatinHypercube(len(problem.cube), seed=seed).random(max(SIZES[name], 20))
    y = problem.run(U)
    # So zero is well below every run.
    high = y - y.min() + 3 * np.ptp(y)
    along = (U - 0.5) @ rng.normal(size=U.shape[1])
    distances = np.linalg.norm(U - rng.random(U.shape[1]), axis=1)

    def failed(y, count, value):
        return np.where(rng.permutation(len(y)) < count, value, y)

    def beyond(score, share):
        return score > np.quantile(score, 1 - share)

    cases = {
        "clean": y,
        "stopped at a limit in a third of the runs": np.maximum(y, np.quantile(y, 1 / 3)),
        "a jump to zero beyond a plane, in a tenth": np.where(beyond(along, 0.1), 0, high),
        "a jump to zero in a ball, in a fifth": np.where(beyond(-distances, 0.2), 0, high),
        "a narrow peak, ten times the range": y + 10 * np.ptp(y) * (distances == distances.min()),
        "one run at −999": failed(y, 1, -999),
        "9.97e36 beyond a plane": np.where(beyond(along, 0.1), 9.97e36, y),
        "one zero among high values": failed(high, 1, 0),
        "three such zeros": failed(high, 3, 0),
        "six such zeros": failed(high, 6, 0),
    }
    return {case: is_refused(U, values) for case, values in cases.items()}


if __name__ == "__main__":
    trials = [(name, seed) for name in SIZES for seed in DESIGNS]
    found = Parallel(-1)(delayed(trial)(*each) for each in trials)
    is_small = np.array([len(load(name).cube) <= 4 for name, _ in trials])
    rows = []
    for case in found[0]:
        refused = np.array([each[case] for each in found])
        rows.append([case, f"{refused[is_small].mean():.1%}", f"{refused[~is_small].mean():.1%}"])
    title = f"Fits refused, of {len(DESIGNS)} designs for each of {len(SIZES)} simulators"
    print_table(title, ["", "up to four inputs", "more"], rows)
