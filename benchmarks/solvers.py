"""Twelve problems for other people's solvers, with what a user of each would know already.

A solver takes one row. A boundary or an approximation takes a table of rows, and a boundary is a
formula that does not call the solver. The problems were fixed before any was emulated.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from sklearn_kbe import Boundary


class Solver(NamedTuple):
    package: str
    solve: Callable
    bounds: list
    n_runs: int
    boundaries: tuple = ()
    approximation: Callable | None = None
    hardship: str = ""


def nitric_oxide(equivalence_ratio, temperature, atmospheres, dilution):
    """The mole fraction of NO in the burnt gas of a methane flame, at equilibrium."""
    gas = mixture("gri30.yaml", "CH4", equivalence_ratio, temperature, atmospheres, dilution)
    gas.equilibrate("HP")
    return gas["NO"].X[0]


def ignition(equivalence_ratio, temperature, atmospheres, dilution):
    """The seconds that hydrogen takes to warm itself by 200 K, at constant pressure."""
    import cantera

    gas = mixture("h2o2.yaml", "H2", equivalence_ratio, temperature, atmospheres, dilution)
    reactor = cantera.IdealGasConstPressureReactor(gas, clone=False)
    network = cantera.ReactorNet([reactor])
    history = [(temperature, 0.0)]
    while history[-1][0] < temperature + 200:
        time = network.step()
        history.append((reactor.T, time))
    return np.interp(temperature + 200, *np.transpose(history[-2:]))


def mixture(mechanism, fuel, equivalence_ratio, temperature, atmospheres, dilution):
    gas = _gas(mechanism)
    gas.TP = temperature, 101325 * atmospheres
    options = {"diluent": "N2", "fraction": {"diluent": dilution}}
    gas.set_equivalence_ratio(equivalence_ratio, fuel, "O2:1, N2:3.76", **options)
    return gas


@cache
def _gas(mechanism):
    import cantera

    return cantera.Solution(mechanism)


def throttle(drop, temperature, bars):
    """How far carbon dioxide cools in a valve that takes a share of its pressure."""
    from CoolProp.CoolProp import PropsSI

    enthalpy = PropsSI("H", "T", temperature, "P", 1e5 * bars, "CO2")
    return temperature - PropsSI("T", "H", enthalpy, "P", 1e5 * bars * (1 - drop), "CO2")


def overshoot(gain, integral_time, derivative_time, lag):
    """The percentage by which a PID loop around three lags overshoots a step."""
    import control

    s = control.tf("s")
    controller = gain * (1 + 1 / (integral_time * s) + derivative_time * s / (0.05 * s + 1))
    plant = 1 / ((3 * s + 1) * (lag * s + 1) * (0.3 * s + 1))
    loop = control.feedback(controller * plant)
    response = control.step_response(loop, np.linspace(0, 30, 601)).outputs
    return 100 * max(response.max() - 1, 0)


def boiling_pipe(quality, flow, diameter, gas_density, roughness):
    """Friedel's pressure drop for water and steam, in pascals a metre."""
    from fluids.two_phase import Friedel

    return Friedel(flow, quality, 900, gas_density, 1.6e-4, 1.5e-5, 0.04, diameter, roughness)


def _homogeneous_flow(X, viscosity=1.6e-4):
    """The same for one fluid of the mean density, by Colebrook's equation."""
    quality, flow, diameter, gas_density, roughness = X.T
    density = 1 / (quality / gas_density + (1 - quality) / 900)
    flux = 4 * flow / (np.pi * diameter**2)
    reynolds = flux * diameter / viscosity
    root = np.full(len(X), 7.0)  # one over that of the friction factor
    for _ in range(30):
        root = -2 * np.log10(roughness / diameter / 3.7 + 2.51 * root / reynolds)
    return flux**2 / (2 * density * diameter * root**2)


def _gas_flow(X):
    """The same where all the water has boiled, and so the viscosity is the steam's."""
    return _homogeneous_flow(X, viscosity=1.5e-5)


def qubit(decay, drive, detuning, dephasing_ratio):
    """The chance that a driven qubit is excited after one unit of time."""
    import qutip

    hamiltonian = (drive * qutip.sigmax() + detuning * qutip.sigmaz()) / 2
    losses = [decay**0.5 * qutip.destroy(2), (decay * dephasing_ratio / 2) ** 0.5 * qutip.sigmaz()]
    options = {"atol": 1e-11, "rtol": 1e-9}
    result = qutip.mesolve(hamiltonian, qutip.basis(2, 0), [0, 1], losses, options=options)
    return qutip.expect(qutip.num(2), result.states[-1])


def _damped_rabi(X):
    decay, drive, detuning, dephasing_ratio = X.T
    frequency = np.hypot(drive, detuning)
    damping = np.exp(-decay * (0.75 + dephasing_ratio / 2))
    return (drive / frequency) ** 2 * (1 - damping * np.cos(frequency)) / 2


