"""`jax.jit` with the compiler's options that suit long loops of small operations."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax

from ogojax.numerics.threads import cores

# On a CPU, XLA's older code generator and LLVM's cheaper passes compile our loops in about a third of the time, and
# they run no slower.
CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_parallel_codegen_split_count": min(cores(), 32),
}


def quick_jit(function: Callable[..., Any], *, optimise: bool = True, **options: Any) -> Any:
    """For a function that is called from Python: JAX refuses compiler options inside another `jit`.

    Without `optimise`, a CPU's code compiles in a quarter of the time, and all but its matrix products run slower.
    JAX's switch `jax_disable_most_optimizations` does the same to every function.
    """
    known = _known_options()
    if known and (not optimise or jax.config.values["jax_disable_most_optimizations"]):
        known = known | {"xla_backend_optimization_level": 0}
    return jax.jit(function, compiler_options=known, **options)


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
