"""Wall time with JAX's compilation counted apart."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import jax


class Stopwatch:
    def __init__(self) -> None:
        self._began = time.perf_counter()
        self._spans: list[tuple[float, float]] = []
        self._lock = threading.Lock()

    def record(self, event: str, start_time: float, end_time: float, **kwargs: str | int) -> None:
        if event.startswith("/jax/core/compile/"):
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
def stopwatch() -> Iterator[Stopwatch]:
    watch = Stopwatch()
    listener = watch.record
    jax.monitoring.register_event_time_span_listener(listener)
    try:
        yield watch
    finally:
        jax.monitoring.unregister_event_time_span_listener(listener)
