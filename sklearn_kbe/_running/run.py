"""Running a design."""

import os
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from .._base.arguments import require
from .._base.exceptions import warn
from .._data.inputs import InputSpace
from .._data.runs import squeezed
from .campaign import campaign_for


def run_simulator(
    simulator: Callable[[Any], Any],
    X: ArrayLike,
    *,
    batch_size: int = 1,
    vectorized: bool = True,
    n_jobs: int | None = None,
    cache: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    on_error: str = "raise",
    allow_missing: bool = False,
    timeout: float | None = None,
    gradients: bool = False,
) -> Any:
    """Run a simulator at each row of a design. One failed run does not stop the others.

    Parameters
    ----------
    simulator : callable or ExternalSimulator
        A callable gets a batch of rows, as an array or, where X has names, a data frame. It
        returns shape (m,) or (m, n_outputs), or a dict from the outputs' names to shape (m,). A
        Series or a frame is read by its index.
    X : array-like of shape (n_runs, n_features)
        The design. A column of text reaches the simulator as it is.
    batch_size : int, default=1
        How many rows each call gets. A batch that fails is tried again row by row.
    vectorized : bool, default=True
        False is for a simulator of one point. It gets a vector or, where X has names, a
        dict, and returns a number, a vector or a dict.
    n_jobs : int, default=None
        The number of joblib workers. ``joblib.parallel_config`` chooses the backend.
    cache : path, default=None
        A folder that keeps each run as soon as it finishes, so that it is never run again.
        If the simulator's code or state has changed since, its runs are made again, and a warning
        says how to accept the old ones. Use a new folder when a program or a file that it reads
        changes.
    progress : bool, default=None
        Whether to show a progress bar. None shows it on a terminal or in a notebook.
    on_error : {"raise", "warn"}, default="raise"
        What to do at the end if runs raised, timed out, crashed their worker or gave NaN or inf.
        "warn" returns NaN for those rows.
    allow_missing : bool, default=False
        Whether a run that gives NaN for only some of its outputs is a result, and not a failure.
    timeout : float, default=None
        The seconds after which a run is ended, and fails. A batch gets this for each of its rows.
        Each call is then made in a new process, which takes a second or two to start.
    gradients : bool, default=False
        Whether the simulator returns a pair: its outputs, and their gradients in any form that
        :meth:`KnownBoundaryGPRegressor.fit` takes. A results file has them in columns that are
        named as ``d(output)/d(input)``.

    Returns
    -------
    y : ndarray of shape (n_runs,) or (n_runs, n_outputs)
        The outputs, in the order of X. A data frame where the simulator returns dicts, with
        any index that X has.
    gradients : ndarray of shape (n_runs, n_features) or (n_runs, n_features, n_outputs)
        Only with ``gradients``. A slope that the simulator has not given is NaN.

    Raises
    ------
    SimulatorError
        If runs failed, or at once if the first result cannot be read. It holds the other runs'
        outputs as ``y``, and so does any other error, or Ctrl-C, that stops the runs. Any
        slopes are its ``gradients``.
    RunsPending
        If an :class:`ExternalSimulator` lacks some of the runs.

    See Also
    --------
    emulate : Design, run, fit and validate in one call.
    SimulatorError : What failed runs raise.

    Examples
    --------
    >>> from sklearn_kbe import run_simulator
    >>> run_simulator(lambda X: X[:, 0] * X[:, 1], [[1, 2], [3, 4]])
    array([ 2., 12.])
    """
    require(on_error in ("raise", "warn"), "on_error", "'raise' or 'warn'", on_error)
    inputs, design = InputSpace.of_table(X)
    campaign = campaign_for(
        simulator,
        inputs,
        batch_size=batch_size,
        vectorized=vectorized,
        n_jobs=n_jobs,
        cache=cache,
        progress=progress,
        allow_missing=allow_missing,
        timeout=timeout,
        gradients=gradients,
    )
    rows = range(len(design))
    try:
        with campaign.expecting(len(design)):
            campaign.run(design)
        if failed := campaign.error(rows):
            if on_error == "raise":
                raise failed
            warn(str(failed))
    except BaseException as error:
        vars(error)["y"] = _indexed_like(X, campaign.present(campaign.table(rows)))
        if gradients:
            vars(error)["gradients"] = squeezed(campaign.gradients(rows))
        error.add_note("The finished runs' outputs are this error's y, with NaN for the others.")
        raise
    y = _indexed_like(X, campaign.present(campaign.table(rows)))
    return (y, squeezed(campaign.gradients(rows))) if gradients else y


def _indexed_like(X: Any, y: Any) -> Any:
    return y.set_axis(X.index) if hasattr(X, "iloc") and hasattr(y, "iloc") else y
