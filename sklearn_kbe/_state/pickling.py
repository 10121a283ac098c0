"""States as pickles hold them: the same layout, with whatever may hold a lambda packed apart."""

from collections.abc import Iterator

from .._base.portable import pack, unpack
from .format import FORMAT, State, check_format

# A boundary packs its own function. So does an approximation, but a plain callable may be one.
_MAY_HOLD_CODE = ("approximations", "mean", "optimizer", "input_transformer", "output_transformer")


def pickled(state: State) -> State:
    """Return what pickle is to save of an estimator or a match. It uses up the state."""
    places = list(_places(state))
    # They are packed together, so that a function which is in two places stays one.
    packed = pack([holder[key] for holder, key in places])
    for holder, key in places:
        holder[key] = None
    return {"format": FORMAT, **state, "packed": packed}


def unpickled(state: State) -> State:
    """Undo ``pickled``. The state is still in the format that it was saved in."""
    check_format(state["format"])
    if "packed" in state:
        for (holder, key), value in zip(_places(state), unpack(state["packed"]), strict=True):
            holder[key] = value
    return state


def _places(state: State) -> Iterator[tuple[State, str]]:
    """Yield each dict of a state that may hold code, with the key of that code."""
    for wave in state.get("waves", ()):
        yield wave, "model"
    if "allowed" in state:
        yield state, "allowed"
    holders = [state["attributes"]]
    if state.get("model") is not None:
        holders += [state["model"]["settings"], state["model"]["problem"]]
    for holder in holders:
        for key in _MAY_HOLD_CODE:
            if key in holder:
                yield holder, key
