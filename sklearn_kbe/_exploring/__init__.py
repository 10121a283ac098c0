"""A fitted model over the inputs' distribution: samples of those, rare events, and estimates.

The analyses ask their questions through this, and so do the designs that aim at one.
"""
