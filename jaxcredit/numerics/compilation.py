"""How batch kernels are compiled."""

import functools
from collections.abc import Callable
from typing import Any

import jax

_CPU_OPTIONS = {
    # Sums handed to this library cannot fuse with the arithmetic before them: three times as slow.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
    # Cores are better spent on separate chunks than on parts of one small kernel.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
}


def compile_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return `jax.jit(function)`, with the options that suit our kernels."""
    return jax.jit(function, compiler_options=_supported_options())


@functools.cache
def _supported_options() -> dict[str, Any]:
    """Return the options, or none under an XLA that no longer knows them."""
    try:
        jax.jit(lambda: 0, compiler_options=_CPU_OPTIONS).lower().compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return _CPU_OPTIONS
