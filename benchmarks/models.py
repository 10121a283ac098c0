"""Sixteen small simulators with natural known boundaries: twelve smooth and four rough.

Each takes a batch of rows. Where one of its ``zero_inputs`` is 0 the output has a closed form,
so the simulator itself stands in as the boundary's function. Some give a time course, if asked
for so many ``times``, and some take another ODE solver as ``solve``.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np


class Practice(NamedTuple):
    simulate: Callable
    bounds: list
    n_runs: int
    zero_inputs: tuple


def rk4(rate, state, end, steps=200, times=0):
    """Return the state at the end or, along a last axis, at so many even times up to it."""
    if times:
        course = [state]
        for _ in range(times):
            course.append(rk4(rate, course[-1], end / times, -(-steps // times)))
        return np.stack(course[1:], axis=-1)
    state, h = np.array(state, float), end / steps
    for _ in range(steps):
        a = rate(state)
        b = rate(state + h / 2 * a)
        c = rate(state + h / 2 * b)
        state = state + h / 6 * (a + 2 * b + 2 * c + rate(state + h * c))
    return state


def seir(X, times=0, days=12, solve=rk4):
    """The infected share on day 12; it spans three orders of magnitude."""
    contact, onset, recovery, exposed, infected = np.asarray(X).T

    def rate(y):
        new = contact * y[0] * y[2]
        return np.array([-new, new - onset * y[1], onset * y[1] - recovery * y[2]])

    return solve(rate, [1 - exposed - infected, exposed, infected], days, times=times)[2]


def gene(X, times=0):
    """A protein that represses its own transcription."""
    repression, make, translate, decay_m, decay_p = np.asarray(X).T

    def rate(y):
        return np.array(
            [
                make / (1 + (repression * y[1]) ** 2) - decay_m * y[0],
                translate * y[0] - decay_p * y[1],
            ]
        )

    return rk4(rate, [0 * make, 0 * make], 5, times=times)[1]


def van_der_pol(X, times=0):
    mu, omega, x0, v0 = np.asarray(X).T

    def rate(y):
        return np.array([y[1], mu * (1 - y[0] ** 2) * y[1] - omega**2 * y[0]])

    return rk4(rate, [x0, v0], 2.5, times=times)[0]


def cooling(X):
    """A body cooled by convection and by radiation."""
    emissivity, convection, start, ambient = np.asarray(X).T

    def rate(T):
        return -convection * (T - ambient) - 1e-9 * emissivity * (T**4 - ambient**4)

    return rk4(rate, start, 2)


def competition(X, times=0, solve=rk4):
    a12, a21, r1, r2, n1, n2 = np.asarray(X).T

    def rate(y):
        return np.array([r1 * y[0] * (1 - y[0] - a12 * y[1]), r2 * y[1] * (1 - y[1] - a21 * y[0])])

    return solve(rate, [n1, n2], 4, times=times)[0]


def river(X, times=0):
    """The oxygen deficit below an outfall, where decay slows as oxygen runs out."""
    limit, decay, aeration, load, deficit = np.asarray(X).T

    def rate(y):
        use = decay * y[0] / (1 + limit * y[1] ** 2)
        return np.array([-use, use - aeration * y[1]])

    return rk4(rate, [load, deficit], 3, times=times)[1]


def bond(X):
    """A zero-coupon bond under the Cox-Ingersoll-Ross short rate."""
    volatility, reversion, level, rate0, years = np.asarray(X).T

    def rate(y):
        return years * np.array(
            [1 - reversion * y[0] - (volatility * y[0]) ** 2 / 2, -reversion * level * y[0]]
        )

    b, a = rk4(rate, [0 * level, 0 * level], 1)
    return np.exp(a - b * rate0)


def chemostat(X, solve=rk4):
    saturation, growth, dilution, feed, cells = np.asarray(X).T

    def rate(y):
        uptake = growth * y[1] / (1 + saturation * y[1])
        return np.array([(uptake - dilution) * y[0], dilution * (feed - y[1]) - uptake * y[0]])

    return solve(rate, [cells, feed], 3)[0]


def rocket(X):
    """Height at burn-out."""
    drag, thrust, burn, fuel, scale_height = np.asarray(X).T

    def rate(y):
        mass = 1 - fuel * y[2]
        air = drag * np.exp(-y[0] / scale_height) * y[1] ** 2
        return burn * np.array([y[1], (thrust - air) / mass - 9.81, 1 / burn])

    return rk4(rate, np.zeros((3, len(drag))), 1)[0]


def diode(X):
    """A solar cell's current, an implicit equation unless the series resistance is zero."""
    series, shunt, light, ideality, voltage = np.asarray(X).T
    low, high = -50 + 0 * light, light
    for _ in range(60):
        current = (low + high) / 2
        drop = voltage + current * series
        over = current > light - 1e-6 * np.expm1(drop / (0.026 * ideality)) - drop / shunt
        low, high = np.where(over, low, current), np.where(over, current, high)
    return current


