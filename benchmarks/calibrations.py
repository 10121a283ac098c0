"""``calibrate``: beside exact posteriors, how often its region holds the truth, and its time."""

import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from measuring import print_table, timed
from scipy.special import softmax
from scipy.stats import qmc
from sklearn.mixture import GaussianMixture
from waiting import ignition

from sklearn_kbe import KnownBoundaryGPRegressor, emulate
from sklearn_kbe.analysis import calibrate

N_CASES = 100
CASES_PER_DESIGN = 10


class Problem(NamedTuple):
    """Its simulator takes the unknown inputs and then any condition, all in the unit cube."""

    simulator: Callable
    n_unknown: int
    conditions: np.ndarray | None
    noise: float


def dose(X):
    """A drug in the blood, at a time that the experimenter sets."""
    absorption, clearance, time = 1.2 + 2 * X[:, 0], 0.1 + 0.7 * X[:, 1], 0.2 + 5 * X[:, 2]
    return (
        absorption
        * (np.exp(-clearance * time) - np.exp(-absorption * time))
        / (absorption - clearance)
    )


def shaker(X):
    """A damped oscillator's amplitude and phase, at a frequency that the experimenter sets."""
    stiffness, damping, frequency = 0.7 + 0.8 * X[:, 0], 0.3 + 0.5 * X[:, 1], 0.4 + 1.2 * X[:, 2]
    response = 1 / (stiffness - frequency**2 + 1j * damping * frequency)
    return np.column_stack([np.abs(response), np.angle(response)])


def source(X):
    """Two sensors on one line, which cannot tell on which side of it a source is."""
    return np.column_stack(
        [1 / (0.3 + (X[:, 0] - x) ** 2 + (X[:, 1] - 0.5) ** 2) for x in (0.1, 0.9)]
    )


def spring(X):
    """A damped spring's position at twelve times."""
    times = np.linspace(0.3, 4, 12)
    damping, frequency, phase = 0.4 * X[:, :1], 1 + 1.5 * X[:, 1:2], X[:, 2:]
    return np.exp(-damping * times) * np.cos(frequency * times + phase)


PROBLEMS = {
    "a dose, at eight times": Problem(dose, 2, np.linspace(0, 1, 8), 0.01),
    "a shaker, at six frequencies": Problem(shaker, 2, np.linspace(0, 1, 6), 0.04),
    "a source, with two modes": Problem(source, 2, None, 0.02),
    "a spring's curve": Problem(spring, 3, None, 0.02),
}


def outputs(problem, unknown):
    """Return all that is measured, at each of some unknown inputs."""
    if problem.conditions is None:
        return problem.simulator(unknown)
    rows = [np.column_stack([unknown, np.full(len(unknown), c)]) for c in problem.conditions]
    return np.stack(list(map(problem.simulator, rows)), axis=1)


def emulator(problem, n_runs, seed):
    d = problem.n_unknown + (problem.conditions is not None)
    return emulate(problem.simulator, [(0, 1)] * d, n_runs=n_runs, random_state=seed)


def posterior(problem, model, observed, seed):
    d = problem.n_unknown
    conditions = None if problem.conditions is None else {d: problem.conditions}
    options = {"conditions": conditions, "random_state": seed}
    return calibrate(model, [(0, 1)] * d, observed, problem.noise**2, **options).samples


def distance_from_exact(problem):
    """Return the largest gap between the two posteriors' distribution functions, in any input."""
    warnings.simplefilter("ignore")
    d = problem.n_unknown
    observed = outputs(problem, np.array([[0.35, 0.8, 0.5][:d]]))[0]
    samples = posterior(problem, emulator(problem, 150, 0), observed, 0)
    U = qmc.Sobol(d, seed=0).random(2**21)
    misses = (outputs(problem, U) - observed).reshape(len(U), -1) / problem.noise
    weights = softmax(-(misses**2).sum(axis=1) / 2)
    gaps = []
    for own, everywhere in zip(samples.T, U.T, strict=True):
        shares = np.linspace(0.02, 0.98, 25)
        gaps += [weights @ (everywhere <= np.quantile(own, q)) - q for q in shares]
    return np.abs(gaps).max()


def cases(problem, seed):
    """Return, for some truths from the prior, whether the densest 95% of the posterior has each."""
    warnings.simplefilter("ignore")
    model = emulator(problem, 30, seed)
    rng = np.random.default_rng(seed)
    found = []
    for truth in rng.random((CASES_PER_DESIGN, 1, problem.n_unknown)):
        observed = rng.normal(outputs(problem, truth)[0], problem.noise)
        try:
            samples = posterior(problem, model, observed, seed)
        except ValueError:
            found.append([False, True])
            continue
        density = GaussianMixture(8, reg_covar=1e-8, random_state=0).fit(samples[::2])
        least = np.quantile(density.score_samples(samples[1::2]), 0.05)
        found.append([density.score_samples(truth)[0] >= least, False])
    return found


def posteriors():
    rows = []
    distances = Parallel(-1)(map(delayed(distance_from_exact), PROBLEMS.values()))
    for (name, problem), distance in zip(PROBLEMS.items(), distances, strict=True):
        seeds = range(N_CASES // CASES_PER_DESIGN)
        held, refused = np.vstack(Parallel(-1)(delayed(cases)(problem, s) for s in seeds)).sum(
            axis=0
        )
        rows.append([name, f"{distance:.3f}", held, refused])
    header = ["problem", "distance from the exact one", f"of {N_CASES} truths, held", "refused"]
    print_table("Posteriors", header, rows)


def waiting():
    def curve(U):
        return ignition(U, np.linspace(0, 1, 60))

    U = qmc.LatinHypercube(5, seed=0).random(50)
    model, fit = timed(lambda: KnownBoundaryGPRegressor().fit(U, curve(U)))
    rows = []
    for share in (0.05, 0.01):
        noise = share * curve(U).std(axis=0).mean()
        observed = np.random.default_rng(0).normal(curve(np.full((1, 5), 0.4))[0], noise)
        arguments = (model, [(0, 1)] * 5, observed, noise**2)
        _, seconds = timed(lambda arguments=arguments: calibrate(*arguments, random_state=0))
        rows.append([f"{share:.0%}", f"{seconds:.0f} s", f"{seconds / fit:.1f}"])
    print_table("With 60 outputs, five inputs and 50 runs", ["noise", "time", "fits"], rows)


if __name__ == "__main__":
    for section in (posteriors, waiting):
        if section.__name__ in sys.argv or len(sys.argv) == 1:
            section()
