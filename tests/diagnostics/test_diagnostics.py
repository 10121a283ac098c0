import numpy as np
import pytest
from cases import KERNELS, LAYOUTS, assert_calibrated, fixed, points, wave
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor
from sklearn_kbe.diagnostics import (
    BoundaryEffect,
    ValidationReport,
    ValidationReports,
    implausibility,
    leave_one_out,
    log_score,
    standardized_errors,
    validate,
)
from sklearn_kbe.kernels import GaussianCorrelation, MaternCorrelation

X, HELD_OUT = points(14), points(30, seed=1)


@pytest.fixture(scope="module")
def emulator():
    return fixed(KERNELS["rbf"], LAYOUTS["one"]).fit(X, wave(X))


def two(X):
    return np.column_stack([wave(X), wave(X) ** 2])


def test_standardized_errors_are_prediction_less_truth(emulator):
    mean, std = emulator.predict(HELD_OUT, return_std=True)
    assert_allclose(standardized_errors(emulator, HELD_OUT, mean - 2 * std), 2)
    with pytest.raises(ValueError, match=r"y has shape \(3,\)"):
        standardized_errors(emulator, HELD_OUT, mean[:3])


def test_on_a_boundary_solver_error_counts_as_zero_and_a_contradiction_as_infinite(emulator):
    on = HELD_OUT[:3] * [0, 1, 1, 1]
    y = wave(on) + np.array([0, 1e-9, 1])
    assert_array_equal(standardized_errors(emulator, on, y), [0, 0, -np.inf])
    assert log_score(emulator, on, y) == -np.inf
    assert "Check the boundary functions" in validate(emulator, on, y).findings[0]


@pytest.mark.parametrize("mean", [None, "linear"])
@pytest.mark.parametrize("layout", ["none", "five mixed", "skew"])
def test_leave_one_out_equals_refits(layout, mean):
    boundaries = [Boundary(at, two) for at in LAYOUTS[layout]] + [
        Boundary({3: 0}, wave, outputs=[0])
    ]
    runs, noise = np.vstack([X, [0.2, 0.3, 0.4, 0]]), np.linspace(0, 0.02, 15)
    model = fixed(KERNELS["matern 5/2"], boundaries=boundaries, mean=mean, alpha=1e-3)
    ours = np.array(leave_one_out(clone(model).fit(runs, two(runs), noise)))
    for i, kept in enumerate(~np.eye(15, dtype=bool)):
        model.fit(runs[kept], two(runs[kept]), noise[kept])
        assert_allclose(ours[:, [i]], model.predict(runs[[i]], return_std=True), atol=1e-9)


def test_leave_one_out_needs_runs():
    with pytest.raises(NotFittedError):
        leave_one_out(fixed(None))
    with pytest.raises(ValueError, match="more runs than"):
        leave_one_out(fixed(None).fit(X[:1], [1.0]))


def test_log_score_is_the_mean_log_density_off_the_boundaries(emulator):
    mean, std = emulator.predict(HELD_OUT, return_std=True)
    rows = np.vstack([HELD_OUT, np.zeros(4)])
    expected = norm(mean, std).logpdf(wave(HELD_OUT)).mean()
    assert log_score(emulator, rows, wave(rows)) == pytest.approx(expected)


def drawn(length, n=260):
    """Return rows, and a draw of a process that is zero on a boundary."""
    rows = points(n, 2)
    return rows, fixed(MaternCorrelation(length), [{0: 0.0}], 0.0).sample_y(rows)[:, 0]


def test_log_score_finds_the_true_length():
    grid = {"kernel__correlation_length": [0.1, 0.3, 0.9]}
    search = GridSearchCV(fixed(MaternCorrelation(), [{0: 0.0}], 0.0), grid, scoring=log_score)
    assert search.fit(*drawn(0.3, 60)).best_params_ == {"kernel__correlation_length": 0.3}
    assert_calibrated(validate(search).standardized_errors)


