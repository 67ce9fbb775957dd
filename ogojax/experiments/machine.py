"""The machine that a measurement ran on."""

import platform
import sys
import timeit
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import jax
import numpy as np

from ogojax.numerics.arrays import matmul
from ogojax.numerics.threads import cores


def describe_machine() -> str:
    processor = _kernel_field("/proc/cpuinfo", "model name") or platform.processor() or platform.machine()
    return (
        f"{cores()} core{'s' * (cores() > 1)} of {processor}, {platform.system()}, Python {platform.python_version()}, "
        f"JAX {version('jax')} on {jax.default_backend().upper()}, SciPy {version('scipy')}"
    )


def product_rate(size: int) -> float:
    """Floating-point operations a second in a square float32 matrix product: the best of JAX's and NumPy's."""
    host = np.random.default_rng(0).random((size, size), np.float32)
    device, compiled = jax.device_put(host), jax.jit(matmul)
    products = (lambda: compiled(device, device).block_until_ready(), lambda: host @ host)
    return 2 * size**3 / min(min(timeit.repeat(product, number=1, repeat=10)) for product in products)


def peak_memory() -> float:
    """The most bytes that this process has had in memory, or NaN where Python cannot tell, as on Windows."""
    if peak := _kernel_field("/proc/self/status", "VmHWM"):  # on Linux, ru_maxrss inherits the parent's peak
        return 1024 * int(peak.split()[0])
    try:
        import resource
    except ImportError:
        return np.nan
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _kernel_field(path: str, name: str) -> str | None:
    with suppress(OSError):
        for line in Path(path).read_text().splitlines():
            if line.startswith(name):
                return line.partition(":")[2].strip()
    return None
