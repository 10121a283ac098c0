"""Approximations: their maths, what the default learns of them, and bad ones."""

import pickle

import numpy as np
import oracle
import pandas as pd
import pytest
from cases import (
    LAYOUTS,
    LENGTHS,
    assert_calibrated,
    beside,
    fixed,
    known,
    points,
    standardized,
    wave,
)
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sklearn_kbe import Approximation, Boundary, KnownBoundaryGPRegressor
from sklearn_kbe._fit.default import committee, members
from sklearn_kbe.diagnostics import leave_one_out
from sklearn_kbe.kernels import MaternCorrelation

X = points(20, 2)
Q = points(300, 2, seed=1)
EDGE = [{0: 0.0}]
LOG = FunctionTransformer(np.log, np.exp)


def ripples(X):
    """It is positive, and too hard for 20 runs."""
    X = np.asarray(X)
    return np.exp(np.sin(9 * X[:, 0] + 2 * X[:, 1]) * np.cos(7 * X[:, 1]))


def scaled(X):
    X = np.asarray(X)
    return ripples(X) * (1 + X[:, 0] * X[:, 1] + X[:, 0])


RELATIONS = {
    "difference": lambda X: ripples(X) - 2 + np.sin(2 * X[:, 0]) * X[:, 1],
    "ratio": scaled,
    "nonlinear": lambda X: np.cos(1.5 * ripples(X)) + 0.2 * X[:, 0],
}


def default(f=scaled, approximations=(ripples,), places=(), runs=X, **options):
    options = {"boundaries": known(places, f), "approximations": approximations} | options
    return KnownBoundaryGPRegressor(**options).fit(runs, f(runs))


def error(model, f=scaled):
    return np.sqrt(np.mean((model.predict(Q) - f(Q)) ** 2))


@pytest.mark.parametrize("mean", [None, "constant"])
@pytest.mark.parametrize("layout", ["none", "one", "perpendicular", "parallel", "skew"])
def test_with_a_kernel_they_are_terms_of_the_trend(layout, mean):
    places = LAYOUTS[layout]
    runs, queries = points(14), points(6, seed=1)
    functions = [lambda X: wave(0.9 * X), lambda X: X[:, 1] * np.exp(X[:, 0])]
    model = fixed(MaternCorrelation(LENGTHS), places, approximations=functions, mean=mean)
    model.set_params(alpha=0, check_conflicts=False).fit(runs, wave(runs))

    # Universal kriging of whatever the boundaries leave of the simulator and of each term.
    kernel = oracle.product_kernel(oracle.matern, LENGTHS)
    rows = np.vstack([runs, queries])
    terms = functions + [lambda X: np.ones(len(X))] * (mean is not None)
    carried, covariance = oracle.given_boundaries(kernel, wave, places, rows)
    basis = np.transpose(
        [g(rows) - oracle.given_boundaries(kernel, g, places, rows)[0] for g in terms]
    )
    zeros = np.zeros((len(terms), len(terms)))
    system = np.block([[covariance[:14, :14], basis[:14]], [basis[:14].T, zeros]])
    cross = np.vstack([covariance[:14, 14:], basis[14:].T])
    weights = np.linalg.solve(system, cross)

    prediction, predicted_covariance = model.predict(queries, return_cov=True)
    assert_allclose(
        prediction, carried[14:] + (wave(runs) - carried[:14]) @ weights[:14], atol=1e-8
    )
    assert_allclose(predicted_covariance, covariance[14:, 14:] - cross.T @ weights, atol=1e-8)


def test_each_output_has_its_own_term_and_the_others_have_none():
    def both(X):
        return np.c_[wave(X), scaled(X), RELATIONS["difference"](X)]

    rough = Approximation(lambda X: np.c_[ripples(X) ** 2, ripples(X)], outputs=[2, 1])
    kernel = MaternCorrelation(0.5)
    together = fixed(kernel, EDGE, both, approximations=[rough]).fit(X, both(X)).predict(Q, True)
    for j, own in enumerate([[], [ripples], [lambda X: ripples(X) ** 2]]):
        alone = fixed(kernel, EDGE, lambda X, j=j: both(X)[:, j], approximations=own)
        expected = alone.fit(X, both(X)[:, j]).predict(Q, True)
        assert_allclose(np.array(together)[:, :, j], expected, atol=1e-9)


def bent(X):
    return ripples(X)[:, None] ** np.array([0.5, 1.0, 1.5])


def three(X):
    return bent(X) * (1 + X[:, :1] * X[:, 1:] * [1, 2, -0.5])


