"""What a capable user of scikit-learn would do with a known boundary.

Each form takes the runs U and queries Q on the unit cube, their outputs y, and the boundaries
there. It returns a mean and a standard deviation at Q, or None where it does not apply.
"""

from functools import partial

import numpy as np
from peers import TUNED_SKLEARN, peer_prediction


def projected(boundary, U):
    feet = U.copy()
    feet[:, list(boundary.at)] = list(boundary.at.values())
    return feet


def known(boundary, U):
    """Return a boundary's value at each row's projection onto it."""
    return np.ravel(boundary.function(projected(boundary, U)))


def subtracted(peer, on_log, boundary, U, y, Q):
    if on_log:
        # That is the ratio's logarithm, which ``divided_out`` has.
        return None
    mean, std = peer_prediction(peer, False, U, y - known(boundary, U), Q)
    return mean + known(boundary, Q), std


def divided_out(peer, on_log, boundary, U, y, Q):
    at_runs = known(boundary, U)
    if abs(np.sign(at_runs).mean()) < 1 or (on_log and (y / at_runs).min() <= 0):
        return None
    mean, std = peer_prediction(peer, on_log, U, y / at_runs, Q)
    at_queries = known(boundary, Q)
    return mean * at_queries, std * np.abs(at_queries)


def as_inputs(peer, on_log, boundaries, U, y, Q):
    if on_log and y.min() <= 0:
        return None
    rows = np.vstack([U, Q])
    values = np.column_stack([known(boundary, rows) for boundary in boundaries])
    if on_log and values.min() > 0:
        values = np.log(values)
    at_runs = values[: len(U)]
    ranges = np.ptp(at_runs, axis=0)
    scaled = (values - at_runs.min(axis=0)) / np.where(ranges > 0, ranges, 1)
    wider_U, wider_Q = np.split(np.hstack([rows, scaled]), [len(U)])
    return peer_prediction(peer, on_log, wider_U, y, wider_Q)


def as_runs(peer, on_log, boundaries, U, y, Q):
    """Add each run's projections to the runs."""
    more_U = np.vstack([U, *(projected(boundary, U) for boundary in boundaries)])
    more_y = np.concatenate([y, *(known(boundary, U) for boundary in boundaries)])
    if on_log and more_y.min() <= 0:
        return None
    return peer_prediction(peer, on_log, more_U, more_y, Q)


def by_hand(boundaries):
    """Return every way to use some boundaries, by name, as functions of U, y and Q."""
    if not boundaries:
        return {}
    forms = {"as inputs": (as_inputs, boundaries), "as runs": (as_runs, boundaries)}
    for number, boundary in enumerate(boundaries):
        which = f" (boundary {number})" * (len(boundaries) > 1)
        forms[f"subtracted{which}"] = (subtracted, boundary)
        forms[f"divided out{which}"] = (divided_out, boundary)
    return {
        f"{peer}, {name}{', log y' * on_log}": partial(form, peer, on_log, used)
        for name, (form, used) in forms.items()
        for peer in TUNED_SKLEARN
        for on_log in (False, True)
    }
