"""Warning of queries far outside the runs, which are usually in the wrong units."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from .._base.exceptions import listed, warn
from .._base.typing import Array
from .inputs import InputSpace

# A query in single precision still has the value at which an input was held.
SINGLE_PRECISION = 1e-6

_is_allowed = ContextVar("extrapolation_is_allowed", default=False)


@contextmanager
def allowing_extrapolation() -> Iterator[None]:
    """Give no warning, for a caller that predicts many times and has had its own."""
    token = _is_allowed.set(True)
    try:
        yield
    finally:
        _is_allowed.reset(token)


class KnownRanges:
    """Each input's range over some runs (n, d), stretched to the boundaries that involve it.

    ``anchors`` (boundaries, d) has a point of each boundary, with the box's centre in other inputs.
    """

    def __init__(self, inputs: InputSpace, runs: Array, anchors: Array) -> None:
        self.inputs = inputs
        self.of_runs = np.array([runs.min(axis=0), runs.max(axis=0)])  # (2, d)
        known = np.vstack([self.of_runs, anchors])
        self.ends = np.array([known.min(axis=0), known.max(axis=0)])
        # A query may be a whole range outside. A few runs may fall far short of their box, and
        # then the margin is one that chance alone passes once in ten thousand times.
        self.margin = max(1, 1e4 ** (1 / max(len(runs) - 1, 1)) - 1)
        # One run has no range to judge by.
        is_judged = self.ends[0] < self.ends[1]
        self.limits = np.where(is_judged, self._widened(self.ends), [[-np.inf], [np.inf]])
        for i, value in inputs.held.items():
            self.limits[:, i] = value + np.array([-1, 1]) * SINGLE_PRECISION * abs(value)

    def warn_beyond(self, X: Array) -> None:
        """Give one warning, if any of some rows is far outside."""
        if _is_allowed.get() or not np.count_nonzero(_is_outside(X, self.limits)):
            return
        queries = np.array([X.min(axis=0), X.max(axis=0)])
        is_far = _is_outside(queries, self.limits)  # (2, d)
        # It must be far as the kernel sees it too, which may be on a log scale.
        ends = np.sort(self.inputs.transform_each(self.ends), axis=0)
        is_far_for_kernel = _is_outside(self.inputs.transform_each(queries), self._widened(ends))
        is_far_for_kernel[:, list(self.inputs.held)] = True
        is_far &= is_far_for_kernel

        problems = []
        for i in np.flatnonzero(is_far.any(axis=0)).tolist():
            low, high = self.of_runs[:, i]
            seen = f"the runs span {low:.4g} to {high:.4g}"
            if i in self.inputs.held:
                seen = f"it is {low:.4g} in every run, so nothing is known of its effect"
            farthest = queries[is_far[:, i].argmax(), i]
            problems.append(
                f"input {self.inputs.label(i)} is asked for at {farthest:.6g}, but {seen}"
            )
        if problems:
            warn(
                f"The emulator is far outside its runs: {listed(problems)}. Its prediction there "
                "is a guess, with wide error bars. Check the units, or add runs."
            )

    def _widened(self, ends: Array) -> Array:
        return ends + self.margin * np.outer([-1, 1], ends[1] - ends[0])


def _is_outside(values: Array, limits: Array) -> Array:
    return (values < limits[0]) | (values > limits[1])
