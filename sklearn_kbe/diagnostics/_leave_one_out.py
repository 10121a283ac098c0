"""Predicting each run from the others, in closed form."""

from typing import Any

from .._base.typing import Array
from .._data.runs import squeezed
from .._estimators.view import View


def leave_one_out(model: Any) -> tuple[Array, Array]:
    """Predict each run from the others, without refitting.

    The kernel and the scaling of y stay as fitted, and a trend is estimated again. Since
    the kernel was chosen with every run in view, the errors are optimistic. Those of
    :func:`validate` are not.

    Parameters
    ----------
    model : KnownBoundaryGPRegressor or KnownBoundaryEnsemble
        A fitted model. It may end a pipeline, be frozen or be the result of a search.

    Returns
    -------
    mean : ndarray of shape (n_runs,) or (n_runs, n_outputs)
        Each run's prediction. The default leaves noisy replicates out together.
    std : ndarray shaped like ``mean``
        Its standard deviation as ``predict`` gives it: without ``alpha`` or
        ``noise_variance``.

    See Also
    --------
    validate : Check errors against error bars.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kbe import KnownBoundaryGPRegressor, simulators
    >>> from sklearn_kbe.diagnostics import leave_one_out
    >>> toy = simulators.load_toy()
    >>> X = np.random.default_rng(0).random((12, 2))
    >>> model = KnownBoundaryGPRegressor(boundaries=toy.boundaries).fit(X, toy(X))
    >>> mean, std = leave_one_out(model)
    >>> mean.shape, std.shape
    ((12,), (12,))
    """
    mean, std = View.of(model).fitted("model").leave_one_out()
    return squeezed(mean), squeezed(std)
