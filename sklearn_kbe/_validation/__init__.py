"""Judging a fitted model: by runs that it has not seen, by its own, or by an observation.

It works on a ``Model``, and so lies below the estimators, whose ``report_`` it makes.
``diagnostics`` offers the same to users, for any model.
"""
