"""`jax.jit` with the compiler's options that suit long loops of small operations."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax

# On a CPU, XLA's older code generator compiles our loops in about half the time, and they run no slower.
CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False}


def quick_jit(function: Callable[..., Any], **options: Any) -> Any:
    """For a function that is called from Python: JAX refuses compiler options inside another `jit`."""
    return jax.jit(function, compiler_options=_known_options(), **options)


@cache
def _known_options() -> dict[str, Any] | None:
    """Options come and go with XLA's releases, so they are tried first."""
    if jax.default_backend() != "cpu":
        return None
    try:
        jax.jit(lambda: 0, compiler_options=CPU_OPTIONS).lower().compile()
    except jax.errors.JaxRuntimeError:
        return None
    return CPU_OPTIONS
