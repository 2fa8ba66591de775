"""How batch kernels are compiled."""

import functools
from collections.abc import Callable
from typing import Any

import jax

# XLA's CPU back end hands sums to a library that cannot fuse with the arithmetic before them,
# which makes pricing three times as slow.
_CPU_OPTIONS = {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_prefer_vector_width": 512}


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
