"""The benchmarks' simulators as test problems, on the unit cube and in their own units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
import uqtestfuns
from fields import HELD_OUT, TUNING
from models import OSCILLATING, ROUGH, SMOOTH
from peers import remembered
from scipy.spatial.distance import pdist
from scipy.stats import norm, qmc
from solvers import SOLVERS

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, simulators

SEEDS = range(7)
EXAMPLES = {
    "toy": 10,
    "arabidopsis": 60,
    "sirs": 30,
    "duffing": 30,
    "lines": 20,
    "reservoir": 30,
    "projectile": 40,
    "cascade": 60,
}
SETS = {"smooth": list(SMOOTH), "rough": list(ROUGH), "examples": list(EXAMPLES)}
RUNS = {name: model.n_runs for name, model in (SMOOTH | ROUGH).items()} | EXAMPLES
FIELD_RUNS = {name: model.n_runs for name, model in (TUNING | HELD_OUT).items()}
COURSE_RUNS = {name: model.n_runs for name, model in OSCILLATING.items()}
SOLVER_RUNS = {name: solver.n_runs for name, solver in SOLVERS.items()}
USUAL_RUNS = RUNS | FIELD_RUNS | COURSE_RUNS | SOLVER_RUNS
# Published test functions that have no known boundary, with ten runs for each input up to 60.
UQ_FUNCTIONS = {
    name: min(10 * uqtestfuns.create(name).input_dimension, 60)
    for name in uqtestfuns.list_functions(tag="metamodeling", tabulate=False)
    # These have no fixed number of inputs, or many outputs.
    if name not in ("Ackley", "GenzCornerPeak", "Rosenbrock", "CoffeeCup")
}


def coverage_of(mean, std, truth):
    """Return the share of the true values inside their 95% intervals."""
    return np.mean(np.abs(mean - truth) <= norm.ppf(0.975) * std)


@dataclass
class Problem:
    """Arabidopsis is on the paper's square-root scale; the others are scaled linearly."""

    name: str
    simulator: Callable
    bounds: np.ndarray
    boundaries: list
    input_transformer: object = None

    def __post_init__(self):
        self.low = self.bounds[:, 0]
        self.width = np.ptp(self.bounds, axis=1)
        self.power = 1 if self.input_transformer is None else 2
        self.cube = [(0, 1)] * len(self.low)

    def raw(self, U):
        return self.low + self.width * U**self.power

    def run(self, U):
        return self.simulator(self.raw(U))

    @cached_property
    def held_out(self):
        U = np.random.default_rng(2024).random((2000, len(self.low)))
        return U, self.run(U)

    @cached_property
    def unit_boundaries(self):
        return [
            Boundary(
                {i: (value - self.low[i]) / self.width[i] for i, value in boundary.at.items()},
                partial(self._on_cube, boundary.function),
                outputs=boundary.outputs,
            )
            for boundary in self.boundaries
        ]

    def _on_cube(self, function, U):
        return function(self.raw(U)) if callable(function) else np.full(len(U), function)

    def estimator(self, **options):
        """Return our estimator for the raw units."""
        own = {"boundaries": self.boundaries, "input_transformer": self.input_transformer}
        return KnownBoundaryGPRegressor(**own | options)

    def latin(self, seed, n=None):
        """Return the best of 200 Latin hypercubes by smallest distance, which favours nobody."""
        sampler = qmc.LatinHypercube(len(self.low), seed=seed)
        designs = [sampler.random(n or USUAL_RUNS[self.name]) for _ in range(200)]
        return max(designs, key=lambda design: pdist(design).min())


@remembered
def solved(name, X):
    return np.array([SOLVERS[name].solve(*row) for row in X])


@cache
def load(name):
    if name in SOLVERS:
        solver = SOLVERS[name]
        bounds = np.array(solver.bounds, dtype=float)
        return Problem(name, partial(solved, name), bounds, list(solver.boundaries))
    if name in UQ_FUNCTIONS:
        function = uqtestfuns.create(name)
        marginals = function.prob_input.marginals

        def on_quantiles(U):
            return function(
                np.column_stack([m.icdf(u) for m, u in zip(marginals, U.T, strict=True)])
            )

        return Problem(name, on_quantiles, np.tile([0.01, 0.99], (len(marginals), 1)), [])
    if name in EXAMPLES:
        example = getattr(simulators, f"load_{name}")()
        return Problem(name, example, example.bounds, example.boundaries, example.input_transformer)
    model = (SMOOTH | ROUGH | OSCILLATING | TUNING | HELD_OUT)[name]
    boundaries = [Boundary({i: 0.0}, model.simulate) for i in model.zero_inputs]
    return Problem(name, model.simulate, np.array(model.bounds, dtype=float), boundaries)