def fishery(X, solve=rk4):
    harvest, predation, growth, capacity, stock, half = np.asarray(X).T

    def rate(n):
        return growth * n * (1 - n / capacity) - harvest * n - predation * n**2 / (half**2 + n**2)

    return solve(rate, stock, 5)


def climate(X):
    """Surface warming in a two-layer energy balance with a state-dependent feedback."""
    curvature, exchange, forcing, feedback, surface, deep, efficacy = np.asarray(X).T

    def rate(y):
        flux = exchange * (y[0] - y[1])
        return np.array(
            [
                (forcing - feedback * y[0] + curvature * y[0] ** 2 - efficacy * flux) / surface,
                flux / deep,
            ]
        )

    return rk4(rate, np.zeros((2, len(forcing))), 50)[0]


def repressilator(X, times=0):
    """Elowitz and Leibler's ring of three genes: the first protein at time 5.

    The first input multiplies one gene's transcription; the others are log10 multiples of the other
    two genes' and of the three proteins' decay.
    """
    X = np.asarray(X)
    make, decay = 216 * np.array([X[:, 0], 10 ** X[:, 1], 10 ** X[:, 2]]), 10 ** X[:, 3:].T

    def rate(y):
        return np.vstack(
            [make / (1 + y[[5, 3, 4]] ** 2) + 0.216 - y[:3], 2 * (y[:3] - decay * y[3:])]
        )

    return rk4(rate, np.outer([0, 20, 0, 0, 0, 0], np.ones(len(X))), 5, 300, times)[3]


def switch(X):
    """A protein switched on and off by saturated enzymes, with feedback; flat at 0 and at 1."""
    on, off, saturation, feedback, start = np.asarray(X).T

    def rate(w):
        return on * (1 + feedback * w) * (1 - w) / (saturation + 1 - w) - off * w / (saturation + w)

    return rk4(rate, start, 6, 600)


def bucket(X):
    """Run-off from a soil store that spills when full, so it has a kink."""
    evaporation, rain, capacity, drain, start = np.asarray(X).T
    store, spilled = start * capacity, 0
    for day in range(30):
        store = (
            store
            + rain * (1 + np.sin(day))
            - evaporation * np.minimum(1, 2 * store / capacity)
            - drain * store
        )
        spilled, store = spilled + np.maximum(store - capacity, 0), np.minimum(store, capacity)
    return spilled + store * drain


def allee(X, solve=rk4):
    """A population that collapses below a threshold."""
    harvest, growth, threshold, start = np.asarray(X).T
    return solve(lambda n: growth * n * (n - threshold) * (1 - n) - harvest * n, start, 10)


def predation(X, times=0):
    """Lotka and Volterra's prey, over about two of its cycles."""
    attack, growth, death = np.asarray(X).T

    def rate(y):
        return np.array([(growth - attack * y[1]) * y[0], (0.5 * y[0] - death) * y[1]])

    return rk4(rate, np.outer([2.0, 1.0], np.ones(len(attack))), 12, 300, times)[0]


def spring(X, times=0):
    """A damped spring that hardens as it stretches, over about three of its swings."""
    hardening, stiffness, damping, start = np.asarray(X).T

    def rate(y):
        return np.array([y[1], -stiffness * y[0] - hardening * y[0] ** 3 - damping * y[1]])

    return rk4(rate, [start, 0 * start], 16, 300, times)[0]


