"""Users' data, checked and turned into arrays: inputs, outputs, runs and observations.

Names, units and transforms are dealt with here, there and back. Nothing here knows of a boundary
or of a kernel.
"""
