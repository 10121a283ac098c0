"""A stochastic epidemic, simulated event by event."""

from functools import partial

import numpy as np

from .._base.arguments import random_source
from .._base.typing import Array, Seed
from .._known.boundaries import Boundary
from ._base import Simulator, formula

_POPULATION = 1000
_INFECTED = 250
_TIME = 15.0


def gillespie_sirs(X: Array, rng: np.random.RandomState | None) -> Array:
    """Run Gillespie's direct method for all rows in step, each on its own clock."""
    if (X < 0).any():
        raise ValueError(f"The rates cannot be negative; got {X[(X < 0).any(axis=1)][0].tolist()}.")
    rng = rng or np.random.RandomState()
    result = np.empty(len(X))
    rows: Array = np.arange(len(X))
    beta, gamma, omega = X.T
    infected = np.full(len(X), float(_INFECTED))
    susceptible = _POPULATION - infected
    clocks: Array = np.zeros(len(X))
    while len(rows):
        # The rates of the three events, summed in turn.
        infection = beta * susceptible * infected / _POPULATION
        recovery = infection + gamma * infected
        total = recovery + omega * (_POPULATION - susceptible - infected)
        clocks += rng.standard_exponential(len(rows)) / np.maximum(total, 1e-300)
        event = rng.random_sample(len(rows)) * total
        going = clocks <= _TIME
        result[rows[~going]] = infected[~going]
        infected += 2.0 * (event < infection) - (event < recovery)
        susceptible += 1.0 * (event >= recovery) - (event < infection)
        if not going.all():
            state = (rows, beta, gamma, omega, infected, susceptible, clocks)
            rows, beta, gamma, omega, infected, susceptible, clocks = (a[going] for a in state)
    return result


@formula
def gillespie_sirs_decay(X: Array) -> Array:
    return _INFECTED * np.exp(-_TIME * X[:, 1])


def load_gillespie_sirs(random_state: Seed = None) -> Simulator:
    """Return the number infected at t = 15 in a stochastic epidemic among 1,000 people.

    It starts from (S, I, R) = (750, 250, 0). Infections come at the rate ``beta S I / 1000``,
    recoveries at ``gamma I``, and losses of immunity at ``omega R``. The output's mean is known at
    beta = 0. This is the example of Andrew Iskauskas's stochKBE.

    Parameters
    ----------
    random_state : int, Generator, RandomState or None, default=None
        The source of the events. Each call goes on from where the last one stopped.

    Returns
    -------
    simulator : Simulator
        The function, with its ``bounds``, ``boundaries`` and ``feature_names``.

    See Also
    --------
    Simulator : What the result offers.
    load_sirs : A deterministic epidemic.

    Examples
    --------
    >>> from sklearn_kbe.simulators import load_gillespie_sirs
    >>> simulator = load_gillespie_sirs()
    >>> len(simulator.feature_names), len(simulator.boundaries)
    (3, 1)
    """
    ranges = {"beta": (0, 1.5), "gamma": (0, 0.5), "omega": (0, 0.5)}
    rng = None if random_state is None else random_source(random_state)
    boundaries = [Boundary({0: 0.0}, gillespie_sirs_decay)]
    return Simulator(partial(gillespie_sirs, rng=rng), ranges, boundaries)
