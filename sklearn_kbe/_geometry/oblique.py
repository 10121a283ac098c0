"""The rotation that makes oblique boundaries axis-aligned, where one exists."""

from collections.abc import Sequence
from itertools import combinations
from typing import NoReturn

import numpy as np

from .._typing import Array
from .._update.embedding import Scaling
from .._update.families import Gaussian
from .._update.form import ProductForm
from .._update.layout import linked_columns
from .inputs import Inputs, widths
from .surface import Surface

_ANGLE = 1e-9


class Rotation:
    """Coordinates in which every boundary is axis-aligned and the kernel still factorises.

    The Gaussian correlation is radial once each input is divided by its length, so
    those coordinates may be rotated freely.

    Attributes: ``matrix`` acts on the scaled rows; ``blocks`` are the sets of inputs
    that it mixes; ``fixed`` says which new coordinates each boundary fixes; ``moving``
    lists the entries of ``theta`` on which the rotation depends.
    """

    def __init__(self, surfaces: Sequence[Surface], inputs: Inputs, form: ProductForm) -> None:
        oblique = [s for s in surfaces if s.normal is not None]
        if not (isinstance(form.family, Gaussian) and isinstance(form.embedding, Scaling)):
            raise ValueError(
                f"{oblique[0].boundary!r} needs GaussianCorrelation or RBF: no other "
                "correlation stays a product when the inputs are rotated."
            )
        normals = np.array([s.normal for s in oblique])
        self.blocks = linked_columns(normals != 0)
        self.mixed = (normals != 0).any(axis=0)
        self.lengths = np.where(self.mixed, form.lengths, 1.0)
        self.raw_lengths = self.lengths / _slopes(inputs, self.mixed)
        self.matrix = np.eye(len(self.mixed))

        self.fixed = np.zeros((len(surfaces), len(self.mixed)), dtype=bool)
        for b, surface in enumerate(surfaces):
            self.fixed[b, surface.columns] = surface.normal is None
        moving = np.zeros(form.loadings.shape[1], dtype=bool)
        for block in self.blocks:
            varies = np.ptp(form.length_loadings[block], axis=0) > 0
            self._align(surfaces, block, free_lengths=bool(varies.any()))
            moving |= varies
        self.moving = np.flatnonzero(moving)

    def _align(self, surfaces: Sequence[Surface], block: Array, *, free_lengths: bool) -> None:
        families: list[tuple[Surface, Array]] = []
        for b, surface in enumerate(surfaces):
            shared = np.isin(block, surface.columns)
            if not shared.any():
                continue
            if surface.normal is None:
                if not shared.all():
                    _refuse(
                        f"{surface.boundary!r} fixes some but not all of the inputs "
                        f"{block.tolist()} that the oblique boundaries involve, so it is "
                        "neither parallel nor perpendicular to them"
                    )
                continue
            unit = (surface.normal * self.raw_lengths)[block]
            unit /= np.linalg.norm(unit)
            parallel = [np.linalg.norm(unit - (unit @ u) * u) < _ANGLE for _, u in families]
            if not any(parallel):
                families.append((surface, unit))
            slot = [*parallel, True].index(True)
            if slot < len(block):
                self.fixed[b, block[slot]] = True

        for (first, u), (second, v) in combinations(families, 2):
            pair = f"{first.boundary!r} and {second.boundary!r}"
            if free_lengths and (u * v).any():
                _refuse(
                    f"{pair} share inputs, so they cannot stay perpendicular while each "
                    "input's correlation length is fitted. Use one length for all inputs, "
                    "or fix the lengths"
                )
            if abs(u @ v) > _ANGLE:
                _refuse(
                    f"{pair} are neither parallel nor perpendicular once each input is "
                    "divided by its correlation length"
                )
        units = np.array([unit for _, unit in families])
        self.matrix[np.ix_(block, block)] = np.linalg.qr(units.T, mode="complete")[0]

    def coordinates(self, Z: Array) -> Array:
        """Rotate rows, or differences of rows, given in the kernel's coordinates."""
        return Z / self.lengths @ self.matrix

    def displacement(self, change: Array) -> Array:
        """Return the change of raw inputs that moves the rotated ones by ``change``."""
        return (change * self.mixed) @ self.matrix.T * self.raw_lengths


def _refuse(reason: str) -> NoReturn:
    raise ValueError(f"There is no exact update for these boundaries: {reason}.")


def _slopes(inputs: Inputs, mixed: Array) -> Array:
    """Return the input transformer's slope along the inputs that are rotated."""
    if inputs.transformer is None:
        return np.ones(len(mixed))
    width = widths(inputs.low, inputs.high)
    steps = np.diff(
        inputs.transform(np.linspace(inputs.low, inputs.low + width * mixed, 9)), axis=0
    )
    if not np.allclose(steps[:, mixed], steps[0, mixed], rtol=1e-7, atol=0):
        _refuse(
            f"input_transformer {inputs.transformer!r} bends the oblique boundary. It must "
            f"be linear along the inputs {np.flatnonzero(mixed).tolist()}"
        )
    return np.where(mixed, steps.sum(axis=0) / width, 1.0)