def american_put(rate, spot, volatility, years, dividend):
    """The price of an option to sell at 1, by Andersen, Lake and Offengelden's method."""
    import QuantLib as ql

    today = ql.Date(1, 1, 2020)
    ql.Settings.instance().evaluationDate = today
    days = ql.Actual365Fixed()
    # Dates are whole, so the option lasts one year and the rates are scaled to suit.
    curves = [ql.FlatForward(today, each * years, days) for each in (dividend, rate)]
    surface = ql.BlackConstantVol(today, ql.NullCalendar(), volatility * years**0.5, days)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        *map(ql.YieldTermStructureHandle, curves),
        ql.BlackVolTermStructureHandle(surface),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, 1.0)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + 365))
    option.setPricingEngine(ql.QdFpAmericanEngine(process))
    return option.NPV()


def _european_put(X):
    rate, spot, volatility, years, dividend = X.T
    width = volatility * np.sqrt(years)
    upper = (np.log(spot) + (rate - dividend) * years) / width + width / 2
    strike = np.exp(-rate * years) * ndtr(width - upper)
    return strike - spot * np.exp(-dividend * years) * ndtr(-upper)


def _payoff(X):
    return np.maximum(1 - X[:, 1], 0)


def inverter(irradiance, cell_temperature, series_resistance, oversizing):
    """A solar array's power over its inverter's rating, at which it is clipped."""
    import pvlib

    module = {"alpha_sc": 0.0045, "a_ref": 1.55, "I_L_ref": 9.3, "I_o_ref": 2e-10, "R_sh_ref": 400}
    circuit = pvlib.pvsystem.calcparams_desoto(
        max(irradiance, 1e-9), cell_temperature, R_s=series_resistance, **module
    )
    power = oversizing * pvlib.pvsystem.singlediode(*circuit)["p_mp"] / 270
    return float(pvlib.inverter.pvwatts(power, 1 / 0.96))


def _rated_power(X):
    irradiance, cell_temperature, _, oversizing = X.T
    return 0.96 * oversizing * irradiance / 1000 * (1 - 0.004 * (cell_temperature - 25))


def coating(outer_thickness, inner_thickness, wavelength, degrees, outer_index):
    """The reflectance of glass under two films, for s-polarised light."""
    import tmm

    thicknesses = [np.inf, outer_thickness, inner_thickness, np.inf]
    indices = [1, outer_index, 2.1, 1.52]
    return tmm.coh_tmm("s", indices, thicknesses, np.radians(degrees), wavelength)["R"]


def _inner_film(X):
    _, thickness, wavelength, degrees, _ = X.T
    return _one_film(2.1, thickness, wavelength, degrees)


def _outer_film(X):
    thickness, _, wavelength, degrees, index = X.T
    return _one_film(index, thickness, wavelength, degrees)


def _one_film(index, thickness, wavelength, degrees):
    """Airy's formula."""
    air, film, glass = (np.sqrt(n**2 - np.sin(np.radians(degrees)) ** 2) for n in (1, index, 1.52))
    top = (air - film) / (air + film)
    bottom = (film - glass) / (film + glass) * np.exp(4j * np.pi * film * thickness / wavelength)
    return np.abs((top + bottom) / (1 + top * bottom)) ** 2


def planet(mass, distance, eccentricity, phase, time):
    """A planet's distance from its star, with a brown dwarf further out."""
    import rebound

    system = rebound.Simulation()
    system.add(m=1)
    system.add(a=1, e=eccentricity)
    system.add(m=mass, a=distance, f=phase)
    system.integrate(time)
    star, body, _ = system.particles
    return np.linalg.norm(np.subtract(body.xyz, star.xyz))


def _kepler(X):
    _, _, eccentricity, _, time = X.T
    anomaly = time
    for _ in range(40):
        anomaly = time + eccentricity * np.sin(anomaly)
    return 1 - eccentricity * np.cos(anomaly)


def membrane(taper, frequency, damping, aspect, refinements=4):
    """The amplitude at the middle of a shaken membrane that is heavier at one side."""
    from skfem import condense, solve

    load, middle, fixed, along, across, mass, moment = _membrane(refinements)
    inertia = frequency**2 * (1 - 1j * damping) * (mass + taper * moment)
    system = along / aspect**2 + across - inertia
    return np.abs(middle @ solve(*condense(system, load + 0j, x=0j * load, D=fixed)))[0]


@cache
def _membrane(refinements):
    from skfem import Basis, BilinearForm, ElementQuad2, LinearForm, MeshQuad

    basis = Basis(MeshQuad().refined(refinements), ElementQuad2())
    forms = (
        lambda u, v, _: u.grad[0] * v.grad[0],
        lambda u, v, _: u.grad[1] * v.grad[1],
        lambda u, v, _: u * v,
        lambda u, v, w: w.x[0] * u * v,
    )
    load = LinearForm(lambda v, _: v).assemble(basis)
    middle = basis.probes(np.array([[0.5], [0.5]]))
    return load, middle, basis.get_dofs(), *(BilinearForm(each).assemble(basis) for each in forms)


