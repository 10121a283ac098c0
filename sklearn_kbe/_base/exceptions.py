"""The package's warnings and errors, and the wording that its messages share."""

import os
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path

from .typing import Array

_LISTED = 10


class BoundaryConflictError(ValueError):
    """A boundary is certainly wrong, or is not in the units of the runs.

    A run on it differs from it, it differs from another where they meet, or a scaler has moved the
    runs and left it behind. ``check_conflicts=False`` believes it all the same.

    See Also
    --------
    BoundaryConflictWarning : A boundary that is only likely to be wrong.
    Boundary : A boundary that fixes some inputs.

    Examples
    --------
    >>> from sklearn_kbe import Boundary, BoundaryConflictError, KnownBoundaryGPRegressor
    >>> model = KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0.0}, 1.0)])
    >>> try:
    ...     model.fit([[0.0], [0.5], [1.0]], [7.0, 8.0, 9.0])
    ... except BoundaryConflictError as conflict:
    ...     print(str(conflict).partition(" but")[0])
    The runs in rows 0 lie on Boundary({0: 0.0}, 1.0)
    """


class BoundaryConflictWarning(UserWarning):
    """The runs near a boundary contradict it, so the emulator was fitted without it.

    Check the boundary's function, position and units. If it is right, and the simulator changes
    abruptly beside it, pass ``check_conflicts=False``.

    See Also
    --------
    BoundaryConflictError : A boundary that is certainly wrong.
    Boundary : A boundary that fixes some inputs.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> from sklearn_kbe import Boundary, BoundaryConflictWarning, KnownBoundaryGPRegressor
    >>> X = np.linspace(0.1, 1, 10)[:, None]
    >>> model = KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0.0}, 2.0)])
    >>> with warnings.catch_warnings(action="ignore", category=BoundaryConflictWarning):
    ...     model.fit(X, np.exp(-X[:, 0])).boundaries_
    ()
    """


class SimulatorError(RuntimeError):
    """Some runs of a simulator failed. The others are not lost.

    Parameters
    ----------
    message : str
        What went wrong.
    y : ndarray of shape (n_runs,) or (n_runs, n_outputs)
        The outputs, with NaN in the rows that failed. Kept as an attribute.
    failures : dict
        Each failed row's error, as text. Kept as an attribute.

    See Also
    --------
    run_simulator : Run a simulator on a design.

    Examples
    --------
    >>> from sklearn_kbe import SimulatorError, run_simulator
    >>> try:
    ...     run_simulator(lambda x: 1 / float(x[0]), [[2.0], [0.0]], vectorized=False)
    ... except SimulatorError as error:
    ...     print(error.y, list(error.failures))
    [0.5 nan] [1]
    """

    def __init__(self, message: str, y: Array, failures: dict[int, str]) -> None:
        super().__init__(message, y, failures)
        self.y = y
        self.failures = failures

    def __str__(self) -> str:
        return str(self.args[0])


class RunsPending(Exception):
    """An :class:`ExternalSimulator` lacks some runs. Submit them, and run the script again.

    Parameters
    ----------
    message : str
        What to submit, and where the results go.
    inputs_file : pathlib.Path
        The CSV file of the runs to make. Kept as an attribute, as the next two are.
    results_file : pathlib.Path
        Where to write their results.
    n_pending : int
        How many there are.

    See Also
    --------
    ExternalSimulator : A simulator that is a program of its own.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from sklearn_kbe import ExternalSimulator, RunsPending, emulate
    >>> with TemporaryDirectory() as folder:
    ...     try:
    ...         emulate(ExternalSimulator(folder), [(0, 1), (0, 1)], n_runs=10)
    ...     except RunsPending as pending:
    ...         print(pending.n_pending, pending.inputs_file.name, pending.results_file.name)
    10 inputs-001.csv results-001.csv
    """

    def __init__(self, message: str, inputs_file: Path, results_file: Path, n_pending: int) -> None:
        super().__init__(message, inputs_file, results_file, n_pending)
        self.inputs_file = inputs_file
        self.results_file = results_file
        self.n_pending = n_pending

    def __str__(self) -> str:
        return str(self.args[0])


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first calling frame outside this package."""
    package = str(Path(__file__).parents[1]) + os.sep
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def listed(items: Iterable[object]) -> str:
    """List the first few items, and count the rest."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - _LISTED} more" if len(texts) > _LISTED else ""
    return ", ".join(texts[:_LISTED]) + rest