@pytest.mark.parametrize("mean", [None, "linear"])
def test_outputs_that_share_a_factor_are_as_if_alone(mean):
    def fitted(own):
        terms = [lambda X: bent(X)[:, own], lambda X: np.sin(bent(X))[:, own]]
        model = fixed(
            MaternCorrelation(0.5),
            EDGE,
            lambda X: three(X)[:, own],
            approximations=terms,
            mean=mean,
        )
        return model.fit(X, three(X)[:, own])

    def results(model):
        return [
            *model.predict(Q, return_std=True),
            model.predict(Q[:6], return_cov=True)[1],
            *leave_one_out(model),
            model.predict_gradient(Q[:3]),
        ]

    together = fitted(slice(None))
    assert len(together._model.mixtures) == 1
    for j in range(3):
        for shared, alone in zip(results(together), results(fitted(j)), strict=True):
            assert_allclose(shared[..., j], alone, atol=1e-7)
    theta = together.kernel_.theta + 0.1
    each = [np.append(*fitted(j).log_marginal_likelihood(theta, True)) for j in range(3)]
    assert_allclose(np.append(*together.log_marginal_likelihood(theta, True)), sum(each), 1e-7)

    draws = together.sample_y(Q[:4], 20_000)
    _, covariance = together.predict(Q[:4], return_cov=True)
    for j in range(3):
        expected = covariance[:, :, j]
        assert_allclose(np.cov(draws[:, j]), expected, atol=0.04 * expected.max())


def test_outputs_that_share_a_factor_leave_out_a_run_as_a_refit_does():
    model = fixed(MaternCorrelation(0.5), EDGE, three, approximations=[bent], mean="constant")
    found = np.array(leave_one_out(model.fit(X, three(X))))[:, :1]
    assert_allclose(found, model.fit(X[1:], three(X[1:])).predict(X[:1], return_std=True), 1e-5)


def test_left_out_predictions_are_those_of_refitting():
    model = fixed(MaternCorrelation(0.5), EDGE, scaled, approximations=[ripples], mean="constant")
    found = leave_one_out(model.fit(X, scaled(X)))
    for i in (0, 7):
        others = np.delete(X, i, axis=0)
        expected = model.fit(others, scaled(others)).predict(X[[i]], True)
        assert_allclose(np.array(found)[:, [i]], expected, atol=1e-7)


@pytest.mark.parametrize("places", [[], EDGE], ids=["alone", "with a boundary"])
@pytest.mark.parametrize("relation", RELATIONS)
def test_the_default_learns_how_the_simulator_follows_it(relation, places):
    f = RELATIONS[relation]
    model = default(f, places=places)
    assert error(model, f) < error(default(f, (), places), f) / 10
    assert_allclose(model.predict(X), f(X), atol=1e-4)
    # One design's errors are so correlated that its coverage says little.
    models = [model, *(default(f, places=places, runs=points(20, 2, seed)) for seed in (2, 3))]
    errors = np.array([standardized(each, Q, f(Q)) for each in models])
    assert np.mean(np.abs(errors) < 1.96) > 0.85
    assert_calibrated(errors)


def test_it_stays_exact_beside_a_boundary():
    near = beside(EDGE[0], Q[:20])
    mean, std = default(places=EDGE).predict(near, True)
    assert_allclose(mean, scaled(near), atol=1e-7)
    assert std.max() < 1e-6


def test_both_may_vanish_on_a_boundary():
    def rough(X):
        return X[:, 0] * ripples(X)

    def f(X):
        return rough(X) * (1 + X[:, 0] + X[:, 1] ** 2)

    assert error(default(f, [rough], EDGE), f) < error(default(f, (), EDGE), f) / 10


def test_two_approximations_do_what_neither_does():
    def other(X):
        return np.sin(11 * X[:, 0] * X[:, 1] + 5 * X[:, 1])

    def f(X):
        return ripples(X) + 0.7 * other(X) + X[:, 0] ** 2

    singles = [error(default(f, [each]), f) for each in (ripples, other)]
    assert error(default(f, [ripples, other]), f) < min(singles) / 10


@pytest.mark.parametrize("factor", [1e-200, -1, 1e200])
def test_its_units_and_sign_do_not_matter(factor):
    rescaled = default(approximations=[lambda X: factor * ripples(X)])
    assert error(rescaled) == pytest.approx(error(default()), rel=0.05)


def test_a_constant_or_a_repeat_changes_nothing():
    constant = default(approximations=[lambda X: np.full(len(X), 3.0)])
    assert_array_equal(constant.predict(Q, True), default(approximations=()).predict(Q, True))
    repeated = default(approximations=[ripples, lambda X: 2 * ripples(X)])
    assert_array_equal(repeated.predict(Q, True), default().predict(Q, True))


