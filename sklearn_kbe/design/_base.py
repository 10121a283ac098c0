"""What the design generators share as scikit-learn transformers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from .._arguments import check_count, random_source
from .._blocks import serial_blas
from .._data.inputs import BoxBounds, InputSpace
from .._data.labels import as_frame
from .._data.runs import restored_on_failure
from .._typing import Array, Seed


class Design(OneToOneFeatureMixin, TransformerMixin, BaseEstimator, ABC):
    """A stateless transformer from a design to a better one in the same box."""

    bounds: BoxBounds
    random_state: Seed

    @abstractmethod
    def _improve(self, box: InputSpace, X: Array, rng: np.random.RandomState) -> Array:
        """Return a better design."""

    @abstractmethod
    def _sample(self, box: InputSpace, n: int, rng: np.random.RandomState) -> Array:
        """Return a design from scratch."""

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Check X against the bounds and note its columns. Nothing is learned.

        Parameters
        ----------
        X : array-like of shape (n_points, n_features)
            A design inside the bounds.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The transformer.
        """
        with restored_on_failure(self):
            validate_data(self, X)
            InputSpace.for_design(self.bounds).rows(X)
        return self

    def transform(self, X: ArrayLike) -> Any:
        """Return a better design with as many rows.

        Parameters
        ----------
        X : array-like of shape (n_points, n_features)
            A design inside the bounds.

        Returns
        -------
        design : ndarray or data frame of shape (n_points, n_features)
            A data frame where ``bounds`` is a mapping or ``set_output`` asks for one. It has X's
            index.
        """
        rng = random_source(self.random_state)
        return self._apply(X, lambda box, rows: self._improve(box, rows, rng))

    def sample(self, n: int) -> Any:
        """Return a new design. This needs no ``fit``.

        Parameters
        ----------
        n : int
            The number of points.

        Returns
        -------
        design : ndarray or data frame of shape (n, n_features)
            A data frame where ``bounds`` is a mapping.
        """
        box = InputSpace.for_design(self.bounds)
        n = check_count("n", n)
        with serial_blas():
            return box.present(self._sample(box, n, random_source(self.random_state)))

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Return the inputs' names: those of ``bounds``, or else those seen in ``fit``."""
        box = InputSpace.for_design(self.bounds)
        names = box.names or [f"x{i}" for i in range(len(box))]
        if hasattr(self, "n_features_in_"):
            seen = super().get_feature_names_out(input_features)
            names = box.names or seen
        return np.asarray(names, dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags

    def _apply(self, X: Any, change: Callable[[InputSpace, Array], Array]) -> Any:
        if hasattr(self, "n_features_in_"):
            validate_data(self, X, reset=False)
        box = InputSpace.for_design(self.bounds)
        with serial_blas():
            return self._present(box, change(box, box.rows(X)), X)

    def _present(self, box: InputSpace, design: Array, given: Any) -> Any:
        """Return a design as a frame if the inputs have names, of the kind that was given."""
        if box.names is None:
            return design
        # What set_output asks for, scikit-learn then makes of this.
        frame = as_frame(design, box.names, box.named_like(given).library)
        if hasattr(given, "iloc"):
            frame.index = given.index
        return frame
