"""From settings and runs to a model. ``fitting.fit_model`` is the way in.

``given`` fits a kernel that the user gave, and ``default`` fits the committee. They share one
likelihood and one optimiser. ``review`` then says whatever is amiss.
"""
