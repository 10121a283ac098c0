"""What is known before any run: the boundaries, the approximations and the prior mean.

This package places them among the inputs and outputs, projects rows onto the boundaries, and is
the only one that calls the users' functions for their values. A ``Problem`` holds them all.
"""