def plume(X, side=100):
    """A puff that drifts, spreads and reacts with itself, at the nodes of a square mesh."""
    reaction, east, north, spread, mass = np.asarray(X).T[:, :, None]
    x, y = np.reshape(np.meshgrid(*[np.linspace(-1, 1, side)] * 2), (2, -1))
    inert = mass / spread * np.exp(-((x - east) ** 2 + (y - north) ** 2) / (2 * spread))
    return inert / (1 + reaction * inert)


SMOOTH = {
    "seir": Practice(
        seir, [(0, 1.2), (0.15, 0.6), (0.1, 0.5), (0.001, 0.02), (0.001, 0.02)], 40, (0,)
    ),
    "gene": Practice(gene, [(0, 1), (0.5, 3), (0.5, 3), (0.3, 1.5), (0.1, 1)], 40, (0,)),
    "van_der_pol": Practice(van_der_pol, [(0, 1), (1, 1.8), (0.5, 2), (-1, 1)], 32, (0,)),
    "cooling": Practice(cooling, [(0, 1), (0, 1), (500, 1200), (250, 350)], 24, (0, 1)),
    "competition": Practice(
        competition,
        [(0, 1.5), (0, 1.5), (0.4, 1.5), (0.4, 1.5), (0.05, 0.5), (0.05, 0.5)],
        48,
        (0,),
    ),
    "river": Practice(river, [(0, 0.05), (0.1, 0.6), (0.2, 1), (5, 30), (0, 4)], 35, (0,)),
    "bond": Practice(bond, [(0, 0.4), (0.05, 0.8), (0.01, 0.1), (0.0, 0.12), (1, 20)], 35, (0,)),
    "chemostat": Practice(
        chemostat, [(0, 2), (0.5, 2), (0.1, 0.6), (0.5, 2), (0.05, 0.4)], 40, (0,)
    ),
    "rocket": Practice(rocket, [(0, 0.002), (20, 60), (5, 20), (0.2, 0.7), (6000, 9000)], 30, (0,)),
    "diode": Practice(diode, [(0, 0.05), (5, 100), (1, 6), (1.2, 1.6), (0.3, 0.48)], 40, (0,)),
    "fishery": Practice(
        fishery, [(0, 0.5), (0, 1), (0.4, 1.2), (5, 15), (1, 6), (0.5, 2)], 42, (1,)
    ),
    "climate": Practice(
        climate, [(0, 0.03), (0, 1.2), (3, 8), (1, 2), (5, 10), (50, 200), (0.8, 1.6)], 42, (0, 1)
    ),
}
ROUGH = {
    "repressilator": Practice(repressilator, [(0.3, 3)] + [(-0.5, 0.5)] * 5, 48, (0,)),
    "switch": Practice(switch, [(0.3, 2), (0.3, 2), (0.05, 0.3), (0, 1), (0.1, 0.9)], 45, (0,)),
    "bucket": Practice(bucket, [(0, 5), (1, 6), (40, 150), (0.005, 0.05), (0.2, 0.9)], 40, (0,)),
    "allee": Practice(allee, [(0, 0.2), (1, 4), (0.1, 0.4), (0.1, 0.9)], 40, (0,)),
}
# These serve only as time courses.
OSCILLATING = {
    "predation": Practice(predation, [(0.5, 0.9), (0.8, 1.3), (0.7, 1.2)], 18, ()),
    "spring": Practice(spring, [(0, 0.6), (0.8, 1.4), (0.1, 0.4), (0.5, 1.2)], 32, (0,)),
}
PLUME = Practice(plume, [(0, 0.5), (-0.3, 0.3), (-0.3, 0.3), (0.1, 0.3), (0.5, 1.5)], 60, (0,))
COURSES = {
    "seir": partial(seir, days=24),
    "gene": gene,
    "van_der_pol": van_der_pol,
    "competition": competition,
    "river": river,
    "repressilator": repressilator,
    "predation": predation,
    "spring": spring,
}
