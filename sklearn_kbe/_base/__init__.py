"""Plumbing that knows nothing of emulators, and that every other package may use.

It has the checks of plain arguments, the errors and warnings, blocks of rows, and what pickles
and files need.
"""
