"""The default: a committee of priors for each group of like outputs, with any noise learned.

``steps.fit_default`` lists the steps in their order, and ``members`` is the table of the priors.
"""
