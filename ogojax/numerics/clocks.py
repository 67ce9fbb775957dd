"""Wall time with JAX's compilation counted apart."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import jax

# Events of `jax.monitoring`.
COMPILING, ON_DEVICES = "/jax/core/compile/", "/ogojax/on_devices"


class Stopwatch:
    """`compile_seconds` is the time during which some thread was in one of the events, and `seconds` the rest."""

    def __init__(self, events: str = COMPILING) -> None:
        self._events = events
        self._began = time.perf_counter()
        self._spans: list[tuple[float, float]] = []
        self._lock = threading.Lock()

    def record(self, event: str, start_time: float, end_time: float, **kwargs: str | int) -> None:
        if event.startswith(self._events):
            with self._lock:
                # Spans arrive as they end, so an outer one swallows those that it overlaps.
                while self._spans and self._spans[-1][1] > start_time:
                    start_time = min(start_time, self._spans.pop()[0])
                self._spans.append((start_time, end_time))

    @property
    def compile_seconds(self) -> float:
        return float(sum(end - begin for begin, end in self._spans))

    @property
    def seconds(self) -> float:
        return max(time.perf_counter() - self._began - self.compile_seconds, 0.0)


@contextmanager
def span(event: str) -> Iterator[None]:
    """Tell every running stopwatch of an event."""
    began = time.time()
    yield
    jax.monitoring.record_event_time_span(event, began, time.time())


@contextmanager
def stopwatch(events: str = COMPILING) -> Iterator[Stopwatch]:
    watch = Stopwatch(events)
    listener = watch.record
    jax.monitoring.register_event_time_span_listener(listener)
    try:
        yield watch
    finally:
        jax.monitoring.unregister_event_time_span_listener(listener)