def _uniform_membrane(X):
    """A Fourier series along one side."""
    _, frequency, damping, aspect = X.T[:, :, None]
    odd = np.arange(1, 200, 2)
    squares = (np.pi * odd / aspect) ** 2 - frequency**2 * (1 - 1j * damping)
    terms = 4 / (np.pi * odd) * (-1) ** (odd // 2) * (1 - 1 / np.cosh(np.sqrt(squares) / 2))
    return np.abs((terms / squares).sum(axis=1))


def _coarse_membrane(X):
    return np.array([membrane(*row, refinements=1) for row in X])


def reservoir_survey(thickness, offset, frequency, resistivity, depth, background):
    """The electric field in line with a dipole, over a buried layer that resists, in V/m."""
    import empymod

    layers = [depth, depth + thickness + 1e-9], [background, resistivity, background]
    return float(np.abs(empymod.dipole([0, 0, 0], [offset, 0, 0], *layers, frequency, verb=0)))


def _no_reservoir(X):
    _, offset, frequency, _, _, background = X.T
    decay = offset * np.sqrt(8e-7j * np.pi**2 * frequency / background)
    return np.abs(background * (1 + decay) * np.exp(-decay) / (2 * np.pi * offset**3))


def _at_zero(function):
    return (Boundary({0: 0.0}, function),)


# The default was developed with these six in view.
IN_VIEW = {
    "nitric oxide": Solver(
        "Cantera",
        nitric_oxide,
        [(0.3, 1.8), (300, 900), (1, 40), (0, 0.4)],
        40,
        hardship="decades",
    ),
    "throttle": Solver("CoolProp", throttle, [(0, 0.7), (310, 420), (20, 150)], 30, _at_zero(0.0)),
    "overshoot": Solver(
        "python-control",
        overshoot,
        [(0.3, 2.5), (2, 8), (0, 1), (0.2, 1.5)],
        40,
        hardship="a limit",
    ),
    "boiling pipe": Solver(
        "fluids",
        boiling_pipe,
        [(0, 0.9), (0.1, 1), (0.025, 0.08), (2, 40), (0, 1e-4)],
        40,
        _at_zero(_homogeneous_flow),
        _homogeneous_flow,
        hardship="decades",
    ),
    "qubit": Solver(
        "QuTiP", qubit, [(0, 2), (1, 8), (-4, 4), (0, 2)], 40, _at_zero(_damped_rabi), _damped_rabi
    ),
    "American put": Solver(
        "QuantLib",
        american_put,
        [(0, 0.1), (0.7, 1.3), (0.1, 0.5), (0.1, 2), (0, 0.05)],
        40,
        _at_zero(_european_put),
        _european_put,
    ),
}
# No choice was made on these.
KEPT_OUT = {
    "ignition": Solver(
        "Cantera",
        ignition,
        [(0.3, 2), (950, 1400), (1, 20), (0, 0.5)],
        40,
        hardship="decades and a cliff",
    ),
    "inverter": Solver(
        "pvlib",
        inverter,
        [(0, 1100), (0, 70), (0.1, 0.8), (1, 1.8)],
        40,
        _at_zero(0.0),
        _rated_power,
        hardship="a limit",
    ),
    "coating": Solver(
        "tmm",
        coating,
        [(0, 150), (20, 150), (400, 750), (0, 60), (1.3, 1.6)],
        50,
        _at_zero(_inner_film),
    ),
    "planet": Solver(
        "REBOUND",
        planet,
        [(0, 0.05), (2.2, 3.5), (0, 0.3), (0, np.pi), (5, 12)],
        50,
        _at_zero(_kepler),
        _kepler,
    ),
    "membrane": Solver(
        "scikit-fem",
        membrane,
        [(0, 1), (1, 7), (0.05, 0.3), (0.8, 1.6)],
        50,
        _at_zero(_uniform_membrane),
        _coarse_membrane,
        hardship="a resonance",
    ),
    "reservoir survey": Solver(
        "empymod",
        reservoir_survey,
        [(0, 150), (1000, 8000), (0.1, 1), (10, 100), (600, 1500), (0.7, 2)],
        60,
        _at_zero(_no_reservoir),
        hardship="decades",
    ),
}
SOLVERS = IN_VIEW | KEPT_OUT
# These five have another face with a formula, a little outside their ranges.
SECOND_FACES = {
    "boiling pipe": Boundary({0: 1.0}, _gas_flow),
    "qubit": Boundary({1: 0.0}, 0.0),
    "American put": Boundary({3: 0.0}, _payoff),
    "coating": Boundary({1: 0.0}, _outer_film),
    # A membrane that is not shaken has no inertia, so its taper does not matter.
    "membrane": Boundary({1: 0.0}, _uniform_membrane),
}
