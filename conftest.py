import os
import signal
from importlib.util import find_spec
from tempfile import TemporaryDirectory

import pytest
from beartype import beartype
from jaxtyping import AbstractArray, install_import_hook
from jaxtyping import config as jaxtyping_config


def is_array(annotation):
    return isinstance(annotation, type) and issubclass(annotation, AbstractArray)


def arrays_only(function):
    """Check the annotations of arrays, and leave the rest to mypy."""
    function.__annotations__ = {name: each for name, each in function.__annotations__.items() if is_array(each)}
    return beartype(function)


# In the core's own tests, every call checks the shapes in its annotations. That would double the time of the others.
CHECKED = ("tests/methods/batched", "tests/numerics", "tests/optimality", "tests/solving")
CORE = ["methods.batched", "numerics.qp", "numerics.newton_systems", "optimality", "solving"]
install_import_hook([f"ogojax.{name}" for name in CORE], "conftest.arrays_only")

# A shell starts a background job with Ctrl-C ignored, and the tests of Ctrl-C would then wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)

# The tests' problems are so small that optimising their code takes longer than it saves. 0 compiles as for users.
UNOPTIMISED = "JAX_DISABLE_MOST_OPTIMIZATIONS"
MOST_WORKERS = 4  # each compiles the solver anew

# Looking for doctests imports every module, and these import PyTorch, which is optional.
collect_ignore = [] if find_spec("torch") else ["ogojax/importers/torch"]


def pytest_runtest_setup(item):
    jaxtyping_config.update("jaxtyping_disable", not item.nodeid.startswith(CHECKED))


def pytest_configure(config):
    """Workers and the commands that tests start compile each program once a run, and without optimising it."""
    os.environ.setdefault(UNOPTIMISED, "1")
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder.name
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.2"
        os.environ["JAX_COMPILATION_CACHE_MAX_SIZE"] = str(2**32)  # only with a limit does JAX lock the folder


@pytest.hookimpl(tryfirst=True)
def pytest_xdist_auto_num_workers(config):
    """The whole suite runs on several cores. Tests that are named by their paths run in this process."""
    if config.args_source is pytest.Config.ArgsSource.ARGS:
        return 0
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers already fill the cores
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, MOST_WORKERS)
