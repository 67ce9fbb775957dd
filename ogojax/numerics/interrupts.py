"""End long calls into compiled libraries on time. Python handles no signal while its main thread is inside one."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Result = TypeVar("Result")

# Seconds between two looks at the stop, and seconds that a cancelled call has to hand in what it has found.
POLL, GRACE = 0.05, 1.0

_STOP: ContextVar[Callable[[], Any]] = ContextVar("stop", default=lambda: None)


@contextmanager
def stopping(stop: Callable[[], Any]) -> Iterator[None]:
    """Within this context, long calls end early once `stop()` gives a reason."""
    token = _STOP.set(stop)
    try:
        yield
    finally:
        _STOP.reset(token)


def reason_to_stop() -> Any:
    """What the innermost `stopping` says now, or None."""
    return _STOP.get()()


def interruptibly(call: Callable[[], Result], cancel: Callable[[], Any] = lambda: None) -> Result | None:
    """Run `call` in a thread, while this one watches for Ctrl-C and for a reason to stop.

    `cancel` asks the call to end. One that does not within a second is left to finish unheard, and gives None.
    """
    future: Future[Result] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()  # a pool's thread would hold up the interpreter's exit
    try:
        while not (wait([future], POLL).done or reason_to_stop()):
            pass
    finally:
        end = time.monotonic() + GRACE
        while not future.done() and time.monotonic() < end:
            cancel()
            wait([future], POLL)
    return future.result() if future.done() else None
