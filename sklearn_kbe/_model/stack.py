"""The members of some mixtures, laid side by side so that they predict together."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.typing import Array
from .._data.labels import columns_of
from .._data.limits import Limits
from .._known.values import BoundaryValues
from .._update.given_runs import RunsStack
from .._update.member_axis import side_by_side
from .._update.prior_stack import place_in_stack
from .emulator import Batch, Emulator
from .predicting import Predicting, Twin
from .scales import Scales
from .variance import Averaging


class Stack(Predicting):
    """Emulators with the same runs, projections and form, in the order of ``place_in_stack``.

    They may be of different outputs. One that has fewer than the others repeats its last.
    """

    def __init__(self, members: list[Emulator]) -> None:
        self._members = members
        self.given_runs = RunsStack([each.given_runs for each in members])
        self.inflation = np.array([[each.inflation] for each in members])
        projections = members[0].training.projections
        columns = [np.array(columns_of(each.outputs, projections.outputs)) for each in members]
        self._key = projections.key
        self._columns = side_by_side(columns)  # (M, k)
        if (self._columns == self._columns[0]).all():
            self._columns = self._columns[:1]

    @cached_property
    def scales(self) -> Scales:
        return Scales.stack_of([each.scales for each in self._members])

    @cached_property
    def twins(self) -> list[Twin]:
        twins = []
        for own in zip(*(each.twins for each in self._members), strict=True):
            approximations, signs, emulators = zip(*own, strict=True)
            twins.append(Twin(approximations[0], side_by_side(signs), Stack(list(emulators))))
        return twins

    def view(self, batch: Batch) -> BoundaryValues:
        """Return the members' part of a batch."""
        return batch[self._key].stacked(self._columns)


class Members:
    """The members of G mixtures that have the same runs, in as few stacks as their forms allow.

    Each mixture is a list of emulators with their weights. Results are the mixtures' moments before
    their final steps, (m, G, k), where k is the most outputs that any has.
    """

    def __init__(self, mixtures: list[tuple[list[Emulator], Array]]) -> None:
        alike: dict[Hashable, list[_Weighted]] = {}
        for g, (emulators, weights) in enumerate(mixtures):
            for emulator, weight in zip(emulators, weights, strict=True):
                key = (emulator.training.projections.key, emulator.scales.form)
                alike.setdefault(key, []).append(_Weighted(emulator, g, weight))

        self._stacks: list[Emulator | Stack] = []
        ordered: list[_Weighted] = []
        for own in alike.values():
            own.sort(key=lambda each: place_in_stack(each.emulator.given_boundaries))
            emulators = [each.emulator for each in own]
            self._stacks.append(emulators[0] if len(own) == 1 else Stack(emulators))
            ordered += own

        matrix = np.zeros((len(mixtures), len(ordered)))
        for i, each in enumerate(ordered):
            matrix[each.mixture, i] = each.weight
        self._averaging = Averaging.of(matrix)
        self.n_outputs = max(len(each.emulator.outputs) for each in ordered)
        limits = [each.emulator.training.limits for each in ordered]
        self._limits = Limits(
            side_by_side([each.low for each in limits]),
            side_by_side([each.high for each in limits]),
        )

    def __len__(self) -> int:
        return len(self._averaging.mixture)

    def mean(self, batch: Batch) -> Array:
        means = [stack.mean(stack.view(batch)) for stack in self._stacks]
        return self._averaging.mean(self._joined(means))

    def moments(self, batch: Batch) -> tuple[Array, Array]:
        moments = [stack.moments(stack.view(batch)) for stack in self._stacks]
        means, variances = zip(*moments, strict=True)
        return self._averaging.moments(self._joined(means), self._joined(variances), self._limits)

    def _joined(self, arrays: Sequence[Array]) -> Array:
        """Return the stacks' results, each (m, [M], k) for its own k, as one array (m, M, k)."""
        if len(arrays) == 1 and arrays[0].ndim == 3:
            return arrays[0]
        joined = np.zeros((len(arrays[0]), len(self), self.n_outputs), order="F")
        start = 0
        for array in arrays:
            own = array if array.ndim == 3 else array[:, None]
            _, count, k = own.shape
            joined[:, start : start + count, :k] = own
            start += count
        return joined


class _Weighted(NamedTuple):
    emulator: Emulator
    mixture: int
    weight: float
