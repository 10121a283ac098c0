"""Looking over a new model for faults in its runs or its boundaries. ``checks`` lists them."""
