"""Example simulators, each with the boundaries on which it is known."""

from .._base.public import publish as _publish
from ._analytic import load_lines, load_reservoir, load_toy
from ._arabidopsis import load_arabidopsis
from ._base import Formula, Simulator
from ._dynamics import load_cascade, load_duffing, load_projectile, load_sirs
from ._gillespie import load_gillespie_sirs

__all__ = [
    "Formula",
    "Simulator",
    "load_arabidopsis",
    "load_cascade",
    "load_duffing",
    "load_gillespie_sirs",
    "load_lines",
    "load_projectile",
    "load_reservoir",
    "load_sirs",
    "load_toy",
]

_publish(__name__)
