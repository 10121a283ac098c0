"""Approximations, as users state them."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from .._data.labels import names_in
from .._known.approximations import StatedApproximation
from .._known.boundaries import EmulatedFunction, std_of
from .regressor import KnownBoundaryGPRegressor


class Approximation(StatedApproximation):
    """A cheap function that is roughly right, anywhere in the box.

    It may be a coarse mesh, simpler physics, an expansion or a limit. The emulator learns how the
    simulator follows it: by a difference, a ratio, a nonlinear link, or not at all. With a given
    kernel it is a term of the trend, whose coefficient is estimated: Kennedy and O'Hagan's model.

    Parameters
    ----------
    function : callable
        It is called at every run and query, and at their projections onto the boundaries. It gets
        a batch of whole rows in the units that ``fit`` gets. That is a data frame where the inputs
        have names and the function takes one, and otherwise an array. It returns shape (m,) or
        (m, n_outputs). A data frame or a dict is matched to the outputs by name.
    outputs : sequence of int or str, default=None
        The columns of y that ``function`` gives, in its order, by position or by name. None
        means all.

    See Also
    --------
    Boundary : Where the simulator is known exactly.
    KnownBoundaryGPRegressor : The emulator.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kbe import Approximation, KnownBoundaryGPRegressor
    >>> X = np.linspace(0, 1, 7)[:, None]
    >>> y = 2 * np.sin(25 * X[:, 0] ** 2) + X[:, 0]
    >>> rough = Approximation(lambda X: np.sin(25 * X[:, 0] ** 2))
    >>> KnownBoundaryGPRegressor(approximations=[rough]).fit(X, y).predict([[0.75]]).round(1)
    array([2.7])
    """

    def __init__(
        self, function: Callable[[Any], ArrayLike], *, outputs: Sequence[int | str] | None = None
    ) -> None:
        if not callable(function):
            raise TypeError(
                f"function must be a callable; got {function!r:.80}. For a table of runs, use "
                "Approximation.from_runs(X, y)."
            )
        super().__init__(function, outputs)

    @classmethod
    def from_runs(
        cls,
        X: ArrayLike,
        y: ArrayLike,
        *,
        outputs: Sequence[int | str] | None = None,
        estimator: Any = None,
    ) -> Self:
        """Emulate a table of cheap runs, and use that emulator as the approximation.

        It is fitted here, once. Its uncertainty is added to that of every prediction. This is also
        the way to use a function that is noisy, or too slow to call at each query.

        Parameters
        ----------
        X : array-like of shape (n_cheap_runs, n_features)
            The cheap runs' inputs, which need not be those of the simulator's runs. A data frame
            is matched to the simulator's inputs by name, and may then lack some of them.
        y : array-like of shape (n_cheap_runs,) or (n_cheap_runs, n_outputs)
            Their outputs. A data frame is matched to the simulator's outputs by name.
        outputs : sequence of int or str, default=None
            The simulator's outputs that y approximates, as for the class.
        estimator : estimator, default=None
            What to fit: any regressor whose ``predict`` takes ``return_std``. It is cloned. None
            is the default regressor.

        Returns
        -------
        approximation : Approximation
            Its ``function`` is an :class:`EmulatedFunction`, whose ``model`` can be validated.
        """
        model = KnownBoundaryGPRegressor() if estimator is None else clone(estimator)
        model.fit(X, y)
        n_features = np.shape(X)[1]
        function = EmulatedFunction(
            model, names_in(X) or range(n_features), n_features, names_in(y)
        )
        try:
            std_of(function)(X[:1])  # type: ignore[index]
        except TypeError as error:
            raise TypeError(
                f"estimator must give standard deviations by predict(X, return_std=True), but "
                f"{estimator!r} raised: {error}"
            ) from error
        return cls(function, outputs=outputs)
