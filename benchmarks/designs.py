"""The quality and the cost of the design generators."""

import numpy as np
from measuring import duration, peak_megabytes, print_table, timed
from scipy.spatial.distance import pdist
from scipy.stats import qmc
from smt.sampling_methods import LHS

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor
from sklearn_kbe.design import MaximinLatinHypercube, VOptimalDesign, v_criterion
from sklearn_kbe.kernels import GaussianCorrelation

SEEDS = range(5)


def maximin():
    cube = np.array([(0.0, 1.0)] * 6)
    makers = {
        "MaximinLatinHypercube": lambda s: MaximinLatinHypercube(cube, random_state=s).sample(60),
        "SMT, ESE": lambda s: LHS(xlimits=cube, criterion="ese", seed=s)(60),
        "scipy, random-cd": lambda s: qmc.LatinHypercube(
            6, optimization="random-cd", seed=s
        ).random(60),
    }
    rows, times = [], []
    for name, make in makers.items():
        designs, seconds = zip(*(timed(lambda m=make, s=s: m(s)) for s in SEEDS), strict=True)
        times.append(np.median(seconds))
        worst = min(pdist(X).min() for X in designs)
        rows.append([name, f"{worst:.3f}", duration(times[-1]), f"{times[-1] / times[0]:.2f}"])
    header = ["generator", "smallest distance, worst seed", "median time", "time over ours"]
    print_table("Latin hypercubes of 60 points in six inputs", header, rows)


def emulator(theta):
    boundaries = [Boundary({1: -1.0}, 0.0), Boundary({4: -1.0}, 0.0)]
    return KnownBoundaryGPRegressor(GaussianCorrelation(theta), boundaries=boundaries)


def v_optimal():
    rows, cube = [], [(-1, 1)] * 6
    for theta in (0.7, 1.2):
        times = []
        for method in ("joint", "greedy"):
            traces, seconds = [], []
            for seed in SEEDS:
                design = VOptimalDesign(
                    emulator(theta), cube, grid=6, method=method, random_state=seed
                )
                X, elapsed = timed(lambda design=design: design.sample(60))
                traces.append(6**6 * v_criterion(emulator(theta), X, cube, grid=6))
                seconds.append(elapsed)
            times.append(np.median(seconds))
            cost = [duration(times[-1]), f"{times[-1] / times[0]:.1f}"]
            rows.append([theta, method, f"{max(traces):,.0f}", *cost])
    header = ["θ", "method", "trace, worst seed", "median time", "time over joint"]
    print_table("V-optimal designs for the paper's problem", header, rows)

    large = VOptimalDesign(emulator(2.0), [(-1, 1)] * 20, random_state=0)
    seconds, megabytes = (
        timed(lambda: large.sample(200))[1],
        peak_megabytes(lambda: large.sample(200)),
    )
    print(f"\n200 points in 20 inputs: {duration(seconds)} and {megabytes:.0f} MB")


if __name__ == "__main__":
    maximin()
    v_optimal()
