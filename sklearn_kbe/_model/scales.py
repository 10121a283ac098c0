"""How one emulator sees the values at some rows: its baseline, its scale and its links."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._base.typing import Array
from .._data.outputs import OutputScale
from .._known.links import Baseline, Link
from .._known.values import BoundaryValues
from .._update.member_axis import padded, side_by_side


class Scaled(NamedTuple):
    """Some rows' values on one emulator's scales."""

    standardised: Array  # (m, P, k): the outputs at every projection
    basis: Array  # (m, P, p, t): the polynomial's terms, and then the links', for each trend
    covariates: Array  # (m, P + coordinates): what a blend's kernel may depend on, beside Z


@dataclass(frozen=True)
class Scales:
    """Those of outputs that share a factor, or of a stack of members that have the same form."""

    scale: OutputScale
    links: tuple[Link, ...]
    baseline: Baseline | None
    # The outputs share one kernel, which sees a mean of them with these weights, ([M], k).
    mean_weights: Array

    @classmethod
    def stack_of(cls, members: list["Scales"]) -> "Scales":
        """Return those of some members that have one ``form``."""
        mean_weights = padded([each.mean_weights for each in members], axis=0)
        return replace(_stacked(members), mean_weights=mean_weights)

    @property
    def form(self) -> Hashable:
        """All but the numbers, which is what the members of a stack must have in common."""
        baseline = self.baseline and (self.baseline.index, self.baseline.coefficient is None)
        links = []
        for link in self.links:
            links.append((link.index, link.is_term, link.is_coordinate, link.scale.power is None))
        return self.scale.power is None, baseline, tuple(links)

    def after_baseline(self, values: BoundaryValues) -> BoundaryValues:
        return values if self.baseline is None else self.baseline.apply(values)

    def apply(self, modelled: BoundaryValues) -> Scaled:
        """Put any rows' values, after the baseline, on these scales."""
        standardised = self.scale.standardised(modelled.table)
        return Scaled(standardised, *self.basis_and_covariates(modelled, standardised[:, 1:]))

    def basis_and_covariates(self, modelled: BoundaryValues, known: Array) -> tuple[Array, Array]:
        """Return those of ``Scaled``, from the boundaries' standardised values."""
        n_projections = 1 + known.shape[1]
        n_covariates = n_projections + sum(link.is_coordinate for link in self.links)
        # No kernel sees the output at the row itself, so the first column stays zero.
        covariates = np.zeros((len(known), *known.shape[2:-1], n_covariates))
        np.einsum(
            "mp...k,...k->m...p", known, self.mean_weights, out=covariates[..., 1:n_projections]
        )
        coordinate = n_projections
        terms = []
        for link in self.links:
            table = link.scale.standardised(link.table(modelled))  # (m, P, [M], k)
            if link.is_term:
                terms.append(table[..., None, :])
            if link.is_coordinate:
                mean = np.einsum("m...k,...k->m...", table[:, 0], self.mean_weights)
                covariates[..., coordinate] = mean
                coordinate += 1
        basis = modelled.basis[..., None]  # the polynomial is one trend for all the outputs
        if terms:
            *others, _, k = terms[0].shape
            polynomial = np.broadcast_to(basis, (*others, basis.shape[-2], k))
            basis = np.concatenate([polynomial, *terms], axis=-2)
        return basis, covariates


def _stacked(items: Sequence[Any]) -> Any:
    """Return one object like several, with their numbers side by side."""
    first = items[0]
    if is_dataclass(first):
        stacked = {}
        for name in (each.name for each in fields(first)):
            stacked[name] = _stacked([getattr(each, name) for each in items])
        return replace(items[0], **stacked)
    if isinstance(first, tuple):
        return tuple(map(_stacked, zip(*items, strict=True)))
    if isinstance(first, np.ndarray):
        return side_by_side(items)
    if any(each != first for each in items):
        return np.array(items)[:, None]
    return first
