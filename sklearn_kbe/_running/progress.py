"""A progress bar on standard error."""

import sys
import time
from datetime import timedelta

_WIDTH = 30


class Progress:
    """Counts finished runs. ``shown=None`` shows the bar only on a terminal."""

    def __init__(self, total: int, done: int, shown: bool | None) -> None:
        self.on_terminal = bool(sys.stderr and sys.stderr.isatty())
        self.shown = self.on_terminal if shown is None else shown
        self.total, self.first, self.start = total, done, time.monotonic()
        self.drawn = -1
        self.update(done)

    def update(self, done: int) -> None:
        # A log cannot redraw a line, so it gets only a few.
        stage = done * (200 if self.on_terminal else 4) // self.total
        if not self.shown or stage == self.drawn:
            return
        self.drawn = stage
        line = f"[{'#' * (_WIDTH * done // self.total):<{_WIDTH}}] {done}/{self.total} runs"
        if self.first < done < self.total:
            pace = (time.monotonic() - self.start) / (done - self.first)
            line += f", {timedelta(seconds=round(pace * (self.total - done)))} left"
        sys.stderr.write(f"\r{line:<72}" if self.on_terminal else f"{line}\n")
        sys.stderr.flush()

    def close(self) -> None:
        if self.shown and self.on_terminal:
            sys.stderr.write("\n")
