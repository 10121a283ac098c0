"""The maths, on plain arrays: a prior, given the boundaries, given the runs.

Equations are cited from Vernon, Jackson and Cumming, numbered within their sections. Shapes use
m points, n runs, d inputs, k outputs, p terms of a trend, and P projections of a point, the
first of which is the point itself.

Methods named ``pull`` are reverse-mode derivatives: given the derivative of a scalar with respect
to a result (a *seed*, or ``on_`` that result), they give it with respect to what made the result.
"""
