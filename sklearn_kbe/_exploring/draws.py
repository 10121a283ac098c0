"""Joint draws at many points, in a time and a memory that suit a curve or a field.

``sample_y`` holds every output of every draw, and multiplies each by a large root. An interval
needs less: one output at a time, or a few draws at a time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.stats import chi2

from .._base.blocks import BATCH_ENTRIES, row_blocks
from .._base.typing import Array
from .._data.extrapolation import allowing_extrapolation
from .._estimators.view import View
from .._model.posterior import Posterior, times_root

# Joint draws follow the outputs' correlation along the axes that hold this share of it.
_SHARE = 0.95
# Draws are held up to this size, which is 130 MB.
_HELD_ENTRIES = 2**24


@dataclass
class Draws:
    """So many draws of a model that has ``sample_y``, at the rows X, of k outputs."""

    view: View
    X: Any
    k: int
    count: int
    seed: int
    dof: float = np.inf  # with fewer, one output's draws are Student's t
    # For recent outputs, their normals or else their draws, (count, m). A family shares its array.
    _held: dict[int, Array] = field(default_factory=dict)

    def of(self, output: int) -> Array:
        """Return one output's, (m, count). Those of different outputs are not joint."""
        room = max(_HELD_ENTRIES // (self.count * len(self.X)), 1)
        posterior = self._posterior
        if posterior is None or not posterior.is_normal:
            if output not in self._held:
                some = slice(output, output + room)
                draws = np.concatenate([each[:, :, some].copy() for each in self._sampled()])
                self._held = dict(enumerate(np.moveaxis(draws, 2, 0), output))
            return self._held[output].T
        if output not in self._held:
            if len(self._held) >= room:
                self._held.clear()
            family = posterior.sharing_with(output)
            ((_, root),) = posterior.roots(family)
            normals = np.random.RandomState(self.seed).standard_normal((self.count, len(root)))
            if self.dof < np.inf:
                normals *= _student_scales(self.dof, self.count)[:, None]
            self._held |= dict.fromkeys(family, normals[:, : root.shape[1]] @ root.T)
        return posterior.output_at(output, self._held[output]).T

    def together(self, outputs: list[int]) -> dict[int, Array]:
        """Return some outputs' joint draws, each (m, count)."""
        if len(outputs) == 1:
            return {outputs[0]: self.of(outputs[0])}
        draws = np.concatenate([each[:, :, outputs] for each in self])  # (count, m, outputs)
        if self._posterior is not None and self.dof < np.inf:
            centre = self._posterior.prediction[:, outputs]
            scales = _student_scales(self.dof, self.count)[:, None, None]
            draws = self._posterior.model.limits[outputs].clip(centre + scales * (draws - centre))
        return dict(zip(outputs, draws.T, strict=True))

    def __iter__(self) -> Iterator[Array]:
        """Yield a few joint draws at a time, (few, m, k).

        Each output's own are exact. The outputs may be a little more alike than they should be.
        """
        posterior = self._posterior
        loadings = None if posterior is None else posterior.model.output_correlation.leading(_SHARE)
        if posterior is None or loadings is None:
            yield from self._sampled()
            return
        roots = list(posterior.roots(symmetric=len(posterior.sharing_with(0)) < self.k))
        m = len(self.X)
        n_axes = loadings.shape[1]
        rng = np.random.default_rng(self.seed)
        for some in row_blocks(self.count, m * self.k, BATCH_ENTRIES):
            axes = rng.standard_normal((some.stop - some.start, m, n_axes))
            normals = np.empty((len(axes), m, self.k))
            for sharing, root in roots:
                # The root is the large matrix, so it meets whichever are fewer.
                if len(sharing) > n_axes:
                    normals[:, :, sharing] = times_root(root, axes) @ loadings[sharing].T
                else:
                    normals[:, :, sharing] = times_root(root, axes @ loadings[sharing].T)
            yield posterior.outputs_at(normals)

    @cached_property
    def _posterior(self) -> Posterior | None:
        if not self.view.is_ours:
            return None
        return Posterior.at(*self.view.model_at(self.X))

    def _sampled(self) -> Iterator[Array]:
        """Yield the estimator's own draws, a few at a time, (few, m, k)."""
        m = len(self.X)
        rng = np.random.RandomState(self.seed)
        for some in row_blocks(self.count, m * self.k, _HELD_ENTRIES):
            count = some.stop - some.start
            if self._posterior is not None:
                yield self._posterior.draws(count, rng)
                continue
            with allowing_extrapolation():
                draws = self.view.final.sample_y(
                    self.view.queries(self.X), count, rng.randint(2**31)
                )
            yield np.moveaxis(np.reshape(draws, (m, self.k, count)), -1, 0)


def _student_scales(dof: float, count: int) -> Array:
    """Return a factor for each draw, (count,), that turns a normal into Student's t."""
    return np.sqrt(dof / chi2.ppf((np.arange(count) + 0.5) / count, dof))
