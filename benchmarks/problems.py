"""The example simulators as test problems, on the unit cube and in their own units."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, simulators
from sklearn_kbe.design import MaximinLatinHypercube

RUNS = {
    "toy": 10,
    "arabidopsis": 60,
    "sirs": 30,
    "duffing": 30,
    "lines": 20,
    "reservoir": 30,
    "projectile": 40,
    "cascade": 60,
}


@dataclass
class Problem:
    """Arabidopsis is on the paper's square-root scale; the others are scaled linearly."""

    name: str

    def __post_init__(self):
        self.simulator = getattr(simulators, f"load_{self.name}")()
        self.low, self.width = self.simulator.bounds[:, 0], np.ptp(self.simulator.bounds, axis=1)
        self.power = 1 if self.simulator.input_transformer is None else 2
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
                lambda U, function=boundary.function: function(self.raw(U)),
            )
            for boundary in self.simulator.boundaries
        ]

    def estimator(self, **options):
        """Return our estimator for the raw units."""
        own = {key: getattr(self.simulator, key) for key in ("boundaries", "input_transformer")}
        return KnownBoundaryGPRegressor(**own | options)

    def maximin(self, seed, n=None):
        return MaximinLatinHypercube(self.cube, random_state=seed).sample(n or RUNS[self.name])


@cache
def load(name):
    return Problem(name)
