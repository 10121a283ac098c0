"""Getting a simulator's outputs at some rows, and losing none of them.

A ``Campaign`` takes runs from a cache, or makes them. ``workers`` runs a Python function, and
``queue`` exchanges files with a program elsewhere. Nothing here fits a model.
"""