def test_validate_gives_the_figures_of_their_definitions(emulator):
    mean, std = emulator.predict(HELD_OUT, return_std=True)
    errors, covariance = mean - wave(HELD_OUT), emulator.predict(HELD_OUT, return_cov=True)[1]
    report = validate(make_pipeline("passthrough", emulator)[1:], HELD_OUT, wave(HELD_OUT))
    assert report.rmse == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert report.coverage == np.mean(np.abs(errors) < 1.96 * std)
    assert report.beyond_three == np.mean(np.abs(errors) > 3 * std)
    assert report.mahalanobis == pytest.approx(errors @ np.linalg.solve(covariance, errors))
    assert report.pivoted_errors[0] == pytest.approx((errors / std)[std.argmax()])
    near = HELD_OUT[:, 0] < 0.2 * np.ptp(X[:, 0])
    assert_allclose(report.near.errors, errors[near])
    assert_allclose(report.far.errors, errors[~near])


@pytest.mark.parametrize(
    ("kernel", "words"),
    [
        (MaternCorrelation(0.15), "No fault was found"),
        (0.05 * MaternCorrelation(0.15), "too narrow"),
        (50 * MaternCorrelation(0.15), "wider than they need be"),
        (GaussianCorrelation(0.15), "not correlated as the kernel expects"),
    ],
)
def test_the_report_says_what_is_wrong(kernel, words):
    rows, y = drawn(0.15)
    model = fixed(kernel, [{0: 0.0}], 0.0).fit(rows[:20], y[:20])
    assert words in str(validate(model, rows[20:], y[20:])).replace("\n", " ")


def test_failure_near_a_boundary_points_to_a_long_length():
    rows, y = drawn(0.05)
    report = validate(fixed(MaternCorrelation(1.0), [{0: 0.0}], 0.0), rows, y)
    assert "near the boundaries. The correlation length is probably too long" in report.findings[1]


def test_validate_takes_other_models_and_several_outputs():
    stock = GaussianProcessRegressor(KERNELS["rbf"], optimizer=None).fit(X, two(X))
    reports = validate(stock, HELD_OUT, two(HELD_OUT))
    errors = stock.predict(HELD_OUT) - two(HELD_OUT)
    assert_allclose([report.errors for report in reports], errors.T)
    assert reports[0].near is None
    assert "Output 1" in str(reports)


def test_implausibility(emulator):
    mean, std = emulator.predict(HELD_OUT, return_std=True)
    assert_allclose(
        implausibility(emulator, HELD_OUT, 1, 0.1, 0.2), abs(mean - 1) / np.sqrt(std**2 + 0.3)
    )
    model = fixed(KERNELS["rbf"]).fit(X, two(X))
    mean, std = model.predict(HELD_OUT, return_std=True)
    each = np.abs(mean - [1, 2]) / np.sqrt(std**2 + [0.1, 0.5])
    for nth, expected in [(None, each), (1, each.max(axis=1)), (2, each.min(axis=1))]:
        assert_allclose(
            implausibility(model, HELD_OUT, [1, 2], [0.1, 0.5], nth_largest=nth), expected
        )
    with pytest.raises(ValueError, match="each of the 2 output"):
        implausibility(model, HELD_OUT, 1.0)
    with pytest.raises(ValueError, match="discrepancy_variance must be"):
        implausibility(emulator, HELD_OUT, 1.0, discrepancy_variance=-1)


def test_left_out_errors_do_not_call_the_error_bars_too_wide():
    wide = fixed(1e4 * KERNELS["rbf"], LAYOUTS["one"]).fit(X, wave(X))
    assert "wider than they need be" in str(validate(wide, X / 2, wave(X / 2)))
    assert "wider" not in str(validate(wide))


