"""What the entry points share: a progress bar, Ctrl-C, and the compilation cache. The library uses none of it."""

import os
import signal
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType

import jax
import platformdirs
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from ogojax.methods.protocol import Status
from ogojax.solving.solve import Stop, Watcher, deadline

SECONDS_BETWEEN_LINES = 30.0
# Reading a program back costs a few milliseconds, so all but the most trivial are worth keeping.
SHORTEST_CACHED_COMPILATION = 0.02


@contextmanager
def progress_bar(label: str) -> Iterator[Watcher]:
    """A `progress=` for `solve`: a bar on a terminal's standard error, and in a log a line now and then."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield _progress_lines(label)
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, refresh_per_second=4, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _progress_lines(label: str) -> Watcher:
    last = time.monotonic()

    def watch(done: int, total: int) -> None:
        nonlocal last
        if time.monotonic() - last >= SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            print(f"{label}: {done} of {total} starts are done", file=sys.stderr, flush=True)

    return watch


@contextmanager
def interruptible(time_limit: float | None = None) -> Iterator[Stop]:
    """A stop that fires at the time limit, or after Ctrl-C or SIGTERM. A second signal has its usual effect."""
    out_of_time, interrupted = deadline(time_limit), False
    on_main_thread = threading.current_thread() is threading.main_thread()  # no other may handle signals
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM) if on_main_thread}
    # A launcher's own handler stays: submitit's ignores the SIGTERM that Slurm sends before it requeues a job.
    usual = {number: each for number, each in handlers.items() if each in (signal.SIG_DFL, signal.default_int_handler)}

    def restore() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)

    def interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal interrupted
        interrupted = True
        restore()
        with suppress(OSError):  # unbuffered, since the signal may arrive in the middle of a print
            os.write(2, b"\nStopping after this step, to save what is done. Press Ctrl-C again to quit at once.\n")

    for number in usual:
        signal.signal(number, interrupt)
    try:
        yield lambda: Status.INTERRUPTED if interrupted else out_of_time()
    finally:
        restore()


def use_compilation_cache() -> None:
    """Keep compiled programs in the user's cache folder, unless JAX's own settings name another or turn it off."""
    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    try:
        folder = platformdirs.user_cache_path("ogojax", appauthor=False) / "jax"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):  # no home, or none to write to: every run compiles anew
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", SHORTEST_CACHED_COMPILATION)
    # JAX compiles again where an entry is damaged or cannot be saved, and the user has nothing to do about it.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
