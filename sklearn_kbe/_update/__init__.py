"""The known-boundary update, on plain arrays.

Every supported kernel is ``scale(x) scale(x') prod_i r(u_i(x_i) - u_i(x'_i))``. An
*embedding* maps the inputs to ``u``, where the correlation ``r`` has unit length. The
update is written once in those coordinates, and so is its derivative with respect to
them, from which the likelihood, the prediction gradient and the designs take theirs.

Methods named ``pull`` are reverse-mode derivatives: given the derivative of a scalar
with respect to a method's result (``seed``), they give it with respect to its inputs.
"""
