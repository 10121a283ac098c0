"""What the design generators share as scikit-learn transformers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from .._base.arguments import check_count, random_source
from .._base.blas import serial_blas
from .._base.typing import Array, Seed
from .._data.allowed import Allowed, allowed_points, check_allowed, is_allowed
from .._data.bounds import BoxBounds, checked_box
from .._data.inputs import InputSpace, widths
from .._data.runs import restored_on_failure
from .._data.spread import are_new, spread, stretched

_CANDIDATES = 4096


class Design(OneToOneFeatureMixin, TransformerMixin, BaseEstimator, ABC):
    """A stateless transformer from a design to a better one in the same box."""

    bounds: BoxBounds
    random_state: Seed
    allowed: Allowed = None  # as it is in a design that was pickled without one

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
            validate_data(self, X, skip_check_array=True)
            checked_box(self.bounds).for_design().rows(X)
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
        # The box refuses a vector, with better advice.
        if hasattr(self, "n_features_in_") and getattr(X, "ndim", 2) != 1:
            validate_data(self, X, reset=False, skip_check_array=True)
        rng = random_source(self.random_state)
        box = checked_box(self.bounds).for_design()
        with serial_blas():
            design = self._runnable(box, self._improve(box, box.rows(X), rng), rng)
        return self._present(box, design, X)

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
        box = checked_box(self.bounds).for_design()
        n = check_count("n", n)
        rng = random_source(self.random_state)
        with serial_blas():
            return box.present(self._runnable(box, self._sample(box, n, rng), rng))

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Return the inputs' names: those of ``bounds``, or else those seen in ``fit``."""
        box = checked_box(self.bounds).for_design()
        names = box.names or [f"x{i}" for i in range(len(box))]
        if hasattr(self, "n_features_in_"):
            seen = super().get_feature_names_out(input_features)
            names = box.names or seen
        return np.asarray(names, dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags

    def _placing(self, box: InputSpace) -> Callable[[Array], Array]:
        """Return the map from the unit cube to raw rows under which the design is even."""
        return box.from_unit

    def _worth_running(self, box: InputSpace) -> Allowed:
        """Return the test that each point must pass."""
        return check_allowed(self.allowed)

    def _runnable(self, box: InputSpace, X: Array, rng: np.random.RandomState) -> Array:
        """Return a design whose points are all allowed and, if there are enough, distinct."""
        allowed = self._worth_running(box)
        is_refused = not is_allowed(allowed, box, X).all()
        has_few_points = len(box.stepped) == len(box)
        if not is_refused and (not has_few_points or are_new(X, X[:0]).all()):
            return X
        place = self._placing(box)
        n = len(X)

        def accepts(unit: Array) -> Array:
            return is_allowed(allowed, box, place(unit))

        count = max(_CANDIDATES, 10 * n)
        region = allowed_points(accepts, len(box), count, rng.randint(2**31), least=2 * n)
        if is_refused:
            # A thin region is stretched, so that each input's own range counts alike.
            points = box.spaced(box.snapped(region))
            points = points / widths(points.min(axis=0), points.max(axis=0))
            X = place(stretched(region[spread(points, n, taken=points[:0])], region, accepts))
        if has_few_points:
            X = _without_repeats(box, X, place(region))
        return X

    def _present(self, box: InputSpace, design: Array, given: Any) -> Any:
        """Return a design as a frame if the inputs have names, of the kind that was given."""
        if box.names is None:
            return box.labelled(design)
        # What set_output asks for, scikit-learn then makes of this.
        frame = replace(box, library=box.named_like(given).library).present(design)
        if hasattr(given, "iloc"):
            frame.index = given.index
        return frame


def _without_repeats(box: InputSpace, X: Array, candidates: Array) -> Array:
    """Put candidates in the places of a design's repeats, as far as there are new ones."""
    unused = candidates[are_new(candidates, X)]
    repeats = np.flatnonzero(~are_new(X, X[:0]))[: len(unused)]
    X = X.copy()
    if len(repeats):
        free, taken = (box.spaced(box.to_unit(each)) for each in (unused, X))
        X[repeats] = unused[spread(free, len(repeats), taken)]
    return X
