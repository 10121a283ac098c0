"""Rows that are equal in some columns."""

import numpy as np

from .._typing import Array


class Repeats:
    """Finds the rows that share a projection, as those of a grid do."""

    def __init__(self, X: Array) -> None:
        self.X = X
        self.repeated = np.array([(np.diff(np.sort(column)) == 0).any() for column in X.T])

    def distinct(self, free: Array) -> tuple[Array, Array]:
        """Return rows that differ in the free columns, and where each row is among them."""
        X = self.X
        if not free.any():
            return X[:1], np.zeros(len(X), dtype=int)
        if not self.repeated[free].all():
            return X, np.arange(len(X))
        order = np.lexsort(X[:, free].T)
        first = np.append(True, np.diff(X[order][:, free], axis=0).any(axis=1))
        inverse = np.empty(len(X), dtype=int)
        inverse[order] = np.cumsum(first) - 1
        return X[order[first]], inverse
