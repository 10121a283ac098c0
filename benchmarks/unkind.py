"""Outputs that a smooth process gets wrong, as formulas on the unit cube or of normal inputs.

Each kind has cases that the default was developed with, and as many that were kept out of that.
A formula takes one argument for each input.
"""

from inspect import signature

import numpy as np
from numpy import arctan, cos, cosh, exp, hypot, log, log1p, maximum, minimum, pi, sin, sqrt, tanh
from scipy.special import erfc, expit, j0

IN_VIEW = "in view"
KEPT_OUT = "kept out"
TIMES = np.linspace(0, 1, 60)


def n_inputs(formula):
    return len(signature(formula).parameters)


def _plume(a, b, c, d, e):
    t = 0.05 + a
    return exp(-((8 * b - 6 * c * t) ** 2) / ((0.1 + d) * t)) / sqrt(t) * (e >= 0.15)


def _pulse(a, b, c, d):
    kt = (0.5 + 3 * c) * maximum(30 * a - 6 * b, 0)
    return (0.5 + 3 * c) * kt ** (1 + 3 * d) * exp(-kt)


DECADES = {
    IN_VIEW: {
        "plume": _plume,
        "pulse": _pulse,
        "Arrhenius": lambda a, b, c: (1 + c) * exp(-(20 + 15 * b) / (0.6 + a)),
        "front": lambda a, b, c, d: erfc((6 * a - 3 * b) / sqrt(0.1 + c)) * (1 + d),
        "beam": lambda a, b, c: exp(-((a - 0.4) ** 2 + (b - 0.6) ** 2) / (0.01 + 0.04 * c)),
        "tunnel": lambda a, b, c, d: 1 / (1 + (1 + d) * np.sinh(14 * a * sqrt(0.1 + b * c)) ** 2),
        "Planck": lambda a, b: (0.2 + 3 * a) ** -5 / np.expm1(14 / ((0.2 + 3 * a) * (0.5 + 2 * b))),
    },
    KEPT_OUT: {
        "stack": lambda a, b, c, d: (
            exp(-(((4 * b - 2) ** 2 + (0.5 + 2 * c) ** 2) / (0.15 + 1.5 * a) ** 2) / 2)
            / ((0.15 + 1.5 * a) ** 2 * (1 + 3 * d))
        ),
        "nucleation": lambda a, b, c: (
            (1 + 4 * c) * exp(-((1 + 2 * b) ** 3) / log(1.4 + 4 * a) ** 2)
        ),
        "shield": lambda a, b, c, d: (
            (1 + 9 * a * b) * exp(-25 * a * (0.3 + b)) / (0.5 + c + d) ** 2
        ),
        "line": lambda a, b, c: exp(-(((a - 0.3 - 0.4 * b) / (0.05 + 0.1 * c)) ** 2)),
        "bit errors": lambda a, b, c, d: erfc((0.5 + 6 * a) * (0.5 + b) / hypot(0.5 + c, d)),
        "soliton": lambda a, b, c: (0.5 + c) / cosh((0.5 + c) * (24 * a - 20 * b * c)) ** 2,
        "diode": lambda a, b, c: log1p(exp((30 * a - 22 - 5 * b) / (0.7 + c))) ** 2,
    },
}

# Each is at its limit over 30 to 60% of the cube.
CLIPPED = {
    IN_VIEW: {
        "threshold": lambda a, b: maximum(a * (1 + b) - 0.8, 0) ** 1.5,
        "harvest": lambda a, b, c: maximum(sin(2.5 * a) * (0.5 + b) - 0.5 * c**2 - 0.45, 0),
        "valve": lambda a, b, c, d: minimum(0.3 + 1.5 * a * sqrt(0.2 + b) + 0.4 * c * d, 1),
        "laser": lambda a, b, c: maximum((0.5 + c) * (4 * a - exp(1.2 * b)), 0),
        "runoff": lambda a, b, c, d, e: maximum(3 * a * (0.5 + b) - 1 / (0.4 + c) - d * e, 0),
        "sensor": lambda a, b, c: np.clip(1.6 * sin(3 * a + b) + c - 0.6, 0, 1.2),
    },
    KEPT_OUT: {
        "yield": lambda a, b, c: maximum(hypot(1.5 * a, b + 0.5 * a * c) - 0.9 - 0.2 * c, 0),
        "weir": lambda a, b, c, d: (
            (1 + d) * maximum(a + 0.3 * sin(4 * b) - 0.3 - 0.5 * c, 0) ** 1.5
        ),
        "turbine": lambda a, b, c: minimum((0.4 + 1.5 * a) ** 3 * (0.8 + 0.4 * b) * cos(c), 1.5),
        "brine": lambda a, b, c, d: maximum(2 * a + b * c - exp(0.7 * d) + 0.3, 0) / (1 + b),
        "spindle": lambda a, b: maximum(cos(4 * a - 1) * cos(3 * b - 1.5) - 0.2, 0),
        "overdraft": lambda a, b, c, d, e: minimum(log(0.5 + 2 * a + b) - c * (1 + d) + 0.4 * e, 0),
    },
}

