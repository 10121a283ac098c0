"""The approximations that users of the benchmarks' simulators would have. Some are poor.

All were written before the default could use any. Its choices were made with ``TUNING`` in view.
Those in ``HELD_OUT`` only measure it, so make no choice by their figures.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import fields
import models
import numpy as np


class Cheap(NamedTuple):
    """A kind, and a function of rows. Of a "table", users have only so many runs of that."""

    kind: str
    function: Callable
    n_runs: int = 0


def long_steps(simulate, steps):
    """Return a simulator whose equations are solved by a few of Euler's steps."""

    def euler(rate, state, end, times=0):
        state = np.array(state, float)
        for _ in range(steps):
            state = state + end / steps * rate(state)
        return state

    return partial(simulate, solve=euler)


def first_order(simulate):
    """Return the expansion about the first input's zero. A difference stands in for the algebra."""

    def expansion(X):
        at_zero, beside = np.array([X, X], dtype=float)
        at_zero[:, 0] = 0
        beside[:, 0] = 1e-4
        value = simulate(at_zero)
        return value + X[:, 0] * (simulate(beside) - value) / 1e-4

    return expansion


def fast_transcripts(X):
    """The limit in which messenger RNA decays at once, and so is always at its steady state."""
    repression, make, translate, decay_m, decay_p = X.T

    def rate(protein):
        return translate * make / decay_m / (1 + (repression * protein) ** 2) - decay_p * protein

    return models.rk4(rate, 0 * make, 5, steps=60)


def linear_radiation(X):
    """Newton's cooling, with the radiation linearised midway between the two temperatures."""
    emissivity, convection, start, ambient = X.T
    rate = convection + 4e-9 * emissivity * ((start + ambient) / 2) ** 3
    return ambient + (start - ambient) * np.exp(-2 * rate)


def constant_rocket(X):
    """A rocket of constant mass in air of constant density."""
    drag, thrust, burn, fuel, _ = X.T
    mass = 1 - fuel / 2
    loss = np.maximum(drag, 1e-9) / mass
    return np.log(np.cosh(burn * np.sqrt((thrust / mass - 9.81) * loss))) / loss


def endless_ocean(X):
    """The limit of a deep layer that never warms, with a constant feedback."""
    _, exchange, forcing, feedback, surface, _, efficacy = X.T
    loss = feedback + efficacy * exchange
    return -forcing / loss * np.expm1(-50 * loss / surface)


def fully_rough(X):
    """Von Kármán's limit of an infinite Reynolds number, with the roughness of glass at least."""
    roughness, diameter, flow, _ = X.T
    speed = flow / (np.pi * diameter**2 / 4)
    root = -2 * np.log10((roughness + 1.5e-6) / (3.7 * diameter))
    return 100 / diameter * speed**2 / (2 * 9.81) / root**2


def two_segments(X):
    """The column on a mesh of two segments, each with the mean stiffness of five."""
    axial, side, *stiffness = X.T
    stiffness = np.reshape(stiffness, (2, 5, -1)).mean(axis=1)
    heights = np.array([[0.25], [0.75]])
    sway = np.zeros((2, len(side)))
    for _ in range(60):
        curvature = (side * (1 - heights) + axial * (sway[-1] - sway)) / stiffness
        sway = np.cumsum(np.cumsum(curvature, axis=0), axis=0) / 4
    return sway[-1]


def shallow_slip(X):
    """The infinite-slope formula, which knows nothing of the deep slip."""
    return fields.embankment(np.column_stack([X[:, :5], np.full(len(X), 1e6)]))


def hourly_traffic(X):
    """The merge in steps of half an hour, with no drop in its capacity."""
    ramp, peak, capacity, _, duration = X.T
    queue, lost = np.zeros((2, len(ramp)))
    for time in np.arange(8) / 2:
        demand = 0.5 + (peak - 0.5) * np.exp(-(((time - 1.5) / duration) ** 2)) + ramp
        queue = np.maximum(queue + (demand - capacity) / 2, 0)
        lost += queue / 2
    return lost


def no_balking(X):
    """Last year's call centre, where nobody was put off by the queue."""
    return fields.call_centre(X * [1, 1, 1, 0])


def hubble_series(X):
    """The distance to second order in the redshift."""
    dark_energy, matter, state, redshift = X.T
    deceleration = (matter + dark_energy * (1 + 3 * state)) / 2
    return redshift + (1 - deceleration) * redshift**2 / 2


