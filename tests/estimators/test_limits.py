"""Work that is too large is refused before it allocates."""

import subprocess
import sys

import pytest
from cases import LAYOUTS, fixed, points, wave

from sklearn_kbe.kernels import MaternCorrelation

UNDER_A_CAP = """
import resource, numpy as np, pytest
from sklearn_kbe import *

X, many = np.random.default_rng(0).random((30, 20)), np.random.default_rng(1).random((10**6, 2))
small = KnownBoundaryGPRegressor().fit(many[:5], many[:5, 0])
faces = [Boundary({i: side}, 0.0) for i in range(20) for side in (0, 1)]
course = KnownBoundaryGPRegressor(boundaries=faces[:20])
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**28,) * 2)
with pytest.raises(MemoryError):
    np.ones(2**26)

for figure, limit, work in [
    ("3,486,784,400", "max_projections", lambda: KnownBoundaryGPRegressor(boundaries=faces).fit(X, X[:, 0])),
    ("3,486,784,400", "max_projections", lambda: KnownBoundaryGPRegressor(boundaries=faces).predict(X)),
    ("3,486,784,400", "max_projections", lambda: sufficient_points(X, faces)),
    ("[0-9,]+ .* 30 rows . 59,.* 200 output.s.,", "max_projections", lambda: course.fit(X, X.repeat(10, axis=1))),
    ("200,000", "max_runs", lambda: KnownBoundaryGPRegressor().fit(many[:200_000], many[:200_000, 0])),
    ("200,000", "max_runs", lambda: KnownBoundaryEnsemble().fit(many[:200_000], many[:200_000, 0])),
    ("200,005", "max_runs", lambda: small.partial_fit(many[:200_000], many[:200_000, 0])),
    ("1,000,000,000,000", "max_covariance_size", lambda: small.predict(many, return_cov=True)),
    ("1,000,000,000,000", "max_covariance_size", lambda: small.sample_y(many)),
]:
    with pytest.raises(ValueError, match=f"needs {figure} .*limit is {limit}=.*passing {limit}="):
        work()
assert np.isfinite(small.predict(many, return_std=True)).all()
"""  # noqa: E501


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space through /proc")
def test_refusals_come_before_the_memory_is_needed():
    subprocess.run([sys.executable, "-c", UNDER_A_CAP], check=True)


@pytest.mark.parametrize(
    ("name", "needed"), [("max_runs", 10), ("max_projections", 3), ("max_covariance_size", 100)]
)
def test_a_limit_is_a_parameter(name, needed):
    def work(limit):
        model = fixed(MaternCorrelation(), LAYOUTS["perpendicular"], **{name: limit})
        return model.fit(points(10), wave(points(10))).predict(points(10), return_cov=True)

    assert work(needed)[1].shape == (10, 10)
    with pytest.raises(ValueError, match=f"passing {name}={needed}"):
        work(needed - 1)
