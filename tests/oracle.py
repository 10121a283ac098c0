"""A dense Gaussian process that shares no code with the package."""

from itertools import product

import numpy as np


def matern(h):
    s = np.sqrt(5) * np.abs(h)
    return (1 + s + s**2 / 3) * np.exp(-s)


def gaussian(h):
    return np.exp(-(h**2))


def product_kernel(correlation, lengths, variance=1.0):
    def kernel(A, B):
        return variance * correlation((A[:, None] - B[None]) / lengths).prod(axis=2)

    return kernel


def lies_on(point, places):
    return any(all(point[i] == value for i, value in at.items()) for at in places)


def boundary_points(X, places):
    """Replace any subset of each row's coordinates by knots; keep what is on a boundary."""
    knots = [{at[i] for at in places if i in at} for i in range(X.shape[1])]
    found = {
        point
        for row in X
        for point in product(*[{x, *values} for x, values in zip(row, knots, strict=True)])
        if lies_on(point, places)
    }
    return np.array(sorted(found)).reshape(-1, X.shape[1])


def condition(kernel, X, y, queries, noise=0.0):
    """Return the mean and covariance of a zero-mean process given some values."""
    matrix = kernel(X, X) + np.diag(np.broadcast_to(noise, len(X)))
    weights = np.linalg.solve(matrix, kernel(X, queries)).T
    return weights @ y, kernel(queries, queries) - weights @ kernel(X, queries)


def emulate(kernel, f, places, X, y, queries, noise=0.0, mean=lambda X: np.zeros(len(X))):
    """Condition on the runs and on every boundary point that matters."""
    known = boundary_points(np.vstack([X, queries]), places)
    points = np.vstack([X, known])
    values = np.concatenate([y, f(known)]) - mean(points)
    noises = np.concatenate([np.broadcast_to(noise, len(X)), np.zeros(len(known))])
    centre, covariance = condition(kernel, points, values, queries, noises)
    return centre + mean(queries), covariance


def given_boundaries(kernel, f, places, X):
    """Return the mean and covariance at X given the boundaries alone."""
    return emulate(kernel, f, places, X[:0], np.empty(0), X)


def central_differences(function, x, step=1e-6):
    steps = np.eye(len(x)) * step
    return np.array([(function(x + h) - function(x - h)) / (2 * h.sum()) for h in steps])


def blend(f, places, reach, X):
    """Return a blend's share of the hyperplanes' values, and the share h that they leave."""
    faded = np.zeros(len(X))
    h = np.ones(len(X))
    for row, x in enumerate(X):
        # Multiply out ∏ (I - P), one input at a time.
        terms = [(1.0, x)]
        for i in {i for at in places for i in at}:
            knots = np.array([at[i] for at in places if i in at])
            odds = 1 / np.expm1(np.abs(x[i] - knots) / reach[i])
            shares = odds / (1 + odds.sum())
            h[row] *= 1 - shares.sum()
            terms += [
                (-weight * share, np.where(np.arange(len(x)) == i, knot, point))
                for weight, point in terms
                for share, knot in zip(shares, knots, strict=True)
            ]
        faded[row] = -sum(weight * f(point[None])[0] for weight, point in terms[1:])
    return faded, h


def with_slopes(lengths, variance, A, along_a, B, along_b):
    """Return a Gaussian kernel's exact covariance of values, or of slopes along some inputs.

    ``along_a`` and ``along_b`` have each row's input, or -1 for its value.
    """
    matrix = product_kernel(gaussian, lengths, variance)(A, B)
    for r, (a, i) in enumerate(zip(A, along_a, strict=True)):
        for c, (b, j) in enumerate(zip(B, along_b, strict=True)):
            rates = 2 * (a - b) / lengths**2
            factor = (-rates[i] if i >= 0 else 1) * (rates[j] if j >= 0 else 1)
            matrix[r, c] *= factor + (2 / lengths[i] ** 2 if i == j >= 0 else 0)
    return matrix


def emulate_with_slopes(lengths, variance, f, slopes_of, places, X, gradients, queries, noise=0.0):
    """Condition on the runs, their known slopes, and the boundaries' values and slopes that matter.

    It returns the mean, the covariance, and the log density of the runs and their slopes.
    """
    known = boundary_points(np.vstack([X, queries]), places)
    # Where boundaries meet, their points are too many for one line without a little noise.
    rows = [(x, -1, y, 1e-12) for x, y in zip(known, f(known), strict=True)]
    beside_runs = boundary_points(X, places)
    for x, slopes in zip(beside_runs, slopes_of(beside_runs), strict=True):
        free = [i for i in range(len(x)) if lies_on(x, [at for at in places if i not in at])]
        rows += [(x, i, slopes[i], 1e-12) for i in free]
    n_known = len(rows)
    rows += [(x, -1, y, noise) for x, y in zip(X, f(X), strict=True)]
    rows += [(X[r], i, gradients[r, i], 0.0) for r, i in np.argwhere(~np.isnan(gradients))]
    points, along, values, noises = map(np.array, zip(*rows, strict=True))

    factor = np.linalg.cholesky(
        with_slopes(lengths, variance, points, along, points, along) + np.diag(noises)
    )
    values_only = np.full(len(queries), -1)
    cross = with_slopes(lengths, variance, points, along, queries, values_only)
    cross, errors = np.linalg.solve(factor, cross), np.linalg.solve(factor, values)
    covariance = product_kernel(gaussian, lengths, variance)(queries, queries) - cross.T @ cross
    logs = -(errors**2 + np.log(2 * np.pi * factor.diagonal() ** 2)) / 2
    return cross.T @ errors, covariance, logs[n_known:].sum()