def elliptic_wing(X):
    """The textbook's elliptic wing, at its mean incidence."""
    twist, incidence, aspect, _, friction = X.T
    lift = 2 * np.pi * (incidence - 0.42 * twist) / (1 + 2 / aspect)
    return lift / (friction + lift**2 / (np.pi * aspect))


def short_time(X):
    """Philip's two terms, which are the limit of a short storm."""
    suction, conductivity, deficit, hours = X.T
    return np.sqrt(2 * suction * deficit * conductivity * hours) + 2 / 3 * conductivity * hours


def one_zone(X):
    """The reactor as one homogeneous zone."""
    leakage = (0.3 + X[:, 0]) * (np.pi / 8) ** 2
    return X[:, 9:16].mean(axis=1) / (X[:, 2:9].mean(axis=1) + 4 / 7 * X[:, 1] + leakage)


def elmore(X):
    """The ladder as one pole, with Elmore's delay."""
    frequency, load, *parts = X.T
    resistances = np.array(parts[::2])
    delay = (resistances * np.cumsum(parts[1::2], axis=0)).sum(axis=0)
    return 1 / np.hypot(1 + load * resistances.sum(axis=0), frequency * delay)


def endless_burst(X):
    """The synapse's steady state, which is the limit of a long burst."""
    facilitation, use, recovery, rate, decay, _ = X.T
    growth = facilitation * rate * decay
    return 1 / (1 + recovery * rate * (use + growth) / (1 + growth))


def no_buffer(X):
    """The titration of the acid alone, so that its step is in the wrong place."""
    return fields.titration(X * [1, 1, 1, 0])


def mean_load(X):
    """The day as one period, at its mean demand."""
    carbon, demand, *plants = X.T
    prices = np.array(plants[:4]) + np.outer([1.0, 0.4, 0.7, 0.0], carbon)
    order = prices.argsort(axis=0)
    sizes = np.take_along_axis(np.array(plants[4:]), order, axis=0)
    supplied = np.clip(0.8 * demand - (np.cumsum(sizes, axis=0) - sizes), 0, sizes)
    cost = (supplied * np.take_along_axis(prices, order, axis=0)).sum(axis=0)
    return 3 * (cost + 150 * (0.8 * demand - supplied.sum(axis=0)))


def last_years_fishery(X):
    """An earlier version of the model, in which predators were sated sooner."""
    return models.fishery(X * [1, 1, 1, 1, 1, 0.5])


def last_years_bucket(X):
    """An earlier version of the model, with less evaporation and a larger store."""
    return models.bucket(X * [0.8, 1, 1.15, 1, 1])


TUNING = {
    "seir": Cheap("coarse", long_steps(models.seir, 8)),
    "competition": Cheap("coarse", long_steps(models.competition, 4)),
    "column": Cheap("coarse", two_segments),
    "motorway": Cheap("coarse", hourly_traffic),
    "cooling": Cheap("coarse", linear_radiation),
    "rocket": Cheap("coarse", constant_rocket),
    "embankment": Cheap("coarse", shallow_slip),
    "van_der_pol": Cheap("slope", first_order(models.van_der_pol)),
    "river": Cheap("slope", first_order(models.river)),
    "orbit": Cheap("slope", first_order(fields.orbit)),
    "gene": Cheap("limit", fast_transcripts),
    "climate": Cheap("limit", endless_ocean),
    "pipe": Cheap("limit", fully_rough),
    "chemostat": Cheap("table", long_steps(models.chemostat, 10), 200),
    "call_centre": Cheap("table", no_balking, 120),
}
HELD_OUT = {
    "allee": Cheap("coarse", long_steps(models.allee, 16)),
    "wing": Cheap("coarse", elliptic_wing),
    "reactor": Cheap("coarse", one_zone),
    "ladder": Cheap("coarse", elmore),
    "titration": Cheap("coarse", no_buffer),
    "dispatch": Cheap("coarse", mean_load),
    "universe": Cheap("slope", hubble_series),
    "diode": Cheap("slope", first_order(models.diode)),
    "magnet": Cheap("slope", first_order(fields.magnet)),
    "soil": Cheap("limit", short_time),
    "synapse": Cheap("limit", endless_burst),
    "fishery": Cheap("table", last_years_fishery, 200),
    "bucket": Cheap("table", last_years_bucket, 200),
}
