"""Example simulators that are small systems of differential equations."""

import numpy as np
from scipy.linalg import expm
from scipy.special import expit, logit

from .._base.typing import Array
from .._known.boundaries import Boundary
from ._base import Simulator, formula, integrate

_SIRS_TIME = 8.0


@formula
def sirs(X: Array) -> Array:
    def rates(state: Array, inputs: Array) -> list[Array]:
        susceptible, infected = state
        beta, gamma, omega, _ = inputs
        cases = beta * susceptible * infected
        return [omega * (1 - susceptible - infected) - cases, cases - gamma * infected]

    return integrate(rates, [1 - X[:, 3], X[:, 3]], X, _SIRS_TIME)[1]


@formula
def sirs_decay(X: Array) -> Array:
    return X[:, 3] * np.exp(-X[:, 1] * _SIRS_TIME)


@formula
def sirs_logistic(X: Array) -> Array:
    return expit(logit(X[:, 3]) + X[:, 0] * _SIRS_TIME)


def load_sirs() -> Simulator:
    """Return the infected share at t = 8 of an epidemic in which immunity wanes.

    It solves ``S' = -beta S I + omega (1 - S - I)`` and ``I' = beta S I - gamma I`` from
    ``I = I0``, ``S = 1 - I0``. It is known at beta = 0 (decay) and gamma = 0 (logistic).

    Returns
    -------
    simulator : Simulator
        The function, with its ``bounds``, ``boundaries`` and ``feature_names``.

    See Also
    --------
    Simulator : What the result offers.
    load_gillespie_sirs : A stochastic epidemic.

    Examples
    --------
    >>> from sklearn_kbe.simulators import load_sirs
    >>> simulator = load_sirs()
    >>> len(simulator.feature_names), len(simulator.boundaries)
    (4, 2)
    """
    ranges = {"beta": (0, 1), "gamma": (0, 0.5), "omega": (0, 0.3), "I0": (0.05, 0.25)}
    boundaries = [Boundary({0: 0.0}, sirs_decay), Boundary({1: 0.0}, sirs_logistic)]
    return Simulator(sirs, ranges, boundaries)


_DUFFING_TIME = 3.0


@formula
def duffing(X: Array) -> Array:
    def rates(state: Array, inputs: Array) -> list[Array]:
        x, velocity = state
        epsilon, c, w, _ = inputs
        return [velocity, -c * velocity - w**2 * x - epsilon * x**3]

    return integrate(rates, [X[:, 3], 0], X, _DUFFING_TIME)[0]


@formula
def duffing_linear(X: Array) -> Array:
    _, c, w, amplitude = X.T
    # A complex frequency covers the overdamped case too.
    phase = np.emath.sqrt(w**2 - c**2 / 4) * _DUFFING_TIME
    decay = c * _DUFFING_TIME / 2
    return amplitude * np.exp(-decay) * np.real(np.cos(phase) + decay * np.sinc(phase / np.pi))


def load_duffing() -> Simulator:
    """Return the position at t = 3 of a damped oscillator with a cubic spring.

    It solves ``x'' = -c x' - w² x - epsilon x³`` from rest at ``x = A``. It is known at
    epsilon = 0, where the oscillator is linear.

    Returns
    -------
    simulator : Simulator
        The function, with its ``bounds``, ``boundaries`` and ``feature_names``.

    See Also
    --------
    Simulator : What the result offers.

    Examples
    --------
    >>> from sklearn_kbe.simulators import load_duffing
    >>> simulator = load_duffing()
    >>> len(simulator.feature_names), len(simulator.boundaries)
    (4, 1)
    """
    ranges = {"epsilon": (0, 1), "c": (0, 0.6), "w": (1, 2), "A": (0.5, 1.5)}
    return Simulator(duffing, ranges, [Boundary({0: 0.0}, duffing_linear)])


_FLIGHT_TIME = 4.0
_GRAVITY = 9.81


@formula
def projectile(X: Array) -> Array:
    def rates(state: Array, inputs: Array) -> list[Array]:
        _, across, up = state
        drag = inputs[0]
        wind = inputs[3]
        slowing = drag * np.hypot(across - wind, up)
        return [across, -slowing * (across - wind), -slowing * up - _GRAVITY]

    speed = X[:, 1]
    angle = np.radians(X[:, 2])
    return integrate(rates, [0, speed * np.cos(angle), speed * np.sin(angle)], X, _FLIGHT_TIME)[0]


@formula
def projectile_vacuum(X: Array) -> Array:
    return X[:, 1] * np.cos(np.radians(X[:, 2])) * _FLIGHT_TIME


def load_projectile() -> Simulator:
    """Return the metres that a ball covers in 4 s, under quadratic drag in a wind.

    Four of its eight inputs are inert: they have no effect. It is known at drag = 0.

    Returns
    -------
    simulator : Simulator
        The function, with its ``bounds``, ``boundaries`` and ``feature_names``.

    See Also
    --------
    Simulator : What the result offers.

    Examples
    --------
    >>> from sklearn_kbe.simulators import load_projectile
    >>> simulator = load_projectile()
    >>> len(simulator.feature_names), len(simulator.boundaries)
    (8, 1)
    """
    ranges = {"drag": (0, 0.02), "speed": (20, 60), "angle": (20, 70), "wind": (-10, 10)}
    inert = {f"inert{i}": (0, 10**i) for i in range(1, 5)}
    return Simulator(projectile, ranges | inert, [Boundary({0: 0.0}, projectile_vacuum)])


_CASCADE_TIME = 4.0
_STAGES = 5


@formula
def cascade(X: Array) -> Array:
    def rates(amounts: Array, inputs: Array) -> list[Array]:
        passed = inputs[2 : 2 + _STAGES] * amounts[:-1] / (1 + inputs[0] * amounts[:-1])
        change = -passed - inputs[2 + _STAGES :] * amounts[:-1]
        change[1:] += passed[:-1]
        return [*change, passed[-1]]

    return integrate(rates, [X[:, 1], *[0] * _STAGES], X, _CASCADE_TIME)[-1]


@formula
def cascade_linear(X: Array) -> Array:
    transfer = X[:, 2 : 2 + _STAGES]
    loss = X[:, 2 + _STAGES :]
    stage = np.arange(_STAGES)
    generator = np.zeros((len(X), _STAGES + 1, _STAGES + 1))
    generator[:, stage, stage] = -transfer - loss
    generator[:, stage + 1, stage] = transfer
    return X[:, 1] * expm(generator * _CASCADE_TIME)[:, -1, 0]


def load_cascade() -> Simulator:
    """Return how much of a dose has passed five compartments by t = 4. It has 12 inputs.

    A compartment that holds ``a`` passes on ``transfer * a / (1 + saturation * a)`` and
    loses ``loss * a``. It is known at saturation = 0, where the system is linear.

    Returns
    -------
    simulator : Simulator
        The function, with its ``bounds``, ``boundaries`` and ``feature_names``.

    See Also
    --------
    Simulator : What the result offers.

    Examples
    --------
    >>> from sklearn_kbe.simulators import load_cascade
    >>> simulator = load_cascade()
    >>> len(simulator.feature_names), len(simulator.boundaries)
    (12, 1)
    """
    ranges: dict[str, tuple[float, float]] = {"saturation": (0, 1), "dose": (1, 5)}
    ranges |= {f"transfer{i + 1}": (1, 4) for i in range(_STAGES)}
    ranges |= {f"loss{i + 1}": (0, 0.4) for i in range(_STAGES)}
    return Simulator(cascade, ranges, [Boundary({0: 0.0}, cascade_linear)])
