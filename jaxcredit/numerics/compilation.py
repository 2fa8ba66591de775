"""How batch kernels are compiled.

Optimising a kernel takes several times as long as merely compiling it, and for a small book far
longer than running it. So a kernel is optimised only once it has been given enough work to repay
that. The two versions differ at most by rounding.
"""

import functools
import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.extend.core import Jaxpr, jaxprs_in_params

_CPU_OPTIONS = {
    # Sums handed to this library cannot fuse with the arithmetic before them: three times as slow.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
    # Cores are better spent on separate chunks than on parts of one small kernel; the barriers of
    # `stored` must last; and a sum of more than 32 terms is faster whole than cut into windows.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander,"
    "tree_reduction_rewriter",
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
}
_QUICK_OPTIONS = _CPU_OPTIONS | {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 2,
}
# Array elements computed, which is about half a second's work for a kernel that is not optimised.
QUICK_WORK = 4e8
_STEPS_OF_A_LOOP = 6

# Batches are spread over cores by our own threads; handing each call to yet another only costs.
if "jax_cpu_enable_async_dispatch" in jax.config.values:
    jax.config.update("jax_cpu_enable_async_dispatch", False)


class Kernel:
    """A function that is compiled for each shape of its arguments, and optimised when that pays."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._quick, self._optimised = (
            jax.jit(function, compiler_options=_supported(tuple(options.items())))
            for options in (_QUICK_OPTIONS, _CPU_OPTIONS)
        )
        self._work: dict[Any, float] = {}
        self._calls: Counter[Any] = Counter()

    def __call__(self, *arguments: Any) -> Any:
        shapes = tuple(map(np.shape, jax.tree.leaves(arguments)))
        return self.version(shapes, lambda: arguments)(*arguments)

    def version(
        self, shapes: Any, example: Callable[[], Any], calls: int = 1, repeats: int = 1
    ) -> Callable[..., Any]:
        """Return the version for some `calls`, which are likely to be made `repeats` times."""
        if shapes not in self._work:
            on_cpu = jax.default_backend() == "cpu"
            traced = self._quick.trace(*example())
            self._work[shapes] = _work(traced.jaxpr.jaxpr) if on_cpu else math.inf
        work = (self._calls[shapes] + calls * repeats) * self._work[shapes]
        if work > QUICK_WORK:
            self._work[shapes] = math.inf
        self._calls[shapes] += calls
        return self._optimised if work > QUICK_WORK else self._quick


def _work(program: Jaxpr) -> float:
    """Count the array elements that a program computes."""
    total = 1.0
    for step in program.eqns:
        repeats = _STEPS_OF_A_LOOP if step.primitive.name == "while" else 1
        inner = sum(map(_work, jaxprs_in_params(step.params)))
        own = sum(math.prod(getattr(value.aval, "shape", ())) for value in step.outvars)
        total += inner * step.params.get("length", repeats) or own
    return total


@functools.cache
def _supported(options: tuple[tuple[str, Any], ...]) -> dict[str, Any]:
    """Return the options that this version of XLA knows."""
    try:
        jax.jit(lambda: 0, compiler_options=dict(options)).lower().compile()
    except jax.errors.JaxRuntimeError:
        known = (_supported((option,)) for option in options if len(options) > 1)
        return {name: value for option in known for name, value in option.items()}
    return dict(options)
