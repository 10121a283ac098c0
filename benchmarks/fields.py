"""Eighteen small simulators from other fields than those in ``models.py``, six of them rough.

The error bars were chosen with the nine in ``TUNING`` in view. The nine in ``HELD_OUT`` only
measure them, so make no choice by their figures. Each takes a batch of rows, and is simpler where
one of its ``zero_inputs`` is 0, so the simulator itself stands in as that boundary's function.
"""

import numpy as np
from models import Practice, rk4
from scipy.special import expit


def bisect(is_below_root, low, high):
    """Return where a condition on each row turns false."""
    for _ in range(60):
        middle = (low + high) / 2
        below = is_below_root(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return middle


def pipe(X):
    """The head that water loses in 100 m of pipe, by Colebrook's equation."""
    roughness, diameter, flow, viscosity = np.asarray(X).T
    speed = flow / (np.pi * diameter**2 / 4)
    reynolds = speed * diameter / viscosity
    root = np.full(len(flow), 7.0)
    for _ in range(40):
        root = -2 * np.log10(roughness / (3.7 * diameter) + 2.51 * root / reynolds)
    return 100 / diameter * speed**2 / (2 * 9.81) / root**2


def orbit(X):
    """A star's radial velocity, through Kepler's equation."""
    eccentricity, phase, periastron = np.asarray(X).T
    anomaly = bisect(lambda E: E - eccentricity * np.sin(E) < phase, 0 * phase, 0 * phase + np.pi)
    true = 2 * np.arctan(np.sqrt((1 + eccentricity) / (1 - eccentricity)) * np.tan(anomaly / 2))
    return np.cos(true + periastron) + eccentricity * np.cos(periastron)


def lens(X):
    """The reflectance of glass under an absorbing film, whose thickness is in wavelengths."""
    thickness, index, absorption, glass = np.asarray(X).T
    film = index + 1j * absorption
    top, bottom = (1 - film) / (1 + film), (film - glass) / (film + glass)
    delay = np.exp(4j * np.pi * film * thickness)
    return np.abs((top + bottom * delay) / (1 + top * bottom * delay)) ** 2


def call_centre(X):
    """The mean queue before five servers, with callers who hang up or are put off."""
    impatience, arrivals, service, balking = np.asarray(X).T
    waiting = np.maximum(np.arange(1, 41) - 5, 0)[:, None]
    leaving = np.minimum(np.arange(1, 41), 5)[:, None] * service + waiting * impatience
    odds = np.cumprod(arrivals / (1 + balking * waiting) / leaving, axis=0)
    return (waiting * odds).sum(axis=0) / (1 + odds.sum(axis=0))


def column(X):
    """The sway of a column of ten segments, under a side load and an axial one."""
    axial, side, *stiffness = np.asarray(X).T
    heights = (np.arange(10) + 0.5)[:, None] / 10
    sway = np.zeros((10, len(side)))
    top = np.zeros(len(side))
    for _ in range(60):
        curvature = (side * (1 - heights) + axial * (top - sway)) / stiffness
        sway = np.cumsum(np.cumsum(curvature, axis=0), axis=0) / 100
        top = sway[-1]
    return top


def muffler(X):
    """The transmission loss, in decibels, of a duct with three expansion chambers."""
    *chambers, wavenumber, damping = np.asarray(X).T
    pressure = velocity = np.ones(len(damping), dtype=complex)
    for length, area in zip(chambers[::2], chambers[1::2], strict=True):
        for span, ratio in ((length, area), (0.2, 1.0)):
            phase = wavenumber * span * (1 - 1j * damping)
            pressure, velocity = (
                np.cos(phase) * pressure + 1j * np.sin(phase) / ratio * velocity,
                1j * np.sin(phase) * ratio * pressure + np.cos(phase) * velocity,
            )
    return 20 * np.log10(np.abs(pressure + velocity) / 2)


def embankment(X):
    """A slope's factor of safety: the least of a shallow slip's and a deep one's. It has a kink."""
    water, cohesion, friction, angle, depth, clay = np.asarray(X).T
    driving = 19 * np.sin(angle) * np.cos(angle)
    grip = (19 - 9.81 * water) * np.cos(angle) ** 2 * np.tan(friction)
    return np.minimum((cohesion / depth + grip) / driving, clay / (6 * driving))


def motorway(X):
    """The vehicle-hours lost at a merge in a rush hour. It is zero unless a queue forms."""
    ramp, peak, capacity, drop, duration = np.asarray(X).T
    queue, lost = np.zeros((2, len(ramp)))
    for time in np.arange(400) / 100:
        demand = 0.5 + (peak - 0.5) * np.exp(-(((time - 1.5) / duration) ** 2)) + ramp
        flow = capacity * (1 - drop * -np.expm1(-queue / 0.02))
        queue = np.maximum(queue + (demand - flow) / 100, 0)
        lost += queue / 100
    return lost


def schedule(X):
    """The length of a project of 19 tasks that contend for staff: the longest of many paths."""
    contention, *tasks = np.asarray(X).T
    ends = [0 * contention] * 3
    for i, task in enumerate(tasks):
        start = np.maximum(ends[-3], ends[-2] if i % 4 == 1 else 0)
        ends.append(start + task * (1 + i % 3 / 2) * (1 + contention * tasks[i - 1] / 3))
    return np.max(ends[-3:], axis=0)


def universe(X):
    """The luminosity distance to a supernova, in units of the Hubble distance."""
    dark_energy, matter, state, redshift = np.asarray(X).T
    nodes, weights = np.polynomial.legendre.leggauss(24)
    a = 1 + redshift * (nodes[:, None] + 1) / 2
    curvature = 1 - matter - dark_energy
    hubble = np.sqrt(matter * a**3 + curvature * a**2 + dark_energy * a ** (3 * (1 + state)))
    distance = redshift / 2 * (weights @ (1 / hubble))
    return (1 + redshift) * distance * np.sinc(np.sqrt(-curvature + 0j) * distance / np.pi).real


def wing(X):
    """A twisted, tapered wing's lift over its drag, by Prandtl's lifting line."""
    twist, incidence, aspect, taper, friction = np.asarray(X).T[:, :, None]
    theta = np.arange(1, 9) * np.pi / 16
    orders = np.arange(1, 16, 2)
    chord = 2 / (aspect * (1 + taper)) * (1 - (1 - taper) * np.cos(theta))
    mu = np.pi * chord / 2
    matrix = np.sin(np.outer(theta, orders)) * (np.sin(theta)[:, None] + mu[:, :, None] * orders)
    angles = mu * (incidence - twist * np.cos(theta)) * np.sin(theta)
    series = np.linalg.solve(matrix, angles[:, :, None])[:, :, 0]
    span = np.pi * aspect[:, 0]
    return span * series[:, 0] / (friction[:, 0] + span * (series**2 @ orders))


def soil(X):
    """The depth of rain that soaks into a soil, by Green and Ampt's equation."""
    suction, conductivity, deficit, hours = np.asarray(X).T
    head = suction * deficit + 1e-300
    gravity = conductivity * hours
    return bisect(lambda F: F - head * np.log1p(F / head) < gravity, gravity, gravity + 100)


def reactor(X):
    """The multiplication factor of a slab reactor with seven zones, in one-group diffusion."""
    X = np.asarray(X)
    diffusion, rods = X[:, 0], X[:, 1]
    removal = X[:, 2:9] + rods[:, None] * np.array([0, 0, 1, 2, 1, 0, 0])
    leakage = 2 * np.eye(7) - np.eye(7, k=1) - np.eye(7, k=-1)
    loss = (0.3 + diffusion)[:, None, None] * leakage + removal[:, :, None] * np.eye(7)
    root = np.sqrt(X[:, 9:16])
    return 1 / np.linalg.eigvalsh(loss / root[:, :, None] / root[:, None])[:, 0]


def ladder(X):
    """The gain of an RC ladder of nine stages that drives a load."""
    frequency, load, *parts = np.asarray(X).T
    voltage, current = 1 + 0j * load, load + 0j
    for resistance, capacitance in zip(parts[::2], parts[1::2], strict=True):
        current = current + 1j * frequency * capacitance * voltage
        voltage = voltage + resistance * current
    return 1 / np.abs(voltage)


def synapse(X):
    """The resources that a depressing synapse has left after a burst."""
    facilitation, use, recovery, rate, decay, burst = np.asarray(X).T

    def change(y):
        used = y[1] * rate
        grown = facilitation * (1 - y[1]) * rate - (y[1] - use) / decay
        return burst * np.array([(1 - y[0]) / recovery - used * y[0], grown])

    return rk4(change, [1 + 0 * use, use], 1)[0]


def titration(X):
    """The pH of a weak acid and a buffer, part of the way through a titration. It has a step."""
    base, acid, strength, buffer = np.asarray(X).T

    def is_too_acid(pH):
        bound = acid * expit(np.log(10) * (pH - strength)) + buffer * expit(np.log(10) * (pH - 7.2))
        return base + 10**-pH > bound + 10 ** (pH - 14)

    return bisect(is_too_acid, 0 * base, 0 * base + 14)


def magnet(X):
    """The magnetisation of a mean-field ferromagnet. It is steep near its critical point."""
    coupling, field, temperature = np.asarray(X).T
    return bisect(lambda m: m < np.tanh((coupling * m + field) / temperature), 0 * field, 1.0)


def dispatch(X):
    """The cost of a day's electricity from four plants in merit order. It has many kinks."""
    carbon, demand, *plants = np.asarray(X).T
    prices = np.array(plants[:4]) + np.outer([1.0, 0.4, 0.7, 0.0], carbon)
    order = prices.argsort(axis=0)
    sizes = np.take_along_axis(np.array(plants[4:]), order, axis=0)
    prices = np.take_along_axis(prices, order, axis=0)
    cost = 0
    for load in np.outer([0.6, 0.8, 1.0], demand):
        supplied = np.clip(load - (np.cumsum(sizes, axis=0) - sizes), 0, sizes)
        cost = cost + (supplied * prices).sum(axis=0) + 150 * (load - supplied.sum(axis=0))
    return cost


TUNING = {
    "pipe": Practice(pipe, [(0, 2e-3), (0.1, 0.3), (0.01, 0.08), (5e-7, 1.8e-6)], 25, (0,)),
    "orbit": Practice(orbit, [(0, 0.7), (0.1, 3), (0, 3)], 25, (0,)),
    "lens": Practice(lens, [(0, 0.3), (1.2, 2.4), (0, 0.3), (1.4, 1.9)], 35, (0,)),
    "call_centre": Practice(call_centre, [(0, 0.5), (2, 6), (0.8, 1.3), (0, 0.2)], 30, (0,)),
    "column": Practice(column, [(0, 1.2), (0.5, 1.5), *[(0.7, 2)] * 10], 60, (0,)),
    "muffler": Practice(muffler, [*[(0, 0.4), (2, 6)] * 3, (1, 3), (0, 0.1)], 60, (0,)),
    "embankment": Practice(
        embankment, [(0, 1), (2, 15), (0.4, 0.7), (0.3, 0.6), (1, 4), (40, 110)], 45, (0,)
    ),
    "motorway": Practice(
        motorway, [(0, 0.3), (0.8, 1.2), (0.95, 1.15), (0, 0.15), (0.4, 0.9)], 40, (0,)
    ),
    "schedule": Practice(schedule, [(0, 1), *[(1, 3)] * 19], 60, (0,)),
}
HELD_OUT = {
    "universe": Practice(universe, [(0, 0.9), (0.15, 0.5), (-1.3, -0.6), (0.2, 2)], 25, (0,)),
    "wing": Practice(wing, [(0, 0.08), (0.05, 0.2), (5, 14), (0.3, 1), (0.01, 0.03)], 35, (0,)),
    "soil": Practice(soil, [(0, 30), (0.05, 2), (0.05, 0.4), (0.5, 6)], 30, (0,)),
    "reactor": Practice(reactor, [(0, 1), (0, 0.3), *[(0.8, 1.2)] * 7, *[(1, 1.5)] * 7], 60, (1,)),
    "ladder": Practice(ladder, [(0, 0.15), (0, 0.3), *[(0.5, 1.5)] * 18], 60, (0,)),
    "synapse": Practice(
        synapse, [(0, 0.3), (0.05, 0.5), (0.1, 1), (5, 40), (0.05, 0.6), (0.1, 0.6)], 45, (0,)
    ),
    "titration": Practice(titration, [(0, 0.12), (0.06, 0.1), (3.5, 5.5), (0.01, 0.05)], 35, (0,)),
    "magnet": Practice(magnet, [(0, 2), (0.02, 0.4), (0.6, 2)], 25, (0,)),
    "dispatch": Practice(dispatch, [(0, 60), (2, 4), *[(20, 70)] * 4, *[(0.6, 1.3)] * 4], 60, (0,)),
}
