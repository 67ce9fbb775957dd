"""What `solve_global` and `verify` share around the search: its clock, its stop and its reports of progress."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

from ogojax.methods.protocol import Status
from ogojax.numerics.arrays import as_floats

SECONDS_BETWEEN_REPORTS = 0.2


class Standing(NamedTuple):
    """Where a search stands: the incumbent's loss, the bound, and the work so far. It prints as one line."""

    loss: float
    bound: float
    boxes: int
    open: int  # boxes that are still to be bounded
    seconds: float

    def __str__(self) -> str:
        work = f"{self.boxes:,} boxes bounded, {self.open:,} open"
        if self.loss < float("inf"):
            return f"best loss {self.loss:.6g}, bound {self.bound:.6g}; {work}"
        return f"no point found yet; {work}"


class Clock:
    """Called, it gives the reason to stop, if there is one: the caller's, or the time limit."""

    def __init__(
        self, time_limit: Any, stop: Callable[[], Any] | None, progress: Callable[[Standing], Any] | None
    ) -> None:
        seconds = as_floats(time_limit, "time_limit", infinite=True)
        if seconds.ndim or seconds < 0:
            raise ValueError(f"time_limit is {time_limit}. Give a number of seconds, at least 0.")
        self.limit, self._stop, self._progress = float(seconds), stop, progress
        self._began, self._reported = time.monotonic(), -SECONDS_BETWEEN_REPORTS

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    @property
    def left(self) -> float:
        return self.limit - self.seconds

    def __call__(self) -> Status | None:
        if reason := self._stop and self._stop():
            return Status.TIME_LIMIT if reason is Status.TIME_LIMIT else Status.INTERRUPTED
        return Status.TIME_LIMIT if self.left <= 0 else None

    def for_share(self, share: float) -> Callable[[], Any]:
        """A stop that also fires after this share of the time that is left."""
        end = self.seconds + share * self.left
        return lambda: self() or (Status.TIME_LIMIT if self.seconds >= end else None)

    def report(self, loss: float, bound: float, boxes: int, still_open: int) -> None:
        if self._progress and self.seconds >= self._reported + SECONDS_BETWEEN_REPORTS:
            self._reported = self.seconds
            self._progress(Standing(loss, min(bound, loss), boxes, still_open, self.seconds))
