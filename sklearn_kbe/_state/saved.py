"""What estimators and matches share: a state, which is the same in a pickle and in a file."""

from abc import ABC, abstractmethod

from .format import State
from .migrations import migrated
from .pickling import pickled, unpickled


class Saved(ABC):
    """An object that has a layout of its own, which is part of the numbered format."""

    @abstractmethod
    def _state(self) -> State:
        """Return what is saved."""

    @abstractmethod
    def _restore(self, state: State) -> None:
        """Undo ``_state``, on an object that has not been initialised."""

    def __getstate__(self) -> State:
        return pickled(self._state())

    def __setstate__(self, state: State) -> None:
        self._restore(migrated(unpickled(state), state["format"]))


def state_of(saved: Saved) -> State:
    """Return what a file is to hold of an object."""
    return saved._state()


def from_state(kind: type[Saved], state: State, number: int) -> Saved:
    """Return the object whose state a file of some format holds."""
    saved = kind.__new__(kind)
    saved._restore(migrated(state, number))
    return saved
