"""The speed benchmark's sections on what users call after a fit, with a curve as the output."""

import resource
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np
from measuring import best_times, duration, print_table, timed
from sklearn.base import clone

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, emulate, save
from sklearn_kbe.analysis import HistoryMatch, log_likelihood, propagate, sobol_indices
from sklearn_kbe.plotting import HistoryMatchDisplay

RUNS = 50


def ignition(X, times):
    """The temperature of a mixture that ignites and cools. Further inputs shift its delay."""
    loss, delay, sharpness, heat, start, *others = X.T[:, :, None]
    delay = 0.3 + 0.3 * delay + 0.1 * loss - 0.1 * start
    for i, other in enumerate(others):
        delay = delay + 0.05 * (other - 0.5) / (1 + i)
    burnt = 1 / (1 + np.exp((6 + 6 * sharpness) * (delay - times)))
    return 1 + 0.3 * start + (1 + heat) * burnt * np.exp(-loss * times)


def jobs(outputs=60, inputs=5, rows=25_000):
    """Return one fit, and each thing that is called after it, by name."""
    simulator = partial(ignition, times=np.linspace(0, 1, outputs))
    bounds = [(0, 1)] * inputs
    boundaries = [Boundary({0: 0.0}, simulator)]
    study = partial(emulate, simulator, bounds, boundaries, RUNS)
    model = study()
    X = model.X_train_
    Q = np.random.default_rng(0).random((rows, inputs))
    observation = (simulator(Q[:1])[0], 0.03**2)

    def wave():
        return HistoryMatch(bounds, *observation, random_state=0).add_wave(model)

    def picture():
        HistoryMatchDisplay.from_estimator(match).figure_.canvas.draw()
        plt.close("all")

    def propagation():
        outcome = propagate(model, bounds, random_state=0)
        return outcome.mean, outcome.std, outcome.quantile(0.9)

    match = wave()
    return {
        "fit": partial(clone(model).fit, X, simulator(X)),
        "`emulate`": study,
        "Sobol indices": partial(sobol_indices, model, bounds, random_state=0),
        "a wave": wave,
        "its picture": picture,
        "`propagate`": propagation,
        "`log_likelihood`": partial(log_likelihood, model, Q, *observation),
    }


def after_a_fit():
    usual = jobs()
    times = best_times(*usual.values(), repeats=3)
    rows = [
        [name, duration(each), f"{each / times[0]:.1f}"]
        for name, each in zip(usual, times, strict=True)
    ]
    print_table("With 60 outputs, five inputs and 50 runs", ["", "time", "fits"], rows)


def _rough_ignition(X, times):
    """The same with one sharpness for all mixtures, and with cooling to first order."""
    loss, delay, _, heat, start = X.T[:, :, None]
    burnt = 1 / (1 + np.exp(9 * (0.3 + 0.3 * delay - 0.1 * start - times)))
    return 1 + 0.3 * start + (1 + heat) * burnt * (1 - 0.6 * loss * times)


def _curve_model(outputs, approximated=False):
    """Return an unfitted model of the ignition curve, some runs, and the simulator."""
    times = np.linspace(0, 1, outputs)
    simulator = partial(ignition, times=times)
    model = KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0.0}, simulator)])
    if approximated:
        model.set_params(approximations=[partial(_rough_ignition, times=times)])
    return model, np.random.default_rng(0).random((RUNS, 5)), simulator


def few_rows():
    """What each step of a sampler asks of a curve's emulator."""
    model, X, simulator = _curve_model(60)
    model.fit(X, simulator(X))
    Q = np.random.default_rng(1).random((16, 5))
    works = {
        "mean and std, one row": partial(model.predict, Q[:1], return_std=True),
        "mean and std, 16 rows": partial(model.predict, Q, return_std=True),
        "`log_likelihood`, 16 rows": partial(log_likelihood, model, Q, simulator(Q[:1])[0], 1e-3),
    }
    times = best_times(*works.values(), burst=10)
    print_table("A curve of 60 points", ["", "time"], zip(works, map(duration, times), strict=True))


def approximated_curve():
    plain, X, simulator = _curve_model(500)
    models = [plain, _curve_model(500, approximated=True)[0]]
    Q = np.random.default_rng(1).random((1000, 5))
    costs = {"fit": best_times(*(partial(each.fit, X, simulator(X)) for each in models), repeats=3)}
    for name, rows, burst in [("one row", Q[:1], 10), ("1,000 rows", Q, 1)]:
        works = [partial(each.predict, rows, return_std=True) for each in models]
        costs[name] = best_times(*works, burst=burst)
    costs["file size"] = list(map(_file_size, models))
    ratios = [f"{approximated / alone:.1f}" for alone, approximated in costs.values()]
    print_table("A curve of 500 points with an approximation, over without", list(costs), [ratios])


def _file_size(model):
    with TemporaryDirectory() as folder:
        path = Path(folder, "model.kbe")
        save(model, path)
        return path.stat().st_size


def _growth(small, large):
    """Return one job's time over another's, which is taken before it and after it."""
    before, seconds, after = (timed(work)[1] for work in (small, large, small))
    return f"{2 * seconds / (before + after):.1f}"


def tenfold_after_a_fit():
    # Only the last sections cap the memory, so the cap can stay.
    resource.setrlimit(resource.RLIMIT_DATA, (4 * 10**9, 4 * 10**9))
    usual = jobs()
    many = jobs(outputs=600)

    def rows():
        for name in usual:
            yield [f"{name}, 600 outputs", _growth(usual[name], many[name])]
        name = "`log_likelihood`"
        yield [f"{name}, 250,000 rows", _growth(usual[name], jobs(rows=250_000)[name])]
        name = "Sobol indices"
        yield [f"{name}, 6 to 60 inputs", _growth(jobs(inputs=6)[name], jobs(inputs=60)[name])]

    print_table("Ten times the size, under a cap of 4 GB", ["", "times as long"], rows())
