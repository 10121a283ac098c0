"""Choosing hyperparameters: one likelihood, one optimiser, and the recipes that use them."""