def test_without_test_runs_the_hyperparameters_have_not_seen_the_run(emulator):
    model = KnownBoundaryGPRegressor(2 * MaternCorrelation(0.7), boundaries=emulator.boundaries)
    report = validate(model.fit(X, wave(X)))
    assert report.honest
    folds = X[:, 0].argsort().argsort() % 10
    for i in (0, 5):
        others = folds != folds[i]
        kernel = clone(model).fit(X[others], wave(X[others])).kernel_
        rest = np.delete(X, i, axis=0)
        mean = fixed(kernel, LAYOUTS["one"]).fit(rest, wave(rest)).predict(X[[i]])
        expected = mean - wave(X[[i]])
        assert report.errors[i] == pytest.approx(expected[0], rel=1e-5)


def test_where_the_folds_cannot_be_fitted_the_report_says_so():
    model = KnownBoundaryGPRegressor(MaternCorrelation(1.0, (0.9, 1.1)))
    with pytest.warns(ConvergenceWarning):
        model.fit(X[:2], wave(X[:2]))
    assert "Held-out runs will tell" in " ".join(str(validate(model)).split())


def test_the_report_gives_each_boundarys_gain_and_reach():
    kernel = GaussianCorrelation([0.3, 1, 0.1, 1])
    places = LAYOUTS["perpendicular"]
    model = fixed(kernel, places).fit(X, wave(X))
    report = validate(model, HELD_OUT, wave(HELD_OUT))
    for effect, other, length, i in zip(
        report.boundaries, places[::-1], (0.3, 0.1), (0, 2), strict=True
    ):
        without = validate(fixed(kernel, [other]).fit(X, wave(X)), HELD_OUT, wave(HELD_OUT))
        assert effect.gain == pytest.approx(without.rmse / report.rmse)
        # The Gaussian correlation falls to 1/e at one length.
        assert effect.reach == pytest.approx(length / np.ptp(X[:, i]), rel=0.13)
        assert effect.boundary in str(report)
    left_out = validate(fixed(kernel, places[1:]).fit(X, wave(X))).rmse / validate(model).rmse
    assert validate(model).boundaries[0].gain == pytest.approx(left_out)
    assert validate(model, gains=False).boundaries == ()


def test_a_useless_default_is_called_so_with_advice_that_it_can_take():
    rng = np.random.default_rng(0)
    model = KnownBoundaryGPRegressor().fit(X, rng.normal(size=len(X)))
    y = 5 * rng.normal(size=len(HELD_OUT))
    report = validate(model, HELD_OUT, y)
    text = " ".join(str(report).split())
    assert "no better than the outputs' mean" in text
    assert f"{100 * report.rmse / y.std():.3g}% of the outputs' spread" in text
    assert "too narrow" in text
    assert "correlation length" not in text


def test_a_report_leads_with_its_verdict_and_keeps_the_statistics_as_attributes():
    errors = np.random.default_rng(0).normal(size=200)
    fine = ValidationReport(errors, errors, errors, None, None, spread=10.0)
    narrow = ValidationReport(errors, 4 * errors, 4 * errors, None, None, spread=10.0)
    assert str(fine).startswith("No fault was found")
    assert str(narrow).startswith("The error bars are too narrow")
    assert str(ValidationReports([fine] * 9)).startswith("No fault was found")
    assert str(ValidationReports([fine] * 9 + [narrow])).startswith("1 output(s) have a fault")
    assert "Mahalanobis" not in str(fine)
    assert fine.mahalanobis == pytest.approx(errors @ errors)


@pytest.mark.parametrize(
    ("gain", "words"),
    [
        (2.0, "divides the error by 2"),
        (0.97, "makes no clear difference"),
        (0.5, "multiplies the error by 2"),
        (np.nan, "could not be measured"),
    ],
)
def test_a_gain_is_put_in_words(gain, words):
    effects = (BoundaryEffect("The face", gain, 0.3),)
    report = ValidationReport(np.ones(3), np.ones(3), None, None, None, boundaries=effects)
    assert words in str(report)
