"""Boundaries placed in a particular input space: where they lie, and their values."""
