"""Calling a Python simulator in this process or in others, with its seeds and a time limit."""
