"""Twelve problems with a category, half of them for other people's solvers.

A solver takes one row, with the level first. The problems were fixed before any was emulated.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from solvers import mixture


class Mixed(NamedTuple):
    package: str | None
    solve: Callable
    levels: list
    bounds: list
    n_runs: int


def heat_pump(fluid, source, lift, superheat, efficiency):
    """The heat delivered for each cubic metre that the compressor takes in, in MJ."""
    from CoolProp.CoolProp import PropsSI

    low, high = (PropsSI("P", "T", each, "Q", 1, fluid) for each in (source, source + lift))
    enthalpy, entropy, density = PropsSI(["H", "S", "D"], "P", low, "T", source + superheat, fluid)
    work = (PropsSI("H", "P", high, "S", entropy, fluid) - enthalpy) / efficiency
    return 1e-6 * density * (enthalpy + work - PropsSI("H", "P", high, "Q", 0, fluid))


def flame(fuel, equivalence_ratio, temperature, atmospheres, dilution):
    """The adiabatic flame temperature."""
    gas = mixture("gri30.yaml", fuel, equivalence_ratio, temperature, atmospheres, dilution)
    gas.equilibrate("HP")
    return gas.T


def two_phase(correlation, quality, flow, diameter, gas_density):
    """The pressure drop of water and steam, by one of the published correlations."""
    from fluids.two_phase import two_phase_dP

    properties = {"rhog": gas_density, "mul": 1.6e-4, "mug": 1.5e-5, "sigma": 0.04}
    return two_phase_dP(flow, quality, 900, diameter, Method=correlation, **properties)


def conduction(gas, temperature, bars):
    """A gas's thermal conductivity, in mW/m/K."""
    from CoolProp.CoolProp import PropsSI

    return 1e3 * PropsSI("L", "T", temperature, "P", 1e5 * bars, gas)


def mirror(metal, thickness, spacer, degrees):
    """The reflectance at 600 nm of a thin metal film on a spacer on silicon."""
    import tmm

    index = {
        "gold": 0.25 + 3.0j,
        "silver": 0.06 + 4.0j,
        "copper": 0.45 + 3.1j,
        "chromium": 3.2 + 3.3j,
        "titanium": 2.6 + 3.6j,
    }[metal]
    layers = [1, index, 1.46, 3.9 + 0.02j], [np.inf, thickness, spacer, np.inf]
    return tmm.coh_tmm("s", *layers, np.radians(degrees), 600)["R"]


def tilted_panel(sky_model, tilt, azimuth, zenith, direct):
    """The light on a solar panel, in W/m², by one of the models of the sky."""
    import pvlib

    diffuse = 320 - 0.25 * direct
    total = diffuse + direct * np.cos(np.radians(zenith))
    light = pvlib.irradiance.get_total_irradiance(
        tilt, azimuth, zenith, 180, direct, total, diffuse, dni_extra=1367, model=sky_model
    )
    return float(light["poa_global"])


def cantilever(section, length, height, load):
    """A beam's deflection. Each shape has its own second moment and shear area."""
    moment, area = {
        "round": (0.0491, 0.70),
        "square": (0.0833, 0.83),
        "I": (0.0449, 0.10),
        "box": (0.0633, 0.27),
        "tube": (0.0373, 0.20),
        "H": (0.0167, 0.17),
    }[section]
    return load * (length**3 / (3 * moment * height**4) + 2.6 * length / (area * height**2))


def fermenter(kinetics, rate, affinity, feed, time):
    """The biomass of a batch, under one of four laws of growth."""
    law = {
        "Monod": lambda s, x: s / (affinity + s),
        "Haldane": lambda s, x: s / (affinity + s + s**2 / 8),
        "Contois": lambda s, x: s / (affinity * 3 * x + s),
        "Tessier": lambda s, x: -np.expm1(-s / affinity),
    }[kinetics]

    def change(_, state):
        growth = rate * law(max(state[0], 0), state[1]) * state[1]
        return [-2 * growth, growth - 0.03 * state[1]]

    return solve_ivp(change, (0, time), [feed, 0.1], rtol=1e-8, atol=1e-10).y[1, -1]


def unrelated(shape, u, v):
    """Three surfaces with nothing in common, from which sharing can gain nothing."""
    surfaces = {
        "wave": np.sin(5 * u + 2 * v),
        "bowl": 6 * (u - 0.4) ** 2 + 3 * (v - 0.7) ** 2,
        "ramp": 4 - 3 * np.tanh(3 * (v - u**2)),
    }
    return surfaces[shape]


