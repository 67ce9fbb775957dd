import io
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from ogojax import Status
from ogojax.design.report import console

COMPILE = """
import jax
from ogojax.design.report import console
console.SHORTEST_CACHED_COMPILATION = 0
console.use_compilation_cache()
print(jax.jit(lambda x: x + 1)(1))
"""
# The lock blocks in native code and ignores signals there, as a compilation does.
STUCK = """
import ctypes, os, signal, threading
from ogojax.design.report import console
signal.signal(signal.SIGINT, signal.default_int_handler)
libc, lock = ctypes.CDLL(None), ctypes.create_string_buffer(128)
with console.interruptible(patience=0.1):
    libc.pthread_mutex_lock(lock)
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    libc.pthread_mutex_lock(lock)
"""


@pytest.fixture
def usual_signals():
    """A test runner in the background ignores Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler), signal.signal(signal.SIGTERM, signal.SIG_DFL)
    yield
    signal.signal(signal.SIGINT, before[0])
    signal.signal(signal.SIGTERM, before[1])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_the_first_signal_asks_to_stop_and_a_second_ctrl_c_quits(usual_signals, capfd, number):
    with console.interruptible() as stop:
        assert stop() is None
        signal.raise_signal(number)
        assert stop() is Status.INTERRUPTED
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    assert "Ctrl-C again" in capfd.readouterr().err


def test_handlers_are_put_back_and_a_launchers_own_is_left_alone(usual_signals):
    signal.signal(signal.SIGTERM, lambda *_: None)
    with console.interruptible() as stop:
        signal.raise_signal(signal.SIGTERM)
        assert stop() is None
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_time_limit_fires_on_any_thread():
    def ask():
        with console.interruptible(time_limit=0) as stop:
            return stop()

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(ask).result() is Status.TIME_LIMIT


@pytest.mark.parametrize(("terminal", "shown"), [("1", "3/8"), ("0", "[/b]: 3 of 8 starts are done\n")])
def test_progress_goes_to_standard_error(monkeypatch, capsys, terminal, shown):
    monkeypatch.setenv("TTY_COMPATIBLE", terminal)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(console, "SECONDS_BETWEEN_LINES", 0)
    with console.progress_bar("[/b]") as progress:
        progress(3, 8)
    printed = capsys.readouterr()
    assert shown in printed.err and "[/b]" in printed.err and not printed.out


@pytest.mark.skipif(sys.platform != "linux", reason="sets the cache folder as Linux does")
@pytest.mark.parametrize("writable", [True, False])
def test_the_compilation_cache_is_used_where_it_can_be(tmp_path, writable):
    if not writable:
        (tmp_path / "ogojax").write_text("a file in the way")
    settings = {name: value for name, value in os.environ.items() if "COMPILATION_CACHE" not in name}
    settings["XDG_CACHE_HOME"] = str(tmp_path)
    done = subprocess.run([sys.executable, "-c", COMPILE], env=settings, capture_output=True, text=True, check=True)
    assert done.stdout == "2\n" and "cache" not in done.stderr
    assert bool(list(tmp_path.glob("ogojax/jax/*"))) == writable


@pytest.mark.skipif(sys.platform != "linux", reason="blocks in the C library as Linux has it")
def test_ctrl_c_ends_a_process_that_is_busy_in_native_code():
    done = subprocess.run([sys.executable, "-c", STUCK], capture_output=True, text=True, timeout=120)
    assert done.returncode == 130 and "the same command resumes it" in done.stderr


def test_a_process_that_notices_ctrl_c_may_take_its_time(usual_signals, monkeypatch):
    exits = []
    monkeypatch.setattr(os, "_exit", exits.append)
    with console.interruptible(patience=0.2) as stop:
        signal.raise_signal(signal.SIGINT)
        assert stop() is Status.INTERRUPTED
        time.sleep(0.4)
    assert not exits and signal.set_wakeup_fd(-1) == -1


def test_a_cp1252_console_gets_look_alikes(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "cp1252", newline="\n"))
    console.show("G′ ≥ 1 at 20 °C, G″, η")
    console.spell_missing_letters()
    print("G′", flush=True)
    assert written.getvalue().decode("cp1252") == "G' >= 1 at 20 °C, G'', \\u03b7\nG'\n"
