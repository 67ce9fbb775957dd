import os
from importlib.util import find_spec

import pytest
from beartype import beartype
from jaxtyping import AbstractArray, install_import_hook


def is_array(annotation):
    return isinstance(annotation, type) and issubclass(annotation, AbstractArray)


def arrays_only(function):
    """Check the annotations of arrays, and leave the rest to mypy."""
    function.__annotations__ = {name: each for name, each in function.__annotations__.items() if is_array(each)}
    return beartype(function)


# Under test, every call in the core checks the shapes in its annotations.
CORE = ["methods.batched", "numerics.qp", "numerics.newton_systems", "optimality", "solving"]
install_import_hook([f"ogojax.{name}" for name in CORE], "conftest.arrays_only")

MOST_WORKERS = 4  # each compiles the solver anew

# Looking for doctests imports every module, and these import PyTorch, which is optional.
collect_ignore = [] if find_spec("torch") else ["ogojax/importers/torch"]


@pytest.hookimpl(tryfirst=True)
def pytest_xdist_auto_num_workers(config):
    """The whole suite runs on several cores. Tests that are named by their paths run in this process."""
    if config.args_source is pytest.Config.ArgsSource.ARGS:
        return 0
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers already fill the cores
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, MOST_WORKERS)
