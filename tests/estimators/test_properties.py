"""Whatever the units, offsets, dtypes and lengths: finite, and exact on the boundaries."""

import numpy as np
import pytest
from cases import LAYOUTS, points, wave
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.gaussian_process.kernels import ConstantKernel

from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, kernels

KINDS = [
    kernels.GaussianCorrelation,
    kernels.MaternCorrelation,
    kernels.PowerExponentialCorrelation,
    kernels.AdaptiveKernel,
]


def powers(low, high, count):
    exponents = st.lists(st.integers(low, high), min_size=count, max_size=count)
    return exponents.map(lambda exponents: 10.0 ** np.array(exponents))


@pytest.mark.filterwarnings("ignore:.*(jitter|too close)")
@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(
    kind=st.sampled_from([*KINDS, None]),
    places=st.sampled_from(list(LAYOUTS.values())),
    units=powers(-9, 9, 5),
    offset=st.sampled_from([0, -3, 1000]),
    lengths=powers(-4, 4, 4),
    dtype=st.sampled_from([np.float32, np.float64]),
    mean=st.sampled_from([None, "constant"]),
)
def test_results_are_finite_and_exact(kind, places, units, offset, lengths, dtype, mean):
    scale, size = units[:4], units[4]

    def raw(U):
        return (U + offset) * scale

    def f(X):
        return size * (wave(X / scale - offset) + offset)

    kernel = None
    if kind is kernels.AdaptiveKernel:
        kernel = kind(lengths, warp=5, amplitude=0.1, domain=raw(np.c_[[0, 1]]).T)
    elif kind is not None:
        kernel = kind(lengths * scale)
    boundaries = [Boundary({i: raw(at[i])[i] for i in at}, f) for at in places]
    model = KnownBoundaryGPRegressor(boundaries=boundaries, mean=mean)
    if kernel is not None:
        model.set_params(kernel=ConstantKernel(size**2) * kernel, optimizer=None)
    X = raw(points(8)).astype(dtype)
    model.set_params(check_conflicts=False).fit(X, f(X.astype(float)))

    queries = raw(3 * points(6, seed=1) - 1)
    centre, covariance = model.predict(queries, return_cov=True)
    assert np.isfinite([centre, model.predict(queries, return_std=True)[1]]).all()
    assert np.isfinite(covariance).all()
    assert (covariance.diagonal() >= 0).all()
    for boundary in boundaries:
        on = queries.copy()
        on[:, list(boundary.at)] = list(boundary.at.values())
        assert_allclose(model.predict(on, return_std=True), [f(on), np.zeros(6)], rtol=1e-12)
        # One representable step away, the value is no longer copied.
        for i in boundary.at:
            on[:, i] += np.maximum(np.abs(np.spacing(on[:, i])), 1e-14 * abs(scale[i]))
        assert_allclose(model.predict(on) / size, f(on) / size, rtol=1e-9, atol=1e-4)
