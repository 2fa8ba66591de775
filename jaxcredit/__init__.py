"""A differentiable credit risk engine.

A price has three independent inputs: cash flows, a model and a recovery scheme. The functions
here are pure, take decimals and years, and work under `jit`, `grad`, `hessian` and `vmap`.
`jaxcredit.commands` works on files and frames.
"""

import importlib.util as _loading
import os as _os
import sys as _sys
import typing as _typing
from importlib import import_module as _import

if "JAX_ENABLE_X64" not in _os.environ:
    if "jax" in _sys.modules:
        _sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        # JAX will find this in Python's copy of the environment; child processes will not.
        _os.environ["JAX_ENABLE_X64"] = "1"
        _os.unsetenv("JAX_ENABLE_X64")

# Names load on first use, so that `jaxcredit --help` need not wait for JAX.
if _typing.TYPE_CHECKING:
    from jaxcredit._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name.isidentifier() and _loading.find_spec(f"jaxcredit.{name}"):
            return _import(f"jaxcredit.{name}")
        if name == "__version__":
            return _import("importlib.metadata").version("jaxcredit")
        public = _import("jaxcredit._public")
        if name != "__all__" and name not in public.__all__:
            raise AttributeError(f"module 'jaxcredit' has no attribute {name!r}")
        return globals().setdefault(name, getattr(public, name))

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "calibrate", "commands", "examples", "risk"]
