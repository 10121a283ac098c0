"""Example simulators, each with the boundaries on which it is known."""

from ._analytic import load_lines, load_reservoir, load_toy
from ._arabidopsis import load_arabidopsis
from ._base import Formula, Simulator
from ._dynamics import load_cascade, load_duffing, load_projectile, load_sirs

__all__ = [
    "Formula",
    "Simulator",
    "load_arabidopsis",
    "load_cascade",
    "load_duffing",
    "load_lines",
    "load_projectile",
    "load_reservoir",
    "load_sirs",
    "load_toy",
]

# Saved models name the class by this path, so the private modules are free to move.
Formula.__module__ = Simulator.__module__ = __name__
