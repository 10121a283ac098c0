"""From a user's arguments and runs to a fitted emulator.

``Settings`` and ``Runs`` are the checked arguments. A ``Problem`` is all that follows
from them without hyperparameters. ``search`` chooses those, and an ``Emulator`` is a
problem conditioned at the chosen values.
"""