def test_one_that_only_a_single_run_shows_is_not_used():
    spike = default(wave, [lambda rows: np.maximum(rows[:, 0] - np.sort(X[:, 0])[-2], 0)])
    assert_array_equal(spike.predict(Q, True), default(wave, ()).predict(Q, True))


def test_a_useless_one_does_no_harm():
    gains = []
    for seed in range(2, 7):
        runs = points(20, 2, seed)
        useless = default(wave, [ripples], EDGE, runs)
        gains.append(error(default(wave, (), EDGE, runs), wave) / error(useless, wave))
    assert np.median(gains) > 0.8


def test_it_helps_with_noisy_runs():
    runs = points(60, 2)
    y = scaled(runs) + np.random.default_rng(0).normal(0, 0.03, 60)
    model = KnownBoundaryGPRegressor(approximations=[ripples]).fit(runs, y)
    assert np.sqrt(model.noise_variance_.mean()) == pytest.approx(0.03, rel=0.35)
    assert error(model) < 0.03
    assert_calibrated(standardized(model, Q, scaled(Q)))


def test_it_helps_with_a_curve():
    times = np.linspace(0, 1, 12)

    def rough(X):
        return ripples(X)[:, None] ** times

    def f(X):
        return rough(X) * (1 + np.outer(X[:, 0] * X[:, 1], times))

    model = default(f, [rough], EDGE, max_groups=2)
    assert error(model, f) < error(default(f, (), EDGE, max_groups=2), f) / 10
    assert_allclose(model.predict(X), f(X), atol=1e-4)
    # The constant output has no link, and all the others share one factor for each member.
    assert len(model._model.mixtures) == 2


@pytest.mark.parametrize("transformer", [LOG, StandardScaler()])
def test_it_goes_through_an_output_transformer(transformer):
    def f(X):
        return 3 * ripples(X) ** (2 if transformer is LOG else 1)

    options = {"output_transformer": transformer, "mean": "constant"}
    model = fixed(MaternCorrelation(0.5), EDGE, f, approximations=[ripples], **options)
    assert_allclose(model.fit(X, f(X)).predict(Q), f(Q), 1e-7)


def test_a_logarithm_does_not_fail_where_an_approximation_is_negative():
    def strays(rows):
        return np.where(rows[:, 0] > 0.999, -1, ripples(rows))

    model = default(approximations=[strays], output_transformer=LOG)
    assert error(model) < error(default(approximations=(), output_transformer=LOG)) / 3
    assert np.isfinite(model.predict([[1.0, 0.5]], True)).all()
    negated = default(approximations=[lambda X: -ripples(X)], output_transformer=LOG)
    assert error(negated) < error(default(approximations=(), output_transformer=LOG)) / 3


@pytest.fixture
def each_member_alone(monkeypatch):
    """Return models that have one member each, so that no form hides behind a small weight."""

    def f(X):
        return ripples(X) * (1.1 + 0.2 * X[:, 0] * X[:, 1])

    models = []
    for weights in np.eye(len(members.MEMBERS_WITH_APPROXIMATIONS)):
        monkeypatch.setattr(committee, "weigh", lambda *_, weights=weights: weights)
        models.append(default(f, places=EDGE, runs=X[:12], optimizer=None))
    assert (
        sum(each._model.mixtures[0].members[0].training.baseline is not None for each in models)
        == 2
    )
    return f, models


def test_every_form_is_exact_and_has_the_right_gradient_and_covariance(each_member_alone):
    f, models = each_member_alone
    known_rows = np.vstack([X[:12], beside(EDGE[0], Q[:5])])
    for model in models:
        assert_allclose(model.predict(known_rows), f(known_rows), atol=1e-5)
        for x in Q[:2]:
            slopes = oracle.central_differences(
                lambda x, model=model: model.predict([x])[0], x, 1e-5
            )
            assert_allclose(model.predict_gradient([x])[0], slopes, atol=1e-5)
        _, covariance = model.predict(Q[:5], return_cov=True)
        assert_allclose(covariance.diagonal(), model.predict(Q[:5], True)[1] ** 2, 1e-4)


def test_every_form_is_saved(each_member_alone):
    for model in each_member_alone[1]:
        copy = pickle.loads(pickle.dumps(model))
        assert_array_equal(copy.predict(Q, True), model.predict(Q, True))


