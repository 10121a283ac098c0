"""Example simulators that are formulas."""

import numpy as np
from scipy.special import exprel

from .._base.typing import Array
from .._known.boundaries import Boundary
from ._base import Simulator, formula


@formula
def toy(X: Array) -> Array:
    x1, x2 = X.T
    return -np.sin(2 * np.pi * x2) + 0.9 * np.sin(2 * np.pi * (1 - x1) * (1 - x2))


@formula
def toy_left(X: Array) -> Array:
    return -1.9 * np.sin(2 * np.pi * X[:, 1])


@formula
def toy_right(X: Array) -> Array:
    return -np.sin(2 * np.pi * X[:, 1])


@formula
def toy_bottom(X: Array) -> Array:
    return -0.9 * np.sin(2 * np.pi * X[:, 0])


def load_toy(*, parallel: bool = False) -> Simulator:
    """Return the paper's example on the unit square, known at x1 = 0 and at x2 = 0.

    It is ``-sin(2π x2) + 0.9 sin(2π (1 - x1) (1 - x2))``.

    Parameters
    ----------
    parallel : bool, default=False
        Whether the second boundary is x1 = 1 instead.

    Returns
    -------
    simulator : Simulator
        The function, with its ``bounds``, ``boundaries`` and ``feature_names``.

    See Also
    --------
    Simulator : What the result offers.
    load_arabidopsis : The paper's application.

    References
    ----------
    Vernon, Jackson and Cumming, "Known Boundary Emulation of Complex Computer Models",
    arXiv:1801.03184, section 3.2.

    Examples
    --------
    >>> from sklearn_kbe.simulators import load_toy
    >>> simulator = load_toy()
    >>> len(simulator.feature_names), len(simulator.boundaries)
    (2, 2)
    """
    second = Boundary({0: 1.0}, toy_right) if parallel else Boundary({1: 0.0}, toy_bottom)
    return Simulator(toy, {"x1": (0, 1), "x2": (0, 1)}, [Boundary({0: 0.0}, toy_left), second])


@formula
def lines(X: Array) -> Array:
    return np.sin(X[:, 0] / np.exp(X[:, 1])) + np.cos(X[:, 2])


@formula
def lines_line(X: Array) -> Array:
    return np.sin(X[:, 0]) + np.cos(X[:, 2])


@formula
def lines_plane(X: Array) -> Array:
    return np.cos(X[:, 2])


def load_lines() -> Simulator:
    """Return ``sin(x1 / exp(x2)) + cos(x3)``, known on two lines and a plane.

    The lines are (x2, x3) = (0, 0) and (0, -π), and the plane is x1 = 0. The example is
    from Jackson and Vernon's R package KBE.

    Returns
    -------
    simulator : Simulator
        The function, with its ``bounds``, ``boundaries`` and ``feature_names``.

    See Also
    --------
    Simulator : What the result offers.

    Examples
    --------
    >>> from sklearn_kbe.simulators import load_lines
    >>> simulator = load_lines()
    >>> len(simulator.feature_names), len(simulator.boundaries)
    (3, 3)
    """
    wide = (-2 * np.pi, 2 * np.pi)
    narrow = (-np.pi / 4, np.pi / 4)
    boundaries = [
        Boundary({1: 0.0, 2: 0.0}, lines_line),
        Boundary({1: 0.0, 2: -np.pi}, lines_line),
        Boundary({0: 0.0}, lines_plane),
    ]
    return Simulator(lines, {"x1": wide, "x2": narrow, "x3": wide}, boundaries)


_DAYS = 10


@formula
def reservoir(X: Array) -> Array:
    inflow, leak, start, capacity = X.T
    volume = start * np.exp(-leak * _DAYS) + inflow * _DAYS * exprel(-leak * _DAYS)
    return np.minimum(volume, capacity)


@formula
def reservoir_draining(X: Array) -> Array:
    return X[:, 2] * np.exp(-X[:, 1] * _DAYS)


def load_reservoir() -> Simulator:
    """Return the water in a leaking reservoir after ten days. It has a kink.

    The volume follows ``V' = inflow - leak * V`` until it reaches the capacity, where the
    rest spills. It is known where there is no inflow.

    Returns
    -------
    simulator : Simulator
        The function, with its ``bounds``, ``boundaries`` and ``feature_names``.

    See Also
    --------
    Simulator : What the result offers.

    Examples
    --------
    >>> from sklearn_kbe.simulators import load_reservoir
    >>> simulator = load_reservoir()
    >>> len(simulator.feature_names), len(simulator.boundaries)
    (4, 1)
    """
    ranges = {"inflow": (0, 30), "leak": (0.02, 0.3), "start": (10, 60), "capacity": (70, 120)}
    return Simulator(reservoir, ranges, [Boundary({0: 0.0}, reservoir_draining)])
