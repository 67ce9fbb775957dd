"""What the entry points share: printing, a progress bar, Ctrl-C, and the compilation cache."""

import codecs
import io
import os
import signal
import socket
import sys
import tempfile
import threading
import time
import unicodedata
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from types import FrameType

import jax
import platformdirs
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from ogojax.methods.protocol import Status
from ogojax.solving.solve import Stop, deadline

SECONDS_BETWEEN_LINES = 30.0
# Reading a program back costs a few milliseconds, so all but the most trivial are worth keeping.
SHORTEST_CACHED_COMPILATION = 0.02
# How long after Ctrl-C a step may take to notice it.
PATIENCE = 1.25
INTERRUPTED = 130  # the exit status

_IN_ASCII = {"≥": ">=", "≤": "<=", "′": "'", "″": "''", "−": "-", "–": "-", "→": "->", "×": "x", "±": "+-", "⁄": "/"}


def show(text: str) -> None:
    """Print, whatever the console's encoding.

    A letter that it lacks becomes its plain look-alike, as G′ becomes G', or else an escape such as \\u03b7.
    """
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "ogojax").decode(encoding), flush=True)


def spell_missing_letters() -> None:
    """Let every later `print` of this process do as `show` does."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="ogojax")


def _look_alike(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    plain = "".join(_IN_ASCII.get(each, each) for each in unicodedata.normalize("NFKC", letter))
    return plain.encode("ascii", "backslashreplace").decode(), error.start + 1


codecs.register_error("ogojax", _look_alike)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[..., None]]:
    """A `progress=` for `solve`: a bar on a terminal's standard error, and in a log a line now and then.

    A third argument, a text, stands in place of the count of starts.
    """
    console = Console(stderr=True, force_jupyter=False)
    if not console.is_terminal:
        yield _progress_lines(label)
        return
    name, state = (TextColumn(field, markup=False) for field in ("{task.description}", "{task.fields[state]}"))
    columns = name, BarColumn(), state, TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, refresh_per_second=4, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None, state="")
        yield lambda done, total, text="": bar.update(
            task, completed=done, total=total, state=text or f"{done}/{total}"
        )


def _progress_lines(label: str) -> Callable[..., None]:
    last = time.monotonic()

    def watch(done: int, total: int, text: str = "") -> None:
        nonlocal last
        if time.monotonic() - last >= SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            print(f"{label}: {text or f'{done} of {total} starts are done'}", file=sys.stderr, flush=True)

    return watch


@contextmanager
def interruptible(time_limit: float | None = None, *, patience: float | None = None) -> Iterator[Stop]:
    """A stop that fires at the time limit, or after Ctrl-C or SIGTERM. A second signal has its usual effect.

    Args:
        patience: if nobody asks the stop within so many seconds of Ctrl-C, the process exits. Compiling cannot
            be interrupted in any other way, and nothing is lost by it: files are whole or absent.
    """
    out_of_time, interrupted, noticed = deadline(time_limit), False, threading.Event()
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
        _say("\nStopping after this step, to save what is done. Press Ctrl-C again to quit at once.\n")

    def stop() -> Status | None:
        if not interrupted:
            return out_of_time()
        noticed.set()
        return Status.INTERRUPTED

    def exit_unless_noticed(number: int) -> None:
        if number == signal.SIGINT and not noticed.wait(patience):
            cursor = "\x1b[?25h" * os.isatty(2)  # the progress bar hides it
            _say(f"{cursor}\nogojax: interrupted. What was finished is saved, and the same command resumes it.\n")
            os._exit(INTERRUPTED)

    for number in usual:
        signal.signal(number, interrupt)
    try:
        with ExitStack() as stack:
            if signal.SIGINT in usual and patience is not None:
                stack.enter_context(_on_signal(exit_unless_noticed))
                stack.callback(noticed.set)
            yield stop
    finally:
        restore()


@contextmanager
def _on_signal(react: Callable[[int], None]) -> Iterator[None]:
    """Call `react` on a thread of its own. Python's handlers wait until the main thread returns from native code."""
    reader, writer = socket.socketpair()  # Windows takes no pipe here
    writer.setblocking(False)

    def listen() -> None:
        with reader:
            while number := reader.recv(1):
                react(number[0])

    threading.Thread(target=listen, daemon=True).start()
    before = signal.set_wakeup_fd(writer.fileno())
    try:
        yield
    finally:
        signal.set_wakeup_fd(before)
        writer.close()


def _say(text: str) -> None:
    with suppress(OSError):  # unbuffered, since a signal may arrive in the middle of a print
        os.write(2, text.encode())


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
