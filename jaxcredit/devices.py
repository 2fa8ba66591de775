"""The devices that batches are spread over: by default, all of JAX's."""

import contextlib
import os
import re
from collections.abc import Iterator

import jax
import numpy as np
from jax.sharding import Mesh

from jaxcredit.errors import InputError

ROWS = "rows"
"""The name of the mesh's one axis."""

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
"""The cores that this process may use."""

_chosen: list[Mesh] = []


def mesh() -> Mesh:
    """Return the devices in use."""
    return _chosen[-1] if _chosen else Mesh(np.array(jax.local_devices()), (ROWS,))


def lanes() -> int:
    """Return how many pieces of work run at once: one on each device, or else on each core."""
    return size if (size := mesh().size) > 1 else CORES


@contextlib.contextmanager
def using(name: str | None) -> Iterator[None]:
    """Use all devices of a kind, such as `cpu` or `gpu`, or some of them, as in `gpu:0,2`."""
    if name is None:
        yield
        return
    if not (match := re.fullmatch(r"([a-z]+)(?::(\d+(?:,\d+)*))?", name.strip().lower())):
        raise InputError(f"device {name!r} is not cpu, gpu, or a list such as gpu:0,1")
    try:
        devices = jax.local_devices(backend=match[1])
    except RuntimeError:
        raise InputError(
            f"JAX finds no {match[1]} device here; for an NVIDIA GPU, install jaxcredit[cuda]"
        ) from None
    numbers = sorted(set(map(int, match[2].split(",")))) if match[2] else range(len(devices))
    if numbers[-1] >= len(devices):
        raise InputError(
            f"device {name!r} does not exist: the last is {match[1]}:{len(devices) - 1}"
        )
    _chosen.append(Mesh(np.array([devices[number] for number in numbers]), (ROWS,)))
    try:
        with jax.default_device(devices[numbers[0]]):
            yield
    finally:
        _chosen.pop()
