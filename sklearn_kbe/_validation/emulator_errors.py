"""How an emulator's errors go together, over some measurements of one real system."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.typing import Array
from .._data.limits import Limits
from .._model.model import Model
from .._model.output_correlation import OutputCorrelation


class Experiments(NamedTuple):
    """Measurements that were made under E sets of conditions."""

    numbers: Array  # (k,): each measurement's
    correlation: Array  # (E, E): that of one output's errors between them
    unknown: list[int]  # the inputs that are no conditions


@dataclass(frozen=True)
class EmulatorErrors:
    model: Model | None  # None for another library's
    columns: list[int]  # (k,): the output that each measurement is of
    experiments: Experiments | None = None

    @property
    def limits(self) -> Limits | None:
        return self.model.limits[self.columns] if self.model and self.model.limits else None

    @cached_property
    def correlation(self) -> OutputCorrelation:
        """That between the measurements. Another library's outputs have none."""
        k = len(self.columns)
        if self.experiments is None:
            if self.model is None or k < 2:
                return OutputCorrelation.identity(k)
            return self.model.output_correlation.select(self.columns)
        numbers, between, _ = self.experiments
        outputs, places = np.unique(self.columns, return_inverse=True)
        of_outputs = EmulatorErrors(self.model, outputs.tolist()).correlation.matrix()
        return OutputCorrelation.near(
            between[np.ix_(numbers, numbers)] * of_outputs[np.ix_(places, places)]
        )

    @property
    def redundancy(self) -> float:
        """The share of the measurements that add nothing, for which a density follows the slopes.

        It is all but a few of a curve's, and none of some unlike ones, whose errors have no reason
        to follow them.
        """
        if self.model is None or not self.correlation.rank:
            return 0.0
        unknown = self.experiments.unknown if self.experiments else self.model.problem.inputs
        return max(1 - (self.correlation.effective_rank + len(unknown)) / len(self.columns), 0.0)

    def slopes(self, X: Array) -> Array:
        """Return the predictions' along the unknown inputs, (m, unknown, k).

        X has the model's raw rows, (m, d), or with experiments those of each, (m, E, d).
        """
        assert self.model is not None
        if self.experiments is None:
            return self.model.chord_slopes(X)[:, :, self.columns]
        numbers, _, unknown = self.experiments
        slopes = self.model.chord_slopes(X.reshape(-1, X.shape[-1]))[:, unknown]
        slopes = slopes.reshape(*X.shape[:2], len(unknown), -1).swapaxes(1, 2)  # (m, u, E, outputs)
        return slopes[:, :, numbers, self.columns]