def test_the_gradient_with_a_kernel_matches_differences():
    model = default(places=EDGE, kernel=MaternCorrelation(0.5), optimizer=None)
    slopes = oracle.central_differences(lambda x: model.predict([x])[0], Q[0])
    assert_allclose(model.predict_gradient(Q[:1])[0], slopes, atol=1e-6)
    theta = model.kernel_.theta
    expected = oracle.central_differences(model.log_marginal_likelihood, theta, 1e-5)
    assert_allclose(model.log_marginal_likelihood(theta, True)[1], expected, 1e-5)


def test_partial_fit_with_a_kernel_is_one_fit():
    def model():
        return fixed(MaternCorrelation(0.5), EDGE, scaled, approximations=[ripples])

    grown = model().fit(X[:10], scaled(X[:10])).partial_fit(X[10:], scaled(X[10:]))
    assert_allclose(grown.predict(Q, True), model().fit(X, scaled(X)).predict(Q, True), atol=1e-8)


def test_partial_fit_improves_the_default():
    model = default(places=EDGE, runs=X[:12])
    before = error(model)
    model.partial_fit(X[12:], scaled(X[12:]))
    assert error(model) < before
    assert_allclose(model.predict(X), scaled(X), atol=1e-4)


def test_too_few_runs_warn_and_more_runs_bring_it_in():
    with pytest.warns(UserWarning, match="too few runs .* each approximation"):
        model = default(runs=X[:2])
    model.partial_fit(X[2:], scaled(X[2:]))
    assert_array_equal(model.predict(Q), default().predict(Q))


@pytest.mark.parametrize(
    "function",
    [lambda X: ripples(np.c_[X["a"], X["b"]]), lambda X: ripples(np.c_[X[:, 0], X[:, 1]])],
    ids=["by name", "by position"],
)
def test_with_named_inputs_it_may_take_a_frame_or_an_array(function):
    runs, queries = (pd.DataFrame(rows, columns=["a", "b"]) for rows in (X, Q))
    model = default(approximations=[function], runs=runs)
    assert_array_equal(model.predict(queries), default().predict(Q))


def test_outputs_go_by_name():
    y = pd.DataFrame({"height": wave(X), "flux": scaled(X)})
    rough = Approximation(lambda X: {"other": X[:, 0], "flux": ripples(X)}, outputs=["flux"])
    model = KnownBoundaryGPRegressor(approximations=[rough]).fit(X, y)
    assert_allclose(model.predict(Q)[:, 1], default().predict(Q))


def fails_on_the_right(X):
    if (np.asarray(X)[:, 0] > 0.5).any():
        raise RuntimeError("no convergence")
    return ripples(X)


@pytest.mark.parametrize(
    ("approximation", "message"),
    [
        (fails_on_the_right, r"Approximation\(fails_on_the_right\) raised RuntimeError: no conv"),
        (lambda X: np.where(X[:, 0] > 0, 1.0, np.nan), r"NaN or inf at the point \[0.0, "),
        (lambda X: np.ones((len(X), 3)), "returned shape"),
        (Approximation(ripples, outputs=[1]), "refers to output 1"),
        (Approximation(ripples, outputs=["flux"]), "Names need a data frame"),
    ],
)
@pytest.mark.parametrize("named", [False, True])
def test_a_bad_function_gets_a_clear_error(approximation, message, named):
    runs = pd.DataFrame(X, columns=["a", "b"]) if named else X
    with pytest.raises(ValueError, match=message):
        default(approximations=[approximation], places=EDGE, runs=runs)


def test_a_function_that_changes_after_fit_is_refused():
    factor = [1.0]
    model = default(approximations=[lambda X: factor[0] * ripples(X)])
    factor[0] = 1.1
    with pytest.raises(ValueError, match=r"Approximation\(<lambda>\) has changed since fit"):
        model.predict(Q)


@pytest.mark.parametrize("wrong", [[(X, scaled(X))], [Boundary({0: 0}, 1.0)], "coarse", [3.0]])
def test_what_is_no_approximation_is_refused(wrong):
    with pytest.raises(TypeError, match="approximations must be a list"):
        default(approximations=wrong)
    with pytest.raises(TypeError, match="function must be a callable"):
        Approximation(wrong)


@pytest.mark.parametrize("level", [0.0, 3.0])
def test_a_mean_function_leaves_the_default_its_power(level):
    def growth(X):
        return np.exp(6 * X[:, 0] * X[:, 1] + 2 * X[:, 1] ** 2)

    with_mean = default(growth, (), mean=lambda X: np.full(len(X), level))
    without_power = default(growth, (), output_transformer=StandardScaler())
    assert error(with_mean, growth) < error(without_power, growth) / 3
    assert_allclose(with_mean.predict(X), growth(X), 1e-4)