def exchanger(arrangement, conductance, hot_flow, cold_flow):
    """A heat exchanger's duty for each kelvin between its inlets."""
    least = min(hot_flow, cold_flow)
    ratio = least / max(hot_flow, cold_flow) * (1 - 1e-9)
    units = conductance / least
    root = np.hypot(1, ratio)
    decay = np.exp(-units * (1 - ratio))
    effectiveness = {
        "parallel": -np.expm1(-units * (1 + ratio)) / (1 + ratio),
        "counter": (1 - decay) / (1 - ratio * decay),
        "shell": 2 / (1 + ratio + root / np.tanh(units * root / 2)),
        "cross": -np.expm1(units**0.22 / ratio * np.expm1(-ratio * units**0.78)),
    }
    return least * effectiveness[arrangement]


def seepage(soil, depth, suction, time):
    """The water that soaks into a soil, by van Genuchten's curve and Philip's series."""
    conductivity, alpha, n, porosity = {
        "sand": (29.7, 0.145, 2.68, 0.385),
        "loamy sand": (14.6, 0.124, 2.28, 0.353),
        "sandy loam": (4.42, 0.075, 1.89, 0.345),
        "loam": (1.04, 0.036, 1.56, 0.352),
        "silt": (0.25, 0.016, 1.37, 0.426),
        "silt loam": (0.45, 0.020, 1.41, 0.383),
        "clay loam": (0.26, 0.019, 1.31, 0.315),
        "clay": (0.20, 0.008, 1.09, 0.312),
    }[soil]
    dryness = 1 - (1 + (alpha * suction) ** n) ** (1 / n - 1)
    sorptivity = np.sqrt(2 * conductivity * porosity * dryness * (depth + 0.4 / alpha))
    return sorptivity * np.sqrt(time) + 0.4 * conductivity * time


def swing(damper, strength, angle, time):
    """A pendulum's angle, under one of three kinds of drag."""
    drag = {
        "viscous": lambda speed: speed,
        "air": lambda speed: speed * abs(speed),
        "friction": lambda speed: 0.4 * np.tanh(8 * speed),
    }[damper]

    def change(_, state):
        return [state[1], -np.sin(state[0]) - strength * drag(state[1])]

    return solve_ivp(change, (0, time), [angle, 0], rtol=1e-8, atol=1e-10).y[0, -1]


_CORRELATIONS = ["Friedel", "Chisholm", "Muller_Steinhagen_Heck", "Lockhart_Martinelli"]
_SOILS = ["sand", "loamy sand", "sandy loam", "loam", "silt", "silt loam", "clay loam", "clay"]
# The default's treatment of categories was developed with these six in view.
IN_VIEW = {
    "heat pump": Mixed(
        "CoolProp",
        heat_pump,
        ["R32", "R290", "R134a", "R1234yf", "Ammonia"],
        [(255, 285), (20, 55), (2, 12), (0.55, 0.85)],
        50,
    ),
    "two phases": Mixed(
        "fluids", two_phase, _CORRELATIONS, [(0.1, 0.9), (0.2, 1), (0.03, 0.08), (5, 40)], 50
    ),
    "mirror": Mixed(
        "tmm",
        mirror,
        ["gold", "silver", "copper", "chromium", "titanium"],
        [(3, 40), (20, 160), (0, 60)],
        60,
    ),
    "cantilever": Mixed(
        None,
        cantilever,
        ["round", "square", "I", "box", "tube", "H"],
        [(5, 20), (1, 2), (1, 3)],
        36,
    ),
    "fermenter": Mixed(
        None,
        fermenter,
        ["Monod", "Haldane", "Contois", "Tessier"],
        [(0.3, 0.7), (0.5, 3), (4, 12), (4, 9)],
        48,
    ),
    "unrelated": Mixed(None, unrelated, ["wave", "bowl", "ramp"], [(0, 1), (0, 1)], 36),
}
# No choice was made on these.
KEPT_OUT = {
    "flame": Mixed(
        "Cantera",
        flame,
        ["CH4", "C2H6", "C2H2", "H2", "CH3OH", "CO"],
        [(0.5, 1.5), (300, 800), (1, 30), (0, 0.3)],
        60,
    ),
    "conduction": Mixed(
        "CoolProp",
        conduction,
        ["Nitrogen", "Argon", "CO2", "Methane", "Ethane", "Helium", "Oxygen"],
        [(340, 600), (1, 150)],
        35,
    ),
    "tilted panel": Mixed(
        "pvlib",
        tilted_panel,
        ["isotropic", "klucher", "haydavies", "reindl", "perez"],
        [(0, 70), (130, 230), (10, 70), (100, 900)],
        50,
    ),
    "exchanger": Mixed(
        None, exchanger, ["parallel", "counter", "shell", "cross"], [(0.5, 6), (1, 3), (1, 3)], 40
    ),
    "seepage": Mixed(None, seepage, _SOILS, [(0, 20), (50, 1000), (0.2, 6)], 56),
    "swing": Mixed(
        None, swing, ["viscous", "air", "friction"], [(0.05, 0.6), (0.5, 2), (1, 6)], 45
    ),
}
PROBLEMS = IN_VIEW | KEPT_OUT
