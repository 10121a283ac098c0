"""The scikit-learn estimators around a ``Model``, and the one view of a user's model.

Designs, diagnostics, studies, analyses and pictures see a model only through ``view.View``.
"""
