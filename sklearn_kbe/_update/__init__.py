"""The maths, on plain arrays: a prior, given the boundaries, given the runs.

Equations are cited from Vernon, Jackson and Cumming, numbered within their sections. Shapes use
m points, n runs, d inputs, k outputs, p terms of a trend, and P projections of a point, the
first of which is the point itself.

Gradients are in reverse mode. ``d_x`` is the derivative of some scalar with respect to x, and has
x's shape. A method named ``vjp``, for vector-Jacobian product, takes that of a result, which is
its *cotangent*, and gives that of whatever made the result.
"""