# A grid's output is a sum or a product of some of these, one for each input.
TERMS = {
    IN_VIEW: [
        lambda x: 1 + x,
        lambda x: 1 / hypot(1 - (0.5 + x) ** 2, 0.5),
        lambda x: x / (0.3 + x) + 0.2,
        lambda x: exp(-3 * x),
        lambda x: 1.5 + sin(4 * x),
        lambda x: 0.2 + sqrt(0.05 + x),
        lambda x: 0.3 + expit(8 * (x - 0.4)),
        lambda x: 1 + 3 * (x - 0.3) ** 2,
    ],
    KEPT_OUT: [
        lambda x: 2 - x,
        lambda x: 1 / (1 + 12 * (x - 0.45) ** 2),
        lambda x: log(1.3 + 8 * x),
        lambda x: 0.3 + 6 * x * exp(-3 * x),
        lambda x: 1.2 + j0(5 * x),
        lambda x: 1 / (0.25 + x),
        lambda x: 1.7 + arctan(6 * (x - 0.6)),
        lambda x: 0.5 + x**4,
    ],
}

# Their inputs are standard normal, and they fail where they are large.
TAILS = {
    IN_VIEW: {
        "stress": lambda a, b, c, d: exp(0.2 * a + 0.1 * b) / (1 + 0.08 * c) ** 2 + 0.2 * sin(d),
        "drift": lambda a, b, c, d: hypot(3 + a, 2 + 0.5 * b) * (1 + 0.1 * tanh(c)) + 0.3 * d,
        "sag": lambda a, b, c: (1 + 0.15 * a) * exp(0.1 * b * c + 0.2 * c),
        "heat": lambda a, b, c, d, e: log1p(exp(a + 0.5 * b)) + sqrt(8 + c) * (1 + 0.05 * d * e),
        "sway": lambda a, b: (1 + 0.2 * a) / hypot(1 - (0.6 + 0.05 * b) ** 2, 0.3),
    },
    KEPT_OUT: {
        "flood": lambda a, b, c, d: (exp(0.3 * a) / (1 + 0.12 * b)) ** 0.6 + 0.1 * c + 0.05 * d**2,
        "crack": lambda a, b, c: (5 + 0.6 * a) * sqrt(exp(0.3 * b)) / cos(0.5 + 0.06 * c),
        "slope": lambda a, b, c, d: (
            np.tan(0.5 + 0.06 * a) / np.tan(0.7 + 0.05 * b) + expit(c - d) / 8
        ),
        "fatigue": lambda a, b, c, d, e: (
            log(exp(0.6 * a) + exp(0.4 * b + 0.3 * c)) + sin(d / 2 + e / 4) / 3
        ),
        "gap": lambda a, b: arctan(0.4 * a + 0.2 * b) + 0.3 * cosh(0.4 * b),
    },
}


def _curve(formula):
    """Give a formula of the time and some inputs a column for each of the times."""
    return n_inputs(formula) - 1, lambda U: formula(TIMES, *U.T[:, :, None])


# Each is known where its first input is zero.
CURVES = {
    IN_VIEW: {
        "squared wave": _curve(lambda t, a, b, c: tanh((1 + 3 * a) * cos((1 + b) * 7 * t + c))),
        "beats": _curve(lambda t, a, b, c: sin((8 + 5 * b) * t) + a * sin((12 + 4 * c) * t)),
        "chirp": _curve(lambda t, a, b, c: exp(-2 * c * t) * cos((6 + 4 * b) * t + 6 * a * t**2)),
        "spikes": _curve(
            lambda t, a, b, c, d: exp((0.5 + 2 * a) * sin((7 + 4 * b) * t + c)) / (1 + d * t)
        ),
    },
    KEPT_OUT: {
        "modulated": _curve(lambda t, a, b, c: sin((7 + 5 * b) * t + 2 * a * sin(9 * t + 2 * c))),
        "rectified": _curve(lambda t, a, b, c: log1p(exp((1 + 4 * a) * sin((6 + 6 * b) * t - c)))),
        "cavity": _curve(lambda t, a, b, c: 1 / (1 + (1 + 6 * a) * sin((4 + 2 * b) * t + c) ** 2)),
        "ringing": _curve(
            lambda t, a, b, c, d: j0((10 + 6 * b) * t * (1 + 0.5 * a * t)) + c * exp(-3 * d * t)
        ),
        "sawtooth": _curve(
            lambda t, a, b, c: np.arctan2(
                sin((2 + b) * pi * t + c), 1.15 + a - cos((2 + b) * pi * t + c)
            )
        ),
    },
}
