"""The gallery's scripts run without warnings, and show what their text says."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from cases import assert_calibrated
from scipy.integrate import solve_ivp

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def in_deviations(low, high, truth):
    """Return the errors of some 95% intervals, in standard deviations."""
    return 1.96 * (low + high - 2 * truth) / (high - low)


def tutorial(model, plain, X_test, simulator, outputs, **_):
    truth = simulator(X_test)
    assert np.std(model.predict(X_test) - truth) < 0.5 * np.std(plain.predict(X_test) - truth)
    assert np.abs(outputs - 0.7).max() < 0.06


def toy(model, toy, X, **_):
    assert np.allclose(model.predict(X), toy(X), atol=1e-6)
    assert X.min() > 0.1


def sbml(low, high, truth, **_):
    # The solver's own error is about 1e-6.
    assert np.abs(low[0] - truth[0]).max() < 1e-5
    assert np.mean((low - 1e-5 < truth) & (truth < high + 1e-5)) > 0.8
    assert_calibrated(in_deviations(low - 1e-5, high + 1e-5, truth))


def stochastic(low, high, runs, **_):
    means = runs.mean(axis=1)
    assert np.mean((low < means) & (means < high)) > 0.8
    assert_calibrated(in_deviations(low - 1e-5, high + 1e-5, means))


def pipeline(errors, **_):
    stock, changed, with_boundary, default = errors.values()
    assert changed == pytest.approx(stock, rel=1e-4)
    assert default < with_boundary < stock


def calibration(posterior, true_rates, simulator, observed, noise, **_):
    low, high = np.quantile(posterior.samples, [0.005, 0.995], axis=0)
    assert ((low < true_rates) & (true_rates < high)).all()
    misses = np.array([simulator(x) for x in posterior.samples[::10]]) - observed
    assert np.abs(misses.mean(axis=0)).max() < noise
    assert np.abs(misses.std(axis=0) / noise - 1).max() < 0.3


def optimisation(best, catch, catches, **_):
    assert catch(best.x) > 0.99 * catches.max()


def coarse_mesh(errors, **_):
    mesh, runs, both, table = (np.sqrt(np.mean(each**2)) for each in errors.values())
    assert max(both, table) < min(mesh, runs) / 2


def fewest_prey(draws, years):
    """Solve for all the draws of the rates at once, which is far quicker than in turn."""
    attack, growth, death = draws.T

    def rates(t, numbers):
        prey, predators = np.split(numbers, 2)
        return np.r_[(growth - attack * predators) * prey, (0.5 * prey - death) * predators]

    start = np.repeat([2, 1], len(draws))
    solved = solve_ivp(rates, (0, years[-1]), start, t_eval=years, rtol=1e-8, atol=1e-10)
    return solved.y[: len(draws)].min(axis=1)


def curve(posterior, true_rates, chance, LATER, CRASH, **_):
    low, high = np.quantile(posterior.samples, [0.005, 0.995], axis=0)
    assert ((low < true_rates) & (true_rates < high)).all()
    assert (high - low < 0.15).all()
    crashes = fewest_prey(posterior.samples, LATER) < CRASH
    assert chance.value == pytest.approx(np.mean(crashes), abs=0.04)
    assert 0.02 < chance.value < 0.3


CLAIMS = [tutorial, toy, sbml, stochastic, pipeline, calibration, optimisation, coarse_mesh, curve]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize(
    ("script", "claims"), list(zip(sorted(EXAMPLES.glob("*.py")), CLAIMS, strict=True))
)
def test_the_example_shows_what_it_says(script, claims):
    claims(**runpy.run_path(str(script), run_name="__main__"))
