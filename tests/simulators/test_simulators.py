import numpy as np
import pandas as pd
import pytest
from cases import points
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from sklearn_kbe import simulators
from sklearn_kbe.simulators import load_arabidopsis, load_projectile, load_sirs, load_toy

EXAMPLES = {
    name: getattr(simulators, name)()
    for name in simulators.__all__
    if name.startswith("load_") and "gillespie" not in name
} | {
    "parallel": load_toy(parallel=True),
    "species": load_arabidopsis(["ET", "PLSm", "PLSp"]),
    "one species": load_arabidopsis("PLSm"),
}


def inside(simulator, n):
    low, high = simulator.bounds.T
    return low + (high - low) * points(n, len(simulator.feature_names))


@pytest.mark.parametrize("simulator", EXAMPLES.values(), ids=EXAMPLES)
def test_each_boundary_is_the_simulator_there(simulator):
    assert simulator.boundaries
    for boundary in simulator.boundaries:
        X = inside(simulator, 20)
        X[:, list(boundary.at)] = list(boundary.at.values())
        truth = simulator(X).reshape(20, -1)[:, boundary.outputs or slice(None)]
        assert_allclose(boundary.function(X).reshape(20, -1), truth, atol=1e-8)


def test_arabidopsis_gives_the_reference_values():
    X = [[2.5, 0.25, 5, 2.5, 2.5, 0.25], [1, 0.3, 0.2, 1, 1, 1]]
    X += [[10, 1, 20, 0.1, 10, 0.05], [5, 0.5, 0, 2, 4, 0.5]]
    assert_allclose(load_arabidopsis()(X), [0.34202981, 0.10673990, 17.18111142, 0.13000496], 1e-7)


def test_arabidopsis_boundary_has_its_limit_where_two_rates_are_equal():
    simulator, X = load_arabidopsis(), np.array([[1, 0, 1, 0.5, 3, 0.5]])
    assert_allclose(simulator.boundaries[0].function(X), simulator(X))


def test_sirs_matches_a_separate_solution():
    def rates(t, u):
        return [-0.8 * u[0] * u[1] + 0.1 * (1 - u.sum()), 0.8 * u[0] * u[1] - 0.2 * u[1]]

    expected = solve_ivp(rates, (0, 8), [0.9, 0.1], method="LSODA", rtol=1e-10, atol=1e-12)
    assert_allclose(load_sirs()([[0.8, 0.2, 0.1, 0.1]]), expected.y[1, -1], 1e-7)


def test_the_stochastic_epidemic_has_the_known_mean_and_variance_without_infection():
    simulator = simulators.load_gillespie_sirs(0)
    X = np.tile([0, 0.1, 0.3], (4000, 1))
    y = simulator(X)
    survival = np.exp(-1.5)
    assert_allclose(simulator.boundaries[0].function(X), 250 * survival)
    assert y.mean() == pytest.approx(250 * survival, rel=0.01)
    assert y.var() == pytest.approx(250 * survival * (1 - survival), rel=0.1)


def test_the_stochastic_epidemic_follows_its_mean_field_and_its_seed():
    def rates(t, u):
        return [-0.8 * u[0] * u[1] + 0.1 * (1 - u.sum()), 0.8 * u[0] * u[1] - 0.2 * u[1]]

    expected = 1000 * solve_ivp(rates, (0, 15), [0.75, 0.25], rtol=1e-8).y[1, -1]
    X = np.tile([0.8, 0.2, 0.1], (200, 1))
    y = simulators.load_gillespie_sirs(0)(X)
    assert y.mean() == pytest.approx(expected, rel=0.02)
    assert_allclose(simulators.load_gillespie_sirs(0)(X), y)
    assert simulators.load_gillespie_sirs()([[0, 0, 0], [1.5, 0, 0]]).tolist() == [250, 1000]
    with pytest.raises(ValueError, match="cannot be negative"):
        simulators.load_gillespie_sirs()([[-1, 0, 0]])


def test_inert_inputs_have_no_effect():
    simulator = load_projectile()
    X = inside(simulator, 5)
    assert_allclose(simulator(X), simulator(X * [1, 1, 1, 1, 0, 0, 0, 0]))


def test_frames_are_read_by_name_and_wrong_shapes_refused():
    simulator, X = load_toy(), points(3, 2)
    assert_allclose(simulator(pd.DataFrame(X[:, ::-1], columns=["x2", "x1"])), simulator(X))
    with pytest.raises(ValueError, match=r"shape \(m, 2\); got shape \(2,\)"):
        simulator([0.5, 0.5])
